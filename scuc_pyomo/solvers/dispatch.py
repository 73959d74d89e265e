"""The least-cost dispatch of a fixed schedule, from one LP that stays warm between schedules."""

from __future__ import annotations

import math
import threading
import time
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo import highs, prefilter
from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import derived
from scuc_pyomo.highs import seconds_until
from scuc_pyomo.model import commitment, costs
from scuc_pyomo.model.branching import Branching, LinearProgram
from scuc_pyomo.model.dispatch import NEW_LINE_ROWS, Bounds, DispatchModel
from scuc_pyomo.model.families import families_of, formulate, hard_limits, with_slack_units
from scuc_pyomo.model.formulation import ABSENT
from scuc_pyomo.model.line_rows import LineKeys, LineRows
from scuc_pyomo.model.pieces import MOST_REFINEMENTS, Pieces
from scuc_pyomo.results.checker import Operation
from scuc_pyomo.results.duals import Duals
from scuc_pyomo.results.solution import Solution, checked
from scuc_pyomo.solvers import kernel_costs
from scuc_pyomo.solvers.merit_order import merit_order
from scuc_pyomo.solvers.prices import duals_of
from scuc_pyomo.tolerances import CHECK, FEASIBILITY, PRICE, SMALLEST_COEFFICIENT, SOLVER

_MODES_GAP = 1e-6
"""Within which a choice of modes is called optimal."""
_SEARCH_GAP_SHARE = 0.1
"""Of a search's gap, for the dispatches on its way."""
_MERIT_ORDER_FROM = 20_000
"""The columns from which the first LP gets a basis."""


class Dispatcher:
    """Owns one warm LP. Calls from several threads take turns.

    If `guided`, the kernel says where to draw the chords of quadratic costs. By default it does so
    if it is loaded anyway. A search with a wide gap needs its modes chosen less finely.
    """

    def __init__(self, case: Case, guided: bool | None = None, search_gap: float = 0.0) -> None:
        self._case, self._guided = case, guided
        self._gap = max(_MODES_GAP, _SEARCH_GAP_SHARE * search_gap)
        self._program: DispatchProgram | None = None
        self._turn = threading.Lock()

    def solve(self, on: Bools, *, deadline: float = math.inf, explain: bool = True) -> Solution:
        """Dispatch a (unit, period) array. With `explain`, the pre-filter confirms a failure."""
        started = time.monotonic()
        on = on.astype(bool)
        solution = self._solve(on, deadline, SOLVER)
        if explain and solution.status == "infeasible":
            solution = self._explained(on, deadline)
        return replace(solution, seconds=time.monotonic() - started)

    def _solve(self, on: Bools, deadline: float, tolerance: float) -> Solution:
        case = self._case
        if (bounds := derived(case, dispatch_model).at(on, max(tolerance, FEASIBILITY))) is None:
            return Solution(case, "infeasible")
        if not self._turn.acquire(timeout=min(seconds_until(deadline), threading.TIMEOUT_MAX)):
            return Solution(case, "unknown")
        try:
            # An interrupt can leave the LP half changed, so it is put back only after a full run.
            program, self._program = self._program or DispatchProgram(case, self._gap), None
            solution = program.solve(on, bounds, deadline, tolerance, self._guess(on))
            self._program = program
        finally:
            self._turn.release()
        return solution

    def _guess(self, on: Bools) -> Floats | None:
        guided = kernel_costs.is_loaded() if self._guided is None else self._guided
        if not (guided and self._case.units.cost_quadratic.any()):
            return None
        return kernel_costs.evaluator_for(self._case).cheapest_outputs(on)

    def _explained(self, on: Bools, deadline: float) -> Solution:
        hard = hard_limits(self._case)
        verdict = derived(hard, prefilter.Prefilter).check(with_slack_units(hard, on))
        if verdict.rejected:
            return Solution(self._case, "infeasible", reasons=tuple(verdict.reasons))
        # The schedule misses by less than the pre-filter's tolerance, but more than the LP's.
        solution = self._solve(on, deadline, CHECK / 2)
        return solution if solution.feasible else replace(solution, status="unknown")


def dispatch_model(case: Case) -> DispatchModel:
    """A schedule settles the logic and the cost of its starts; `Pieces` has the running cost."""
    settled = commitment.logic, costs.running_cost, costs.start_stop_cost
    families = [each for each in families_of(case) if each not in settled]
    return DispatchModel(formulate(case, families, modes="hull"))


class _Optimum(NamedTuple):
    """Of the linear program. It is `exact` unless the chords could not be drawn close enough."""

    point: Floats
    duals: Duals
    exact: bool


