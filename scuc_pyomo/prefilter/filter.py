"""The pre-filter's interface: it checks the input and hands it to the chosen method."""

from __future__ import annotations

import math
import pickle
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import nullcontext
from functools import partial
from numbers import Real
from typing import Any, Protocol, runtime_checkable

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.case import require_case
from scuc_pyomo.case.commitments import as_schedule, as_shares, as_states, period_index
from scuc_pyomo.errors import InputError, require_flag, require_whole
from scuc_pyomo.model.families import without_prices
from scuc_pyomo.prefilter.batches import (
    KeptSchedules,
    Screening,
    SoftViolation,
    StateVerdicts,
    Verdicts,
    judge_elsewhere,
    run_chunks,
    schedule_chunks,
    schedules_per_chunk,
    states_per_chunk,
)
from scuc_pyomo.prefilter.conditions import Conditions
from scuc_pyomo.prefilter.costing import Costings, Evaluator
from scuc_pyomo.prefilter.dual import Ray, has_only_units
from scuc_pyomo.prefilter.engine import Engine
from scuc_pyomo.prefilter.evaluations import Evaluation, StateEvaluation
from scuc_pyomo.prefilter.method import Method
from scuc_pyomo.prefilter.multipliers import ray_from
from scuc_pyomo.prefilter.programs.solver import FINEST_GAP, States
from scuc_pyomo.prefilter.thermal import ThermalEngine
from scuc_pyomo.prefilter.verdicts import StateVerdict, Verdict
from scuc_pyomo.prefilter.windows import Span, StateContext, windows_if_on, windows_of_state
from scuc_pyomo.text import listing
from scuc_pyomo.tolerances import FEASIBILITY

_OnProgress = Callable[[int, int | None], None]

_MOST_THREADS = 1024
_MOST_STEPS = 10_000_000


@runtime_checkable
class _Block(Protocol):
    """An `SCUCBlock`, whose module lies above this one."""

    def _case_to_filter(self) -> Case: ...


