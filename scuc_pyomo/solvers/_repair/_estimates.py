"""A rough price for any on/off pattern, to choose between switches without a dispatch."""

import numpy as np

from scuc_pyomo.case import Case
from scuc_pyomo.solvers._costs import hourly_costs, merit_order_prices

_OUTPUTS_TRIED = 5
_CHANGE_SHARE = 0.02


class Estimates:
    """Costs per period, net of what the output is worth in a merit order without the network."""

    def __init__(self, case: Case) -> None:
        units, hours = case.units, case.settings.period_hours
        full_load = hourly_costs(case, units.p_max)
        price = merit_order_prices(case, slice(None), case.demand.sum(axis=0))
        outputs = np.linspace(units.p_min, units.p_max, _OUTPUTS_TRIED)
        self.running = hours * np.min([hourly_costs(case, p) - price * p for p in outputs], axis=0)
        """(unit, period): negative where a unit is worth having on."""
        self.change = _CHANGE_SHARE * hours * float(np.abs(full_load).mean()) or 1.0
        """What one more change counts for, so that of two cheap switches the smaller wins."""
        dearest_start = [max((abs(c) for _, c in own), default=0) for own in units.startup_costs]
        switching = case.periods * (dearest_start + np.abs(units.shutdown_cost))
        self.spread = np.abs(self.running).sum(axis=1) + switching + self.change
        """(unit,): more than any two of the unit's patterns differ in cost."""
