"""The shares of a lost line's flow that other lines take over, screened once for each grid.

Most are tiny. Each line keeps those of its *near* outages, and a bound on what any other can add.
Its whole row is worked out again only where that bound does not settle a question.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.case.devices import Lines
from scuc_pyomo.deadlines import check_time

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
        shares, own = self._transfer(lost), (lost, np.arange(len(lost)))
        self.elsewhere[part] = 1.0 - shares[own]
        shares[own] = 0.0  # A lost line carries nothing, which breaks no limit.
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
            for line, own in zip(lines, shares, strict=True):
                k = np.flatnonzero(open_[line])
                after = flows[line, k] + own[:, None] * lost[:, k]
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
