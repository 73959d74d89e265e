"""What a commitment allows each unit to do, written out from the model's rules."""

from typing import NamedTuple

import numpy as np

from scuc_pyomo.arrays import Bools, Floats
from scuc_pyomo.case import Case


class Limits(NamedTuple):
    """(unit, k) bounds: `low <= p <= high`, `p + r + upward awards <= cap`, `0 <= r <= reserve`."""

    low: Floats
    high: Floats
    cap: Floats
    reserve: Floats
    ramping: Bools
    """Whether the ramps tie this column to the one before."""
    on: Bools
    starts: Bools

    def overlap(self) -> float:
        """The MW by which some unit's lowest output lies above its highest."""
        return float(self.overlaps().max(initial=0.0))

    def overlaps(self) -> Floats:
        return np.max(self.low - self.high, axis=0, initial=0.0)

    def column(self, k: int) -> "Limits":
        return Limits(*(bound[:, k : k + 1] for bound in self))  # type: ignore[arg-type]


def keeps_status(case: Case, on: Bools, periods: slice = slice(None)) -> bool:
    return not breaks_status(case, on, periods).any()


def breaks_status(case: Case, on: Bools, periods: slice) -> Bools:
    """Mark the columns of (unit, k) statuses that go against a fixed one."""
    fixed = case.units.status[:, periods]
    return ((fixed >= 0) & (fixed != on)).any(axis=0)


def keeps_minimum_times(case: Case, on: Bools) -> bool:
    units = case.units
    running, held = units.initial_status > 0, np.abs(units.initial_status)
    for now in on.T:
        switched = now != running
        if (switched & (held < np.where(running, units.min_up, units.min_down))).any():
            return False
        running, held = now, np.where(switched, 1, held + 1)
    return True


def first_stop_excess(case: Case, on: Bools) -> float:
    """The MW by which a unit that stops in period 1 was above its shut-down limit."""
    units = case.units
    stops = (units.initial_status > 0) & ~on[:, 0] & ~np.isnan(units.initial_power)
    held = units.initial_power + units.initial_reserve
    return float(np.max(held[stops] - units._first_stop_limit[stops], initial=0.0))


def starting_units(
    case: Case, period: int, on: Bools, previous: Floats | None, first: Bools | None
) -> Bools:
    """Without a mask, a unit starts if its previous output of 0 shows that it was off."""
    if first is None and previous is not None:
        first = (previous == 0) & (case.units.p_min[:, max(period - 1, 0)] > 0)
    return np.zeros_like(on) if first is None else on & first & case.units.committable


def state_limits(
    case: Case,
    on: Bools,
    period: int,
    previous: Floats | None = None,
    first: Bools | None = None,
    last: Bools | None = None,
) -> Limits:
    """Bound one period, counted from 0. NaN in `previous` is an unknown output.

    With (state, unit) arrays, each state gets a column.
    """
    units = case.units
    low, cap = units.p_min[:, period], units.p_max[:, period]
    first = starting_units(case, period, on, previous, first)
    cap = np.where(first, np.minimum(cap, units.startup_limit[:, period]), cap)
    if last is not None:
        cap = np.where(
            last & units.committable, np.minimum(cap, units.shutdown_limit[:, period]), cap
        )
    high = cap
    if previous is not None:
        before = np.where(first, np.nan, previous)
        low, high = (
            np.fmax(low, before - units.ramp_down[:, period]),
            np.fmin(cap, before + units.ramp_up[:, period]),
        )
        if case.settings.reserve_within_ramp:
            cap = high
    bounds = (np.where(on, bound, 0.0) for bound in (low, high, cap, units.reserve_max[:, period]))
    return Limits._make(np.atleast_2d(x).T for x in (*bounds, np.zeros_like(on), on, first))


def schedule_limits(case: Case, on: Bools, available: Bools | None = None) -> Limits:
    """Bound every period. The initial output narrows the first; later ramps are left to rows.

    No ramp and no cap holds across a period in which a unit is not `available`.
    """
    units = case.units
    padded = np.column_stack([units.initial_status > 0, on, np.ones(len(on), dtype=bool)])
    gaps = np.zeros_like(padded) if available is None else np.pad(~available, ((0, 0), (1, 1)))
    on, uncapped = on & ~gaps[:, 1:-1], padded | gaps
    first, last = on & ~uncapped[:, :-2], on & ~uncapped[:, 2:]
    cap = np.where(first, np.minimum(units.p_max, units.startup_limit), units.p_max)
    cap = np.where(last, np.minimum(cap, units.shutdown_limit), cap)
    low, high, cap, reserve = (
        np.where(on, bound, 0.0) for bound in (units.p_min, cap, cap, units.reserve_max)
    )
    ramping, starts = on & (padded & ~gaps)[:, :-2], on & ~padded[:, :-2]
    limits = Limits(low, high, cap, reserve, ramping, on.copy(), starts)
    opening = state_limits(case, on[:, 0], 0, units.initial_power, first[:, 0], last[:, 0])
    for whole, column in zip(limits, opening, strict=True):
        whole[:, :1] = column
    return limits


def reachable(case: Case, limits: Limits) -> Limits:
    """Narrow a schedule's outputs to those that the ramps let each unit reach and leave."""
    up, down = (
        np.where(limits.ramping, ramp, np.inf)
        for ramp in (case.units.ramp_up, case.units.ramp_down)
    )
    low, high = limits.low.copy(), limits.high.copy()
    for t in range(1, case.periods):
        low[:, t] = np.maximum(low[:, t], low[:, t - 1] - down[:, t])
        high[:, t] = np.minimum(high[:, t], high[:, t - 1] + up[:, t])
    for t in range(case.periods - 1, 0, -1):
        low[:, t - 1] = np.maximum(low[:, t - 1], low[:, t] - up[:, t])
        high[:, t - 1] = np.minimum(high[:, t - 1], high[:, t] + down[:, t])
    return limits._replace(low=low, high=high)


def with_reserve_in_ramps(case: Case, limits: Limits) -> Limits:
    """Output and reserve lie within a ramp of the output before, which is at most a ramp higher."""
    up = np.where(limits.ramping, case.units.ramp_up, np.inf)
    cap = np.minimum(limits.cap, np.roll(limits.high, 1, axis=1) + up)
    reserve = np.minimum(limits.reserve, up + case.units.ramp_down)
    return limits._replace(cap=cap, reserve=reserve)


def unit_rule_excess(case: Case, on: Bools) -> float:
    """The MW by which a schedule fails some unit on its own; `inf` for a status or a time."""
    if not (keeps_status(case, on) and keeps_minimum_times(case, on)):
        return np.inf
    return max(first_stop_excess(case, on), reachable(case, schedule_limits(case, on)).overlap())
