"""Line flows in each grid of a period, and the pool of rows for those that were overloaded."""

import numpy as np

from scuc_pyomo.arrays import Floats
from scuc_pyomo.compiling import compiled
from scuc_pyomo.prefilter.kernel.data import NONE
from scuc_pyomo.prefilter.kernel.restart.changes import note_flows, set_bounds
from scuc_pyomo.prefilter.kernel.restart.data import (
    INFEASIBLE,
    NEEDS_ROOM,
    OPTIMAL,
    UNSURE,
    Records,
    Space,
)
from scuc_pyomo.prefilter.kernel.restart.pieces import make_basic
from scuc_pyomo.prefilter.kernel.restart.vectors import (
    SPANS,
    clear,
    drop,
    include,
    member,
    pool_of,
    span_of,
)

_ROWS_PER_SCAN = 8
_NEGLIGIBLE_FACTOR = 1e-14


@compiled
def _checks_of(space: Space, t: int) -> range:
    stage = space.ports.stage[t]
    return range(space.grids.first_check[stage], space.grids.first_check[stage + 1])


@compiled
def _place_of_demand(space: Space, t: int) -> int:
    return max(space.program.places.demand + t * len(space.lines.injections), 0)


@compiled
def _withdraw_demand(space: Space, t: int) -> None:
    first = _place_of_demand(space, t)
    for bus in range(len(space.lines.injections)):
        space.lines.injections[bus] = -space.point.given[first + bus]


@compiled
def _ports_of(space: Space, t: int, group: int) -> range:
    return range(max(space.ports.first[t, group], 0), space.ports.first[t, group + 1])


@compiled
def _compute_flows(space: Space, t: int, check: int, group: int) -> None:
    """Take the `injections`, and those of a further group of ports unless that is 0."""
    grids, ports, nodes = space.grids, space.ports, space.lines.nodes
    grid = grids.check_grid[check]
    node_of = grids.bus_node[grid]
    for node in range(len(nodes)):
        nodes[node] = 0.0
    for bus in range(len(node_of)):
        nodes[node_of[bus]] = space.lines.injections[bus]
    if group:
        for port in _ports_of(space, t, group):
            injected = ports.factor[port] * space.point.x[ports.column[port]]
            nodes[node_of[ports.bus[port]]] += injected
    for step in range(max(grids.first_step[grid], 0), grids.first_step[grid + 1]):
        nodes[grids.step_target[step]] -= grids.step_factor[step] * nodes[grids.step_source[step]]
    for line in range(len(space.lines.flows)):
        space.lines.flows[line] = (
            grids.shift_flow[grid, line]
            + grids.from_gain[grid, line] * nodes[grids.from_node[grid, line]]
            - grids.to_gain[grid, line] * nodes[grids.to_node[grid, line]]
        )


@compiled
def _shift_factors(space: Space, grid: int, line: int, outage: int, share: float) -> float:
    """Leave a row's factor for each node in `nodes`, and return the flow of the phase shifts."""
    grids, nodes, shifted = space.grids, space.lines.nodes, 0.0
    for node in range(len(nodes)):
        nodes[node] = 0.0
    for term in range(1 if outage == NONE else 2):
        carrier, weight = (outage, share) if term else (line, 1.0)
        nodes[grids.from_node[grid, carrier]] += weight * grids.from_gain[grid, carrier]
        nodes[grids.to_node[grid, carrier]] -= weight * grids.to_gain[grid, carrier]
        shifted += weight * grids.shift_flow[grid, carrier]
    for step in range(grids.first_step[grid + 1] - 1, max(grids.first_step[grid], 0) - 1, -1):
        nodes[grids.step_source[step]] -= grids.step_factor[step] * nodes[grids.step_target[step]]
    return shifted


@compiled
def scan_flows(space: Space, t: int, allowed: float) -> int:
    """Check every limit of a period anew. Return OPTIMAL, or INFEASIBLE with new rows pooled."""
    ports, lines = space.ports, space.lines
    _withdraw_demand(space, t)
    for port in _ports_of(space, t, 0):
        lines.injections[ports.bus[port]] += ports.factor[port] * space.point.x[ports.column[port]]
    allowed += space.state.easing
    for check in _checks_of(space, t):
        _compute_flows(space, t, check, space.grids.check_ports[check])
        clear(lines.overloaded)
        if space.grids.check_outage[check] != NONE:
            _list_overloads(space, t, ports.emergency_limit[t], allowed)
        else:
            _list_overloads(space, t, ports.limit[t], allowed)
            _list_outages(space, t, check, allowed)
        if lines.overloaded.size[0]:
            return _pool_worst_rows(space, t, check)
    return OPTIMAL