class DispatchProgram:
    """Starts with the coupling rows alone, and keeps every row that it had to add."""

    def __init__(self, case: Case, gap: float) -> None:
        self._case, self._model, self._gap = case, derived(case, dispatch_model), gap
        self._outcome: highs.Outcome | None = None
        self._form, self._pieces = self._model.form, Pieces(self._model)
        self._loaded = np.zeros((3, self._pieces.to_point.shape[1]))
        # Presolve would throw the basis away.
        self._highs = highs.make_model(
            *self._loaded, presolve="off", small_matrix_value=SMALLEST_COEFFICIENT
        )
        self._position = np.full(self._form.height, ABSENT, dtype=np.int32)
        self._lines = LineRows(self._form, NEW_LINE_ROWS, SMALLEST_COEFFICIENT)
        self._line_rows = np.empty((5, 0), dtype=np.int64)
        """Each line row's key, and its position."""

    def solve(
        self, on: Bools, bounds: Bounds, deadline: float, tolerance: float, guess: Floats | None
    ) -> Solution:
        highs.set_options(self._highs, primal_feasibility_tolerance=tolerance)
        if (found := self._optimum(bounds, deadline, guess)) is None:
            return Solution(
                self._case, "infeasible" if self._outcome == "infeasible" else "unknown"
            )
        operation = self._operation(on, found)
        bound = operation.cost if found.exact else -math.inf
        if not self._model.modes.clashes(found.point, FEASIBILITY).any():
            return checked(operation, found.duals, bound=bound)

        def closing(columns: Ints) -> _Optimum | None:
            return self._optimum(bounds.closing(columns), deadline, None)

        program = LinearProgram(self._highs, self._pieces.to_point, *self._pieces.true_costs())
        branching = Branching(program, self._model.modes, closing, operation.cost, FEASIBILITY)
        branching.run(bound, self._gap, self._gap, deadline)
        if (best := branching.best) is None:
            return Solution(self._case, "infeasible" if branching.bound == math.inf else "unknown")
        operation = self._operation(on, best)
        bound = min(branching.bound, operation.cost)
        return checked(operation, best.duals, bound=bound, gap=self._gap)

    def _operation(self, on: Bools, found: _Optimum) -> Operation:
        return Operation.of(self._case, on, **self._form.outputs(found.point))

    def _optimum(self, bounds: Bounds, deadline: float, guess: Floats | None) -> _Optimum | None:
        """Add violated rows and refine the chords until the linear program is solved."""
        rows = np.flatnonzero(self._position != ABSENT)
        sides = bounds.row_lower[rows], bounds.row_upper[rows]
        self._highs.changeRowsBounds(len(rows), self._position[rows], *sides)
        self._add_stated(self._model.coupling, bounds)
        self._pieces.spread(bounds)
        if guess is not None:
            self._pieces.focus(guess, PRICE)
        self._load_columns()
        if not len(rows) and self._loaded.shape[1] >= _MERIT_ORDER_FROM:
            self._start_in_merit_order(bounds)
        refinements = 0
        while self._run(deadline):
            found = self._highs.getSolution()
            x = self._pieces.to_point @ np.fromiter(found.col_value, float)
            x = self._model.with_most_reserve(x, bounds)
            # The devices come first, since the scan of all outages costs far more.
            violated = self._model.violated(x, bounds, 2 * SOLVER)
            if violated.any() and self._add_stated(self._model.wanted(violated, bounds), bounds):
                continue
            if self._add_lines(x):
                continue
            error = self._price_error(x[self._form.power], found)
            if error <= PRICE or (refinements := refinements + 1) > MOST_REFINEMENTS:
                return _Optimum(x, self._duals(x, found.row_dual), error <= PRICE)
            self._pieces.focus(x[self._form.power], error / 3)
            self._load_columns()
        return None

    def _run(self, deadline: float) -> bool:
        self._outcome = highs.run(self._highs, deadline)
        return self._outcome == "optimal"

    def _start_in_merit_order(self, bounds: Bounds) -> None:
        rows = np.flatnonzero(self._model.having("demand") & (self._position != ABSENT))
        balances = self._model.matrix[rows] @ self._pieces.to_point
        at_upper, marginal, met = merit_order(balances, bounds.row_lower[rows], self._loaded)
        highs.start_from(
            self._highs, at_upper, marginal, self._position[rows[met]].astype(np.int64)
        )

    def _add(self, matrix: Any, lower: Floats, upper: Floats) -> Ints:
        first = self._highs.getNumRow()
        highs.add_rows(self._highs, matrix @ self._pieces.to_point, lower, upper)
        return first + np.arange(len(lower))

    def _add_stated(self, wanted: Bools, bounds: Bounds) -> bool:
        if len(rows := np.flatnonzero(wanted & (self._position == ABSENT))):
            sides = bounds.row_lower[rows], bounds.row_upper[rows]
            self._position[rows] = self._add(self._model.matrix[rows], *sides)
        return len(rows) > 0

    def _add_lines(self, x: Floats) -> bool:
        keys, rows = self._lines.take(self._lines.unpaid(x, 2 * SOLVER))
        if len(keys.line):
            self._line_rows = np.c_[self._line_rows, np.array([*keys, self._add(*rows)])]
        return len(keys.line) > 0

    def _load_columns(self) -> None:
        wanted = self._pieces.costs_and_bounds()
        changed = wanted != self._loaded
        if len(at := np.flatnonzero(changed[0]).astype(np.int32)):
            self._highs.changeColsCost(len(at), at, wanted[0, at])
        if len(at := np.flatnonzero(changed[1] | changed[2]).astype(np.int32)):
            self._highs.changeColsBounds(len(at), at, wanted[1, at], wanted[2, at])
        self._loaded = wanted

    def _price_error(self, power: Floats, found: Any) -> float:
        if not self._pieces.has_chords:
            return 0.0
        earnings = self._loaded[0] - found.col_dual
        return float(self._pieces.price_errors(power, earnings).max())

    def _duals(self, x: Floats, row_dual: list[float]) -> Duals:
        row_duals = np.array([*row_dual, 0.0])
        keys, shadow = LineKeys(*self._line_rows[:-1]), -row_duals[self._line_rows[-1]]
        return duals_of(self._form, x, row_duals[self._position], keys, shadow)
