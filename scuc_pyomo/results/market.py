"""Who pays and who earns at the prices of a dispatch, in all and day by day."""

from typing import Protocol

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


def load_payments(operation: Operation, prices: Floats) -> Floats:
    taken = load_served(operation) + operation.surplus
    return operation.case.settings.cost_hours * prices * taken


def congestion_rent(operation: Operation, prices: Floats) -> Floats:
    """Return by period what lines and links earn by buying at one end and selling at the other."""
    lines, links = operation.case.lines, operation.case.links
    on_lines = operation.flows * (prices[lines.to_bus] - prices[lines.from_bus])
    sent, at_from, at_to = operation.by_device.sent, prices[links.from_bus], prices[links.to_bus]
    bought, sold = np.where(sent >= 0, at_from, at_to), np.where(sent >= 0, at_to, at_from)
    on_links = np.abs(sent) * (links.efficiency[:, None] * sold - bought)
    return operation.case.settings.cost_hours * (on_lines.sum(axis=0) + on_links.sum(axis=0))


def settlement(operation: Operation, duals: Duals) -> pd.DataFrame:
    case, devices, hours = operation.case, operation.by_device, operation.case.settings.cost_hours
    names, buses = case.unit_names + case.storage.names, np.r_[case.units.bus, case.storage.bus]
    offers = case.reserve_offers
    provider = positions_in(names, [name for _, name in offers._keys])

    stores = slice(len(case.unit_names), None)

    def by_provider(per_mw: Floats) -> Floats:
        amounts = np.zeros((len(names), case.periods))
        np.add.at(amounts, provider, hours * per_mw * devices.awards)
        return amounts

    def of_units(amounts: Floats) -> Floats:
        return np.vstack([amounts, np.zeros_like(devices.charge)])

    price_of = {PLAIN: duals.reserve_prices}
    price_of |= dict(zip(case.reserve_products.names, duals.product_prices, strict=True))
    offer_prices = np.reshape([price_of[product] for product in offers.names], (-1, case.periods))
    for_reserve = by_provider(offer_prices) + of_units(hours * operation.reserve * price_of[PLAIN])
    for_energy = hours * duals.prices[buses] * supply(operation)
    bids = bid_values(operation)
    cost = np.vstack([sum(unit_costs(operation).values()) + bids, hours * devices.storage_costs])
    cost += by_provider(offers.price)

    deficit = cost - for_energy - for_reserve
    by_day = pd.DataFrame(deficit.T).groupby(day_of_periods(case)).sum()
    make_whole = by_day.to_numpy().clip(0).sum(axis=0)
    # A store sells on one day what it bought on another, so a day's outlay is no loss.
    make_whole[stores] = deficit[stores].sum(axis=1).clip(0)
    totals = {
        "energy_revenue": for_energy.sum(axis=1),
        "reserve_revenue": for_reserve.sum(axis=1),
        "cost": cost.sum(axis=1),
        "make_whole": make_whole,
    }
    if has_flexible_load(case):
        paid = hours * duals.prices[buses] * of_units(flexible_load(operation))
        totals |= {"load_payment": paid.sum(axis=1), "bid_value": of_units(bids).sum(axis=1)}
    if case.fuels.names:
        emitted = {"emissions": operation.emissions, "co2_cost": co2_costs(operation)}
        totals |= {name: of_units(amounts).sum(axis=1) for name, amounts in emitted.items()}
    return pd.DataFrame(totals, index=pd.Index(names, name="unit")) + 0.0
