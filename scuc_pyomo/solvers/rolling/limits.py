"""The limits that a window gets beyond the case's own, written as constraints over its horizon."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scuc_pyomo.arrays import Bools, Floats
from scuc_pyomo.case import Case
from scuc_pyomo.case.devices import GUIDED, SUMMED, Constraints, ConstraintTerms
from scuc_pyomo.case.records import among, positions_in
from scuc_pyomo.model.formulation import ABSENT


class Term(NamedTuple):
    """A row of `ConstraintTerms`."""

    quantity: str
    element: str
    weight: float
    by_period: Floats

    @classmethod
    def plain(cls, window: Case, quantity: str, element: str, weights: Floats | Bools) -> "Term":
        """Weigh a quantity by period, without the hours that a sum over the horizon has."""
        hours = 1.0 if quantity == "start" else window.settings.period_hours
        return cls(quantity, element, 1 / hours, weights.astype(float))

    @classmethod
    def last(cls, window: Case, quantity: str, element: str, weight: float = 1.0) -> "Term":
        """Weigh a quantity in the window's last period."""
        is_last = np.arange(window.periods) == window.periods - 1
        return cls.plain(window, quantity, element, weight * is_last)


class Limit(NamedTuple):
    """A limit with a price is the guide's, and only steers. One without must hold."""

    name: str
    terms: Sequence[Term]
    least: float = -np.inf
    most: float = np.inf
    price: float = np.inf
    part_of: int = ABSENT
    """The constraint of the case toward whose price it counts."""


def with_limits(window: Case, limits: Sequence[Limit]) -> Case:
    if not limits:
        return window
    names = tuple(f"({limit.name})" for limit in limits)
    every_period = np.ones(window.periods)
    constraints = Constraints(
        names,
        min=np.outer([limit.least for limit in limits], every_period),
        max=np.outer([limit.most for limit in limits], every_period),
        span=tuple("horizon" if np.isinf(limit.price) else GUIDED for limit in limits),
        price=np.array([limit.price for limit in limits]),
    )
    rows = ((name, *term) for name, one in zip(names, limits, strict=True) for term in one.terms)
    owners, quantities, elements, weights, by_period = zip(*rows, strict=True)
    terms = ConstraintTerms(owners, quantities, elements, np.array(weights), np.array(by_period))
    return window._with_constraints(constraints, terms)


def terms_of(case: Case, constraint: int) -> list[Term]:
    table = case.constraint_terms
    return [
        Term(table.quantity[k], table.element[k], table.weight[k], table._by_period[k])
        for k in np.flatnonzero(among(table.names, case.constraints.names[constraint]))
    ]


def sum_ranges(case: Case) -> Floats:
    """Return the least and the most that each period can add to each sum over the horizon.

    They are (2, constraint, period), and unlimited for a flow.
    """
    units, table = case.units, case.constraint_terms
    may_run, must_run = units.status != 0, units.status == 1
    least_output = np.where(must_run, units.p_min, units.p_min.clip(max=0))
    ends = {
        "power": (least_output, units.p_max * may_run),
        "on": (must_run, may_run),
        "start": (np.zeros(may_run.shape), may_run),
        "link": (case.links.p_min, case.links.p_max),
        "energy": (case.storage.energy_min, case.storage.energy_max),
    }
    owner = positions_in(case.constraints.names, table.names)
    ranges = np.zeros((2, len(case.constraints.names), case.periods))
    for quantity, both in ends.items():
        if (own := among(table.quantity, quantity)).any():
            element = positions_in(getattr(case, SUMMED[quantity]).names, table.element)[own]
            hours = 1.0 if quantity == "start" else case.settings.period_hours
            weights = hours * table.weight[own, None] * table._by_period[own]
            added = np.sort([weights * end[element] for end in both], axis=0)
            np.add.at(ranges.swapaxes(0, 1), owner[own], added.swapaxes(0, 1))
    flowing = owner[among(table.quantity, "flow")]
    ranges[0, flowing], ranges[1, flowing] = -np.inf, np.inf
    return ranges
