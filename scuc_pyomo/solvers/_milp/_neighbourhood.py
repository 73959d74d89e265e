"""The small MILP round the relaxation's solution, which gives the search its first schedule.

Few statuses are fractional in a tight relaxation. Settling those takes a fraction of the time
that HiGHS spends on its root node, and a good schedule lets it stop as soon as the bound is there.
"""

import numpy as np
from scipy import ndimage

from scuc_pyomo._arrays import Floats
from scuc_pyomo.solvers._milp._program import FEASIBILITY, Program

_PERIODS_EACH_WAY = 2


def near_relaxation(program: Program, x: Floats) -> Program:
    """Fix each status that is not close in time to a fractional one or to a switch."""
    for columns in program.statuses:
        on = x[columns]
        fractional = np.abs(on - np.round(on)) > FEASIBILITY
        switches = np.abs(np.diff(on, prepend=on[:, :1])) > FEASIBILITY
        free = ndimage.binary_dilation(
            fractional | switches, np.ones((1, 2 * _PERIODS_EACH_WAY + 1))
        )
        program = program.fixed(columns[~free], np.round(on[~free]))
    return program
