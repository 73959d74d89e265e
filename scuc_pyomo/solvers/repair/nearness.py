"""How far a schedule lies from the candidate, and what a change counts for in each step."""

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints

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
