"""Limits on weighted sums, in each period or over a span of time: interfaces, caps and budgets."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import elements_of, fuel_terms
from scuc_pyomo.case.devices import EVENTS, FROM_FUEL, GUIDED, QUANTITIES
from scuc_pyomo.case.records import among, positions_in
from scuc_pyomo.model.costs import heat_of
from scuc_pyomo.model.formulation import Formulation, Terms, earlier, family
from scuc_pyomo.model.reserves import AWARDS
from scuc_pyomo.model.thermal import unit_ranges, usable_reserve
from scuc_pyomo.network.flows import INTACT
from scuc_pyomo.network.network import network_of
from scuc_pyomo.tolerances import SMALLEST_COEFFICIENT


class Summands(NamedTuple):
    """Some terms of one quantity. The arrays by period follow the quantity's, not the sum's."""

    quantity: str
    rows: Ints
    """In the table of terms."""
    constraint: Ints
    element: Ints
    """For an award, its pair of a product and a provider."""
    weight: Floats
    """With the hours, if the sum lasts. It is 0 where the lag leads out of the horizon."""
    summed_in: Ints
    """The period that closes the sum."""


def summands(case: Case) -> Iterator[Summands]:
    terms, limits, time = case.constraint_terms, case.constraints, np.arange(case.periods)
    owner, closing = positions_in(limits.names, terms.names), limits._closing
    for quantity in dict.fromkeys(terms.quantity):
        own = np.flatnonzero(among(terms.quantity, quantity))
        element = positions_in(elements_of(case, QUANTITIES[quantity]), terms.element)[own]
        if quantity == "award":
            pairs = [(terms.product[k], terms.element[k]) for k in own]
            element = positions_in(case.reserve_offers._pairs, pairs)
        lasts = limits._lasts[owner[own], None] & (quantity not in EVENTS)
        counted_in = time + terms.lag[own, None]
        inside = counted_in.clip(0, time[-1])
        weight = np.take_along_axis(terms._weights[own], inside, axis=1) * (inside == counted_in)
        weight = weight * np.where(lasts, case.settings.period_hours, 1)
        yield Summands(
            quantity, own, owner[own], element, weight, closing[owner[own, None], inside]
        )


def ties_periods(case: Case) -> Bools:
    """Mark the constraints by which no period is judged alone."""
    terms, limits = case.constraint_terms, case.constraints
    tying = among(terms.quantity, *EVENTS, *FROM_FUEL) | (terms.lag != 0)
    return limits._lasts | among(limits.names, *np.array(terms.names, dtype=object)[tying])


def _flow_terms(case: Case, flows: Summands | None) -> tuple[Ints, Ints, Floats, Floats]:
    """Return the terms merged by row: constraint, `summed_in`, (bus, period) factors, offsets."""
    if flows is None:
        none = np.empty((0, case.periods), dtype=np.int64)
        return none[:, 0], none, np.empty((0, *case.demand.shape)), np.empty(none.shape)
    keys, position = np.unique(
        np.c_[flows.constraint, flows.summed_in], axis=0, return_inverse=True
    )
    factors, offsets = (
        np.zeros((len(keys), *case.demand.shape)),
        np.zeros((len(keys), case.periods)),
    )
    for periods, grid, _ in network_of(case).stages:
        by_bus, offset = grid.row_factors(flows.element, np.full(len(flows.element), INTACT))
        for row in range(len(keys)):
            own = position.ravel() == row
            weight = flows.weight[own][:, periods]
            factors[row][:, periods], offsets[row, periods] = (
                by_bus[own].T @ weight,
                offset[own] @ weight,
            )
    factors[np.abs(factors) < SMALLEST_COEFFICIENT] = 0.0
    return keys[:, 0], keys[:, 1:], factors, offsets


def _add_heat(form: Formulation, counted: Ints) -> Terms:
    """Return the MMBtu an hour of some units, with columns that lie above what bends in it."""
    case, heat, time = form.case, heat_of(form.case), form.periods - 1
    is_counted = np.isin(np.arange(len(form.on)), counted)[:, None]

    def labels(count: int) -> tuple[Ints, ...]:
        return *form.unit_periods, np.arange(1, count + 1).reshape(-1, 1, 1)

    room = unit_ranges(case).most_power - heat.kinks
    where, by_kink = is_counted & (heat.rises > 0) & (room > 0), labels(len(room))
    excess = form.add_columns("heat_excess", where, by_kink, upper=room)
    terms = [(1, form.power), (-1, excess), (-heat.kinks, form.on)]
    form.add_rows("heat_kink", where, by_kink, terms=terms, upper=0, rule="heat")

    since, more = heat.tier_from[1:, :, None], np.diff(heat.tier_costs, axis=0)
    longest_off = time - case.units.initial_status[:, None].clip(max=0)
    where, by_tier = is_counted & (more > 0) & (longest_off >= since), labels(len(more))
    cold = form.add_columns("cold_start", where, by_tier, upper=1)
    rows = form.add_rows(
        "cold", where, by_tier, terms=[(1, form.start), (-1, cold)], upper=0, rule="heat"
    )
    for lag in range(
        1, int(min(since.max(initial=1, where=where.any(axis=2)[..., None]), case.periods))
    ):
        rows.add(-1.0 * (lag < since), earlier(form.stop, lag))

    hours = case.settings.period_hours
    terms = [
        (heat.no_load, form.on),
        (heat.linear, form.power),
        (heat.tier_costs[0] / hours, form.start),
    ]
    return [*terms, *zip(heat.rises, excess, strict=True), *zip(more / hours, cold, strict=True)]


def _columns(form: Formulation, quantity: str) -> Terms:
    if quantity == "award":
        return [(1, form.columns[name].index) for name in AWARDS]
    if quantity == "reserve":
        return [(1, usable_reserve(form))]
    return [(1, form.columns["link_flow" if quantity == "link" else quantity].index)]


def without_limits(case: Case, which: Bools) -> Case:
    """Free some constraints, or some (constraint, period). With none, it is the same case."""
    if not which.any():
        return case
    data, rows = case.constraints, which.reshape(len(which), -1)
    low, high = np.where(rows, -np.inf, data.min), np.where(rows, np.inf, data.max)
    price = np.where(rows.all(axis=1), np.inf, data.price)
    return replace(case, constraints=replace(data, min=low, max=high, price=price))


def without_steering(case: Case) -> Case:
    """Free a window from its guide, whose limits are not there to be met."""
    return without_limits(case, among(case.constraints.span, GUIDED))


@family(
    "ConstraintsBlock",
    tables=("constraints",),
    has_cost=True,
    without=lambda case: without_limits(case, np.ones(len(case.constraints.names), dtype=bool)),
    unpriced=lambda case: without_limits(case, np.isfinite(case.constraints.price)),
    words="the constraints",
)
def constraints(form: Formulation) -> None:
    """The weighted sums. Rows, and their excesses under a price, are indexed [constraint, period].

        min:   sum of weight * quantity + below_min >= min
        max:   sum of weight * quantity - above_max <= max
        heat_kink[unit, t, k]:  heat_excess[k] >= power - (the heat curve's kink) * on
        cold[unit, t, k]:       cold_start[k] >= start - the stops too recent for tier k + 1
        cost:  price * (below_min + above_max), times `cost_hours` for the span of a period

    A sum over a longer span has one row, in its last period. There every quantity but `start` and
    `stop` is multiplied by `period_hours`. A flow is written through its shift factors, so this
    family needs no `TransmissionBlock`. The last two rows bound a unit's `heat` from below, which
    is all that a cap on it needs.
    """
    case, data, time = form.case, form.case.constraints, form.periods - 1
    every = {each.quantity: each for each in summands(case)}
    flowing, summed_in, factors, offsets = _flow_terms(case, every.pop("flow", None))
    fixed, at_flows = np.zeros(data.min.shape), (flowing[:, None], summed_in)
    np.add.at(fixed, at_flows, offsets - np.einsum("cbt,bt->ct", factors, case.demand))
    burning = [every[quantity].element for quantity in FROM_FUEL if quantity in every]
    heat = _add_heat(form, np.concatenate(burning)) if burning else []
    price = (data.price / np.where(data._lasts, case.settings.cost_hours, 1.0))[:, None]
    for name, excess, side, limit in (
        ("min", "below_min", "lower", data.min),
        ("max", "above_max", "upper", data.max),
    ):
        where, labels = np.isfinite(limit) & (data._closing == time), form.by_period(data.names)
        tag = {"rule": "constraint", "coupling": True, "slack": (excess, price)}
        rows = form.add_rows(name, where, labels, **tag, **{side: limit - fixed})  # type: ignore[arg-type]
        rows.lasting = ties_periods(case)[:, None]
        rows.on_demand = factors, rows.index[at_flows][:, None]
        for quantity, _, owner, element, weight, closing in every.values():
            per_unit = fuel_terms(case)[1] if quantity == "co2" else 1.0
            for factor, columns in heat if quantity in FROM_FUEL else _columns(form, quantity):
                each = np.broadcast_to(per_unit * factor, columns.shape)[element]
                rows.add(weight * each, columns[element], at=(owner[:, None], closing))
        for sources, buses, coefficient in form.injections:
            at = flowing[:, None, None], summed_in[:, None]
            rows.add(coefficient * factors[:, buses], sources, at=at)
