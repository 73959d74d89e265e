"""The most telling certificates of a schedule's failing periods, all in one call."""

from scuc_pyomo.arrays import Bools, Ints
from scuc_pyomo.compiling import by_reference, compiled, entry_point
from scuc_pyomo.prefilter.kernel.data import (
    FEASIBLE,
    LINE,
    PERIOD_FAILS,
    ROWS,
    UNDECIDED,
    FailingRows,
    Fleet,
    Grid,
    Margins,
    Windows,
    Workspace,
)
from scuc_pyomo.prefilter.kernel.rows import (
    draft_balance,
    draft_reserve,
    dual_value,
    knee,
    rows_in_play,
)
from scuc_pyomo.prefilter.kernel.simplex import decide, start_dispatch

_MOST_SHARPENINGS = 30


@entry_point
def explain_periods(
    grid: Grid,
    fleet: Fleet,
    windows: Windows,
    work: Workspace,
    wanted: Bools,
    tolerance: float,
    failing: FailingRows,
    outcomes: Ints,
) -> None:
    """Note the failures of the wanted periods. One that is left undecided has none."""
    grid, fleet, failing = by_reference(grid), by_reference(fleet), by_reference(failing)
    windows, work = by_reference(windows), by_reference(work)
    failing.rows[0] = 0
    for t in range(len(wanted)):
        outcomes[t], before = FEASIBLE, failing.rows[0]
        if wanted[t]:
            outcomes[t] = _explain(grid, fleet, windows, work, t, tolerance, failing)
        if outcomes[t] == UNDECIDED or failing.rows[0] >= len(failing.figures):
            outcomes[t], failing.rows[0] = UNDECIDED, before


@compiled
def _explain(
    grid: Grid,
    fleet: Fleet,
    windows: Windows,
    work: Workspace,
    t: int,
    tolerance: float,
    failing: FailingRows,
) -> int:
    """Explain by a plain sum if one fails, else by lines.

    Every line is allowed the overload proved so far. A new certificate then proves a larger one.
    """
    first, overload = failing.rows[0], 0.0
    for _ in range(1 + _MOST_SHARPENINGS):
        start_dispatch(grid, windows, work, t, False)
        margins = Margins(tolerance, overload, 0.0, 0.0)
        outcome = decide(grid, fleet, windows, work, (t, t + 1), margins)
        on_lines = _weight_of_lines(work) if outcome == PERIOD_FAILS else 0.0
        if on_lines > 0.0:
            failing.rows[0] = first
            larger = _record(windows, work, failing, on_lines, overload)
        if overload == 0.0:
            if outcome != PERIOD_FAILS:
                return outcome
            if _record_failing_sums(grid, windows, work, t, tolerance, failing, first):
                return PERIOD_FAILS
        if on_lines == 0.0 or not larger > overload:
            break
        overload = larger
    return PERIOD_FAILS if overload > 0.0 else UNDECIDED


@compiled
def _weight_of_lines(work: Workspace) -> float:
    total = 0.0
    for row in rows_in_play(work):
        total += work.rows.weight[row] * (work.rows.kind[row] == LINE)
    return total


@compiled
def _record(
    windows: Windows, work: Workspace, failing: FailingRows, scale: float, allowed: float
) -> float:
    """Note the rows in play as one certificate, and return the shortfall that it proves."""
    rows, total_weight, first = work.rows, 0.0, failing.rows[0]
    for row in rows_in_play(work):
        rows.weight[row] /= scale
        total_weight += abs(rows.weight[row])
    shortfall = allowed - dual_value(windows, work, 0.0)[0] * total_weight
    for row in rows_in_play(work):
        at = min(failing.rows[0], len(failing.figures) - 1)
        if rows.weight[row] != 0.0:
            keys, figures = failing.keys, failing.figures
            keys[at, 0], keys[at, 1], keys[at, 2] = first, rows.kind[row], rows.period[row]
            keys[at, 3], keys[at, 4] = rows.subject[row], rows.outage[row]
            figures[at, 0], figures[at, 1] = rows.direction[row], rows.weight[row]
            figures[at, 2] = shortfall
            failing.rows[0] += 1
    at, t = min(first, len(failing.figures) - 1), rows.period[0]
    for unit in range(windows.lo.shape[1]):
        failing.alpha[at, unit], failing.mu[at, unit] = work.alpha[t, unit], work.mu[t, unit]
    return shortfall


@compiled
def _record_failing_sums(
    grid: Grid,
    windows: Windows,
    work: Workspace,
    t: int,
    tolerance: float,
    failing: FailingRows,
    first: int,
) -> bool:
    """Try each island's balance both ways, then the reserve. Their failing start at `first`."""
    before, islands = failing.rows[0], grid.demand.shape[1]
    failing.rows[0] = first
    for attempt in range(2 * islands + (grid.requirement[t] > 0.0)):
        work.tally[ROWS] = 0
        if attempt < 2 * islands:
            draft_balance(grid, work, t, attempt % islands)
            _weigh_draft(work, 1.0 if attempt < islands else -1.0)
        else:
            _draft_reserve_sum(grid, windows, work, t)
        if -dual_value(windows, work, 0.0)[0] * work.tally[ROWS] > tolerance:
            _record(windows, work, failing, 1.0, 0.0)
    failed = failing.rows[0] > first
    failing.rows[0] = failing.rows[0] if failed else before
    return failed


@compiled
def _draft_reserve_sum(grid: Grid, windows: Windows, work: Workspace, t: int) -> None:
    """An island that needs more than its units' knees gives up reserve MW for MW."""
    draft_reserve(grid, work, t)
    _weigh_draft(work, 1.0)
    for island in range(grid.demand.shape[1]):
        free = 0.0
        for unit in range(len(grid.unit_island)):
            free += knee(windows, t, unit) * (grid.unit_island[unit] == island)
        if grid.demand[t, island] > free:
            draft_balance(grid, work, t, island)
            _weigh_draft(work, 1.0)


@compiled
def _weigh_draft(work: Workspace, weight: float) -> None:
    work.rows.weight[work.tally[ROWS]] = weight
    work.tally[ROWS] += 1
