"""One new whole-horizon LP for each schedule of a case with devices."""

from typing import Any

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_validation.bench.baselines import limits_within_rules, new_matrix, solution
from scuc_validation.bench.device_columns import DeviceColumns
from scuc_validation.bench.job import TOLERANCE
from scuc_validation.bench.shift_factors import ShiftFactors, feeding_matrix, worst
from scuc_validation.reference.contingencies import Aftermath, aftermaths
from scuc_validation.reference.extent import Extent
from scuc_validation.reference.grid import Grid, grid_of
from scuc_validation.reference.matrix import NONE
from scuc_validation.reference.products import market_of
from scuc_validation.reference.running import stops_of
from scuc_validation.reference.sums import sums_of


class DeviceScheduleLP:
    """Line rows are added when they are broken, and binaries if the LP cannot keep the modes.

    A lost unit first asks only for enough reserve in its island. It gets columns for the deployment
    in those periods in which a deployment in proportion to the reserve overloads a line.
    """

    def __init__(self, case: Case) -> None:
        self._case, self._market, self._feeding = case, market_of(case), feeding_matrix(case)
        grids = [grid_of(case, t) for t in range(case.periods)]
        self._periods: dict[Grid, Ints] = {
            grid: np.flatnonzero([each is grid for each in grids]) for grid in dict.fromkeys(grids)
        }
        self._losses = [
            (after, periods)
            for periods in self._periods.values()
            for after in aftermaths(case, periods[0])
        ]
        every = dict.fromkeys([*grids, *(after.grid for after, _ in self._losses)])
        self._factors = {grid: ShiftFactors(grid, self._feeding) for grid in every}
        self._added: set[tuple[Any, ...]] = set()
        self._deployed: dict[tuple[str, int], Ints] = {}

    def accepts(self, on: Bools) -> bool:
        case = self._case
        if (limits := limits_within_rules(case, on)) is None:
            return False
        self._added, self._deployed, matrix = set(), {}, new_matrix()
        matrix.columns(1, 0.0, 0.0)  # HiGHS does not judge the rows of a model with no column
        columns = DeviceColumns(case, limits, matrix)
        self._add_balances(columns)
        self._add_requirements(columns)
        if case.constraints.names:
            self._add_constraints(columns)
        return columns.modes.solve(lambda: self._solve_linear(columns)) is not None

    def _solve_linear(self, columns: DeviceColumns) -> Floats | None:
        case, matrix = self._case, columns.matrix
        while (values := solution(matrix, matrix.highs.getNumCol())) is not None:
            # NONE then reads as 0.
            if not (case.line_names and self._add_lines(columns, np.append(values, 0.0))):
                return values
        return None

    def _add_balances(self, columns: DeviceColumns) -> None:
        fed = self._feeding.tocoo()
        for grid, periods in self._periods.items():
            demand = np.zeros((len(grid.first_buses), len(periods)))
            np.add.at(demand, grid.island, self._case.demand[:, periods])
            row = np.arange(demand.size).reshape(demand.shape)[grid.island[fed.row]]
            term = row, columns.fed[fed.col][:, periods], fed.data[:, None]
            columns.matrix.rows(demand.shape, term, low=demand, high=demand)

    def _add_requirements(self, columns: DeviceColumns) -> None:
        market, matrix = self._market, columns.matrix
        row = np.arange(market.requirement.size).reshape(market.requirement.shape)
        plain = [(row[met], columns.reserve, 1) for met in np.flatnonzero(market.meets[:, 0])]
        met, offer = np.nonzero(market.meets[:, market.product])
        matrix.rows(row.shape, *plain, (row[met], columns.awards[offer], 1), low=market.requirement)
        for after, periods in self._losses:
            island, k = after.grid.island[market.provider_bus], np.arange(len(periods))
            for own in np.unique(island[after.units]):
                units = after.units[island[after.units] == own]
                left = (island[columns.holder] == own) & ~np.isin(columns.holder, units)
                lost, held = columns.power[units][:, periods], columns.upward[left][:, periods]
                matrix.rows(len(k), (k, held, 1), (k, lost, -1), low=0.0)
                if (columns.limits.low[units] < 0).any():
                    matrix.rows(len(k), (k, lost, 1), low=0.0)

    def _add_constraints(self, columns: DeviceColumns) -> None:
        case, extent, on = self._case, Extent.horizon(self._case), columns.limits.on
        (least, most), terms = sums_of(case).limits(extent), list[Any]([(0, NONE, 0.0)])
        known = {"on": on, "start": columns.limits.starts, "stop": stops_of(case, on)}
        fixed = np.zeros(least.size)
        for quantity, (place, element, t, weight) in sums_of(case).entries(extent).items():
            if quantity in known:
                np.add.at(fixed, place, weight * known[quantity][element, t])
            elif quantity != "flow":
                terms.append((place, columns.summed(quantity)[element, t], weight))
            for grid, periods in self._periods.items() if quantity == "flow" else ():
                own = np.flatnonzero(np.isin(t, periods))
                lines, line = np.unique(element[own], return_inverse=True)
                factors, _, unfed = self._factors[grid].rows([(k, k) for k in lines.tolist()])
                terms.append((place[own], columns.fed[:, t[own]], weight[own] * factors[line].T))
                np.add.at(fixed, place[own], weight[own] * unfed[line, t[own]])
        shift = fixed.reshape(least.shape)
        columns.matrix.rows(least.shape, *terms, low=least - shift, high=most - shift)

    def _add_lines(self, columns: DeviceColumns, values: Floats) -> bool:
        amounts, before = values[columns.fed], len(self._added)
        for grid, periods in self._periods.items():
            factors = self._factors[grid]
            for t, keys in factors.broken(factors.flows(amounts[:, periods], periods), periods):
                self._add_rows(columns, grid, keys, t, None)
        if len(self._added) > before:
            return True
        for after, periods in self._losses:
            factors, left = self._factors[after.grid], amounts[:, periods]
            left[after.units] = 0
            flows = factors.flows(left, periods)
            if len(after.links):
                flows += factors.caused_by(after.rerouting @ values[columns.sent[:, periods]])
            if len(after.units):
                flows += factors.caused_by(self._deployment(columns, values, after, periods))
            excess = np.abs(flows) - factors.limits[1][:, periods]
            for k in np.flatnonzero((excess > TOLERANCE).any(axis=0)):
                keys = [(line, line) for line in worst(excess[:, k])]
                self._add_rows(columns, after.grid, keys, int(periods[k]), after)
        return len(self._added) > before

    def _deployment(
        self, columns: DeviceColumns, values: Floats, after: Aftermath, periods: Ints
    ) -> Floats:
        """Return the (bus, k) rise: the LP's own where it has one, or else in proportion."""
        bus, island = self._market.provider_bus, after.grid.island
        left = ~np.isin(columns.holder, after.units)
        rise = np.zeros((len(island), len(periods)))
        np.add.at(rise, bus[columns.holder[left]], values[columns.upward[left][:, periods]])
        held, lost = np.zeros((2, len(after.grid.first_buses), len(periods)))
        np.add.at(held, island, rise)
        np.add.at(lost, island[bus[after.units]], values[columns.power[after.units][:, periods]])
        rise *= (lost / np.maximum(held, TOLERANCE))[island]
        for k, t in enumerate(periods.tolist()):
            if (after.name, t) in self._deployed:
                rise[:, k] = values[self._deployed[after.name, t]]
        return rise

    def _deploy(self, columns: DeviceColumns, after: Aftermath, t: int) -> Ints:
        """Return a column for the rise at each bus that holds reserve."""
        if (after.name, t) not in self._deployed:
            bus, island, matrix = self._market.provider_bus, after.grid.island, columns.matrix
            left = ~np.isin(columns.holder, after.units) & (columns.upward[:, t] != NONE)
            buses, row = np.unique(bus[columns.holder[left]], return_inverse=True)
            self._deployed[after.name, t] = rise = np.full(len(island), NONE)
            rise[buses] = matrix.columns(len(buses))
            matrix.rows(len(buses), (rise[buses], 1), (row, columns.upward[left, t], -1), high=0.0)
            lost = island[bus[after.units]], columns.power[after.units, t], -1
            matrix.rows(len(after.grid.first_buses), (island, rise, 1), lost, low=0.0, high=0.0)
        return self._deployed[after.name, t]

    def _add_rows(
        self,
        columns: DeviceColumns,
        grid: Grid,
        keys: list[tuple[int, int]],
        t: int,
        after: Aftermath | None,
    ) -> None:
        name = None if after is None else after.name
        if not (keys := [key for key in keys if (name, t, key) not in self._added]):
            return
        self._added.update((name, t, key) for key in keys)
        (factors, by_bus, unfed), at = self._factors[grid].rows(keys), columns.fed[:, t]
        if after is not None and len(after.links):
            factors[:, -len(columns.sent) :] += by_bus @ after.rerouting
        if after is not None and len(after.units):
            factors[:, after.units] = 0
            factors, at = (
                np.hstack([factors, by_bus]),
                np.append(at, self._deploy(columns, after, t)),
            )
        line, lost = np.array(keys).T
        limit = self._factors[grid].limits[
            ((line != lost) | (after is not None)).astype(int), line, t
        ]
        kept = (np.abs(factors) > 1e-9) & (at != NONE)
        sizes, bounds = kept.sum(axis=1), (-limit - unfed[:, t], limit - unfed[:, t])
        entries = sizes.sum(), sizes.cumsum() - sizes, at[np.nonzero(kept)[1]], factors[kept]
        columns.matrix.highs.addRows(len(keys), *bounds, *entries)
