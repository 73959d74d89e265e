"""Many candidates: cut into chunks, run in order, and answered with flags at once."""

import math
import operator
import pickle
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from functools import cached_property, lru_cache
from itertools import islice
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.commitments import as_schedules
from scuc_pyomo.errors import InputError
from scuc_pyomo.prefilter.conditions import Chunk, Conditions
from scuc_pyomo.prefilter.engine import DECIDERS, HIGHS, RESTART, Engine
from scuc_pyomo.prefilter.kernel import data
from scuc_pyomo.prefilter.verdicts import REJECTIONS, StateVerdict, Verdict, decider_name

_One = TypeVar("_One")

_OUTCOMES = range(data.HORIZON_FEASIBLE + 1)
_DECIDERS = np.array([[decider_name(outcome, who) for who in DECIDERS] for outcome in _OUTCOMES])
_IS_REJECTION = np.isin(_OUTCOMES, REJECTIONS)


class _Batch(Generic[_One]):
    """Keeps no proofs, so memory stays small; the test is deterministic and `[i]` runs it again."""

    def __init__(
        self, results: Ints, prove: Callable[[int], _One], locate: Callable[[Ints], Ints] = np.copy
    ) -> None:
        self._results, self._prove, self._locate = results, prove, locate

    @property
    def _verdicts(self) -> Ints:
        return self._results

    @property
    def rejected(self) -> Bools:
        """Proved infeasible."""
        return _IS_REJECTION[self._verdicts[:, 0]]

    @property
    def decided_by(self) -> Any:
        """Each candidate's `decided_by`, as an array of text."""
        return _DECIDERS[self._located[:, 0], self._located[:, 2]]

    @cached_property
    def _located(self) -> Ints:
        return self._locate(self._verdicts)

    @property
    def pivots(self) -> Ints:
        """The pivots, or subgradient steps, that each candidate took."""
        return self._results[:, 1].copy()

    @property
    def fallbacks(self) -> int:
        """How many candidates the kernels handed over to HiGHS."""
        return int(np.count_nonzero(self._results[:, 2] >= HIGHS))

    def __len__(self) -> int:
        return len(self._results)

    def __getitem__(self, index: int) -> _One:
        return self._prove(range(len(self))[operator.index(index)])

    def __iter__(self) -> Iterator[_One]:
        return map(self._prove, range(len(self)))

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.rejected.sum():,} of {len(self):,} rejected>"


class ExactBatch(_Batch[_One]):
    @property
    def feasible(self) -> Bools:
        """Proved feasible."""
        outcomes = self._verdicts[:, 0]
        return (outcomes == data.FEASIBLE) | (outcomes == data.HORIZON_FEASIBLE)

    @property
    def undecided(self) -> Bools:
        """Neither proved nor disproved, as the subgradient method leaves every feasible one."""
        return self._verdicts[:, 0] == data.UNDECIDED


class StateVerdicts(ExactBatch[StateVerdict]):
    """What `Prefilter.check_states` found."""


class Verdicts(ExactBatch[Verdict]):
    """What `Prefilter.check_many` found."""


class Screening(_Batch[Verdict]):
    """What `Prefilter.screen` found."""

    @property
    def passed(self) -> Bools:
        """Not rejected. Ramps between the periods may still make such a schedule infeasible."""
        return ~self.rejected


class SoftViolation(NamedTuple):
    """What `Prefilter.soft_violation` found."""

    value: Floats
    """(candidate, period), in MW."""
    gradient: Floats
    """(candidate, unit, period): the slope of that period's value in each status."""


_Item = TypeVar("_Item")

# A chunk takes some milliseconds, so Ctrl-C is prompt and threads end together. One of states
# takes some tens, as each starts to learn afresh: then no result depends on the threads.
_WORK_PER_CHUNK, _WORK_PER_STATE_CHUNK = 800_000, 4_000_000
_CHUNKS_IN_FLIGHT = 64


