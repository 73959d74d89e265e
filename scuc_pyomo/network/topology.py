"""What the graph of lines alone decides: islands and bridges."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from scuc_pyomo.arrays import Bools, Ints
from scuc_pyomo.case import Case


def find_islands(case: Case) -> Ints:
    """Number each bus's island. A case without lines or links is one island."""
    if not (case.line_names or any(hasattr(table, "to_bus") for table in case._devices.values())):
        return np.zeros(len(case.bus_names), dtype=np.int64)
    ends = case.lines.from_bus, case.lines.to_bus
    graph = sparse.coo_array((np.ones(len(ends[0])), ends), shape=(len(case.bus_names),) * 2)
    return csgraph.connected_components(graph, directed=False)[1].astype(np.int64)


def find_bridges(case: Case) -> Bools:
    """Mark the lines that lie on no loop, so that losing one splits its island."""
    neighbours: list[list[tuple[int, int]]] = [[] for _ in case.bus_names]
    ends = zip(case.lines.from_bus.tolist(), case.lines.to_bus.tolist(), strict=True)
    for line, (first, second) in enumerate(ends):
        neighbours[first].append((second, line))
        neighbours[second].append((first, line))

    # Depth-first search: a tree line is a bridge if nothing below it leads back above it.
    bridges = np.zeros(len(case.line_names), dtype=bool)
    depth, highest = [-1] * len(neighbours), [0] * len(neighbours)
    for root in range(len(neighbours)):
        if depth[root] >= 0:
            continue
        depth[root] = 0
        path = [(root, -1)]
        while path:
            bus, arrived_by = path[-1]
            if neighbours[bus]:
                other, line = neighbours[bus].pop()
                if depth[other] < 0:
                    depth[other] = highest[other] = len(path)
                    path.append((other, line))
                elif line != arrived_by:
                    highest[bus] = min(highest[bus], depth[other])
                continue
            path.pop()
            if path:
                bridges[arrived_by] = highest[bus] == depth[bus]
                highest[path[-1][0]] = min(highest[path[-1][0]], highest[bus])
    return bridges
