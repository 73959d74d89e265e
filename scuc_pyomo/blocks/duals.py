"""The duals of a model at a point: those of its own rows, with the integers fixed."""

from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.arrays import Floats
from scuc_pyomo.blocks.handover import Handover
from scuc_pyomo.blocks.parts import lines_in
from scuc_pyomo.model.formulation import RowSet
from scuc_pyomo.model.line_rows import LineKeys
from scuc_pyomo.solvers.milp.search import Search
from scuc_pyomo.solvers.options import SolveOptions


class ModelDuals(NamedTuple):
    """All are of the minimisation."""

    x: Floats
    rows: dict[Any, float]
    columns: Floats
    lines: list[tuple[LineKeys, Floats]]
    """For each part, its lazy line rows and their shadow prices."""


class _Counted:
    """Notes which family gave each lazy row, as the search adds them all in one sequence."""

    def __init__(self, rows: Any, givers: list[Any]) -> None:
        self._rows, self._givers, self.settle = rows, givers, rows.settle

    def new_rows(self, x: Floats, margin: float = 0.0, negligible: float = 0.0) -> RowSet:
        found = self._rows.new_rows(x, margin, negligible)
        self._givers += [getattr(self._rows.rows, "source", None)] * len(found.lower)
        return found


def duals_at(handover: Handover, x: Floats, lazy_modes: bool = True) -> ModelDuals | None:
    """Solve that linear program. None means that it has no optimum.

    The modes are fixed only if it would break them, since an idle store's is arbitrary.
    """
    program, by_part, constraints, redundant = handover.with_own_rows(lazy_modes)
    givers: list[Any] = []
    lazy: Any = [_Counted(one, givers) for own in by_part for one in own]
    fixed = program.fixed(np.flatnonzero(program.integer), x[program.integer].round())
    search = Search(program, lazy, SolveOptions(gap=0.0))
    result, highs = search.relax(fixed)
    if search.has_modes:
        return duals_at(handover, x, lazy_modes=False)
    if result.outcome != "optimal" or result.x is None:
        return None
    solution = highs.getSolution()
    stated, added = np.split(np.array(solution.row_dual), [len(constraints)])
    lines = []
    for found in map(lines_in, by_part):
        own = np.array([found is not None and giver is found[0] for giver in givers], dtype=bool)
        lines.append((LineKeys.of([]) if found is None else found[0].given, -added[own]))
    rows = dict.fromkeys(redundant, 0.0) | dict(zip(constraints, stated.tolist(), strict=True))
    return ModelDuals(result.x, rows, np.array(solution.col_dual), lines)
