"""Walk from neighbour to neighbour with one filter, and compare each cost with the reference's."""

import numpy as np

import scuc_pyomo as scuc
from scuc_pyomo.arrays import Bools
from scuc_pyomo.model.families import hard_limits, with_slack_units
from scuc_validation.campaign.cost_judge import GAP, cost_fault
from scuc_validation.campaign.judge import Judge
from scuc_validation.reference import Reference

_MOST_AT_ONCE = 12


class WalkJudge(Judge):
    """The filter keeps its reference basis all the way, and moves it as it sees fit."""

    def sample(self, base: Bools, rng: np.random.Generator, count: int) -> None:
        """Each step costs a few neighbours, now and then with a cutoff, and goes to one of them."""
        here, cost = base, np.inf
        while count:
            near = scuc.neighbours(self.case, here)
            near = near if len(near) else here[None]
            drawn = rng.permutation(near)[: min(rng.integers(1, _MOST_AT_ONCE + 1), count)]
            costs = self.judge(drawn, cost if rng.random() < 0.2 else np.inf)
            count -= len(drawn)
            if len(costed := np.flatnonzero(np.isfinite(costs))):
                step = costs.argmin() if rng.random() < 0.5 else rng.choice(costed)
                here, cost = drawn[step], costs[step]

    def judge(self, schedules: Bools, cutoff: float = np.inf) -> np.ndarray:
        """Return the filter's costs."""
        result = self.filter.evaluate(schedules, gap=GAP, cutoff=cutoff)
        costs, bounds, counts = result.cost, result.bound, self.tally.counts
        counts["walk_fallbacks"] += result.fallbacks
        for on, cost, bound, accepted in zip(
            schedules, costs, bounds, result.feasible, strict=True
        ):
            self.note("walk_schedules", on)
            least, fault, violation = self.reference.least_cost(on), None, 0.0
            if np.isinf(least):
                # How far it is from a dispatch only matters if the filter has found one.
                violation = self._violation_despite_prices(on) if accepted else np.inf
            elif accepted:
                is_stopped = np.isinf(cost) and bound > cutoff
                fault = cost_fault(None if is_stopped else cost, bound, least)
                counts["walk_costs"] += not is_stopped
                if not is_stopped:
                    self.note("walk_costs", on)
            cause = "none" if accepted else "no_dispatch"
            self.conclude(("walk", "neighbours", cause), accepted, violation, fault, {"on": on})
        return costs

    def _violation_despite_prices(self, on: Bools) -> float:
        hard = hard_limits(self.case)
        return Reference(hard).violation(with_slack_units(hard, on))
