"""What the graph of lines alone decides: islands, bridges, and which losses can be withstood."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from scuc_pyomo.arrays import Bools, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import derived, losses, planned_out
from scuc_pyomo.case.records import among

Absent = tuple[int, ...]
"""The lines that a grid lacks, in rising order."""


class Stage(NamedTuple):
    """Some periods, in all of which the same lines, and links that can be lost, are out."""

    periods: Ints
    absent: Absent
    after: dict[int, Absent]
    """What is absent after each of `contingencies` that is enforced, by its number."""
    splitting: list[int]
    """Those that are skipped, as they would split the grid or lose a link between islands."""


def stages_of(case: Case) -> list[Stage]:
    return derived(case, _stages)


def _stages(case: Case) -> list[Stage]:
    lines_out, links_out = planned_out(case, "line"), planned_out(case, "link")
    can_be_lost = among(case.links.names, *case.contingencies.link)
    out = np.vstack([lines_out, links_out[can_be_lost]])
    patterns, which = np.unique(out[out.any(axis=1)].T, axis=0, return_inverse=True)
    groups = (np.flatnonzero(which == k) for k in range(len(patterns)))
    return [_stage(case, at, lines_out[:, at[0]], links_out[:, at[0]]) for at in groups]


def _stage(case: Case, periods: Ints, lines_out: Bools, links_out: Bools) -> Stage:
    absent = tuple(np.flatnonzero(lines_out).tolist())
    stage = Stage(periods, absent, {}, [])
    if not losses(case):
        return stage
    island = find_islands(case, absent)
    between_islands = island[case.links.from_bus] != island[case.links.to_bus]
    for number, loss in losses(case).items():
        after = tuple(sorted({*absent, *loss.lines.tolist()}))
        links = loss.links[~links_out[loss.links]]
        splits = after != absent and find_islands(case, after).max() > island.max()
        if splits or between_islands[links].any():
            stage.splitting.append(number)
        elif after != absent or len(loss.units) or len(links):
            stage.after[number] = after
    return stage


def why_skipped(case: Case, numbers: Iterable[int]) -> str:
    """Say what some skipped outages would do."""
    of_links = any(len(losses(case)[number].links) for number in numbers if number in losses(case))
    return "split the grid or cut a link between islands" if of_links else "split the grid"


def present_lines(case: Case, absent: Absent) -> Bools:
    present = np.ones(len(case.line_names), dtype=bool)
    present[list(absent)] = False
    return present


def find_islands(case: Case, absent: Absent = ()) -> Ints:
    """Number each bus's island. A case without lines or links is one island."""
    if not (case.line_names or case.links.names):
        return np.zeros(len(case.bus_names), dtype=np.int64)
    present = present_lines(case, absent)
    ends = case.lines.from_bus[present], case.lines.to_bus[present]
    graph = sparse.coo_array((np.ones(len(ends[0])), ends), shape=(len(case.bus_names),) * 2)
    return csgraph.connected_components(graph, directed=False)[1].astype(np.int64)


def find_bridges(case: Case, absent: Absent = ()) -> Bools:
    """Mark the lines that lie on no loop, so that losing one splits its island."""
    neighbours: list[list[tuple[int, int]]] = [[] for _ in case.bus_names]
    ends = zip(case.lines.from_bus.tolist(), case.lines.to_bus.tolist(), strict=True)
    for line, (first, second) in enumerate(ends):
        if line not in absent:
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
