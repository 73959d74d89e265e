"""Check a dispatch against every row in scope. One that misses none is the proof of feasibility."""

from scuc_pyomo.compiling import compiled
from scuc_pyomo.prefilter.kernel.data import NONE
from scuc_pyomo.prefilter.kernel.sparse.basis import activity
from scuc_pyomo.prefilter.kernel.sparse.data import QUEUED, Scope, Space
from scuc_pyomo.prefilter.kernel.sparse.flows import overloaded_row


@compiled
def share_of(space: Space, row: int) -> float:
    return space.rows.share[min(row, space.model.first_row[-1])]


@compiled
def easing_of(space: Space, scope: Scope, row: int) -> float:
    share = share_of(space, row)
    return share if share == float("inf") else share * scope.eased


@compiled
def _excess(space: Space, scope: Scope, row: int) -> float:
    """Return by how much a row is missed beyond all that it is allowed; a NaN is missed."""
    value = activity(space, row)
    if space.rows.lower[row] <= value <= space.rows.upper[row]:
        return 0.0
    missed = max(space.rows.lower[row] - value, value - space.rows.upper[row])
    beyond = missed - scope.tolerance - easing_of(space, scope, row)
    return 0.0 if beyond <= 0.0 else beyond if beyond > 0.0 else float("inf")


@compiled
def _queue_rows(space: Space, scope: Scope, t: int) -> bool:
    model, search, count = space.model, space.search, 0
    end = model.end_alone[t] if scope.alone else model.first_row[t + 1]
    for row in range(max(model.first_row[t], 0), end):
        search.queue_row[count], search.queue_excess[count] = row, _excess(space, scope, row)
        count += search.queue_excess[count] > 0.0
    space.tally[QUEUED] = count
    return count > 0


@compiled
def _take_worst(space: Space) -> int:
    search, last = space.search, space.tally[QUEUED] - 1
    worst = last
    for at in range(last):
        worst = at if search.queue_excess[at] > search.queue_excess[worst] else worst
    row = search.queue_row[worst]
    search.queue_row[worst], search.queue_excess[worst] = (
        search.queue_row[last],
        search.queue_excess[last],
    )
    space.tally[QUEUED] = last
    return row


@compiled
def violated_row(space: Space, scope: Scope) -> int:
    """Go through the last scan's findings, and then the periods that have changed, in order."""
    search, periods = space.search, len(space.given.on)
    while space.tally[QUEUED] > 0:
        row = _take_worst(space)
        if _excess(space, scope, row) > 0.0:
            return row
    allowed = scope.tolerance + easing_of(space, scope, space.model.first_row[-1])
    for t in range(scope.first, scope.end):
        if search.rows_stale[t] and _queue_rows(space, scope, t):
            return _take_worst(space)
        search.rows_stale[t] = False
        if search.flows_stale[t] and allowed < float("inf"):
            row = overloaded_row(space, t, allowed)
            if row != NONE:
                return row
        search.flows_stale[t] = False
    whole = not scope.alone and scope.end - scope.first == periods
    return _take_worst(space) if whole and _queue_rows(space, scope, periods) else NONE
