"""Improve a schedule by moves that the restarting kernel judges."""

from typing import TYPE_CHECKING

import numpy as np

from scuc_pyomo.case import Case
from scuc_pyomo.case.units import FREE

if TYPE_CHECKING:
    from scuc_pyomo.solvers.local_search.search import LocalSearch, Surcharge

ROUNDED_UP_FROM = 0.3
"""The share on from which a start of the search has a unit on."""
LEAST_STATUSES = 1000
"""With fewer free ones, a MILP is done before the kernels are loaded."""


def local_search_for(case: Case, surcharge: "Surcharge | None" = None) -> "LocalSearch | None":
    if np.count_nonzero(case.units.status == FREE) < LEAST_STATUSES:
        return None
    from scuc_pyomo.solvers.local_search.search import LocalSearch  # numba is slow to load

    return LocalSearch(case, surcharge)
