"""Judge and cost commitments with the reference LP."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from scuc_pyomo.arrays import Bools
from scuc_pyomo.case import Case
from scuc_pyomo.case.commitments import as_outputs, as_schedule, as_states, period_index
from scuc_validation.reference import rules
from scuc_validation.reference.cost import CostProgram, switching_cost
from scuc_validation.reference.extent import Extent
from scuc_validation.reference.program import ViolationProgram

ZERO = 1e-7
"""MW that HiGHS cannot tell from no violation at all."""


class Reference:
    """Answers for one case from HiGHS, which stays warm from one question to the next.

    A *violation* is the least, over all dispatches, of the most MW by which a hard constraint
    is missed. It is 0 for a feasible candidate, and `inf` where a fixed status or a minimum time
    is broken, or where a store cannot keep its own limits in a state's period.

    Stores and lossy links keep their modes: a MILP decides where the LP's answer breaks one.
    """

    _modes = True

    def __init__(self, case: Case) -> None:
        self.case = case
        self._periods: dict[int, ViolationProgram] = {}

    def state_violation(
        self, state: Any, period: int, *, previous: Any = None, first: Any = None, last: Any = None
    ) -> float:
        """Return the violation of one on/off vector, read as `Prefilter.check_states` reads it."""
        case, t = self.case, period_index(self.case, period)
        (on,) = as_states(case, state)
        if not rules.keeps_status(case, on[:, None], slice(t, t + 1)):
            return np.inf
        limits = rules.state_limits(
            case,
            on,
            t,
            None if previous is None else as_outputs(case, previous, "previous")[0],
            None if first is None else as_states(case, first, "first", 0.0)[0],
            None if last is None else as_states(case, last, "last", 0.0)[0],
        )
        return self._period_violation(limits, t)

    def violation(self, schedule: Any) -> float:
        """Return the violation of a whole schedule. Penalty prices play no part."""
        on = as_schedule(self.case, schedule)
        if not (rules.keeps_status(self.case, on) and rules.keeps_minimum_times(self.case, on)):
            return np.inf
        missed = self._horizon.violation(rules.schedule_limits(self.case, on), self._modes)
        return max(missed, rules.first_stop_excess(self.case, on))

    def feasible(self, schedule: Any) -> bool:
        """Say whether some dispatch of the schedule meets every hard constraint."""
        return self.violation(schedule) <= ZERO

    def least_cost(self, schedule: Any) -> float:
        """Return the schedule's whole cost at its best dispatch, penalties included, or `inf`."""
        on = as_schedule(self.case, schedule)
        if rules.unit_rule_excess(self.case, on) > ZERO:
            return np.inf
        return self._costs.least_cost(on, rules.schedule_limits(self.case, on), self._modes)

    def _cost_with_outages(self, on: Bools, available: Bools) -> float:
        """As `least_cost`, for a schedule that keeps its rules where its units are available.

        Constraints would count an outage as a stop, so they must sum no starts, stops or heat.
        """
        units, running = self.case.units, on & available
        out = replace(units, p_min=units.p_min * available, p_max=units.p_max * available)
        case = replace(self.case, units=out)
        cost = CostProgram(case).least_cost(
            running, rules.schedule_limits(case, on, available), True
        )
        return cost - switching_cost(case, running) + switching_cost(case, on, available)

    def _violations(self, on: Bools) -> list[float]:
        """Return each period's violation, with the units held to what they can reach."""
        limits = rules.reachable(self.case, rules.schedule_limits(self.case, on))
        if self.case.settings.reserve_within_ramp:
            limits = rules.with_reserve_in_ramps(self.case, limits)
        return [self._period_violation(limits.column(t), t) for t in range(self.case.periods)]

    def _period_violation(self, limits: rules.Limits, t: int) -> float:
        if t not in self._periods:
            self._periods[t] = ViolationProgram(self.case, Extent.period(t))
        return self._periods[t].violation(limits, self._modes)

    @cached_property
    def _horizon(self) -> ViolationProgram:
        return ViolationProgram(self.case, Extent.horizon(self.case))

    @cached_property
    def _costs(self) -> CostProgram:
        return CostProgram(self.case)


class WithoutModes(Reference):
    """The answers if every store and lossy link could run both ways at once."""

    _modes = False
