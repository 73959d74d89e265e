"""The checker's own power flow, so that a fault in the solvers' cannot vouch for itself."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import derived_from_grid
from scuc_pyomo.network.topology import find_bridges, find_islands
from scuc_pyomo.tolerances import CHECK

_MOST_SHARES_KEPT = 20_000_000
_OUTAGES_AT_ONCE, _FLOWS_AT_ONCE = 128, 256


class TightLines(NamedTuple):
    """Flows at or beyond their limit, as parallel arrays. The intact grid's outage is -1."""

    line: Ints
    outage: Ints
    period: Ints
    flow: Floats
    limit: Floats


class _Factors:
    def __init__(self, case: Case) -> None:
        self._lines = lines = case.lines
        self.island = find_islands(case)
        self.first_buses = np.unique(self.island, return_index=True)[1]
        self._free = np.delete(np.arange(len(self.island)), self.first_buses)
        each_bus = sparse.eye_array(len(self.island), format="csr")[:, self._free]
        self._ends = each_bus[lines.from_bus] - each_bus[lines.to_bus]
        self._shift = case.settings.base_mva * np.deg2rad(lines.phase_shift)[:, None]
        self._shifted = self._ends.T @ (self._shift / lines.reactance[:, None])
        if lines.names:
            admittance = (self._ends.T @ (self._ends / lines.reactance[:, None])).tocsc()
            self._angles = splu(admittance, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01).solve
        lost = np.flatnonzero(lines.outage & ~find_bridges(case) if lines.outage.any() else [])
        self.outages = [
            lost[k : k + _OUTAGES_AT_ONCE] for k in range(0, len(lost), _OUTAGES_AT_ONCE)
        ]
        self._kept: dict[int, Floats] = {}

    def flows(self, injections: Floats) -> Floats:
        """Turn (bus, period) injections into (line, period) flows."""
        if not self._lines.names:
            return np.empty((0, injections.shape[1]))
        reactance = self._lines.reactance[:, None]
        angles = self._angles(injections[self._free] + self._shifted)
        return (self._ends @ angles - self._shift) / reactance

    def shares(self, lost: Ints) -> Floats:
        """Return the (line, outage) part of a lost line's flow that each line takes over."""
        if (shares := self._kept.get(lost[0])) is None:
            carried = self._ends @ self._angles(self._ends[lost].T.toarray())
            carried /= self._lines.reactance[:, None]
            own = lost, np.arange(len(lost))
            shares = carried / (1 - carried[own])
            shares[own] = -1
            if (len(self._kept) + 1) * shares.size <= _MOST_SHARES_KEPT:
                self._kept[lost[0]] = shares
        return shares


class PowerFlow:
    """A grid's factors with one case's limits."""

    def __init__(self, case: Case) -> None:
        self._lines, self._grid = case.lines, derived_from_grid(case, _Factors)
        self.island, self.first_buses = self._grid.island, self._grid.first_buses
        self.flows = self._grid.flows

    def tight_lines(self, flows: Floats) -> TightLines:
        """List each line that reaches its limit in the intact grid, or after its worst outage."""
        lines, sizes = self._lines, np.abs(flows)
        worst, cause = np.zeros_like(flows), np.full(flows.shape, -1)
        for lost in self._grid.outages:
            shares, lost_flows = self._grid.shares(lost), flows[lost].T.copy()
            headroom = lines.emergency_limit - (np.abs(shares) * sizes[lost].max(axis=1)).max(
                axis=1
            )
            exposed = np.argwhere(sizes >= headroom[:, None] - CHECK)
            for first in range(0, len(exposed), _FLOWS_AT_ONCE):
                line, t = exposed[first : first + _FLOWS_AT_ONCE].T
                after = np.c_[worst[line, t], shares[line] * lost_flows[t] + flows[line, t, None]]
                which = np.abs(after).argmax(axis=1)
                worst[line, t] = after[np.arange(len(line)), which]
                cause[line, t] = np.where(which > 0, lost[which - 1], cause[line, t])
        flow, limit = np.array([flows, worst]), np.array([lines.limit, lines.emergency_limit])
        tight = np.abs(flow) > limit[:, :, None] - CHECK
        tight[1] &= cause >= 0
        grid, line, t = np.nonzero(tight)
        return TightLines(
            line, np.where(grid, cause[line, t], -1), t, flow[tight], limit[grid, line]
        )
