"""Prices in and out: the first guess, those of a dispatch, and the multipliers by name."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.case.data import outage_names, unit_losses
from scuc_pyomo.model.constraints import constraints
from scuc_pyomo.model.costs import merit_order_prices
from scuc_pyomo.model.formulation import Formulation, values_at
from scuc_pyomo.model.transmission import LineKeys
from scuc_pyomo.network.flows import INTACT
from scuc_pyomo.network.network import network_of
from scuc_pyomo.prefilter.proofs import Multipliers
from scuc_pyomo.solvers.lagrangian.relaxation import Relaxation


def first_multipliers(relaxation: Relaxation) -> Floats:
    """Price each island at the full-load cost of the unit that meets its demand."""
    case, stated, network = relaxation.case, relaxation.stated, network_of(relaxation.case)
    prices = np.zeros(network.island_demand.shape)
    for periods, grid, _ in network.stages:
        island_of_unit = grid.island_of_bus[case.units.bus]
        for island in np.unique(island_of_unit):
            members, demand = island_of_unit == island, network.island_demand[island]
            prices[island, periods] = merit_order_prices(case, members, demand)[periods]
    prices = case.settings.cost_hours * np.minimum(prices, case.settings.unserved_price)
    balance, duals = relaxation.form.rows_of("demand"), np.zeros(len(stated.whole.lower))
    duals[balance.span] = balance.pick(prices)
    return (duals[stated.source] / stated.factor)[relaxation.rows.stated]


def _hours(form: Formulation) -> Floats:
    """Return the hours for which each constraint's price is paid; a sum that lasts has 1."""
    case = form.case
    return np.where(case.constraints._lasts, 1.0, case.settings.cost_hours)[:, None]


def named(relaxation: Relaxation, multipliers: Floats) -> Mapping[int, Multipliers]:
    """Return multipliers per MWh, by period from 1."""
    form, case = relaxation.form, relaxation.case
    network, hourly = network_of(case), multipliers / case.settings.cost_hours
    duals = relaxation.stated_duals(hourly)
    balance, reserve = (values_at(duals, form.rows_of(r).index) for r in ("demand", "reserve"))
    fields: list[dict[str, Any]] = [{} for _ in range(case.periods)]
    for field, t, name, weight in (*_line_weights(relaxation, hourly), *_weights(form, duals)):
        weights = fields[t].setdefault(field, {})
        weights[name] = weights[name] + weight if name in weights else weight
    return {
        t + 1: Multipliers(
            tuple(balance[: network.grid_in(t).islands, t].tolist()), float(reserve[t]), **of_period
        )
        for t, of_period in enumerate(fields)
    }


def _line_weights(relaxation: Relaxation, hourly: Floats) -> Iterator[tuple[str, int, Any, Any]]:
    (at, keys), names = relaxation.line_keys(), outage_names(relaxation.case)
    for line, outage, direction, t, weight in zip(*keys, hourly[at], strict=True):
        if weight > 0.0:
            row = names[line], None if outage == INTACT else names[outage]
            yield "lines", t, row, float(direction * weight)


def _weights(form: Formulation, duals: Floats) -> Iterator[tuple[str, int, Any, Any]]:
    """Yield the field, the period, the name and the weight of the devices' rows."""
    case, tables = form.case, []
    if names := case.reserve_products.names:
        tables.append(("products", names, values_at(duals, form.rows_of("product").index)))
    if names := case.constraints.names:
        sides = (form.rows[constraints.name, side].index for side in ("min", "max"))
        paid = case.settings.cost_hours * sum(values_at(duals, rows) for rows in sides)
        tables.append(("constraints", names, -paid / _hours(form)))
    for field, names, weights in tables:
        for row, t in np.argwhere(weights).tolist():
            yield field, t, names[row], float(weights[row, t])
    if numbers := unit_losses(case):
        rows = form.rows_of("contingency")
        names = tuple(outage_names(case)[number] for number in numbers)
        weights = values_at(duals, rows.index)
        weights[rows.where] += duals[form.height :][: rows.size]  # A cover holds its row once.
        for row, t in np.argwhere(weights.any(axis=0)).tolist():
            islands = network_of(case).grid_in(t).islands
            yield "contingencies", t, names[row], tuple(weights[:islands, row, t].tolist())


class DayPrices(NamedTuple):
    """The multipliers of one window."""

    stated: dict[Any, Floats]
    """For each group of rows, by (..., period)."""
    line_keys: Ints
    line_weights: Floats

    @classmethod
    def of(cls, relaxation: Relaxation, multipliers: Floats) -> "DayPrices":
        duals, (at, keys) = relaxation.stated_duals(multipliers), relaxation.line_keys()
        stated = {
            key: values_at(duals, rows.index)
            for key, rows in relaxation.form.rows.items()
            if rows.index.shape[-1:] == (relaxation.case.periods,)
        }
        priced = multipliers[at] > 0
        return cls(stated, np.array(keys)[:, priced], multipliers[at][priced])

    def committed(self, first: int, end: int) -> "DayPrices":
        """Keep the periods up to `end` of a window that starts at `first` of the horizon."""
        keys = LineKeys(*self.line_keys)
        kept = keys.period < end - first
        return DayPrices(
            {key: values[..., : end - first] for key, values in self.stated.items()},
            np.array(keys._replace(period=keys.period + first))[:, kept],
            self.line_weights[kept],
        )


def joined(
    relaxation: Relaxation, days: Sequence[DayPrices], limit_prices: Floats
) -> tuple[Floats, LineKeys, Floats]:
    """Take the prices of the limits over the horizon from the guide, and the rest from the days.

    Any other group of rows whose shape differs between the days gets no multipliers.
    """
    duals, sums = np.zeros(len(relaxation.stated.whole.lower)), relaxation.case.constraints
    for key, rows in relaxation.form.rows.items():
        parts = [day.stated[key] for day in days if key in day.stated]
        if rows.family is constraints:
            parts = [part[: len(sums.names)] for part in parts]  # A window has more.
        if len(parts) == len(days) and all(p.shape[:-1] == rows.index.shape[:-1] for p in parts):
            values = np.concatenate(parts, axis=-1)
            if rows.family is constraints:
                values = np.where(sums._over_horizon[:, None], -limit_prices[:, None], values)
            duals[rows.span] = rows.pick(values)
    keys = LineKeys(*np.hstack([day.line_keys for day in days]))
    return duals, keys, np.concatenate([day.line_weights for day in days])
