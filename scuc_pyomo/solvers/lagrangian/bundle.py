"""A proximal bundle method on the dual function, with a separate model for each unit."""

from __future__ import annotations

import copy
from typing import NamedTuple

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import FREE, derived
from scuc_pyomo.model.costs import merit_order_prices
from scuc_pyomo.solvers.lagrangian.master import Master, group_minima, solve_master
from scuc_pyomo.solvers.lagrangian.relaxation import RESERVE_KIND, RelaxedRows, Slacks
from scuc_pyomo.solvers.lagrangian.units.planner import UnitPlanner
from scuc_pyomo.tolerances import CHECK
from scuc_pyomo.tuning import BUNDLE


class Bundle:
    """The method's state. Every value of the dual function bounds the cost under `status`."""

    def __init__(self, case: Case, planner: UnitPlanner) -> None:
        self.case, self.rows, self.status = case, RelaxedRows(case), case.units.status
        self.planner = planner
        self.centre = _first_prices(self.rows)
        self.price_level = float(np.abs(self.centre).max()) or 1.0
        self._stiffness, self._steps = BUNDLE.first_stiffness, 0
        self.value, self.latest = self._evaluate(self.centre)
        self.columns, self.trial = self.latest, self.centre
        self.promise = np.inf
        """What the model says is left to gain near the centre, as a fraction of the value."""

    def step(self, accuracy: float) -> bool:
        """Try new multipliers. Tell whether at most the fraction `accuracy` is left to gain."""
        rows, scale = self.rows, max(abs(self.value), 1.0)
        expected, supply = self._propose(scale * max(1e-3 * accuracy, 1e-10))
        value, self.latest = self._evaluate(self.trial)
        self._add_columns(self.trial)
        promised, gained = expected - self.value, value - self.value
        self.promise = promised / scale
        close = self.promise <= accuracy
        settled = close and self._stiffness <= BUNDLE.slack_stiffness
        if gained > 0.0:
            self.centre, self.value = self.trial, value
            self.centre = rows.deactivate_slack(supply, self.centre)
        if close or gained > 0.5 * promised:
            self._stiffness = max(self._stiffness / 3.0, BUNDLE.least_stiffness)
        elif gained < -promised:
            self._stiffness = min(self._stiffness * 1.5, BUNDLE.first_stiffness)
        search = settled or self._steps % BUNDLE.steps_per_search == 0
        overloaded = rows.activate_overloaded(supply, search)
        self.centre, self.trial = rows.padded(self.centre), rows.padded(self.trial)
        self._steps += 1
        return settled and not overloaded

    def _evaluate(self, multipliers: Floats) -> tuple[float, PlanMix]:
        """Return the dual function's value, and each unit's plan that attains it."""
        bus_prices = self.rows.bus_prices(multipliers)
        prices = bus_prices[self.case.units.bus], multipliers[RESERVE_KIND]
        value, on, power, reserve = self.planner.plan(*prices, self.status)
        units = np.arange(len(value))
        plans = PlanMix(units, value, on, power, reserve, np.ones(len(units)), 0 * units)
        self.rows.call_suppliers(multipliers)
        total = (multipliers * self.rows.need).sum() + value.sum()
        total += self.rows.suppliers.least_cost + self.rows.slacks().eased(multipliers)
        return float(total), plans._replace(cost=value + plans.earnings(*prices))

    def restricted(self, status: Ints) -> Bundle:
        """Return a copy that goes on under more fixed statuses. Its value is `inf` if none can."""
        other = copy.copy(self)
        other.rows = self.rows.copy()
        other.status, other._stiffness = status, BUNDLE.slack_stiffness
        other.value, other.latest = other._evaluate(other.centre)
        other.columns = self.columns.allowed_by(status)
        other._add_columns(other.centre)
        return other

    def proves_infeasible(self) -> bool:
        """Take the centre as a certificate against all schedules, with every constraint hard."""
        weights = self.centre / (np.abs(self.centre).sum() or 1.0)
        prices = self.rows.bus_prices(weights)[self.case.units.bus], weights[RESERVE_KIND]
        plans = derived(self.case, _planner_without_costs).plan(*prices, self.status)
        self.rows.call_suppliers(weights, costs=False)
        eased = self.rows.slacks().eased(weights, costs=False)
        return bool((weights * self.rows.need).sum() + plans.value.sum() + eased > CHECK)

    def balanced_mix(self) -> PlanMix:
        """Weigh the plans so that they meet the rows. A step's mix misses them as prices move."""
        master, metric = self._master(self.rows.slacks()), self._metric(BUNDLE.mix_stiffness)
        tolerance = 1e-8 * max(abs(self.value), 1.0)
        weights = solve_master(master, self.centre[self.rows.active], metric, tolerance)[1]
        return self.columns._replace(weight=weights[: len(self.columns.unit)])

    def mended(self, on: Bools) -> Bools:
        """Return the best schedule at the centre's prices that is on wherever `on` is."""
        prices = self.rows.bus_prices(self.centre)[self.case.units.bus], self.centre[RESERVE_KIND]
        plans = self.planner.plan(*prices, np.where(on, 1, self.status))
        return np.where(np.isfinite(plans.value)[:, None], plans.on, self.latest.on)

    def _propose(self, tolerance: float) -> tuple[float, Floats]:
        """Set `trial`. Return the model's value there and the (bus, period) supply of the mix."""
        active, slacks = self.rows.active, self.rows.slacks()
        master, metric = self._master(slacks), self._metric(self._stiffness)
        found, weights = solve_master(master, self.centre[active], metric, tolerance)
        self.trial = np.zeros(active.shape)
        self.trial[active] = found
        count = len(self.columns.unit)
        columns = self.columns.weighted(weights[:count])
        self.columns = columns.where(columns.idle <= BUNDLE.most_idle)
        supply = self.rows.supplied(weights[count:])
        np.add.at(supply, self.case.units.bus, columns.mix(columns.power))
        return master.value(found) + self.rows.suppliers.least_cost, supply

    def _master(self, slacks: Slacks) -> Master:
        rows, columns = self.rows, self.columns
        kind, period = np.nonzero(rows.active)
        in_full = slacks.effect[:, kind] * (slacks.period[:, None] == period)
        groups = len(self.status) + np.arange(len(slacks.cost))
        return Master(
            np.vstack([columns.in_rows(rows), in_full, np.zeros_like(in_full)]),
            np.r_[columns.cost, slacks.cost, np.zeros_like(slacks.cost)],
            np.r_[columns.unit, groups, groups],
            rows.need[rows.active],
            rows.is_inequality[kind],
        )

    def _metric(self, stiffness: float) -> Floats:
        """Measure a step by how it moves the units' prices, so that alike rows count once."""
        units = self.case.units
        size = np.maximum(np.abs(units.p_max).max(axis=1), 1e-3)
        kind, period = np.nonzero(self.rows.active)
        factors = self.rows.bus_factors[:, units.bus]
        by_kind = (factors * size) @ factors.T + 1e-4 * size.sum() * np.eye(len(factors))
        by_kind[RESERVE_KIND, RESERVE_KIND] = size.sum()
        metric = by_kind[np.ix_(kind, kind)] * (period[:, None] == period)
        return metric * stiffness / self.price_level

    def _add_columns(self, multipliers: Floats) -> None:
        """Keep those of the latest plans that lower the model at `multipliers`."""
        prices = self.rows.bus_prices(multipliers)[self.case.units.bus], multipliers[RESERVE_KIND]
        old, new = self.columns, self.latest
        values = new.cost - new.earnings(*prices)
        known = group_minima(
            np.r_[old.cost - old.earnings(*prices), np.full(len(values), np.inf)],
            np.r_[old.unit, new.unit],
        )
        better = values + 1e-10 * (1.0 + np.abs(new.cost)) < known
        self.columns = old.joined(new._replace(weight=0.0 * new.weight).where(better))


