"""Who pays and who earns at the prices of a dispatch, in all and day by day."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from scuc_pyomo.arrays import Floats
from scuc_pyomo.case import Case
from scuc_pyomo.case.commitments import period_frame
from scuc_pyomo.case.data import derived
from scuc_pyomo.case.devices import PLAIN
from scuc_pyomo.case.records import positions_in
from scuc_pyomo.results.checker import Operation, co2_costs, unit_costs, without_noise
from scuc_pyomo.results.duals import Duals
from scuc_pyomo.results.energy import (
    bid_values,
    flexible_load,
    has_flexible_load,
    load_served,
    supply,
)
from scuc_pyomo.results.power_flow import PowerFlow


class _HasCosts(Protocol):
    @property
    def case(self) -> Case: ...
    @property
    def costs(self) -> pd.DataFrame | None: ...


def day_of_periods(case: Case) -> pd.Index:
    """Name each period's day: "2030-01-31" on the case's own clock, or else "day 1"."""
    if case._clock.start is not None:
        return pd.Index(case._clock.local(case.periods).strftime("%Y-%m-%d"), name="day")
    days = case._clock.calendar("day", case.periods, case.settings.period_hours)
    return pd.Index([f"day {day + 1}" for day in days], name="day")


def daily_costs(solution: _HasCosts) -> pd.DataFrame | None:
    """Return a row for each day and a column for each kind of cost."""
    if (costs := solution.costs) is None:
        return None
    return costs.T.groupby(day_of_periods(solution.case), sort=False).sum()


def energy_prices(case: Case, prices: Floats) -> Floats:
    """Give each bus the mean price of its island, weighted by demand where there is any."""
    means = np.empty_like(prices)
    for stage, grid in derived(case, PowerFlow).grids:
        stage_prices, demand = prices[:, stage.periods], case.demand[:, stage.periods].clip(0)
        weights = np.where(_island_sums(demand, grid.island) > 0, demand, 1.0)
        total = _island_sums(weights, grid.island)
        means[:, stage.periods] = _island_sums(weights * stage_prices, grid.island) / total
    return means


def _island_sums(values: Floats, island: np.ndarray) -> Floats:
    sums = np.zeros((island.max() + 1, values.shape[1]))
    np.add.at(sums, island, values)
    return sums[island]


def area_prices(case: Case, prices: Floats) -> pd.DataFrame:
    areas = np.array([*case.units.area, *case.storage.area], dtype=object)
    buses, names = np.r_[case.units.bus, case.storage.bus], list(filter(None, dict.fromkeys(areas)))
    means = np.empty((len(names), case.periods))
    for row, area in enumerate(names):
        own = np.unique(buses[areas == area])
        demand = case.demand[own].clip(0)
        means[row] = np.average(prices[own], 0, np.where(demand.sum(axis=0) > 0, demand, 1.0))
    return period_frame(means, names, "area")


def reserve_balance(operation: Operation) -> pd.DataFrame:
    case, devices = operation.case, operation.by_device
    products = case.reserve_products
    required = {PLAIN: case.reserve} if case.reserve.any() else {}
    required |= dict(zip(products.names, products.requirement, strict=True))
    needs = np.ravel(list(required.values()))
    provided = np.ravel([devices.provided(name) for name in required])
    columns = {
        "requirement": needs,
        "award": np.ravel([devices.awarded(name) for name in required]),
        "provided": provided,
        "shortfall": without_noise((needs - provided).clip(0)),
    }
    rows = [list(required), range(1, case.periods + 1)]
    return pd.DataFrame(columns, pd.MultiIndex.from_product(rows, names=["product", "period"]))


class PricesPaid(NamedTuple):
    """Per MWh, by period."""

    energy: Floats
    """(bus, period)"""
    products: dict[str, Floats]

    def less(self, other: PricesPaid, periods: slice) -> PricesPaid:
        """Take off some periods of other prices. A product that those lack is free there."""
        products = {
            name: own - (other.products[name][periods] if name in other.products else 0.0)
            for name, own in self.products.items()
        }
        return PricesPaid(self.energy - other.energy[:, periods], products)


class Books(NamedTuple):
    """A dispatch with its prices, and the plan for it if that is settled first."""

    operation: Operation
    duals: Duals
    plan: Books | None = None

    @property
    def prices(self) -> PricesPaid:
        names = self.operation.case.reserve_products.names
        products = dict(zip(names, self.duals.product_prices, strict=True))
        return PricesPaid(self.duals.prices, {PLAIN: self.duals.reserve_prices} | products)

    def total(self, payment: Callable[[Operation, PricesPaid], Floats]) -> Floats:
        """Pay for all at these prices, and for the plan's quantities the difference to its own."""
        total = payment(self.operation, prices := self.prices)
        each = 0 if self.plan is None else total.shape[-1] // self.plan.operation.case.periods
        for part in (slice(first, None, each) for first in range(each)):
            assert self.plan is not None
            total[..., part] += (
                payment(self.plan.operation, self.plan.prices.less(prices, part)) / each
            )
        return total


