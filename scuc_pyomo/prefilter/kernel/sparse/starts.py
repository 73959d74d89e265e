"""Where a period's test starts: from the batch's nearest earlier dispatch, or the period before."""

from scuc_pyomo.compiling import compiled
from scuc_pyomo.prefilter.kernel.data import NONE
from scuc_pyomo.prefilter.kernel.sparse.data import CLOCK, Space
from scuc_pyomo.prefilter.kernel.sparse.loading import carried_into


@compiled
def forget_starts(space: Space) -> None:
    for place in range(space.starts.last_used.shape[0]):
        for t in range(space.starts.last_used.shape[1]):
            space.starts.last_used[place, t] = 0


@compiled
def _nearest(space: Space, t: int) -> tuple[int, float]:
    """Return the place whose statuses differ by the least capacity, and that; or NONE."""
    starts, on, chosen, least = space.starts, space.given.on[t], NONE, float("inf")
    for place in range(len(starts.x)):
        distance = 0.0
        for unit in range(len(on)):
            distance += (on[unit] != starts.on[place, t, unit]) * (1.0 + space.fleet.p_max[t, unit])
        if starts.last_used[place, t] > 0 and distance < least:
            chosen, least = place, distance
    return chosen, least


@compiled
def start_period(space: Space, t: int, warm: bool, follow: bool) -> None:
    """Unless it is to `follow` the period before, what it takes over from that starts at 0."""
    point, model = space.point, space.model
    place = _nearest(space, t)[0] if warm else NONE
    first, end = carried_into(space, t)
    for column in range(first, first if follow else end):
        point.x[column] = min(max(0.0, point.lower[column]), point.upper[column])
    for column in range(max(model.first_column[t], 0), model.first_column[t + 1]):
        value = 0.0
        if place != NONE:
            value = space.starts.x[place, column]
        elif follow and model.previous[column] != NONE:
            value = point.x[model.previous[column]]
        point.x[column] = min(max(value, point.lower[column]), point.upper[column])
    if place != NONE:
        space.tally[CLOCK] += 1
        space.starts.last_used[place, t] = space.tally[CLOCK]
    space.search.rows_stale[t] = space.search.flows_stale[t] = True


@compiled
def keep_start(space: Space, t: int) -> None:
    """Put a period's dispatch in the place of its own statuses, or else in the one least used."""
    starts, first_column = space.starts, space.model.first_column
    place, distance = _nearest(space, t)
    if distance > 0.0:
        place = 0
        for other in range(len(starts.x)):
            place = other if starts.last_used[other, t] < starts.last_used[place, t] else place
    for column in range(max(first_column[t], 0), first_column[t + 1]):
        starts.x[place, column] = space.point.x[column]
    for unit in range(starts.on.shape[2]):
        starts.on[place, t, unit] = space.given.on[t, unit]
    space.tally[CLOCK] += 1
    starts.last_used[place, t] = space.tally[CLOCK]
