"""Lay a case out as the flat arrays that the dense kernel reads, and allocate its workspace."""

import math
from typing import Any

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import first_stop_excess
from scuc_pyomo.network.flows import FlowMap
from scuc_pyomo.network.network import Network, flow_ranges, outage_pairs, unit_windows
from scuc_pyomo.prefilter.kernel import data

MOST_ROWS = 1000
"""The room for rows beside the balances. With more, the restarting kernel is the quicker one."""

_MARGIN = 128
_GOLDEN_RATIO = (1 + 5**0.5) / 2
_MOST_FACTORS_SCREENED = 3_000_000
_MOST_CACHED_FACTORS = 8_000_000
# More of either cost more than they saved on the benchmark cases.
_STORED_CERTIFICATES, _MOST_SHIFTS = 48, 1024
_NOTED_ROWS_PER_PERIOD = 8


def lay_out_fleet(case: Case) -> data.Fleet:
    units = case.units
    names = (name for name in data.Fleet._fields if hasattr(units, name))
    arrays = {name: getattr(units, name).T.copy() for name in names}
    arrays["available"] = np.ones_like(arrays["p_max"])
    arrays["first_stop_excess"] = first_stop_excess(case)
    arrays["initial_power"][units.initial_status < 0] = np.nan
    # No reserve exceeds the unit's range, and a finite bound keeps 0 * inf out of the sums.
    span = (units.p_max - np.minimum(units.p_min, 0.0)).max(axis=1)
    arrays["reserve_max"] = np.minimum(arrays["reserve_max"], span)
    return data.Fleet(**arrays, reserve_within_ramp=bool(case.settings.reserve_within_ramp))


def lay_out_grid(network: Network, tolerance: float, scope: str) -> tuple[data.Grid, Ints]:
    """Return the grid, and which of the case's lines it watches.

    It leaves out the rows that cannot bind in this "case", or else under any "conditions" of demand
    and supply. For a "violation" it leaves out none, as the rows that imply them may be missed.
    """
    case, lines, flows = network.case, network.case.lines, network.grid
    reach = _largest_flows(network, tolerance) if scope == "case" else lines.limit + np.inf
    # Outages are screened on the grounds that intact flows stay within their limits.
    bound = np.minimum(reach, lines.limit + tolerance)
    pairs = outage_pairs(network, network.stages[0], bound, every=scope == "violation")
    watched = np.union1d(np.flatnonzero(reach > lines.limit), np.append(pairs.line, pairs.outage))
    limit, emergency_limit = lines.limit[watched], lines.emergency_limit[watched]
    first_pair = np.append(np.searchsorted(pairs.line, watched), len(pairs.line))
    safe_flow, exposed = limit.copy(), np.diff(first_pair) > 0
    after_outage = emergency_limit[exposed] - pairs.effect[first_pair[:-1][exposed]]
    safe_flow[exposed] = np.minimum(limit[exposed], after_outage)
    grid = data.Grid(
        demand=network.island_demand.T.copy(),
        requirement=case.reserve.copy(),
        unit_island=as_indices(flows.island_of_bus[case.units.bus]),
        **flattened_solve(case, flows, watched, every_bus=scope != "case"),
        bus_island=as_indices(flows.island_of_bus),
        shift_flow=flows.flows(np.zeros((len(case.bus_names), 1)))[watched, 0],
        idle_flow=flows.flows(-case.demand)[watched].T.copy(),
        limit=limit,
        emergency_limit=emergency_limit,
        safe_flow=safe_flow,
        first_pair=as_indices(first_pair),
        pair_outage=as_indices(np.searchsorted(watched, pairs.outage)),
        pair_share=pairs.share,
        pair_effect=pairs.effect,
        amplification=float(np.abs(pairs.share).max(initial=1.0) - 1.0),
    )
    return grid, watched


