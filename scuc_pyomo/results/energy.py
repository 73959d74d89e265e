"""Where the energy of a dispatch came from, and what was left unused."""

import numpy as np
import pandas as pd

from scuc_pyomo.arrays import Floats
from scuc_pyomo.case.commitments import period_frame
from scuc_pyomo.case.data import planned_out
from scuc_pyomo.results.checker import Operation, without_noise


def energy_by(operation: Operation, label: str) -> pd.DataFrame:
    """Sum the MWh of units and stores by "fuel" or by "area"."""
    case, of_store = operation.case, "storage" if label == "fuel" else "other"
    labels = [own or "other" for own in getattr(case.units, label)]
    labels += [own or of_store for own in getattr(case.storage, label)]
    energy = period_frame(case.settings.period_hours * operation.net_output, labels, label)
    return energy.groupby(level=label, sort=False).sum()


def curtailment(operation: Operation) -> Floats:
    """Return the MW left unused by units that are always on and are free or follow a profile."""
    units = operation.case.units
    is_free = ~units.cost_linear.any(axis=1) & (units.cost_quadratic == 0)
    is_free &= [len({cost for _, cost in curve}) <= 1 for curve in units.cost_curves]
    # The 0 of a planned outage is no profile.
    in_service = np.where(planned_out(operation.case, "unit"), np.inf, units.p_max)
    varies = in_service.min(axis=1) < units.p_max.max(axis=1)
    counts = ~units.committable & (is_free | varies)
    return without_noise(counts[:, None] * (units.p_max - operation.power).clip(0))
