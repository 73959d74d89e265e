"""Line flows in each grid of a period, and the row of the worst overload among them."""

from scuc_pyomo.compiling import compiled
from scuc_pyomo.prefilter.kernel.data import NONE
from scuc_pyomo.prefilter.kernel.sparse.basis import signed
from scuc_pyomo.prefilter.kernel.sparse.data import FREE_SLOTS, Space


@compiled
def _compute_flows(space: Space, t: int, check: int) -> None:
    grids, nodes = space.grids, space.search.nodes
    grid, outage = grids.check_grid[check], grids.check_outage[check]
    node_of = grids.bus_node[grid]
    for node in range(len(nodes)):
        nodes[node] = 0.0
    for bus in range(len(node_of)):
        nodes[node_of[bus]] -= space.given.demand[t, bus]
    for port in range(max(grids.first_port[t], 0), grids.first_port[t + 1]):
        if grids.port_outage[port] == NONE or grids.port_outage[port] == outage:
            injected = grids.port_factor[port] * space.point.x[grids.port_column[port]]
            nodes[node_of[grids.port_bus[port]]] += injected
    for step in range(max(grids.first_step[grid], 0), grids.first_step[grid + 1]):
        nodes[grids.step_target[step]] -= grids.step_factor[step] * nodes[grids.step_source[step]]
    for line in range(len(space.search.flows)):
        space.search.flows[line] = (
            grids.shift_flow[grid, line]
            + grids.from_gain[grid, line] * nodes[grids.from_node[grid, line]]
            - grids.to_gain[grid, line] * nodes[grids.to_node[grid, line]]
        )


@compiled
def _worst_intact(space: Space, t: int, allowed: float) -> tuple[int, int]:
    """Return the line that is most overloaded beyond `allowed`, and its pair or NONE."""
    grids, flows, first_pair = space.grids, space.search.flows, space.grids.first_pair
    worst, worst_line, worst_pair, stage = allowed, NONE, NONE, grids.stage[t]
    for line in range(len(flows)):
        if not abs(flows[line]) - grids.limit[t, line] <= worst:
            worst, worst_line = abs(flows[line]) - grids.limit[t, line], line
    # A lost line may be over its limit by `allowed`, and pass on that much more than its effect.
    for line in range(len(flows)):
        limit = grids.emergency_limit[t, line]
        reach = abs(flows[line]) + (1.0 + grids.amplification) * allowed - limit
        for pair in range(first_pair[stage, line], first_pair[stage, line + 1]):
            if reach + grids.pair_effect[pair] <= worst:
                break
            after = flows[line] + grids.pair_share[pair] * flows[grids.pair_outage[pair]]
            if abs(after) - limit > worst:
                worst, worst_line, worst_pair = abs(after) - limit, line, signed(pair)
    return worst_line, worst_pair


@compiled
def _worst_after(space: Space, t: int, allowed: float) -> int:
    flows, worst, worst_line = space.search.flows, allowed, NONE
    for line in range(len(flows)):
        if not abs(flows[line]) - space.grids.emergency_limit[t, line] <= worst:
            worst, worst_line = abs(flows[line]) - space.grids.emergency_limit[t, line], line
    return worst_line


@compiled
def overloaded_row(space: Space, t: int, allowed: float) -> int:
    """Write the row of an overload into the next free slot and return that, or else NONE."""
    grids = space.grids
    first, end = grids.first_check[grids.stage[t]], grids.first_check[grids.stage[t] + 1]
    for check in range(first, end):
        _compute_flows(space, t, check)
        if check == first:
            line, pair = _worst_intact(space, t, allowed)
        else:
            line, pair = _worst_after(space, t, allowed), NONE
        if line != NONE:
            return _write_row(space, t, check, line, pair)
    return NONE


@compiled
def _shift_factors(space: Space, grid: int, line: int, pair: int) -> float:
    """Leave each node's factor in `nodes`, and return the flow of the phase shifts."""
    grids, nodes, shifted = space.grids, space.search.nodes, 0.0
    for node in range(len(nodes)):
        nodes[node] = 0.0
    for term in range(1 if pair == NONE else 2):
        carrier = signed(grids.pair_outage[pair]) if term else line
        share = grids.pair_share[pair] if term else 1.0
        nodes[grids.from_node[grid, carrier]] += share * grids.from_gain[grid, carrier]
        nodes[grids.to_node[grid, carrier]] -= share * grids.to_gain[grid, carrier]
        shifted += share * grids.shift_flow[grid, carrier]
    for step in range(grids.first_step[grid + 1] - 1, grids.first_step[grid] - 1, -1):
        nodes[grids.step_source[step]] -= grids.step_factor[step] * nodes[grids.step_target[step]]
    return shifted


@compiled
def _write_row(space: Space, t: int, check: int, line: int, pair: int) -> int:
    grids, rows, nodes = space.grids, space.rows, space.search.nodes
    grid, outage = grids.check_grid[check], grids.check_outage[check]
    row, node_of = rows.free_slots[space.tally[FREE_SLOTS] - 1], grids.bus_node[grid]
    idle = _shift_factors(space, grid, line, pair)
    for bus in range(len(node_of)):
        idle -= nodes[node_of[bus]] * space.given.demand[t, bus]
    end = start = signed(rows.start[row])
    for port in range(grids.first_port[t], grids.first_port[t + 1]):
        if grids.port_outage[port] == NONE or grids.port_outage[port] == outage:
            if end == start or rows.column[end - 1] != grids.port_column[port]:
                rows.column[end], rows.value[end] = grids.port_column[port], 0.0
                end += 1
            rows.value[end - 1] += grids.port_factor[port] * nodes[node_of[grids.port_bus[port]]]
    slot = row - space.model.first_row[-1]
    rows.line[slot] = line
    rows.outage[slot] = outage if pair == NONE else signed(grids.pair_outage[pair])
    limit = grids.limit[t, line] if rows.outage[slot] == NONE else grids.emergency_limit[t, line]
    rows.end[row], rows.period[row] = end, t
    rows.lower[row], rows.upper[row] = -limit - idle, limit - idle
    return row
