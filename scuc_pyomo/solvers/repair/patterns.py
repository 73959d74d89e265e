"""Each unit's nearest on/off pattern that obeys its own rules, ramps included.

A dynamic programme over runs, for many units at once. A state is the period in which the present
run or rest began: state `k` began in period `k - 1`, and state 0 before the horizon.
"""

from typing import NamedTuple

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import derived, first_stop_excess
from scuc_pyomo.deadlines import check_time
from scuc_pyomo.model.costs import allowed_start_costs, hourly_costs, merit_order_prices
from scuc_pyomo.tolerances import FEASIBILITY

_CHANGE_SHARE = 0.02
"""What a change of status counts for, as a share of the mean cost at full load."""


class Patterns(NamedTuple):
    on: Bools
    possible: Bools
    """False for a unit whose rules no pattern meets."""


def nearest_patterns(
    case: Case,
    units: Ints,
    wanted: Bools,
    rewards: Floats | None = None,
    prices: Floats | None = None,
) -> Patterns:
    """Change as little of each row of `wanted` as can be; among equals, take the cheapest.

    `rewards` is (row, 3, period): what being on, starting and stopping are worth, in changes.
    `prices` is (row, period): for how many changes each one counts, which is at least 1.
    """
    estimates = derived(case, Estimates)
    tie_break = 0.5 / estimates.spread[units, None]
    weights = np.zeros((len(units), 3, case.periods)) if rewards is None else -rewards
    if prices is None:
        while_on, while_off = np.where(wanted, -1.0, 1.0), None
    else:
        # A status that is kept adds nothing, so a large price cannot round the small ones away.
        while_on, while_off = prices * ~wanted, prices * wanted
    weights[:, 0] += while_on + tie_break * estimates.running[units]
    weights[:, 2] += tie_break * case.units.shutdown_cost[units, None]
    search = _PatternSearch(case, units, weights, tie_break)
    for period in range(case.periods):
        check_time()
        search.advance(period)
        if while_off is not None:
            search.charge_rests(while_off[:, period])
    return search.best()


class _PatternSearch:
    def __init__(self, case: Case, units: Ints, weights: Floats, tie_break: Floats) -> None:
        self._data, self._units, self._weights = case.units, units, weights
        self._restart, self._first_start = (
            tie_break * costs[units] for costs in derived(case, allowed_start_costs)
        )
        self._may_stop_at_once = first_stop_excess(case)[units, None] <= FEASIBILITY
        initial = case.units.initial_status[units]
        shape = len(units), case.periods + 1
        self._began = np.tile(np.arange(-1, case.periods), (len(units), 1))
        self._began[:, 0] = -np.abs(initial)
        self._value = np.full((2, *shape), np.inf)
        """Off, then on."""
        self._value[(initial > 0).astype(int), np.arange(len(units)), 0] = 0.0
        self._came_from = np.zeros((2, *shape), dtype=np.int64)
        self._low, self._high = np.full(shape, -np.inf), np.full(shape, np.inf)
        self._low[:, 0] = np.fmax(case.units.initial_power[units], -np.inf)
        self._high[:, 0] = np.fmin(case.units.initial_power[units], np.inf)

    def advance(self, period: int) -> None:
        data, units = self._data, self._units
        resting, running = self._value
        old, new = slice(period + 1), period + 1
        may_stop = (period - self._began[:, old] >= data.min_up[units, None]) & (
            self._low[:, old] <= data.shutdown_limit[units, None] + FEASIBILITY
        )
        if period == 0:
            may_stop &= self._may_stop_at_once
        stops = np.where(may_stop, running[:, old], np.inf)
        starts = resting[:, old] + np.hstack(
            [self._first_start[:, period, None], self._restart[:, period:0:-1]]
        )
        for status, options, weight in ((0, stops, 2), (1, starts, 1)):
            self._came_from[status, :, new] = options.argmin(axis=1)
            self._value[status, :, new] = options.min(axis=1) + self._weights[:, weight, period]

        running[:, : new + 1] += self._weights[:, 0, period, None]
        running[:, : new + 1][self._out_of_reach(period)] = np.inf
        running[data.status[units, period] == 0] = np.inf
        resting[data.status[units, period] == 1] = np.inf

    def charge_rests(self, amounts: Floats) -> None:
        """Add what being off in the latest period costs each row."""
        self._value[0] += amounts[:, None]

    def best(self) -> Patterns:
        """Walk back from each row's best last state, marking the periods in which it switches."""
        _, count, states = self._value.shape
        values = np.hstack(list(self._value))
        possible = np.isfinite(values.min(axis=1))
        status, state = np.divmod(values.argmin(axis=1), states)
        switches = np.zeros((count, states), dtype=bool)
        rows = np.arange(count)
        while state.any():
            switches[rows, state] = True
            status, state = 1 - status, self._came_from[status, rows, state]
        switches[:, 0] = self._data.initial_status[self._units] > 0
        return Patterns(np.logical_xor.accumulate(switches, axis=1)[:, 1:], possible)

    def _out_of_reach(self, period: int) -> Bools:
        """Move each run's reachable outputs on by a period, and mark the runs that have none."""
        data, units = self._data, self._units
        low, high = self._low[:, : period + 2], self._high[:, : period + 2]
        low -= data.ramp_down[units, None]
        high += data.ramp_up[units, None]
        high[:, -1] = data.startup_limit[units]
        np.maximum(low, data.p_min[units, period, None], out=low)
        np.minimum(high, data.p_max[units, period, None], out=high)
        return low > high + FEASIBILITY


_OUTPUTS_TRIED = 5


class Estimates:
    """Costs per period, net of what the output is worth in a merit order without the network."""

    def __init__(self, case: Case) -> None:
        units, hours = case.units, case.settings.cost_hours
        full_load = hourly_costs(case, units.p_max)
        price = merit_order_prices(case, slice(None), case.demand.sum(axis=0))
        outputs = np.linspace(units.p_min, units.p_max, _OUTPUTS_TRIED)
        self.running = hours * np.min([hourly_costs(case, p) - price * p for p in outputs], axis=0)
        """(unit, period): negative where a unit is worth having on."""
        self.change = _CHANGE_SHARE * hours * float(np.abs(full_load).mean()) or 1.0
        """What one more change counts for, so that of two cheap switches the smaller wins."""
        dearest_start = [max((abs(c) for _, c in own), default=0) for own in units.startup_costs]
        switching = case.periods * (dearest_start + np.abs(units.shutdown_cost))
        self.spread = np.abs(self.running).sum(axis=1) + switching + self.change
        """(unit,): more than any two of the unit's patterns differ in cost."""
