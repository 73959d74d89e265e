"""The reference's own view of the grid: islands, angles and the effect of each outage."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import derived
from scuc_pyomo.case.records import positions_in

_MOST_FLOWS = 1_000_000
"""How many flows after an outage are held at a time."""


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


def grid_of(case: Case, t: int) -> "Grid":
    """Return the grid of a period, which counts from 0. Periods with the same outages share one."""
    return derived(case, _grids)[t]


def _grids(case: Case) -> list["Grid"]:
    absent = np.hstack([planned_absence(case, "line"), planned_absence(case, "link")])
    distinct = {out.tobytes(): out for out in absent}
    grids = {key: Grid(case, out[: len(case.line_names)]) for key, out in distinct.items()}
    return [grids[out.tobytes()] for out in absent]


def planned_absence(case: Case, kind: str) -> Bools:
    """Mark by (period, element) the lines or the links that are in a planned outage."""
    table, names = case.planned_outages, getattr(case, f"{kind}s").names
    absent = np.zeros((case.periods, len(names)), bool)
    for name, own, out in zip(table.names, table.kind, table.out, strict=True):
        if own == kind:
            absent[out, names.index(name)] = True
    return absent


def limits_of_lines(case: Case, t: int) -> tuple[Floats, Floats]:
    """Return each line's limit and emergency limit in a period."""
    normal, emergency, profiles = case.lines.limit, case.lines.emergency_limit, case.line_profiles
    if profiles.names:
        normal, emergency, at = normal.copy(), emergency.copy(), derived(case, _profiled_lines)
        normal[at], emergency[at] = profiles.limit[:, t], profiles.emergency_limit[:, t]
    return normal, emergency


def _profiled_lines(case: Case) -> Ints:
    return positions_in(case.line_names, case.line_profiles.names)


def has_separate_buses(case: Case) -> bool:
    return bool(case.line_names or case.links.names)


