"""Add columns and rows to HiGHS an array at a time."""

from typing import Any

import highspy
import numpy as np

from scuc_pyomo.arrays import Floats, Ints

NONE = -1
"""In place of a column."""
USUAL_THRESHOLD, FINEST_THRESHOLD = 1e-9, 1e-12
"""HiGHS drops coefficients up to the first, and can be told to keep those above the second."""

_STATUS = highspy.HighsModelStatus
_INFEASIBLE = (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible)
_DUAL, _PRIMAL = 1, 4
_ATTEMPTS = ("simplex", _DUAL), ("simplex", _DUAL), ("ipm", _DUAL), ("simplex", _PRIMAL)


class Matrix:
    """One warm HiGHS model, without presolve. Its objective must be bounded below.

    Coefficients above `threshold` are kept.
    """

    def __init__(self, threshold: float = FINEST_THRESHOLD) -> None:
        self.highs, self._threshold = highspy.Highs(), threshold
        self.highs.setOptionValue("output_flag", False)
        self.highs.setOptionValue("presolve", "off")

    def columns(self, shape: Any, low: Any = 0.0, high: Any = np.inf, cost: Any = 0.0) -> Ints:
        """Add an array of columns and return their positions."""
        at = self.highs.getNumCol() + np.arange(np.prod(shape, dtype=int)).reshape(shape)
        _ok(self.highs.addVars(at.size, _flat(low, at), _flat(high, at)))
        self.set_costs(at, cost)
        return at

    def rows(self, shape: Any, *terms: Any, low: Any = -np.inf, high: Any = np.inf) -> Ints:
        """Add an array of rows and return their positions.

        A term is (columns, coefficients), each broadcast to `shape`, or (rows, columns,
        coefficients) with rows counted within this array. Columns below 0 are left out.
        """
        own = np.arange(np.prod(shape, dtype=int)).reshape(shape)
        triples = [np.broadcast_arrays(*((own, *t) if len(t) == 2 else t)) for t in terms]
        row, column, value = (np.concatenate([t[k].ravel() for t in triples]) for k in range(3))
        kept = (column >= 0) & (value != 0)
        first, width = self.highs.getNumRow(), self.highs.getNumCol()
        # HiGHS takes entries row by row, and each only once.
        places, which = np.unique(row[kept] * width + column[kept], return_inverse=True)
        starts = np.searchsorted(places, own.ravel() * width)
        sizes = np.abs(summed := np.bincount(which, value[kept]))
        # Only at need: HiGHS also cleans its proofs of infeasibility by the threshold. Under a
        # fine one, rounding stays on the free angles, and it stalls.
        if ((sizes > self._threshold) & (sizes <= USUAL_THRESHOLD)).any():
            self.keep_small_coefficients()
        entries = len(places), starts, places % width, summed
        _ok(self.highs.addRows(own.size, _flat(low, own), _flat(high, own), *entries))
        return first + own

    def keep_small_coefficients(self) -> None:
        self.highs.setOptionValue("small_matrix_value", self._threshold)

    def set_costs(self, at: Ints, cost: Any) -> None:
        _ok(self.highs.changeColsCost(at.size, at.ravel(), _flat(cost, at)))

    def bound_columns(self, at: Ints, low: Any, high: Any) -> None:
        _ok(self.highs.changeColsBounds(at.size, at.ravel(), _flat(low, at), _flat(high, at)))

    def bound_rows(self, at: Ints, low: Any, high: Any) -> None:
        _ok(self.highs.changeRowsBounds(at.size, at.ravel(), _flat(low, at), _flat(high, at)))

    def solve(self) -> Floats | None:
        """Return the optimal columns, or None if there are none."""
        for solver, strategy in _ATTEMPTS:
            self.highs.setOptionValue("solver", solver)
            self.highs.setOptionValue("simplex_strategy", strategy)
            self.highs.run()
            status = self.highs.getModelStatus()
            if status == _STATUS.kOptimal:
                return np.array(self.highs.getSolution().col_value)
            if status in _INFEASIBLE:
                return None
            # A warm basis can go bad: start afresh, then with other methods.
            self.highs.clearSolver()
        raise ArithmeticError(f"HiGHS could not solve the reference LP: {status.name}")


def _flat(values: Any, like: Ints) -> Floats:
    flat = np.empty(like.shape)
    flat[...] = values
    return flat.ravel()


def _ok(status: Any) -> None:
    if status == highspy.HighsStatus.kError:
        raise ArithmeticError("HiGHS refused part of the reference LP")
