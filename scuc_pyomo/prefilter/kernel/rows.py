"""Line flows and their overloads, the constraint rows, and the theorem's c(lambda).

A new row is first *drafted* in the next free place, and counts only once it is appended.
"""

from scuc_pyomo.arrays import Floats
from scuc_pyomo.compiling import compiled
from scuc_pyomo.prefilter.kernel.data import (
    BALANCE,
    CACHED_LINES,
    LINE,
    NONE,
    OVERLOADS,
    RAMP_DOWN,
    RAMP_RESERVE,
    RAY_BLOCKS,
    RESERVE,
    ROWS,
    Grid,
    RowPool,
    Windows,
    Workspace,
)
from scuc_pyomo.tolerances import SUM_ROUNDING


@compiled
def compute_flows(grid: Grid, work: Workspace, t: int) -> None:
    nodes = work.scan.nodes
    for node in range(len(nodes)):
        nodes[node] = 0.0
    for unit in range(len(grid.unit_node)):
        nodes[grid.unit_node[unit]] += work.power[t, unit]
    for step in range(len(grid.step_factor)):
        nodes[grid.step_target[step]] -= grid.step_factor[step] * nodes[grid.step_source[step]]
    for line in range(len(grid.limit)):
        work.scan.flows[line] = (
            grid.idle_flow[t, line]
            + grid.from_gain[line] * nodes[grid.from_node[line]]
            - grid.to_gain[line] * nodes[grid.to_node[line]]
        )


@compiled
def cache_shift_factors(grid: Grid, work: Workspace, line: int) -> int:
    """Return the row of `scan.cache` that holds the line's flow per MW of each unit."""
    scan = work.scan
    if scan.cache_slot[line] == NONE:
        if work.tally[CACHED_LINES] == len(scan.cache):
            for other in range(len(scan.cache_slot)):
                scan.cache_slot[other] = NONE
            work.tally[CACHED_LINES] = 0
        _solve_transposed(grid, scan.nodes, line)
        slot = work.tally[CACHED_LINES]
        for unit in range(len(grid.unit_node)):
            scan.cache[slot, unit] = scan.nodes[grid.unit_node[unit]]
        scan.cache_slot[line] = slot
        work.tally[CACHED_LINES] += 1
    return scan.cache_slot[line]


@compiled
def _solve_transposed(grid: Grid, nodes: Floats, line: int) -> None:
    for node in range(len(nodes)):
        nodes[node] = 0.0
    nodes[grid.from_node[line]] += grid.from_gain[line]
    nodes[grid.to_node[line]] -= grid.to_gain[line]
    for step in range(len(grid.step_factor) - 1, -1, -1):
        nodes[grid.step_source[step]] -= grid.step_factor[step] * nodes[grid.step_target[step]]


@compiled
def list_overloads(grid: Grid, work: Workspace, t: int, allowed: float, eased: float) -> None:
    """List each line's worst row, if it is overloaded by more than `allowed`.

    A lost line that is over its limit by `eased` passes on that much more than its `pair_effect`.
    Up to a share of 1, that is no more than the row is eased by itself.
    """
    compute_flows(grid, work, t)
    scan, count, doubt = work.scan, 0, grid.amplification * eased
    for line in range(len(grid.limit)):
        if abs(scan.flows[line]) + doubt > grid.safe_flow[line]:
            excess, pair = _worst_row(grid, scan.flows, line, eased)
            if excess > allowed:
                scan.overload_period[count], scan.overload_line[count] = t, line
                scan.overload_pair[count], scan.overload_excess[count] = pair, excess
                count += 1
    work.tally[OVERLOADS] = count


@compiled
def _worst_row(grid: Grid, flows: Floats, line: int, eased: float) -> tuple[float, int]:
    """Return the line's largest excess beyond `eased` and its pair, or NONE for the intact grid."""
    flow, limit = flows[line], grid.emergency_limit[line]
    worst, worst_pair = max(abs(flow) - grid.limit[line], eased), NONE
    reach = abs(flow) + (1.0 + grid.amplification) * eased - limit
    for pair in range(grid.first_pair[line], grid.first_pair[line + 1]):
        if reach + grid.pair_effect[pair] <= worst:
            break
        excess = abs(flow + grid.pair_share[pair] * flows[grid.pair_outage[pair]]) - limit
        if excess > worst:
            worst, worst_pair = excess, int(pair)
    return worst, worst_pair


@compiled
def take_worst_overload(work: Workspace) -> tuple[int, int, int]:
    """Remove the most overloaded overload; return its period, line and pair."""
    scan, last = work.scan, work.tally[OVERLOADS] - 1
    worst = last
    for overload in range(last):
        if scan.overload_excess[overload] > scan.overload_excess[worst]:
            worst = overload
    taken = scan.overload_period[worst], scan.overload_line[worst], scan.overload_pair[worst]
    scan.overload_line[worst] = scan.overload_line[last]
    scan.overload_pair[worst] = scan.overload_pair[last]
    scan.overload_excess[worst] = scan.overload_excess[last]
    work.tally[OVERLOADS] = last
    return taken


