"""The dispatch as one HiGHS LP that stays warm, and gains its rows as its points break them.

`dispatch` takes its cheapest point. The filter, as a last resort, also takes its least violation.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from scuc_pyomo import highs
from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.model.branching import Branching, LinearProgram
from scuc_pyomo.model.costs import costs_of
from scuc_pyomo.model.dispatch import Bounds, DispatchModel, Easing
from scuc_pyomo.model.formulation import ABSENT
from scuc_pyomo.model.transmission import LineKeys, LineRows
from scuc_pyomo.tolerances import FEASIBILITY, PRICE, SMALLEST_COEFFICIENT

_NEW_LINE_ROWS = 25
"""For each period and round. They are dense, and the worst clear most others."""
_CHORDS = 8
"""For each quadratic cost."""
_GRID = np.r_[-np.inf, np.arange(1, _CHORDS) - _CHORDS // 2, np.inf]
_MOST_REFINEMENTS = 60
_NEWTON_STEPS = (2, 3, 4)
"""The refinements that leap to the optimum, as they do if the right rows bind. Others close in."""
_REGULARISER = 1e-10
_MERIT_ORDER_FROM = 20_000
"""The columns from which the first LP gets a basis. From none, the time grows with their square."""
_Result = TypeVar("_Result")


class Optimum(NamedTuple):
    """A point of the formulation, with the duals of its rows. Costs are by the hour."""

    point: Floats
    duals: Floats
    """By stated row: above 0 at its lower side, and below 0 at its upper."""
    lines: LineKeys
    shadow_prices: Floats
    is_exact: bool = True
    """False if the chords could not be drawn close enough."""


class WarmDispatch:
    """It starts with the coupling rows alone, and keeps every row that it had to add.

    Its last column is the violation, of which an `easing` allows each row a share. Rows are added
    once they are missed by more than that and `allowed`. Lines count only in `periods`.
    """

    def __init__(
        self,
        model: DispatchModel,
        allowed: float,
        easing: Easing | None = None,
        periods: slice = slice(None),
        **options: Any,
    ) -> None:
        self.model, self._allowed, self._periods = model, allowed, periods
        self._easing = easing or Easing(np.zeros(model.form.height), 0.0)
        self._pieces = Pieces(model, every_column=easing is not None)
        self._to_point = self._pieces.to_point
        self._loaded = np.zeros((3, self._to_point.shape[1] + 1))
        # Presolve would throw the basis away.
        self.highs = highs.make_model(
            *self._loaded, presolve="off", small_matrix_value=SMALLEST_COEFFICIENT, **options
        )
        self._lines = LineRows(model.form, _NEW_LINE_ROWS, SMALLEST_COEFFICIENT)
        self._rows, self._sides = np.empty((2, 0), dtype=np.int64)
        """For each row of the LP: the stated row or `ABSENT`, and 1, -1 or 0 for both its sides."""
        self._terms: list[Any] = []
        self.deadline, self.violation = math.inf, 0.0
        self.outcome: highs.Outcome | None = None

    def cheapest(
        self, bounds: Bounds, guess: Floats | None = None, violation: float = 0.0
    ) -> Optimum | None:
        """Minimise the running cost. `guess` is the outputs to draw the first chords round."""
        is_cold, pieces, power = not len(self._rows), self._pieces, self.model.form.power
        self._load_rows(bounds)
        if guess is not None:
            pieces.focus(guess, PRICE)
        for refinement in range(_MOST_REFINEMENTS + 1):
            self._load_columns(pieces.costs_and_bounds(), (0.0, violation, violation))
            if is_cold and self._loaded.shape[1] >= _MERIT_ORDER_FROM:
                self._start_in_merit_order(bounds)
            is_cold = False
            if (found := self._solve(bounds)) is None or not pieces.has_chords:
                return found
            earnings = self._loaded[0] - self.highs.getSolution().col_dual
            if (error := pieces.price_error(found.point[power], earnings)) <= PRICE:
                return found
            if refinement in _NEWTON_STEPS:
                pieces.focus(self._after_newton_step(found.point[power]), PRICE)
            else:
                pieces.focus(found.point[power], error / 3)
        return found and found._replace(is_exact=False)

    def minimise(self, bounds: Bounds, costs: Floats | None = None) -> Optimum | None:
        """Minimise some costs of the formulation's columns or, without any, the violation."""
        self._load_rows(bounds)
        columns = self._pieces.costs_and_bounds()
        columns[0] = 0.0 if costs is None else costs @ self._to_point
        self._load_columns(columns, (1.0, 0.0, np.inf) if costs is None else (0.0, 0.0, 0.0))
        return self._solve(bounds)

    def branching(
        self,
        bounds: Bounds,
        solve: Callable[[Bounds], _Result | None],
        value: float,
        tolerance: float,
    ) -> Branching[_Result]:
        """Prepare to settle the modes that clash at the last optimum, whose true value is given."""
        width, count = self._to_point.shape
        costs, squares = self._pieces.true_costs()
        if for_violation := self._loaded[0, -1]:
            costs, squares = 0.0 * costs, np.zeros(width)
        to_point = self._to_point @ sparse.eye_array(count, count + 1, format="csr")
        program = LinearProgram(self.highs, to_point, np.r_[costs, for_violation], squares)
        return Branching(
            program,
            self.model.modes,
            lambda closed: solve(bounds.closing(closed)),
            value,
            tolerance,
        )

    def holds(self, x: Floats, bounds: Bounds, tolerance: float) -> bool:
        broken = self.model.violated(x, bounds, tolerance)
        return not (broken.any() or len(self._overloaded(x, tolerance).line))

    def _solve(self, bounds: Bounds) -> Optimum | None:
        model, easing = self.model, self._easing
        while True:
            self.outcome = highs.run(self.highs, self.deadline)
            if self.outcome != "optimal":
                return None
            solution = self.highs.getSolution()
            values = np.fromiter(solution.col_value, float)
            x = model.with_most_reserve(self._to_point @ values[:-1], bounds)
            self.violation = eased = float(values[-1])
            # The devices come first, since the scan of all outages costs far more.
            broken = model.violated(x, bounds, self._allowed + eased * np.minimum(easing.rows, 1.0))
            if broken.any() and self._add_stated(model.wanted(broken, bounds), bounds):
                continue
            keys = self._overloaded(x, self._allowed + eased * min(easing.lines, 1.0))
            matrix, lower, upper = self._lines.take(keys)[1]
            if not len(upper):
                break
            self._add(matrix, lower, upper, np.full(len(upper), ABSENT), np.full(len(upper), -1))
        duals, is_line = np.array(solution.row_dual), self._rows == ABSENT
        stated: Any = np.bincount(self._rows[~is_line], duals[~is_line], model.form.height)
        return Optimum(x, stated, self._lines.given, -duals[is_line])

    def _after_newton_step(self, power: Floats) -> Floats:
        """Return the best outputs by the true squares, if the rows and bounds that bind stay so."""
        solution, (slope, lower, upper) = self.highs.getSolution(), self._loaded[:, :-1]
        values = np.array(solution.col_value)[:-1]
        inside = (values > lower + FEASIBILITY) & (values < upper - FEASIBILITY)
        free, slope, curvature = self._pieces.with_squares(power, inside, slope)
        binding = sparse.vstack(self._terms, "csr")[
            np.abs(solution.row_dual) > SMALLEST_COEFFICIENT
        ]
        binding, count = binding[:, free], binding.shape[0]
        diagonal = np.r_[curvature + _REGULARISER, np.full(count, -_REGULARISER)]
        system = sparse.block_array([[None, binding.T], [binding, None]]) + sparse.diags_array(
            diagonal
        )
        step = spsolve(system.tocsc(), np.r_[-slope, np.zeros(count)])[: len(free)]
        return power + np.nan_to_num(self._to_point[:, free] @ step)[self.model.form.power]

    def _overloaded(self, x: Floats, allowed: float) -> LineKeys:
        if np.isinf(self._easing.lines):
            return LineKeys.of([])
        return self._lines.unpaid(x, allowed, periods=self._periods)

    def _load_rows(self, bounds: Bounds) -> None:
        at = np.flatnonzero(self._rows != ABSENT).astype(np.int32)
        self.highs.changeRowsBounds(len(at), at, *_sides(bounds, self._rows[at], self._sides[at]))
        self._add_stated(self.model.coupling & bounds.live, bounds)
        self._pieces.spread(bounds)

    def _add_stated(self, wanted: Bools, bounds: Bounds) -> bool:
        """A row that is eased gets a copy for each side, as the violation widens it both ways."""
        new = np.flatnonzero(wanted)
        new = new[~np.isin(new, self._rows)]
        is_eased = self._easing.rows[new] > 0
        has_lower, has_upper = np.isfinite([bounds.row_lower[new], bounds.row_upper[new]])
        parts = new[~is_eased], new[is_eased & has_lower], new[is_eased & has_upper]
        rows, sides = np.concatenate(parts), np.repeat([0, 1, -1], [len(part) for part in parts])
        if len(rows):
            self._add(self.model.matrix[rows], *_sides(bounds, rows, sides), rows, sides)
        return len(rows) > 0

    def _add(self, matrix: Any, lower: Floats, upper: Floats, rows: Ints, sides: Ints) -> None:
        shares = np.where(rows == ABSENT, self._easing.lines, self._easing.rows[rows])
        terms = sparse.hstack(
            [matrix @ self._to_point, sparse.csr_array((sides * shares)[:, None])]
        )
        highs.add_rows(self.highs, terms, lower, upper)
        if self._pieces.has_chords:
            self._terms.append(sparse.csr_array(terms))
        self._rows, self._sides = np.r_[self._rows, rows], np.r_[self._sides, sides]

    def _load_columns(self, columns: Floats, violation: tuple[float, float, float]) -> None:
        """Each has a cost, a lower and an upper bound. Only what has changed is passed on."""
        wanted = np.c_[columns, violation]
        changed = wanted != self._loaded
        if len(at := np.flatnonzero(changed[0]).astype(np.int32)):
            self.highs.changeColsCost(len(at), at, wanted[0, at])
        if len(at := np.flatnonzero(changed[1] | changed[2]).astype(np.int32)):
            self.highs.changeColsBounds(len(at), at, wanted[1, at], wanted[2, at])
        self._loaded = wanted

    def _start_in_merit_order(self, bounds: Bounds) -> None:
        """Fill each balance from its cheapest columns, the last of which is basic."""
        at = np.flatnonzero(self.model.having("demand")[self._rows] & (self._sides == 0))
        balances = self.model.matrix[self._rows[at]] @ self._to_point
        cost, lower, upper = self._loaded[:, :-1]
        room = upper - lower
        at_upper, marginal, met = (cost <= 0) & np.isfinite(room), [], []
        # Links and stores draw from a balance, and are left to the simplex.
        supplies = (room > 0) & (abs(balances).sum(axis=0) == 1) & (balances.sum(axis=0) == 1)
        at_upper[balances.indices] = False
        for row, missing in enumerate(bounds.row_lower[self._rows[at]] - balances @ lower):
            suppliers = balances.indices[balances.indptr[row] : balances.indptr[row + 1]]
            if len(suppliers := suppliers[supplies[suppliers]]):
                suppliers = suppliers[np.argsort(cost[suppliers], kind="stable")]
                last = np.searchsorted(room[suppliers[:-1]].cumsum(), missing)
                at_upper[suppliers[:last]] = True
                marginal.append(suppliers[last])
                met.append(row)
        highs.start_from(self.highs, np.r_[at_upper, False], np.array(marginal, int), at[met])


