"""The least cost of a schedule, with the case's penalty prices."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case, Settings
from scuc_validation.reference.extent import Extent
from scuc_validation.reference.matrix import NONE, Matrix
from scuc_validation.reference.program import Program
from scuc_validation.reference.rules import Limits
from scuc_validation.reference.sources import Sources
from scuc_validation.reference.sums import sums_of

_RELATIVE_ERROR = 1e-10
_ROW_TOLERANCE = 2e-7


class CostProgram(Program):
    """Minimises the hourly cost. Tangents stand for quadratic terms until they are exact."""

    def __init__(self, case: Case) -> None:
        sources = Sources(case, Extent.horizon(case), matrix := Matrix())
        settings, market, self.power = case.settings, sources.market, sources.power
        unserved = _penalty(matrix, case.demand.shape, settings.unserved_price, case.demand.clip(0))
        surplus = _penalty(matrix, case.demand.shape, settings.surplus_price)
        # The objective is by the hour, but an excess over the horizon is paid for once.
        hours = np.where(sums_of(case).over_horizon, settings.cost_hours, 1)
        prices = market.shortfall_price, case.lines.overload_price, case.constraints.price / hours
        shortfall, overload, excess = (
            _penalty(matrix, (len(price), case.periods), price[:, None]) for price in prices
        )
        supplies = [(unserved, 1.0), (surplus, -1.0)]
        super().__init__(sources, supplies, shortfall, overload, excess, NONE)
        for columns, cost in [(self.power, case.units.cost_linear), *sources.costs]:
            matrix.set_costs(columns, cost)
        self._quadratic = np.broadcast_to(case.units.cost_quadratic[:, None], self.power.shape)
        self._squared = matrix.columns(self.power.shape, cost=1.0)
        self._curve = matrix.columns(self.power.shape, 0.0, 0.0, cost=1.0)
        self._segments = [
            (unit, self._add_segment(unit, slope), intercept)
            for unit, points in enumerate(case.units.cost_curves)
            for slope, intercept in _segments(points)
        ]

    def least_cost(self, on: Bools, limits: Limits, modes: bool) -> float:
        case = self.case
        self.sources.set_limits(limits)
        for unit, rows, intercept in self._segments:
            self.matrix.bound_rows(rows, intercept * on[unit], np.inf)
        if (found := self.solve(modes)) is None:
            return np.inf
        hourly = found.objective + self._below_squares(found.values).sum()
        hourly += case.units.cost_no_load @ on.sum(axis=1)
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

    def _add_segment(self, unit: int, slope: float) -> Ints:
        self.matrix.bound_columns(self._curve[unit], -np.inf, np.inf)
        terms = (self._curve[unit], 1), (self.power[unit], -slope)
        return self.matrix.rows(self.case.periods, *terms)

    def _add_tangents(self, where: Bools, quadratic: Floats, at: Floats) -> None:
        terms = (self._squared[where], 1), (self.power[where], -2 * quadratic * at)
        self.matrix.rows(len(at), *terms, low=-quadratic * at**2)


def _penalty(matrix: Matrix, shape: Any, price: Any, most: Any = np.inf) -> Ints:
    soft = np.isfinite(price)
    if not soft.any():
        return np.full(shape, NONE)
    return matrix.columns(shape, 0.0, np.where(soft, most, 0), np.where(soft, price, 0))


def _segments(points: tuple[tuple[float, float], ...]) -> list[tuple[float, float]]:
    """Return the (slope, intercept) of each piece of a cost curve."""
    slopes = [(d - b) / (c - a) for (a, b), (c, d) in pairwise(points)] or [0.0]
    return [(slope, y - slope * x) for slope, (x, y) in zip(slopes, points, strict=False)]


def without_penalties(case: Case) -> Case:
    """Make every constraint hard, as the pre-filter reads it."""

    def hard(table: Any, column: str) -> Any:
        return replace(table, **{column: np.full(len(table.names), np.inf)})

    old = case.settings
    return replace(
        case,
        settings=Settings(
            old.period_hours, old.base_mva, old.reserve_within_ramp, cost_weight=old.cost_weight
        ),
        lines=hard(case.lines, "overload_price"),
        reserve_products=hard(case.reserve_products, "shortfall_price"),
        constraints=hard(case.constraints, "price"),
    )


def switching_cost(case: Case, on: Bools) -> float:
    units, total = case.units, 0.0
    for unit, tiers in enumerate(units.startup_costs):
        off_for = max(0, -units.initial_status[unit])
        for running in on[unit]:
            if running and off_for and tiers:
                total += [tiers[0][1], *(cost for since, cost in tiers if since <= off_for)][-1]
            elif not running and not off_for:
                total += units.shutdown_cost[unit]
            off_for = 0 if running else off_for + 1
    return total
