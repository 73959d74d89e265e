"""Improve a schedule by moves that the restarting kernel judges."""

from typing import TYPE_CHECKING

import numpy as np

from scuc_pyomo.arrays import Bools
from scuc_pyomo.case import Case
from scuc_pyomo.case.units import FREE
from scuc_pyomo.results.progress import relative_gap

if TYPE_CHECKING:
    from scuc_pyomo.solvers.local_search.search import LocalSearch, Surcharge

ROUNDED_UP_FROM = 0.3
"""The share on from which a start of the search has a unit on."""
DECIDED = 0.02
"""A share on that is so near to 0 or 1 counts as whole."""
SEARCHED_FROM = 1000
"""With fewer free statuses, a MILP is done before the kernels are loaded."""
_WIDE_GAP = 0.008


def kicks_before_milp(cost: float, bound: float, gap: float) -> float:
    """Return a share of the usual patience: a MILP's first cuts soon close a narrow gap."""
    return (
        min(((relative_gap(cost, bound) or 0.0) - gap) / _WIDE_GAP, 1.0) if cost < np.inf else 1.0
    )


def free_statuses(case: Case, is_open: Bools | bool = True) -> int:
    """`is_open` marks the statuses that a model's own bounds leave free."""
    return int(np.count_nonzero((case.units.status == FREE) & is_open))


def local_search_for(case: Case, surcharge: "Surcharge | None" = None) -> "LocalSearch | None":
    if free_statuses(case) < SEARCHED_FROM:
        return None
    from scuc_pyomo.solvers.local_search.search import LocalSearch  # numba is slow to load

    return LocalSearch(case, surcharge)
