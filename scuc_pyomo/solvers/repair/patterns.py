"""Each unit's nearest on/off pattern that obeys its own rules, ramps included."""

from typing import NamedTuple

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import derived
from scuc_pyomo.model.costs import costs_of, merit_order_prices
from scuc_pyomo.solvers.unit_programme.programme import UnitProgramme, blank_requests

_CHANGE_SHARE = 0.02
"""What a change of status counts for, as a share of the mean cost at full load."""
_OUTPUTS_TRIED = 5


class Patterns(NamedTuple):
    on: Bools
    possible: Bools
    """False for a unit whose rules no pattern meets."""


def nearest_patterns(
    case: Case,
    units: Ints,
    wanted: Bools,
    rewards: Floats | None = None,
    prices: Floats | None = None,
) -> Patterns:
    """Change as little of each row of `wanted` as can be; among equals, take the cheapest.

    `rewards` is (row, 3, period): what being on, starting and stopping are worth, in changes.
    `prices` is (row, period): for how many changes each one counts, which is at least 1.
    """
    estimates, requests = derived(case, Estimates), blank_requests(case, units)
    tie_break = 0.5 / estimates.spread[units, None]
    on, start, stop = np.zeros((3, *wanted.shape)) if rewards is None else -rewards.swapaxes(0, 1)
    if prices is None:
        while_on = np.where(wanted, -1.0, 1.0)
    else:
        # A status that is kept adds nothing, so a large price cannot round the small ones away.
        while_on, requests.prices["off_cost"] = prices * ~wanted, prices * wanted
    requests.prices["on_cost"] = on + while_on + tie_break * estimates.running[units]
    requests.prices["start_cost"] = start
    requests.prices["stop_cost"] = stop + tie_break * costs_of(case).shutdown[units]
    plans = derived(case, UnitProgramme).plan(requests._replace(tier_weight=tie_break.ravel()))
    return Patterns(plans.on, np.isfinite(plans.value))


class Estimates:
    """Costs per period, net of what the output is worth in a merit order without the network."""

    def __init__(self, case: Case) -> None:
        units, costs, hours = case.units, costs_of(case), case.settings.cost_hours
        full_load = costs.hourly(units.p_max)
        price = merit_order_prices(case, slice(None), case.demand.sum(axis=0))
        outputs = np.linspace(units.p_min, units.p_max, _OUTPUTS_TRIED)
        self.running = hours * np.min([costs.hourly(p) - price * p for p in outputs], axis=0)
        """(unit, period): negative where a unit is worth having on."""
        self.change = _CHANGE_SHARE * hours * float(np.abs(full_load).mean()) or 1.0
        """What one more change counts for, so that of two cheap switches the smaller wins."""
        switching = (np.abs(costs.tier_costs).max(axis=0) + np.abs(costs.shutdown)).sum(axis=1)
        self.spread = np.abs(self.running).sum(axis=1) + switching + self.change
        """(unit,): more than any two of the unit's patterns differ in cost."""
