"""The reserve products and their offers, as arrays."""

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import derived
from scuc_pyomo.case.records import positions_in


def market_of(case: Case) -> "Market":
    return derived(case, Market)


class Market:
    """The first product is `reserve`. Providers are the units, and then the stores."""

    def __init__(self, case: Case) -> None:
        table, offers = case.reserve_products, case.reserve_offers
        own = [row for row, name in enumerate(table.names) if name != "reserve"]
        self.products = ["reserve", *(table.names[row] for row in own)]
        self.requirement = np.vstack([case.reserve, *table.requirement[own]])
        plain_price = case.settings.reserve_shortfall_price
        self.shortfall_price = np.append(plain_price, table.shortfall_price[own])
        self.meets = np.zeros((len(self.products),) * 2)
        """1 where an award of the column's product meets the row's requirement."""
        toward = dict(zip(table.names, table.counts_toward, strict=True))
        for column, name in enumerate(self.products):
            while name:
                self.meets[self.products.index(name), column] = 1
                name = toward.get(name, "")

        providers = [unit or store for unit, store in zip(offers.unit, offers.store, strict=True)]
        self.keys = list(zip(offers.names, providers, strict=True))
        self.product = positions_in(self.products, offers.names)
        self.provider = positions_in(case.unit_names + case.storage.names, providers)
        self.provider_bus = np.append(case.units.bus, case.storage.bus)
        self.upward = np.array([True, *(table.direction[row] == "up" for row in own)])[self.product]
        self.offline, shape = offers.offline, (len(offers.names), case.periods)
        self._limit, self.price = (
            np.broadcast_to(each, shape) for each in (offers.limit, offers.price)
        )
        self._status, self._stores = case.units.status, len(case.storage.names)

    def stands(self, on: Bools, periods: Ints) -> Bools:
        """Mark the (offer, k) offers that (unit, k) statuses let stand."""
        always = np.ones((self._stores, len(periods)), dtype=bool)
        running = np.vstack([on, always])[self.provider]
        ready = np.vstack([~on & (self._status[:, periods] != 0), ~always])[self.provider]
        return np.where(self.offline[:, None], ready, running)

    def most(self, on: Bools, periods: Ints) -> Floats:
        return np.where(self.stands(on, periods), self._limit[:, periods], 0.0)

    def by_provider(self, awards: Floats, chosen: Bools) -> Floats:
        """Sum the chosen rows of (offer, k) awards."""
        total = np.zeros((len(self.provider_bus), awards.shape[1]))
        np.add.at(total, self.provider[chosen], awards[chosen])
        return total
