"""The tables of reserve products and of the offers for them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from scuc_pyomo.arrays import Bools, Floats
from scuc_pyomo.case.devices.table import (
    DeviceTable,
    Fault,
    among,
    lower_case,
    name_column,
    not_one_of,
)
from scuc_pyomo.case.records import Column, cost_column, limit_column, price_column

PLAIN = "reserve"
"""The upward product that every case has, and every unit offers up to its `reserve_max`."""


@dataclass(frozen=True, eq=False, repr=False)
class ReserveProducts(DeviceTable):
    """The kinds of reserve. `reserve` itself needs a row only if it counts toward another."""

    direction: tuple[str, ...]
    shortfall_price: Floats
    counts_toward: tuple[str, ...]
    requirement: Floats
    """(product, period). That of `reserve` itself is in `Case.reserve`, and 0 here."""

    _SERIES = ("requirement",)
    _COLUMNS = (
        name_column("product", "The product's name, which heads its column in `reserve`."),
        name_column("direction", "`up` or `down`."),
        price_column("shortfall_price", "Price of missing reserve."),
        name_column("counts_toward", "A product whose requirement this one meets too.", "none"),
    )

    def _completed(self) -> Self:
        return replace(self, direction=lower_case(self.direction))

    def _chain(self, product: str) -> list[str]:
        """List a product and all that it counts toward, each once."""
        following, chain = dict(zip(self.names, self.counts_toward, strict=True)), [product]
        while following.get(chain[-1], "") not in ("", *chain):
            chain.append(following[chain[-1]])
        return chain

    def _is_upward(self, products: tuple[str, ...]) -> Bools:
        down = (name for name, way in zip(self.names, self.direction, strict=True) if way == "down")
        return ~among(products, *down) | among(products, PLAIN)

    def _faults(self) -> Iterator[Fault]:
        names, plain, target = self.names, among(self.names, PLAIN), self.counts_toward
        yield not_one_of("direction", self.direction, "up", "down")
        yield "direction", plain & among(self.direction, "down"), lambda _: f"{PLAIN!r} is upward"
        cause = f"the price of {PLAIN!r} is the setting reserve_shortfall_price"
        yield "shortfall_price", plain & np.isfinite(self.shortfall_price), lambda _: cause

        mixed = (self._is_upward(names) != self._is_upward(target)) & ~among(target, "")
        yield "counts_toward", mixed, lambda k: f"{target[k]!r} has the other direction"
        chains = [self._chain(name) for name in names]
        following = dict(zip(names, target, strict=True))
        # A circle is told once, at the member whose name sorts first.
        closes = np.array([following.get(c[-1]) == c[0] == min(c) != "" for c in chains], bool)
        circle = "these count toward each other in a circle: {}"
        yield "counts_toward", closes, lambda k: circle.format(" > ".join([*chains[k], names[k]]))


@dataclass(frozen=True, eq=False, repr=False)
class ReserveOffers(DeviceTable):
    """Who can hold each product. `names` are the products."""

    unit: tuple[str, ...]
    store: tuple[str, ...]
    limit: Floats
    price: Floats
    offline: Bools
    _barred: Bools
    """(offer, period): an offline offer whose unit the tables fix off. A solver that fixes more
    statuses bars no more."""

    _SERIES = ("_barred",)
    _COLUMNS = (
        name_column("product", "A product of `reserve_products`, or `reserve`."),
        name_column("unit", "The unit that offers it.", "a store does"),
        name_column("store", "The store that offers it.", "a unit does"),
        limit_column("limit", "MW", "The most that it can hold."),
        cost_column("price", "$/MWh", "Cost of holding one MW for an hour."),
        Column("offline", "flag", "", "1 if the unit offers it while off, and only then.", 0),
    )

    @property
    def _keys(self) -> list[tuple[str, str]]:
        rows = zip(self.names, self.unit, self.store, strict=True)
        return [(product, unit or store) for product, unit, store in rows]

    @property
    def _pairs(self) -> list[tuple[str, str]]:
        """Each product and provider once, though it may offer both offline and while on."""
        return list(dict.fromkeys(self._keys))

    def _faults(self) -> Iterator[Fault]:
        by_unit = ~among(self.unit, "")
        yield "offline", self.offline & ~by_unit, lambda _: "only a unit can be offline"
        cause = f"every unit offers {PLAIN!r} up to its reserve_max; set that, or name a product"
        yield "product", among(self.names, PLAIN) & by_unit & ~self.offline, lambda _: cause
