"""Judge checked arrays with the restarting kernel, and let HiGHS settle what that leaves open."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import derived
from scuc_pyomo.case.units import FREE
from scuc_pyomo.model.families import without_prices
from scuc_pyomo.network.network import network_of
from scuc_pyomo.prefilter import layout
from scuc_pyomo.prefilter.conditions import Conditions
from scuc_pyomo.prefilter.dual import Clash, Ray, windows_in
from scuc_pyomo.prefilter.kernel import data, entries
from scuc_pyomo.prefilter.kernel.restart import data as restart
from scuc_pyomo.prefilter.programs.solver import ANY_DISPATCH, Programs, Proof, Restarter, States
from scuc_pyomo.prefilter.windows import Span, windows_of_state

# Who decided. A restart rejects a schedule without knowing if a period fails alone.
KERNEL, RESTART, SUBGRADIENT, BRANCHING, HIGHS, HIGHS_BRANCHING = DECIDERS = range(6)

_MOST_ENVELOPES = 4
_NEGLIGIBLE_WEIGHT = 1e-9


class Finding(NamedTuple):
    """How one candidate's test ended. Its proof is a dispatch, a ray, or a clash of modes."""

    outcome: int
    pivots: int = 0
    decider: int = KERNEL
    power: Floats | None = None
    """(period, unit)"""
    point: Floats | None = None
    """In the columns of `filter_model`, unless the outputs say it all."""
    ray: Ray | None = None
    clash: Clash | None = None
    trace: Floats | None = None


class Reach(NamedTuple):
    """What one schedule or some leave their units, by (..., period, unit)."""

    on: Bools
    windows: data.Windows
    broken_rules: Ints
    """By unit, or else by candidate."""

    def states(self, t: int, which: Any = slice(None)) -> States:
        return States(self.on[which, t], data.Windows._make(a[which, t] for a in self.windows))


def reach_of(
    fleet: data.Fleet, schedule: Bools, tolerance: float, past: bool = True, future: bool = True
) -> Reach:
    shape = schedule.shape[::-1]
    on, windows = np.empty(shape, dtype=bool), data.Windows(*np.empty((4, *shape)))
    broken, schedule = np.empty(len(schedule), np.int64), layout.writable(schedule)
    entries.reachable_windows(fleet, schedule, on, windows, past, future, tolerance, broken)
    return Reach(on, windows, broken)


