"""The pre-filter's interface: it checks the input and hands it to the chosen method."""

import pickle
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import nullcontext
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from scuc_pyomo._arguments import require_whole
from scuc_pyomo._arrays import Bools, Ints
from scuc_pyomo._errors import InputError
from scuc_pyomo._tolerances import FEASIBILITY
from scuc_pyomo.case import Case
from scuc_pyomo.case._commitments import as_schedule, as_states, period_index
from scuc_pyomo.case._data import require_case
from scuc_pyomo.prefilter._batches import Screening, StateVerdicts, Verdicts
from scuc_pyomo.prefilter._dual import Ray, prices_of
from scuc_pyomo.prefilter._engine import Engine
from scuc_pyomo.prefilter._methods import Method
from scuc_pyomo.prefilter._multipliers import ray_from
from scuc_pyomo.prefilter._streaming import (
    judge_elsewhere,
    run_chunks,
    schedule_chunks,
    states_per_chunk,
)
from scuc_pyomo.prefilter._verdicts import StateVerdict, Verdict
from scuc_pyomo.prefilter._windows import Context, windows_if_on, windows_of_state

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
        context = Context.read(self.case, given, t, previous, first, last)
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
        context = Context.read(self.case, on, t, previous, first, last)
        window = windows_of_state(windows_if_on(engine.fleet, t, context), on[0])
        ray = ray_from(engine.network, multipliers, t)
        if (window.lo > window.hi + self.tolerance).any():
            return -np.inf
        return prices_of(engine.network, ray).dual_value(window)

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
    method: Method, on: Bools, context: Context, t: int, start: Ray | None, index: int
) -> StateVerdict:
    return method.prove_state(on[index], context.part(slice(index, index + 1)), t, start)


def _prove_schedule(method: Method, packed: list[Any], exact: bool, index: int) -> Verdict:
    if not packed:
        raise InputError("schedules from an iterator are not kept: pass this one to check")
    units, periods = len(method.engine.case.unit_names), method.engine.case.periods
    chunk, row = divmod(index, len(packed[0]))
    on = np.unpackbits(packed[chunk][row], count=units * periods).reshape(units, periods) == 1
    return Verdict(method.engine, on, method.prove_schedule(on, exact, {}))
