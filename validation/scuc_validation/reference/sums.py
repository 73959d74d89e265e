"""The case's constraints, as arrays."""

from typing import NamedTuple

import numpy as np

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import derived
from scuc_validation.reference.extent import Extent
from scuc_validation.reference.products import market_of
from scuc_validation.reference.running import fuel_of

_COUNTED = ("start", "stop")
_DAYS = {"day": 1, "week": 7, "month": 30}


class Entries(NamedTuple):
    """Each weighs one (element, k) of a quantity into the sum at a flat (constraint, k) place."""

    place: Ints
    element: Ints
    k: Ints
    weight: Floats


def sums_of(case: Case) -> "Sums":
    return derived(case, Sums)


def quantity_sizes(case: Case) -> dict[str, int]:
    """Count the elements of each quantity. CO2 is weighed as heat, and awards are by offer."""
    sizes = dict.fromkeys(("power", "on", *_COUNTED, "reserve", "heat"), len(case.unit_names))
    sizes |= dict.fromkeys(("charge", "discharge", "energy"), len(case.storage.names))
    others = {"award": case.reserve_offers, "flow": case.lines, "link": case.links}
    return sizes | {quantity: len(table.names) for quantity, table in others.items()}


class Sums:
    """Each sum has a place by (constraint, k). One that lasts takes that of its last period."""

    def __init__(self, case: Case) -> None:
        self._case, self._table, terms = case, case.constraints, case.constraint_terms
        self.lasts = np.array([span != "period" for span in self._table.span], dtype=bool)
        self._last = np.zeros((len(self.lasts), case.periods), dtype=np.int64)
        for row, span in enumerate(self._table.span):
            labels = _labels(case, span)
            last = {label: t for t, label in enumerate(labels)}
            self._last[row] = [last[label] for label in labels]
        self._needs_horizon = self.lasts.copy()
        for name, quantity, lag in zip(terms.names, terms.quantity, terms.lag, strict=True):
            if lag or quantity in (*_COUNTED, "heat", "co2"):
                self._needs_horizon[self._table.names.index(name)] = True
        self._entries: dict[tuple[int, bool], dict[str, Entries]] = {}

    def entries(self, extent: Extent) -> dict[str, Entries]:
        """Return those of the sums that are tested, by quantity."""
        if (key := (int(extent.periods[0]), extent.whole)) not in self._entries:
            self._entries[key] = self._listed(extent)
        return self._entries[key]

    def limits(self, extent: Extent) -> tuple[Floats, Floats]:
        """Return the (constraint, k) least and greatest sums, unlimited where none is tested."""
        tested = (self._last == np.arange(self._case.periods))[:, extent.periods]
        if not extent.whole:
            tested[self._needs_horizon] = False
        least, most = (each[:, extent.periods] for each in (self._table.min, self._table.max))
        return np.where(tested, least, -np.inf), np.where(tested, most, np.inf)

    def _listed(self, extent: Extent) -> dict[str, Entries]:
        case, terms, first = self._case, self._case.constraint_terms, extent.periods[0]
        found: dict[str, list[Entries]] = {}
        for j, (name, quantity) in enumerate(zip(terms.names, terms.quantity, strict=True)):
            row = self._table.names.index(name)
            if self._needs_horizon[row] and not extent.whole:
                continue
            t = extent.periods[np.isin(extent.periods - terms.lag[j], extent.periods)]
            weight = terms.weight[j] * terms._by_period[j, t]
            if self.lasts[row] and quantity not in _COUNTED:
                weight = weight * case.settings.period_hours
            place = row * len(extent.periods) + self._last[row, t] - first
            for element in self._elements(j):
                if quantity == "co2":
                    quantity, weight = "heat", weight * fuel_of(case, element)[1]
                one = Entries(place, np.full(len(t), element), t - terms.lag[j] - first, weight)
                found.setdefault(quantity, []).append(one)
        return {
            q: Entries(*map(np.concatenate, zip(*own, strict=True))) for q, own in found.items()
        }

    def _elements(self, term: int) -> list[int]:
        case, terms = self._case, self._case.constraint_terms
        quantity, element = terms.quantity[term], terms.element[term]
        if quantity == "award":
            pair = terms.product[term], element
            return [offer for offer, key in enumerate(market_of(case).keys) if key == pair]
        tables = {"flow": case.lines, "link": case.links}
        of_store = quantity in ("charge", "discharge", "energy")
        return [tables.get(quantity, case.storage if of_store else case.units).names.index(element)]


def _labels(case: Case, span: str) -> list[object]:
    """Label each period by the sum that it belongs to."""
    if span not in _DAYS:
        return [t if span == "period" else 0 for t in range(case.periods)]
    if case.times is None:
        seconds = round(3600 * case.settings.period_hours)
        return [t * seconds // (86_400 * _DAYS[span]) for t in range(case.periods)]
    pattern = {"day": "%Y %j", "week": "%G %V", "month": "%Y %m"}[span]
    return list(case._clock.local(case.periods).strftime(pattern))
