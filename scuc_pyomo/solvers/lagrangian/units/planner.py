"""From a case to the dynamic programme's arrays, and its call."""

import numpy as np

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import first_stop_excess
from scuc_pyomo.model.costs import allowed_start_costs, cost_segments
from scuc_pyomo.solvers.lagrangian.units.convex import PointPool
from scuc_pyomo.solvers.lagrangian.units.runs import FIRST_RUN_SLOT
from scuc_pyomo.solvers.lagrangian.units.schedules import Paths, Plans, UnitData, plan_units
from scuc_pyomo.tolerances import FEASIBILITY

_TANGENTS = 33
"""They lie below a quadratic by at most its coefficient times (range / 64) squared."""


class UnitPlanner:
    """Finds each unit's least cost less earnings over all that its own rules allow.

    The value is exact, or else too low, never too high: tangents stand in for a quadratic cost,
    and of `reserve_max` and the ramp's limit on reserve only the tighter one is kept.
    """

    def __init__(self, case: Case, *, costs: bool = True) -> None:
        self._case = case
        fleet = _fleet(case)
        self._fleet = fleet if costs else _without_costs(fleet)
        self._linear_cost = costs * case.settings.period_hours * case.units.cost_linear
        self._slot_length = 32

    def plan(self, energy_prices: Floats, reserve_prices: Floats, status: Ints) -> Plans:
        """Take prices per MW and period, by (unit, period) or period; reserve's are at least 0."""
        units, periods = self._case.units, self._case.periods
        margins = energy_prices - self._linear_cost
        series = np.stack(np.broadcast_arrays(units.p_min, units.p_max, margins, reserve_prices), 2)
        paths = Paths(np.empty(periods + 1), *np.zeros((3, periods + 1), np.int64))
        slots, shape = FIRST_RUN_SLOT + periods + 1, units.status.shape
        status = np.array(status, dtype=np.int64, order="C")
        while True:
            length = self._slot_length + self._fleet.curves.points.shape[1]
            pool = PointPool(np.empty((slots, length, 2)), np.zeros(slots, np.int64))
            plans = Plans(np.zeros(shape[0]), np.zeros(shape, bool), *np.zeros((2, *shape)))
            if plan_units(self._fleet, np.ascontiguousarray(series), status, pool, paths, plans):
                return plans
            self._slot_length *= 2


def _fleet(case: Case) -> UnitData:
    units = case.units
    restart_cost, first_start_cost = allowed_start_costs(case)
    first_start_cost[units.initial_status > 0] = np.inf
    return UnitData(
        _limits(case),
        np.column_stack([units.min_up, units.initial_status]).astype(np.int64),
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
    ramp_is_tighter = (units.ramp_up < span) & (units.ramp_up <= units.reserve_max)
    columns = (
        units.reserve_max,
        np.minimum(units.ramp_up, span),
        np.minimum(units.ramp_down, span),
        units.startup_limit,
        units.shutdown_limit,
        initial,
        ramp_is_tighter & case.settings.reserve_within_ramp,
    )
    return np.column_stack(columns)


def _curves(case: Case) -> PointPool:
    curves = [_curve(case, unit) for unit in range(len(case.unit_names))]
    size = np.array([len(curve) for curve in curves], dtype=np.int64)
    points = np.zeros((len(curves), size.max(), 2))
    for unit, curve in enumerate(curves):
        points[unit, : len(curve)] = curve
    return PointPool(points * [1.0, case.settings.period_hours], size)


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
