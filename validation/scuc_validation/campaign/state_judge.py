"""Compare the period test, exact and by subgradient, with the reference."""

from typing import Any

import numpy as np

import scuc_pyomo as scuc
from scuc_pyomo.arrays import Bools
from scuc_pyomo.case import Case
from scuc_validation import state_samplers
from scuc_validation.campaign.judge import Judge, cause_of
from scuc_validation.reference.extent import Extent
from scuc_validation.reference.reference import ZERO
from scuc_validation.reference.rules import Limits, keeps_status, starting_units, state_limits
from scuc_validation.state_samplers import States

CATEGORIES = ("E1", "E2", "E3^0", "E3^1", "E3^2", "E3^3")


class StateJudge(Judge):
    """Judges states, one period at a time."""

    def __init__(self, case: Case, tolerance: float) -> None:
        super().__init__(case, tolerance)
        self._subgradient = None
        if not case._devices:
            self._subgradient = scuc.Prefilter(case, tolerance=tolerance, method="subgradient")
        self.tally.periods.update(dict.fromkeys(range(1, case.periods + 1), 0))

    def turn_to(self, t: int) -> None:
        """Go to a period, which counts from 0. Set-up and compilation stay off both clocks."""
        self.t = t
        opening = self.case.units.status[:, t] != 0
        self._accepts(opening)
        self.reference.state_violation(opening, t + 1)

    def sample(self, rng: np.random.Generator, count: int) -> None:
        drawn = state_samplers.mixed_states(self.case, self.t, self._accepts, rng, count)
        for sampler, states in drawn.items():
            self.judge(sampler, states)

    def judge(self, sampler: str, states: States) -> None:
        if not len(states.on):
            return
        with self.timed("states_filter"):
            exact = self.filter.check_states(states.on, self.t + 1, **states.context())
        rough = None
        if self._subgradient is not None:
            rough = self._subgradient.check_states(states.on, self.t + 1, **states.context())
        self.tally.counts["state_fallbacks"] += int(exact.fallbacks)
        self.tally.periods[self.t + 1] += len(states.on)
        accepted, refuted = exact.feasible, () if rough is None else rough.rejected
        for i, on in enumerate(states.on):
            context = states.context(i)
            with self.timed("states_reference"):
                violation = self.reference.state_violation(on, self.t + 1, **context)
            limits = state_limits(self.case, on, self.t, **context)
            # Histories that leave the units the same ranges make the same state.
            self.note("states", self.t, on, *limits[:3])
            self._count_categories(on, limits, **context)
            candidate = {"period": self.t + 1, "on": on, **context}
            cause, fault = self._audit(exact[i], accepted[i], on, limits)
            row = "check_states", sampler, cause
            result = self.conclude(row, accepted[i], violation, fault, candidate)
            if result == "infeasible" and self.without_modes:
                missed = self.without_modes.state_violation(on, self.t + 1, **context)
                self.tally.counts["states_failing_by_modes"] += missed <= ZERO
            if rough is None:
                continue
            if refuted[i]:
                cause, fault = self._audit(rough[i], False, on, limits)
                self.conclude(("subgradient", sampler, cause), False, violation, fault, candidate)
            elif result == "infeasible":
                self.tally.counts["subgradient_misses"] += 1

    def _accepts(self, on: Bools) -> Bools:
        return self.filter.check_states(on, self.t + 1).feasible

    def _audit(
        self, verdict: Any, accepted: bool, on: Bools, limits: Limits
    ) -> tuple[str, str | None]:
        certificates = [] if verdict.certificate is None else [verdict.certificate]
        cause = cause_of(self.case, accepted, verdict, certificates)
        if verdict.feasible != accepted:
            return cause, "the batch and its item give different verdicts"
        kept = keeps_status(self.case, on[:, None], slice(self.t, self.t + 1))
        excess = limits.overlap() if kept else np.inf
        return cause, self.proof_fault(verdict, certificates, limits, Extent.period(self.t), excess)

    def _count_categories(
        self, on: Bools, limits: Limits, previous: Any = None, first: Any = None, last: Any = None
    ) -> None:
        """Sort the running units as the paper does. E3 holds those that a ramp narrows."""
        units = self.case.units
        if previous is None and first is None and last is None:
            self.tally.counts["E1"] += int(on.sum())
            return
        first = starting_units(self.case, self.t, on, previous, first)
        edge = first if last is None else first | last
        unramped = state_limits(self.case, on, self.t, None, first, last)
        low, high, cap = (bound[:, 0] for bound in limits[:3])
        ramped = (low > unramped.low[:, 0]) | (high < unramped.high[:, 0])
        knee = cap - units.reserve_max[:, self.t]
        tests = [~ramped & ~edge, ~ramped, edge, high <= knee, knee <= low]
        category = np.select(tests, range(5), 5)[on]
        for name, count in zip(CATEGORIES, np.bincount(category, minlength=6), strict=True):
            self.tally.counts[name] += int(count)
