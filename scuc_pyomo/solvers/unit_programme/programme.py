"""Lay a case out for the unit programme, and run it."""

import numpy as np

from scuc_pyomo.arrays import Ints
from scuc_pyomo.case.case import Case
from scuc_pyomo.case.data import first_stop_excess
from scuc_pyomo.deadlines import check_time
from scuc_pyomo.model.costs import UnitCosts, costs_of
from scuc_pyomo.solvers.unit_programme.convex import PointPool
from scuc_pyomo.solvers.unit_programme.runs import FIRST_RUN_SLOT, LIMITS, PRICES
from scuc_pyomo.solvers.unit_programme.schedules import Paths, Plans, Requests, UnitData, plan_units
from scuc_pyomo.tolerances import FEASIBILITY

_STATUSES_AT_ONCE = 20_000
"""Compiled code heeds neither the clock nor Ctrl-C."""


class UnitProgramme:
    """Finds a unit's least cost less earnings over all that its own rules allow.

    The value is exact, but for the tangents that stand in for a quadratic cost from below.
    """

    def __init__(self, case: Case, costs: UnitCosts | None = None) -> None:
        self._fleet, self._slot_length = _lay_out(case, costs or costs_of(case)), 48

    def plan(self, requests: Requests) -> Plans:
        count, periods = requests.status.shape
        on = np.zeros((count, periods), dtype=bool)
        plans = Plans(np.zeros(count), on, *np.zeros((2, count, periods)))
        size = max(_STATUSES_AT_ONCE // periods, 1)
        for first in range(0, count, size):
            check_time()
            part = slice(first, first + size)
            self._plan_some(
                Requests._make(each[part] for each in requests),
                Plans._make(each[part] for each in plans),
            )
        return plans

    def _plan_some(self, requests: Requests, plans: Plans) -> None:
        slots = FIRST_RUN_SLOT + requests.status.shape[1] + 1
        paths = Paths(np.empty(slots), *np.zeros((4, slots), np.int64))
        added = self._fleet.curves.shape[2] + 3 * requests.up.shape[2] + requests.down.shape[2]
        while True:
            points = np.empty((slots, self._slot_length + added, 2))
            pool = PointPool(points, np.zeros(slots, np.int64))
            if plan_units(self._fleet, requests, pool, paths, plans):
                return
            self._slot_length *= 2
            for array in plans:
                array.fill(0)


def blank_requests(case: Case, units: Ints) -> Requests:
    """Ask for some units' plans under the case's statuses, with no price and no cost."""
    shape = len(units), case.periods
    return Requests(
        unit=units.astype(np.int64),
        status=case.units.status[units],
        prices=np.zeros(shape, PRICES),
        up=np.zeros((*shape, 1, 2)),
        down=np.zeros((*shape, 0, 2)),
        curve_weight=np.zeros(len(units)),
        tier_weight=np.zeros(len(units)),
    )


def _lay_out(case: Case, costs: UnitCosts) -> UnitData:
    units = case.units
    is_known = (units.initial_status > 0) & ~np.isnan(units.initial_power)
    initial = np.where(is_known, units.initial_power, units.p_min[:, 0])
    low, high = units.p_min.min(axis=1), units.p_max.max(axis=1)
    span = (np.maximum(high, initial) - np.minimum(low, initial))[:, None]
    limits = np.zeros(units.status.shape, LIMITS)
    for name in "p_min", "p_max", "startup_limit", "shutdown_limit":
        limits[name] = getattr(units, name)
    for name in "ramp_up", "ramp_down":
        limits[name] = np.minimum(getattr(units, name), span)
        limits[name][~is_known, :1] = span[~is_known]
    limits["ramp_holds_reserve"] = (limits["ramp_up"] < span) & case.settings.reserve_within_ramp
    curves = costs.bends_from_below(low, high).transpose(2, 3, 0, 1)
    return UnitData(
        limits=limits,
        curves=np.ascontiguousarray(curves * [1.0, case.settings.cost_hours]),
        min_up=units.min_up.astype(np.int64),
        min_down=units.min_down.astype(np.int64),
        initial_status=units.initial_status.astype(np.int64),
        initial_power=initial,
        may_stop_at_once=first_stop_excess(case) <= FEASIBILITY,
        tier_from=costs.tier_from.T.copy(),
        tier_costs=costs.tier_costs.transpose(1, 2, 0).copy(),
        cold=np.maximum(costs.last_tier, units.min_down),
    )
