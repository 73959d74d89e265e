"""One schedule's columns, where they can be other than 0, and the rows that are a device's own."""

from typing import Any

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_validation.reference.extent import Extent
from scuc_validation.reference.matrix import NONE, Matrix
from scuc_validation.reference.modes import Modes, turning_links
from scuc_validation.reference.products import market_of
from scuc_validation.reference.rules import Limits
from scuc_validation.reference.running import by_start, heat_segments
from scuc_validation.reference.stores import energy_range, retained


class DeviceColumns:
    """Arrays by (element, period). `fed` is in the order of the feeding matrix."""

    def __init__(self, case: Case, limits: Limits, matrix: Matrix) -> None:
        self._case, self.limits, self.matrix = case, limits, matrix
        self._market = market = market_of(case)
        self.modes = Modes(matrix)
        on, stores, links = limits.on, case.storage, case.links
        self.power = self._columns(on, limits.low, np.maximum(limits.low, limits.high))

        wanted = market.meets.T @ market.requirement > 0
        summed = set(case.constraint_terms.quantity)
        backs_up = any(case.contingencies.unit) or "reserve" in summed
        holds = (limits.reserve > 0) & (limits.cap > limits.low) & (wanted[0] | backs_up)
        self.reserve = self._columns(holds, 0.0, limits.reserve)
        most = market.most(on, np.arange(case.periods))
        has_room = np.ones((2, len(market.provider_bus), case.periods), dtype=bool)
        has_room[:, : len(on)] = limits.high > case.units.p_min, limits.cap > limits.low
        able = has_room[market.upward.astype(int), market.provider] | market.offline[:, None]
        useful = wanted[market.product] | (market.upward & backs_up)[:, None] | ("award" in summed)
        self.awards = self._columns((most > 0) & able & useful, 0.0, most)
        self._add_units()

        self._quantities = {"power": self.power, "reserve": self.reserve, "award": self.awards}
        self.sent = np.empty((0, case.periods), dtype=np.int64)
        stored = self._add_stores() if stores.names else ()
        if links.names:
            self.sent = self._columns(
                (links.p_min < 0) | (links.p_max > 0), links.p_min, links.p_max
            )
        self.fed = np.vstack([self.power, *stored, self._add_backward_flows(), self.sent])
        # What providers hold upward, with the provider of each row.
        self.upward = np.vstack([self.reserve, self.awards[market.upward]])
        self.holder = np.append(np.arange(len(on)), market.provider[market.upward])

    def summed(self, quantity: str) -> Ints:
        """Return the columns that a constraint weighs."""
        if quantity != "heat":
            return self.sent if quantity == "link" else self._quantities[quantity]
        case, on = self._case, self.limits.on
        heat = self.matrix.columns(on.shape, -np.inf)
        starting = by_start(case, on, "startup_heats") / case.settings.period_hours
        for unit in range(len(on)):
            for slope, intercept in (pieces := heat_segments(case, unit)):
                least, terms = (
                    intercept * on[unit] + starting[unit],
                    ((heat[unit], 1), (self.power[unit], -slope)),
                )
                self.matrix.rows(
                    len(least), *terms, low=least, high=np.inf if pieces[1:] else least
                )
        return heat

    def _columns(self, where: Bools, low: Any, high: Floats) -> Ints:
        columns = np.full(where.shape, NONE)
        least = np.broadcast_to(low, where.shape)[where]
        columns[where] = self.matrix.columns(len(least), least, high[where])
        return columns

    def _rows(self, where: Bools, *terms: Any, low: Any = -np.inf, high: Any = np.inf) -> None:
        """Add rows by (element, period). A term is (elements, their columns, coefficients)."""
        if where.any():
            row = np.where(where, np.cumsum(where).reshape(where.shape) - 1, NONE)
            kept = ((row[at], np.where(where[at], columns, NONE), by) for at, columns, by in terms)
            low, high = (np.broadcast_to(bound, where.shape)[where] for bound in (low, high))
            self.matrix.rows(len(low), *kept, low=low, high=high)

    def _awarded(self, chosen: Bools, stores: bool = False) -> tuple[Ints, Ints, Bools]:
        """Return some offers' providers and columns, and mark where a provider has any."""
        market, units = self._market, len(self.power)
        chosen = chosen & ((market.provider >= units) == stores)
        held = market.by_provider((self.awards != NONE).astype(float), chosen) > 0
        at = market.provider[chosen] - units * stores
        return at, self.awards[chosen], held[units:] if stores else held[:units]

    def _add_units(self) -> None:
        units, market, every = self._case.units, self._market, slice(None)
        low, high, cap, _, ramping = self.limits[:5]
        power, before = self.power, np.roll(self.power, 1, axis=1)
        at, awards, holds = self._awarded(market.upward & ~market.offline)
        top = (every, power, 1), (every, self.reserve, 1), (at, awards, 1)
        self._rows(holds | (self.reserve != NONE), *top, high=cap)
        at, awards, holds = self._awarded(~market.upward)
        self._rows(holds, (every, power, 1), (at, awards, -1), low=units.p_min)
        at, awards, holds = self._awarded(market.offline)
        self._rows(holds, (at, awards, 1), high=units.p_max)

        ramping = ramping & (np.arange(self._case.periods) > 0)
        within = self._case.settings.reserve_within_ramp
        up, down = units.ramp_up, units.ramp_down
        binds = ramping & (up < (cap if within else high) - np.roll(low, 1, axis=1))
        self._rows(binds, *(top if within else top[:1]), (every, before, -1), high=up)
        binds = ramping & (down < np.roll(high, 1, axis=1) - low)
        self._rows(binds, (every, power, -1), (every, before, 1), high=down)

    def _add_backward_flows(self) -> Ints:
        links, turning, every = self._case.links, turning_links(self._case), slice(None)
        if not len(turning):
            return self.sent[turning]
        most = links.p_max[turning].clip(0), -links.p_min[turning]
        turns = most[1] > 0
        ahead, back = (self._columns(turns, 0.0, top) for top in most)
        terms = (every, self.sent[turning], 1), (every, ahead, -1), (every, back, 1)
        self._rows(turns, *terms, low=0.0, high=0.0)
        self.modes.add((ahead, back), most)
        return back

    def _add_stores(self) -> tuple[Ints, Ints]:
        case, every = self._case, slice(None)
        stores, hours, kept = case.storage, case.settings.period_hours, retained(case)[:, None]
        takes, gives = stores.charge_max, stores.discharge_max
        charge, discharge = (self._columns(most > 0, 0.0, most) for most in (takes, gives))
        # Without losses, doing both is the same as doing the difference.
        alone = stores.charge_efficiency * stores.discharge_efficiency < 1
        alone |= (stores.charge_min + stores.discharge_min).any(axis=1)
        alone |= np.isin(stores.names, case.constraint_terms.element)
        alone &= ~stores.simultaneous
        self.modes.add_least(charge, stores.charge_min, takes)
        self.modes.add_least(discharge, stores.discharge_min, gives)
        self.modes.add((charge[alone], discharge[alone]), (takes[alone], gives[alone]))
        energy = self.matrix.columns(takes.shape, *energy_range(case, Extent.horizon(case)))
        before, opening = np.roll(energy, 1, axis=1), np.zeros(energy.shape)
        before[~stores.cyclic, 0] = NONE
        opening[:, 0] = kept[:, 0] * stores.initial_energy * ~stores.cyclic
        stored = hours * stores.charge_efficiency[:, None]
        drawn = hours / stores.discharge_efficiency[:, None]
        terms = (energy, 1), (before, -kept), (charge, -stored), (discharge, drawn)
        self.matrix.rows(energy.shape, *terms, low=opening, high=opening + hours * stores.inflow)

        net = (every, discharge, 1), (every, charge, -1)
        at, awards, holds = self._awarded(self._market.upward, stores=True)
        self._rows(holds, *net, (at, awards, 1), high=gives)
        self._rows(holds, (every, energy, 1), (at, awards, -drawn[at]), low=stores.energy_min)
        at, awards, holds = self._awarded(~self._market.upward, stores=True)
        self._rows(holds, *net, (at, awards, -1), low=-takes)
        self._rows(holds, (every, energy, 1), (at, awards, stored[at]), high=stores.energy_max)
        self._quantities |= {"charge": charge, "discharge": discharge, "energy": energy}
        return discharge, charge