def _planner_without_costs(case: Case) -> UnitPlanner:
    return UnitPlanner(case, costs=False)


def _first_prices(rows: RelaxedRows) -> Floats:
    """Price each island at the full-load cost of the unit that meets its demand."""
    case, network, prices = rows.case, rows.network, np.zeros(rows.need.shape)
    island_of_unit = network.grid.island_of_bus[case.units.bus]
    for island in np.unique(island_of_unit):
        members, demand = island_of_unit == island, network.island_demand[island]
        prices[RESERVE_KIND + 1 + island] = merit_order_prices(case, members, demand)
    return case.settings.period_hours * np.minimum(prices, case.settings.unserved_price)


USED = 1e-4
"""The weight above which a column counts as part of the mix."""


class PlanMix(NamedTuple):
    """The unit plans met so far; `on`, `power` and `reserve` are (plan, period)."""

    unit: Ints
    cost: Floats
    on: Bools
    power: Floats
    reserve: Floats
    weight: Floats
    idle: Ints
    """The master problems in a row that have not used the column."""

    def where(self, keep: Bools) -> PlanMix:
        return PlanMix._make(array[keep] for array in self)

    def joined(self, other: PlanMix) -> PlanMix:
        return PlanMix._make(map(np.concatenate, zip(self, other, strict=True)))

    def weighted(self, weight: Floats) -> PlanMix:
        return self._replace(weight=weight, idle=np.where(weight > USED, 0, self.idle + 1))

    def allowed_by(self, status: Ints) -> PlanMix:
        fixed = status[self.unit]
        return self.where(((fixed == FREE) | (fixed == self.on)).all(axis=1))

    def earnings(self, unit_prices: Floats, reserve_prices: Floats) -> Floats:
        return (self.power * unit_prices[self.unit]).sum(axis=1) + self.reserve @ reserve_prices

    def mix(self, values: Floats | Bools) -> Floats:
        """Return each unit's weighted mean of a (column, period) array."""
        total = np.zeros((self.unit.max() + 1, values.shape[1]))
        np.add.at(total, self.unit, self.weight[:, None] * values)
        return total

    def in_rows(self, rows: RelaxedRows) -> Floats:
        """Return what each column adds to each active row."""
        kind, period = np.nonzero(rows.active)
        factors = rows.bus_factors[np.ix_(kind, rows.case.units.bus)].T
        matrix = factors[self.unit] * self.power[:, period]
        matrix[:, kind == RESERVE_KIND] = self.reserve[:, period[kind == RESERVE_KIND]]
        return matrix
