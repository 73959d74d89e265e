"""The checker's arithmetic for stores, links, reserve products, constraints and lost units."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.arrays import Bools, Floats
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import (
    deployment_rows,
    derived,
    elements_of,
    losses,
    outage_names,
    unit_losses,
)
from scuc_pyomo.case.devices import EVENTS, PLAIN, QUANTITIES
from scuc_pyomo.case.records import among, positions_in
from scuc_pyomo.results.power_flow import PowerFlow


class Excess(NamedTuple):
    """By how much each (subject, period) breaks one rule; 0 or less where it keeps it."""

    rule: str
    wording: str
    amounts: Any
    noun: str
    names: Sequence[str]


def added_by_period(case: Case, term_values: Floats) -> Floats:
    """Return what each period adds to each constraint's sum, from each term's quantities."""
    terms, added = case.constraint_terms, np.zeros((len(case.constraints.names), case.periods))
    if not terms.names:
        return added
    owner = positions_in(case.constraints.names, terms.names)
    lasts = case.constraints._lasts[owner] & ~among(terms.quantity, *EVENTS)
    hours = np.where(lasts, case.settings.period_hours, 1.0)[:, None]
    source = np.arange(case.periods) - terms.lag[:, None]
    inside = source.clip(0, case.periods - 1)
    lagged = np.take_along_axis(term_values, inside, axis=1) * (source == inside)
    np.add.at(added, owner, hours * terms._weights * lagged)
    return added


class DeviceDispatch:
    """What the devices do, from their tables of results. A table that is missing holds zeros."""

    def __init__(
        self,
        case: Case,
        on: Bools | Floats,
        power: Floats,
        reserve: Floats,
        tables: Mapping[str, Floats],
    ) -> None:
        def table(name: str, rows: int) -> Floats:
            return tables[name] if name in tables else np.zeros((rows, case.periods))

        self._case, self._on, self._power, self._reserve = case, on, power, reserve
        offers, stores = case.reserve_offers, len(case.storage.names)
        self.sent = table("link_flows", len(case.links.names))
        self.charge, self.discharge, self.energy = (
            table(name, stores) for name in ("storage_charge", "storage_discharge", "stored_energy")
        )
        self._own = tables.get("injections", 0.0)
        """What a Pyomo model's own devices put into each bus."""
        self._deployed = table("deployment", len(deployment_rows(case)[0]))
        self._by_pair = table("awards", len(offers._pairs))
        self._pair = positions_in(offers._pairs, offers._keys)
        self._unit = positions_in(case.unit_names, offers.unit)
        self._store = positions_in(case.storage.names, offers.store)
        self._upward = case.reserve_products._is_upward(offers.names)
        is_on = np.where((self._unit < 0)[:, None], True, on[self._unit])
        self._stands = (is_on != offers.offline[:, None]) & ~offers._barred
        self.awards = self._by_pair[self._pair] * self._stands
        """By offer: the pair's award, in the periods in which that offer stands."""

    def inject(self, net: Floats) -> None:
        links = self._case.links
        net += self._own
        forward, backward = self.sent.clip(0), (-self.sent).clip(0)
        np.add.at(net, links.from_bus, links.efficiency[:, None] * backward - forward)
        np.add.at(net, links.to_bus, links.efficiency[:, None] * forward - backward)
        np.add.at(net, self._case.storage.bus, self.discharge - self.charge)

    def held(self, upward: bool, offline: bool = False, by_store: bool = False) -> Floats:
        """Sum one kind of award by unit or by store."""
        case, owner = self._case, self._store if by_store else self._unit
        counted = (owner >= 0) & (self._upward == upward) & (case.reserve_offers.offline == offline)
        total = np.zeros((len(case.storage.names if by_store else case.unit_names), case.periods))
        np.add.at(total, owner[counted], self.awards[counted])
        return total

    def awarded(self, product: str) -> Floats:
        """Return by period what is held of a product itself."""
        awards = self.awards[among(self._case.reserve_offers.names, product)].sum(axis=0)
        return awards + (product == PLAIN) * self._reserve.sum(axis=0)

    def provided(self, product: str) -> Floats:
        """Return by period all that counts toward a product."""
        data = self._case.reserve_products
        parts = [name for name in {PLAIN, *data.names} if product in data._chain(name)]
        return np.sum([self.awarded(part) for part in sorted(parts)], axis=0)

    @cached_property
    def product_shortfall(self) -> Floats:
        data = self._case.reserve_products
        provided = np.reshape(
            [self.provided(name) for name in data.names], (-1, self._case.periods)
        )
        return np.maximum(data.requirement - provided, 0.0)

    def term_values(self, flows: Floats, **of_units: Any) -> Floats:
        """Return each (term, period)'s quantity, given the units' `start`, `stop` and `heat`."""
        case, terms = self._case, self._case.constraint_terms
        co2 = case.units._co2_rates(case.fuels)
        amounts = of_units | {"power": self._power, "on": self._on, "reserve": self._reserve}
        amounts |= {"charge": self.charge, "discharge": self.discharge, "energy": self.energy}
        amounts |= {"flow": flows, "link": self.sent, "co2": co2[:, None] * of_units["heat"]}
        values = np.zeros((len(terms.names), case.periods))
        for quantity in set(terms.quantity):
            own = among(terms.quantity, quantity)
            if quantity == "award":
                pairs = list(zip(terms.product, terms.element, strict=True))
                values[own] = self._by_pair[positions_in(case.reserve_offers._pairs, pairs)[own]]
            else:
                names = elements_of(case, QUANTITIES[quantity])
                values[own] = amounts[quantity][positions_in(names, terms.element)[own]]
        return values

    @cached_property
    def changes(self) -> dict[int, Floats]:
        """How each contingency that loses units or links changes the (bus, period) injections."""
        case, found = self._case, {}
        numbers, buses = deployment_rows(case)
        for number, (units, _, links) in losses(case).items():
            if len(units) or len(links):
                found[number] = change = np.zeros_like(case.demand)
                change[buses[numbers == number]] = self._deployed[numbers == number]
                np.subtract.at(change, case.units.bus[units], self._power[units])
                arrived = case.links.efficiency[links, None] * self.sent[links]
                np.add.at(change, case.links.from_bus[links], arrived)
                np.subtract.at(change, case.links.to_bus[links], arrived)
        return found

    @property
    def _energy_before(self) -> Floats:
        data, energy = self._case.storage, self.energy
        return np.c_[np.where(data.cyclic, energy[:, -1], data.initial_energy), energy[:, :-1]]

    @property
    def spill(self) -> Floats:
        """The MW of each store's inflow that its energy does not account for."""
        data, hours, energy = self._case.storage, self._case.settings.period_hours, self.energy
        left = self._energy_before * (1 - data.standing_loss[:, None]) ** hours
        stored = data.charge_efficiency[:, None] * self.charge
        drawn = self.discharge / data.discharge_efficiency[:, None]
        return (left - energy) / hours + stored - drawn + data.inflow

    @property
    def storage_costs(self) -> Floats:
        """By the hour. Each period pays the `final_value` of the energy that it uses up."""
        stores, hours = self._case.storage, self._case.settings.period_hours
        used_up = (self._energy_before - self.energy) * ~stores.cyclic[:, None] / hours
        operating = stores.charge_cost * self.charge + stores.discharge_cost * self.discharge
        return operating + stores.spill_cost * self.spill + stores.final_value[:, None] * used_up

    def hourly_costs(self) -> Iterator[tuple[str, Floats]]:
        case = self._case
        if case.links.names:
            yield "links", case.links.cost * self.sent
        if case.storage.names:
            yield "storage", self.storage_costs
        if case.reserve_offers.names:
            yield "awards", case.reserve_offers.price * self.awards

    def excesses(self) -> Iterator[Excess]:
        links = self._case.links
        beyond = np.maximum(links.p_min - self.sent, self.sent - links.p_max)
        yield Excess("link", "is {} beyond its limit", beyond, "link", links.names)
        if self._case.storage.names:
            for wording, amounts in self._store_excesses():
                yield Excess("storage", wording, amounts, "store", self._case.storage.names)
        if self._case.reserve_offers.names:
            yield from self._award_excesses()
        for number in unit_losses(self._case):
            yield from self._loss_excesses(number)

    def _store_excesses(self) -> Iterator[tuple[str, Floats]]:
        data, hours = self._case.storage, self._case.settings.period_hours
        charge, discharge, energy = self.charge, self.discharge, self.energy
        stored, drawn = data.charge_efficiency[:, None], 1 / data.discharge_efficiency[:, None]
        up, down = (self.held(upward, by_store=True) for upward in (True, False))
        yield "charges {} beyond its limits", np.maximum(charge - data.charge_max, -charge)
        beyond = np.maximum(discharge - data.discharge_max, -discharge)
        yield "discharges {} beyond its limits", beyond
        for rate, least in (charge, data.charge_min), (discharge, data.discharge_min):
            yield "runs {} away from both 0 and its least rate", np.minimum(rate, least - rate)
        both = np.minimum(charge, discharge) * ~data.simultaneous[:, None]
        yield "charges and discharges {} at once", both
        yield "holds {} more reserve than it can", discharge - charge + up - data.discharge_max
        yield "holds {} more reserve than it can", charge - discharge + down - data.charge_max
        yield "is {}h too empty, with reserve", data.energy_min - energy + hours * drawn * up
        yield "is {}h too full, with reserve", energy + hours * stored * down - data.energy_max
        last = np.arange(self._case.periods) == self._case.periods - 1
        yield "ends {}h too empty", last * (data.final_energy[:, None] - energy)
        yield "gains {}h from nowhere", -hours * self.spill
        yield "loses {}h beyond its inflow", hours * (self.spill - data.inflow)

    def _award_excesses(self) -> Iterator[Excess]:
        case, offers = self._case, self._case.reserve_offers
        allowed = np.zeros_like(self._by_pair)
        np.add.at(allowed, self._pair, np.where(self._stands, offers.limit, 0.0))
        names = [f"{product} to {provider}" for product, provider in offers._pairs]
        beyond = np.maximum(self._by_pair - allowed, -self._by_pair)
        yield Excess("reserve", "is {} beyond the offer", beyond, "the award of", names)
        beyond = self.held(True, offline=True) - np.maximum(case.units.p_max, 0.0)
        yield Excess("reserve", "holds {} too much while off", beyond, "unit", case.unit_names)

    def _loss_excesses(self, number: int) -> Iterator[Excess]:
        case, grids = self._case, derived(self._case, PowerFlow)
        upward = self._reserve + self.held(True) + self.held(True, offline=True)
        upward[losses(case)[number].units] = 0.0
        awarded, (numbers, buses) = np.zeros_like(case.demand), deployment_rows(case)
        np.add.at(awarded, case.units.bus, upward)
        np.add.at(awarded, case.storage.bus, self.held(True, by_store=True))
        deployed, buses = self._deployed[numbers == number], buses[numbers == number]
        noun, counts = f"after {outage_names(case)[number]}, bus", grids.enforced(number)
        beyond = counts * np.maximum(deployed - awarded[buses], -deployed)
        names = [case.bus_names[bus] for bus in buses]
        yield Excess("contingency", "deploys {} beyond its awards", beyond, noun, names)
        missed = counts * np.abs(grids.by_island(self.changes[number]))
        yield Excess(
            "contingency", "has an island out of balance by {}", missed, noun, case.bus_names
        )
