"""Solve a program whose line rows and tangents are added as they are needed."""

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from scuc_pyomo._arrays import Floats, Ints
from scuc_pyomo._errors import InputError
from scuc_pyomo.solvers import _highs
from scuc_pyomo.solvers._milp._highs_round import (
    NEIGHBOURHOOD_OPTIONS,
    Round,
    RoundResult,
    highs_model,
    highs_round,
)
from scuc_pyomo.solvers._milp._lazy import LazyRows
from scuc_pyomo.solvers._milp._neighbourhood import near_relaxation
from scuc_pyomo.solvers._milp._program import (
    FEASIBILITY,
    AboveMinimum,
    Program,
    RowSet,
    stacked,
)
from scuc_pyomo.solvers._options import Progress, SolveOptions, relative_gap

_NEAR_SHARE = 0.5
"""The share of the time left that the search near the relaxation may use."""
_NEAR_GAP_SHARE = 0.3
_NEAR_ROUNDS = 3
_GOOD_START = 0.01
"""The gap within which a start makes the search near the relaxation needless."""
_GAP_SHARE = 0.9
"""The share of the gap that a round may use, when rows are still to come."""
_ROUND_SHARE = 0.9
"""The share of the time left that a round may use, when its solution may need a redispatch."""
_NEAR_LIMIT = 0.1
"""Lines within this share of a limit get their rows too, since another round costs far more."""
_EXACT = 1e-9


def milp_solver(name: str) -> Callable[[Program, Round], RoundResult]:
    if name == "highs":
        return highs_round
    from scuc_pyomo.solvers._milp._named_round import named_round

    return named_round(name)


def check_solver_options(name: str, options: Mapping[str, Any]) -> None:
    """Refuse an unknown solver or option now: the search may never come to a round."""
    solve_round = milp_solver(name)
    if not options:
        return
    if "highs" in name:
        _highs.set_options(_highs.make_model([], [], []), **options)
        return
    one = np.ones(1)
    trivial = Program(one, 0 * one, one, one > 0, RowSet(sparse.csr_array([one]), one, one))
    try:
        solve_round(trivial, Round(0.0, np.inf, 1, None, print, print, bool, options))
    except Exception as error:
        raise InputError(f"solver {name!r} refused the options {dict(options)}: {error}") from None


