"""Solve a program whose line rows, tangents and modes are added as they are needed."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import ndimage

from scuc_pyomo import highs
from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.model.formulation import RowSet
from scuc_pyomo.results.progress import Progress, cost_within, relative_gap
from scuc_pyomo.solvers.local_search import DECIDED, ROUNDED_UP_FROM, kicks_before_milp
from scuc_pyomo.solvers.milp.fixing import SwitchBounds
from scuc_pyomo.solvers.milp.lazy import LazyRows, line_rows_for
from scuc_pyomo.solvers.milp.program import (
    NEIGHBOURHOOD_OPTIONS,
    ROUND_SHARE,
    AboveMinimum,
    Program,
    Round,
    RoundResult,
    WarmProgram,
    highs_model,
    highs_round,
)
from scuc_pyomo.solvers.milp.twins import twins_round
from scuc_pyomo.solvers.options import SolveOptions
from scuc_pyomo.tolerances import FEASIBILITY

if TYPE_CHECKING:
    from scuc_pyomo.solvers.local_search.search import LocalSearch

# All but the share of time were chosen by timing the days that the benchmarks mark as tuned on.
_GAP_SHARE = 0.9
"""Of the gap, for a round when rows are still to come."""
_GOOD_START = 0.02
"""The gap within which a start makes the search near the relaxation needless."""
_NEAR_TIME_SHARE = 0.5
_NEAR_GAP_SHARE = 0.3
_NEAR_ROUNDS = 3
_NEAR_PERIODS = 2
"""That search frees this many periods on each side of a fractional status or a switch."""
_NEAR_LIMIT = 0.1
"""Lines within this share of a limit get their rows too, as another round costs far more."""

_EXACT = 1e-9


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
        warm: WarmProgram | None = None,
        local: LocalSearch | None = None,
    ) -> None:
        self._local = local
        self.program, self.options = program, options
        self._warm, self._stated = warm, len(program.rows.lower)
        self._lazy, self._solver_options = lazy, solver_options or {}
        self._solve_round = options.run_milp or highs_round
        self.best: Floats | None = None
        self.cost, self.bound = np.inf, -np.inf
        self.outcome: highs.Outcome | None = None
        """None if Ctrl-C ended the search."""
        self.history: list[Progress] = []
        self.switch_bounds: Callable[[], SwitchBounds] | None = None

    def run(self, start: tuple[Ints, Any] | None = None) -> None:
        """Search until the gap, the deadline or Ctrl-C. `start` gives values to some columns."""
        with self.options.until_stopped():
            if self._local is not None:
                self._take_lines_of(self._local)
            self.offer_start(start)
            self.outcome = self._rounds()
            return
        self.outcome = None if self.options.interruptions else "stopped"

    def offer_start(self, start: tuple[Ints, Any] | None) -> None:
        if start is not None and not self._closed():
            self._complete(*start)

    def run_without(self, rows: RowSet) -> None:
        """Forget the best point, which these further rows cut off, and search on."""
        self.program, self.best, self.cost = self.program.with_rows(rows), None, np.inf
        self.run()

    def relax(
        self, program: Program, warm: WarmProgram | None = None, rounds_off: bool = False
    ) -> tuple[RoundResult, Any]:
        """Solve a variant of the program without integrality, adding the rows that it breaks.

        The HiGHS object is returned too, for its duals. With `rounds_off`, the first point that
        breaks a row starts the local search, whose schedule need not wait for the later rounds.
        """
        view = AboveMinimum(program)
        if warm is None:
            model = highs_model(view.program, False, threads=self.options.threads)
        else:
            model = warm.load(view.program, self._stated, self.options.threads)
        result = RoundResult("stopped")
        while not self.options.expired:
            outcome = highs.run_confirmed(model, self.options.deadline)
            if outcome != "optimal":
                return RoundResult(outcome, None, result.bound), model
            x = view.from_solver(highs.column_values(model))
            result = RoundResult(outcome, x, program.objective(x))
            known = len(self.program.rows.lower)
            if self._add_rows(x) is None:
                break
            if rounds_off:
                rounds_off = False
                self._on_bound(result.bound, "relaxation")
                self._improve(x)
            rows = RowSet._make(part[known:] for part in self.program.rows)
            if warm is None:
                highs.add_rows(model, *view.rows(rows))
            else:
                warm.add_rows(view.rows(rows))
        return result, model

    def _rounds(self) -> highs.Outcome:
        if self._closed():
            return "optimal"
        gap = self.options.gap * (_GAP_SHARE if self._lazy else 1.0)
        is_linear = not (
            self.program.integer.any() or self._solver_options or self.options.run_milp
        )
        well_started = self.best is not None and _within(self.cost, self.bound, _GOOD_START)
        wants_schedule = not well_started and self.options.solver == "highs"
        if self._lazy or is_linear or (wants_schedule and self.program.integer.any()):
            relaxed, _ = self.relax(self.program, self._warm, self.best is None)
            if relaxed.outcome == "infeasible" and self.best is None:
                return "infeasible"
            self._on_bound(relaxed.bound, "relaxation")
            if is_linear and relaxed.x is not None:
                self._offer(relaxed.x, "relaxation")
            if relaxed.x is not None and not self._closed():
                self._add_rows(relaxed.x, _NEAR_LIMIT)
                if self._local is not None:
                    self._local.relaxed = relaxed.x[self.program.statuses[0]]
                if wants_schedule:
                    self._improve(relaxed.x)
                is_searched = self._local is not None and self.best is not None
                if wants_schedule and not (is_searched or self._closed()):
                    self._search_near(relaxed.x)
        if self.best is not None:
            self._search_between()
            self._improve(self.best, kicks_before_milp(self.cost, self.bound, self.options.gap))
        if self._rounds_on_twins(gap) == "infeasible" and self.best is None:
            return "infeasible"
        while not self._closed():
            if self.options.expired:
                return "stopped"
            result = self._proving_round(self._solve_round, gap)
            assert result is not None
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

    def _rounds_on_twins(self, gap: float) -> highs.Outcome | None:
        """Search with identical units as one, for as long as that brings new rows."""
        if self._solver_options or self.options.run_milp:  # Those are meant for the whole program.
            return None
        while not (self._closed() or self.options.expired):
            if (result := self._proving_round(twins_round, gap)) is None:
                break
            self._on_bound(result.bound)
            if result.x is None or not self._learn_from(result.x):
                return result.outcome
        return None

    def _proving_round(
        self, solve: Callable[[Program, Round], RoundResult | None], gap: float
    ) -> RoundResult | None:
        """Run a round on the schedules that may beat the best one by more than the gap."""
        program, rest = self.program, np.inf
        if self.best is not None and _within(self.cost, self.bound, _GOOD_START) and self._switches:
            program, rest = self._switches.narrowed(program, self.best, self.options.gap)
        task = replace(self._round(gap), on_bound=lambda bound: self._on_bound(min(bound, rest)))
        result = solve(program, task)
        return result and result._replace(bound=min(result.bound, rest))

    @cached_property
    def _switches(self) -> SwitchBounds | None:
        return self.switch_bounds() if self.switch_bounds else None

    def _search_near(self, relaxed: Floats) -> None:
        """Find a first schedule, and with it most of the rows that only schedules break."""
        if not self.program.statuses:
            return
        task = self._near_round()
        for _ in range(_NEAR_ROUNDS):
            x = highs_round(near_relaxation(self.program, relaxed), task).x
            if x is None or not self._learn_from(x) or self._settled(x) is not None:
                break

    def _search_between(self) -> None:
        """Free the statuses in which the best schedule leaves the relaxation.

        A small MILP finds changes of many units at once, which no single move leads to.
        """
        relaxed = None if self._local is None else self._local.relaxed
        if relaxed is None or self.best is None or self._closed() or self.options.expired:
            return
        columns = self.program.statuses[0]
        on = np.round(self.best[columns])
        free = ndimage.binary_dilation(np.abs(on - relaxed) > DECIDED, np.ones((1, 3)))
        task = replace(self._near_round(), start=self.best)
        x = highs_round(self.program.fixed(columns[~free], on[~free]), task).x
        if x is not None:
            self._learn_from(x)

    def _near_round(self) -> Round:
        return replace(
            self._side_round(_NEAR_GAP_SHARE * self.options.gap),
            deadline=time.monotonic() + _NEAR_TIME_SHARE * self.options.remaining,
            solver_options=NEIGHBOURHOOD_OPTIONS,
        )

    def _improve(self, x: Floats, kicks: float = 0.0) -> None:
        """Let the local search start from a point's statuses, and dispatch what it finds."""
        if (local := self._local) is None or self._closed():
            return
        columns, enough = self.program.statuses[0], cost_within(self.bound, self.options.gap)

        def offer(on: Bools) -> float:
            self._take_lines_of(local)
            is_best = self.best is not None and np.array_equal(on, self.best[columns] > 0.5)
            return self.cost if is_best else self._complete(columns, on, "local search")

        self._local = None  # A dispatch may run a MILP, whose solutions must not start it again.
        try:
            start = x[columns] > ROUNDED_UP_FROM
            local.improve(start, offer, self.options.remaining, enough, kicks)
        finally:
            self._local = local

    def _take_lines_of(self, local: LocalSearch) -> None:
        """The rows that its schedules broke would each cost the MILP another round."""
        rows = line_rows_for(self._lazy, local.line_keys(), len(self.program.cost))
        self.program = self.program.with_rows(rows)

    def _learn_from(self, x: Floats) -> bool:
        """Take in a MILP's solution. If it breaks lazy rows, add them and redispatch it."""
        self._offer(x)
        self._improve(x)
        if self._closed():
            return False
        if learnt := self._add_rows(x) is not None:
            self._add_rows(x, _NEAR_LIMIT)
            self._redispatch(x, self._commitment)
        elif self._settled(x) is None:
            # A mode that is whole only within the solver's tolerance has let a little through.
            self._redispatch(x, self.program.integer)
        return learnt

    @property
    def has_modes(self) -> bool:
        """Tell whether a lazy mode has clashed, and got its binary."""
        return bool((self.program.integer & self.program.modes).any())

    @property
    def _commitment(self) -> Bools:
        """Mark the integers other than the lazy modes."""
        return self.program.integer & np.logical_not(self.program.modes)

    def _redispatch(self, x: Floats, kept: Bools) -> None:
        self._complete(np.flatnonzero(kept), np.round(x[kept]))

    def _complete(self, columns: Ints, values: Any, stage: str = "redispatch") -> float:
        """Offer the best point that has these values, and return its cost or `inf`."""
        while (x := self.relax(self.program.fixed(columns, values))[0].x) is not None:
            fractional = np.abs(x - np.round(x))[self._commitment].max(initial=0) > FEASIBILITY
            if fractional or (self.has_modes and self._settled(x) is None):
                task = self._side_round(self.options.gap)
                task = replace(task, on_solution=partial(self._on_solution, stage=stage))
                if (x := self._solve_round(self.program.fixed(columns, values), task).x) is None:
                    break
                if self._settled(x) is None and self._add_rows(x) is not None:
                    continue
            self._offer(x, stage)
            settled = self._settled(x)
            return np.inf if settled is None else self.program.objective(settled)
        return np.inf

    def _round(self, gap: float) -> Round:
        options = self.options
        deadline = time.monotonic() + options.remaining * (ROUND_SHARE if self._lazy else 1.0)
        hooks = self._on_solution, self._on_bound, self._closed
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
        rows = RowSet.stacked(found, len(x))
        self.program = self.program.with_lazy_rows(rows)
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

    def _on_solution(self, x: Floats, stage: str = "milp") -> None:
        self._offer(x, stage)
        if _within(self.program.objective(x), self.bound, _GOOD_START):
            self._improve(x)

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


def near_relaxation(program: Program, x: Floats) -> Program:
    """Fix each status that is not close in time to a fractional one or to a switch.

    Few statuses are fractional in a tight relaxation. Settling those takes a fraction of the time
    that HiGHS spends on its root node, and a good schedule lets it stop as soon as the bound is
    there.
    """
    for columns in program.statuses:
        on = x[columns]
        fractional = np.abs(on - np.round(on)) > FEASIBILITY
        switches = np.abs(np.diff(on, prepend=on[:, :1])) > FEASIBILITY
        free = ndimage.binary_dilation(fractional | switches, np.ones((1, 2 * _NEAR_PERIODS + 1)))
        program = program.fixed(columns[~free], np.round(on[~free]))
    return program