def _largest_flows(network: Network, tolerance: float) -> Floats:
    """Bound each line's flow, unless that would cost more than it saves in the scans."""
    lines = len(network.case.line_names)
    if not 0 < lines * len(network.case.unit_names) <= _MOST_FACTORS_SCREENED:
        return np.full(lines, np.inf)
    low, high = flow_ranges(network, *unit_windows(network.case))
    return np.maximum(-low, high).max(axis=1) * (1 + 1e-9) + tolerance


def flattened_solve(case: Case, grid: FlowMap, watched: Ints, every_bus: bool) -> dict[str, Any]:
    """Write L and U as one list of steps, less those that link no unit or bus to a watched line."""
    factors = grid.factors
    # The reference buses share one last node, which no step touches and no flow depends on.
    size = len(grid.angle_buses)
    entry, exit_ = np.full((2, len(case.bus_names)), size)
    per_pivot = np.zeros(size + 1)
    target, source, factor = np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0)
    if factors is not None:
        entry[grid.angle_buses], exit_[grid.angle_buses] = factors.perm_r, factors.perm_c
        (lower, lower_columns), (upper, upper_columns) = map(_columns, (factors.L, factors.U))
        per_pivot[:size] = 1.0 / upper.data[upper.indices == upper_columns]
        target = np.concatenate([lower.indices, upper.indices[::-1]])
        source = np.concatenate([lower_columns, upper_columns[::-1]])
        factor = np.concatenate([lower.data, (upper.data * per_pivot[upper_columns])[::-1]])
    unit_node = entry[case.units.bus]
    from_node, to_node = exit_[case.lines.from_bus[watched]], exit_[case.lines.to_bus[watched]]
    steps = np.flatnonzero(target != source)
    origins = entry if every_bus else unit_node
    steps = steps[_reached(origins, source[steps], target[steps])][::-1]
    steps = steps[_reached(np.append(from_node, to_node), target[steps], source[steps])][::-1]
    steps = steps[np.argsort(_levels(source[steps], target[steps], size), kind="stable")]
    return {
        "unit_node": as_indices(unit_node),
        "bus_node": as_indices(entry),
        "step_target": as_indices(target[steps]),
        "step_source": as_indices(source[steps]),
        "step_factor": factor[steps],
        "from_node": as_indices(from_node),
        "to_node": as_indices(to_node),
        "from_gain": grid.susceptance[watched] * per_pivot[from_node],
        "to_gain": grid.susceptance[watched] * per_pivot[to_node],
    }


def _columns(matrix: Any) -> tuple[Any, Ints]:
    return matrix, np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr))


def _reached(origins: Ints, tails: Ints, heads: Ints) -> Bools:
    """Mark the steps that something flows through, when taken in order from the origins."""
    reached, used = set(origins.tolist()), []
    for tail, head in zip(tails.tolist(), heads.tolist(), strict=True):
        used.append(tail in reached)
        if used[-1]:
            reached.add(head)
    return np.array(used, dtype=bool)


def _levels(sources: Ints, targets: Ints, size: int) -> list[int]:
    """Rank steps so that those of one level are independent, and the processor overlaps them."""
    written, read, levels = [0] * size, [0] * size, []
    for source, target in zip(sources.tolist(), targets.tolist(), strict=True):
        level = max(written[source], read[target], written[target]) + 1
        written[target], read[source] = level, max(read[source], level)
        levels.append(level)
    return levels


def as_indices(values: Ints) -> data.Indices:
    return np.ascontiguousarray(values, dtype=np.uint32)


def writable(array: Any, kind: type = bool) -> Any:
    """Give a kernel the one kind of array that it is compiled for. It writes nothing to it."""
    return array if array.flags.carray and array.dtype == kind else np.array(array, kind, order="C")


def uneven_costs(count: int) -> Floats:
    """Return what a MW moved costs in a test: about 1, and never twice the same."""
    return 1.0 + 0.125 * (np.arange(count) * _GOLDEN_RATIO % 1.0)


