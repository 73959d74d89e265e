"""The exact method and the paper's, with the use of starting multipliers."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.prefilter.conditions import Chunk, Conditions
from scuc_pyomo.prefilter.cuts import Candidate
from scuc_pyomo.prefilter.dual import Ray, windows_in
from scuc_pyomo.prefilter.engine import SUBGRADIENT, Engine, Finding
from scuc_pyomo.prefilter.kernel import data
from scuc_pyomo.prefilter.multipliers import ray_from
from scuc_pyomo.prefilter.proofs import Multipliers
from scuc_pyomo.prefilter.thermal import ThermalEngine
from scuc_pyomo.prefilter.unit_rules import broken_rules
from scuc_pyomo.prefilter.verdicts import StateVerdict
from scuc_pyomo.prefilter.windows import StateContext, windows_if_on


class Method(NamedTuple):
    """The exact method if `steps` is None; it tries starting multipliers as a certificate first."""

    engine: Engine
    steps: int | None

    def for_candidate(self, conditions: Conditions | None, index: int) -> Method:
        return self._replace(engine=self.engine.for_candidate(conditions, index))

    def judge_states(
        self,
        states: Bools,
        context: StateContext,
        t: int,
        start: Ray | None,
        conditions: Conditions | None = None,
    ) -> Ints:
        if conditions is not None and (self.steps is not None or start is not None):
            methods = (self.for_candidate(conditions, k) for k in range(len(states)))
            rows = [
                method.judge_states(states[[k]], context.part(slice(k, k + 1)), t, start)
                for k, method in enumerate(methods)
            ]
            return np.concatenate(rows)
        engine = self.engine
        if_on = windows_if_on(engine.fleet_for(conditions), t, context, conditions)
        if self.steps is None and start is None:
            return engine.judge_states(states, if_on, t, conditions)
        results = self._descend(states, if_on, t, start)[0]
        if self.steps is None:
            rest = results[:, 0] == data.UNDECIDED
            windows = if_on if len(if_on.lo) == 1 else windows_in(if_on, rest)
            results[rest] = engine.judge_states(states[rest], windows, t)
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
        return StateVerdict(engine, state, engine.state_span(state, if_on, t), finding, trace)

    def _trace(self, state: Bools, if_on: data.Windows, t: int, finding: Finding) -> Floats | None:
        if finding.decider == SUBGRADIENT:
            return finding.trace
        return self.engine.prove_state(state, if_on, t, trace=finding.pivots).trace

    def judge_schedules(self, chunk: Chunk, exact: bool, in_full: bool) -> Ints:
        """Unless `in_full`, what only `decided_by` needs is left until it is read."""
        schedules, conditions = chunk
        if self.steps is None:
            results = self.engine.judge_schedules(schedules, exact, conditions)
            return self.engine.locate(results, *chunk) if in_full else results
        rows = [
            self.for_candidate(conditions, k).prove_schedule(schedule, exact, {})[:3]
            for k, schedule in enumerate(schedules)
        ]
        return np.array(rows, dtype=np.int64).reshape(-1, 3)

    def prove_schedule(self, schedule: Bools, exact: bool, starts: Mapping[int, Ray]) -> Finding:
        if self.steps is not None or starts:
            finding = self._descend_periods(schedule, starts)
            if self.steps is not None or finding.outcome != data.UNDECIDED:
                return finding
        return self.engine.check(schedule, exact)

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
        assert isinstance(self.engine, ThermalEngine)
        if start is None:
            start = ray_from(self.engine.network, Multipliers(), t)
        return self.engine.descend(states, if_on, t, start, self.steps or 0)
