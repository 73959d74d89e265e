"""A mixed-integer linear program as arrays."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.model.formulation import Formulation, RowSet
from scuc_pyomo.model.modes import MODE
from scuc_pyomo.tolerances import FEASIBILITY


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
    modes: Bools | bool = False
    """Marks the binaries of lazy modes, which become `integer` with their rows."""

    @classmethod
    def of(cls, form: Formulation) -> Program:
        # Whole statuses make starts and stops whole, and HiGHS is faster for not knowing it.
        integer = np.zeros(form.width, dtype=bool)
        integer[form.on] = True
        program = cls(form.cost(), *form.bounds(), integer, form.stated_rows())
        return replace(program, statuses=(form.on,), modes=form.of_kind(MODE))

    def with_rows(self, rows: RowSet) -> Program:
        return replace(self, rows=RowSet.stacked([self.rows, rows], len(self.cost)))

    def with_lazy_rows(self, rows: RowSet) -> Program:
        used = np.bincount(rows.matrix.indices, minlength=len(self.cost)) > 0
        return replace(self.with_rows(rows), integer=self.integer | (self.modes & used))

    def fixed(self, columns: Ints, values: Any) -> Program:
        """Fix columns. A value outside its bounds makes the program infeasible."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[columns] = np.maximum(lower[columns], values)
        upper[columns] = np.minimum(upper[columns], values)
        return replace(self, lower=lower, upper=upper)

    def objective(self, x: Floats) -> float:
        return float((self.cost * x).sum() + self.offset)  # `@` would wake BLAS's threads

    def admits(self, x: Floats) -> bool:
        """Tell whether a point meets the rows and bounds, to within rounding."""
        matrix, lower, upper = self.rows
        activity, slack = matrix @ x, 10 * FEASIBILITY + 1e-9 * (abs(matrix) @ np.abs(x))
        inside = (activity >= lower - slack) & (activity <= upper + slack)
        return bool(inside.all() and (x <= self.upper + 10 * FEASIBILITY).all())


def output_floors(form: Formulation, where: Bools | bool = True) -> Any:
    """Return `Program.floors` for the (unit, period) entries in `where`."""
    p_min = form.case.units.p_min
    where = where & (p_min > 0) & form.case.units.committable[:, None]
    entries = p_min[where], (form.power[where], form.on[where])
    return sparse.csr_array(entries, shape=(form.width, form.width))


class AboveMinimum:
    """The same program with the output above p_min as its column, in place of the output.

    The row `power >= p_min * on` becomes a bound, which the simplex method gets for free.
    """

    def __init__(self, program: Program) -> None:
        width = len(program.cost)
        floors = sparse.csr_array((width, width)) if program.floors is None else program.floors
        self._floors, self._basis = floors, sparse.eye_array(width, format="csr") + floors
        self.program = (
            program
            if not floors.nnz
            else replace(
                program,
                cost=self._basis.T @ program.cost,
                upper=program.upper - floors.sum(axis=1),
                rows=self.rows(program.rows),
                floors=None,
            )
        )

    def rows(self, rows: RowSet) -> RowSet:
        return rows._replace(matrix=rows.matrix @ self._basis) if self._floors.nnz else rows

    def to_solver(self, x: Floats) -> Floats:
        return x - self._floors @ x

    def from_solver(self, x: Any) -> Floats:
        return self._basis @ np.asarray(x)
