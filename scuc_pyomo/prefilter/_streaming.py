"""Cut a batch into chunks and run them, in order and with few in memory at once."""

import pickle
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from functools import lru_cache
from itertools import islice
from typing import Any, TypeVar

import numpy as np

from scuc_pyomo._arrays import Bools, Ints
from scuc_pyomo._errors import InputError
from scuc_pyomo.case import Case
from scuc_pyomo.case._commitments import as_schedules

_Item = TypeVar("_Item")

# A chunk takes some milliseconds, so Ctrl-C is prompt and threads end together.
_WORK_PER_CHUNK = 200_000
_CHUNKS_IN_FLIGHT = 64


def states_per_chunk(case: Case) -> int:
    return max(_WORK_PER_CHUNK // (len(case.unit_names) + len(case.line_names)), 16)


def schedule_chunks(case: Case, schedules: Any) -> tuple[Iterator[Bools], int | None]:
    """Return checked (candidate, unit, period) chunks, and the total unless it is a stream."""
    size = max(states_per_chunk(case) // case.periods, 1)
    if isinstance(schedules, Iterator):
        singles = (one for item in schedules for one in as_schedules(case, item))
        return _stacked(singles, size), None
    if not isinstance(schedules, np.ndarray) or schedules.ndim != 3 or not len(schedules):
        schedules = as_schedules(case, schedules)
    # Checked chunk by chunk, so that an array on disk is never all in memory.
    starts = range(0, len(schedules), size)
    return (as_schedules(case, schedules[k : k + size], k) for k in starts), len(schedules)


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


def judge_elsewhere(method: bytes, exact: bool, schedules: Bools) -> Ints:
    """Judge a chunk in a worker, which lays the case out only once."""
    return _unpickled(method).judge_schedules(schedules, exact)


@lru_cache(maxsize=2)
def _unpickled(method: bytes) -> Any:
    return pickle.loads(method)