def states_per_chunk(case: Case, costing: bool = False) -> int:
    work = _WORK_PER_CHUNK if costing else _WORK_PER_STATE_CHUNK
    return max(work // (len(case.unit_names) + len(case.line_names)), 16)


def schedules_per_chunk(case: Case) -> int:
    return max(states_per_chunk(case, costing=True) // case.periods, 1)


def schedule_chunks(
    case: Case, schedules: Any, conditions: Conditions | None, size: int
) -> tuple[Iterator[Chunk], int | None]:
    """Return checked (candidate, unit, period) chunks, and the total unless it is a stream."""
    if isinstance(schedules, Iterator):
        if conditions is not None and conditions.days != 1:
            raise InputError("conditions that differ by candidate need an array, not an iterator")
        singles = (one for item in schedules for one in as_schedules(case, item))
        return ((chunk, conditions) for chunk in _stacked(singles, size)), None
    if not isinstance(schedules, np.ndarray) or schedules.ndim != 3 or len(schedules) < 2:
        schedules = as_schedules(case, schedules)
    if conditions is not None:
        schedules = conditions.matched(schedules)

    # Checked chunk by chunk, so that an array on disk is never all in memory.
    def chunk(first: int) -> Chunk:
        part = slice(first, first + size)
        return as_schedules(case, schedules[part], first), conditions and conditions.part(part)

    return map(chunk, range(0, len(schedules), size)), len(schedules)


class KeptSchedules:
    """A batch's schedules as bits, from which one can be judged again."""

    def __init__(self, shape: tuple[int, ...], conditions: Conditions | None) -> None:
        self._shape, self._chunks, self.conditions = shape, list[Any](), conditions

    def keep(self, chunk: Chunk) -> Chunk:
        self._chunks.append(np.packbits(chunk[0].reshape(len(chunk[0]), -1), axis=1))
        return chunk

    def __getitem__(self, index: int) -> Bools:
        if not self._chunks:
            raise InputError("schedules from an iterator are not kept: pass this one to check")
        chunk, row = divmod(index, len(self._chunks[0]))
        bits = np.unpackbits(self._chunks[chunk][row], count=math.prod(self._shape))
        return bits.reshape(self._shape) == 1

    def chunks(self, which: Ints) -> Iterator[tuple[Ints, Chunk]]:
        """Yield some of the schedules, a chunk at a time, with their indices."""
        size = len(self._chunks[0]) if len(which) else 1
        for first in range(0, len(which), size):
            at = which[first : first + size]
            schedules = np.stack([self[index] for index in at.tolist()])
            yield at, (schedules, self.conditions and self.conditions.part(at))

    def locate(self, engine: Engine, results: Ints) -> Ints:
        results = results.copy()
        for at, chunk in self.chunks(np.flatnonzero(results[:, 2] == RESTART)):
            results[at] = engine.locate(results[at], *chunk)
        return results


def _stacked(schedules: Iterator[Bools], size: int) -> Iterator[Bools]:
    # Copied at once, as a generator may reuse its array.
    while chunk := [schedule.copy() for schedule in islice(schedules, size)]:
        yield np.stack(chunk)


def run_chunks(
    task: Callable[[_Item], Ints], chunks: Iterable[_Item], executor: Executor | None
) -> Iterator[Ints]:
    if executor is None:
        yield from map(task, chunks)
        return
    if not isinstance(executor, Executor):
        raise InputError(f"executor must be a concurrent.futures.Executor, not {executor!r}")
    running: deque[Future[Ints]] = deque()
    try:
        for chunk in chunks:
            running.append(executor.submit(task, chunk))
            if len(running) == _CHUNKS_IN_FLIGHT:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        for future in running:
            future.cancel()


def judge_elsewhere(task: bytes, chunk: Any) -> Any:
    """Judge a chunk in a worker, which lays the case out only once."""
    return _unpickled(task)(chunk)


@lru_cache(maxsize=2)
def _unpickled(task: bytes) -> Any:
    return pickle.loads(task)
