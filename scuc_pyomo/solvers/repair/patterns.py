"""How far a schedule lies from the candidate, and each unit's nearest pattern within its rules."""

from typing import NamedTuple

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import derived
from scuc_pyomo.model.costs import costs_of, merit_order_prices
from scuc_pyomo.solvers.unit_programme.programme import UnitProgramme, blank_requests

_EXACT = 1e6
"""The least total weight is found to one part in this."""
_ROUGH = 1e3
"""While switching, weights outrank the count of changes and their estimated cost by this much."""
_TINY = 1e-200
"""A smaller weight sets no scale, so that ratios stay finite."""


class Nearness:
    """The number of changed statuses or, with (unit, period) `weights`, their total weight.

    The steps count in changes and break ties by less than one. A *price* is a weight as so many
    changes, and never 0, so that a status of no weight is still kept where it can be.
    """

    def __init__(self, wanted: Bools, weights: Floats | None = None) -> None:
        self.wanted, self._weights = wanted, weights
        self.lightest = 1.0 if weights is None else float(weights.min())

    def distance(self, on: Bools) -> float:
        changed = on != self.wanted
        return float((changed if self._weights is None else self._weights[changed]).sum())

    def exact_prices(self, units: Ints) -> Floats | None:
        """Price some units' statuses, so that all of a unit's ties add up to next to no weight."""
        if self._weights is None:
            return None
        weights = self._weights[units]
        least = weights.min(axis=1, keepdims=True, where=weights > _TINY, initial=np.inf)
        return 1.0 + _EXACT * (weights.shape[1] + 1) * (
            weights / np.where(least < np.inf, least, _TINY)
        )

    def switching_prices(self, units: Ints, on: Bools) -> Floats | None:
        """Price some units' changes from `on`. One back to the candidate adds no weight."""
        if self._weights is None:
            return None
        weights = (self._weights * (on == self.wanted))[units]
        return 1.0 + _ROUGH * weights / np.maximum(weights.mean(axis=1, keepdims=True), _TINY)

    def switching_costs(self, before: Bools, after: Bools, money: Floats, most: float) -> Floats:
        """Return by unit the weight that a switch adds, with `money` of about `most` for ties."""
        if self._weights is None:
            return money
        added = self._weights * ((after != self.wanted).astype(float) - (before != self.wanted))
        least = self._weights.min(where=self._weights > _TINY, initial=np.inf)
        return added.sum(axis=1).clip(0) / least + money / (_ROUGH * most)

    def milp_prices(self, reach: float) -> tuple[Floats, float]:
        """Price the statuses for a search within a distance, and return the least price too.

        A weight beyond `reach` is capped, which keeps the coefficients within a solver's range.
        """
        if self._weights is None:
            return np.ones(self.wanted.shape), 1.0
        prices = _EXACT * (np.minimum(self._weights, 2 * reach) / (reach or 1.0))
        # With the MILP's gap and ties, raising the small prices costs under 0.1 in all.
        least = 0.05 / max(int(np.count_nonzero(prices < 0.05)), 1)
        return np.maximum(prices, least), least

    def needs_finer_prices(self, on: Bools, reach: float) -> bool:
        """Tell whether the error of `milp_prices(reach)` is too large a share of this distance."""
        return self._weights is not None and 0 < self.distance(on) < 0.1 * reach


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
