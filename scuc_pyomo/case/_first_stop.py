"""Whether a unit that was on may be off in period 1."""

import numpy as np

from scuc_pyomo._arrays import Floats
from scuc_pyomo.case._data import Case


def first_stop_excess(case: Case) -> Floats:
    """Return the MW by which each unit's last output and reserve pass its shut-down limit."""
    units = case.units
    known = (units.initial_status > 0) & ~np.isnan(units.initial_power)
    excess = units.initial_power + units.initial_reserve - units.shutdown_limit
    return np.where(known, excess, -np.inf)
