"""A mixed-integer linear program as arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from scuc_pyomo._arrays import Bools, Floats, Ints
from scuc_pyomo._tolerances import FEASIBILITY
from scuc_pyomo.blocks._formulation import Formulation


class RowSet(NamedTuple):
    """`lower <= matrix @ x <= upper`"""

    matrix: Any
    lower: Floats
    upper: Floats

    def placed(self, columns: Ints, width: int) -> RowSet:
        """Return the rows for a program of `width` columns, in which theirs are `columns`."""
        old = self.matrix
        entries = old.data, columns[old.indices], old.indptr
        return self._replace(matrix=sparse.csr_array(entries, shape=(old.shape[0], width)))


def stacked(parts: Sequence[RowSet]) -> RowSet:
    matrices, lowers, uppers = zip(*parts, strict=True)
    return RowSet(sparse.vstack(matrices, "csr"), np.concatenate(lowers), np.concatenate(uppers))


def rows_of(form: Formulation) -> RowSet:
    none = RowSet(sparse.csr_array((0, form.width)), np.empty(0), np.empty(0))
    parts = (RowSet(rows.matrix(form.width), rows.lower, rows.upper) for _, rows in form.rows)
    return stacked([none, *parts])


@dataclass(frozen=True)
class Program:
    """Minimise `cost @ x + offset` within the rows and the bounds."""

    cost: Floats
    lower: Floats
    upper: Floats
    integer: Bools
    rows: RowSet
    offset: float = 0.0
    floors: Any = None
    """A sparse matrix for which the rows imply `x >= floors @ x`: each p_min times its `on`."""
    statuses: tuple[Ints, ...] = ()
    """The (unit, period) columns of `on`, for each case in the program."""

    @classmethod
    def of(cls, form: Formulation, floors: Any = None) -> Program:
        groups = form.columns.values()
        return cls(
            form.cost(),
            np.concatenate([group.lower for group in groups]),
            np.concatenate([group.upper for group in groups]),
            np.concatenate([np.full(group.size, group.binary) for group in groups]),
            rows_of(form),
            floors=floors,
            statuses=(form.on,),
        )

    def with_rows(self, rows: RowSet) -> Program:
        return replace(self, rows=stacked([self.rows, rows]))

    def fixed(self, columns: Ints, values: Any) -> Program:
        """Fix columns. A value outside its bounds makes the program infeasible."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[columns] = np.maximum(lower[columns], values)
        upper[columns] = np.minimum(upper[columns], values)
        return replace(self, lower=lower, upper=upper)

    def objective(self, x: Floats) -> float:
        return float(self.cost @ x + self.offset)

    def admits(self, x: Floats) -> bool:
        """Tell whether a point meets the rows and bounds, to within rounding."""
        matrix, lower, upper = self.rows
        activity, slack = matrix @ x, 10 * FEASIBILITY + 1e-9 * (abs(matrix) @ np.abs(x))
        inside = (activity >= lower - slack) & (activity <= upper + slack)
        return bool(inside.all() and (x <= self.upper + 10 * FEASIBILITY).all())


class AboveMinimum:
    """The same program with the output above p_min as its column, in place of the output.

    The row `power >= p_min * on` becomes a bound, which the simplex method gets for free.
    """

    def __init__(self, program: Program) -> None:
        width = len(program.cost)
        floors = sparse.csr_array((width, width)) if program.floors is None else program.floors
        self._floors, self._basis = floors, sparse.eye_array(width, format="csr") + floors
        self.program = replace(
            program,
            cost=self._basis.T @ program.cost,
            upper=program.upper - floors.sum(axis=1),
            rows=self.rows(program.rows),
            floors=None,
        )

    def rows(self, rows: RowSet) -> RowSet:
        return rows._replace(matrix=rows.matrix @ self._basis)

    def to_solver(self, x: Floats) -> Floats:
        return x - self._floors @ x

    def from_solver(self, x: Any) -> Floats:
        return self._basis @ np.asarray(x)
