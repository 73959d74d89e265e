"""The reference's own view of the grid: islands, angles and the effect of each outage."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import derived
from scuc_validation.reference.devices import has_separate_buses


class Excess(NamedTuple):
    """Flows beyond their limit: `sign * (flow[line] + share * flow[lost]) - limit = excess`.

    In the intact grid `lost` is the line itself and `share` is 0.
    """

    line: Ints
    lost: Ints
    share: Floats
    sign: Floats
    limit: Floats
    excess: Floats


def grid_of(case: Case) -> "Grid":
    return derived(case, Grid)


class Grid:
    """`flow = per_angle @ angle + shift_flow`, with angles in radians times the base power."""

    def __init__(self, case: Case) -> None:
        self.case = case
        lines, buses = case.lines, len(case.bus_names)
        count = len(lines.names)
        entries = np.repeat([1.0, -1.0], count)
        at = np.tile(np.arange(count), 2), np.concatenate([lines.from_bus, lines.to_bus])
        self.ends = sparse.csr_array((entries, at), shape=(count, buses))
        self.per_angle = sparse.csr_array(self.ends.multiply(1 / lines.reactance[:, None]))
        self.shift_flow = -case.settings.base_mva * np.deg2rad(lines.phase_shift) / lines.reactance
        self.admittance = sparse.csr_array(self.ends.T @ self.per_angle)
        self._graph = sparse.csr_array(abs(self.ends).T @ abs(self.ends))
        self.island = np.zeros(buses, dtype=np.int64)
        if has_separate_buses(case):
            self.island[:] = csgraph.connected_components(self._graph, directed=False)[1]
        self.first_buses = np.unique(self.island, return_index=True)[1]
        self._free = np.setdiff1d(np.arange(buses if count else 0), self.first_buses)
        reduced = self.admittance[self._free][:, self._free].tocsc()
        self._factors = splu(reduced) if len(self._free) else None
        self.outages = np.flatnonzero(lines.outage & self.on_a_loop() if lines.outage.any() else [])

    def on_a_loop(self) -> Bools:
        """Mark the lines whose loss splits nothing: all that close a loop, and those loops."""
        lines = self.case.lines
        parent, depth = np.full(len(self.island), -1), np.zeros(len(self.island), dtype=int)
        for root in self.first_buses:
            order, before = csgraph.breadth_first_order(self._graph, root, directed=False)
            for bus in order[1:]:
                parent[bus], depth[bus] = before[bus], depth[before[bus]] + 1
        line_up: dict[int, int] = {}
        closing = []
        for line, (a, b) in enumerate(zip(lines.from_bus, lines.to_bus, strict=True)):
            lower, upper = (a, b) if depth[a] > depth[b] else (b, a)
            if parent[lower] == upper and lower not in line_up:
                line_up[lower] = line
            else:
                closing.append(line)
        looped = np.zeros(len(lines.names), dtype=bool)
        for line in closing:
            looped[line] = True
            a, b = lines.from_bus[line], lines.to_bus[line]
            while a != b:
                a, b = (a, b) if depth[a] > depth[b] else (b, a)
                looped[line_up[a]], a = True, parent[a]
        return looped

    def angles(self, injections: Floats) -> Floats:
        """Solve for (bus, k) angles, with each island's first bus at 0 and taking up the rest."""
        angles = np.zeros(injections.shape)
        if self._factors is not None and injections.size:
            angles[self._free] = self._factors.solve(injections[self._free])
        return angles

    def injections(self, power: Floats, periods: Ints) -> Floats:
        """Turn (unit, k) outputs in the given periods into (bus, k) injections net of demand."""
        injections = -self.case.demand[:, periods]
        np.add.at(injections, self.case.units.bus, power)
        return injections

    @cached_property
    def shift_outflow(self) -> Floats:
        """What the phase shifts carry away from each bus when all angles are equal."""
        return self.ends.T @ self.shift_flow

    def flows(self, injections: Floats) -> Floats:
        """Turn (bus, k) injections into (line, k) flows."""
        angles = self.angles(injections - self.shift_outflow[:, None])
        return self.per_angle @ angles + self.shift_flow[:, None]

    @cached_property
    def shares(self) -> Floats:
        """The (line, outage) part of a lost line's flow that each line takes over."""
        # A loss acts as a transfer between the line's ends that the line carries exactly.
        carried = self.per_angle @ self.angles(self.ends[self.outages].T.toarray())
        own = self.outages, np.arange(len(self.outages))
        shares = carried / (1 - carried[own])
        shares[own] = -1
        return shares

    def excess(self, flow: Floats, above: Floats | float) -> Excess:
        """List the lines over their limit by more than `above`, intact and at their worst."""
        lines = self.case.lines
        over = np.flatnonzero(np.abs(flow) - lines.limit > above)
        parts = [(over, over, np.zeros(len(over)), flow[over], lines.limit[over])]
        if len(self.outages):
            after = self.shares * flow[self.outages]
            after += flow[:, None]
            largest = np.maximum(after.max(axis=1), -after.min(axis=1))
            over = np.flatnonzero(largest - lines.emergency_limit > above)
            worst = np.abs(after[over]).argmax(axis=1)
            share, limit = self.shares[over, worst], lines.emergency_limit[over]
            parts.append((over, self.outages[worst], share, after[over, worst], limit))
        line, lost, share, flows, limit = map(np.concatenate, zip(*parts, strict=True))
        return Excess(line, lost, share, np.sign(flows), limit, np.abs(flows) - limit)
