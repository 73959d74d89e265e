"""From a formulation's columns to the dynamic programme's arrays, and back."""

from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import first_stop_excess
from scuc_pyomo.deadlines import check_time
from scuc_pyomo.model.commitment import commitment_columns, commitment_values
from scuc_pyomo.model.costs import allowed_start_costs, cost_segments
from scuc_pyomo.model.formulation import Formulation, earlier
from scuc_pyomo.model.offers import UNIT_AWARDS, unit_awards
from scuc_pyomo.model.thermal import usable_reserve
from scuc_pyomo.solvers.lagrangian.units.awards import RankedAwards, SharedRoom
from scuc_pyomo.solvers.lagrangian.units.convex import PointPool
from scuc_pyomo.solvers.lagrangian.units.periods import FIRST_RUN_SLOT, Series
from scuc_pyomo.solvers.lagrangian.units.schedules import Paths, Plans, UnitData, plan_units
from scuc_pyomo.tolerances import FEASIBILITY

_STATUSES_AT_ONCE = 20_000
"""Compiled code heeds neither the clock nor Ctrl-C."""
_TANGENTS = 33
"""They lie below a quadratic by at most its coefficient times (range / 64) squared."""


class Market(NamedTuple):
    """One set of prices, as the units see it."""

    series: Series
    up: RankedAwards
    down: RankedAwards
    offline: RankedAwards
    earned_anyway: Floats
    """By unit. The programme counts from a unit that is always off."""


def unit_columns(form: Formulation) -> Ints:
    """Return all that the units plan, as (layer, unit, period): on, start, stop, power, others."""
    awards = (unit_awards(form, *kind) for kind in UNIT_AWARDS)
    return np.concatenate([commitment_columns(form), [form.power, usable_reserve(form)], *awards])