class Search:
    """Keeps the best point that meets every row, lazy ones too, and the best bound.

    The linear programs on the way are HiGHS's, whichever solver takes the mixed-integer rounds.
    """

    def __init__(
        self,
        program: Program,
        lazy: Sequence[LazyRows],
        options: SolveOptions,
        solver_options: Mapping[str, Any] | None = None,
    ) -> None:
        self.program, self.options = program, options
        self._lazy, self._solver_options = lazy, solver_options or {}
        self._solve_round = milp_solver(options.solver)
        self.best: Floats | None = None
        self.cost, self.bound = np.inf, -np.inf
        self.outcome: _highs.Outcome | None = None
        """None if Ctrl-C ended the search."""
        self.history: list[Progress] = []

    def run(self, start: tuple[Ints, Any] | None = None) -> None:
        """Search until the gap, the deadline or Ctrl-C. `start` gives values to some columns."""
        with suppress(KeyboardInterrupt):
            if start is not None:
                self._complete(*start)
            self.outcome = self._rounds()

    def run_without(self, rows: RowSet) -> None:
        """Forget the best point, which these further rows cut off, and search on."""
        self.program, self.best, self.cost = self.program.with_rows(rows), None, np.inf
        self.run()

    def relax(self, program: Program) -> tuple[RoundResult, Any]:
        """Solve a variant of the program without integrality, adding the rows that it breaks.

        The HiGHS object is returned too, for its duals.
        """
        view = AboveMinimum(program)
        highs = highs_model(view.program, False, threads=self.options.threads)
        result = RoundResult("stopped")
        while not self.options.expired:
            outcome = _highs.run_confirmed(highs, self.options.deadline)
            if outcome != "optimal":
                return RoundResult(outcome, None, result.bound), highs
            x = view.from_solver(_highs.column_values(highs))
            result = RoundResult(outcome, x, program.objective(x))
            if (rows := self._add_rows(x)) is None:
                break
            _highs.add_rows(highs, *view.rows(rows))
        return result, highs

    def _rounds(self) -> _highs.Outcome:
        gap = self.options.gap * (_GAP_SHARE if self._lazy else 1.0)
        well_started = self.best is not None and _within(self.cost, self.bound, _GOOD_START)
        wants_schedule = not well_started and self.options.solver == "highs"
        if self._lazy or (wants_schedule and self.program.integer.any()):
            relaxed, _ = self.relax(self.program)
            if relaxed.outcome == "infeasible" and self.best is None:
                return "infeasible"
            self._on_bound(relaxed.bound, "relaxation")
            if relaxed.x is not None and not self._closed():
                self._add_rows(relaxed.x, _NEAR_LIMIT)
                self._search_near(relaxed.x)
        while not self._closed():
            if self.options.expired:
                return "stopped"
            result = self._solve_round(self.program, self._round(gap))
            if result.outcome == "infeasible" and self.best is not None:
                return "failed"
            self._on_bound(result.bound)
            learnt = result.x is not None and self._learn_from(result.x)
            if self._closed():
                break
            if result.outcome != "optimal" and not learnt:
                return result.outcome
            if not learnt:
                return "failed" if self.best is None else "optimal"
        return "optimal"

    def _search_near(self, relaxed: Floats) -> None:
        """Find a first schedule, and with it most of the rows that only schedules break."""
        if self.options.solver != "highs" or not self.program.statuses:
            return
        deadline = time.monotonic() + _NEAR_SHARE * self.options.remaining
        task = replace(
            self._side_round(_NEAR_GAP_SHARE * self.options.gap),
            deadline=deadline,
            solver_options=NEIGHBOURHOOD_OPTIONS,
        )
        for _ in range(_NEAR_ROUNDS):
            x = highs_round(near_relaxation(self.program, relaxed), task).x
            if x is None or not self._learn_from(x) or self._settled(x) is not None:
                break

    def _learn_from(self, x: Floats) -> bool:
        """Take in a MILP's solution. If it breaks lazy rows, add them and redispatch it."""
        self._offer(x)
        if self._closed() or self._add_rows(x) is None:
            return False
        self._add_rows(x, _NEAR_LIMIT)
        integers = np.flatnonzero(self.program.integer)
        self._complete(integers, np.round(x[integers]))
        return True

    def _complete(self, columns: Ints, values: Any) -> None:
        """Offer the best point that has these values."""
        x = self.relax(self.program.fixed(columns, values))[0].x
        if (
            x is not None
            and np.abs(x - np.round(x))[self.program.integer].max(initial=0) > FEASIBILITY
        ):
            task = self._side_round(self.options.gap)
            x = self._solve_round(self.program.fixed(columns, values), task).x
        if x is not None:
            self._offer(x, "redispatch")

    def _round(self, gap: float) -> Round:
        options = self.options
        deadline = time.monotonic() + options.remaining * (_ROUND_SHARE if self._lazy else 1.0)
        hooks = self._offer, self._on_bound, self._closed
        return Round(gap, deadline, options.threads, self.best, *hooks, self._solver_options)

    def _side_round(self, gap: float) -> Round:
        """Ask for a run on part of the program, whose bound says nothing about the whole."""
        return replace(self._round(gap), start=None, on_bound=lambda _: None)

    def _add_rows(self, x: Floats, margin: float = 0.0) -> RowSet | None:
        negligible = (1 - _GAP_SHARE) * self.options.gap * abs(self.program.objective(x))
        found = [family.new_rows(x, margin, negligible) for family in self._lazy]
        if not any(len(rows.lower) for rows in found) and self._settled(x) is None:
            # To a user's row, no error in a cost is negligible.
            found = [family.new_rows(x) for family in self._lazy]
        if not any(len(rows.lower) for rows in found):
            return None
        rows = stacked(found)
        self.program = self.program.with_rows(rows)
        return rows

    def _settled(self, x: Floats) -> Floats | None:
        """Return the point at its true cost, or None if it breaks a hard row."""
        settled = x.copy()
        if not all(family.settle(settled) for family in self._lazy):
            return None
        # A user's row, such as a budget, may have held only because a cost was understated.
        return settled if np.array_equal(settled, x) or self.program.admits(settled) else None

    def _offer(self, x: Floats, stage: str = "milp") -> None:
        settled = self._settled(x)
        if settled is not None and (cost := self.program.objective(settled)) < self.cost:
            self.best, self.cost = settled, cost
            self._report(stage)

    def _on_bound(self, bound: float, stage: str = "milp") -> None:
        if self.bound < bound < np.inf:
            self.bound = bound
            self._report(stage)

    def _report(self, stage: str) -> None:
        self.history.append(self.options.report(stage, self.cost, min(self.bound, self.cost)))

    def _closed(self) -> bool:
        return self.best is not None and _within(self.cost, self.bound, self.options.gap)


def _within(cost: float, bound: float, gap: float) -> bool:
    return (relative_gap(cost, bound) or 0.0) <= max(gap, _EXACT)
