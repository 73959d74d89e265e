"""Fix the statuses that no schedule can change and still be cheaper by more than the gap."""

from typing import NamedTuple

import numpy as np

from scuc_pyomo.arrays import Bools, Floats
from scuc_pyomo.solvers.milp.program import Program

_GAP_SHARE = 0.999
"""So that rounding cannot leave the gap unproved."""


class SwitchBounds(NamedTuple):
    """By unit and period: a status, and a bound on the cost of all schedules with the other."""

    on: Bools
    bound: Floats

    def narrowed(self, program: Program, best: Floats, gap: float) -> tuple[Program, float]:
        """Return a part of the program that has `best` in it, and a bound on the rest."""
        columns, cost = program.statuses[0], program.objective(best)
        fixed = (self.bound >= cost - _GAP_SHARE * gap * abs(cost)) & (
            self.on == (best[columns] > 0.5)
        )
        rest = float(self.bound[fixed].min(initial=np.inf))
        return program.fixed(columns[fixed], self.on[fixed]), rest
