"""Compare the costs, bounds, cost cuts and violations of `evaluate` with the reference's."""

import numpy as np

import scuc_pyomo as scuc
from scuc_pyomo.arrays import Bools
from scuc_validation.reference import Reference, rules
from scuc_validation.reference.cost import switching_cost
from scuc_validation.reference.modes import has_modes
from scuc_validation.reference.reference import ZERO, WithoutModes

GAP = 1e-4
_ROUNDING = 1e-6
"""The share of a cost or a violation that the two sides' tolerances may account for."""


def cost_fault(cost: float | None, bound: float, least: float) -> str | None:
    """Check a cost and its bound. The cost is None for a candidate that the cutoff has stopped."""
    noise, gap = (share * max(abs(least), 1.0) for share in (_ROUNDING, GAP))
    if not bound - noise <= least <= (np.inf if cost is None else cost + noise):
        return "the least cost does not lie between the bound and the cost"
    if cost is not None and not cost - bound <= gap + noise:
        return "the cost is not within the gap of the bound"
    return None


class CostJudge:
    """Evaluates some schedules on both sides. `reference` has the case with hard limits."""

    def __init__(self, prefilter: scuc.Prefilter, reference: Reference, schedules: Bools) -> None:
        self._reference, self._schedules, self._tolerance = (
            reference,
            schedules,
            prefilter.tolerance,
        )
        self._without_modes = WithoutModes(reference.case) if has_modes(reference.case) else None
        self.result = result = prefilter.evaluate(schedules, gap=GAP, penalties=False)
        self.least = np.full(len(schedules), np.inf)
        self.least[result.feasible] = list(map(reference.least_cost, schedules[result.feasible]))
        self._running = self.least - [switching_cost(reference.case, on) for on in schedules]

    def raised_by_modes(self) -> int:
        """Count the least costs that would be lower, by more than the gap, without modes."""
        if self._without_modes is None:
            return 0
        costed = np.isfinite(self.least)
        lower = [self._without_modes.least_cost(on) for on in self._schedules[costed]]
        return int(np.count_nonzero(~np.isclose(lower, self.least[costed], GAP, GAP)))

    def fault(self, index: int, accepted: bool) -> str | None:
        if self.result.feasible[index] != accepted:
            return "evaluate and check_many give different verdicts"
        if not accepted:
            return self._grade_fault(index)
        # A schedule that is feasible only within the tolerance has no least cost.
        return self._cost_fault(index) if np.isfinite(self.least[index]) else None

    def _cost_fault(self, index: int) -> str | None:
        cost, bound, least = self.result.cost[index], self.result.bound[index], self.least[index]
        noise, gap = (share * max(abs(least), 1.0) for share in (_ROUNDING, GAP))
        if fault := cost_fault(cost, bound, least):
            return fault
        values = self.result.cost_cut(index).value(self._reference.case, self._schedules)
        if not (values <= self._running + noise).all():
            return "a cost cut lies above a feasible schedule's running cost"
        if not values[index] >= self._running[index] - gap - noise:
            return "a cost cut does not meet its own schedule's running cost"
        return None

    def _grade_fault(self, index: int) -> str | None:
        on, counted = self._schedules[index], self.result.broken_rules[index]
        excess = rules.unit_rule_excess(self._reference.case, on)
        if excess <= ZERO if counted else excess > 10 * self._tolerance:
            return "the count of broken unit rules is wrong"
        if excess > ZERO:
            return None
        # The filter grades by a relaxation of the modes, so any figure between the two is right.
        ours, most = self.result.violation[index], self._reference._violations(on)
        least = self._without_modes._violations(on) if self._without_modes else most
        if not np.allclose(ours, ours.clip(least, most), _ROUNDING, 10 * self._tolerance + ZERO):
            return "a period's violation is not the least"
        return None
