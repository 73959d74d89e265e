"""The bounds that a schedule puts on each unit's output and reserve."""

from typing import NamedTuple

import numpy as np

from scuc_pyomo._arrays import Bools, Floats
from scuc_pyomo._tolerances import FEASIBILITY
from scuc_pyomo.case import Case
from scuc_pyomo.case._commitments import transitions
from scuc_pyomo.case._first_stop import first_stop_excess
from scuc_pyomo.solvers._verify import capacities


class Windows(NamedTuple):
    """(unit, period) arrays; all but the ramps are 0 where a unit is off."""

    low: Floats
    high: Floats
    cap: Floats
    """The most output plus reserve."""
    reserve: Floats
    rise: Floats
    """The ramp limit from the period before. It is `inf` where none applies, and in period 1."""
    fall: Floats


def reachable_windows(case: Case, on: Bools) -> Windows | None:
    """Narrow the output limits along the ramps. None means that a unit cannot follow its row."""
    units = case.units
    ramped = on & ~transitions(case, on)[0]
    rise = np.where(ramped, units.ramp_up[:, None], np.inf)
    fall = np.where(ramped, units.ramp_down[:, None], np.inf)
    cap = capacities(case, on)
    low, high = units.p_min * on, cap.copy()

    # fmax and fmin pass over an unknown initial power.
    low[:, 0] = np.fmax(low[:, 0], units.initial_power - fall[:, 0])
    high[:, 0] = np.fmin(high[:, 0], units.initial_power + rise[:, 0])
    if case.settings.reserve_within_ramp:
        cap[:, 0] = high[:, 0]
    rise[:, 0] = fall[:, 0] = np.inf

    for now in range(1, case.periods):
        low[:, now] = np.maximum(low[:, now], low[:, now - 1] - fall[:, now])
        high[:, now] = np.minimum(high[:, now], high[:, now - 1] + rise[:, now])
    if (low > high + FEASIBILITY).any() or (first_stop_excess(case) > FEASIBILITY)[~on[:, 0]].any():
        return None
    for now in range(case.periods - 1, 0, -1):
        low[:, now - 1] = np.maximum(low[:, now - 1], low[:, now] - rise[:, now])
        high[:, now - 1] = np.minimum(high[:, now - 1], high[:, now] + fall[:, now])
    low = np.minimum(low, high)
    return Windows(low, high, cap, np.minimum(units.reserve_max[:, None], cap - low), rise, fall)


def available_reserve(case: Case, windows: Windows, power: Floats) -> Floats:
    """Return all the reserve that each unit can hold at this dispatch."""
    room = np.minimum(windows.reserve, windows.cap - power)
    if case.settings.reserve_within_ramp:
        room[:, 1:] = np.minimum(room[:, 1:], windows.rise[:, 1:] - np.diff(power))
    return np.maximum(room, 0.0)
