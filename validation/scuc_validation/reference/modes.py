"""Pairs of columns of which only one may be above 0, kept by a MILP with a binary for each."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import highspy
import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_validation.reference.matrix import Matrix

_IDLE = 1e-9
"""MW that count as 0 in a column."""
_GAP = 1e-9
"""Relative, and absolute for an objective below 1."""
_MILP_OPTIONS = {
    "mip_rel_gap": _GAP / 2,
    "mip_abs_gap": _GAP / 2,
    "mip_feasibility_tolerance": 1e-9,
    # On models this small, these take longer than the search.
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
}

Linear = Callable[[], Floats | None]
"""Solves the matrix as an LP. It may add rows and columns that hold whatever the modes are."""


class Optimum(NamedTuple):
    objective: float
    values: Floats


def turning_links(case: Case) -> Ints:
    """List the lossy links that may run backward, for which the end that sends matters."""
    return np.flatnonzero((case.links.efficiency < 1) & (case.links.p_min < 0).any(axis=1))


def has_modes(case: Case) -> bool:
    stores = case.storage
    has_least = bool(stores.charge_min.any() or stores.discharge_min.any())
    return has_least or not stores.simultaneous.all() or len(turning_links(case)) > 0


class Modes:
    """Every answer is that of an LP in which one column of a pair is bounded at 0, or came out so.

    The MILP only chooses those columns and proves the choice best. So its tolerance on a binary,
    times a limit, never enters an answer.
    """

    def __init__(self, matrix: Matrix) -> None:
        self._matrix = matrix
        self._columns = np.empty((2, 0), dtype=np.int64)
        self._most = np.empty((2, 0))

    def add(self, columns: tuple[Ints, Ints], most: tuple[Floats, Floats]) -> None:
        """Pair two arrays of columns, each of which runs from 0 to its `most`."""
        both = (most[0] > 0) & (most[1] > 0)
        self._columns = np.hstack([self._columns, np.array(columns)[:, both]])
        self._most = np.hstack([self._most, np.array(most)[:, both]])

    def add_least(self, columns: Ints, least: Floats, most: Floats) -> None:
        """Let each column be 0, or from `least` to `most`: it gets a pair of its own."""
        if (some := (least > 0) & (most > 0)).any():
            matrix, least, most = self._matrix, least[some], most[some]
            used, lacking = (matrix.columns(len(top), 0.0, top) for top in (most, least))
            matrix.rows(len(used), (used, 1), (columns[some], -1), low=0.0, high=0.0)
            matrix.rows(len(used), (used, 1), (lacking, 1), low=least)
            self.add((used, lacking), (most, least))

    def solve(self, linear: Linear, keep: bool = True) -> Optimum | None:
        """Return the best solution, or None if there is none. It breaks modes unless `keep`."""
        relaxed = self._optimum(linear)
        if relaxed is None or not keep:
            return relaxed
        # Most breaks are ties: closing the lesser column costs nothing, and needs no MILP.
        closed, found = np.zeros(self._most.shape, dtype=bool), relaxed
        while (broken := (self._overlap(found.values) > _IDLE) & ~closed.any(axis=0)).any():
            closed |= self._lesser(found.values) & broken
            narrowed = self._with_closed(linear, closed)
            if narrowed is None or not _meets(narrowed, relaxed.objective):
                return self._search(linear, np.zeros_like(closed))
            found = narrowed
        return found

    def _search(self, linear: Linear, closed: Bools) -> Optimum | None:
        best = None
        while True:
            rows_seen = self._matrix.highs.getNumRow()
            if (chosen := self._milp(closed)) is None:
                return best
            best = _least([best, self._with_closed(linear, closed | self._lesser(chosen.values))])
            if best is not None and _meets(best, chosen.objective):
                return best
            # A choice may break rows that the MILP has not seen, and then it chooses again.
            if self._matrix.highs.getNumRow() == rows_seen:
                break
        # What is left of the gap leaked past a binary that was nearly whole. Bounds do not leak.
        leak = self._overlap(chosen.values) * ~closed.any(axis=0)
        if leak.max() <= 0:
            return best
        sides = np.array([closed, closed])
        sides[[0, 1], [0, 1], leak.argmax()] = True
        return _least([best, *(self._search(linear, side) for side in sides)])

    def _milp(self, closed: Bools) -> Optimum | None:
        """Return the MILP's lower bound, and its solution."""
        milp, (first, second), most = Matrix(), self._columns, np.where(closed, 0.0, self._most)
        milp.keep_small_coefficients()
        milp.highs.passModel(self._matrix.highs.getLp())
        milp.bound_columns(self._columns, 0.0, most)
        binary = milp.columns(len(first), 0.0, 1.0)
        milp.rows(len(first), (first, 1), (binary, -most[0]), high=0.0)
        milp.rows(len(first), (second, 1), (binary, most[1]), high=most[1])
        whole = np.full(len(binary), highspy.HighsVarType.kInteger)
        milp.highs.changeColsIntegrality(len(binary), binary, whole)
        for option, value in _MILP_OPTIONS.items():
            milp.highs.setOptionValue(option, value)
        milp.highs.run()
        status = milp.highs.getModelStatus()
        if status == highspy.HighsModelStatus.kInfeasible:
            return None
        if status != highspy.HighsModelStatus.kOptimal:
            raise ArithmeticError(f"HiGHS could not solve the reference MILP: {status.name}")
        values = np.array(milp.highs.getSolution().col_value)
        return Optimum(milp.highs.getInfo().mip_dual_bound, values)

    def _with_closed(self, linear: Linear, closed: Bools) -> Optimum | None:
        self._matrix.bound_columns(self._columns, 0.0, np.where(closed, 0.0, self._most))
        try:
            return self._optimum(linear)
        finally:
            self._matrix.bound_columns(self._columns, 0.0, self._most)

    def _optimum(self, linear: Linear) -> Optimum | None:
        values = linear()
        return None if values is None else Optimum(self._matrix.highs.getObjectiveValue(), values)

    def _overlap(self, values: Floats) -> Floats:
        return values[self._columns].min(axis=0)

    def _lesser(self, values: Floats) -> Bools:
        return np.arange(2)[:, None] == values[self._columns].argmin(axis=0)


def _meets(found: Optimum, bound: float) -> bool:
    return found.objective <= bound + _GAP * max(abs(bound), 1.0)


def _least(found: Iterable[Optimum | None]) -> Optimum | None:
    return min(filter(None, found), key=lambda each: each.objective, default=None)
