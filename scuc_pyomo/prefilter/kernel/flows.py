"""Line flows of a dispatch, and the search for overloads among them."""

from scuc_pyomo.arrays import Floats
from scuc_pyomo.compiling import compiled
from scuc_pyomo.prefilter.kernel.data import CACHED_LINES, NONE, OVERLOADS, Grid, Workspace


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
