"""A linear program that HiGHS keeps, with its basis, from one solve of a model to the next."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from scuc_pyomo import highs
from scuc_pyomo.model.formulation import RowSet
from scuc_pyomo.solvers.milp.program import Program
from scuc_pyomo.solvers.milp.rounds import highs_model


class WarmProgram:
    """Where only costs, bounds and lazy rows differ from the last one's, it changes just those."""

    def __init__(self) -> None:
        self._highs: Any = None
        self._last: Program | None = None
        self._lazy: list[bytes] = []
        self._free: dict[bytes, int] = {}

    @property
    def is_warm(self) -> bool:
        return self._last is not None

    def load(self, program: Program, stated: int, threads: int) -> Any:
        """Return HiGHS with this program. Its rows after the first `stated` are lazy ones."""
        own, lazy = (
            RowSet._make(x[part] for x in program.rows) for part in np.s_[:stated, stated:]
        )
        now, last, self._last = replace(program, rows=own), self._last, None
        # Rows that are no longer asked for stay in, without bounds, until they are too many.
        crowded = len(self._lazy) > 2 * len(lazy.lower) + stated
        last = None if last is None or self._highs.is_abandoned else last
        if last is None or crowded or not _same_terms(last.rows.matrix, own.matrix):
            self._highs, self._lazy, self._free = highs_model(now, False), [], {}
        else:
            self._change(last, now)
        highs.set_options(self._highs, threads=int(threads))
        self.add_rows(lazy)
        self._last = now  # An interrupt before this leaves nothing half changed to build on.
        return self._highs

    def add_rows(self, rows: RowSet) -> None:
        matrix, ends = rows.matrix, rows.matrix.indptr.tolist()
        spans = (slice(*pair) for pair in pairwise(ends))
        keys = [matrix.indices[s].astype(int).tobytes() + matrix.data[s].tobytes() for s in spans]
        # Rows with the same terms may have other sides, so each place serves once.
        at = np.array([self._free.pop(key, -1) for key in keys], dtype=np.int32)
        known = at >= 0
        self._highs.changeRowsBounds(known.sum(), at[known], rows.lower[known], rows.upper[known])
        highs.add_rows(self._highs, *(part[np.flatnonzero(~known)] for part in rows))
        self._lazy += [keys[k] for k in np.flatnonzero(~known)]

    def _change(self, last: Program, now: Program) -> None:
        model, stated = self._highs, len(now.rows.lower)
        at = _where(last.cost != now.cost)
        model.changeColsCost(len(at), at, now.cost[at])
        model.changeObjectiveOffset(now.offset)
        at = _where((last.lower != now.lower) | (last.upper != now.upper))
        model.changeColsBounds(len(at), at, now.lower[at], now.upper[at])
        at = _where((last.rows.lower != now.rows.lower) | (last.rows.upper != now.rows.upper))
        model.changeRowsBounds(len(at), at, now.rows.lower[at], now.rows.upper[at])
        at, free = (
            stated + np.arange(len(self._lazy), dtype=np.int32),
            np.full(len(self._lazy), np.inf),
        )
        model.changeRowsBounds(len(at), at, -free, free)
        self._free = dict(zip(self._lazy, at.tolist(), strict=True))


def _where(mask: Any) -> Any:
    return np.flatnonzero(mask).astype(np.int32)


def _same_terms(one: Any, other: Any) -> bool:
    parts = "shape", "indptr", "indices", "data"
    return all(np.array_equal(getattr(one, name), getattr(other, name)) for name in parts)
