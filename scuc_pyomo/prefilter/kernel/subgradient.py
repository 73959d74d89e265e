"""The paper's method: projected subgradient steps on c(lambda). It rejects or stays undecided."""

import numpy as np

from scuc_pyomo.arrays import Bools, Ints
from scuc_pyomo.compiling import by_reference, compiled, entry_point
from scuc_pyomo.prefilter.kernel.data import (
    BALANCE,
    BREAKS_UNIT_RULE,
    LINE,
    OVERLOADS,
    PERIOD_FAILS,
    RAY_BLOCKS,
    ROWS,
    UNDECIDED,
    Fleet,
    Grid,
    RowPool,
    Windows,
    Workspace,
)
from scuc_pyomo.prefilter.kernel.rows import (
    best_output,
    draft_line,
    dual_value,
    list_overloads,
    reserve_at,
    row_value,
    take_worst_overload,
)
from scuc_pyomo.prefilter.kernel.windows import load_state

_FIRST_STEP = 0.5


@entry_point
def descend_states(
    grid: Grid,
    fleet: Fleet,
    windows: Windows,
    work: Workspace,
    states: Bools,
    if_on: Windows,
    t: int,
    tolerance: float,
    start: RowPool,
    results: Ints,
) -> None:
    """Write each state's outcome and steps; the length of `work.trace` limits the steps.

    `start` holds the first multipliers, with every balance and reserve row.
    """
    grid, fleet = by_reference(grid), by_reference(fleet)
    windows, work = by_reference(windows), by_reference(work)
    if_on, start = by_reference(if_on), by_reference(start)
    for state in range(len(states)):
        results[state, 0], results[state, 1] = BREAKS_UNIT_RULE, 0
        if load_state(fleet, states, if_on, state, windows, t, tolerance):
            work.tally[ROWS] = len(start.kind)
            for row in range(len(start.kind)):
                _copy_row(start, row, work.rows, row)
            results[state, 0], results[state, 1] = _descend(grid, windows, work, t, tolerance)


@compiled
def _descend(
    grid: Grid, windows: Windows, work: Workspace, t: int, tolerance: float
) -> tuple[int, int]:
    trace = work.trace
    for step in range(len(trace)):
        _normalise(work)
        trace[step], proved = dual_value(windows, work, tolerance)
        if proved:
            return PERIOD_FAILS, step
        _respond(windows, work, t)
        _admit_overloads(grid, work, t)
        _step(work, _FIRST_STEP / np.sqrt(step + 1.0))
    return UNDECIDED, len(trace) - 1


@compiled
def _normalise(work: Workspace) -> None:
    """Scale the multipliers to sum to 1, as the theorem has them."""
    total = 0.0
    for row in range(work.tally[ROWS]):
        total += abs(work.rows.weight[row])
    if total > 0.0:
        for row in range(work.tally[ROWS]):
            work.rows.weight[row] /= total


@compiled
def _respond(windows: Windows, work: Workspace, t: int) -> None:
    """Put each unit where c takes it; the rows' values there are a subgradient."""
    priced = work.tally[RAY_BLOCKS] > 0
    for unit in range(windows.lo.shape[1]):
        alpha, mu = (work.alpha[t, unit], work.mu[t, unit]) if priced else (0.0, 0.0)
        work.power[t, unit] = power = best_output(windows, t, unit, alpha, mu)
        work.reserve[t, unit] = reserve_at(windows, t, unit, power)


@compiled
def _admit_overloads(grid: Grid, work: Workspace, t: int) -> None:
    """Only a violated row's multiplier can leave 0, so no other row need be stored."""
    rows = work.rows
    list_overloads(grid, work, t, 0.0, 0.0)
    while work.tally[OVERLOADS] > 0 and work.tally[ROWS] + 1 < len(rows.kind):
        _, line, pair = take_worst_overload(work)
        draft_line(grid, work, t, line, pair, 0.0)
        new = work.tally[ROWS]
        rows.weight[new] = 0.0
        work.tally[ROWS] += not _is_stored(rows, new)


@compiled
def _is_stored(rows: RowPool, new: int) -> bool:
    identity = LINE, rows.subject[new], rows.outage[new], rows.direction[new]
    for row in range(new):
        if (rows.kind[row], rows.subject[row], rows.outage[row], rows.direction[row]) == identity:
            return True
    return False


@compiled
def _step(work: Workspace, length: float) -> None:
    rows, norm = work.rows, 0.0
    for row in range(work.tally[ROWS]):
        slope = row_value(work, row)
        held_at_zero = rows.kind[row] != BALANCE and rows.weight[row] == 0.0 and slope > 0.0
        rows.residual[row] = 0.0 if held_at_zero else slope
        norm += rows.residual[row] ** 2
    scale = length / np.sqrt(norm) if norm > 0.0 else 0.0
    for row in range(work.tally[ROWS] - 1, -1, -1):
        rows.weight[row] -= scale * rows.residual[row]
        if rows.kind[row] != BALANCE:
            rows.weight[row] = max(rows.weight[row], 0.0)
        if rows.kind[row] == LINE and rows.weight[row] == 0.0:
            work.tally[ROWS] -= 1
            _copy_row(rows, work.tally[ROWS], rows, row)


@compiled
def _copy_row(source: RowPool, old: int, target: RowPool, new: int) -> None:
    target.kind[new], target.period[new] = source.kind[old], source.period[old]
    target.subject[new], target.outage[new] = source.subject[old], source.outage[old]
    target.direction[new], target.weight[new] = source.direction[old], source.weight[old]
    target.constant[new] = source.constant[old]
    for unit in range(source.coefficients.shape[1]):
        target.coefficients[new, unit] = source.coefficients[old, unit]
