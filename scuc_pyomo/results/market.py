"""Who pays and who earns, at the prices of a dispatch. Arrays are money by (row, period)."""

import numpy as np
import pandas as pd

from scuc_pyomo.arrays import Floats
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import derived
from scuc_pyomo.case.devices.reserves import PLAIN
from scuc_pyomo.case.devices.table import positions_in
from scuc_pyomo.results.checker import Operation, unit_costs
from scuc_pyomo.results.duals import Duals
from scuc_pyomo.results.power_flow import PowerFlow


def energy_prices(case: Case, prices: Floats) -> Floats:
    """Give each bus the mean price of its island, weighted by demand where there is any."""
    means = np.empty_like(prices)
    for stage, grid in derived(case, PowerFlow).grids:
        own, demand = prices[:, stage.periods], case.demand[:, stage.periods].clip(0)
        weights = np.where(_island_sums(demand, grid.island) > 0, demand, 1.0)
        total = _island_sums(weights, grid.island)
        means[:, stage.periods] = _island_sums(weights * own, grid.island) / total
    return means


def _island_sums(values: Floats, island: np.ndarray) -> Floats:
    sums = np.zeros((island.max() + 1, values.shape[1]))
    np.add.at(sums, island, values)
    return sums[island]


def load_payments(operation: Operation, prices: Floats) -> Floats:
    taken = operation.case.demand - operation.unserved + operation.surplus
    return operation.case.settings.period_hours * prices * taken


def congestion_rent(operation: Operation, prices: Floats) -> Floats:
    """Return by period what lines and links earn by buying at one end and selling at the other."""
    lines, links = operation.case.lines, operation.case.links
    on_lines = operation.flows * (prices[lines.to_bus] - prices[lines.from_bus])
    margin = links.efficiency[:, None] * prices[links.to_bus] - prices[links.from_bus]
    on_links = operation.by_device.sent * margin
    return operation.case.settings.period_hours * (on_lines.sum(axis=0) + on_links.sum(axis=0))


def settlement(operation: Operation, duals: Duals) -> pd.DataFrame:
    case, devices, hours = operation.case, operation.by_device, operation.case.settings.period_hours
    names, buses = case.unit_names + case.storage.names, np.r_[case.units.bus, case.storage.bus]
    offers = case.reserve_offers
    provider = positions_in(names, [name for _, name in offers._keys])

    def by_provider(per_mw: Floats) -> Floats:
        by_offer = hours * (per_mw * devices.awards).sum(axis=1)
        return np.bincount(provider, by_offer, len(names)).astype(float)

    price_of = {PLAIN: duals.reserve_prices}
    price_of |= dict(zip(case.reserve_products.names, duals.product_prices, strict=True))
    offer_prices = np.reshape([price_of[product] for product in offers.names], (-1, case.periods))
    for_reserve = by_provider(offer_prices)
    for_reserve[: len(case.unit_names)] += hours * operation.reserve @ price_of[PLAIN]
    for_energy = hours * (duals.prices[buses] * operation.net_output).sum(axis=1)
    own_costs = np.vstack([sum(unit_costs(operation).values()), hours * devices.storage_costs])
    cost = own_costs.sum(axis=1) + by_provider(offers.price[:, None])
    columns = {"energy_revenue": for_energy, "reserve_revenue": for_reserve, "cost": cost}
    columns["make_whole"] = np.maximum(cost - for_energy - for_reserve, 0.0)
    return pd.DataFrame(columns, index=pd.Index(names, name="unit")) + 0.0
