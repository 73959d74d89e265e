"""Constraint rows: writing one down, and its value and slopes.

A new row is first *drafted* in the next free place, and counts only once it is appended.
"""

from scuc_pyomo._compile import compiled
from scuc_pyomo.prefilter._kernel.data import (
    BALANCE,
    LINE,
    NONE,
    RAMP_DOWN,
    RAMP_RESERVE,
    RESERVE,
    ROWS,
    Grid,
    Rows,
    Workspace,
)
from scuc_pyomo.prefilter._kernel.flows import cache_shift_factors


@compiled
def draft_row(work: Workspace, kind: int, t: int, subject: int, constant: float) -> int:
    rows, row = work.rows, work.tally[ROWS]
    rows.kind[row], rows.period[row], rows.subject[row] = kind, t, subject
    rows.outage[row], rows.direction[row], rows.constant[row] = NONE, 1.0, constant
    return row


@compiled
def draft_balance(grid: Grid, work: Workspace, t: int, island: int) -> None:
    row = draft_row(work, BALANCE, t, island, -grid.demand[t, island])
    for unit in range(len(grid.unit_island)):
        work.rows.coefficients[row, unit] = 1.0 if grid.unit_island[unit] == island else 0.0


@compiled
def draft_reserve(grid: Grid, work: Workspace, t: int) -> None:
    draft_row(work, RESERVE, t, 0, -grid.requirement[t])


@compiled
def draft_line(grid: Grid, work: Workspace, t: int, line: int, pair: int, extra: float) -> float:
    """Draft the row against the flow's present direction, and return its value."""
    rows, row = work.rows, draft_row(work, LINE, t, line, 0.0)
    coefficients = rows.coefficients[row]
    for unit in range(len(coefficients)):
        coefficients[unit] = 0.0
    limit, idle = grid.limit[line], 0.0
    if pair != NONE:
        limit, rows.outage[row] = grid.emergency_limit[line], grid.pair_outage[pair]
    for term in range(1 if pair == NONE else 2):
        carrier, share = (line, 1.0) if term == 0 else (rows.outage[row], grid.pair_share[pair])
        factors = work.scan.cache[cache_shift_factors(grid, work, carrier)]
        idle += share * grid.idle_flow[t, carrier]
        for unit in range(len(coefficients)):
            coefficients[unit] += share * factors[unit]
    flow = idle
    for unit in range(len(coefficients)):
        flow += coefficients[unit] * work.power[t, unit]
    direction = 1.0 if flow > 0.0 else -1.0
    for unit in range(len(coefficients)):
        coefficients[unit] *= -direction
    rows.direction[row], rows.constant[row] = direction, limit + extra - direction * idle
    return limit + extra - abs(flow)


@compiled
def ramp_slopes(kind: int) -> tuple[float, float]:
    """Return a ramp row's slopes on the rise in output and on the reserve."""
    return (1.0 if kind == RAMP_DOWN else -1.0), (-1.0 if kind == RAMP_RESERVE else 0.0)


@compiled
def row_value(work: Workspace, row: int) -> float:
    rows = work.rows
    kind, t, total = rows.kind[row], rows.period[row], rows.constant[row]
    if kind == RESERVE:
        for unit in range(rows.coefficients.shape[1]):
            total += work.reserve[t, unit]
    elif kind <= LINE:
        for unit in range(rows.coefficients.shape[1]):
            total += rows.coefficients[row, unit] * work.power[t, unit]
    else:
        unit = rows.subject[row]
        on_rise, on_reserve = ramp_slopes(kind)
        total += on_rise * (work.power[t, unit] - work.power[t - 1, unit])
        total += on_reserve * work.reserve[t, unit]
    return total


@compiled
def row_slopes(rows: Rows, row: int, t: int, unit: int) -> tuple[float, float]:
    """Return the row's slopes on one unit's output and reserve in period `t`."""
    kind, own = rows.kind[row], rows.period[row] == t
    if kind <= LINE:
        if not own:
            return 0.0, 0.0
        return (0.0, 1.0) if kind == RESERVE else (rows.coefficients[row, unit], 0.0)
    if rows.subject[row] == unit:
        on_rise, on_reserve = ramp_slopes(kind)
        if own:
            return on_rise, on_reserve
        if rows.period[row] == t + 1:
            return -on_rise, 0.0
    return 0.0, 0.0
