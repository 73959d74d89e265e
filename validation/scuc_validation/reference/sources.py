"""The columns of everything that feeds the grid, with the rows that are each device's own."""

from typing import Any

import numpy as np

from scuc_pyomo.arrays import Bools, Ints
from scuc_pyomo.case import Case
from scuc_validation.reference.contingencies import Aftermath, aftermaths
from scuc_validation.reference.extent import Extent
from scuc_validation.reference.matrix import NONE, Matrix
from scuc_validation.reference.modes import Modes, turning_links
from scuc_validation.reference.products import market_of
from scuc_validation.reference.rules import Limits
from scuc_validation.reference.running import by_start, fuel_of, heat_segments, stops_of
from scuc_validation.reference.stores import energy_range, opening_range, retained
from scuc_validation.reference.sums import sums_of


class Sources:
    """Columns are by (element, k). `ease` is a column by which ramps and energy may be missed."""

    def __init__(self, case: Case, extent: Extent, matrix: Matrix, ease: Any = NONE) -> None:
        self.case, self.extent, self.matrix, self._ease = case, extent, matrix, ease
        self.market = market = market_of(case)
        self.modes = Modes(matrix)
        periods = extent.periods
        shape = len(case.unit_names), len(periods)
        self.power, self.reserve = matrix.columns(shape), matrix.columns(shape)
        self.awards = matrix.columns((len(market.keys), len(periods)))
        self.feeds: list[tuple[Ints, Ints, Any]] = [(case.units.bus, self.power, 1.0)]
        """Buses, the columns that feed them, and the MW that one unit of each gives."""
        self.costs: list[tuple[Ints, Any]] = [(self.awards, market.price[:, periods])]
        """Hourly, beyond those of the units."""
        self.quantities = {"power": self.power, "reserve": self.reserve, "award": self.awards}
        """What a constraint can weigh, but for flows."""
        if case.constraints.names:
            self.quantities |= {
                name: matrix.columns(shape, 0, 0) for name in ("on", "start", "stop")
            }
        self._add_units()
        self._heat_rows: list[tuple[int, Ints, float, bool]] = []
        if extent.whole and (case.fuels.names or "heat" in sums_of(case).entries(extent)):
            self._add_heat()
        if case.storage.names:
            self._add_stores()
        if case.links.names:
            self._add_links()
        self.deployed = {
            (after.name, k): self._add_deployment(after, k)
            for k, t in enumerate(periods)
            for after in aftermaths(case, t)
            if len(after.units)
        }
        """By (contingency, k): how far each provider rises."""

    def set_limits(self, limits: Limits) -> None:
        """Bound the units. A range that is empty shrinks to its lowest output."""
        matrix, units, periods = self.matrix, self.case.units, self.extent.periods
        matrix.bound_columns(self.power, limits.low, np.maximum(limits.low, limits.high))
        matrix.bound_columns(self.reserve, 0.0, limits.reserve)
        matrix.bound_rows(self._caps, -np.inf, np.maximum(limits.low, limits.cap))
        if len(periods) > 1:
            for rows, ramp in ((self._ups, units.ramp_up), (self._downs, units.ramp_down)):
                most = np.where(limits.ramping[:, 1:], ramp[:, 1:], np.inf)
                matrix.bound_rows(rows, -np.inf, most)
        if self.awards.size:
            matrix.bound_columns(self.awards, 0.0, self.market.most(limits.on, periods))
            matrix.bound_rows(self._floors, units.p_min[:, periods] * limits.on, np.inf)
        if "on" in self.quantities:
            matrix.bound_columns(self.quantities["on"], limits.on, limits.on)
            matrix.bound_columns(self.quantities["start"], limits.starts, limits.starts)
            stops = stops_of(self.case, limits.on) * self.extent.whole
            matrix.bound_columns(self.quantities["stop"], stops, stops)
        if self._heat_rows:
            starting = (
                by_start(self.case, limits.on, "startup_heats") / self.case.settings.period_hours
            )
            matrix.bound_rows(self._start_heat, starting, starting)
        for unit, rows, intercept, is_straight in self._heat_rows:
            least = intercept * limits.on[unit]
            matrix.bound_rows(rows, least, least if is_straight else np.inf)

    def _add_heat(self) -> None:
        """Heat may lie above a curve that bends, as neither a price nor a limit gains by that."""
        case, matrix, shape = self.case, self.matrix, self.power.shape
        running, self.quantities["heat"] = (matrix.columns(shape, -np.inf) for _ in range(2))
        self._start_heat = matrix.rows(shape, (self.quantities["heat"], 1), (running, -1))
        self.costs.append((running, [fuel_of(case, unit)[0] for unit in range(shape[0])]))
        for unit in range(shape[0]):
            for slope, intercept in (pieces := heat_segments(case, unit)):
                rows = matrix.rows(shape[1], (running[unit], 1), (self.power[unit], -slope))
                self._heat_rows.append((unit, rows, intercept, len(pieces) == 1))

    def _awarded(
        self, chosen: Bools, weights: Any = 1.0, stores: bool = False, skip: int = 0
    ) -> Any:
        """Return the term that adds some offers' awards to their units' rows, or their stores'.

        The rows are by (provider, k), without the first `skip` periods. `weights` is by provider.
        """
        units, awards = len(self.power), self.awards[:, skip:]
        chosen = chosen & ((self.market.provider >= units) == stores)
        provider = self.market.provider[chosen, None] - units * stores
        rows = provider * awards.shape[1] + np.arange(awards.shape[1])
        return rows, awards[chosen], weights[provider] if np.ndim(weights) else weights

    def _add_units(self) -> None:
        matrix, market, power = self.matrix, self.market, self.power
        spinning = market.upward & ~market.offline
        self._caps = matrix.rows(
            power.shape, (power, 1), (self.reserve, 1), self._awarded(spinning)
        )
        if self.awards.size:
            self._floors = matrix.rows(power.shape, (power, 1), self._awarded(~market.upward, -1))
            most = self.case.units.p_max[:, self.extent.periods].clip(0)
            matrix.rows(power.shape, self._awarded(market.offline), high=most)
        now, before, ease = power[:, 1:], power[:, :-1], (self._ease, -1)
        within = int(self.case.settings.reserve_within_ramp)
        held = (self.reserve[:, 1:], within), self._awarded(spinning, within, skip=1)
        self._ups = matrix.rows(now.shape, (now, 1), (before, -1), *held, ease)
        self._downs = matrix.rows(now.shape, (now, -1), (before, 1), ease)

    def _add_stores(self) -> None:
        case, matrix, periods = self.case, self.matrix, self.extent.periods
        stores, hours = case.storage, case.settings.period_hours
        shape, inflow = (len(stores.names), len(periods)), stores.inflow[:, periods]
        takes, gives = stores.charge_max[:, periods], stores.discharge_max[:, periods]
        charge, discharge, spill = (
            matrix.columns(shape, 0.0, top) for top in (takes, gives, inflow)
        )
        alone = ~stores.simultaneous
        self.modes.add((charge[alone], discharge[alone]), (takes[alone], gives[alone]))
        for rate, least, most in (
            (charge, stores.charge_min, takes),
            (discharge, stores.discharge_min, gives),
        ):
            self.modes.add_least(rate, least[:, periods], most)
        energy = matrix.columns(shape, *energy_range(case, self.extent))
        opening = matrix.columns(shape[0], *opening_range(case, self.extent))
        if len(periods) == case.periods:
            opening = np.where(stores.cyclic, energy[:, -1], opening)
        stored, drawn = hours * stores.charge_efficiency, hours / stores.discharge_efficiency
        terms = (
            (energy, 1),
            (np.column_stack([opening, energy[:, :-1]]), -retained(case)[:, None]),
            (charge, -stored[:, None]),
            (discharge, drawn[:, None]),
            (spill, hours),
        )
        ease = self._ease if self.extent.whole else NONE
        matrix.rows(shape, *terms, (ease, 1), low=hours * inflow)
        matrix.rows(shape, *terms, (ease, -1), high=hours * inflow)

        up, down = self.market.upward, ~self.market.upward
        matrix.rows(shape, (discharge, 1), (charge, -1), self._awarded(up, 1, True), high=gives)
        matrix.rows(shape, (charge, 1), (discharge, -1), self._awarded(down, 1, True), high=takes)
        least, most = stores.energy_min[:, periods], stores.energy_max[:, periods]
        matrix.rows(shape, (energy, 1), self._awarded(up, -drawn, True), low=least)
        matrix.rows(shape, (energy, 1), self._awarded(down, stored, True), high=most)
        self.feeds += [(stores.bus, discharge, 1.0), (stores.bus, charge, -1.0)]
        self.quantities |= {"charge": charge, "discharge": discharge, "energy": energy}
        for columns, cost in (
            (charge, stores.charge_cost),
            (discharge, stores.discharge_cost),
            (spill, stores.spill_cost),
        ):
            self.costs.append((columns, cost[:, periods]))
        value, valued = stores.final_value / hours, ~stores.cyclic
        self.costs += [(opening[valued], value[valued]), (energy[valued, -1], -value[valued])]

    def _add_links(self) -> None:
        links, periods = self.case.links, self.extent.periods
        least, most = links.p_min[:, periods], links.p_max[:, periods]
        self.quantities["link"] = sent = self.matrix.columns(least.shape, least, most)
        self.costs += [(sent, links.cost[:, periods])]
        forward = sent.copy()
        if len(turning := turning_links(self.case)):
            tops = most[turning].clip(0), (-least[turning]).clip(0)
            ahead, back = (self.matrix.columns(top.shape, 0.0, top) for top in tops)
            terms = (sent[turning], 1), (ahead, -1), (back, 1)
            self.matrix.rows(back.shape, *terms, low=0.0, high=0.0)
            self.modes.add((ahead, back), tops)
            forward[turning] = ahead
            self.feeds += [
                (links.to_bus[turning], back, -1.0),
                (links.from_bus[turning], back, links.efficiency[turning, None]),
            ]
        self.feeds += [
            (links.from_bus, forward, -1.0),
            (links.to_bus, forward, links.efficiency[:, None]),
        ]

    def _add_deployment(self, after: Aftermath, k: int) -> Ints:
        market, most = self.market, np.full(len(self.market.provider_bus), np.inf)
        most[after.units] = 0
        rise = self.matrix.columns(len(most), 0.0, most)
        plain = np.arange(len(self.power)), self.reserve[:, k], -1
        awards = market.provider[market.upward], self.awards[market.upward, k], -1
        self.matrix.rows(len(rise), (rise, 1), plain, awards, high=0.0)
        return rise
