"""Penalty prices, as suppliers of last resort.

Each slack is either unused or used to an amount that no dispatch needs to pass. Its term in the
dual function stops a multiplier at the price, and keeps the bound true if one goes beyond.
"""

from typing import NamedTuple

import numpy as np

from scuc_pyomo._arrays import Floats, Ints
from scuc_pyomo.solvers._lagrangian._rows import RESERVE, Rows


class Slacks(NamedTuple):
    """Slacks at their full amounts, as parallel arrays. Each acts in one period."""

    period: Ints
    cost: Floats
    effect: Floats
    """(slack, kind)"""
    bus: Ints
    supply: Floats
    """MW added at `bus`."""

    def earnings(self, multipliers: Floats) -> Floats:
        return (self.effect * multipliers.T[self.period]).sum(axis=1)


class Penalties:
    """Lists the slacks that matter. Those at a bus join once its price has called for them."""

    def __init__(self, rows: Rows) -> None:
        case, settings = rows.case, rows.case.settings
        self._rows, self._hours = rows, settings.period_hours
        surplus = np.maximum(case.units.p_max, 0).sum(axis=0) - np.minimum(case.demand, 0).sum(0)
        # Along the first axis: unserved demand, then surplus.
        self._supply = np.stack(np.broadcast_arrays(np.maximum(case.demand, 0.0), -surplus))
        self._prices = self._hours * np.array([settings.unserved_price, settings.surplus_price])
        self._called = np.zeros(self._supply.shape, dtype=bool)
        outputs = np.maximum(np.abs(case.units.p_min), np.abs(case.units.p_max))
        self._most_moved = outputs.sum(axis=0) + np.abs(case.demand).sum(axis=0) + surplus

    def notice(self, bus_prices: Floats) -> None:
        worth = np.stack([bus_prices, -bus_prices]) > self._prices[:, None, None]
        self._called |= worth & (self._supply != 0.0)

    def slacks(self) -> Slacks:
        parts = self._at_buses(), self._shortfalls(), *self._overloads()
        return Slacks(*map(np.concatenate, zip(*parts, strict=True)))

    def _at_buses(self) -> Slacks:
        side, bus, period = np.nonzero(self._called)
        supply = self._supply[side, bus, period]
        effect = supply[:, None] * self._rows.bus_factors.T[bus]
        return Slacks(period, self._prices[side] * np.abs(supply), effect, bus, supply)

    def _shortfalls(self) -> Slacks:
        case = self._rows.case
        return self._easing([RESERVE], case.reserve, case.settings.reserve_shortfall_price)

    def _overloads(self) -> list[Slacks]:
        rows, prices = self._rows, self._rows.case.lines.overload_price
        kinds_of_line: dict[int, list[int]] = {}
        for (line, _, _), kind in rows.line_kinds.items():
            if np.isfinite(prices[line]):
                kinds_of_line.setdefault(line, []).append(kind)
        slacks = []
        for line, kinds in kinds_of_line.items():
            reach = np.abs(rows.bus_factors[kinds]).max() * self._most_moved
            slacks.append(self._easing(kinds, rows.need[kinds].max(axis=0) + reach, prices[line]))
        return slacks

    def _easing(self, kinds: list[int], amounts: Floats, price: float) -> Slacks:
        """Return one slack per period that the given kinds share."""
        relaxed = self._rows.active[kinds].any(axis=0)
        period = np.flatnonzero(relaxed & (amounts > 0) & np.isfinite(price))
        effect = np.zeros((len(period), len(self._rows.need)))
        effect[:, kinds] = amounts[period, None]
        cost = self._hours * price * amounts[period]
        return Slacks(period, cost, effect, np.zeros_like(period), np.zeros(len(period)))
