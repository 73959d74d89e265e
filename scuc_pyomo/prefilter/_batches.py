"""The answers for many candidates: flags at once, and any one's proof on request."""

import operator
from collections.abc import Callable, Iterator
from typing import Any, Generic, TypeVar

import numpy as np

from scuc_pyomo._arrays import Bools, Ints
from scuc_pyomo.prefilter._engine import HIGHS
from scuc_pyomo.prefilter._kernel import data
from scuc_pyomo.prefilter._verdicts import REJECTIONS, StateVerdict, Verdict, decider_name

_One = TypeVar("_One")

_OUTCOMES = range(data.HORIZON_FEASIBLE + 1)
_NAMES = np.array([[decider_name(outcome, who) for who in range(3)] for outcome in _OUTCOMES])
_IS_REJECTION = np.isin(_OUTCOMES, REJECTIONS)


class _Batch(Generic[_One]):
    """Keeps no proofs, so memory stays small; the test is deterministic and `[i]` runs it again."""

    def __init__(self, results: Ints, prove: Callable[[int], _One]) -> None:
        self._results, self._prove = results, prove

    @property
    def rejected(self) -> Bools:
        """Proved infeasible."""
        return _IS_REJECTION[self._results[:, 0]]

    @property
    def decided_by(self) -> Any:
        """Each candidate's `decided_by`, as an array of text."""
        return _NAMES[self._results[:, 0], self._results[:, 2]]

    @property
    def pivots(self) -> Ints:
        """The pivots, or subgradient steps, that each candidate took."""
        return self._results[:, 1].copy()

    @property
    def fallbacks(self) -> int:
        """How many candidates the kernel handed over to HiGHS."""
        return int(np.count_nonzero(self._results[:, 2] == HIGHS))

    def __len__(self) -> int:
        return len(self._results)

    def __getitem__(self, index: int) -> _One:
        return self._prove(range(len(self))[operator.index(index)])

    def __iter__(self) -> Iterator[_One]:
        return map(self._prove, range(len(self)))

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.rejected.sum():,} of {len(self):,} rejected>"


class _ExactBatch(_Batch[_One]):
    @property
    def feasible(self) -> Bools:
        """Proved feasible."""
        outcomes = self._results[:, 0]
        return (outcomes == data.FEASIBLE) | (outcomes == data.HORIZON_FEASIBLE)

    @property
    def undecided(self) -> Bools:
        """Neither proved nor disproved, as the subgradient method leaves every feasible one."""
        return self._results[:, 0] == data.UNDECIDED


class StateVerdicts(_ExactBatch[StateVerdict]):
    """What `Prefilter.check_states` found."""


class Verdicts(_ExactBatch[Verdict]):
    """What `Prefilter.check_many` found."""


class Screening(_Batch[Verdict]):
    """What `Prefilter.screen` found."""

    @property
    def passed(self) -> Bools:
        """Not rejected. Ramps between the periods may still make such a schedule infeasible."""
        return ~self.rejected