def load_payments(operation: Operation, prices: PricesPaid) -> Floats:
    taken = load_served(operation) + operation.surplus
    return operation.case.settings.cost_hours * prices.energy * taken


def congestion_rent(operation: Operation, paid: PricesPaid) -> Floats:
    """Return by period what lines and links earn by buying at one end and selling at the other."""
    lines, links, prices = operation.case.lines, operation.case.links, paid.energy
    on_lines = operation.flows * (prices[lines.to_bus] - prices[lines.from_bus])
    sent, at_from, at_to = operation.by_device.sent, prices[links.from_bus], prices[links.to_bus]
    bought, sold = np.where(sent >= 0, at_from, at_to), np.where(sent >= 0, at_to, at_from)
    on_links = np.abs(sent) * (links.efficiency[:, None] * sold - bought)
    return operation.case.settings.cost_hours * (on_lines.sum(axis=0) + on_links.sum(axis=0))


def _by_provider(operation: Operation, per_mw: Floats) -> Floats:
    """Sum what the awards come to at some prices, by unit and then by store."""
    case = operation.case
    names = case.unit_names + case.storage.names
    provider = positions_in(names, [name for _, name in case.reserve_offers._keys])
    amounts = np.zeros((len(names), case.periods))
    np.add.at(amounts, provider, case.settings.cost_hours * per_mw * operation.by_device.awards)
    return amounts


def _of_units(operation: Operation, amounts: Floats) -> Floats:
    return np.vstack([amounts, np.zeros_like(operation.by_device.charge)])


def _revenues(operation: Operation, prices: PricesPaid) -> Floats:
    """Return what each provider earns for energy and for reserve, and pays for flexible load."""
    case, hours, price_of = operation.case, operation.case.settings.cost_hours, prices.products
    at_bus = hours * prices.energy[np.r_[case.units.bus, case.storage.bus]]
    offered = np.reshape([price_of[name] for name in case.reserve_offers.names], (-1, case.periods))
    for_reserve = _by_provider(operation, offered)
    for_reserve += _of_units(operation, hours * operation.reserve * price_of[PLAIN])
    taken = _of_units(operation, flexible_load(operation))
    return np.array([at_bus * supply(operation), for_reserve, at_bus * taken])


def _turbines(case: Case) -> dict[int, str]:
    """Return the store of each unit of 0 MW that only stands for that store's status."""
    terms, units = case.constraint_terms, case.units
    rows = list(zip(terms.names, terms.quantity, terms.element, strict=True))
    stores = {name: element for name, quantity, element in rows if quantity == "discharge"}
    tied = (
        (units.names.index(element), stores[name])
        for name, quantity, element in rows
        if quantity == "on" and name in stores
    )
    return {unit: store for unit, store in tied if not units.p_max[unit].any()}


def settlement(books: Books) -> pd.DataFrame:
    operation, case = books.operation, books.operation.case
    names, stores = case.unit_names + case.storage.names, slice(len(case.unit_names), None)
    for_energy, for_reserve, paid = books.total(_revenues)
    bids, of_stores = (
        bid_values(operation),
        case.settings.cost_hours * operation.by_device.storage_costs,
    )
    cost = np.vstack([sum(unit_costs(operation).values()) + bids, of_stores])
    cost += _by_provider(operation, case.reserve_offers.price)

    deficit = cost - for_energy - for_reserve
    for turbine, store in _turbines(case).items():
        deficit[names.index(store)] += deficit[turbine]
        deficit[turbine] = 0.0
    lost, spent = (
        pd.DataFrame(each.T).groupby(day_of_periods(case)).sum().to_numpy()
        for each in (deficit, cost)
    )
    # Nobody is made whole for buying back what the plan had sold.
    make_whole = (lost if books.plan is None else np.minimum(lost, spent)).clip(0).sum(axis=0)
    # A store sells on one day what it bought on another, so a day's outlay is no loss.
    make_whole[stores] = deficit[stores].sum(axis=1).clip(0)
    totals = {
        "energy_revenue": for_energy.sum(axis=1),
        "reserve_revenue": for_reserve.sum(axis=1),
        "cost": cost.sum(axis=1),
        "make_whole": make_whole,
    }
    if books.plan is not None:
        totals["day_ahead_revenue"] = books.plan.total(_revenues)[:2].sum(axis=(0, 2))
    by_unit = {}
    if has_flexible_load(case):
        totals["load_payment"], by_unit["bid_value"] = paid.sum(axis=1), bids
    if case.fuels.names:
        by_unit |= {"emissions": operation.emissions, "co2_cost": co2_costs(operation)}
    totals |= {name: _of_units(operation, own).sum(axis=1) for name, own in by_unit.items()}
    return pd.DataFrame(totals, index=pd.Index(names, name="unit")) + 0.0
