"""Random reserve products, with requirements that planted awards meet."""

import numpy as np

from scuc_pyomo.arrays import Floats
from scuc_pyomo.case import Case
from scuc_validation.random_devices.plant import Plant
from scuc_validation.reference.rules import schedule_limits


class Holdings:
    """Shares out the room that the planted dispatch leaves. Providers are units, then stores."""

    def __init__(self, rng: np.random.Generator, plant: Plant, case: Case, priced: bool) -> None:
        self._rng, self._plant, self._case, self._priced = rng, plant, case, priced
        units, limits = case.units, schedule_limits(case, plant.on)
        cap = limits.cap
        if case.settings.reserve_within_ramp:
            ramped = np.roll(plant.power, 1, axis=1) + units.ramp_up
            cap = np.where(limits.ramping, np.minimum(cap, ramped), cap)
        self._room = np.vstack([cap - plant.power, self._store_rooms()[0]]).clip(0)
        self._idle = np.where(~plant.on & (units.status != 0), units.p_max, 0.0)
        self._upward = np.zeros(self._room.shape)
        self._awarded: dict[str, Floats] = {"reserve": np.zeros(plant.periods)}
        self._toward: dict[str, str] = {}

    def add_upward_products(self) -> None:
        rng = self._rng
        names = ["fast", "slow", "zone"][: rng.choice(4, p=[0.15, 0.35, 0.35, 0.15])]
        self._declare(rng.permutation([*names, "reserve"]).tolist(), "up")
        for name in [*names, "reserve"]:
            self._upward += self._offer(name, self._room, offline=True)

    def fill_with_reserve(self) -> Floats:
        """Give what is left to `reserve`, and return all that each provider holds upward."""
        count = len(self._case.unit_names)
        plain = np.minimum(self._room[:count], self._case.units.reserve_max)
        self._upward[:count] += plain
        self._awarded["reserve"] += plain.sum(axis=0)
        self._require(list(self._awarded))
        return self._upward

    def add_downward_products(self) -> None:
        rng, plant = self._rng, self._plant
        count = max(rng.choice(3, p=[0.45, 0.4, 0.15]), len(self._awarded) == 1)
        least = np.where(self._case.units.p_max > 0, plant.profile("p_min"), 0.0)
        room = np.vstack([(plant.power - least) * plant.on, self._store_rooms()[1]]).clip(0)
        names = ["fall", "drop"][:count]
        self._declare(names, "down")
        for name in names:
            self._offer(name, room, offline=False)
        self._require(names)

    def _store_rooms(self) -> tuple[Floats, Floats]:
        stores, hours = self._case.storage, self._case.settings.period_hours
        planted = np.reshape(list(self._plant.stores.values()), (-1, 3, self._plant.periods))
        charge, discharge, energy = planted.transpose(1, 0, 2)
        above = (energy - stores.energy_min) * stores.discharge_efficiency[:, None] / hours
        below = (stores.energy_max - energy) / stores.charge_efficiency[:, None] / hours
        up, down = stores.discharge_max - discharge + charge, stores.charge_max - charge + discharge
        return np.minimum(up, above), np.minimum(down, below)

    def _declare(self, names: list[str], direction: str) -> None:
        """Each product may count toward a later one, so that no chain is a circle."""
        rng = self._rng
        for k, name in enumerate(names):
            if names[k + 1 :] and rng.random() < 0.55:
                self._toward[name] = str(rng.choice(names[k + 1 :]))
            if name != "reserve" or name in self._toward:
                soft = self._priced and name != "reserve" and rng.random() < 0.6
                price = rng.integers(5, 200) if soft else np.nan
                row = {"shortfall_price": price, "counts_toward": self._toward.get(name)}
                self._plant.add("reserve_products", product=name, direction=direction, **row)

    def _offer(self, product: str, room: Floats, offline: bool) -> Floats:
        """Draw a product's offers, take their awards out of `room`, and return them."""
        rng, case, count = self._rng, self._case, len(self._case.unit_names)
        online = rng.random(len(room)) < 0.6
        if product == "reserve":
            online[:count] = False
        else:
            online[rng.integers(len(room))] = True
        idle = offline & case.units.committable & (rng.random(count) < 0.3)
        awards, providers = np.zeros(room.shape), case.unit_names + case.storage.names
        for flag, (chosen, left) in enumerate([(online, room), (idle, self._idle)]):
            for k in np.flatnonzero(chosen):
                limit = rng.integers(5, 40) if rng.random() < 0.6 else np.nan
                award = np.fmin(limit, np.floor(left[k] * rng.choice([0.4, 0.7, 1])))
                left[k] -= award
                awards[k] += award
                row = {"unit" if k < count else "store": providers[k], "limit": limit}
                price = rng.integers(0, 8)
                self._plant.add("reserve_offers", product=product, **row, price=price, offline=flag)
        self._awarded[product] = awards.sum(axis=0)
        return awards

    def _require(self, products: list[str]) -> None:
        table, met = self._plant.tables["reserve"], dict.fromkeys(products, 0.0)
        for product in products:
            target: str | None = product
            while target is not None:
                met[target] += self._awarded[product]  # type: ignore[assignment]
                target = self._toward.get(target)
        for product in products:
            share = self._rng.choice([0, 0.5, 0.8, 1], self._plant.periods, p=[0.1, 0.3, 0.3, 0.3])
            most = np.floor(met[product])
            plain = product == "reserve"
            table[product] = np.minimum(table[product], most) if plain else np.floor(most * share)
