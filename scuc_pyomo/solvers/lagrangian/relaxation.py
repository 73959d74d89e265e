"""The relaxed constraints, each as `bus_factors @ supply + reserve >= need` in every period.

A *kind* is the reserve, an island's balance (an equality) or one direction of a line row.
Multipliers are (kind, period) arrays in money per MW and period.
"""

import copy
from collections.abc import Iterator, Mapping
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.model.balance import most_surplus
from scuc_pyomo.model.families import families_of, formulate
from scuc_pyomo.model.formulation import Formulation
from scuc_pyomo.model.line_rows import LineKeys, coefficients, violated
from scuc_pyomo.network.flows import INTACT
from scuc_pyomo.network.network import network_of
from scuc_pyomo.prefilter.proofs import Multipliers
from scuc_pyomo.tuning import LAGRANGIAN

RESERVE_KIND = 0
"""The first kind. The islands follow, and then the line rows in the order of their finding."""


class Slacks(NamedTuple):
    """Supplies beside the units', each at its full amount and in one period, as parallel arrays.

    Each is either unused or used to an amount that no dispatch needs to pass. Its term in the dual
    function stops a multiplier at its price, and keeps the bound true if one goes beyond.
    """

    period: Ints
    cost: Floats
    effect: Floats
    """(slack, kind)"""

    def eased(self, multipliers: Floats, costs: bool = True) -> float:
        """Return their term in the dual function."""
        earnings = (self.effect * multipliers.T[self.period]).sum(axis=1)
        return float(np.minimum(costs * self.cost - earnings, 0.0).sum())


class Suppliers:
    """The formulation's other columns: penalties and devices, each counted from its lower bound.

    Only their bounds hold them. Leaving out a row can only lower the bound on the cost.
    """

    def __init__(self, form: Formulation) -> None:
        case, (lower, upper) = form.case, form.bounds()
        other, surplus = ~form.of_kind("commitment"), most_surplus(form)
        for name in "power", "reserve", "overload":
            other[form.columns[name].span] = False
        self.supply, self.cost = form.supply[:, other], form.cost()[other]
        self.period = np.hstack([group.places()[1] for group in form.columns.values()])[other]
        self.in_reserve = form.rows_of("reserve").as_set(form.width).matrix.sum(axis=0)[other]
        over_periods = np.ones((case.periods, 1))
        by_bus = sparse.kron(sparse.eye_array(len(case.bus_names)), over_periods, "csr")
        self.at_buses = self.supply.T @ by_bus
        enough = np.where(self.in_reserve, case.reserve[self.period], surplus[self.period])
        self.amount = np.where(np.isinf(upper[other]), enough, (upper - lower)[other])
        self.least_cost = float(self.cost @ lower[other])
        self.demand = case.demand - (self.supply @ lower[other]).reshape(case.demand.shape)
        """What is left with each of them at its lower bound, as is `reserve`."""
        held = np.bincount(self.period, self.in_reserve * lower[other], case.periods)
        self.reserve = case.reserve - held
        _, least, most = form.supply_windows()
        moved = np.maximum(np.abs(least), np.abs(most)).sum(axis=0)
        self.most_moved = moved + np.abs(case.demand).sum(axis=0) + surplus


