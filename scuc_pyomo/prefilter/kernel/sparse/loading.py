"""From a candidate to the bounds of the columns and rows."""

from scuc_pyomo.arrays import Bools
from scuc_pyomo.compiling import compiled
from scuc_pyomo.prefilter.kernel.sparse.data import FLOOR, IDLE_ROOM, OFF, ON, START, STOP, Space
from scuc_pyomo.prefilter.kernel.windows import close_windows, impossible_runs, load_schedule, reach


@compiled
def load_conditions(space: Space, candidate: int) -> None:
    days, given, fleet = space.days, space.given, space.fleet
    if len(days.day) == 0:
        return
    for offset in range(days.nodes.shape[1]):
        t = days.first + offset
        for bus in range(given.demand.shape[1] if len(days.demand) else 0):
            given.demand[t, bus] = days.demand[min(candidate, len(days.demand) - 1), bus, offset]
        if len(days.reserve):
            given.reserve[t] = days.reserve[min(candidate, len(days.reserve) - 1), offset]
        for unit in range(given.on.shape[1] if len(days.p_min) else 0):
            fleet.p_min[t, unit] = days.p_min[min(candidate, len(days.p_min) - 1), unit, offset]
        for unit in range(given.on.shape[1] if len(days.p_max) else 0):
            fleet.p_max[t, unit] = days.p_max[min(candidate, len(days.p_max) - 1), unit, offset]


@compiled
def set_status(space: Space, t: int, unit: int, share: float) -> None:
    by_unit = space.given.by_unit
    by_unit[ON, t, unit], by_unit[OFF, t, unit] = share, 1.0 - share
    by_unit[FLOOR, t, unit] = share * space.fleet.p_min[t, unit]
    by_unit[IDLE_ROOM, t, unit] = (1.0 - share) * space.fleet.p_max[t, unit]


@compiled
def load_commitment(space: Space, schedule: Bools, tolerance: float) -> int:
    """Set all that a schedule gives, and count the unit rules that it breaks."""
    fleet, given, on = space.fleet, space.given, space.given.on
    broken = load_schedule(fleet, schedule, on, tolerance)
    reach(fleet, on, given.windows, True, True)
    broken += impossible_runs(given.windows, on, tolerance)
    for t in range(len(on)):
        for unit in range(on.shape[1]):
            was_on = on[t - 1, unit] if t else fleet.initial_status[unit] > 0
            set_status(space, t, unit, 1.0 * on[t, unit])
            given.by_unit[START, t, unit] = on[t, unit] > was_on
            given.by_unit[STOP, t, unit] = on[t, unit] < was_on
        close_windows(given.windows, t, tolerance)
    return broken


@compiled
def load_period(space: Space, t: int) -> None:
    load_rows(space, t)
    model, point, values = space.model, space.point, space.given.values
    for column in range(max(model.first_column[t], 0), model.first_column[t + 1]):
        point.lower[column] = model.bound_scale[0, column] * values[model.bound_at[0, column]]
        point.upper[column] = model.bound_scale[1, column] * values[model.bound_at[1, column]]


@compiled
def load_rows(space: Space, t: int) -> None:
    model, rows, values = space.model, space.rows, space.given.values
    for row in range(max(model.first_row[t], 0), model.first_row[t + 1]):
        shift = 0.0
        for term in range(model.first_shift[row], model.first_shift[row + 1]):
            shift += model.shift_factor[term] * values[model.shift_at[term]]
        rows.lower[row] = model.row_bounds[0, row] + shift
        rows.upper[row] = model.row_bounds[1, row] + shift


@compiled
def carried_into(space: Space, t: int) -> tuple[int, int]:
    """Return the range of the columns that a period takes over from the one before."""
    before = (t if t else len(space.given.on)) - 1
    return space.model.first_carried[before], space.model.first_column[before + 1]
