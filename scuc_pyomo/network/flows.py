"""DC flows from one sparse factorisation, before and after the loss of a line.

A *row* is a limited flow: a monitored line and an outage, which is `INTACT` for the whole grid.
Each island's first bus is its reference and absorbs any imbalance.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.errors import InputError
from scuc_pyomo.network.outages import OutageShares
from scuc_pyomo.network.topology import Absent, find_bridges, find_islands, present_lines
from scuc_pyomo.text import listing

INTACT = -1

_SINGULAR = 1e-11


class FlowMap:
    """The linear map from bus injections to flows. Cases share it, so it holds none of them."""

    def __init__(self, case: Case, absent: Absent = (), with_outages: bool = True) -> None:
        lines, present = case.lines, present_lines(case, absent)
        self._name, self._lines = case.name, lines
        self.island_of_bus = find_islands(case, absent)
        self.islands = int(self.island_of_bus.max()) + 1

        self.susceptance = present / lines.reactance
        self.incidence = _indicator(lines.from_bus, case) - _indicator(lines.to_bus, case)
        self.shift_flow = -case.settings.base_mva * self.susceptance * np.radians(lines.phase_shift)
        self._shift_injection = self.incidence.T @ self.shift_flow
        self.references = np.unique(self.island_of_bus, return_index=True)[1]
        self.angle_buses = np.setdiff1d(np.arange(len(case.bus_names)), self.references)
        self.has_angle = np.isin(np.arange(len(case.bus_names)), self.angle_buses)
        self._angle_incidence = self.incidence[:, self.angle_buses]
        self._flow_per_angle = sparse.diags_array(self.susceptance) @ self._angle_incidence
        self.factors = self._factorise() if case.line_names and len(self.angle_buses) else None

        marked = lines.outage & present & with_outages
        bridges = find_bridges(case, absent) if marked.any() else marked
        self.outages = np.flatnonzero(marked & ~bridges)
        self.skipped_outages = np.flatnonzero(marked & bridges)

    def flows(self, injections: Floats) -> Floats:
        """Turn (bus, k) injections into (line, k) flows, phase shifts included."""
        shifted = injections - self._shift_injection[:, None]
        return self.flow_changes(shifted) + self.shift_flow[:, None]

    def angles(self, injections: Floats) -> Floats:
        """Turn (bus, k) injections into angles, in radians times `base_mva`."""
        angles, shifted = np.zeros_like(injections), injections - self._shift_injection[:, None]
        angles[self.angle_buses] = self._solve(shifted[self.angle_buses])
        return angles

    def flow_changes(self, injections: Floats) -> Floats:
        """Return the (line, k) flows that (bus, k) injections add."""
        return self._flow_per_angle @ self._solve(1.0 * injections[self.angle_buses])

    def row_factors(self, lines: Ints, outages: Ints) -> tuple[Floats, Floats]:
        """Return (row, bus) shift factors and offsets: flow = factors @ injection + offset."""
        factors, offsets = self._line_factors(lines)
        after = np.flatnonzero(outages != INTACT)
        if len(after):
            lost, rows = outages[after], np.arange(len(after))
            lost_factors, lost_offsets = self._line_factors(lost)
            ends = self._lines.from_bus[lost], self._lines.to_bus[lost]
            share = (factors[after, ends[0]] - factors[after, ends[1]]) / (
                1.0 - lost_factors[rows, ends[0]] + lost_factors[rows, ends[1]]
            )
            share[lines[after] == lost] = -1.0
            factors[after] += share[:, None] * lost_factors
            offsets[after] += share * lost_offsets
        return factors, offsets

    @cached_property
    def outage_shares(self) -> OutageShares:
        shares = OutageShares(self._lines, self.susceptance, self.outages, self._transfer)
        if (singular := np.abs(shares.elsewhere) < _SINGULAR).any():
            names = listing(self._lines.names[k] for k in self.outages[singular])
            raise self._cancelling_reactances(f" after the loss of {names}")
        return shares

    def worst_outages(
        self, flows: Floats, above: Any = -np.inf, every: bool = True
    ) -> tuple[Floats, Ints]:
        """As `OutageShares.worst`."""
        if not len(self.outages):
            return np.zeros_like(flows), np.full(flows.shape, INTACT)
        return self.outage_shares.worst(flows, above, every)

    def _factorise(self) -> Any:
        matrix = (self._angle_incidence.T @ self._flow_per_angle).tocsc()
        scale = abs(self._angle_incidence).T @ np.abs(self.susceptance)
        options = {"SymmetricMode": True}
        try:
            factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options=options)
            if (np.abs(factors.U.diagonal())[factors.perm_c] > 1e-14 * scale).all():
                return factors
        except RuntimeError:
            pass
        raise self._cancelling_reactances("")

    def _solve(self, injections: Floats) -> Floats:
        if self.factors is None or not injections.size:
            return np.zeros_like(injections)
        return self.factors.solve(injections)

    def _line_factors(self, lines: Ints) -> tuple[Floats, Floats]:
        factors = np.zeros((len(lines), len(self.island_of_bus)))
        rows, data = np.arange(len(lines)), self._lines
        factors[rows, data.from_bus[lines]] = self.susceptance[lines]
        factors[rows, data.to_bus[lines]] = -self.susceptance[lines]
        factors[:, self.angle_buses] = self._solve(factors[:, self.angle_buses].T).T
        factors[:, self.references] = 0.0
        return factors, self.shift_flow[lines] - factors @ self._shift_injection

    def _transfer(self, lines: Ints) -> Floats:
        return self._flow_per_angle @ self._solve(self._angle_incidence[lines].toarray().T)

    def _cancelling_reactances(self, when: str) -> InputError:
        negative = listing(np.array(self._lines.names)[self.susceptance < 0])
        cause = (
            f"negative reactances cancel ({negative})" if negative else "reactances differ too much"
        )
        return InputError(f"{self._name}: lines: the flows are not determined{when}: {cause}")


def _indicator(buses: Ints, case: Case) -> Any:
    """Return a sparse matrix with a 1 in each row, at that row's bus."""
    entries = np.ones(len(buses)), (np.arange(len(buses)), buses)
    return sparse.csr_array(entries, shape=(len(buses), len(case.bus_names)))
