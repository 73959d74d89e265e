"""Cost candidates and grade them: in the restarting kernel, and as a last resort with HiGHS."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case.commitments import period_index
from scuc_pyomo.errors import InputError
from scuc_pyomo.model.formulation import values_at
from scuc_pyomo.prefilter.conditions import Chunk, Conditions
from scuc_pyomo.prefilter.cuts import Candidate, cut_from, widest_windows
from scuc_pyomo.prefilter.dual import (
    Costed,
    commitment_terms,
    filter_model,
    prices_of,
    rows_within,
    windows_in,
)
from scuc_pyomo.prefilter.engine import HIGHS, Engine, Finding, undecided, verdicts_of
from scuc_pyomo.prefilter.kernel import data
from scuc_pyomo.prefilter.kernel.restart import data as restart
from scuc_pyomo.prefilter.programs.layout import penalty_columns
from scuc_pyomo.prefilter.programs.solver import ANY_DISPATCH, States, cheapest
from scuc_pyomo.prefilter.proofs import Cut
from scuc_pyomo.prefilter.verdicts import REJECTIONS
from scuc_pyomo.prefilter.windows import Span, windows_if_on

_FINEST_PRECISION = 1e-16
_MANY, _MEMORY = 0.5, 8


@dataclass
class Costings:
    """What is known of some candidates. The last four may be None."""

    results: Ints
    figures: Floats
    """The cost and the bound."""
    penalties: Any
    """(candidate, penalty, period), if the case has prices."""
    power: Any
    violation: Any = None
    broken_rules: Any = None

    def __len__(self) -> int:
        return len(self.results)

    def among(self, results: Ints, at: Ints) -> Costings:
        """Put these at some positions among candidates that were rejected."""

        def spread(values: Any, fill: float) -> Any:
            if values is None:
                return None
            every = np.full((len(results), *values.shape[1:]), fill)
            every[at] = values
            return every

        results[at] = self.results
        arrays = spread(self.figures, np.inf), spread(self.penalties, 0.0), spread(self.power, 0.0)
        return Costings(results, *arrays)

    @classmethod
    def joined(cls, parts: list[Costings]) -> Costings:
        if len(parts) == 1:
            return parts[0]
        arrays = ([getattr(part, field.name) for part in parts] for field in fields(cls))
        joined: Any = (None if own[0] is None else np.concatenate(own) for own in arrays)
        return cls(*joined)


class Evaluator:
    """Costs candidates under the prices that its engine has. Any number of threads may use it."""

    def __init__(self, engine: Engine) -> None:
        self.engine, self._rejected_share = engine, 0.0

    def for_candidate(self, conditions: Conditions | None, index: int) -> Evaluator:
        return (
            self if conditions is None else Evaluator(self.engine.for_candidate(conditions, index))
        )

    def cost_schedules(self, chunk: Chunk, gap: float, cutoff: float, dispatch: bool) -> Costings:
        schedules, conditions = chunk
        # Rejected candidates tend to lie far from the reference, where the dense test is quicker.
        quick = self.engine.quick_rejections(*chunk) if self._rejected_share > _MANY else None
        if quick is None:
            found = self._cost(schedules, None, conditions, cheapest(gap, cutoff), dispatch)
        else:
            at = np.flatnonzero(~np.isin(quick[:, 0], REJECTIONS))
            rest, days = _part(chunk, at)
            found = self._cost(rest, None, days, cheapest(gap, cutoff), dispatch).among(quick, at)
        rejected = np.count_nonzero(found.figures[:, 1] == np.inf)
        self._rejected_share = (_MEMORY * self._rejected_share + rejected) / (_MEMORY + len(found))
        for k in undecided(found.results):
            costing = self.for_candidate(conditions, k)
            costing._write(found, k, *costing.prove(costing.engine.span(schedules[k]), gap))
            found.figures[k, 0] = np.inf if found.figures[k, 1] > cutoff else found.figures[k, 0]
        return found

    def evaluate_in_full(self, chunk: Chunk, **request: Any) -> Costings:
        """Also work out what can wait in a batch that keeps its schedules."""
        found = self.cost_schedules(chunk, **request)
        at = np.flatnonzero(found.results[:, 0] == data.CUT_OFF)
        found.results[at, ::2] = self.judge(_part(chunk, at))[:, ::2]
        found.results = self.engine.locate(found.results, *chunk)
        found.violation = np.zeros(chunk[0].shape[::2])
        found.broken_rules = np.zeros(len(found), np.int64)
        at = np.flatnonzero(found.results[:, 0] != data.HORIZON_FEASIBLE)
        found.violation[at], found.broken_rules[at] = self.grade(_part(chunk, at))
        return found

    def cost_states(
        self,
        states: States,
        t: int,
        conditions: Conditions | None,
        gap: float,
        cutoff: float,
        dispatch: bool,
    ) -> Costings:
        broken = self.engine.breaks_rules(states.shares, states.if_on, t, conditions)
        found = self._cost(states, t, conditions, cheapest(gap), dispatch)
        found.results[broken, 0], found.figures[broken] = data.BREAKS_UNIT_RULE, np.inf
        for k in undecided(found.results):
            costing = self.for_candidate(conditions, k)
            span = costing.engine.state_span(states.shares[k], states.part([k]).if_on, t)
            costing._write(found, k, *costing.prove(span, gap))
        found.figures[found.figures[:, 1] > cutoff, 0] = np.inf
        return found

    def judge(self, chunk: Chunk) -> Ints:
        if not len(chunk[0]):
            return np.empty((0, 3), np.int64)
        return self.engine.judge_schedules(chunk[0], True, chunk[1])

    def grade(self, chunk: Chunk) -> tuple[Floats, Ints]:
        """Return each period's least violation, and the number of unit rules that are broken."""
        unknown = np.full(chunk[0].shape[::2], np.nan), np.zeros(len(chunk[0]), np.int64)
        values, broken = self.engine.quick_grades(*chunk) or unknown
        if len(at := np.flatnonzero(np.isnan(values).any(axis=1))):
            schedules, conditions = _part(chunk, at)
            reach = self.engine.reach(schedules, conditions)
            broken[at] = reach.broken_rules
            for t in np.flatnonzero(np.isnan(values).any(axis=0)).tolist():
                values[at, t] = self.grade_states(reach.states(t), t, conditions)[0]
        return values, broken

    def grade_states(
        self, states: States, t: int, conditions: Conditions | None, slopes: bool = False
    ) -> tuple[Floats, Floats]:
        """Return the least violations and, if asked, their (state, unit) slopes in the statuses."""
        engine, programs = self.engine, self.engine.programs(conditions)
        solver, given = programs.solver(t, "system"), engine.given(conditions, t)
        answers = solver.solve(states, given, programs.least_violation, slopes=slopes)
        values, gradients = answers.figures[:, 0], np.empty(0)
        if slopes:
            gradients = self._slopes_in_statuses(answers.slopes, states.if_on, t, given)
        for k in np.flatnonzero(answers.results[:, 0] >= restart.UNSURE).tolist():
            values[k], gradient = self.for_candidate(conditions, k)._grade_alone(
                states.part([k]), t
            )
            if slopes:
                gradients[k] = gradient
        values[values <= engine.tolerance] = 0.0
        if slopes:
            gradients[(values == 0) | (values == np.inf)] = 0.0
        return values, gradients

    def soft_violation(
        self, shares: Floats, conditions: Conditions | None
    ) -> tuple[Floats, Floats]:
        """Take (candidate, unit, period) statuses; return violations, and gradients like those."""
        unknown = np.full(shares.shape[::2], np.nan), np.empty(shares.shape)
        values, gradients = self.engine.quick_slopes(shares, conditions) or unknown
        fleet = self.engine.fleet_for(conditions)
        for t in np.flatnonzero(np.isnan(values).any(axis=0)).tolist():
            states = States(shares[..., t], windows_if_on(fleet, t, conditions=conditions))
            values[:, t], gradients[..., t] = self.grade_states(states, t, conditions, slopes=True)
        return values, gradients

    def prove(self, span: Span, gap: float) -> tuple[Finding, Costed | None]:
        """Judge one candidate from a cold start, and give a feasible one its cheapest dispatch."""
        engine, t = self.engine, None if span.whole else span.first
        candidate = States(span.on, span.windows) if span.schedule is None else span.schedule[None]
        solver = engine.programs(None).solver(t)
        proof = solver.prove(candidate, engine.given(None, t), cheapest(gap))
        finding = engine.finding_of(proof, solver)
        if proof.point is not None and proof.ray is not None:
            return finding, Costed(proof.cost, proof.bound, proof.point, proof.ray, proof.branched)
        if finding.outcome != data.UNDECIDED:
            return finding, None
        from scuc_pyomo.prefilter.fallback import least_cost  # Most programs never need HiGHS.

        if span.schedule is None:
            finding = engine.prove_window(span)
        else:
            finding = engine.prove_schedule(span.schedule, True)
        if finding.power is None:
            return finding, None
        finding, costed = (
            finding._replace(decider=HIGHS),
            least_cost(engine.case, span, engine.tolerance, gap),
        )
        if costed is not None:
            finding = engine.with_point(finding, costed.point, solver.layout.periods)
        return finding, costed

    def cheapest_outputs(self, on: Bools) -> Floats | None:
        """Return the (unit, period) outputs at the kernel's finest chords, without a bound."""
        finest = ANY_DISPATCH._replace(precision=_FINEST_PRECISION)
        found = self._cost(on[None], None, None, finest, True)
        return found.power[0] if found.results[0, 0] == data.HORIZON_FEASIBLE else None

    def cost_cut(self, on: Bools, gap: float, period: Any = None) -> Cut:
        case, candidate = self.engine.case, Candidate(self.engine, on)
        t = None if period is None else period_index(case, period)
        if (costed := self.prove(candidate.span, gap)[1]) is None:
            raise InputError("this candidate has no dispatch, so it has only its verdict's cuts")
        ray, periods, branched = costed.ray, np.arange(case.periods), costed.branched
        if t is not None:
            ray, periods, branched = rows_within(case, ray, t), periods[[t]], 0.0
        # That cut bounds c from above, and -c bounds the cost from below.
        cut = cut_from(candidate, ray, prices_of(case, ray, costed=periods), branched)
        terms = cut.on, cut.start, cut.stop
        return Cut(-cut.constant, *({key: -value for key, value in t.items()} for t in terms))

    def _cost(
        self,
        candidates: Bools | States,
        t: int | None,
        conditions: Conditions | None,
        request: restart.Request,
        dispatch: bool,
    ) -> Costings:
        solver = self.engine.programs(conditions).solver(t)
        outputs = solver.layout.outputs
        columns = outputs.ravel()[: outputs.size * dispatch]
        answers = solver.solve(candidates, self.engine.given(conditions, t), request, columns)
        results, figures = verdicts_of(answers.results, t is None), answers.figures[:, :2]
        count, sums = len(results), (len(restart.PENALTIES), outputs.shape[1])
        penalties = answers.penalties.reshape(count, *sums) if answers.penalties.shape[1] else None
        power = answers.values.reshape(count, *outputs.shape) if dispatch else None
        return Costings(results, figures, penalties, power)

    def _write(self, found: Costings, k: int, finding: Finding, costed: Costed | None) -> None:
        found.results[k] = finding[:3]
        if finding.outcome in REJECTIONS:
            found.figures[k] = np.inf
        if costed is not None and finding.power is not None:
            found.figures[k] = costed[:2]
            if found.power is not None:
                found.power[k] = finding.power.T
            if found.penalties is not None:
                columns = penalty_columns(filter_model(self.engine.case).form)
                sums = np.array([values_at(costed.point, group).sum(axis=0) for group in columns])
                # A state's point is 0 in all other periods.
                found.penalties[k] = sums if len(finding.power) > 1 else sums.sum(axis=1)[:, None]

    def _slopes_in_statuses(
        self, slopes: Floats, if_on: data.Windows, t: int, given: Any
    ) -> Floats:
        """Go from the slopes in all that a status gives to those in the status itself."""
        slope = np.moveaxis(slopes.reshape(len(slopes), -1, restart.QUANTITIES), 2, 0)
        lo, hi, cap, reserve_max = if_on
        total = slope[restart.ON] - slope[restart.OFF] + slope[restart.RESERVE_MAX] * reserve_max
        total += (slope[restart.LO] + slope[restart.FLOOR]) * lo + slope[restart.CAP] * cap
        total += (slope[restart.HI] - slope[restart.IDLE_ROOM]) * hi
        return total * (given["available"][..., 0] if "available" in given else 1.0)

    def _grade_alone(self, state: States, t: int) -> tuple[float, Floats]:
        engine, shares = self.engine, state.shares * self.engine.fleet.available[t]
        lo, hi, *others = (shares * limit for limit in windows_in(state.if_on, [0]))
        span = Span(t, data.Windows(np.minimum(lo, hi), hi, *others), shares)
        value, ray = engine.least_violation(span)
        if not 0 < value < np.inf:
            return value, 0.0 * shares[0]
        prices, terms = prices_of(engine.case, ray), commitment_terms(engine.case, ray)
        earned = prices.unit_values(widest_windows(engine, np.array([t]))) + terms[0, :, t]
        return value, (prices.idle_values - earned)[0] * engine.fleet.available[t]


def _part(chunk: Chunk, which: Ints) -> Chunk:
    return chunk[0][which], chunk[1].part(which) if chunk[1] and len(which) else None
