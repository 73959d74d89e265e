"""Cost feasible schedules and grade the others: in the kernel, and else with HiGHS."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case.commitments import period_index
from scuc_pyomo.errors import InputError
from scuc_pyomo.prefilter import layout
from scuc_pyomo.prefilter.conditions import Chunk, Conditions
from scuc_pyomo.prefilter.cuts import Candidate, cut_from, widest_windows
from scuc_pyomo.prefilter.dual import Costed, commitment_terms, prices_of, rows_within, windows_in
from scuc_pyomo.prefilter.engine import HIGHS, Engine, Finding, writable
from scuc_pyomo.prefilter.kernel import data
from scuc_pyomo.prefilter.kernel.costing import Problem, cost_schedules
from scuc_pyomo.prefilter.kernel.grading import Grading, grade_schedules, grade_statuses
from scuc_pyomo.prefilter.proofs import Cut
from scuc_pyomo.prefilter.unit_rules import broken_rules
from scuc_pyomo.prefilter.verdicts import REJECTIONS
from scuc_pyomo.prefilter.windows import Span


def record_type(periods: int) -> Any:
    """Return the type of an array that holds all that is known of each candidate."""
    figures = [("cost", float), ("bound", float), ("violation", float, (periods,))]
    return np.dtype([("results", np.int64, (3,)), ("broken", np.int64), *figures])


class Evaluator:
    """Adds costs and grades to an engine's verdicts. Any number of threads may use it."""

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self._free_spaces: dict[str, list[tuple[data.Windows, data.Workspace, data.Ledger]]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.engine,)

    def for_candidate(self, conditions: Conditions | None, index: int) -> "Evaluator":
        engine = self.engine.for_candidate(conditions, index)
        return self if conditions is None else type(self)(engine)

    def evaluate(self, chunk: Chunk, gap: float, cutoff: float) -> Any:
        schedules, conditions = chunk
        records = np.zeros(len(schedules), record_type(self.engine.case.periods))
        results = records["results"]
        results[:] = self.engine.under(conditions).judge_schedules(schedules, True)
        records["cost"] = np.inf
        records["bound"] = np.where(np.isin(results[:, 0], REJECTIONS), np.inf, -np.inf)
        feasible = results[:, 0] == data.HORIZON_FEASIBLE
        if len(at := np.flatnonzero(feasible)):
            figures, pivots = self._cost(
                schedules[at], conditions and conditions.part(at), gap, cutoff
            )
            for k in np.flatnonzero(np.isnan(figures[:, 0])):
                costed = self.for_candidate(conditions, at[k])._by_highs(schedules[at[k]], gap)
                figures[k], results[at[k], 2] = costed[:2] if costed else (np.inf, -np.inf), HIGHS
            records["cost"][at], records["bound"][at] = figures.T
            results[at, 1] += pivots
        if len(at := np.flatnonzero(~feasible)):
            grades = self._grade(schedules[at], conditions and conditions.part(at))
            records["violation"][at], records["broken"][at] = grades
        return records

    def prove(self, on: Bools, gap: float) -> tuple[Finding, Costed | None]:
        """Judge one schedule, and give a feasible one the dispatch that its cost comes from."""
        finding = self.engine.prove_schedule(on, True)
        if finding.outcome != data.HORIZON_FEASIBLE:
            return finding, None
        if (found := self._by_kernel(on, gap)) is None:
            finding, found = finding._replace(decider=HIGHS), self._by_highs(on, gap)
        if found is not None:
            finding = finding._replace(power=found.outputs["power"].T, outputs=found.outputs)
        return finding, found

    def kernel_bound(self, on: Bools, gap: float, cutoff: float) -> float:
        """Bound a schedule's cost: `inf` if it is rejected, and NaN if that would take HiGHS."""
        outcome = self.engine.judge_in_kernel(on[None], True)[0, 0]
        if outcome != data.HORIZON_FEASIBLE:
            return np.inf if outcome in REJECTIONS else np.nan
        return float(self._cost(on[None], None, gap, cutoff)[0][0, 1])

    def cheapest_outputs(self, on: Bools) -> Floats | None:
        """Return the (unit, period) outputs at the kernel's finest chords, without any proof."""
        if self.engine.judge_in_kernel(on[None], True)[0, 0] != data.HORIZON_FEASIBLE:
            return None
        with self._problem(None, 1) as problem:
            self._run(problem, on[None], -np.inf, np.inf)  # a gap that is never met
            return problem.ledger.centre.T.copy()

    def cost_cut(self, on: Bools, gap: float, period: Any = None) -> Cut:
        case = self.engine.case
        t = None if period is None else period_index(case, period)
        if (costed := self.prove(on, gap)[1]) is None:
            raise InputError("this candidate has no dispatch, so it has only its verdict's cuts")
        ray, periods, branched = costed.ray, np.arange(case.periods), costed.branched
        if t is not None:
            ray, periods, branched = rows_within(case, ray, t), periods[[t]], 0.0
        # That cut bounds c from above, and -c bounds the cost from below.
        prices = prices_of(case, ray, costed=periods)
        cut = cut_from(Candidate(self.engine, on), ray, prices, branched)
        terms = cut.on, cut.start, cut.stop
        return Cut(-cut.constant, *({key: -value for key, value in t.items()} for t in terms))

    def soft_violation(self, statuses: Floats) -> tuple[Floats, Floats]:
        """Take (candidate, period, unit) statuses; return violations, and gradients like those."""
        engine = self.engine
        values, gradients = np.full(statuses.shape[:2], np.nan), np.zeros(statuses.shape)
        self._grade_statuses(statuses, values, gradients)
        for k, t in np.argwhere(np.isnan(values)).tolist():
            full = widest_windows(engine, np.array([t]))
            window = data.Windows._make(statuses[k, [t]] * limit for limit in full)
            values[k, t], ray = engine.least_violation(Span(t, window, statuses[k, [t]]))
            gradients[k, t] = 0.0
            if 0 < values[k, t] < np.inf:
                prices, terms = prices_of(engine.case, ray), commitment_terms(engine.case, ray)
                gradients[k, t] = prices.idle_values - prices.unit_values(full) - terms[0, :, t]
        return values, gradients

    def _grade_statuses(self, statuses: Floats, values: Floats, gradients: Floats) -> None:
        if (grader := self._grader) is not None:
            with self._grading(grader, None, len(statuses)) as grading:
                grade_statuses(grading, statuses, grader.tolerance, values, gradients)

    @cached_property
    def _costs(self) -> data.Costs:
        return layout.lay_out_costs(self.engine.case)

    @cached_property
    def _grader(self) -> Engine | None:
        """An engine that watches every line row, if the kernel can stand for the case."""
        engine = self.engine
        try:
            return type(engine)(engine.case, engine.tolerance, "violation")
        except InputError:  # too many rows to list
            return None

    @contextmanager
    def _grading(
        self, grader: Engine, conditions: Conditions | None, count: int
    ) -> Iterator[Grading]:
        engine, grader = self.engine.under(conditions), grader.under(conditions)
        with engine.buffers() as own, grader.buffers() as whole:
            grids = engine.grid, own.work, grader.grid, whole.work
            yield Grading(engine.fleet, engine.days(count), own.windows, *grids)

    @contextmanager
    def _problem(self, conditions: Conditions | None, count: int) -> Iterator[Problem]:
        engine, case, costs = self.engine.under(conditions), self.engine.case, self._costs
        free = self._free_spaces.setdefault(engine.scope, [])
        try:
            space = free.pop()
        except IndexError:
            work = layout.allocate_workspace(case, engine.grid, len(costs.slope))
            space = layout.empty_windows(case), work, layout.allocate_ledger(case)
        yield Problem(engine.grid, engine.fleet, engine.days(count), costs, *space)
        free.append(space)

    def _run(
        self, problem: Problem, schedules: Bools, gap: float, cutoff: float
    ) -> tuple[Floats, Ints]:
        figures, pivots = np.full((len(schedules), 2), np.nan), np.zeros(len(schedules), np.int64)
        arguments = self.engine.margins, gap, cutoff, figures, pivots
        cost_schedules(problem, writable(schedules), *arguments)
        return figures, pivots

    def _cost(
        self, schedules: Bools, conditions: Conditions | None, gap: float, cutoff: float
    ) -> tuple[Floats, Ints]:
        """Return the kernel's costs and bounds, with NaN where it proves none, and its pivots."""
        with self._problem(conditions, len(schedules)) as problem:
            return self._run(problem, schedules, gap, cutoff)

    def _by_kernel(self, on: Bools, gap: float) -> Costed | None:
        with self._problem(None, 1) as problem:
            ((cost, bound),), _ = self._run(problem, on[None], gap, np.inf)
            if np.isnan(cost):
                return None
            outputs = {"power": problem.work.power.T.copy()}
            return Costed(cost, bound, outputs, self.engine.read_ray(problem.work))

    def _by_highs(self, on: Bools, gap: float) -> Costed | None:
        from scuc_pyomo.prefilter.fallback import least_cost  # Most programs never need HiGHS.

        engine = self.engine
        return least_cost(engine.case, Candidate(engine, on).span, engine.tolerance, gap)

    def _grade(self, schedules: Bools, conditions: Conditions | None) -> tuple[Floats, Ints]:
        values = np.full((len(schedules), self.engine.case.periods), np.nan)
        broken = np.zeros(len(schedules), np.int64)
        self._grade_schedules(schedules, conditions, values, broken)
        for k in np.flatnonzero(np.isnan(values).any(axis=1)).tolist():
            engine = self.engine.for_candidate(conditions, k)
            candidate = Candidate(engine, schedules[k])
            broken[k] = len(broken_rules(candidate))
            for t in np.flatnonzero(np.isnan(values[k])).tolist():
                window = windows_in(candidate.windows, [t])
                np.minimum(window.lo, window.hi, out=window.lo)
                span = Span(t, window, schedules[k].T[[t]])
                values[k, t] = engine.least_violation(span)[0]
        return values, broken

    def _grade_schedules(
        self, schedules: Bools, conditions: Conditions | None, values: Floats, broken: Ints
    ) -> None:
        if (grader := self._grader) is not None:
            with self._grading(grader, conditions, len(schedules)) as grading:
                grade_schedules(grading, writable(schedules), grader.tolerance, values, broken)