class Engine:
    """One case, with its prices only if `penalties`. Any number of threads may use it.

    Batch methods return one row per candidate: outcome, pivots, decider.
    """

    def __init__(
        self, case: Case, tolerance: float, penalties: bool = False, available: Floats | None = None
    ) -> None:
        self.given_case, self.tolerance, self.penalties = case, tolerance, penalties
        self.case = case if penalties else without_prices(case)
        self.network, self.fleet = network_of(self.case), derived(self.case, layout.lay_out_fleet)
        self.available = available
        """(unit, period), in the engine of one candidate that has this condition."""
        if available is not None:
            self.fleet = self.fleet._replace(available=available.T.copy())
        self._programs = Programs(self.case, tolerance)
        self._wider: dict[Any, Programs] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.given_case, self.tolerance, self.penalties, self.available)

    def for_candidate(self, conditions: Conditions | None, index: int) -> Engine:
        if conditions is None:
            return self
        case, available = (
            conditions.case_of(self.given_case, index),
            conditions.available(self.case, index),
        )
        kind = type(self) if available is None else Engine
        return kind(case, self.tolerance, self.penalties, available)

    def programs(self, conditions: Conditions | None) -> Programs:
        """Return those of a case that has every row and column which the conditions need."""
        if conditions is None:
            return self._programs
        if (wide := self._wider.get(key := conditions.envelope_key(self.case))) is None:
            wide = Programs(conditions.envelope_case(self.case), self.tolerance)
            self._wider = dict([*self._wider.items(), (key, wide)][-_MOST_ENVELOPES:])
        return wide

    def fleet_for(self, conditions: Conditions | None) -> data.Fleet:
        """Return the fleet with a bound on each reserve that holds under all of the conditions."""
        if conditions is None:
            return self.fleet
        most = np.minimum(
            self.case.units.reserve_max.T, conditions.widest_range(self.case), order="C"
        )
        return self.fleet._replace(reserve_max=most)

    def given(self, conditions: Conditions | None, t: int | None = None) -> Mapping[str, Floats]:
        """Return what the program of a period, or of the horizon, is given beside the statuses."""
        if self.available is not None:
            return {"available": self.available[None, :, slice(None) if t is None else [t]]}
        return {} if conditions is None else conditions.given(self.case, t)

    def judge_states(
        self, states: Bools, if_on: data.Windows, t: int, conditions: Conditions | None = None
    ) -> Ints:
        results = self._states_in_kernel(states, if_on, t, conditions)
        for index in undecided(results):
            windows = windows_in(if_on, [min(index, len(if_on.lo) - 1)])
            results[index] = self.for_candidate(conditions, index).prove_state(
                states[index], windows, t
            )[:3]
        return results

    def judge_schedules(
        self, schedules: Bools, exact: bool, conditions: Conditions | None = None
    ) -> Ints:
        results = self.judge_in_kernel(schedules, exact, conditions)
        for index in undecided(results):
            engine = self.for_candidate(conditions, index)
            results[index] = engine.prove_schedule(schedules[index], exact)[:3]
        return results

    def judge_in_kernel(
        self, schedules: Bools, exact: bool, conditions: Conditions | None = None
    ) -> Ints:
        """Unless `exact`, judge each period alone."""
        if exact:
            solver = self.programs(conditions).solver()
            answers = solver.solve(schedules, self.given(conditions), ANY_DISPATCH)
            return verdicts_of(answers.results, whole=True)
        reach, results = self.reach(schedules, conditions), np.zeros((len(schedules), 3), np.int64)
        results[:, 0] = np.where(reach.broken_rules, data.BREAKS_UNIT_RULE, data.FEASIBLE)
        for t in range(self.case.periods):
            if len(at := np.flatnonzero(results[:, 0] <= data.FEASIBLE)):
                solved = self._solve_states(
                    reach.states(t, at), t, conditions and conditions.part(at)
                )
                results[at, 1] += solved[:, 1]
                is_news = solved[:, 0] != data.FEASIBLE
                results[at[is_news], ::2] = solved[is_news, ::2]
        return results

    def locate(self, results: Ints, schedules: Bools, conditions: Conditions | None) -> Ints:
        """Return the results with each restart's rejection put down to a period, if one fails."""
        results = results.copy()
        if len(at := np.flatnonzero(results[:, 2] == RESTART)):
            alone = self.judge_in_kernel(schedules[at], False, conditions and conditions.part(at))
            fails_alone = (alone[:, 0] == data.PERIOD_FAILS) & (alone[:, 2] == KERNEL)
            results[at[fails_alone], 0], results[at, 2] = data.PERIOD_FAILS, KERNEL
        return results

    def check(self, schedule: Bools, exact: bool) -> Finding:
        """Judge one schedule. The proof may be left to `prove_schedule`."""
        finding = Finding(*self.judge_in_kernel(schedule[None], exact)[0].tolist())
        return (
            self.prove_schedule(schedule, exact) if finding.outcome == data.UNDECIDED else finding
        )

    def prove_state(self, state: Bools, if_on: data.Windows, t: int, trace: int = 0) -> Finding:
        """The proofs come from a cold start, so they do not depend on what was asked before."""
        if self.breaks_rules(state[None], if_on, t)[0]:
            return Finding(data.BREAKS_UNIT_RULE)
        return self.prove_window(self.state_span(state, if_on, t))

    def prove_window(self, span: Span) -> Finding:
        """Judge one period's window as it stands."""
        solver, t = self._programs.solver(span.first), span.first
        proof = solver.prove(States(span.on, span.windows), self.given(None, t), ANY_DISPATCH)
        return self._settled(self.finding_of(proof, solver), span)

    def prove_schedule(self, schedule: Bools, exact: bool) -> Finding:
        if exact:
            solver = self._programs.solver()
            proof = solver.prove(schedule[None], self.given(None), ANY_DISPATCH)
            return self._settled(self.finding_of(proof, solver), self.span(schedule))
        if self.reach(schedule[None]).broken_rules[0]:
            return Finding(data.BREAKS_UNIT_RULE)
        span = self.span(schedule)
        findings = [self.prove_window(span.part(t, t + 1)) for t in range(self.case.periods)]
        order = data.PERIOD_FAILS, data.UNDECIDED, data.FEASIBLE
        worst = min(findings, key=lambda each: order.index(each.outcome))
        return worst._replace(power=None, point=None)

    def passes(self, span: Span) -> bool:
        """Tell whether the kernel finds a dispatch for one period's window as it stands."""
        return self._solve_states(States(span.on, span.windows), span.first)[0, 0] == data.FEASIBLE

    def least_violation(self, span: Span, easing: str = "system") -> tuple[float, Ray]:
        """Return the least violation and its certificate, in which the eased rows weigh 1."""
        t = None if span.whole else span.first
        solver = self._programs.solver(t, easing)
        candidate = States(span.on, span.windows) if span.schedule is None else span.schedule[None]
        proof = solver.prove(candidate, self.given(None, t), self._programs.least_violation)
        if proof.outcome == restart.INFEASIBLE:
            return np.inf, Ray.of([])
        if proof.outcome == restart.OPTIMAL and proof.ray is not None:
            ray = proof.ray.select(np.abs(proof.ray.weight) > _NEGLIGIBLE_WEIGHT)
            return proof.cost if proof.cost > self.tolerance else 0.0, ray
        from scuc_pyomo.prefilter.fallback import least_violation  # Most never need HiGHS.

        return least_violation(self.case, span, self.tolerance, easing)

    def quick_rejections(self, schedules: Bools, conditions: Conditions | None) -> Ints | None:
        """Return the dense test's results, in which it rejects only what no kernel could accept."""
        return None

    def quick_grades(
        self, schedules: Bools, conditions: Conditions | None
    ) -> tuple[Floats, Ints] | None:
        """Return the dense test's violations, with NaN where it proves none, and broken rules."""
        return None

    def quick_slopes(
        self, shares: Floats, conditions: Conditions | None
    ) -> tuple[Floats, Floats] | None:
        """Likewise for statuses from 0 to 1, with the violations' gradients."""
        return None

    def dual_value(self, span: Span, ray: Ray) -> float:
        from scuc_pyomo.prefilter.fallback import dual_value

        return dual_value(self.case, span, ray, self.tolerance)

    def windows(self, schedule: Bools, *, past: bool = True, future: bool = True) -> data.Windows:
        """Return the outputs that each unit can reach, given its run's past and future."""
        return reach_of(self.fleet, schedule, self.tolerance, past, future).windows

    def span(self, schedule: Bools, windows: data.Windows | None = None) -> Span:
        on = schedule if self.available is None else schedule & (self.available > 0)
        return Span(0, windows or self.windows(schedule), on.T, schedule, self.available)

    def state_span(self, state: Bools, if_on: data.Windows, t: int) -> Span:
        on = state & (self.fleet.available[t] > 0)
        return Span(t, windows_of_state(if_on, on), on[None])

    def reach(self, schedules: Bools, conditions: Conditions | None = None) -> Reach:
        shape, fleet = (len(schedules), *self.fleet.status.shape), self.fleet_for(conditions)
        on, windows = np.empty(shape, dtype=bool), np.empty((4, *shape))
        broken = np.empty(len(schedules), np.int64)
        for k, schedule in enumerate(schedules):
            limits = fleet if conditions is None else conditions.fleet(fleet, k)
            on[k], windows[:, k], by_unit = reach_of(limits, schedule, self.tolerance)
            broken[k] = by_unit.sum()
        return Reach(on, data.Windows(*windows), broken)

    def breaks_rules(
        self, states: Bools, if_on: data.Windows, t: int, conditions: Conditions | None = None
    ) -> Bools:
        status, available = self.fleet.status[t], self.fleet.available[t]
        if conditions is not None and "available" in conditions.arrays:
            available = conditions.arrays["available"][..., 0]
        is_empty = states & (if_on.lo > if_on.hi + self.tolerance)
        return ((is_empty | ((status != FREE) & (status != states))) & (available > 0)).any(axis=1)

    def finding_of(self, proof: Proof, solver: Restarter) -> Finding:
        results = np.array([[proof.outcome, proof.pivots, proof.clash is not None]])
        finding = Finding(*verdicts_of(results, solver.layout.is_whole)[0].tolist())
        if proof.point is None:
            return finding._replace(ray=proof.ray, clash=proof.clash)
        return self.with_point(finding, proof.point, solver.layout.periods)

    def with_point(self, finding: Finding, point: Floats, periods: range) -> Finding:
        power = self._programs.model.form.power[:, periods.start : periods.stop]
        return finding._replace(power=point[power.T], point=point)

    def _states_in_kernel(
        self, states: Bools, if_on: data.Windows, t: int, conditions: Conditions | None
    ) -> Ints:
        results = np.zeros((len(states), 3), np.int64)
        results[:, 0] = data.BREAKS_UNIT_RULE
        if len(at := np.flatnonzero(~self.breaks_rules(states, if_on, t, conditions))):
            chosen = States(states, if_on).part(at)
            results[at] = self._solve_states(chosen, t, conditions and conditions.part(at))
        return results

    def _solve_states(self, states: States, t: int, conditions: Conditions | None = None) -> Ints:
        solver = self.programs(conditions).solver(t)
        answers = solver.solve(states, self.given(conditions, t), ANY_DISPATCH)
        return verdicts_of(answers.results, whole=False)

    def _settled(self, finding: Finding, span: Span) -> Finding:
        """Hand a candidate that is undecided to HiGHS."""
        if finding.outcome != data.UNDECIDED:
            return finding
        from scuc_pyomo.prefilter.fallback import find_proof

        np.minimum(span.windows.lo, span.windows.hi, out=span.windows.lo)
        proof, finding = (
            find_proof(self.case, span, self.tolerance),
            finding._replace(decider=HIGHS),
        )
        fails = data.HORIZON_FAILS if span.whole else data.PERIOD_FAILS
        if isinstance(proof, Ray):
            return finding._replace(outcome=fails, ray=proof)
        if isinstance(proof, Clash):
            return finding._replace(outcome=fails, decider=HIGHS_BRANCHING, clash=proof)
        if proof is None:
            return finding
        finding = finding._replace(outcome=data.HORIZON_FEASIBLE if span.whole else data.FEASIBLE)
        return self.with_point(finding, proof, range(span.first, span.periods.stop))


def _verdict_table(feasible: int, fails: int, rejects: int) -> Ints:
    """By the restarting kernel's outcome and whether it branched: the outcome and the decider."""
    table = np.full((restart.NEEDS_ROOM + 1, 2, 2), (data.UNDECIDED, KERNEL))
    table[restart.INFEASIBLE] = (fails, rejects), (fails, BRANCHING)
    table[restart.OPTIMAL, :, 0], table[restart.CUT_OFF, :, 0] = feasible, data.CUT_OFF
    table[restart.BREAKS_RULE, :, 0] = data.BREAKS_UNIT_RULE
    return table


_OF_STATE = _verdict_table(data.FEASIBLE, data.PERIOD_FAILS, KERNEL)
_OF_SCHEDULE = _verdict_table(data.HORIZON_FEASIBLE, data.HORIZON_FAILS, RESTART)


def verdicts_of(results: Ints, whole: bool) -> Ints:
    """Turn the restarting kernel's results, in place, into outcome, pivots and decider."""
    results[:, ::2] = (_OF_SCHEDULE if whole else _OF_STATE)[results[:, 0], results[:, 2]]
    return results


def undecided(results: Ints) -> list[int]:
    return (results[:, 0] == data.UNDECIDED).nonzero()[0].tolist()
