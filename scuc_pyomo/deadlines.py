"""A deadline that long steps heed without being handed it, so that a time limit is a promise.

Searches watch their own clock and stop in good order. This one lies a little later, and cuts short
whatever they are waiting for: screening, a Newton step, the filter's fallback or HiGHS.
"""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

_DEADLINE: ContextVar[float] = ContextVar("deadline", default=math.inf)


class TimeUp(Exception):
    """The step is abandoned. What it was building must not be kept half done."""


@contextmanager
def cut_off_at(deadline: float) -> Iterator[None]:
    """End the block at a `time.monotonic()`, or at the deadline of a block around it."""
    token = _DEADLINE.set(min(deadline, _DEADLINE.get()))
    try:
        with suppress(TimeUp):
            yield
    finally:
        _DEADLINE.reset(token)


def seconds_left() -> float:
    return _DEADLINE.get() - time.monotonic()


def check_time() -> None:
    if seconds_left() < 0:
        raise TimeUp