class Prefilter:
    """Judges commitments against a case's hard constraints, with a proof behind each verdict.

    A candidate that is exactly feasible is never rejected, and one called feasible has a dispatch
    that misses no constraint by more than `tolerance` MW. With `method="subgradient"`, the paper's
    iteration runs for up to `steps` steps, and either rejects or leaves a candidate undecided; it
    takes only cases of units and lines.
    No verdict depends on `threads`, and one filter may serve many threads.

    `case` may be an `SCUCBlock`. Each call then judges its present data and active families.
    """

    def __init__(
        self,
        case: Case | _Block,
        *,
        threads: int = 1,
        tolerance: float = FEASIBILITY,
        method: str = "exact",
        steps: int = 200,
    ) -> None:
        if method not in ("exact", "subgradient"):
            raise InputError(f'method must be "exact" or "subgradient", not {method!r}')
        if not isinstance(tolerance, Real) or not 1e-12 <= float(tolerance) < np.inf:
            raise InputError(f"tolerance must be at least 1e-12 MW and finite, not {tolerance!r}")
        require_whole("threads", threads, 1, _MOST_THREADS)
        require_whole("steps", steps, 0, _MOST_STEPS)
        self._threads: int = int(threads)
        self._block: _Block | None = case if isinstance(case, _Block) else None
        judged = require_case(case) if self._block is None else self._block._case_to_filter()
        self._set_up(judged, float(tolerance), None if method == "exact" else steps)

    def _set_up(self, case: Case, tolerance: float, steps: int | None) -> None:
        kind = ThermalEngine if has_only_units(without_prices(case)) else Engine
        if steps is not None and kind is Engine:
            raise InputError(
                f'{case.name}: method="subgradient" knows only units and lines, not '
                f'{listing(case._devices)}; use method="exact"'
            )
        hard = kind(case, tolerance)
        priced = hard if hard.case is case else Engine(case, tolerance, penalties=True)
        self._method: Method = Method(hard, steps)
        self._evaluators = {False: Evaluator(hard), True: Evaluator(priced)}
        self._case, self._steps = case, steps

    def _follow_block(self) -> None:
        if self._block is not None and (case := self._block._case_to_filter()) is not self._case:
            self._set_up(case, self.tolerance, self._steps)

    @property
    def case(self) -> Case:
        self._follow_block()
        return self._case

    @property
    def tolerance(self) -> float:
        return self._method.engine.tolerance

    def check_states(
        self,
        states: Any,
        period: int,
        *,
        previous: Any = None,
        first: Any = None,
        last: Any = None,
        multipliers: Any = None,
        demand: Any = None,
        reserve: Any = None,
        p_min: Any = None,
        p_max: Any = None,
        available: Any = None,
        inflow: Any = None,
        requirements: Any = None,
    ) -> StateVerdicts:
        """Judge (candidate, unit) on/off vectors in one period: the paper's theorem.

        `previous` holds the outputs of the period before, from which the ramps narrow the units
        that stay on. `first` and `last` mark units in their run's first or last period; without
        `first`, a committable unit that produced 0 MW is in its first. Each of the three
        has one row for all states or one for each. `multipliers` is where the subgradient method
        starts; the exact method tries it as a certificate first. The conditions are as in `screen`.
        """
        self._follow_block()
        method, t = self._method, period_index(self._case, period)
        values = demand, reserve, p_min, p_max, available, inflow, requirements
        conditions = self._conditions(slice(t, t + 1), values)
        given, context = self._states(states, t, conditions, previous, first, last)
        start = None if multipliers is None else self._starts({t: multipliers}).get(t)
        start = start if available is None else None

        # Each thread copies and fills its own part, which leaves almost nothing to do in turn.
        on, results = np.empty(given.shape, dtype=bool), np.empty((len(given), 3), np.int64)

        def judge(part: slice) -> Ints:
            on[part] = given[part]
            own = conditions and conditions.part(part)
            results[part] = method.judge_states(on[part], context.part(part), t, start, own)
            return results[part]

        prove = partial(_prove_state, method, conditions, on, context, t, start)
        size = states_per_chunk(self._case)
        if 0 < len(on) <= size:
            return StateVerdicts(judge(slice(None)), prove)
        self._run(judge, (slice(k, k + size) for k in range(0, len(on), size)))
        return StateVerdicts(results, prove)

    def dual_value(
        self,
        multipliers: Any,
        state: Any,
        period: int,
        *,
        previous: Any = None,
        first: Any = None,
        last: Any = None,
    ) -> float:
        """Return c(lambda) for one state; a negative value proves that it is infeasible.

        `multipliers` is a `Multipliers`, or the paper's vector: lambda_1, lambda_2, lambda_3, a
        weight for each line's limit from `from_bus` to `to_bus`, and one for each the other way.
        """
        self._follow_block()
        engine, t = self._method.engine, period_index(self._case, period)
        on = as_states(self._case, state)
        if len(on) != 1:
            raise InputError(f"expected one state, got {len(on)}")
        context = StateContext.read(self._case, on, t, previous, first, last)
        window = windows_of_state(windows_if_on(engine.fleet, t, context), on[0])
        ray = ray_from(engine.network, multipliers, t)
        if (window.lo > window.hi + self.tolerance).any():
            return -np.inf
        return engine.dual_value(Span(t, window, on), ray)

    def screen(
        self,
        schedules: Any,
        *,
        demand: Any = None,
        reserve: Any = None,
        p_min: Any = None,
        p_max: Any = None,
        available: Any = None,
        inflow: Any = None,
        requirements: Any = None,
        executor: Executor | None = None,
        progress: _OnProgress | None = None,
    ) -> Screening:
        """Apply the unit rules and each period's test. Passing is necessary, not sufficient.

        `schedules` is a (candidate, unit, period) array, some frames, or an iterator of either,
        which is read as it goes and not kept. `progress` gets the count done and the total.
        The conditions from `demand` to `requirements` replace the case's. Each is shaped as in the
        case, with a leading axis if it differs by candidate; one schedule may stand for all.
        `available` is 0 or 1 by unit and period, and `requirements` is by product.
        """
        self._follow_block()
        given = demand, reserve, p_min, p_max, available, inflow, requirements
        conditions = self._conditions(slice(None), given)
        return Screening(*self._judge_schedules(schedules, conditions, False, executor, progress))

    def check_many(
        self,
        schedules: Any,
        *,
        demand: Any = None,
        reserve: Any = None,
        p_min: Any = None,
        p_max: Any = None,
        available: Any = None,
        inflow: Any = None,
        requirements: Any = None,
        executor: Executor | None = None,
        progress: _OnProgress | None = None,
    ) -> Verdicts:
        """Judge schedules exactly, over the whole horizon. The arguments are those of `screen`."""
        self._follow_block()
        given = demand, reserve, p_min, p_max, available, inflow, requirements
        conditions = self._conditions(slice(None), given)
        return Verdicts(*self._judge_schedules(schedules, conditions, True, executor, progress))

    def check(self, schedule: Any, *, multipliers: Mapping[int, Any] | None = None) -> Verdict:
        """Judge one schedule exactly. `multipliers` are starting multipliers by period."""
        self._follow_block()
        method, on = self._method, as_schedule(self._case, schedule).copy()
        if multipliers is not None and not isinstance(multipliers, Mapping):
            raise InputError("multipliers: expected a mapping from period to multipliers")
        given = {period_index(self._case, p): value for p, value in (multipliers or {}).items()}
        return Verdict(method.engine, on, method.prove_schedule(on, True, self._starts(given)))

    def evaluate(
        self,
        schedules: Any,
        *,
        gap: float = 1e-4,
        cutoff: float | None = None,
        penalties: bool = True,
        dispatch: bool = False,
        demand: Any = None,
        reserve: Any = None,
        p_min: Any = None,
        p_max: Any = None,
        available: Any = None,
        inflow: Any = None,
        requirements: Any = None,
        executor: Executor | None = None,
        progress: _OnProgress | None = None,
    ) -> Evaluation:
        """Cost schedules as `scuc.dispatch` does, and grade those that have no dispatch.

        Each cost is that of a dispatch, starts and stops included, and lies within the share `gap`
        of a proved bound. A candidate is stopped once its bound passes `cutoff`. Without
        `penalties`, every limit is hard, as in `check`. `dispatch` keeps the outputs. The other
        arguments are those of `screen`.
        """
        self._follow_block()
        given = demand, reserve, p_min, p_max, available, inflow, requirements
        conditions, evaluator = self._conditions(slice(None), given), self._evaluator(penalties)
        request = _request(gap, cutoff, dispatch)
        is_stream = isinstance(schedules, Iterator)
        task = partial(
            evaluator.evaluate_in_full if is_stream else evaluator.cost_schedules, **request
        )
        parts, kept = self._run_schedules(task, schedules, conditions, executor, progress)
        none = np.empty((0, *self._case.units.status.shape), dtype=bool), None
        return Evaluation(Costings.joined(parts or [task(none)]), evaluator, kept, request["gap"])

    def evaluate_states(
        self,
        states: Any,
        period: int,
        *,
        previous: Any = None,
        first: Any = None,
        last: Any = None,
        gap: float = 1e-4,
        cutoff: float | None = None,
        penalties: bool = True,
        dispatch: bool = False,
        demand: Any = None,
        reserve: Any = None,
        p_min: Any = None,
        p_max: Any = None,
        available: Any = None,
        inflow: Any = None,
        requirements: Any = None,
    ) -> StateEvaluation:
        """As `evaluate`, for the states of `check_states`. No start or stop is charged."""
        self._follow_block()
        t, evaluator = period_index(self._case, period), self._evaluator(penalties)
        given = demand, reserve, p_min, p_max, available, inflow, requirements
        conditions, request = (
            self._conditions(slice(t, t + 1), given),
            _request(gap, cutoff, dispatch),
        )
        on, context = self._states(states, t, conditions, previous, first, last)
        if_on = windows_if_on(evaluator.engine.fleet_for(conditions), t, context, conditions)
        kept, size = States(on.copy(), if_on), states_per_chunk(self._case, costing=True)

        def cost(part: slice) -> Costings:
            own = conditions and conditions.part(part)
            return evaluator.cost_states(kept.part(part), t, own, **request)

        parts = self._run(cost, (slice(k, k + size) for k in range(0, len(on) or 1, size)))
        return StateEvaluation(
            Costings.joined(parts), evaluator, kept, t, conditions, request["gap"]
        )

    def soft_violation(
        self,
        statuses: Any,
        *,
        demand: Any = None,
        reserve: Any = None,
        p_min: Any = None,
        p_max: Any = None,
        available: Any = None,
        inflow: Any = None,
        requirements: Any = None,
    ) -> SoftViolation:
        """Return each period's violation, and its gradient, for statuses anywhere from 0 to 1.

        A unit's limits are scaled by its status, and ramps and unit rules are left out. The value
        is convex in the statuses, so it can serve as a training loss. Every limit is hard.
        """
        self._follow_block()
        given = demand, reserve, p_min, p_max, available, inflow, requirements
        conditions, shares = self._conditions(slice(None), given), as_shares(self._case, statuses)
        shares = shares if conditions is None else conditions.matched(shares)
        size, evaluator = schedules_per_chunk(self._case), self._evaluator(False)
        values, gradients = np.empty(shares.shape[::2]), np.empty(shares.shape)

        def grade(part: slice) -> Floats:
            own = conditions and conditions.part(part)
            values[part], gradients[part] = evaluator.soft_violation(shares[part], own)
            return values[part]

        self._run(grade, (slice(k, k + size) for k in range(0, len(shares), size)))
        return SoftViolation(values, gradients)

    def _evaluator(self, penalties: Any) -> Evaluator:
        require_flag("penalties", penalties)
        return self._evaluators[bool(penalties)]

    def _conditions(self, periods: slice, values: tuple[Any, ...]) -> Conditions | None:
        conditions = Conditions.read(self._case, periods, *values)
        if self._steps is not None and conditions is not None and "available" in conditions.arrays:
            raise InputError('available: method="subgradient" does not take it; use method="exact"')
        return conditions

    def _states(
        self, states: Any, t: int, conditions: Conditions | None, *around: Any
    ) -> tuple[Bools, StateContext]:
        """`around` holds `previous`, `first` and `last`."""
        on, (previous, first, _) = as_states(self._case, states), around
        if conditions is not None:
            on = conditions.matched(on)
            if previous is not None and first is None and {"p_min", "p_max"} & {*conditions.arrays}:
                raise InputError("previous: with p_min or p_max, say which units start in first=")
        return on, StateContext.read(self._case, on, t, *around)

    def _starts(self, multipliers: Mapping[int, Any]) -> dict[int, Ray]:
        """Check multipliers by period. Only the dense test has a use for them."""
        engine = self._method.engine
        starts = {t: ray_from(engine.network, value, t) for t, value in multipliers.items()}
        return starts if isinstance(engine, ThermalEngine) else {}

    def _judge_schedules(
        self,
        schedules: Any,
        conditions: Conditions | None,
        exact: bool,
        executor: Executor | None,
        progress: _OnProgress | None,
    ) -> tuple[Ints, Callable[[int], Verdict], Callable[[Ints], Ints]]:
        method, is_stream = self._method, isinstance(schedules, Iterator)
        task = partial(method.judge_schedules, exact=exact, in_full=is_stream)
        parts, kept = self._run_schedules(task, schedules, conditions, executor, progress)
        results = np.concatenate([np.empty((0, 3), np.int64), *parts])
        return (
            results,
            partial(_prove_schedule, method, kept, exact),
            partial(kept.locate, method.engine),
        )

    def _run_schedules(
        self,
        task: Any,
        schedules: Any,
        conditions: Conditions | None,
        executor: Executor | None,
        progress: _OnProgress | None,
    ) -> tuple[list[Any], KeptSchedules]:
        size = schedules_per_chunk(self._case)
        chunks, total = schedule_chunks(self._case, schedules, conditions, size)
        kept = KeptSchedules(self._case.units.status.shape, conditions)
        if executor is not None:
            task = partial(judge_elsewhere, pickle.dumps(task))
        source = chunks if total is None else map(kept.keep, chunks)
        return self._run(task, source, executor, progress, total), kept

    def _run(
        self,
        task: Callable[[Any], Any],
        chunks: Iterable[Any],
        executor: Executor | None = None,
        progress: _OnProgress | None = None,
        total: int | None = None,
    ) -> list[Any]:
        own_pool = executor is None and self._threads > 1 and total != 1
        parts, done = [], 0
        with ThreadPoolExecutor(self._threads) if own_pool else nullcontext(executor) as pool:
            for part in run_chunks(task, chunks, pool):
                parts.append(part)
                done += len(part)
                if progress is not None:
                    progress(done, total)
        return parts


