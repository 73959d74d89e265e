"""Measure by how much a dispatch misses each rule of the model."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.arrays import Floats
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import derived
from scuc_validation.reference.contingencies import aftermaths
from scuc_validation.reference.extent import Extent
from scuc_validation.reference.grid import grid_of, limits_of_lines, summing
from scuc_validation.reference.products import market_of
from scuc_validation.reference.rules import Limits
from scuc_validation.reference.running import heat_rates, stops_of
from scuc_validation.reference.stores import energy_range, opening_range, retained
from scuc_validation.reference.sums import sums_of

Misses = Iterator[tuple[str, Floats]]


class Witness(NamedTuple):
    """The tables of a feasible verdict, by (element, k). `awards` has a row for each offer."""

    power: Floats
    reserve: Floats
    sent: Floats
    charge: Floats
    discharge: Floats
    energy: Floats
    awards: Floats
    deployed: Mapping[str, Floats]
    """By contingency, then (bus, k)."""


def witness_of(case: Case, verdict: Any, limits: Limits, extent: Extent) -> Witness:
    """Read a verdict's tables by their labels. What one lacks is NaN, which meets no rule."""
    market, count = market_of(case), len(extent.periods)

    def read(name: str, labels: Any, absent: float = np.nan) -> Floats:
        table = getattr(verdict, name) if len(labels) else None
        if table is None:
            return np.full((len(labels), count), np.nan)
        rows = dict(zip(table.index, table.to_numpy(float).reshape(-1, count), strict=True))
        return np.array([rows.get(label, np.full(count, absent)) for label in labels])

    # A unit's two offers of a product share a row, which is for the one that fits its status.
    awards = read("awards", market.keys)
    offers = Counter(market.keys)
    twice = np.array([offers[key] > 1 for key in market.keys], dtype=bool)
    awards[twice] *= limits.on[market.provider[twice]] != market.offline[twice, None]
    table = case.contingencies
    losses = {name for name, unit in zip(table.names, table.unit, strict=True) if unit}
    return Witness(
        read("dispatch", case.unit_names),
        read("reserve", case.unit_names),
        read("link_flows", case.links.names),
        read("storage_charge", case.storage.names),
        read("storage_discharge", case.storage.names),
        read("stored_energy", case.storage.names),
        awards,
        {name: read("deployment", [(name, bus) for bus in case.bus_names], 0) for name in losses},
    )


