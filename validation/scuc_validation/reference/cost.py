"""The least cost of a schedule, with the case's penalty prices."""

from itertools import pairwise
from typing import Any

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_validation.reference.matrix import Matrix
from scuc_validation.reference.program import NONE, Program
from scuc_validation.reference.rules import Limits

_RELATIVE_ERROR = 1e-10
_ROW_TOLERANCE = 2e-7


class CostProgram(Program):
    """Minimises the hourly cost. Tangents stand for quadratic terms until they are exact."""

    def __init__(self, case: Case) -> None:
        super().__init__(case, np.arange(case.periods), matrix := Matrix())
        settings, buses = case.settings, np.arange(len(case.bus_names))
        unserved = self._penalty(case.demand.shape, settings.unserved_price, case.demand.clip(0))
        surplus = self._penalty(case.demand.shape, settings.surplus_price)
        self.add_rows(
            [(buses, unserved, 1.0), (buses, surplus, -1.0)],
            self._penalty(case.periods, settings.reserve_shortfall_price),
            self._penalty((len(case.line_names), case.periods), case.lines.overload_price[:, None]),
            NONE,
        )
        matrix.set_costs(self.power, case.units.cost_linear)
        for device, columns in self.devices:
            matrix.set_costs(columns, device.cost)
        self._squared = matrix.columns(self.power.shape, cost=1.0)
        self._curve = matrix.columns(self.power.shape, 0.0, 0.0, cost=1.0)
        self._segments = [
            (unit, self._add_segment(unit, slope), intercept)
            for unit, points in enumerate(case.units.cost_curves)
            for slope, intercept in _segments(points)
        ]

    def least_cost(self, on: Bools, limits: Limits) -> float:
        case = self.case
        self.set_limits(limits)
        for unit, rows, intercept in self._segments:
            self.matrix.bound_rows(rows, intercept * on[unit], np.inf)
        quadratic = np.broadcast_to(case.units.cost_quadratic[:, None], on.shape)
        while (values := self.solve()) is not None:
            power = values[self.power]
            below = quadratic * power**2 - values[self._squared]
            hourly = self.matrix.highs.getObjectiveValue() + below.sum()
            loose = below > max(_ROW_TOLERANCE, _RELATIVE_ERROR * abs(hourly) / below.size)
            if not loose.any():
                hourly += case.units.cost_no_load @ on.sum(axis=1)
                return float(hourly * case.settings.period_hours + switching_cost(case, on))
            self._add_tangents(loose, quadratic[loose], power[loose])
        return np.inf

    def _penalty(self, shape: Any, price: Any, most: Any = np.inf) -> Ints:
        soft = np.isfinite(price)
        if not soft.any():
            return np.full(shape, NONE)
        return self.matrix.columns(shape, 0.0, np.where(soft, most, 0), np.where(soft, price, 0))

    def _add_segment(self, unit: int, slope: float) -> Ints:
        self.matrix.bound_columns(self._curve[unit], -np.inf, np.inf)
        terms = (self._curve[unit], 1), (self.power[unit], -slope)
        return self.matrix.rows(self.case.periods, *terms)

    def _add_tangents(self, where: Bools, quadratic: Floats, at: Floats) -> None:
        terms = (self._squared[where], 1), (self.power[where], -2 * quadratic * at)
        self.matrix.rows(len(at), *terms, low=-quadratic * at**2)


def _segments(points: tuple[tuple[float, float], ...]) -> list[tuple[float, float]]:
    """Return the (slope, intercept) of each piece of a cost curve."""
    slopes = [(d - b) / (c - a) for (a, b), (c, d) in pairwise(points)] or [0.0]
    return [(slope, y - slope * x) for slope, (x, y) in zip(slopes, points, strict=False)]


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
