"""Write a candidate's own conditions into the grid and the fleet, which are the thread's copies."""

from scuc_pyomo.arrays import Floats
from scuc_pyomo.compiling import compiled
from scuc_pyomo.prefilter.kernel.data import Days, Fleet, Grid


@compiled
def load_day(days: Days, candidate: int, grid: Grid, fleet: Fleet) -> None:
    """Conditions that all candidates share are written only for the first."""
    if len(days.day) == 0:
        return
    day, least = days.day[candidate], 1 if candidate == 0 else 2
    if len(days.demand) >= least:
        _load_demand(days, days.demand[min(day, len(days.demand) - 1)], grid)
    if len(days.reserve) >= least:
        for k in range(days.reserve.shape[1]):
            grid.requirement[days.first + k] = days.reserve[min(day, len(days.reserve) - 1), k]
    if len(days.p_min) >= least:
        _transpose(days.p_min[min(day, len(days.p_min) - 1)], fleet.p_min)
    if len(days.p_max) >= least:
        _transpose(days.p_max[min(day, len(days.p_max) - 1)], fleet.p_max)


@compiled
def _transpose(source: Floats, target: Floats) -> None:
    for unit in range(source.shape[0]):
        for t in range(source.shape[1]):
            target[t, unit] = source[unit, t]


@compiled
def _load_demand(days: Days, demand: Floats, grid: Grid) -> None:
    """Solve for the flows of the demand alone, in all periods at once."""
    nodes, first, width = days.nodes, days.first, demand.shape[1]
    for k in range(width):
        for island in range(grid.demand.shape[1]):
            grid.demand[first + k, island] = 0.0
        for bus in range(len(demand)):
            grid.demand[first + k, grid.bus_island[bus]] += demand[bus, k]
            nodes[grid.bus_node[bus], k] = -demand[bus, k]
    for step in range(len(grid.step_factor)):
        target, source = grid.step_target[step], grid.step_source[step]
        for k in range(width):
            nodes[target, k] -= grid.step_factor[step] * nodes[source, k]
    for k in range(width):
        for line in range(len(grid.limit)):
            leaving = grid.from_gain[line] * nodes[grid.from_node[line], k]
            arriving = grid.to_gain[line] * nodes[grid.to_node[line], k]
            grid.idle_flow[first + k, line] = grid.shift_flow[line] + leaving - arriving