@compiled
def _paid_overload(space: Space, t: int, line: int) -> float:
    column = space.ports.overload[t, line]
    return 0.0 if column == NONE else space.point.x[column]


@compiled
def _note_overload(space: Space, line: int, outage: int, share: float, excess: float) -> None:
    lines = space.lines
    if not (lines.overloaded.is_listed[line] and excess <= lines.excess[line]):
        include(lines.overloaded, line)
        lines.excess[line], lines.outage[line], lines.share[line] = excess, outage, share


@compiled
def _list_overloads(space: Space, t: int, limits: Floats, allowed: float) -> None:
    flows, beyond = space.lines.flows, 0
    for line in range(len(flows)):
        beyond += not abs(flows[line]) - limits[line] <= allowed
    for line in range(len(flows) if beyond else 0):
        excess = abs(flows[line]) - limits[line] - _paid_overload(space, t, line)
        if not excess <= allowed:
            _note_overload(space, line, NONE, 0.0, excess)


@compiled
def _list_outages(space: Space, t: int, check: int, allowed: float) -> None:
    """Go through each line's near outages. The far ones are slow to find, so they come last."""
    grids, flows, stage, loading = space.grids, space.lines.flows, space.ports.stage[t], 0.0
    if not grids.loading.shape[1]:
        return
    for line in range(len(flows)):
        loading = max(loading, abs(flows[line]) * grids.loading[stage, line])
    has_doubts = False
    for line in range(len(flows)):
        limit = space.ports.emergency_limit[t, line] + _paid_overload(space, t, line) + allowed
        headroom = limit - abs(flows[line])
        has_doubts |= loading * grids.far_effect[stage, line] > headroom
        for pair in range(grids.first_pair[stage, line], grids.first_pair[stage, line + 1]):
            if loading * grids.pair_effect[pair] <= headroom:
                break
            outage, share = np.int64(grids.pair_outage[pair]), grids.pair_share[pair]
            excess = abs(flows[line] + share * flows[outage]) - limit
            if excess > 0.0:
                _note_overload(space, line, outage, share, excess + allowed)  # type: ignore[arg-type]
    for line in range(len(flows) if has_doubts and not space.lines.overloaded.size[0] else 0):
        limit = space.ports.emergency_limit[t, line] + _paid_overload(space, t, line) + allowed
        if abs(flows[line]) + loading * grids.far_effect[stage, line] > limit:
            _list_far_outages(space, stage, grids.check_grid[check], line, limit)


@compiled
def _list_far_outages(space: Space, stage: int, grid: int, line: int, limit: float) -> None:
    grids, flows, factors = space.grids, space.lines.flows, space.lines.nodes
    node_of = grids.bus_node[grid]
    _shift_factors(space, grid, line, NONE, 0.0)
    for outage in range(len(flows)):
        share = factors[node_of[grids.from_bus[outage]]] - factors[node_of[grids.to_bus[outage]]]
        share *= grids.amplification[stage, outage]
        excess = abs(flows[line] + share * flows[outage]) - limit
        if excess > 0.0 and outage != line and grids.amplification[stage, outage]:
            _note_overload(space, line, outage, share, excess)


@compiled
def _pool_worst_rows(space: Space, t: int, check: int) -> int:
    lines, overloaded = space.lines, space.lines.overloaded
    for _ in range(min(overloaded.size[0], _ROWS_PER_SCAN)):
        worst = 0
        for at in range(overloaded.size[0]):
            if lines.excess[overloaded.indices[at]] > lines.excess[overloaded.indices[worst]]:
                worst = at
        line = member(overloaded, worst)
        drop(overloaded, worst)
        outage, share = lines.outage[line], lines.share[line]
        direction = 1.0 if lines.flows[line] + share * lines.flows[outage] > 0.0 else -1.0
        for row in pool_of(space, t):
            key = lines.rows[row - space.program.first_line]
            is_same = key.check == check and key.line == line and key.outage == outage
            if is_same and key.direction == direction:
                return UNSURE  # The pool's rows were thought to hold.
        row = _free_slot(space, t)
        if row == NONE:
            return NEEDS_ROOM
        key = lines.rows[row - space.program.first_line]
        key.check, key.line, key.outage, key.share = check, line, outage, share
        key.direction, key.last_used = direction, space.state.clock
        _write_row(space, t, row, key)
    note_flows(space, t)
    return INFEASIBLE


