"""The checked options of one solver call, with its clock."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from typing import Any, Self

from scuc_pyomo.deadlines import cut_off_at
from scuc_pyomo.errors import InputError
from scuc_pyomo.highs import seconds_until
from scuc_pyomo.results.progress import Progress, finite_or_none

_OVERRUN_SHARE = 0.05
"""How far past a time limit a step may run. The rest of the promise is kept for stopping."""
_OVERRUN_SECONDS = 0.3


@dataclass(frozen=True, kw_only=True)
class SolveOptions:
    """The clock starts when the options are made; `dataclasses.replace` keeps it running."""

    gap: float = 1e-3
    time_limit: float | None = None
    threads: int = 1
    solver: str = "highs"
    run_milp: Callable[..., Any] | None = None
    """Runs one round on `solver`, if that is not HiGHS."""
    progress: Callable[[Progress], None] | None = None
    started: float = field(default_factory=time.monotonic)
    interruptions: list[KeyboardInterrupt] = field(default_factory=list)
    """Each Ctrl-C so far. Copies of the options share the list."""

    def __post_init__(self) -> None:
        if not (_is(self.gap, Real) and 0 <= self.gap < 1):
            raise InputError(f"gap must be a fraction from 0 to below 1, not {self.gap!r}")
        limit = self.time_limit
        if limit is not None and not (_is(limit, Real) and limit >= 0):
            raise InputError(f"time_limit must be None or at least 0 seconds, not {limit!r}")
        if not (_is(self.threads, Integral) and self.threads >= 1):
            raise InputError(f"threads must be a whole number, at least 1, not {self.threads!r}")
        if not (isinstance(self.solver, str) and self.solver):
            raise InputError(f"solver must be the name of a Pyomo solver, not {self.solver!r}")
        if self.progress is not None and not callable(self.progress):
            raise InputError(f"progress must be a function or None, not {self.progress!r}")

    @property
    def deadline(self) -> float:
        """The `time.monotonic()` at which the whole call must end; `inf` for never."""
        return math.inf if self.time_limit is None else self.started + self.time_limit

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.started

    @property
    def remaining(self) -> float:
        return seconds_until(self.deadline)

    @property
    def expired(self) -> bool:
        return self.remaining == 0

    def with_time_to_finish(self) -> Self:
        """Keep some time back for the prices: HiGHS can run a second or two past its limit."""
        if math.isinf(left := self.remaining):
            return self
        kept = max(0.03 * left, min(0.15 * left, 2.0))
        return replace(self, time_limit=self.seconds + left - kept)

    def until_overdue(self) -> AbstractContextManager[None]:
        """End a block once it has run so far past the limit that the promise is at stake."""
        overrun = max(_OVERRUN_SECONDS, _OVERRUN_SHARE * (self.time_limit or 0.0))
        return cut_off_at(self.deadline + overrun)

    @contextmanager
    def until_stopped(self) -> Iterator[None]:
        """Let Ctrl-C end the block too, and note it for whoever would start more work."""
        try:
            with self.until_overdue():
                yield
        except KeyboardInterrupt:
            self.interruptions.append(KeyboardInterrupt())

    def report(self, stage: str, cost: float | None = None, bound: float | None = None) -> Progress:
        """Tell the caller how far the work is, and return the record for the history."""
        step = Progress(stage, self.seconds, finite_or_none(cost), finite_or_none(bound))
        if self.progress is not None:
            self.progress(step)
        return step


def _is(value: object, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)
