"""Limits on weighted sums, in each period or over the horizon: interfaces, caps and budgets."""

from dataclasses import replace

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.devices import GUIDED, SUMMED
from scuc_pyomo.case.records import among, positions_in
from scuc_pyomo.model.formulation import Formulation, family
from scuc_pyomo.network.flows import INTACT
from scuc_pyomo.network.network import network_of
from scuc_pyomo.tolerances import SMALLEST_COEFFICIENT

_COLUMNS = {name: name for name in ("power", "on", "start", "energy")} | {"link": "link_flow"}


def _terms(case: Case, quantity: str) -> tuple[Ints, Ints, Floats]:
    """Return the constraint, the element and the weights by period of each term of one quantity."""
    terms, chosen = case.constraint_terms, among(case.constraint_terms.quantity, quantity)
    constraint = positions_in(case.constraints.names, terms.names)[chosen]
    element = positions_in(getattr(case, SUMMED[quantity]).names, terms.element)[chosen]
    lasts = case.constraints._over_horizon[constraint] & (quantity != "start")
    weight = terms.weight[chosen] * np.where(lasts, case.settings.period_hours, 1)
    return constraint, element, weight[:, None] * terms._by_period[chosen]


def _flow_terms(case: Case) -> tuple[Ints, Floats, Floats]:
    """Return the constraints with flows, as (constraint, bus, period) factors and offsets."""
    constraint, line, weight = _terms(case, "flow")
    involved, position = np.unique(constraint, return_inverse=True)
    weights = (position == np.arange(len(involved))[:, None]) * weight[:, 0]
    factors = np.zeros((len(involved), *case.demand.shape))
    offsets = np.zeros((len(involved), case.periods))
    for periods, grid, _ in network_of(case).stages if len(involved) else ():
        by_line = grid.row_factors(line, np.full(len(line), INTACT))
        factors[..., periods], offsets[:, periods] = ((weights @ x)[..., None] for x in by_line)
    factors[np.abs(factors) < SMALLEST_COEFFICIENT] = 0.0
    return involved, factors, offsets


def without_limits(case: Case, which: Bools) -> Case:
    """Free some constraints. If there are none, it is the same case."""
    if not which.any():
        return case
    data, rows = case.constraints, which[:, None]
    low, high = np.where(rows, -np.inf, data.min), np.where(rows, np.inf, data.max)
    price = np.where(which, np.inf, data.price)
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
        cost:  price * (below_min + above_max), times `cost_hours` unless over the horizon

    A sum over the horizon has one row, in the last period. There every quantity but `start` is
    multiplied by `period_hours`. A flow is written through its shift factors, so this family needs
    no `TransmissionBlock`.
    """
    case, data = form.case, form.case.constraints
    whole, time = data._over_horizon[:, None], form.periods - 1
    summed_in = np.where(whole, time[-1], time)
    flowing, factors, offsets = _flow_terms(case)
    fixed, at_flows = np.zeros(summed_in.shape), (flowing[:, None], summed_in[flowing])
    np.add.at(fixed, at_flows, offsets - np.einsum("cbt,bt->ct", factors, case.demand))
    price = data.price[:, None] / np.where(whole, case.settings.cost_hours, 1.0)
    counts_starts = np.isin(np.arange(len(data.names)), _terms(case, "start")[0])[:, None]
    for name, excess, side, limit in (
        ("min", "below_min", "lower", data.min),
        ("max", "above_max", "upper", data.max),
    ):
        where, labels = np.isfinite(limit) & (summed_in == time), form.by_period(data.names)
        tag = {"rule": "constraint", "coupling": True, "slack": (excess, price)}
        rows = form.add_rows(name, where, labels, **tag, **{side: limit - fixed})  # type: ignore[arg-type]
        rows.lasting, rows.on_demand = (
            whole | counts_starts,
            (factors, rows.index[at_flows][:, None]),
        )
        for quantity, columns in _COLUMNS.items():
            owner, element, weight = _terms(case, quantity)
            if len(owner):
                at = owner[:, None], summed_in[owner]
                rows.add(weight, form.columns[columns].index[element], at=at)
        for sources, buses, coefficient in form.injections:
            at = flowing[:, None, None], summed_in[flowing, None]
            rows.add(coefficient * factors[:, buses], sources, at=at)
