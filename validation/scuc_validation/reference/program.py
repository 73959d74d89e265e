"""The dispatch of a schedule, or of one period, as an LP in the sources and the bus angles."""

from typing import Any

import numpy as np

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.case import Case
from scuc_validation.reference.contingencies import aftermaths
from scuc_validation.reference.extent import Extent
from scuc_validation.reference.grid import grid_of, has_separate_buses
from scuc_validation.reference.line_limits import AngleLimits
from scuc_validation.reference.matrix import NONE, Matrix
from scuc_validation.reference.modes import Optimum
from scuc_validation.reference.rules import Limits
from scuc_validation.reference.sources import Sources
from scuc_validation.reference.sums import sums_of

_DEVEX = 1


class Program:
    """The system's rows. A subclass says which columns ease them, and at what cost.

    `supplies` holds ((bus, k) columns, sign) beside the sources. The others broadcast: `shortfall`
    by (product, k), `overload` by (line, k), `excess` by (constraint, k); `unmade` is one column.
    """

    def __init__(
        self,
        sources: Sources,
        supplies: list[tuple[Ints, float]],
        shortfall: Any,
        overload: Any,
        excess: Any,
        unmade: Any,
    ) -> None:
        self.sources, self.case, self.matrix = sources, sources.case, sources.matrix
        case, self._periods = sources.case, sources.extent.periods
        # Exact pricing weights would be recomputed, bus by bus, after every added row.
        self.matrix.highs.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX)
        self._grids = [grid_of(case, t) for t in self._periods]
        swing = np.zeros((len(case.bus_names), len(self._periods)))
        for k, grid in enumerate(self._grids):
            swing[grid.free_buses, k] = np.inf
        self._angle = self.matrix.columns(swing.shape, -swing, swing)
        buses = np.arange(len(swing))
        self._add_balance([*sources.feeds, *((buses, *supply) for supply in supplies)])
        self._add_requirements(shortfall)
        self._add_make_up(unmade)
        if case.constraints.names:
            self._add_constraints(excess)
        overload = np.broadcast_to(overload, (len(case.line_names), len(self._periods)))
        self._lines = AngleLimits(sources, self._angle, overload)

    def solve(self, modes: bool) -> Optimum | None:
        return self.sources.modes.solve(self._solve_linear, keep=modes)

    def _solve_linear(self) -> Floats | None:
        """Solve, adding line rows until the solution meets them all."""
        while (values := self.matrix.solve()) is not None:
            if not self._lines.add_broken(values):
                return values
        return None

    def _add_balance(self, feeds: list[tuple[Ints, Ints, Any]]) -> None:
        case, buses = self.case, len(self.case.bus_names)
        node = np.arange(buses) if has_separate_buses(case) else np.zeros(buses, dtype=int)
        shifted = np.column_stack([grid.shift_outflow for grid in self._grids])
        demand = np.zeros((node[-1] + 1, len(self._periods)))
        np.add.at(demand, node, case.demand[:, self._periods] + shifted)
        row = np.arange(demand.size).reshape(demand.shape)[node]
        terms = [(row[at], columns, sign) for at, columns, sign in feeds]
        for k, grid in enumerate(self._grids):
            joined = grid.admittance.tocoo()
            terms.append((row[joined.row, k], self._angle[joined.col, k], -joined.data))
        self.matrix.rows(demand.shape, *terms, low=demand, high=demand)

    def _add_requirements(self, shortfall: Any) -> None:
        sources, market = self.sources, self.sources.market
        required = market.requirement[:, self._periods]
        row = np.arange(required.size).reshape(required.shape)
        terms = [(row[met], sources.reserve, 1) for met in np.flatnonzero(market.meets[:, 0])]
        met, offer = np.nonzero(market.meets[:, market.product])
        terms.append((row[met], sources.awards[offer], 1))
        self.matrix.rows(required.shape, *terms, (shortfall, 1), low=required)

    def _add_make_up(self, unmade: Any) -> None:
        case, sources = self.case, self.sources
        for k, t in enumerate(self._periods):
            for after in (each for each in aftermaths(case, t) if len(each.units)):
                island, count = after.grid.island, len(after.grid.first_buses)
                risen = island[sources.market.provider_bus], sources.deployed[after.name, k], 1
                lost = island[case.units.bus[after.units]], sources.power[after.units, k], -1
                self.matrix.rows(count, risen, lost, (unmade, 1), low=0.0)
                self.matrix.rows(count, risen, lost, (unmade, -1), high=0.0)

    def _add_constraints(self, excess: Any) -> None:
        sums, lines, extent = sums_of(self.case), self.case.lines, self.sources.extent
        (least, most), terms = sums.limits(extent), list[Any]()
        fixed = np.zeros(least.size)
        for quantity, (place, element, k, weight) in sums.entries(extent).items():
            if quantity != "flow":
                terms.append((place, self.sources.quantities[quantity][element, k], weight))
                continue
            slope = weight * np.array([grid.susceptance for grid in self._grids])[k, element]
            terms.append((place, self._angle[lines.from_bus[element], k], slope))
            terms.append((place, self._angle[lines.to_bus[element], k], -slope))
            np.add.at(
                fixed, place, weight * np.array([g.shift_flow for g in self._grids])[k, element]
            )
        shift = fixed.reshape(least.shape)
        self.matrix.rows(least.shape, *terms, (excess, 1), low=least - shift)
        self.matrix.rows(least.shape, *terms, (excess, -1), high=most - shift)


class ViolationProgram(Program):
    """Minimises the most by which any of the system's rows is missed.

    Over the horizon, ramps and the stores' energy give way too. Other rows of a device never do.
    """

    def __init__(self, case: Case, extent: Extent) -> None:
        matrix = Matrix()
        self._miss = miss = matrix.columns((), cost=1.0)
        imbalance = np.full((len(case.bus_names), len(extent.periods)), NONE)
        for k, t in enumerate(extent.periods):
            first = grid_of(case, t).first_buses
            imbalance[first, k] = matrix.columns(len(first), low=-np.inf)
        columns = imbalance[imbalance != NONE]
        for sign in (1, -1):
            matrix.rows(len(columns), (columns, sign), (miss, -1), high=0.0)
        sources = Sources(case, extent, matrix, miss)
        super().__init__(sources, [(imbalance, 1.0)], miss, miss, miss, miss)

    def violation(self, limits: Limits, modes: bool) -> float:
        self.sources.set_limits(limits)
        if (found := self.solve(modes)) is not None:
            return max(limits.overlap(), float(found.values[self._miss]))
        if self.case.storage.names and not self.sources.extent.whole:
            return np.inf
        raise ArithmeticError("HiGHS called an LP infeasible in which every row gives way")
