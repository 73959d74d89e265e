"""Identical units as one, whose status counts how many of them are on.

Adding up the columns and the rows that a program cannot tell apart gives a smaller one, without the
symmetry. Every point has its image there at the same cost, so its bound is true. Not every image
has a point, as twins may share a ramp in the sum, so its solutions are only proposals.
"""

import time
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.deadlines import check_time
from scuc_pyomo.highs import seconds_until
from scuc_pyomo.model.formulation import RowSet
from scuc_pyomo.solvers.milp.program import (
    ROUND_SHARE,
    AboveMinimum,
    Program,
    Round,
    RoundResult,
    highs_round,
)

_SUMMED_UP_TO = 0.9
"""Identical units are summed if that leaves less than this share of the integers."""
_MOST_PASSES = 400
"""To tell units apart. Two that differ only at the start take one for each period."""
_GAP_SHARE = 0.01
"""Of the gap, for sharing a summed schedule out among the units."""

_SECONDS_AFTER_CTRL_C = 0.7


class Twins:
    """`program` has one column for each class of columns: their sum."""

    def __init__(self, whole: Program, columns: Ints, rows: Ints) -> None:
        self._whole, self._sums, by_row = whole, _adding(columns), _adding(rows)
        self._first = first = np.unique(columns, return_index=True)[1]
        matrix, lower, upper = (by_row @ part for part in whole.rows)
        self.program = Program(
            cost=whole.cost[first],
            lower=self._sums @ whole.lower,
            upper=self._sums @ whole.upper,
            integer=whole.integer[first],
            rows=RowSet(matrix[:, first], lower, upper),
            offset=whole.offset,
        )

    def summed(self, x: Floats) -> Floats:
        return self._sums @ x

    def shared_out(self, sums: Floats) -> Program:
        """Return the whole program with the counts of a solution, which leaves who runs when."""
        counted = self.program.integer
        counts = np.round(sums[counted])
        return self._whole.with_rows(RowSet(self._sums[counted], counts, counts))


def twins_round(program: Program, task: Round) -> RoundResult | None:
    """Run a round on the sums, or return None if too few integers have a twin."""
    view = AboveMinimum(program)
    if (classes := alike(view.program)) is None:
        return None
    twins, found = Twins(view.program, *classes), list[Floats]()
    start = None if task.start is None else twins.summed(view.to_solver(task.start))

    def share_out(deadline: float) -> Floats | None:
        if not found or (start is not None and np.allclose(found[-1], start)):
            return task.start
        alone = Round(
            _GAP_SHARE * task.gap,
            deadline,
            task.threads,
            None,
            on_solution=lambda x: task.on_solution(view.from_solver(x)),
            on_bound=lambda _: None,
            is_done=task.is_done,
        )
        x = highs_round(twins.shared_out(found[-1]), alone).x
        return None if x is None else view.from_solver(x)

    deadline = time.monotonic() + ROUND_SHARE * seconds_until(task.deadline)
    try:
        result = highs_round(
            twins.program, replace(task, deadline=deadline, start=start, on_solution=found.append)
        )
    except KeyboardInterrupt:
        share_out(time.monotonic() + _SECONDS_AFTER_CTRL_C)
        raise
    found += [] if result.x is None else [result.x]
    return result._replace(x=share_out(task.deadline))


def alike(program: Program) -> tuple[Ints, Ints] | None:
    """Return a class for each column and each row, by colour refinement.

    Members of a class have the same data, and the same coefficients in each class of the other
    kind. Those are compared by sums of random 64-bit numbers.
    """
    free = program.integer & (program.lower < program.upper)
    matrix, lower, upper = program.rows
    draw = np.random.default_rng(0).bit_generator.random_raw

    def hashed(classes: Ints) -> Any:
        return draw(classes.max(initial=0) + 1)[classes]

    def split_by(*keys: Any) -> Ints:
        return _classes(sum(hashed(_classes(key)) for key in keys))

    terms = sparse.csr_array(
        (hashed(_classes(matrix.data)), matrix.indices, matrix.indptr), matrix.shape
    )
    columns = split_by(program.cost, program.lower, program.upper, program.integer)
    rows = split_by(lower, upper)
    for _ in range(_MOST_PASSES):
        check_time()
        if len(np.unique(columns[free])) >= _SUMMED_UP_TO * free.sum():
            break
        count = columns.max()
        rows = _classes(hashed(rows) + terms @ hashed(columns))
        columns = _classes(hashed(columns) + terms.T @ hashed(rows))
        if columns.max() == count:
            return _in_order(columns), _in_order(rows)
    return None


def _classes(values: Any) -> Ints:
    return np.unique(values, return_inverse=True)[1]


def _in_order(classes: Ints) -> Ints:
    """Number the classes by their first members, so that HiGHS meets the model's own order."""
    return _classes(np.unique(classes, return_index=True)[1][classes])


def _adding(classes: Ints) -> Any:
    count = len(classes)
    shape = classes.max(initial=-1) + 1, count
    return sparse.csr_array((np.ones(count), (classes, np.arange(count))), shape=shape)
