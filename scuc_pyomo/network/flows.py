"""DC flows from one sparse factorisation, and the shares of a lost line that others take over.

A *row* is a limited flow: a monitored line and an outage, which is `INTACT` for the whole grid.
Each island's first bus is its reference and absorbs any imbalance.

Most shares are tiny. Each line keeps those of its *near* outages, and a bound on what any other can
add. Its whole row is worked out again only where that bound does not settle a question.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.devices import Lines
from scuc_pyomo.deadlines import check_time
from scuc_pyomo.errors import InputError
from scuc_pyomo.network.topology import Absent, find_bridges, find_islands, present_lines
from scuc_pyomo.text import listing

_PER_BLOCK = 128
_NEAR = 0.02
"""The share of a line's emergency limit that a fully loaded line must shift to it, to be near."""
_ENTRIES_AT_ONCE = 2_000_000


class OutageShares:
    """`transfer(lines)` gives the (line, k) flows of sending 1 MW between some lines' ends."""

    def __init__(
        self, lines: Lines, susceptance: Floats, outages: Ints, transfer: Callable[[Ints], Floats]
    ) -> None:
        self._outages, self._transfer, self._susceptance = outages, transfer, susceptance
        rated = np.isfinite(lines.limit) & (lines.limit > 0)
        # Any scale above 0 gives true bounds. Limits give tight ones.
        self._scale = np.where(rated, lines.limit, lines.limit.max(initial=1.0, where=rated))
        self.elsewhere = np.ones(len(outages))
        """The share of such a transfer that does not take the line itself."""
        self._rest, blocks = np.zeros(len(rated)), [sparse.csc_array((len(rated), 0))]
        least = _NEAR * lines.emergency_limit[:, None]
        for first in range(0, len(outages), _PER_BLOCK):
            check_time()
            blocks.append(self._screened(slice(first, first + _PER_BLOCK), least))
        self._near = sparse.hstack(blocks, format="csr")
        """(line, position among the outages)"""

    def _screened(self, part: slice, least: Floats) -> Any:
        lost = self._outages[part]
        shares, itself = self._transfer(lost), (lost, np.arange(len(lost)))
        self.elsewhere[part] = 1.0 - shares[itself]
        shares[itself] = 0.0  # A lost line carries nothing, which breaks no limit.
        with np.errstate(divide="ignore", invalid="ignore"):
            shares /= self.elsewhere[part]
        effect = np.abs(shares)
        effect *= self._scale[lost]
        near = np.nonzero(effect > least)
        effect[near] = 0.0
        np.maximum(self._rest, effect.max(axis=1), out=self._rest)
        return sparse.csc_array((shares[near], near), shape=shares.shape)

    def screened(self) -> tuple[Ints, Ints, Floats, Floats, Floats]:
        """Return the near pairs' lines, outages and shares, and by line a scale and the rest.

        While no flow is above its scale, no other outage moves more than the rest onto a line.
        """
        near = self._near.tocoo()
        return near.row, self._outages[near.col], near.data, self._scale, self._rest

    def rows(self, lines: Ints) -> Floats:
        """Return all (line, outage) shares. A transfer's angles are symmetric in the two lines."""
        angles = self._transfer(lines)[self._outages].T / self._susceptance[self._outages]
        shares = angles * self._susceptance[lines, None] / self.elsewhere
        return np.where(lines[:, None] == self._outages, -1.0, shares)

    def pairs(self, bound: Floats, headroom: Floats) -> Iterator[tuple[Ints, Ints, Floats]]:
        """Yield the lines, outages and shares that can move more than a line's `headroom`."""
        lost = bound[self._outages]
        wide = self._far_effect(lost[:, None])[:, 0] > headroom  # So is any headroom below 0.
        near = self._near.tocoo()
        kept = ~wide[near.row] & (np.abs(near.data) * lost[near.col] > headroom[near.row])
        yield near.row[kept].astype(np.int64), self._outages[near.col[kept]], near.data[kept]
        for lines, shares in self._row_blocks(np.flatnonzero(wide)):
            moves = np.abs(shares) * lost > headroom[lines, None]
            at = row, column = np.nonzero(moves & (lines[:, None] != self._outages))
            yield lines[row], self._outages[column], shares[at]

    def worst(self, flows: Floats, above: Any, every: bool) -> tuple[Floats, Ints]:
        """Return each (line, k)'s largest flow after an outage, and that outage or -1.

        Those that cannot pass `above` may be left out. Unless `every` is asked for, so may far
        outages if near ones pass it.
        """
        worst, cause = np.zeros_like(flows), np.full(flows.shape, -1)
        sizes, lost = np.abs(flows), flows[self._outages]
        for at, after, outage in self._near_maxima(flows, lost, above):
            worst[at], cause[at] = after, outage
        open_ = sizes + self._far_effect(lost) > np.maximum(np.abs(worst), above)
        open_lines = np.flatnonzero(open_.any(axis=1))
        if not every and len(open_lines) > _PER_BLOCK and (np.abs(worst) > above + 1.0).any():
            return worst, cause
        for lines, shares in self._row_blocks(open_lines):
            for line, row in zip(lines, shares, strict=True):
                k = np.flatnonzero(open_[line])
                after = flows[line, k] + row[:, None] * lost[:, k]
                which = np.abs(after).argmax(axis=0)
                worst[line, k], cause[line, k] = after[which, range(len(k))], self._outages[which]
        return worst, cause

    def _far_effect(self, lost: Floats) -> Floats:
        """Bound by (line, k) what outages that are not near move, given their (outage, k) flows."""
        loading = np.abs(lost) / self._scale[self._outages, None]
        return self._rest[:, None] * loading.max(axis=0, initial=0.0)

    def _row_blocks(self, lines: Ints) -> Iterator[tuple[Ints, Floats]]:
        for first in range(0, len(lines), _PER_BLOCK):
            check_time()
            yield lines[first : first + _PER_BLOCK], self.rows(lines[first : first + _PER_BLOCK])

    def _near_maxima(self, flows: Floats, lost: Floats, above: Any) -> Iterator[Any]:
        """Yield some (line, k), with their largest flows after a near outage and those outages."""
        near, counts = self._near, np.diff(self._near.indptr)
        lines = np.flatnonzero(counts)
        effects = np.abs(near.data) * np.abs(lost).max(axis=1, initial=0.0)[near.indices]
        moved = np.maximum.reduceat(effects, near.indptr[lines]) if len(lines) else np.zeros(0)
        exposed = np.abs(flows[lines]) + moved[:, None] > np.broadcast_to(above, flows.shape)[lines]
        row, column = np.nonzero(exposed)
        batch = counts[lines[row]].cumsum() // _ENTRIES_AT_ONCE
        for part in np.split(np.arange(len(row)), np.flatnonzero(np.diff(batch)) + 1):
            if not len(part):
                continue
            line, k = lines[row[part]], column[part]
            first, owner = (
                counts[line].cumsum() - counts[line],
                np.repeat(part - part[0], counts[line]),
            )
            entry = np.arange(len(owner)) + (near.indptr[line] - first)[owner]
            after = flows[line, k][owner] + near.data[entry] * lost[near.indices[entry], k[owner]]
            size = np.abs(after)
            largest = np.flatnonzero(size >= np.fmax.reduceat(size, first)[owner])
            largest = largest[np.unique(owner[largest], return_index=True)[1]]
            at = line[owner[largest]], k[owner[largest]]
            yield at, after[largest], self._outages[near.indices[entry[largest]]]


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
