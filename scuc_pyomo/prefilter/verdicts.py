"""The answer for one candidate. Frames, reasons and cuts are made only when they are read."""

import html
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from scuc_pyomo.arrays import Bools, Floats
from scuc_pyomo.case import Case
from scuc_pyomo.case.commitments import period_frame
from scuc_pyomo.model.families import device_frame, with_device_outputs
from scuc_pyomo.prefilter.cuts import Candidate, cut_from, exclusion_of
from scuc_pyomo.prefilter.dual import Clash, Ray, prices_of
from scuc_pyomo.prefilter.engine import (
    BRANCHING,
    HIGHS,
    HIGHS_BRANCHING,
    RESTART,
    SUBGRADIENT,
    Engine,
    Finding,
)
from scuc_pyomo.prefilter.failures import Failure, failures_in
from scuc_pyomo.prefilter.kernel import data
from scuc_pyomo.prefilter.multipliers import certificate_of
from scuc_pyomo.prefilter.proofs import Certificate, Cut, Reason
from scuc_pyomo.prefilter.reasons import clash_reason, reasons_for
from scuc_pyomo.prefilter.unit_rules import Broken, broken_rules, state_reasons
from scuc_pyomo.prefilter.windows import Span, outputs_of
from scuc_pyomo.text import printable

REJECTIONS = data.BREAKS_UNIT_RULE, data.PERIOD_FAILS, data.HORIZON_FAILS

_MOST_REASONS_PRINTED = 50
_OTHER_DECIDERS = {SUBGRADIENT: "subgradient", HIGHS: "highs"}
_BY_BRANCHING = BRANCHING, HIGHS_BRANCHING
_OTHER_DECIDERS |= dict.fromkeys(_BY_BRANCHING, "branching")


def decider_name(outcome: int, decider: int) -> str:
    if outcome == data.BREAKS_UNIT_RULE:
        return "unit_rules"
    if decider in _OTHER_DECIDERS:
        return _OTHER_DECIDERS[decider]
    across_periods = outcome in (data.HORIZON_FAILS, data.HORIZON_FEASIBLE)
    return "horizon_test" if across_periods else "period_test"


class _Answer:
    """What the verdicts on a state and on a schedule share. One is true only if it is feasible."""

    reasons: tuple[Reason, ...]
    _span: Span
    _proof: Finding

    def __init__(self, engine: Engine, finding: Finding, feasible: bool) -> None:
        self._engine, self._finding, self._feasible = engine, finding, feasible

    @property
    def case(self) -> Case:
        return self._engine.given_case

    @property
    def feasible(self) -> bool:
        """Proved feasible, by `dispatch`."""
        return self._feasible

    @property
    def rejected(self) -> bool:
        """Proved infeasible. With `feasible` false too, the candidate is undecided."""
        return self._finding.outcome in REJECTIONS

    @property
    def decided_by(self) -> str:
        """One of "unit_rules", "period_test", "horizon_test", "subgradient", "highs" and
        "branching", which rejects what only a store or link that runs both ways at once allows.
        """
        return decider_name(*self._decision)

    @cached_property
    def _decision(self) -> tuple[int, int]:
        results = np.array([self._finding[:3]])
        if results[0, 2] == RESTART and self._span.schedule is not None:
            results = self._engine.locate(results, self._span.schedule[None], None)
        return results[0, 0], results[0, 2]

    def _device_output(self, output: str) -> Any:
        if not self.feasible:
            return None
        return device_frame(self.case, output, self._outputs, len(self._span.on))

    @property
    def _power(self) -> Floats | None:
        return self._proof.power if self.feasible else None

    @cached_property
    def _outputs(self) -> dict[str, Floats]:
        assert self._power is not None
        return outputs_of(self._engine.case, self._span, self._power, self._proof.point)

    @property
    def _clash(self) -> Clash | None:
        return self._proof.clash if self._finding.decider in _BY_BRANCHING else None

    def __bool__(self) -> bool:
        return self.feasible

    @property
    def _word(self) -> str:
        return "feasible" if self.feasible else "infeasible" if self.rejected else "undecided"

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._word}, by {self.decided_by}>"

    def __str__(self) -> str:
        shown = self.reasons[:_MOST_REASONS_PRINTED]
        lines = [self._word, *(f"  {reason}" for reason in shown)]
        if hidden := len(self.reasons) - len(shown):
            lines.append(f"  ... and {hidden:,} more in .reasons")
        return printable("\n".join(lines))

    def _repr_html_(self) -> str:
        return f"<pre style='white-space: pre-wrap'>{html.escape(str(self))}</pre>"


