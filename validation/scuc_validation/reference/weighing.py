"""Turn a certificate's multipliers into weights on what the devices can do."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from scuc_pyomo.arrays import Floats
from scuc_pyomo.case import Case
from scuc_validation.reference.contingencies import aftermaths
from scuc_validation.reference.extent import Extent
from scuc_validation.reference.grid import Grid, grid_of, limits_of_lines
from scuc_validation.reference.products import market_of
from scuc_validation.reference.sums import quantity_sizes, sums_of


class MalformedCertificate(ValueError):
    """It weighs something that is no row, or weighs a row the wrong way."""


class Weighing:
    """The weighted sum of the system's rows: `constants`, and weights by (element, k)."""

    def __init__(self, case: Case, extent: Extent, multipliers: Mapping[int, Any]) -> None:
        self._case, self._extent, self._market = case, extent, market_of(case)
        count = len(extent.periods)
        self.constants: list[float] = []
        self.price = np.zeros((len(case.bus_names), count))
        """On what each bus is fed."""
        self.product = np.zeros((len(self._market.products), count))
        """On each product's awards."""
        sizes = quantity_sizes(case)
        self.quantity = {name: np.zeros((size, count)) for name, size in sizes.items()}
        self.deployed: dict[tuple[str, int], Floats] = {}
        """By (contingency, k): on the rise at each bus."""
        for period, weights in multipliers.items():
            _require(period - 1 in extent.periods, f"period {period}, which was not asked about")
            self._weigh_period(period - 1 - extent.periods[0], period - 1, weights)
        for k in np.flatnonzero(self.quantity["flow"].any(axis=0)):
            grid = grid_of(case, extent.periods[k])
            self.price[:, k] += self._through(grid, self.quantity["flow"][:, k])
        self.constants += (-self.price * case.demand[:, extent.periods]).ravel().tolist()

    def _weigh_period(self, k: int, t: int, weights: Any) -> None:
        grid, market = grid_of(self._case, t), self._market
        self.price[:, k] += _by_bus(grid, weights.balance)
        for name, weight in [("reserve", weights.reserve), *weights.products.items()]:
            _require(name in market.products, f"{name}, which is no product")
            _require(weight >= 0, f"the requirement of {name} negatively")
            self.product[:, k] += weight * market.meets[row := market.products.index(name)]
            self.constants.append(-weight * market.requirement[row, t])
        for name, weight in weights.constraints.items():
            self._weigh_constraint(k, name, weight)
        self._weigh_grids(k, t, weights)

    def _weigh_constraint(self, k: int, name: str, weight: float) -> None:
        names, sums = self._case.constraints.names, sums_of(self._case)
        _require(name in names, f"{name}, which is no constraint")
        limit = sums.limits(self._extent)[int(weight > 0)][row := names.index(name), k]
        _require(not weight or np.isfinite(limit), f"a limit that {name} does not have there")
        self.constants.append(weight * limit if weight else 0.0)
        for quantity, (place, element, when, factor) in sums.entries(self._extent).items():
            own = place == row * len(self._extent.periods) + k
            np.subtract.at(self.quantity[quantity], (element[own], when[own]), weight * factor[own])

    def _weigh_grids(self, k: int, t: int, weights: Any) -> None:
        case, grid = self._case, grid_of(self._case, t)
        standing = {after.name: after for after in aftermaths(case, t)}
        on_flow, limits = self.quantity["flow"][:, k], limits_of_lines(case, t)
        on_flow_after: dict[str, Floats] = defaultdict(lambda: np.zeros(len(on_flow)))
        for (name, outage), weight in weights.lines.items():
            no_limit = f"line {name} with outage {outage}, which is no limit"
            _require(name in case.line_names, no_limit)
            line = case.line_names.index(name)
            self.constants.append(abs(weight) * limits[outage is not None][line] if weight else 0.0)
            if outage in standing:
                on_flow_after[outage][line] -= weight
                continue
            on_flow[line] -= weight
            if outage is not None:
                lost = case.line_names.index(outage) if outage in case.line_names else -1
                _require(lost in grid.outages, no_limit)
                on_flow[lost] -= weight * grid.shares[line, np.searchsorted(grid.outages, lost)]

        for name in weights.contingencies:
            loses_units = name in standing and len(standing[name].units) > 0
            _require(loses_units, f"the make-up after {name}, where there is none")
        for name in dict.fromkeys([*on_flow_after, *weights.contingencies]):
            after = standing[name]
            price = self._through(after.grid, on_flow_after[name])
            self.price[:, k] += price
            self.quantity["link"][:, k] += price @ after.rerouting
            if len(after.units):
                price = price + _by_bus(grid, weights.contingencies.get(name, ()))
                self.deployed[name, k] = price
                self.quantity["power"][after.units, k] -= price[case.units.bus[after.units]]

    def _through(self, grid: Grid, on_flow: Floats) -> Floats:
        """Turn weights on a grid's flows into weights on its buses' injections."""
        factors, constant = grid.through(on_flow[:, None])
        self.constants.append(float(constant[0]))
        return factors[:, 0]


def _by_bus(grid: Grid, weights: tuple[float, ...]) -> Floats:
    _require(len(weights) in (0, len(grid.first_buses)), "other islands than the period has")
    return np.array(weights)[grid.island] if len(weights) else np.zeros(len(grid.island))


def _require(holds: bool, weighed: str) -> None:
    if not holds:
        raise MalformedCertificate(f"the certificate weighs {weighed}")