class DispatchAudit:
    """For one period of a case without devices, the columns may be any number of states."""

    def __init__(self, case: Case, limits: Limits, extent: Extent, witness: Witness) -> None:
        self._case, self._limits, self._extent, self._witness = case, limits, extent, witness
        self._market = market = market_of(case)
        self._spinning = market.by_provider(witness.awards, market.upward & ~market.offline)
        self._spinning[: len(witness.reserve)] += witness.reserve
        self._offline = market.by_provider(witness.awards, market.offline)
        self._down = market.by_provider(witness.awards, ~market.upward)
        self._flows = np.zeros((len(case.line_names), len(extent.periods)))

    def misses(self) -> Misses:
        """Yield each rule's name, and amounts that are positive where it is missed."""
        case = self._case
        yield from self._units()
        if case.storage.names:
            yield from self._stores()
        if case.links.names:
            periods, sent = self._extent.periods, self._witness.sent
            least, most = case.links.p_min[:, periods], case.links.p_max[:, periods]
            yield "a link's limit", _outside(sent, least, most)
        yield from self._requirements()
        for k, injections in enumerate(np.hsplit(self._injections(), len(self._extent.periods))):
            yield from self._grid(k, injections)
        if case.constraints.names:
            yield "a constraint", _outside(self._sums(), *sums_of(case).limits(self._extent))

    def _units(self) -> Misses:
        case, limits, periods, power = (
            self._case,
            self._limits,
            self._extent.periods,
            self._witness.power,
        )
        units, count = case.units, len(power)
        yield "an output limit", _outside(power, limits.low, limits.high)
        yield "a reserve limit", _outside(self._witness.reserve, 0, limits.reserve)
        if self._market.keys:
            most = self._market.most(limits.on, periods)
            yield "an offer's limit", _outside(self._witness.awards, 0, most)
            yield (
                "a unit's room below",
                units.p_min[:, periods] * limits.on - power + self._down[:count],
            )
            yield "an idle unit's capacity", self._offline[:count] - units.p_max[:, periods].clip(0)
        yield "a unit's capacity", power + self._spinning[:count] - limits.cap
        if len(periods) > 1:
            rise = np.diff(power)
            held = self._spinning[:count, 1:] * case.settings.reserve_within_ramp
            beyond = rise + held - units.ramp_up[:, 1:], -rise - units.ramp_down[:, 1:]
            yield "a ramp", np.maximum(*beyond)[limits.ramping[:, 1:]]

    def _stores(self) -> Misses:
        case, extent, witness = self._case, self._extent, self._witness
        stores, hours, periods = case.storage, case.settings.period_hours, extent.periods
        charge, discharge, energy = witness.charge, witness.discharge, witness.energy
        takes, gives = stores.charge_max[:, periods], stores.discharge_max[:, periods]
        yield "a store's charging limit", _outside(charge, 0, takes)
        yield "a store's discharging limit", _outside(discharge, 0, gives)
        yield "a store's mode", np.minimum(charge, discharge)[~stores.simultaneous]
        for rate, least in (charge, stores.charge_min), (discharge, stores.discharge_min):
            yield "a store's least rate", np.minimum(rate, least[:, periods] - rate)
        yield "a store's energy limit", _outside(energy, *energy_range(case, extent))

        opening = opening_range(case, extent)
        if len(periods) == case.periods:
            opening = np.where(stores.cyclic, energy[:, -1], opening)
        least, most = (
            retained(case)[:, None] * np.column_stack([each, energy[:, :-1]]) for each in opening
        )
        stored = hours * stores.charge_efficiency[:, None]
        drawn = hours / stores.discharge_efficiency[:, None]
        without_grid = energy - stored * charge + drawn * discharge
        most = most + hours * stores.inflow[:, periods]
        yield "a store's energy balance", _outside(without_grid, least, most)

        up, down = self._spinning[len(witness.power) :], self._down[len(witness.power) :]
        yield "a store's power for reserve", _outside(discharge - charge, down - takes, gives - up)
        least, most = stores.energy_min[:, periods], stores.energy_max[:, periods]
        room = least + drawn * up, most - stored * down
        yield "a store's energy for reserve", _outside(energy, *room)

    def _requirements(self) -> Misses:
        market, witness = self._market, self._witness
        met = market.meets[:, market.product] @ witness.awards
        met += market.meets[:, :1] * witness.reserve.sum(axis=0)
        short = market.requirement[:, self._extent.periods] - met
        yield "the reserve", short[0]
        yield "a product's requirement", short[1:]

    def _injections(self) -> Floats:
        case, witness = self._case, self._witness
        injections = derived(case, _units_by_bus) @ witness.power
        injections -= case.demand[:, self._extent.periods]
        np.add.at(injections, case.storage.bus, witness.discharge - witness.charge)
        ahead, back = witness.sent.clip(0), (-witness.sent).clip(0)
        efficiency = case.links.efficiency[:, None]
        np.add.at(injections, case.links.from_bus, efficiency * back - ahead)
        np.add.at(injections, case.links.to_bus, efficiency * ahead - back)
        return injections

    def _grid(self, k: int, injections: Floats) -> Misses:
        case, t = self._case, self._extent.periods[k]
        grid = grid_of(case, t)
        yield "the demand", np.abs(grid.by_island(injections))
        if case.line_names:
            flows = grid.flows(injections)
            self._flows[:, k] = flows[:, 0]
            yield "a line limit", grid.overloads(flows, t)[None]
        for after in aftermaths(case, t):
            change = np.zeros(len(injections))
            if len(after.units):
                risen = self._witness.deployed[after.name][:, k]
                held = self._spinning[:, k] + self._offline[:, k]
                held[after.units] = 0
                most = np.bincount(self._market.provider_bus, held, len(risen))
                yield "the reserve that a bus can deploy", _outside(risen, 0, most)
                change = risen - after.lost_output(self._witness.power[:, k])
                yield "the make-up of a lost unit", np.abs(grid.by_island(change))
            change += after.rerouting @ self._witness.sent[:, k]
            flow = after.grid.flows(injections + change[:, None])[:, 0]
            yield "a line limit after a contingency", np.abs(flow) - limits_of_lines(case, t)[1]

    def _sums(self) -> Floats:
        case, witness, limits = self._case, self._witness, self._limits
        entries = sums_of(case).entries(self._extent)
        values: dict[str, Any] = witness._asdict() | {"link": witness.sent, "award": witness.awards}
        values |= {"on": limits.on, "start": limits.starts, "flow": self._flows}
        values["stop"] = stops_of(case, limits.on)
        if "heat" in entries:
            values["heat"] = heat_rates(case, limits.on, witness.power)
        total = np.zeros((len(case.constraints.names), len(self._extent.periods)))
        for quantity, (place, element, k, weight) in entries.items():
            np.add.at(total.reshape(-1), place, weight * values[quantity][element, k])
        return total


def _units_by_bus(case: Case) -> Any:
    return summing(case.units.bus, len(case.bus_names))


def _outside(values: Floats, least: Any, most: Any) -> Floats:
    return np.maximum(least - values, values - most)
