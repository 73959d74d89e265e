"""From a candidate to the given values, and from those that have changed to the bounds."""

from scuc_pyomo.arrays import Bools
from scuc_pyomo.compiling import compiled
from scuc_pyomo.prefilter.kernel.data import Windows
from scuc_pyomo.prefilter.kernel.restart.changes import give, set_bounds
from scuc_pyomo.prefilter.kernel.restart.data import (
    CAP,
    FLOOR,
    HI,
    IDLE_ROOM,
    LO,
    OFF,
    ON,
    OUT,
    QUANTITIES,
    RESERVE_MAX,
    START,
    STOP,
    Candidates,
    Space,
)
from scuc_pyomo.prefilter.kernel.restart.flows import follow_demand
from scuc_pyomo.prefilter.kernel.restart.vectors import clear, entries_of, include, index_of, member
from scuc_pyomo.prefilter.kernel.windows import impossible_runs, load_statuses, reach

_AT_ONCE = 6
"""A vectorised pass gives about so many units their windows in the time of one alone."""


@compiled
def load_conditions(space: Space, batch: Candidates, candidate: int) -> None:
    """Give a candidate's conditions, and list the units whose limits they change."""
    places, units = space.program.places, len(space.point.schedule)
    for at in range(len(batch.places)):
        place = batch.places[at]
        value = batch.conditions[min(candidate, len(batch.conditions) - 1), at]
        if value != space.point.given[place]:
            give(space, place, value)
            if places.p_min <= place < places.demand:
                include(space.changes.units, (place - places.p_min) % units)


@compiled
def load_units(space: Space, schedule: Bools) -> bool:
    """Give all that follows from the listed units' rows. Tell whether they keep their rules."""
    fleet, units, windows = space.fleet, space.changes.units, space.scratch.windows
    periods = schedule.shape[1]
    if not _reach_units(space, schedule):
        return False
    for at in range(units.size[0]):
        unit = member(units, at)
        was_on = fleet.initial_status[unit] > 0
        for t in range(periods):
            is_on = space.point.schedule[unit, t] = schedule[unit, t]
            place = (unit * periods + t) * QUANTITIES
            _give_period(space, place, (t, unit), 1.0 * is_on, windows, t)
            give(space, place + START, fleet.available[t, unit] * (is_on > was_on))
            give(space, place + STOP, fleet.available[t, unit] * (is_on < was_on))
            was_on = is_on
        give(space, space.program.places.fixed_cost + unit, _fixed_cost(space, schedule, unit))
    return True


@compiled
def _reach_units(space: Space, schedule: Bools) -> bool:
    """Set the listed units' windows, and tell whether those units keep their rules."""
    units, on, windows = space.changes.units, space.scratch.on, space.scratch.windows
    first, end, tolerance = len(schedule), 0, space.state.tolerance
    for at in range(units.size[0]):
        unit = member(units, at)
        first, end = min(first, unit), max(end, unit + 1)
        if load_statuses(space.fleet, schedule, on, (unit, unit + 1), tolerance):
            return False
    are_many = end - first < _AT_ONCE * units.size[0]
    for at in range(min(units.size[0], 1) if are_many else units.size[0]):
        span = (first, end) if are_many else (member(units, at), member(units, at) + 1)
        reach(space.fleet, on, windows, True, True, span)
    broken = 0
    for at in range(units.size[0]):
        broken += impossible_runs(windows, on, member(units, at), tolerance)
    return broken == 0


@compiled
def load_shares(space: Space, batch: Candidates, candidate: int) -> None:
    row = min(candidate, len(batch.if_on.lo) - 1)
    for unit in range(batch.shares.shape[1]):
        place = unit * QUANTITIES
        _give_period(space, place, (0, unit), batch.shares[candidate, unit], batch.if_on, row)
        no_load = space.program.costs.no_load[unit, 0] * space.point.given[place + ON]
        give(space, space.program.places.fixed_cost + unit, no_load)


@compiled
def _give_period(
    space: Space, place: int, at: tuple[int, int], share: float, if_on: Windows, row: int
) -> None:
    fleet, unit = space.fleet, at[1]
    on, off = share * fleet.available[at], (1.0 - share) * fleet.available[at]
    give(space, place + ON, on)
    give(space, place + OFF, off)
    give(space, place + OUT, 1.0 - fleet.available[at])
    give(space, place + FLOOR, on * min(fleet.p_min[at], if_on.hi[row, unit]))
    give(space, place + IDLE_ROOM, off * fleet.p_max[at])
    give(space, place + LO, on * min(if_on.lo[row, unit], if_on.hi[row, unit]))
    give(space, place + HI, on * if_on.hi[row, unit])
    give(space, place + CAP, on * if_on.cap[row, unit])
    give(space, place + RESERVE_MAX, on * if_on.reserve_max[row, unit])


@compiled
def _fixed_cost(space: Space, schedule: Bools, unit: int) -> float:
    """Return what a unit pays for its statuses alone, in the periods in which it is available."""
    costs, total, time_off = space.program.costs, 0.0, max(-space.fleet.initial_status[unit], 0)
    for t in range(schedule.shape[1]):
        cost = costs.no_load[unit, t] * schedule[unit, t]
        if schedule[unit, t] and time_off:
            tier = 0
            for colder in range(1, len(costs.tier_from)):
                tier += time_off >= costs.tier_from[colder, unit]
            cost += costs.tier_cost[tier, unit, t]
        elif not (schedule[unit, t] or time_off):
            cost += costs.shutdown[unit, t]
        total += cost * space.fleet.available[t, unit]
        time_off = 0 if schedule[unit, t] else time_off + 1
    return total


@compiled
def bounds_of(space: Space, variable: int) -> tuple[float, float]:
    program, given = space.program, space.point.given
    lower, upper = program.constants[variable, 0], program.constants[variable, 1]
    for entry in entries_of(program.sides, 2 * variable):
        lower += program.sides.value[entry] * given[program.sides.indices[entry]]
    for entry in entries_of(program.sides, 2 * variable + 1):
        upper += program.sides.value[entry] * given[program.sides.indices[entry]]
    easing = space.state.easing * program.easing[variable]
    # Nothing can be shed of a negative demand.
    return lower - easing, max(lower, upper) + easing


@compiled
def load_bounds(space: Space) -> None:
    """Set the bounds that depend on the given values which have changed."""
    program, changed, marked = space.program, space.changes.given, space.scratch.marked
    places, buses = program.places, len(space.lines.injections)
    clear(marked)
    for at in range(changed.size[0]):
        place = member(changed, at)
        for entry in entries_of(program.dependents, place):
            include(marked, index_of(program.dependents, entry))
        if places.demand <= place < places.fixed_cost and len(space.ports.stage):
            include(space.lines.demand_is_new, (place - places.demand) // buses)
    for at in range(marked.size[0]):
        lower, upper = bounds_of(space, member(marked, at))
        set_bounds(space, member(marked, at), lower, upper)
    for at in range(space.lines.demand_is_new.size[0]):
        follow_demand(space, member(space.lines.demand_is_new, at))
    clear(space.lines.demand_is_new)