class UnitPlanner:
    """Finds each unit's least cost less earnings over all that its own rules allow.

    The value is exact, but for the tangents that stand in for a quadratic cost from below.
    """

    def __init__(self, form: Formulation, *, costs: bool = True) -> None:
        self.form, case = form, form.case
        fleet = _fleet(case)
        self._fleet = fleet if costs else _without_costs(fleet)
        self._column_cost = costs * form.cost()
        self._column_cost[form.power] += costs * case.settings.cost_hours * case.units.cost_linear
        up, down, offline = (unit_awards(form, *kind) for kind in UNIT_AWARDS)
        up, upper = np.concatenate([[usable_reserve(form)], up]), form.bounds()[1]
        self._rooms = [SharedRoom(columns, upper) for columns in (up, down, offline)]
        self._slot_length = 48

    def market(self, prices: Floats) -> Market:
        """Take what each of the formulation's columns earns."""
        form, units, margins = self.form, self.form.case.units, prices - self._column_cost
        on, start, stop, power = (
            margins[form.columns[name].span].reshape(units.status.shape)
            for name in ("on", "start", "stop", "power")
        )
        up, down, offline = (room.ranked(margins) for room in self._rooms)
        idle = offline.earnings(units.p_max)
        # A stop is a start, less the rise in `on`.
        on_cost = idle - on + stop - earlier(stop, -1, 0.0)
        anyway = idle.sum(axis=1) + stop[:, 0] * (units.initial_status > 0)
        values = np.stack([units.p_min, units.p_max, power, on_cost, -start - stop], axis=2)
        return Market(Series(values, up.steps, down.steps), up, down, offline, anyway)

    def plan(self, market: Market, status: Ints) -> Plans:
        (count, periods), status = status.shape, np.array(status, dtype=np.int64, order="C")
        plans = Plans(np.zeros(count), np.zeros(status.shape, bool), *np.zeros((2, count, periods)))
        size = max(_STATUSES_AT_ONCE // periods, 1)
        for first in range(0, count, size):
            check_time()
            own = (
                _of_units(each, slice(first, first + size))
                for each in (self._fleet, market.series, status, plans)
            )
            self._plan_some(*own)
        return plans._replace(value=plans.value - market.earned_anyway)

    def _plan_some(self, fleet: UnitData, series: Series, status: Ints, plans: Plans) -> None:
        slots = FIRST_RUN_SLOT + status.shape[1] + 1
        paths = Paths(np.empty(slots), *np.zeros((4, slots), np.int64))
        stage = fleet.curves.points.shape[1] + 3 * series.up.shape[2] + series.down.shape[2]
        while True:
            points = np.empty((slots, self._slot_length + stage, 2))
            if plan_units(
                fleet, series, status, PointPool(points, np.zeros(slots, np.int64)), paths, plans
            ):
                return
            self._slot_length *= 2
            for array in plans:
                array.fill(0)

    def point(self, market: Market, plans: Plans) -> Floats:
        """Return plans as values of the formulation's columns, and then a 0 for `ABSENT`."""
        form, units, x = self.form, self.form.case.units, np.zeros(self.form.width + 1)
        x[: 3 * plans.on.size] = commitment_values(form.case, plans.on).ravel()
        x[form.columns["power"].span] = plans.power.ravel()
        market.up.fill(x, plans.headroom)
        market.down.fill(x, plans.power - units.p_min * plans.on)
        market.offline.fill(x, units.p_max * ~plans.on)
        return x


def _of_units(data: Any, units: slice) -> Any:
    """View some units' rows of an array, or of all the arrays in a named tuple."""
    if isinstance(data, np.ndarray):
        return data[units]
    return data._make(_of_units(part, units) for part in data)


def _fleet(case: Case) -> UnitData:
    units = case.units
    restart_cost, first_start_cost = allowed_start_costs(case)
    first_start_cost[units.initial_status > 0] = np.inf
    cold = 1 + np.where(restart_cost != restart_cost[:, -1:], np.arange(case.periods), 0).max(1)
    return UnitData(
        _limits(case),
        np.column_stack([units.min_up, units.initial_status, cold]).astype(np.int64),
        _curves(case),
        restart_cost,
        first_start_cost,
        np.array(units.shutdown_cost, dtype=np.float64),
        first_stop_excess(case) <= FEASIBILITY,
    )


def _without_costs(fleet: UnitData) -> UnitData:
    return fleet._replace(
        curves=PointPool(fleet.curves.points * [1.0, 0.0], fleet.curves.size),
        restart_cost=np.where(np.isinf(fleet.restart_cost), np.inf, 0.0),
        first_start_cost=np.where(np.isinf(fleet.first_start_cost), np.inf, 0.0),
        shutdown_cost=np.zeros_like(fleet.shutdown_cost),
    )


def _limits(case: Case) -> Floats:
    units = case.units
    initial = np.where(units.initial_status > 0, units.initial_power, np.nan)
    span = np.fmax(units.p_max.max(axis=1), initial) - np.fmin(units.p_min.min(axis=1), initial)
    columns = (
        np.minimum(units.ramp_up, span),
        np.minimum(units.ramp_down, span),
        units.startup_limit,
        units.shutdown_limit,
        initial,
        (units.ramp_up < span) & case.settings.reserve_within_ramp,
    )
    return np.column_stack(columns)


def _curves(case: Case) -> PointPool:
    curves = [_curve(case, unit) for unit in range(len(case.unit_names))]
    size = np.array([len(curve) for curve in curves], dtype=np.int64)
    points = np.zeros((len(curves), size.max(), 2))
    for unit, curve in enumerate(curves):
        points[unit, : len(curve)] = curve
    return PointPool(points * [1.0, case.settings.cost_hours], size)


def _curve(case: Case, unit: int) -> Floats:
    """Return (MW, hourly cost) points over all of a unit's outputs, without the linear cost."""
    units, pieces = case.units, cost_segments(case)
    low, high = units.p_min[unit].min(), units.p_max[unit].max()
    if quadratic := units.cost_quadratic[unit]:
        touching = np.linspace(low, high, _TANGENTS)
        left, right = np.r_[low, touching], np.r_[touching, high]
        power, cost = (left + right) / 2, quadratic * left * right
    else:
        own = slice(*np.searchsorted(pieces.unit, [unit, unit + 1]))
        breaks = pieces.start[own]
        power = np.array([low, *breaks[(low < breaks) & (breaks < high)], high])
        cost = (pieces.intercept[own, None] + pieces.slope[own, None] * power).max(axis=0)
    return np.column_stack([power, cost + units.cost_no_load[unit]])