@compiled
def rows_in_play(work: Workspace) -> range:
    return range(work.tally[ROWS])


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
def row_slopes(rows: RowPool, row: int, t: int, unit: int) -> tuple[float, float]:
    """Return the row's slopes on one unit's output and reserve in period `t`."""
    kind, in_period = rows.kind[row], rows.period[row] == t
    if kind <= LINE:
        if not in_period:
            return 0.0, 0.0
        return (0.0, 1.0) if kind == RESERVE else (rows.coefficients[row, unit], 0.0)
    if rows.subject[row] == unit:
        on_rise, on_reserve = ramp_slopes(kind)
        if in_period:
            return on_rise, on_reserve
        if rows.period[row] == t + 1:
            return -on_rise, 0.0
    return 0.0, 0.0


@compiled
def knee(windows: Windows, t: int, unit: int) -> float:
    """Return the output above which each MW costs one MW of reserve."""
    free = windows.cap[t, unit] - windows.reserve_max[t, unit]
    return min(max(free, windows.lo[t, unit]), windows.hi[t, unit])


@compiled
def reserve_at(windows: Windows, t: int, unit: int, power: float) -> float:
    return min(windows.reserve_max[t, unit], windows.cap[t, unit] - power)


@compiled
def best_output(windows: Windows, t: int, unit: int, alpha: float, mu: float) -> float:
    """Return the output that maximises `alpha * p + mu * r`, for `mu >= 0`."""
    if alpha <= 0.0:
        return windows.lo[t, unit]
    return knee(windows, t, unit) if alpha <= mu else windows.hi[t, unit]


@compiled
def price_units(work: Workspace) -> None:
    """Sum the weighted rows into each unit's alpha and mu, in the periods they touch."""
    rows = work.rows
    for position in range(work.tally[RAY_BLOCKS]):
        work.in_ray[work.ray_blocks[position]] = False
    work.tally[RAY_BLOCKS] = 0
    for row in rows_in_play(work):
        kind, t, weight = rows.kind[row], rows.period[row], rows.weight[row]
        if weight == 0.0:
            continue
        include_period(work, t)
        if kind == RESERVE:
            for unit in range(rows.coefficients.shape[1]):
                work.mu[t, unit] += weight
        elif kind <= LINE:
            for unit in range(rows.coefficients.shape[1]):
                work.alpha[t, unit] += weight * rows.coefficients[row, unit]
        else:
            include_period(work, t - 1)
            on_rise, on_reserve = ramp_slopes(kind)
            work.alpha[t, rows.subject[row]] += weight * on_rise
            work.alpha[t - 1, rows.subject[row]] -= weight * on_rise
            work.mu[t, rows.subject[row]] += weight * on_reserve


@compiled
def include_period(work: Workspace, t: int) -> None:
    if not work.in_ray[t]:
        work.in_ray[t] = True
        work.ray_blocks[work.tally[RAY_BLOCKS]] = t
        work.tally[RAY_BLOCKS] += 1
        for unit in range(work.rows.coefficients.shape[1]):
            work.alpha[t, unit] = work.mu[t, unit] = 0.0


@compiled
def dual_value(windows: Windows, work: Workspace, tolerance: float) -> tuple[float, bool]:
    """Return c for the multipliers scaled to sum to 1, and whether it proves infeasibility.

    Only the windows and rows enter. A proof must survive rounding, and the easing of every row by
    a quarter of the tolerance.
    """
    rows = work.rows
    value = magnitude = total_weight = 0.0
    for row in rows_in_play(work):
        if rows.kind[row] != BALANCE:
            rows.weight[row] = max(rows.weight[row], 0.0)
        value += rows.weight[row] * rows.constant[row]
        magnitude += abs(rows.weight[row] * rows.constant[row])
        total_weight += abs(rows.weight[row])
    price_units(work)
    for position in range(work.tally[RAY_BLOCKS]):
        t = work.ray_blocks[position]
        for unit in range(windows.lo.shape[1]):
            alpha, mu = work.alpha[t, unit], max(work.mu[t, unit], 0.0)
            power = best_output(windows, t, unit, alpha, mu)
            term = alpha * power + mu * reserve_at(windows, t, unit, power)
            value += term
            magnitude += abs(term)
    proved = value < -(0.25 * tolerance * total_weight + SUM_ROUNDING * magnitude)
    return (value / total_weight if total_weight > 0.0 else 0.0), proved
