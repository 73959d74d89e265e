"""Flows as linear functions of the units, stores and links, in any of a case's grids."""

from functools import cached_property

import numpy as np
from scipy import sparse

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.case import Case
from scuc_validation.bench.job import TOLERANCE
from scuc_validation.reference.grid import Grid, limits_of_lines
from scuc_validation.reference.modes import turning_links

_ROWS_PER_ROUND = 20
_DENSE_PER_BUS = 150
"""Shift factors per bus, up to which a dense product is quicker than a sparse solve."""


def feeding_matrix(case: Case) -> sparse.csr_array:
    """Return the MW that each bus gets from the outputs, discharges, charges and links.

    A link's signed flow counts as if it ran forward. What a lossy one sends backward comes before
    the flows, and corrects both ends.
    """
    buses, links = sparse.eye_array(len(case.bus_names), format="csc"), case.links
    stores = buses[:, case.storage.bus]
    carried = buses[:, links.to_bus] * links.efficiency - buses[:, links.from_bus]
    corrected = (buses[:, links.to_bus] + buses[:, links.from_bus]) * (links.efficiency - 1)
    backward = corrected.tocsc()[:, turning_links(case)]
    sources = [buses[:, case.units.bus], stores, -stores, backward, carried]
    return sparse.hstack(sources, format="csr")


class ShiftFactors:
    """One grid. A row is a (line, lost line) pair; in the intact grid both are the same."""

    def __init__(self, grid: Grid, feeding: sparse.csr_array) -> None:
        self._grid, self._feeding, self._case = grid, feeding, grid.case
        self._rows: dict[tuple[int, int], tuple[Floats, Floats, Floats]] = {}
        self._unfed = grid.flows(-grid.case.demand)
        self._dense = None
        if len(grid.absent) * feeding.shape[1] <= _DENSE_PER_BUS * feeding.shape[0] + 1e5:
            self._dense = grid.per_angle @ grid.angles(feeding.toarray())

    def flows(self, amounts: Floats, periods: Ints) -> Floats:
        if self._dense is not None:
            return self._dense @ amounts + self._unfed[:, periods]
        return self.caused_by(self._feeding @ amounts) + self._unfed[:, periods]

    def caused_by(self, injections: Floats) -> Floats:
        return self._grid.per_angle @ self._grid.angles(injections)

    def broken(self, flows: Floats, periods: Ints) -> list[tuple[int, list[tuple[int, int]]]]:
        """List by period the worst rows that (line, k) flows break, intact or after an outage."""
        line, lost, after_outage = self._pairs
        normal, emergency = self.limits[:, :, periods]
        intact = np.abs(flows) - normal
        after = np.abs(after_outage @ flows) - emergency[line]
        found = []
        for k in np.flatnonzero((intact > TOLERANCE).any(axis=0) | (after > TOLERANCE).any(axis=0)):
            if over := worst(intact[:, k]):
                rows = [(each, each) for each in over]
            else:
                pairs = np.flatnonzero(after[:, k] > TOLERANCE)
                pairs = pairs[np.argsort(-after[pairs, k])]
                pairs = pairs[np.sort(np.unique(line[pairs], return_index=True)[1])]
                rows = list(zip(line[pairs].tolist(), lost[pairs].tolist(), strict=True))
            found.append((int(periods[k]), rows[:_ROWS_PER_ROUND]))
        return found

    def rows(self, keys: list[tuple[int, int]]) -> tuple[Floats, Floats, Floats]:
        """Return the factors by source and by bus, and by period the flows with nothing fed."""
        grid = self._grid
        if new := [key for key in dict.fromkeys(keys) if key not in self._rows]:
            weights = np.zeros((len(grid.absent), len(new)))
            for k, (line, lost) in enumerate(new):
                weights[line, k] = 1
                if lost != line:
                    weights[lost, k] = grid.shares[line, np.searchsorted(grid.outages, lost)]
            by_bus = grid.angles(grid.per_angle.T @ weights).T
            parts = zip(by_bus @ self._feeding, by_bus, weights.T @ self._unfed, strict=True)
            self._rows.update(zip(new, parts, strict=True))
        fed, by_bus, unfed = map(np.array, zip(*(self._rows[key] for key in keys), strict=True))
        return fed, by_bus, unfed

    @cached_property
    def limits(self) -> Floats:
        """(2, line, period): normal, and after a loss."""
        case = self._case
        return np.stack([limits_of_lines(case, t) for t in range(case.periods)], axis=2)

    @cached_property
    def _pairs(self) -> tuple[Ints, Ints, sparse.csr_array]:
        """Keep the pairs that flows within their normal limits could overload."""
        grid = self._grid
        most, least = np.minimum(self.limits[0].max(axis=1), 1e30), self.limits[1].min(axis=1)
        reach = most[:, None] + np.abs(grid.shares) * most[grid.outages]
        reach[grid.outages, np.arange(len(grid.outages))] = 0
        line, outage = np.nonzero(reach > least[:, None])
        lost, rows = grid.outages[outage], np.arange(len(line))
        values = np.append(np.ones(len(line)), grid.shares[line, outage])
        entries = values, (np.tile(rows, 2), np.append(line, lost))
        return line, lost, sparse.csr_array(entries, shape=(len(line), len(most)))


def worst(excess: Floats) -> list[int]:
    over = np.flatnonzero(excess > TOLERANCE)
    return over[np.argsort(-excess[over])[:_ROWS_PER_ROUND]].tolist()
