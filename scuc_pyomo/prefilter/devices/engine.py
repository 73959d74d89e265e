"""Judge a case with devices."""

import numpy as np

from scuc_pyomo.arrays import Bools, Ints
from scuc_pyomo.prefilter.conditions import Conditions
from scuc_pyomo.prefilter.cuts import Candidate
from scuc_pyomo.prefilter.dual import Ray, windows_in
from scuc_pyomo.prefilter.engine import HIGHS, SUBGRADIENT, Engine, Finding
from scuc_pyomo.prefilter.kernel import data
from scuc_pyomo.prefilter.unit_rules import broken_rules, state_reasons
from scuc_pyomo.prefilter.windows import Span, windows_of_state


class DeviceEngine(Engine):
    def _lay_out(self) -> None:
        pass

    def under(self, conditions: Conditions | None) -> "Engine":
        import copy

        engine = copy.copy(self)
        engine.conditions = conditions
        return engine

    def judge_states(self, states: Bools, if_on: data.Windows, t: int) -> Ints:
        rows = [
            self.for_candidate(self.conditions, k).prove_state(
                on, windows_in(if_on, [min(k, len(if_on.lo) - 1)]), t
            )[:3]
            for k, on in enumerate(states)
        ]
        return np.array(rows, dtype=np.int64).reshape(-1, 3)

    def judge_in_kernel(self, schedules: Bools, exact: bool) -> Ints:
        return np.zeros((len(schedules), 3), np.int64)

    def _breaks(self, state: Bools, if_on: data.Windows, t: int) -> bool:
        window = windows_of_state(if_on, state)
        return bool(state_reasons(self.case, state, window, t, self.tolerance))

    def prove_state(self, state: Bools, if_on: data.Windows, t: int, trace: int = 0) -> Finding:
        if self._breaks(state, if_on, t):
            return Finding(data.BREAKS_UNIT_RULE)
        return self.prove_window(Span(t, windows_of_state(if_on, state), state[None]))

    def prove_window(self, span: Span, overload: float = 0.0) -> Finding:
        return self._hand_over(Finding(data.UNDECIDED), span, overload)

    def prove_schedule(self, schedule: Bools, exact: bool) -> Finding:
        if broken_rules(candidate := Candidate(self, schedule)):
            return Finding(data.BREAKS_UNIT_RULE)
        if exact:
            return self.prove_window(candidate.span)
        findings = [
            self.prove_window(candidate.span.part(t, t + 1)) for t in range(len(schedule.T))
        ]
        order = data.PERIOD_FAILS, data.UNDECIDED, data.FEASIBLE
        worst = min(findings, key=lambda each: order.index(each.outcome))
        return worst._replace(decider=HIGHS, power=None)

    def dual_value(self, span: Span, ray: Ray) -> float:
        from scuc_pyomo.prefilter.fallback import dual_value

        return dual_value(self.case, span, ray, self.tolerance)

    def descend(
        self, states: Bools, if_on: data.Windows, t: int, start: Ray, steps: int
    ) -> tuple[Ints, Finding]:
        results = np.zeros((len(states), 3), np.int64)
        results[:, 2] = SUBGRADIENT
        for k, on in enumerate(states):
            own = windows_in(if_on, [min(k, len(if_on.lo) - 1)])
            results[k, 0] = data.BREAKS_UNIT_RULE * self._breaks(on, own, t)
        return results, Finding(int(results[-1, 0]), 0, SUBGRADIENT, trace=np.empty(0))
