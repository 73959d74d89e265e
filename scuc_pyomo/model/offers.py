"""The reserve products and their offers as arrays, for every family that awards enter."""

from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import derived
from scuc_pyomo.case.records import positions_in
from scuc_pyomo.model.formulation import ABSENT, Formulation

UNIT_AWARDS = (True, "award"), (False, "award"), (True, "offline_award")
"""The kinds of a unit's awards, as `unit_awards` takes them: up, down and offline."""


class Offers(NamedTuple):
    """A row for each pair of a product and a provider."""

    product: tuple[str, ...]
    unit: Ints
    """-1 for a store, as `store` is for a unit."""
    store: Ints
    bus: Ints
    upward: Bools
    most: Floats
    """(2, pair, period): the greatest award while on, and while off. A store is always on."""
    price: Floats


def offers_of(case: Case) -> Offers:
    return derived(case, _offers)


def _offers(case: Case) -> Offers:
    table, units, stores = case.reserve_offers, case.units, case.storage
    pairs = table._pairs
    products, providers = (tuple(pair[k] for pair in pairs) for k in range(2))
    unit, store = positions_in(units.names, providers), positions_in(stores.names, providers)
    bus, room = np.zeros(len(pairs), np.int64), np.zeros((2, len(pairs), case.periods))
    own = unit[unit >= 0]
    bus[unit >= 0], bus[store >= 0] = units.bus[own], stores.bus[store[store >= 0]]
    room[0, unit >= 0] = units.p_max[own] - units.p_min[own]
    room[1, unit >= 0] = units.p_max[own] * units.committable[own, None]
    room[0, store >= 0] = (stores.charge_max + stores.discharge_max)[store[store >= 0]]
    limit, price = np.zeros_like(room), np.zeros_like(room)
    at = table.offline.astype(int), positions_in(pairs, table._keys)
    limit[at], price[at] = np.where(table._barred, 0.0, table.limit), table.price
    upward = case.reserve_products._is_upward(products)
    return Offers(products, unit, store, bus, upward, np.minimum(limit, room).clip(0), price)


def layers(values: Floats | Ints, owners: Ints, count: int, fill: float = ABSENT) -> Any:
    """Stack (pair, period) values as (layer, owner, period). An owner of -1 leaves a pair out."""
    pairs = np.flatnonzero(owners >= 0)
    pairs = pairs[np.argsort(owners[pairs], kind="stable")]
    rank = np.arange(len(pairs)) - np.searchsorted(owners[pairs], owners[pairs])
    stack = np.full((rank.max(initial=-1) + 1, count, values.shape[1]), fill, dtype=values.dtype)
    stack[rank, owners[pairs]] = values[pairs]
    return stack


def unit_awards(form: Formulation, upward: bool, name: str = "award") -> Ints:
    """Return the columns of the units' awards in one direction, as (layer, unit, period)."""
    if name not in form.columns:
        return np.empty((0, *form.power.shape), dtype=np.int64)
    offers = offers_of(form.case)
    owners = np.where(offers.upward == upward, offers.unit, -1)
    return layers(form.columns[name].index, owners, len(form.power))


def most_awarded(case: Case) -> Floats | float:
    """Return by (unit, period) the sum of the bounds on its upward awards while it is on."""
    if not case.reserve_offers.names:
        return 0.0
    offers = offers_of(case)
    owners = np.where(offers.upward, offers.unit, -1)
    return layers(offers.most[0], owners, len(case.unit_names), 0).sum(axis=0)
