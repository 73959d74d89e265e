"""Improve a schedule by moves that the restarting kernel judges."""

from typing import TYPE_CHECKING

import numpy as np

from scuc_pyomo.case import Case
from scuc_pyomo.case.units import FREE

if TYPE_CHECKING:
    from scuc_pyomo.solvers.local_search.search import LocalSearch

LEAST_STATUSES = 1000
"""With fewer free ones, a MILP is done before the kernels are loaded."""


def local_search_for(case: Case) -> "LocalSearch | None":
    if np.count_nonzero(case.units.status == FREE) < LEAST_STATUSES:
        return None
    from scuc_pyomo.solvers.local_search.search import LocalSearch  # numba is slow to load

    return LocalSearch(case)
