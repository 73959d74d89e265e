"""The rows that keep flows within their limits, each added once it is broken."""

from typing import Any

import numpy as np

from scuc_pyomo.arrays import Floats, Ints
from scuc_validation.reference.contingencies import Aftermath, aftermaths
from scuc_validation.reference.grid import Excess, Grid, grid_of, limits_of_lines, over_limit
from scuc_validation.reference.matrix import NONE
from scuc_validation.reference.sources import Sources

_OVERLOAD = 1e-8
_ROWS_PER_ROUND = 30


class AngleLimits:
    """`angle` has the (bus, k) columns, and `overload` the (line, k) ones that ease the limits."""

    def __init__(self, sources: Sources, angle: Ints, overload: Ints) -> None:
        self._sources, self._angle, self._overload = sources, angle, overload
        self._case, self._matrix = sources.case, sources.matrix
        self._angles_after: dict[tuple[str, int], Ints] = {}
        self._added: set[tuple[object, ...]] = set()

    def add_broken(self, values: Floats) -> bool:
        """Add the rows that a solution breaks, and say whether there were any."""
        eased = np.where(self._overload == NONE, 0.0, values[self._overload]) + _OVERLOAD
        case, before = self._case, len(self._added)
        for k, t in enumerate(self._sources.extent.periods if case.line_names else ()):
            grid = grid_of(case, t)
            flow = grid.per_angle @ values[self._angle[:, k]] + grid.shift_flow
            self._add(grid.excess(flow, t, eased[:, k]), None, grid, self._angle[:, k], k)
            for after in aftermaths(case, t):
                injections = grid.ends.T @ flow
                for buses, columns, factor in self._changes(after, k):
                    np.add.at(injections, buses, factor * values[columns])
                flows = after.grid.flows(injections[:, None])[:, 0]
                found = over_limit(flows, limits_of_lines(case, t)[1], eased[:, k])
                if len(found.line):
                    self._add(found, after.name, after.grid, self._angles(grid, after, k), k)
        return len(self._added) > before

    def _changes(self, after: Aftermath, k: int) -> list[tuple[Ints, Ints, Any]]:
        """List the buses whose injections change, with the columns and their factors."""
        sources, changes = self._sources, list[tuple[Ints, Ints, Any]]()
        if len(after.units):
            changes.append((self._case.units.bus[after.units], sources.power[after.units, k], -1.0))
            changes.append((sources.market.provider_bus, sources.deployed[after.name, k], 1.0))
        if len(after.links):
            at = buses, links = np.nonzero(after.rerouting)
            changes.append((buses, sources.quantities["link"][links, k], after.rerouting[at]))
        return changes

    def _angles(self, before: Grid, after: Aftermath, k: int) -> Ints:
        """Give a contingency its own angles. Every bus balances but each island's first."""
        if (after.name, k) not in self._angles_after:
            swing = np.zeros(len(before.island))
            swing[before.free_buses] = np.inf
            self._angles_after[after.name, k] = angle = self._matrix.columns(
                len(swing), -swing, swing
            )
            old, new = before.admittance.tocoo(), after.grid.admittance.tocoo()
            outflows = (
                (old.row, self._angle[old.col, k], old.data),
                (new.row, angle[new.col], -new.data),
            )
            shift = after.grid.shift_outflow - before.shift_outflow
            give = np.where(swing, 0.0, np.inf)
            terms = *outflows, *self._changes(after, k)
            self._matrix.rows(len(swing), *terms, low=shift - give, high=shift + give)
        return self._angles_after[after.name, k]

    def _add(self, found: Excess, name: str | None, grid: Grid, angle: Ints, k: int) -> None:
        keys = [(name, k, *row) for row in zip(found.line, found.lost, found.sign, strict=True)]
        new = [i for i in np.argsort(-found.excess) if keys[i] not in self._added]
        if not (new := new[:_ROWS_PER_ROUND]):
            return
        self._added.update(keys[i] for i in new)
        line, lost, share, sign, limit, _ = Excess._make(column[new] for column in found)
        lines, terms = self._case.lines, [(self._overload[line, k], np.array(-1.0))]
        for which, weight in ((line, sign), (lost, sign * share)):
            slope = weight * grid.susceptance[which]
            terms += [(angle[lines.from_bus[which]], slope), (angle[lines.to_bus[which]], -slope)]
            limit = limit - weight * grid.shift_flow[which]
        self._matrix.rows(len(new), *terms, high=limit)