def empty_windows(case: Case) -> data.Windows:
    return data.Windows(*np.zeros((4, case.periods, len(case.unit_names))))


def row_capacity(grid: data.Grid) -> int:
    return MOST_ROWS + min(grid.demand.size, 3 * MOST_ROWS) + grid.demand.shape[1]


def empty_pool(if_on: data.Windows, linear: bool) -> data.ProofPool:
    """Certificates are stored only if they are `linear` in the state, as under shared windows."""
    units, stored = if_on.lo.shape[1], _STORED_CERTIFICATES * linear
    large = np.argsort(-if_on.hi[0], kind="stable")[: _MOST_SHIFTS // max(units, 1)].copy()
    return data.ProofPool(
        usual=(if_on.lo[0] + if_on.hi[0]) / 2,
        large=large,
        shift=np.zeros((len(large), units)),
        gains=np.zeros((stored, units)),
        constant=np.zeros(stored),
        last_used=np.zeros(stored, np.int64),
        state=np.zeros(units),
        start=np.zeros(units),
    )


NO_POOL = empty_pool(data.Windows(*np.zeros((4, 1, 0))), False)


def allocate_failing_rows(case: Case) -> data.FailingRows:
    rows = _NOTED_ROWS_PER_PERIOD * case.periods + MOST_ROWS
    prices = np.empty((2, rows, len(case.unit_names)))
    keys, figures = np.empty((rows, 5), np.int64), np.empty((rows, 3))
    return data.FailingRows(np.zeros(1, np.int64), keys, figures, *prices)


def allocate_workspace(case: Case, grid: data.Grid) -> data.Workspace:
    """Reserve room for the worst case; pages that are never written cost no memory."""
    periods, units, lines = case.periods, len(case.unit_names), len(grid.limit)
    rows = row_capacity(grid)
    slots, stride = (periods, units), units * data.STRIPS
    columns = periods * stride + rows
    unit_cost = uneven_costs(units)
    cached = max(min(lines, _MOST_CACHED_FACTORS // units), 1)

    def floats(count: int, *shape: int) -> list[Floats]:
        return [_apart(shape, np.float64) for _ in range(count)]

    def ints(count: int, *shape: int) -> list[Ints]:
        return [_apart(shape, np.int64) for _ in range(count)]

    power, reserve, alpha, mu = floats(4, *slots)
    in_ray, sums_stale, flows_stale = _apart((3, periods + 2), bool)
    tally, ray_blocks = *ints(1, len(data.TALLIES)), *ints(1, periods + 1)
    in_ray[:], tally[:] = False, 0
    return data.Workspace(
        tally=tally,
        on=_apart((periods, units), bool),
        power=power,
        reserve=reserve,
        alpha=alpha,
        mu=mu,
        ray_blocks=ray_blocks,
        in_ray=in_ray,
        sums_stale=sums_stale,
        flows_stale=flows_stale,
        trace=np.empty(0),
        rows=data.RowPool._make([*ints(4, rows), *floats(4, rows), np.empty((rows, units))]),
        columns=data.Moves._make(
            [stride, *ints(1, periods), unit_cost, *floats(6, columns), *ints(1, columns)]
        ),
        basis=data.Basis._make([*ints(3, rows), *floats(5, rows), np.empty((rows, rows))]),
        scan=data.Scan._make(
            [
                *floats(1, len(case.bus_names)),
                *floats(1, lines),
                *ints(3, lines),
                *floats(1, lines),
                np.full(lines, data.NONE),
                np.empty((cached, units)),
            ]
        ),
    )


def _apart(shape: tuple[int, ...], dtype: Any) -> Any:
    """Allocate with a margin, so that two threads' small arrays never share a cache line."""
    return np.empty(math.prod(shape) + 2 * _MARGIN, dtype)[_MARGIN:-_MARGIN].reshape(shape)
