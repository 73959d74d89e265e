"""The pre-filter's interface: it checks the input and hands it to the chosen method."""

from __future__ import annotations

import pickle
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import nullcontext
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.case import require_case
from scuc_pyomo.case.commitments import as_schedule, as_states, period_index
from scuc_pyomo.errors import InputError, InputWarning, require_whole
from scuc_pyomo.prefilter.batches import (
    Screening,
    StateVerdicts,
    Verdicts,
    judge_elsewhere,
    run_chunks,
    schedule_chunks,
    states_per_chunk,
)
from scuc_pyomo.prefilter.cuts import Candidate
from scuc_pyomo.prefilter.dual import Ray, prices_of, ray_from, windows_in
from scuc_pyomo.prefilter.engine import SUBGRADIENT, Engine, Finding
from scuc_pyomo.prefilter.kernel import data
from scuc_pyomo.prefilter.proofs import Multipliers
from scuc_pyomo.prefilter.unit_rules import broken_rules
from scuc_pyomo.prefilter.verdicts import StateVerdict, Verdict
from scuc_pyomo.prefilter.windows import StateContext, windows_if_on, windows_of_state
from scuc_pyomo.text import listing
from scuc_pyomo.tolerances import FEASIBILITY

_OnProgress = Callable[[int, int | None], None]

_MOST_THREADS = 1024
_MOST_STEPS = 10_000_000


class Prefilter:
    """Judges commitments against a case's hard constraints, with a proof behind each verdict.

    A candidate that is exactly feasible is never rejected, and one called feasible has a dispatch
    that misses no constraint by more than `tolerance` MW. With `method="subgradient"`, the paper's
    iteration runs for up to `steps` steps, and either rejects or leaves a candidate undecided.
    Results do not depend on `threads`, and one filter may serve many threads.
    """

    def __init__(
        self,
        case: Case,
        *,
        threads: int = 1,
        tolerance: float = FEASIBILITY,
        method: str = "exact",
        steps: int = 200,
    ) -> None:
        require_case(case)
        if method not in ("exact", "subgradient"):
            raise InputError(f'method must be "exact" or "subgradient", not {method!r}')
        if not isinstance(tolerance, Real) or not 1e-12 <= float(tolerance) < np.inf:
            raise InputError(f"tolerance must be at least 1e-12 MW and finite, not {tolerance!r}")
        require_whole("threads", threads, 1, _MOST_THREADS)
        require_whole("steps", steps, 0, _MOST_STEPS)
        if method == "subgradient" and case._devices:
            message = (
                f"with {listing(case._devices)}, the subgradient method judges only unit rules"
            )
            warnings.warn(message, InputWarning, stacklevel=2)
        self._threads: int = int(threads)
        self._method: Method = Method(
            Engine(case, float(tolerance)), None if method == "exact" else steps
        )

    @property
    def case(self) -> Case:
        return self._method.engine.case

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
    ) -> StateVerdicts:
        """Judge (candidate, unit) on/off vectors in one period: the paper's theorem.

        `previous` holds the outputs of the period before, from which the ramps narrow the units
        that stay on. `first` and `last` mark units in their run's first or last period; without
        `first`, a committable unit that produced 0 MW is in its first. Each of the three
        has one row for all states or one for each. `multipliers` is where the subgradient method
        starts; the exact method tries it as a certificate first.
        """
        method, t = self._method, period_index(self.case, period)
        given = as_states(self.case, states)
        context = StateContext.read(self.case, given, t, previous, first, last)
        start = None if multipliers is None else ray_from(method.engine.network, multipliers, t)

        # Each thread copies and fills its own part, which leaves almost nothing to do in turn.
        on, results = np.empty(given.shape, dtype=bool), np.empty((len(given), 3), np.int64)

        def judge(part: slice) -> Ints:
            on[part] = given[part]
            results[part] = method.judge_states(on[part], context.part(part), t, start)
            return results[part]

        prove = partial(_prove_state, method, on, context, t, start)
        size = states_per_chunk(self.case)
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
        engine, t = self._method.engine, period_index(self.case, period)
        on = as_states(self.case, state)
        if len(on) != 1:
            raise InputError(f"expected one state, got {len(on)}")
        context = StateContext.read(self.case, on, t, previous, first, last)
        window = windows_of_state(windows_if_on(engine.fleet, t, context), on[0])
        ray = ray_from(engine.network, multipliers, t)
        if (window.lo > window.hi + self.tolerance).any():
            return -np.inf
        return prices_of(engine.case, ray).dual_value(window)

    def screen(
        self,
        schedules: Any,
        *,
        executor: Executor | None = None,
        progress: _OnProgress | None = None,
    ) -> Screening:
        """Apply the unit rules and each period's test. Passing is necessary, not sufficient.

        `schedules` is a (candidate, unit, period) array, some frames, or an iterator of either,
        which is read as it goes and not kept. `progress` gets the count done and the total.
        """
        return Screening(*self._judge_schedules(schedules, False, executor, progress))

    def check_many(
        self,
        schedules: Any,
        *,
        executor: Executor | None = None,
        progress: _OnProgress | None = None,
    ) -> Verdicts:
        """Judge schedules exactly, over the whole horizon. The arguments are those of `screen`."""
        return Verdicts(*self._judge_schedules(schedules, True, executor, progress))

    def check(self, schedule: Any, *, multipliers: Mapping[int, Any] | None = None) -> Verdict:
        """Judge one schedule exactly. `multipliers` are starting multipliers by period."""
        method, on = self._method, as_schedule(self.case, schedule).copy()
        if multipliers is not None and not isinstance(multipliers, Mapping):
            raise InputError("multipliers: expected a mapping from period to multipliers")
        given = {period_index(self.case, p): value for p, value in (multipliers or {}).items()}
        starts = {t: ray_from(method.engine.network, value, t) for t, value in given.items()}
        return Verdict(method.engine, on, method.prove_schedule(on, True, starts))

    def _judge_schedules(
        self, schedules: Any, exact: bool, executor: Executor | None, progress: _OnProgress | None
    ) -> tuple[Ints, Callable[[int], Verdict]]:
        method = self._method
        chunks, total = schedule_chunks(self.case, schedules)
        packed: list[Any] = []

        def remembered() -> Iterator[Bools]:
            for chunk in chunks:
                packed.append(np.packbits(chunk.reshape(len(chunk), -1), axis=1))
                yield chunk

        prove = partial(_prove_schedule, method, packed, exact)
        task: Any = partial(method.judge_schedules, exact=exact)
        if executor is not None:
            task = partial(judge_elsewhere, pickle.dumps(method), exact)
        source = chunks if total is None else remembered()
        return np.concatenate(self._run(task, source, executor, progress, total)), prove

    def _run(
        self,
        task: Callable[[Any], Ints],
        chunks: Iterable[Any],
        executor: Executor | None = None,
        progress: _OnProgress | None = None,
        total: int | None = None,
    ) -> list[Ints]:
        own_pool = executor is None and self._threads > 1
        parts, done = [np.empty((0, 3), np.int64)], 0
        with ThreadPoolExecutor(self._threads) if own_pool else nullcontext(executor) as pool:
            for part in run_chunks(task, chunks, pool):
                parts.append(part)
                done += len(part)
                if progress is not None:
                    progress(done, total)
        return parts


