"""The case's constraints, as arrays."""

from typing import NamedTuple

import numpy as np

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import derived
from scuc_pyomo.case.records import among, positions_in
from scuc_validation.reference.extent import Extent


class Summands(NamedTuple):
    """The terms that weigh one quantity. Over the horizon, the weights include the hours."""

    constraint: Ints
    element: Ints
    weight: Floats


def sums_of(case: Case) -> "Sums":
    return derived(case, Sums)


class Sums:
    """Each sum has a place by (constraint, k). One over the horizon takes that of the last k."""

    def __init__(self, case: Case) -> None:
        self._table, terms = case.constraints, case.constraint_terms
        self.over_horizon = among(self._table.span, "horizon")
        owner = positions_in(self._table.names, terms.names)
        elements = dict.fromkeys(("power", "on", "start"), case.unit_names)
        self.terms: dict[str, Summands] = {}
        for quantity, names in (
            elements | {"flow": case.line_names, "link": case.links.names}
        ).items():
            own = among(terms.quantity, quantity)
            hourly = self.over_horizon[owner[own]] & (quantity != "start")
            weight = terms.weight[own] * np.where(hourly, case.settings.period_hours, 1)
            at = positions_in(names, terms.element)[own]
            self.terms[quantity] = Summands(owner[own], at, weight)

    def places(self, extent: Extent) -> Ints:
        """Return the flat place of the sum that each (constraint, k) adds to."""
        own = np.arange(self.over_horizon.size * len(extent.periods)).reshape(
            -1, len(extent.periods)
        )
        return np.where(self.over_horizon[:, None], own[:, -1:], own)

    def limits(self, extent: Extent) -> tuple[Floats, Floats]:
        """Return the (constraint, k) least and greatest sums, unlimited where none is tested."""
        tested = np.ones((len(self.over_horizon), len(extent.periods)), dtype=bool)
        tested[self.over_horizon, :-1] = False
        if not extent.whole:
            tested[self.over_horizon] = tested[self.terms["start"].constraint] = False
        least, most = (each[:, extent.periods] for each in (self._table.min, self._table.max))
        return np.where(tested, least, -np.inf), np.where(tested, most, np.inf)