class Grid:
    """`flow = per_angle @ angle + shift_flow`, with angles in radians times the base power.

    A line that is `absent` keeps its place, and carries nothing.
    """

    def __init__(self, case: Case, absent: Bools | None = None) -> None:
        self.case = case
        lines, buses = case.lines, len(case.bus_names)
        count = len(lines.names)
        self.absent = np.zeros(count, dtype=bool) if absent is None else absent
        self.susceptance = np.where(self.absent, 0.0, 1 / lines.reactance)
        present = np.flatnonzero(~self.absent)
        entries = np.repeat([1.0, -1.0], len(present))
        at = np.tile(present, 2), np.concatenate([lines.from_bus[present], lines.to_bus[present]])
        self.ends = sparse.csr_array((entries, at), shape=(count, buses))
        self.per_angle = sparse.csr_array(self.ends.multiply(self.susceptance[:, None]))
        self.shift_flow = -case.settings.base_mva * np.deg2rad(lines.phase_shift) * self.susceptance
        self.admittance = sparse.csr_array(self.ends.T @ self.per_angle)
        self._graph = sparse.csr_array(abs(self.ends).T @ abs(self.ends))
        self.island = np.zeros(buses, dtype=np.int64)
        if has_separate_buses(case):
            self.island[:] = csgraph.connected_components(self._graph, directed=False)[1]
        self.first_buses = np.unique(self.island, return_index=True)[1]
        self.free_buses = np.setdiff1d(np.arange(buses if count else 0), self.first_buses)

    @cached_property
    def outages(self) -> Ints:
        """The lines marked `outage` that are there, and whose loss splits nothing."""
        marked = self.case.lines.outage
        return np.flatnonzero(marked & self.on_a_loop() if marked.any() else [])

    @cached_property
    def _factors(self) -> Any:
        return splu(self.admittance[self.free_buses][:, self.free_buses].tocsc())

    def by_island(self, amounts: Floats) -> Floats:
        """Sum (bus,) or (bus, k) amounts."""
        return self._members @ amounts

    @cached_property
    def _members(self) -> Any:
        return summing(self.island, len(self.first_buses))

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
        for line in np.flatnonzero(~self.absent).tolist():
            a, b = lines.from_bus[line], lines.to_bus[line]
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
        if len(self.free_buses) and injections.size:
            angles[self.free_buses] = self._factors.solve(injections[self.free_buses])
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

    def through(self, on_flow: Floats) -> tuple[Floats, Floats]:
        """Turn (line, k) weights on flows into (bus, k) weights on injections, and constants."""
        # The admittance matrix is symmetric, so one solve gives every bus's weighted factor.
        factors = self.angles(self.per_angle.T @ on_flow)
        return factors, self.shift_flow @ on_flow - self.shift_outflow @ factors

    @cached_property
    def shares(self) -> Floats:
        """The (line, outage) part of a lost line's flow that each line takes over."""
        # A loss acts as a transfer between the line's ends that the line carries exactly.
        carried = self.per_angle @ self.angles(self.ends[self.outages].T.toarray())
        own = self.outages, np.arange(len(self.outages))
        shares = carried / (1 - carried[own])
        shares[own] = -1
        return shares

    def overloads(self, flows: Floats, t: int) -> Floats:
        """Return the most by which each column of flows passes a limit, intact or in an outage."""
        normal, emergency = limits_of_lines(self.case, t)
        worst = (np.abs(flows) - normal[:, None]).max(axis=0, initial=0.0)
        lines, outages = self._pairs_at_risk(flows, emergency)
        step = max(_MOST_FLOWS // flows.shape[1], 1)
        for start in range(0, len(lines), step):
            line, outage = lines[start : start + step], outages[start : start + step]
            after = flows[line] + self.shares[line, outage, None] * flows[self.outages[outage]]
            worst = np.maximum(worst, (np.abs(after) - emergency[line, None]).max(axis=0))
        return worst

    def _pairs_at_risk(self, flows: Floats, emergency: Floats) -> tuple[Ints, ...]:
        """Leave out the (line, outage) pairs that hold over the whole range of these flows."""
        if not len(self.outages):
            return self.outages, self.outages
        most, least = flows.max(axis=1), flows.min(axis=1)
        middle, swing = (most + least) / 2, (most - least) / 2
        reach = np.abs(self.shares * middle[self.outages] + middle[:, None])
        reach += np.abs(self.shares) * swing[self.outages]
        return np.nonzero(~(reach <= (emergency - swing)[:, None]))

    def excess(self, flow: Floats, t: int, above: Floats | float) -> Excess:
        """List the lines over their limit by more than `above`, intact and at their worst."""
        normal, emergency = limits_of_lines(self.case, t)
        found = over_limit(flow, normal, above)
        if not len(self.outages):
            return found
        after = self.shares * flow[self.outages]
        after += flow[:, None]
        largest = np.maximum(after.max(axis=1), -after.min(axis=1))
        over = np.flatnonzero(largest - emergency > above)
        worst = np.abs(after[over]).argmax(axis=1)
        flows, limit = after[over, worst], emergency[over]
        lost = self.outages[worst], self.shares[over, worst]
        more = Excess(over, *lost, np.sign(flows), limit, np.abs(flows) - limit)
        return Excess._make(map(np.concatenate, zip(found, more, strict=True)))


def summing(owner: Ints, owners: int) -> Any:
    """Return the matrix that adds each row of an array to its owner's."""
    at = owner, np.arange(len(owner))
    return sparse.csr_array((np.ones(len(owner)), at), shape=(owners, len(owner)))


def over_limit(flow: Floats, limit: Floats, above: Floats | float) -> Excess:
    excess = np.abs(flow) - limit
    over = np.flatnonzero(excess > above)
    return Excess(over, over, np.zeros(len(over)), np.sign(flow[over]), limit[over], excess[over])
