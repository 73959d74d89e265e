"""The proximal master problem, by a primal-dual interior-point method.

Over the multipliers y, of which those of inequalities are at least 0, maximise

    need @ y + sum over groups of min(cost - columns @ y) + sum of min(box_cost - boxes @ y, 0)
             - (y - centre) @ metric @ (y - centre) / 2

The dual variables are convex weights on each group's columns. A box is a group of two: all of it,
and none. The groups are eliminated from the Newton system, which leaves one equation for each
relaxed row, however many units there are.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.deadlines import check_time

_DENSE_ROWS = 300
"""With more rows than these two allow, the Newton system is solved by way of the plans."""
_DENSE_ROWS_PER_PLAN = 2.0

_MOST_NEWTON_STEPS = 60
_TO_BOUNDARY = 0.995


class Master(NamedTuple):
    """A cutting-plane model of the dual function. Groups are numbered from 0 without gaps."""

    columns: Floats
    """(column, row)"""
    cost: Floats
    group: Ints
    boxes: Any
    """Sparse, (box, row)"""
    box_cost: Floats
    need: Floats
    is_inequality: Bools

    def value(self, multipliers: Floats) -> float:
        least = group_minima(self.cost - self.columns @ multipliers, self.group)
        boxes = np.minimum(self.box_cost - self.boxes @ multipliers, 0.0)
        return float(self.need @ multipliers + least.sum() + boxes.sum())


def group_minima(values: Floats, group: Ints) -> Floats:
    least = np.full(group.max(initial=-1) + 1, np.inf)
    np.minimum.at(least, group, values)
    return least


def solve_master(
    master: Master, centre: Floats, metric: Any, tolerance: float
) -> tuple[Floats, Floats]:
    """Return the multipliers, and the weights of the columns and then of the boxes.

    They are best to within `tolerance` in money. The metric is sparse.
    """
    shared = np.bincount(master.group)[master.group] > 1
    choices = master._replace(
        columns=master.columns[shared],
        cost=master.cost[shared],
        group=np.unique(master.group[shared], return_inverse=True)[1],
        need=master.need - master.columns[~shared].sum(axis=0),
    )
    point = _InteriorPoint(choices, centre, metric, tolerance)
    for _ in range(_MOST_NEWTON_STEPS):
        check_time()
        if not point.advance():
            break
    chosen = np.r_[shared, np.ones(len(master.box_cost), dtype=bool)]
    weights = np.ones(len(chosen))
    weights[chosen] = point.primal[: chosen.sum()]
    least = np.where(master.is_inequality, 0.0, -np.inf)
    return np.maximum(point.multipliers, least), weights


class _InteriorPoint:
    """Mehrotra's predictor and corrector, from a start that is feasible for the multipliers.

    `primal` holds the weights of the columns, of the full boxes and of the empty ones, and then
    the inequalities' slacks; `dual` their complements, which are the reduced costs and then those
    rows' multipliers.
    """

    def __init__(self, master: Master, centre: Floats, metric: Any, tolerance: float) -> None:
        self._master, self._centre, self._tolerance = master, centre, tolerance
        (plans, rows), boxes = master.columns.shape, len(master.box_cost)
        dense = rows <= _DENSE_ROWS + _DENSE_ROWS_PER_PLAN * plans
        self._newton = by_rows if dense else by_plans
        self._metric = metric.toarray() if dense else metric
        self._count, self._signed = plans + 2 * boxes, np.flatnonzero(master.is_inequality)
        self._plans, self._full = slice(plans), slice(plans, plans + boxes)
        self._empty, self._boxes_by_row = slice(plans + boxes, self._count), master.boxes.T.tocsr()
        box_groups = master.group.max(initial=-1) + 1 + np.arange(boxes)
        group = self._group = np.r_[master.group, box_groups, box_groups]
        entries = np.ones(plans), (master.group, np.arange(plans))
        self._by_group = sparse.csr_array(entries, shape=(master.group.max(initial=-1) + 1, plans))

        price = max(1e-2 * np.abs(centre).max(initial=0.0), 1e-3)
        self.multipliers = np.where(master.is_inequality, np.maximum(centre, price), centre)
        reduced = np.r_[
            master.cost - master.columns @ self.multipliers,
            master.box_cost - master.boxes @ self.multipliers,
            np.zeros(boxes),
        ]
        reduced -= group_minima(reduced, group)[group]
        size = np.abs(master.columns).sum() + np.abs(master.boxes.data).sum()
        level = price * max(size / max(self._count, 1), 1.0)
        self.dual = np.r_[reduced + level, self.multipliers[self._signed]]
        self.primal = level / self.dual
        self.primal[: self._count] /= self._group_sums(self.primal)
        self._infeasibility = 1.0

    def _group_sums(self, values: Floats) -> Floats:
        """Return for each weight the sum over its group."""
        sums: Any = np.bincount(self._group, values[: self._count])
        return sums[self._group]

    def advance(self) -> bool:
        """Take one step, unless the point is good enough or the system is singular."""
        products = self.primal * self.dual
        if products.sum() <= self._tolerance and self._infeasibility < 1e-7:
            return False
        try:
            self._factorise()
        except (linalg.LinAlgError, ValueError):
            return False
        _, primal, dual = self._direction(-products)
        target = 0.0
        if len(products):
            length = self._longest(primal, dual)
            reached = (self.primal + length * primal) @ (self.dual + length * dual)
            target = (reached / products.sum()) ** 3 * products.mean()
            target = max(target, 0.1 * self._tolerance / len(products))
        move, primal, dual = self._direction(target - products - primal * dual)
        length = _TO_BOUNDARY * self._longest(primal, dual)
        self.multipliers = self.multipliers + length * move
        self.primal, self.dual = self.primal + length * primal, self.dual + length * dual
        self._infeasibility *= 1.0 - length
        return True

    def _factorise(self) -> None:
        master, count, plans, full = self._master, self._count, self._plans, self._full
        ratio = self._ratio = self.primal / self.dual
        self._ratio_sums = self._group_sums(ratio)
        share = self._share = ratio[:count] / self._ratio_sums
        self._by_group.data = share[self._by_group.indices]
        self._centred = master.columns - (self._by_group @ master.columns)[master.group]
        diagonal, of_boxes = np.zeros(len(master.need)), None
        diagonal[self._signed] = ratio[count:]
        if len(master.box_cost):
            weighted = self._boxes_by_row.copy()
            weighted.data *= (ratio[full] * share[self._empty])[weighted.indices]
            of_boxes = weighted @ master.boxes
        scaled = self._centred * np.sqrt(ratio[plans, None])
        self._solve = self._newton(self._metric, of_boxes, diagonal, scaled)
        self._residual = master.need - self.primal[plans] @ master.columns
        self._residual -= self._boxes_by_row @ self.primal[full]
        self._residual -= self._metric @ (self.multipliers - self._centre)
        self._residual[self._signed] += self.primal[count:]

    def _direction(self, change: Floats) -> tuple[Floats, Floats, Floats]:
        """Solve for the step that changes each complementary product by `change`."""
        wanted, full, empty = change / self.dual, self._share[self._full], self._share[self._empty]
        right = self._residual - wanted[self._plans] @ self._centred
        right -= self._boxes_by_row @ (wanted[self._full] * empty - wanted[self._empty] * full)
        right[self._signed] += wanted[self._count :]
        move = self._solve(right)
        boxes = self._master.boxes @ move
        centred = np.concatenate([self._centred @ move, empty * boxes, -full * boxes])
        shift = self._group_sums(wanted) / self._ratio_sums
        dual = np.concatenate([shift - centred, move[self._signed]])
        return move, wanted - self._ratio * dual, dual

    def _longest(self, primal: Floats, dual: Floats) -> float:
        shrinking = np.concatenate([-primal / self.primal, -dual / self.dual])
        return 1.0 / shrinking.max(initial=_TO_BOUNDARY)


Solve = Callable[[Floats], Floats]

_DAMPING = 1e-13
_REFINEMENTS = 2


def by_rows(base: Floats, more: Any, diagonal: Floats, plans: Floats) -> Solve:
    """Factorise `base + more + diagonal + plans.T @ plans` as one dense matrix."""
    matrix = plans.T @ plans
    matrix += base
    if more is not None:
        matrix += more.toarray()
    on_diagonal = matrix.reshape(-1)[:: len(matrix) + 1]
    on_diagonal += diagonal
    on_diagonal *= 1.0 + _DAMPING
    factors = linalg.cho_factor(matrix.T, overwrite_a=True)
    return partial(linalg.cho_solve, factors, check_finite=False)


def by_plans(base: Any, more: Any, diagonal: Floats, plans: Floats) -> Solve:
    """Factorise the same by Woodbury's identity, in time that is linear in the rows."""
    matrix = base if more is None else base + more
    whole = matrix.diagonal() + diagonal + np.einsum("pr,pr->r", plans, plans)
    matrix = sparse.csc_array(matrix + sparse.diags_array(diagonal + _DAMPING * whole))
    try:
        near = splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve
    except RuntimeError as error:
        raise linalg.LinAlgError from error
    spread = near(plans.T)
    small = linalg.cho_factor(np.eye(len(plans)) + plans @ spread)

    def roughly(right: Floats) -> Floats:
        move = near(right)
        return move - spread @ linalg.cho_solve(small, plans @ move, check_finite=False)

    def solve(right: Floats) -> Floats:
        # The identity subtracts large and nearly equal terms, so it loses digits.
        move = roughly(right)
        for _ in range(_REFINEMENTS):
            move += roughly(right - matrix @ move - (plans @ move) @ plans)
        return move

    return solve