# A batch holds one of these, not a closure, so that it can be pickled.
def _prove_state(
    method: Method,
    conditions: Conditions | None,
    on: Bools,
    context: StateContext,
    t: int,
    start: Ray | None,
    index: int,
) -> StateVerdict:
    method = method.for_candidate(conditions, index)
    return method.prove_state(on[index], context.part(slice(index, index + 1)), t, start)


def _prove_schedule(method: Method, kept: KeptSchedules, exact: bool, index: int) -> Verdict:
    method = method.for_candidate(kept.conditions, index)
    return Verdict(method.engine, kept[index], method.prove_schedule(kept[index], exact, {}), exact)


def _request(gap: Any, cutoff: Any, dispatch: Any) -> dict[str, Any]:
    if not _is_number(gap) or not 0 <= gap < np.inf:
        raise InputError(f"gap must be a finite number of at least 0, not {gap!r}")
    if cutoff is not None and (not _is_number(cutoff) or math.isnan(cutoff)):
        raise InputError(f"cutoff must be a number or None, not {cutoff!r}")
    limit, gap = np.inf if cutoff is None else float(cutoff), max(float(gap), FINEST_GAP)
    require_flag("dispatch", dispatch)
    return {"gap": gap, "cutoff": limit, "dispatch": bool(dispatch)}


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