class RelaxedRows:
    """The kinds found so far, and the periods in which each is relaxed at present."""

    def __init__(self, case: Case) -> None:
        self.case, self.network = case, network_of(case)
        form = formulate(case, [f for f in families_of(case) if f.tables or f.without])
        self.suppliers = Suppliers(form)
        self._called = np.zeros(len(self.suppliers.cost), dtype=bool)
        islands = self.network.grid.island_of_bus == np.arange(self.network.grid.islands)[:, None]
        self.bus_factors = np.vstack([np.zeros(len(case.bus_names)), islands])
        self.need = np.vstack([self.suppliers.reserve, islands @ self.suppliers.demand])
        self.active = np.ones(self.need.shape, dtype=bool)
        self.active[RESERVE_KIND] = form.rows_of("reserve").where
        self.first_line = len(self.need)
        self.line_kinds: dict[tuple[int, int, int], int] = {}
        """By (line, outage, direction)."""

    def copy(self) -> Self:
        other = copy.copy(self)
        other.active, other._called = self.active.copy(), self._called.copy()
        other.line_kinds = dict(self.line_kinds)
        return other

    def call_suppliers(self, multipliers: Floats, costs: bool = True) -> None:
        """Let those join for good that these prices would pay for."""
        each = self.suppliers
        earnings = each.supply.T @ self.bus_prices(multipliers).ravel()
        earnings += each.in_reserve * multipliers[RESERVE_KIND, each.period]
        self._called |= (earnings > costs * each.cost) & (each.amount > 0)

    def slacks(self) -> Slacks:
        each, called = self.suppliers, np.flatnonzero(self._called)
        effect = np.zeros((len(called), len(self.need)))
        if len(called):
            effect += each.at_buses[called] @ self.bus_factors.T
        effect[:, RESERVE_KIND] = each.in_reserve[called]
        amount = each.amount[called]
        own = Slacks(each.period[called], each.cost[called] * amount, effect * amount[:, None])
        return Slacks(*map(np.concatenate, zip(own, *self._overloads(), strict=True)))

    def supplied(self, weights: Floats) -> Floats:
        """Return the (bus, period) supply of the `slacks`, each used to a share of its amount."""
        used = np.zeros(len(self._called))
        used[self._called] = weights[: self._called.sum()]
        supply = self.suppliers.supply @ (used * self.suppliers.amount)
        return supply.reshape(self.case.demand.shape)

    def _overloads(self) -> Iterator[Slacks]:
        """Yield, for each priced line, one slack per period that all of its kinds share."""
        prices = self.case.settings.period_hours * self.case.lines.overload_price
        kinds_of_line: dict[int, list[int]] = {}
        for (line, _, _), kind in self.line_kinds.items():
            if np.isfinite(prices[line]):
                kinds_of_line.setdefault(line, []).append(kind)
        for line, kinds in kinds_of_line.items():
            reach = np.abs(self.bus_factors[kinds]).max() * self.suppliers.most_moved
            amounts = self.need[kinds].max(axis=0) + reach
            period = np.flatnonzero(self.active[kinds].any(axis=0) & (amounts > 0))
            effect = np.zeros((len(period), len(self.need)))
            effect[:, kinds] = amounts[period, None]
            yield Slacks(period, prices[line] * amounts[period], effect)

    @property
    def is_inequality(self) -> Bools:
        kinds = np.arange(len(self.need))
        return (kinds == RESERVE_KIND) | (kinds >= self.first_line)

    def padded(self, multipliers: Floats) -> Floats:
        """Give zeros to the kinds found since."""
        return np.pad(multipliers, ((0, len(self.need) - len(multipliers)), (0, 0)))

    def bus_prices(self, multipliers: Floats) -> Floats:
        return self.bus_factors.T @ multipliers

    def activate_overloaded(self, supply: Floats, search: bool) -> bool:
        """Relax the worst rows that a (bus, period) supply breaks; `search` looks for new kinds."""
        if search and self.case.line_names:
            self._find_kinds(supply)
        excess = np.where(self.active, 0.0, self.need - self.bus_factors @ supply)
        excess[: self.first_line] = 0.0
        rank = np.argsort(np.argsort(-excess, axis=0, kind="stable"), axis=0)
        chosen = (excess > LAGRANGIAN.noticed_overload) & (rank < LAGRANGIAN.line_rows)
        self.active |= chosen
        return bool(chosen.any())

    def deactivate_slack(self, supply: Floats, multipliers: Floats) -> Floats:
        """Drop the line rows that are far from binding, and return the multipliers without them."""
        limits = np.zeros(len(self.need))
        if self.line_kinds:
            lines, outages, _ = np.array(list(self.line_kinds)).T
            limits[self.first_line :] = self.network.row_limits(lines, outages, 0 * lines)
        slack = self.bus_factors @ supply - self.need > 0.05 * limits[:, None]
        slack &= multipliers <= 1e-7 * np.abs(multipliers).max()
        slack[: self.first_line] = False
        self.active &= ~slack
        return multipliers * self.active

    def named(self, multipliers: Floats) -> Mapping[int, Multipliers]:
        """Return multipliers as the dual test takes them, by period from 1."""
        names, by_period = self.case.line_names, {}
        for period, column in enumerate(self.padded(multipliers).T.tolist(), start=1):
            lines: dict[tuple[str, str | None], float] = {}
            for (line, outage, direction), kind in self.line_kinds.items():
                if column[kind] > 0.0:
                    row = names[line], None if outage == INTACT else names[outage]
                    lines[row] = lines.get(row, 0.0) + direction * column[kind]
            balance = tuple(column[RESERVE_KIND + 1 : self.first_line])
            by_period[period] = Multipliers(balance, column[RESERVE_KIND], lines)
        return by_period

    def _find_kinds(self, supply: Floats) -> None:
        demand = self.suppliers.demand
        keys = violated(self.case, supply - demand, LAGRANGIAN.noticed_overload)[0]
        known, new = len(self.line_kinds), np.zeros(self.case.periods, dtype=int)
        for line, outage, direction, period in np.transpose(keys).tolist():
            kind = line, outage, direction
            if kind not in self.line_kinds and new[period] < LAGRANGIAN.line_rows:
                self.line_kinds[kind] = self.first_line + len(self.line_kinds)
                new[period] += 1
        if new.any():
            found = np.array(list(self.line_kinds)[known:]).T
            factors, room = coefficients(self.case, LineKeys._make([*found, 0 * found[0]]))
            self.bus_factors = np.vstack([self.bus_factors, -factors])
            self.need = np.vstack([self.need, -room[:, None] - factors @ demand])
            self.active = np.vstack([self.active, np.zeros((len(room), len(new)), dtype=bool)])
