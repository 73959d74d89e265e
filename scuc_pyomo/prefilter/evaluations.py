"""What `evaluate` and `evaluate_states` return. All but the costs waits until it is read."""

import operator
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.prefilter.batches import ExactBatch, KeptSchedules, StateVerdicts, Verdicts
from scuc_pyomo.prefilter.conditions import Conditions
from scuc_pyomo.prefilter.costing import Costings, Evaluator
from scuc_pyomo.prefilter.engine import Finding
from scuc_pyomo.prefilter.kernel import data
from scuc_pyomo.prefilter.kernel.restart.data import PENALTIES
from scuc_pyomo.prefilter.programs.solver import States
from scuc_pyomo.prefilter.proofs import Cut
from scuc_pyomo.prefilter.verdicts import StateVerdict, Verdict

_One = TypeVar("_One")
_ROUNDING = 1e-9


class _CostedBatch(ExactBatch[_One]):
    """Shapes are those for schedules; states have no axis of periods."""

    def __init__(self, found: Costings, periods: int | None, *lookups: Any) -> None:
        super().__init__(found.results, *lookups)
        self._found, self._periods = found, periods

    @property
    def cost(self) -> Floats:
        """The true cost of a dispatch; `inf` if there is none, or the bound passes the cutoff."""
        return self._found.figures[:, 0].copy()

    @property
    def bound(self) -> Floats:
        """No dispatch of the candidate costs less; `inf` if it was rejected before the cutoff."""
        return self._found.figures[:, 1].copy()

    @property
    def dispatch(self) -> Floats | None:
        """(candidate, unit, period) MW, if they were asked for. NaN where there is no cost."""
        return None if self._found.power is None else self._of_costed(self._found.power)

    @property
    def unserved(self) -> Floats:
        """(candidate, period) MW that are shed. NaN where there is no cost, like the next three."""
        return self._penalty("unserved")

    @property
    def surplus(self) -> Floats:
        return self._penalty("surplus")

    @property
    def reserve_shortfall(self) -> Floats:
        """Summed over `reserve` and all other products."""
        return self._penalty("reserve_shortfall")

    @property
    def overload(self) -> Floats:
        """The sum of each line's largest excess, over the intact grid and all outages."""
        return self._penalty("overload")

    def _penalty(self, name: str) -> Floats:
        if (sums := self._found.penalties) is None:
            return self._of_costed(np.zeros((len(self), self._periods or 1)))
        amounts = sums[:, PENALTIES.index(name)]
        return self._of_costed(np.where(amounts > _ROUNDING, amounts, 0.0))

    def _of_costed(self, values: Floats) -> Floats:
        values = values.copy()
        values[np.isinf(self._found.figures[:, 0])] = np.nan
        return values if self._periods else values[..., 0]


class Evaluation(_CostedBatch[Verdict], Verdicts):
    """What `Prefilter.evaluate` found. The `dispatch` of `[i]` is a cheapest one."""

    def __init__(
        self, found: Costings, evaluator: Evaluator, kept: KeptSchedules, gap: float
    ) -> None:
        periods, prove = (
            evaluator.engine.case.periods,
            partial(_prove_schedule, evaluator, kept, gap),
        )
        super().__init__(found, periods, prove, partial(kept.locate, evaluator.engine))
        self._evaluator, self._kept, self._gap = evaluator, kept, gap

    @cached_property
    def _verdicts(self) -> Ints:
        verdicts = self._results.copy()
        for at, chunk in self._kept.chunks(np.flatnonzero(verdicts[:, 0] == data.CUT_OFF)):
            verdicts[at] = self._evaluator.judge(chunk)
        return verdicts

    @cached_property
    def _grades(self) -> tuple[Floats, Ints]:
        if self._found.violation is not None:
            return self._found.violation, self._found.broken_rules
        violation, broken = np.zeros((len(self), self._periods or 1)), np.zeros(len(self), np.int64)
        for at, chunk in self._kept.chunks(np.flatnonzero(~self.feasible)):
            violation[at], broken[at] = self._evaluator.grade(chunk)
        return violation, broken

    @property
    def violation(self) -> Floats:
        """(candidate, period): the least MW by which that period alone misses a hard limit."""
        return self._grades[0].copy()

    @property
    def broken_rules(self) -> Ints:
        """How many of the units' own rules each candidate breaks."""
        return self._grades[1].copy()

    def cost_cut(self, index: int, period: int | None = None) -> Cut:
        """Return a cut whose value is at most the running cost of every feasible schedule.

        At this candidate, which must be feasible, it meets the running cost to within the gap.
        With `period`, the cut bounds that period's cost alone, and need not meet it.
        """
        index = range(len(self))[operator.index(index)]
        evaluator = self._evaluator.for_candidate(self._kept.conditions, index)
        return evaluator.cost_cut(self._kept[index], self._gap, period)


class StateEvaluation(_CostedBatch[StateVerdict], StateVerdicts):
    """What `Prefilter.evaluate_states` found."""

    def __init__(
        self,
        found: Costings,
        evaluator: Evaluator,
        states: States,
        t: int,
        conditions: Conditions | None,
        gap: float,
    ) -> None:
        self._asked = evaluator, states, t, conditions
        super().__init__(found, None, partial(_prove_state, *self._asked, gap))

    @cached_property
    def _violation(self) -> Floats:
        (evaluator, states, t, conditions), violation = self._asked, np.zeros(len(self))
        if len(at := np.flatnonzero(~self.feasible)):
            given = conditions and conditions.part(at)
            violation[at] = evaluator.grade_states(states.part(at), t, given)[0]
        return violation

    @property
    def violation(self) -> Floats:
        """The least MW by which each state misses a hard limit."""
        return self._violation.copy()


# A batch holds one of these, not a closure, so that it can be pickled.
def _prove_schedule(evaluator: Evaluator, kept: KeptSchedules, gap: float, index: int) -> Verdict:
    evaluator, on = evaluator.for_candidate(kept.conditions, index), kept[index]
    return Verdict(evaluator.engine, on, evaluator.prove(evaluator.engine.span(on), gap)[0])


def _prove_state(
    evaluator: Evaluator,
    states: States,
    t: int,
    conditions: Conditions | None,
    gap: float,
    index: int,
) -> StateVerdict:
    evaluator, (on, if_on) = evaluator.for_candidate(conditions, index), states.part([index])
    engine, finding = evaluator.engine, Finding(data.BREAKS_UNIT_RULE)
    span = engine.state_span(on[0], if_on, t)
    if not engine.breaks_rules(on, if_on, t)[0]:
        finding = evaluator.prove(span, gap)[0]
    return StateVerdict(engine, on[0], span, finding, _no_trace)


def _no_trace() -> Any:
    return None
