"""Compare `screen`, `check` and the Pyomo model with the whole-horizon LP."""

from functools import cached_property
from typing import Any

import numpy as np

from scuc_pyomo.arrays import Bools
from scuc_validation.campaign.cost_judge import CostJudge
from scuc_validation.campaign.judge import Judge, cause_of
from scuc_validation.campaign.tally import outcome
from scuc_validation.reference import Reference, rules
from scuc_validation.reference.cost import without_penalties
from scuc_validation.reference.extent import Extent
from scuc_validation.schedule_samplers import flipped_entries, switched_runs


class ScheduleJudge(Judge):
    def sample(self, base: Bools, rng: np.random.Generator, count: int, milp: bool) -> None:
        """Judge schedules near `base`. One in five pays no heed to the unit rules."""
        flipped = flipped_entries(self.case, base, rng, count // 5, 0.03)
        switched = switched_runs(self.case, base, rng, count - len(flipped), most=2)
        samplers = ["runs"] * len(switched) + ["flips"] * len(flipped)
        judge = self.judge_model if milp else self.judge
        judge(samplers, np.concatenate([switched, flipped]))

    def judge(self, samplers: list[str], schedules: Bools) -> None:
        self.filter.check_many(schedules[:1])  # keeps set-up and compilation off the clock
        with self.timed("schedules_filter"):
            checked = self.filter.check_many(schedules)
        screened = self.filter.screen(schedules)
        with self.timed("schedules_reference"):
            violations = np.array([self.reference.violation(on) for on in schedules])
        self.tally.counts["schedule_fallbacks"] += int(checked.fallbacks)
        feasible = schedules[[self._is("feasible", violation) for violation in violations]]
        costs = CostJudge(self.filter, self._hard_reference, schedules)
        self.tally.counts["costs_compared"] += int(np.isfinite(costs.least).sum())
        self.tally.counts["costs_raised_by_modes"] += costs.raised_by_modes()
        self.tally.counts["cost_fallbacks"] += costs.result.fallbacks
        for i, (sampler, on) in enumerate(zip(samplers, schedules, strict=True)):
            self.note("schedules", on)
            accepted, violation = checked.feasible[i], violations[i]
            candidate = {"on": on, "feasible_neighbours": feasible}
            cause, fault = self._audit(checked[i], accepted, on, feasible)
            if fault is None and self.filter.check(on).feasible != accepted:
                fault = "check and check_many give different verdicts"
            fault = fault or costs.fault(i, accepted)
            result = self.conclude(("check", sampler, cause), accepted, violation, fault, candidate)
            if result == "infeasible" and self.without_modes:
                self.tally.counts["schedules_failing_by_modes"] += self.without_modes.feasible(on)
            cause, fault, passed = "none", None, screened.passed[i]
            if not passed:
                cause, fault = self._audit(screened[i], False, on, feasible)
            elif self._is("infeasible", violation):
                # The screen claims no more than that each period can be met on its own.
                self.tally.counts["periods_pass_but_infeasible"] += 1
                violation = self._worst_period(on)
            self.conclude(("screen", sampler, cause), passed, violation, fault, candidate)

    def judge_model(self, samplers: list[str], schedules: Bools) -> None:
        """Fix each schedule in the Pyomo model. The reference says who is wrong, if anyone."""
        from scuc_validation.fixed_model import FixedModel

        model = FixedModel(self.case)
        for sampler, on in zip(samplers, schedules, strict=True):
            self.note("milp_schedules", on)
            verdict, accepted = self.filter.check(on), model.accepts(on)
            violation = self.reference.violation(on)
            fault = None
            if verdict.feasible != accepted and not self._is("borderline", violation):
                fault = "check disagrees with the Pyomo model and with the reference"
            cause = cause_of(self.case, verdict.feasible, verdict, verdict.certificates)
            self.conclude(("milp", sampler, cause), accepted, violation, fault, {"on": on})

    @cached_property
    def _hard_reference(self) -> Reference:
        return Reference(without_penalties(self.case))

    def _is(self, kind: str, violation: float) -> bool:
        return outcome(kind == "feasible", violation, self.tolerance) == kind

    def _audit(
        self, verdict: Any, accepted: bool, on: Bools, feasible: Bools
    ) -> tuple[str, str | None]:
        case, certificates = self.case, verdict.certificates
        cause = cause_of(case, accepted, verdict, certificates)
        if verdict.feasible != accepted:
            return cause, "the batch and its item give different verdicts"
        limits, excess = rules.schedule_limits(case, on), rules.unit_rule_excess(case, on)
        fault = self.proof_fault(verdict, certificates, limits, Extent.horizon(case), excess)
        if fault is None and not accepted:
            fault = self._cut_fault(verdict, on, feasible)
        return cause, fault

    def _cut_fault(self, verdict: Any, on: Bools, feasible: Bools) -> str | None:
        if not verdict.reasons:
            return "a rejection has no reason"
        for cut in verdict.cuts:
            values = cut.value(self.case, np.concatenate([on[None], feasible]))
            if not np.all(values[:1] < 0):
                return "a cut does not remove the schedule that it came from"
            if not np.all(values[1:] >= -self.tolerance):
                return "a cut removes a feasible schedule"
        return None

    def _worst_period(self, on: Bools) -> float:
        limits = rules.reachable(self.case, rules.schedule_limits(self.case, on))
        periods = range(self.case.periods)
        missed = (self.reference._period_violation(limits.column(t), t) for t in periods)
        return max(rules.unit_rule_excess(self.case, on), *missed)