@compiled
def _free_slot(space: Space, t: int) -> int:
    """Take a new one, or else the row longest unused that no factor or eta holds."""
    lines, pool, oldest, since = space.lines, pool_of(space, t), NONE, space.state.clock
    if lines.counts[t] < len(lines.rows) // len(lines.counts):
        lines.counts[t] += 1
        return pool.stop
    for row in pool:
        is_basic = space.point.variables[row].is_basic and space.reference.variables[row].is_basic
        if is_basic and lines.rows[row - space.program.first_line].last_used < since:
            oldest, since = row, lines.rows[row - space.program.first_line].last_used
    return oldest


@compiled
def _limit_of(space: Space, t: int, key: Records) -> float:
    is_intact = key.outage == NONE and space.grids.check_outage[key.check] == NONE
    limits = space.ports.limit if is_intact else space.ports.emergency_limit
    return limits[t, key.line] + space.state.easing


@compiled
def _clear_spans(space: Space, t: int, row: int, group: int, overload: int) -> None:
    """A row spans the ports of every grid, those of its own contingency, and its overload."""
    lines, slot = space.lines, row - space.program.first_line
    place = slot * (len(lines.values) // len(lines.rows))
    for part in range(SPANS):
        first, end = space.ports.spans[t, 0, 0], space.ports.spans[t, 0, 1]
        if part == 1:
            first = space.ports.spans[t, group, 0]
            end = space.ports.spans[t, group, 1] if group else first
        elif part == 2:
            first, end = overload, overload + (overload != NONE)
        lines.spans[slot, part, 0], lines.spans[slot, part, 1] = first, place
        lines.spans[slot, part, 2] = end - first
        for _ in range(first, end):
            lines.values[place] = -1.0 if part == 2 else 0.0
            place += 1


@compiled
def _write_row(space: Space, t: int, row: int, key: Records) -> None:
    """Make a basic row, in the reference too, so that it outlasts this candidate."""
    ports, factors = space.ports, space.lines.nodes
    grid, group = space.grids.check_grid[key.check], space.grids.check_ports[key.check]
    node_of = space.grids.bus_node[grid]
    shifted = _shift_factors(space, grid, key.line, key.outage, key.share)
    _clear_spans(space, t, row, group, ports.overload[t, key.line])
    for is_after in range(2 if group else 1):
        for port in _ports_of(space, t, is_after * group):
            column, factor = np.int64(ports.column[port]), factors[node_of[ports.bus[port]]]
            first, place, _ = span_of(space, row, 0 if column < ports.spans[t, 0, 1] else 1)
            if abs(factor) > _NEGLIGIBLE_FACTOR:
                value = key.direction * factor * ports.factor[port]
                space.lines.values[place + column - first] += value
    entry, first = space.point.variables[row], _place_of_demand(space, t)
    for is_own in range(2):
        point, idle_flow = space.point if is_own else space.reference, shifted
        for bus in range(len(node_of)):
            idle_flow -= factors[node_of[bus]] * point.given[first + bus]
        entry.lower, entry.upper = -np.inf, _limit_of(space, t, key) - key.direction * idle_flow
        entry.weight = 1.0
        make_basic(space, row, 0)
        point.variables[row], point.price[row] = entry, 0.0
    include(space.changes.variables, row)
    space.known.terms[row] = 0.0


@compiled
def follow_demand(space: Space, t: int) -> None:
    """Move the sides of a period's line rows to its new demand."""
    lines, first_line = space.lines, space.program.first_line
    _withdraw_demand(space, t)
    note_flows(space, t)
    for check in _checks_of(space, t):
        has_flows = False
        for row in pool_of(space, t):
            key = lines.rows[row - first_line]
            if key.check == check:
                if not has_flows:
                    _compute_flows(space, t, check, 0)
                    has_flows = True
                idle_flow = lines.flows[key.line] + key.share * lines.flows[key.outage]
                set_bounds(
                    space, row, -np.inf, _limit_of(space, t, key) - key.direction * idle_flow
                )