@with_device_outputs
class Verdict(_Answer):
    """The answer for one schedule."""

    def __init__(self, engine: Engine, on: Bools, finding: Finding, exact: bool = True) -> None:
        super().__init__(engine, finding, finding.outcome == data.HORIZON_FEASIBLE)
        self._candidate, self._exact = Candidate(engine, on), exact

    @property
    def _span(self) -> Span:  # type: ignore[override]
        return self._candidate.span

    @cached_property
    def _proof(self) -> Finding:  # type: ignore[override]
        """A restart leaves no proof behind. The one from a cold start is always the same."""
        found = self._finding
        is_needless = found.outcome in (data.BREAKS_UNIT_RULE, data.UNDECIDED)
        if is_needless or any(part is not None for part in (found.power, found.ray, found.clash)):
            return found
        return self._engine.prove_schedule(self._candidate.on, self._exact)

    @property
    def commitment(self) -> pd.DataFrame:
        """The schedule that was judged."""
        return period_frame(self._candidate.on, self.case.unit_names)

    @property
    def dispatch(self) -> pd.DataFrame | None:
        """Outputs that meet every constraint, if it is feasible. Cheap only from `evaluate`."""
        return None if self._power is None else period_frame(self._power.T, self.case.unit_names)

    @property
    def reserve(self) -> pd.DataFrame | None:
        """The most reserve that each unit can hold beside `dispatch`."""
        if not self.feasible:
            return None
        return period_frame(self._outputs["reserve"], self.case.unit_names)

    @cached_property
    def reasons(self) -> tuple[Reason, ...]:  # type: ignore[override]
        """Every unit rule that is broken, then every period that fails."""
        if (clash := self._clash) is not None:
            return (clash_reason(self.case, clash),)
        candidate = self._candidate
        system = reasons_for(self._engine, self._failures, candidate.span, candidate)
        return (*(reason for reason, _ in self._broken), *system)

    @cached_property
    def cuts(self) -> tuple[Cut, ...]:
        """For each reason, a cut that this schedule violates and no feasible one does."""
        if self._clash is not None:
            return (exclusion_of(self._candidate),)
        rays = (Ray.of(each.rows) for each in self._failures)
        system = (cut_from(self._candidate, ray, prices_of(self._engine.case, ray)) for ray in rays)
        return (*(cut for _, cut in self._broken), *system)

    @property
    def certificates(self) -> tuple[Certificate, ...]:
        """The proofs behind the reasons that are not unit rules. Branching leaves none."""
        network = self._engine.network
        return tuple(certificate_of(network, each.rows, -each.shortfall) for each in self._failures)

    @property
    def failing_periods(self) -> tuple[int, ...]:
        periods = {t + 1 for each in self._failures for t in each.periods}
        if (clash := self._clash) is not None:
            periods.update((clash.modes.period + 1).tolist())
        return tuple(sorted(periods.union(reason.period for reason, _ in self._broken)))

    @cached_property
    def _broken(self) -> list[Broken]:
        if self._finding.outcome != data.BREAKS_UNIT_RULE:
            return []
        return sorted(broken_rules(self._candidate), key=lambda each: each[0].period)

    @cached_property
    def _failures(self) -> list[Failure]:
        """The test stopped at the first failure; now look at every period."""
        if not self.rejected or self._clash is not None:
            return []
        void = set[int]()
        if self._finding.outcome == data.BREAKS_UNIT_RULE:
            # The windows of a run that cannot exist mean nothing, nor would a shortfall from them.
            runs = self._candidate.impossible_runs
            void = {t for _, first, last in runs for t in range(first, last + 1)}
        return failures_in(self._engine, self._span, void, lambda: self._proof.ray)


@with_device_outputs
class StateVerdict(_Answer):
    """The answer for one state in one period."""

    def __init__(
        self,
        engine: Engine,
        state: Bools,
        span: Span,
        finding: Finding,
        trace: Callable[[], Floats | None],
    ) -> None:
        super().__init__(engine, finding, finding.power is not None)
        self._state, self._span, self._proof, self._trace = state, span, finding, trace

    @property
    def dispatch(self) -> pd.Series | None:
        """Outputs that meet every constraint, if it is feasible."""
        power = self._finding.power
        return None if power is None else self._by_unit(power)

    @property
    def reserve(self) -> pd.Series | None:
        """The most reserve that each unit can hold beside `dispatch`."""
        return self._by_unit(self._outputs["reserve"].T) if self.feasible else None

    @property
    def certificate(self) -> Certificate | None:
        """The multipliers that rejected it, scaled to sum to 1, unless it took none."""
        if self._finding.ray is None:
            return None
        network, ray = self._engine.network, self._finding.ray.scaled_by_system(self._engine.case)
        value = float(self._span.terms(prices_of(self._engine.case, ray)).sum())
        return certificate_of(network, ray.rows(), value)

    @cached_property
    def reasons(self) -> tuple[Reason, ...]:  # type: ignore[override]
        engine, span, ray = self._engine, self._span, self._finding.ray
        if (clash := self._clash) is not None:
            return (clash_reason(self.case, clash),)
        if ray is None:
            return tuple(state_reasons(engine, self._state, span.windows, span.first))
        return tuple(reasons_for(engine, failures_in(engine, span, set(), lambda: ray), span))

    @property
    def trace(self) -> Floats:
        """c(lambda) at each subgradient step or pivot, with lambda scaled to sum to 1."""
        trace = self._trace()
        return np.empty(0) if trace is None else trace

    def _device_output(self, output: str) -> pd.Series | None:
        frame = super()._device_output(output)
        return None if frame is None else frame[1].rename(self._span.first + 1)

    def _by_unit(self, values: Floats) -> pd.Series:
        units = pd.Index(self.case.unit_names, name="unit")
        return pd.Series(values[0], index=units, name=self._span.first + 1)