# A batch holds one of these, not a closure, so that it can be pickled.
def _prove_state(
    method: Method, on: Bools, context: StateContext, t: int, start: Ray | None, index: int
) -> StateVerdict:
    return method.prove_state(on[index], context.part(slice(index, index + 1)), t, start)


def _prove_schedule(method: Method, packed: list[Any], exact: bool, index: int) -> Verdict:
    if not packed:
        raise InputError("schedules from an iterator are not kept: pass this one to check")
    units, periods = len(method.engine.case.unit_names), method.engine.case.periods
    chunk, row = divmod(index, len(packed[0]))
    on = np.unpackbits(packed[chunk][row], count=units * periods).reshape(units, periods) == 1
    return Verdict(method.engine, on, method.prove_schedule(on, exact, {}))


class Method(NamedTuple):
    """The exact method if `steps` is None; it tries starting multipliers as a certificate first."""

    engine: Engine
    steps: int | None

    def judge_states(self, states: Bools, context: StateContext, t: int, start: Ray | None) -> Ints:
        engine = self.engine
        if_on = windows_if_on(engine.fleet, t, context)
        if self.steps is None and start is None:
            return engine.judge_states(states, if_on, t)
        results = self._descend(states, if_on, t, start)[0]
        if self.steps is None:
            rest = results[:, 0] == data.UNDECIDED
            own = if_on if len(if_on.lo) == 1 else windows_in(if_on, rest)
            results[rest] = engine.judge_states(states[rest], own, t)
        return results

    def prove_state(
        self, state: Bools, context: StateContext, t: int, start: Ray | None
    ) -> StateVerdict:
        engine = self.engine
        if_on = windows_if_on(engine.fleet, t, context)
        finding = Finding(data.UNDECIDED)
        if self.steps is not None or start is not None:
            finding = self._descend(state[None], if_on, t, start)[1]
        if self.steps is None and finding.outcome == data.UNDECIDED:
            finding = engine.prove_state(state, if_on, t)
        trace = partial(self._trace, state, if_on, t, finding)
        return StateVerdict(engine, state, windows_of_state(if_on, state), t, finding, trace)

    def _trace(self, state: Bools, if_on: data.Windows, t: int, finding: Finding) -> Floats | None:
        if finding.decider == SUBGRADIENT:
            return finding.trace
        return self.engine.prove_state(state, if_on, t, trace=finding.pivots).trace

    def judge_schedules(self, schedules: Bools, exact: bool) -> Ints:
        if self.steps is None:
            return self.engine.judge_schedules(schedules, exact)
        rows = [self.prove_schedule(schedule, exact, {})[:3] for schedule in schedules]
        return np.array(rows, dtype=np.int64).reshape(-1, 3)

    def prove_schedule(self, schedule: Bools, exact: bool, starts: Mapping[int, Ray]) -> Finding:
        if self.steps is not None or starts:
            finding = self._descend_periods(schedule, starts)
            if self.steps is not None or finding.outcome != data.UNDECIDED:
                return finding
        return self.engine.prove_schedule(schedule, exact)

    def _descend_periods(self, schedule: Bools, starts: Mapping[int, Ray]) -> Finding:
        candidate, steps = Candidate(self.engine, schedule), 0
        if broken_rules(candidate):
            return Finding(data.BREAKS_UNIT_RULE)
        for t in sorted(starts) if self.steps is None else range(schedule.shape[1]):
            window = windows_in(candidate.windows, slice(t, t + 1))
            finding = self._descend(schedule[None, :, t], window, t, starts.get(t))[1]
            steps += finding.pivots
            if finding.outcome != data.UNDECIDED:
                return finding._replace(pivots=steps)
        return Finding(data.UNDECIDED, steps, SUBGRADIENT)

    def _descend(
        self, states: Bools, if_on: data.Windows, t: int, start: Ray | None
    ) -> tuple[Ints, Finding]:
        if start is None:
            start = ray_from(self.engine.network, Multipliers(), t)
        return self.engine.descend(states, if_on, t, start, self.steps or 0)
