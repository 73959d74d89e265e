"""The checker's own power flow, so that a fault in the solvers' cannot vouch for itself."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import derived_from_grid, line_limits
from scuc_pyomo.deadlines import check_time
from scuc_pyomo.network.topology import Absent, find_bridges, find_islands, present_lines, stages_of
from scuc_pyomo.tolerances import CHECK

_LINES_AT_ONCE, _FLOWS_AT_ONCE = 128, 4096
_LARGE_SHARE, _MOST_RATING = 0.03, 1e4


class TightLines(NamedTuple):
    """Flows at or beyond their limit, as parallel arrays. The intact grid's outage is -1."""

    line: Ints
    outage: Ints
    period: Ints
    flow: Floats
    limit: Floats


class _LargeShares(NamedTuple):
    """What one pass over all outages leaves, of the shares of a lost flow that lines take over."""

    large: Any
    """Sparse, (line, outage)"""
    left_out: Floats
    """By line: the most that any other outage moves to it, at the lost line's rating."""
    bypass: Floats
    """By outage: the share of a transfer between the line's ends that takes other ways."""


class _Factors:
    def __init__(self, case: Case, absent: Absent, with_outages: bool) -> None:
        lines, present = case.lines, present_lines(case, absent)
        self.island = find_islands(case, absent)
        self._reactance = reactance = np.where(present, lines.reactance, np.inf)[:, None]
        self.first_buses = np.unique(self.island, return_index=True)[1]
        self._free = np.delete(np.arange(len(self.island)), self.first_buses)
        each_bus = sparse.eye_array(len(self.island), format="csr")[:, self._free]
        self._ends = each_bus[lines.from_bus] - each_bus[lines.to_bus]
        self._shift = case.settings.base_mva * np.deg2rad(lines.phase_shift)[:, None]
        self._shifted = self._ends.T @ (self._shift / reactance)
        if present.any():
            admittance = (self._ends.T @ (self._ends / reactance)).tocsc()
            self._angles = splu(admittance, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01).solve
        marked = lines.outage & present & with_outages
        splits = find_bridges(case, absent) if marked.any() else marked
        self.outages = np.flatnonzero(marked & ~splits)
        self.bridges = np.flatnonzero(marked & splits)
        # The screening holds for any ratings above 0, so cases with other limits can share it.
        self._rating = np.minimum(lines.limit, lines.emergency_limit).clip(1.0, _MOST_RATING)

    def flows(self, injections: Floats) -> Floats:
        """Turn (bus, period) injections into (line, period) flows."""
        if np.isinf(self._reactance).all():
            return np.zeros((len(self._reactance), injections.shape[1]))
        angles = self._angles(injections[self._free] + self._shifted)
        return (self._ends @ angles - self._shift) / self._reactance

    def _angles_across(self, sent: Ints) -> Floats:
        """Return the (line, k) angles across all lines while 1 MW goes between some lines' ends."""
        return self._ends @ self._angles(self._ends[sent].T.toarray())

    @cached_property
    def _screening(self) -> _LargeShares:
        lost, reactance, rating = self.outages, self._reactance, self._rating
        bypass, left_out, kept = np.empty(len(lost)), np.zeros(len(rating)), []
        for part in np.array_split(np.arange(len(lost)), -(-len(lost) // _LINES_AT_ONCE)):
            check_time()
            shares, itself = (
                self._angles_across(lost[part]) / reactance,
                (lost[part], part - part[0]),
            )
            bypass[part] = 1 - shares[itself]
            shares /= bypass[part]
            shares[itself] = -1
            moved = np.abs(shares) * rating[lost[part]]
            large = np.nonzero(moved > _LARGE_SHARE * rating[:, None])
            moved[large] = 0.0
            left_out = np.maximum(left_out, moved.max(axis=1))
            kept.append(sparse.csc_array((shares[large], large), shape=shares.shape))
        return _LargeShares(sparse.hstack(kept, format="csr"), left_out, bypass)

    def _may_reach(self, flows: Floats, floor: Floats) -> Bools:
        """Mark each (line, period) unless its flow stays below `floor` after every outage."""
        (large, left_out, _), sizes, lost = self._screening, np.abs(flows), self.outages
        loading = (sizes[lost] / self._rating[lost, None]).max(axis=0)
        reaches = sizes + left_out[:, None] * loading >= floor
        most_moved = (abs(large) * sizes[lost].max(axis=1)).max(axis=1).toarray().reshape(-1, 1)
        doubtful = np.argwhere(~reaches & (sizes + most_moved >= floor))
        for first in range(0, len(doubtful), _FLOWS_AT_ONCE):
            line, t = doubtful[first : first + _FLOWS_AT_ONCE].T
            terms = large[line].tocoo()
            at = line[terms.row], t[terms.row]
            over = np.abs(flows[at] + terms.data * flows[lost[terms.col], at[1]]) >= floor[at]
            reaches[at[0][over], at[1][over]] = True
        return reaches

    def worst_single_outages(self, flows: Floats, floor: Floats) -> tuple[Floats, Ints]:
        worst, cause, lost = np.zeros_like(flows), np.full(flows.shape, -1), self.outages
        if not len(lost):
            return worst, cause
        exposed, lost_flows = self._may_reach(flows, floor), flows[lost].T.copy()
        lines = np.flatnonzero(exposed.any(axis=1))
        for first in range(0, len(lines), _LINES_AT_ONCE):
            some = lines[first : first + _LINES_AT_ONCE]
            # The angle that one transfer makes across another line is the same either way round.
            shares = self._angles_across(some)[lost].T / self._reactance[some]
            shares = np.where(some[:, None] == lost, -1.0, shares / self._screening.bypass)
            for line, row in zip(some, shares, strict=True):
                t = np.flatnonzero(exposed[line])
                after = flows[line, t, None] + row * lost_flows[t]
                which = np.abs(after).argmax(axis=1)
                worst[line, t], cause[line, t] = after[np.arange(len(t)), which], lost[which]
        return worst, np.where(worst == 0, -1, cause)


def _factorised(_: Case) -> dict[tuple[Absent, bool], _Factors]:
    return {}


class PowerFlow:
    """The factors of a case's grids, with its limits."""

    def __init__(self, case: Case) -> None:
        self._case, self._known = case, derived_from_grid(case, _factorised)
        self.grids = [(stage, self._grid(stage.absent, True)) for stage in stages_of(case)]

    def _grid(self, absent: Absent, with_outages: bool) -> _Factors:
        if (key := (absent, with_outages)) not in self._known:
            self._known[key] = _Factors(self._case, *key)
        return self._known[key]

    def flows(self, injections: Floats) -> Floats:
        """Turn (bus, period) injections into (line, period) flows."""
        flows = np.empty((len(self._case.line_names), injections.shape[1]))
        for stage, grid in self.grids:
            flows[:, stage.periods] = grid.flows(injections[:, stage.periods])
        return flows

    def by_island(self, injections: Floats) -> Floats:
        """Sum (bus, period) values over each island, and put the sum at its first bus."""
        sums = np.zeros_like(injections)
        for (periods, *_), grid in self.grids:
            np.add.at(sums, np.ix_(grid.first_buses[grid.island], periods), injections[:, periods])
        return sums

    def enforced(self, number: int) -> Bools:
        """Mark the periods in which one of `contingencies` counts."""
        counts = np.zeros(self._case.periods, dtype=bool)
        for stage, _ in self.grids:
            counts[stage.periods] = number in stage.after
        return counts

    def skipped(self) -> dict[int, list[int]]:
        """Return the periods in which each outage is skipped, by its number."""
        found: dict[int, list[int]] = {}
        for stage, grid in self.grids:
            for number in [*grid.bridges.tolist(), *stage.splitting]:
                found.setdefault(number, []).extend(stage.periods.tolist())
        return {number: sorted(found[number]) for number in sorted(found)}

    def worst_outages(
        self, injections: Floats, changes: Mapping[int, Floats], floor: Floats
    ) -> tuple[Floats, Ints]:
        """Return each (line, period)'s largest flow after an outage, and that outage or -1.

        Those that cannot reach `floor` may be left out. `changes` follow lost units and links.
        """
        worst, cause = np.zeros(floor.shape), np.full(floor.shape, -1)
        for (periods, absent, after, _), grid in self.grids:
            net = injections[:, periods]
            largest, lost = grid.worst_single_outages(grid.flows(net), floor[:, periods])
            for number, lacking in after.items():
                other = grid if lacking == absent else self._grid(lacking, False)
                flows = other.flows(net + changes[number][:, periods] if number in changes else net)
                worse = np.abs(flows) > np.abs(largest)
                largest[worse], lost[worse] = flows[worse], number
            worst[:, periods], cause[:, periods] = largest, lost
        return worst, cause

    def tight_lines(self, injections: Floats, changes: Mapping[int, Floats]) -> TightLines:
        """List each line that reaches its limit in the intact grid, or after its worst outage."""
        limit = np.array(line_limits(self._case))
        worst, cause = self.worst_outages(injections, changes, limit[1] - CHECK)
        flow = np.array([self.flows(injections), worst])
        tight = np.abs(flow) > limit - CHECK
        tight[1] &= cause >= 0
        grid, line, t = np.nonzero(tight)
        return TightLines(line, np.where(grid, cause[line, t], -1), t, flow[tight], limit[tight])
