"""The least cost of a schedule, with the case's penalty prices."""

from dataclasses import replace
from typing import Any

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_validation.reference.extent import Extent
from scuc_validation.reference.matrix import NONE, Matrix
from scuc_validation.reference.program import Program
from scuc_validation.reference.rules import Limits
from scuc_validation.reference.running import by_start, fuel_of, points_in, segments, stops_of
from scuc_validation.reference.sources import Sources
from scuc_validation.reference.sums import sums_of

_RELATIVE_ERROR = 1e-10
_ROW_TOLERANCE = 2e-7


class CostProgram(Program):
    """Minimises the hourly cost. Tangents stand for quadratic terms until they are exact."""

    def __init__(self, case: Case) -> None:
        sources = Sources(case, Extent.horizon(case), matrix := Matrix())
        settings, market, self.power = case.settings, sources.market, sources.power
        shed, spilt, limits = (
            case.demand.clip(0),
            np.full(case.demand.shape, np.inf),
            case.bus_limits,
        )
        for name, unserved_max, surplus_max in zip(
            limits.names, limits.unserved_max, limits.surplus_max, strict=True
        ):
            bus = case.bus_names.index(name)
            shed[bus], spilt[bus] = (
                np.where(np.isnan(unserved_max), shed[bus], unserved_max),
                surplus_max,
            )
        unserved = _penalty(matrix, case.demand.shape, settings.unserved_price, shed)
        surplus = _penalty(matrix, case.demand.shape, settings.surplus_price, spilt)
        # The objective is by the hour, but the excess of a sum that lasts is paid for once.
        hours = np.where(sums_of(case).lasts, settings.cost_hours, 1)
        prices = market.shortfall_price, case.lines.overload_price, case.constraints.price / hours
        shortfall, overload, excess = (
            _penalty(matrix, (len(price), case.periods), price[:, None]) for price in prices
        )
        supplies = [(unserved, 1.0), (surplus, -1.0)]
        super().__init__(sources, supplies, shortfall, overload, excess, NONE)
        for columns, cost in [(self.power, case.units.cost_linear), *sources.costs]:
            matrix.set_costs(columns, cost)
        self._quadratic = case.units.cost_quadratic
        self._squared = matrix.columns(self.power.shape, cost=1.0)
        self._curve = matrix.columns(self.power.shape, 0.0, 0.0, cost=1.0)
        self._segments = [
            (unit, periods, self._add_segment(unit, periods, slope), intercept)
            for unit in range(len(self.power))
            for points, periods in _periods_by_curve(case, unit).items()
            for slope, intercept in segments(points)
        ]

    def least_cost(self, on: Bools, limits: Limits, modes: bool) -> float:
        case = self.case
        self.sources.set_limits(limits)
        for unit, periods, rows, intercept in self._segments:
            self.matrix.bound_rows(rows, intercept * on[unit, periods], np.inf)
        if (found := self.solve(modes)) is None:
            return np.inf
        hourly = found.objective + self._below_squares(found.values).sum()
        hourly += case.units.cost_no_load[on].sum()
        return float(hourly * case.settings.cost_hours + switching_cost(case, on))

    def _solve_linear(self) -> Floats | None:
        while (values := super()._solve_linear()) is not None:
            below = self._below_squares(values)
            hourly = self.matrix.highs.getObjectiveValue() + below.sum()
            loose = below > max(_ROW_TOLERANCE, _RELATIVE_ERROR * abs(hourly) / below.size)
            if not loose.any():
                return values
            self._add_tangents(loose, self._quadratic[loose], values[self.power[loose]])
        return None

    def _below_squares(self, values: Floats) -> Floats:
        return self._quadratic * values[self.power] ** 2 - values[self._squared]

    def _add_segment(self, unit: int, periods: list[int], slope: float) -> Ints:
        curve = self._curve[unit, periods]
        self.matrix.bound_columns(curve, -np.inf, np.inf)
        return self.matrix.rows(len(periods), (curve, 1), (self.power[unit, periods], -slope))

    def _add_tangents(self, where: Bools, quadratic: Floats, at: Floats) -> None:
        terms = (self._squared[where], 1), (self.power[where], -2 * quadratic * at)
        self.matrix.rows(len(at), *terms, low=-quadratic * at**2)


def _penalty(matrix: Matrix, shape: Any, price: Any, most: Any = np.inf) -> Ints:
    soft = np.isfinite(price)
    if not soft.any():
        return np.full(shape, NONE)
    return matrix.columns(shape, 0.0, np.where(soft, most, 0), np.where(soft, price, 0))


def _periods_by_curve(case: Case, unit: int) -> dict[Any, list[int]]:
    found: dict[Any, list[int]] = {}
    for t in range(case.periods):
        found.setdefault(points_in(case, "cost_curves", unit, t), []).append(t)
    return found


def without_penalties(case: Case) -> Case:
    """Make every constraint hard, as the pre-filter reads it."""

    def hard(table: Any, column: str) -> Any:
        return replace(table, **{column: np.full(len(table.names), np.inf)})

    prices = "unserved_price", "surplus_price", "reserve_shortfall_price", "overload_price"
    unpriced: Any = dict.fromkeys(prices, np.inf)
    return replace(
        case,
        settings=replace(case.settings, **unpriced),
        lines=hard(case.lines, "overload_price"),
        reserve_products=hard(case.reserve_products, "shortfall_price"),
        constraints=hard(case.constraints, "price"),
    )


def switching_cost(case: Case, on: Bools, available: Any = True) -> float:
    """A unit that is not `available` pays nothing in that period."""
    costs = by_start(case, on, "startup_costs") + case.units.shutdown_cost * stops_of(case, on)
    if case.fuels.names:
        prices = [fuel_of(case, unit)[0] for unit in range(len(on))]
        costs = costs + prices * by_start(case, on, "startup_heats")
    return float((costs * available).sum())