def _sides(bounds: Bounds, rows: Ints, sides: Ints) -> tuple[Floats, Floats]:
    lower = np.where(sides >= 0, bounds.row_lower[rows], -np.inf)
    return lower, np.where(sides <= 0, bounds.row_upper[rows], np.inf)


class Pieces:
    """The LP's columns: one for each straight piece of each output's cost, then the model's others.

    Costs are per hour. A quadratic cost is a few chords on a grid, which `focus` draws together
    around the optimum. Reserve that no row asks for is left out, unless `every_column` is wanted.
    """

    def __init__(self, model: DispatchModel, every_column: bool) -> None:
        form = model.form
        self._costs, self._power = costs_of(form.case), form.power
        self._hours = form.case.settings.cost_hours
        self._lay_out_pieces()
        needed = ~model.is_commitment
        if not every_column:
            idle = np.zeros_like(needed)
            idle[model.raisable] = (abs(model.matrix).T @ model.coupling == 0)[model.raisable]
            needed[form.reserve] = ~(idle | (model.upper == 0))[form.reserve]
        needed[form.power] = False
        self._others = np.flatnonzero(needed)
        self._other_costs = form.cost()[needed] / self._hours
        stands_for = np.r_[form.power[self._unit].ravel(), self._others]
        entries = np.ones(len(stands_for)), (stands_for, np.arange(len(stands_for)))
        self.to_point = sparse.csr_array(entries, shape=(form.width, len(stands_for)))
        """Maps the LP's columns to the formulation's."""

    @property
    def has_chords(self) -> bool:
        return bool(self._curved.any())

    def spread(self, bounds: Bounds) -> None:
        """Take the bounds of a new schedule, and stretch each grid evenly between them."""
        self._bounds = bounds
        self._low, self._high = bounds.lower[self._power], bounds.upper[self._power]
        self._place((self._low + self._high) / 2, (self._high - self._low) / _CHORDS)

    def focus(self, power: Floats, price_step: float) -> None:
        """Centre each grid on `power`, with chords whose slopes differ by `price_step`."""
        quadratic = self._costs.quadratic
        self._place(power, price_step / (2 * np.where(quadratic > 0, quadratic, 1.0)))

    def costs_and_bounds(self) -> Floats:
        unit, others = self._unit, self._others
        left = np.clip(self._low[unit], self._start, self._end)
        right = np.clip(self._high[unit], self._start, self._end)
        slope = self._slope + self._costs.quadratic[unit] * (left + right)
        # A unit's first piece counts from 0 MW, and the others from where they start.
        origin = np.where(np.isfinite(self._start), self._start, 0.0)
        table = np.reshape([slope, left - origin, right - origin], (3, -1))
        rest = self._other_costs, self._bounds.lower[others], self._bounds.upper[others]
        return np.c_[table, np.array(rest)]

    def true_costs(self) -> tuple[Floats, Floats]:
        """Return the LP's costs over a period without the chords, and the squares' in their place.

        The second is by the formulation's columns.
        """
        squares = np.zeros(self.to_point.shape[0])
        squares[self._power] = self._costs.quadratic
        return self._hours * np.r_[self._slope.ravel(), self._other_costs], self._hours * squares

    def with_squares(
        self, power: Floats, inside: Bools, slope: Floats
    ) -> tuple[Ints, Floats, Floats]:
        """Return the columns that are free to move, with their true slopes and curvatures.

        A curved output moves by its first chord. `inside` and `slope` tell of all other columns.
        """
        columns = np.arange(self._slope.size).reshape(self._slope.shape)
        free, slope, curvature = inside.copy(), slope.copy(), np.zeros(len(slope))
        first, curved = columns[self._first], self._costs.quadratic > 0
        free[columns[curved[self._unit]]] = False
        is_inside = (power > self._low + FEASIBILITY) & (power < self._high - FEASIBILITY)
        free[first[curved]] = is_inside[curved]
        curvature[first] = 2 * self._costs.quadratic
        slope[first[curved]] = (self._costs.linear + curvature[first] * power)[curved]
        return np.flatnonzero(free), slope[free], curvature[free]

    def price_error(self, power: Floats, earnings: Floats) -> float:
        """Return how far a quadratic unit's marginal cost is from optimal, at worst.

        `earnings` is each column's cost less its reduced cost: the price that it sees.
        """
        price = earnings[: self._slope.size].reshape(self._slope.shape)[self._first]
        miss = np.abs(np.clip(self._costs.outputs_at(price), self._low, self._high) - power)
        # The LP places no output more finely than this, however steep its cost.
        return float((2 * self._costs.quadratic * np.where(miss > FEASIBILITY, miss, 0.0)).max())

    def _lay_out_pieces(self) -> None:
        costs = self._costs
        self._curved: Any = costs.quadratic.any(axis=1)
        copies = np.c_[np.where(self._curved, _CHORDS, 1), costs.rises.any(axis=2).T]
        self._unit, number = (each.repeat(copies[copies > 0]) for each in np.nonzero(copies))
        self._first = np.searchsorted(self._unit, np.arange(len(copies)))
        self._start = np.insert(costs.kinks, 0, -np.inf, axis=0)[number, self._unit]
        self._end = np.roll(self._start, -1, axis=0)
        self._end[self._first - 1] = np.inf
        steeper = np.insert(costs.rises.cumsum(axis=0), 0, 0.0, axis=0)[number, self._unit]
        self._slope = costs.linear[self._unit] + steeper

    def _place(self, centre: Floats, step: Floats) -> None:
        curved, chords, periods = self._curved, self._curved[self._unit], centre.shape[1]
        step = np.maximum(step[curved, None], 1e-9)
        breaks = centre[curved, None] + step * _GRID[:, None]
        self._start[chords] = breaks[:, :-1].reshape(-1, periods)
        self._end[chords] = breaks[:, 1:].reshape(-1, periods)
