"""The proximal master problem, by a primal-dual interior-point method.

Over the multipliers y, of which those of inequalities are at least 0, maximise

    need @ y + sum over groups of min(cost - columns @ y) - (y - centre) @ metric @ (y - centre) / 2

The dual variables are convex weights on each group's columns. The groups are eliminated from the
Newton system, which leaves one dense equation for each relaxed row, however many units there are.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from scuc_pyomo.arrays import Bools, Floats, Ints

_MOST_NEWTON_STEPS = 60
_TO_BOUNDARY = 0.995


class Master(NamedTuple):
    """A cutting-plane model of the dual function. Groups are numbered from 0 without gaps."""

    columns: Floats
    """(column, row)"""
    cost: Floats
    group: Ints
    need: Floats
    is_inequality: Bools

    def value(self, multipliers: Floats) -> float:
        least = group_minima(self.cost - self.columns @ multipliers, self.group)
        return float(self.need @ multipliers + least.sum())


def group_minima(values: Floats, group: Ints) -> Floats:
    least = np.full(group.max(initial=-1) + 1, np.inf)
    np.minimum.at(least, group, values)
    return least


def solve_master(
    master: Master, centre: Floats, metric: Floats, tolerance: float
) -> tuple[Floats, Floats]:
    """Return the multipliers and the columns' weights, best to within `tolerance` in money."""
    shared = np.bincount(master.group)[master.group] > 1
    choices = Master(
        master.columns[shared],
        master.cost[shared],
        np.unique(master.group[shared], return_inverse=True)[1],
        master.need - master.columns[~shared].sum(axis=0),
        master.is_inequality,
    )
    point = _InteriorPoint(choices, centre, metric, tolerance)
    for _ in range(_MOST_NEWTON_STEPS):
        if not point.advance():
            break
    weights = np.ones(len(shared))
    weights[shared] = point.primal[: shared.sum()]
    return np.where(
        master.is_inequality, np.maximum(point.multipliers, 0), point.multipliers
    ), weights


class _InteriorPoint:
    """Mehrotra's predictor and corrector, from a start that is feasible for the multipliers.

    `primal` holds the weights and then the inequalities' slacks; `dual` their complements, which
    are the reduced costs and then those rows' multipliers.
    """

    def __init__(self, master: Master, centre: Floats, metric: Floats, tolerance: float) -> None:
        self._master, self._centre, self._metric = master, centre, metric
        self._tolerance, self._count = tolerance, len(master.cost)
        self._signed = np.flatnonzero(master.is_inequality)
        group, sizes = master.group, np.bincount(master.group)
        entries = np.ones(self._count), (group, np.arange(self._count))
        self._by_group = sparse.csr_array(entries, shape=(len(sizes), self._count))
        price = max(1e-2 * np.abs(centre).max(), 1e-3)
        self.multipliers = np.where(master.is_inequality, np.maximum(centre, price), centre)
        reduced = master.cost - master.columns @ self.multipliers
        reduced -= group_minima(reduced, group)[group]
        level = price * max(np.abs(master.columns).sum() / max(self._count, 1), 1.0)
        self.dual = np.r_[reduced + level, self.multipliers[self._signed]]
        self.primal = level / self.dual
        self.primal[: self._count] /= (self._by_group @ self.primal[: self._count])[group]
        self._infeasibility = 1.0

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
        master, count = self._master, self._count
        self._ratio = self.primal / self.dual
        self._share = self._ratio[:count] / (self._by_group @ self._ratio[:count])[master.group]
        means = (self._by_group * self._share) @ master.columns
        self._centred = master.columns - means[master.group]
        scaled = self._centred * np.sqrt(self._ratio[:count, None])
        matrix = scaled.T @ scaled + self._metric
        matrix[self._signed, self._signed] += self._ratio[count:]
        matrix[np.diag_indices_from(matrix)] *= 1.0 + 1e-13
        self._factors = linalg.cho_factor(matrix)
        self._residual = master.need - self.primal[:count] @ master.columns
        self._residual -= self._metric @ (self.multipliers - self._centre)
        self._residual[self._signed] += self.primal[count:]

    def _direction(self, change: Floats) -> tuple[Floats, Floats, Floats]:
        """Solve for the step that changes each complementary product by `change`."""
        count, group = self._count, self._master.group
        wanted = change / self.dual
        right = self._residual - wanted[:count] @ self._centred
        right[self._signed] += wanted[count:]
        move = linalg.cho_solve(self._factors, right, check_finite=False)
        shift = (self._by_group @ wanted[:count]) / (self._by_group @ self._ratio[:count])
        dual = np.r_[shift[group] - self._centred @ move, move[self._signed]]
        return move, wanted - self._ratio * dual, dual

    def _longest(self, primal: Floats, dual: Floats) -> float:
        shrinking = np.r_[-primal / self.primal, -dual / self.dual]
        return 1.0 / shrinking.max(initial=_TO_BOUNDARY)
