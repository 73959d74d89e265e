"""The cost of running: linear, piecewise linear or quadratic in the output."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import quicksum

from scuc_pyomo._arrays import Floats, Ints
from scuc_pyomo._errors import InputError
from scuc_pyomo.blocks._family import FamilyData, case_at, custom_block
from scuc_pyomo.blocks._formulation import Formulation
from scuc_pyomo.case import Case

COST_TOLERANCE = 1e-4
_LEAST_TOLERANCE = 1e-7


class Kinks(NamedTuple):
    """The points at which cost curves grow steeper. Axes run (kink, unit, period)."""

    power: Floats
    excess: Ints
    """The columns of the output above each kink."""
    labels: tuple[Any, ...]


def check_cost_tolerance(value: Any) -> None:
    number = isinstance(value, Real) and not isinstance(value, bool)
    if not number or not (value == 0 or _LEAST_TOLERANCE <= value <= 1):
        raise InputError(
            f"cost_tolerance must be 0 or a number from {_LEAST_TOLERANCE:g} to 1, not {value!r}"
        )


def add_curve_costs(form: Formulation, case: Case) -> Kinks:
    """Add all but the quadratic cost. The rows that hold up the excess are left to the caller."""
    units, hours = case.units, case.settings.period_hours
    no_load, slope = units.cost_no_load.copy(), units.cost_linear.copy()
    count = max(max(map(len, units.cost_curves)) - 2, 0)
    at, steeper = np.zeros((2, count, len(units.names), 1))
    for unit, curve in enumerate(units.cost_curves):
        if curve:
            power, cost = np.array(curve).T
            slopes = np.diff(cost) / np.diff(power) if len(curve) > 1 else np.zeros(1)
            no_load[unit] += cost[0] - slopes[0] * power[0]
            slope[unit] += slopes[0]
            at[: len(slopes) - 1, unit, 0] = power[1:-1]
            steeper[: len(slopes) - 1, unit, 0] = np.diff(slopes)
    labels = *form.unit_periods, np.arange(1, count + 1).reshape(-1, 1, 1)
    room = form.most_power - at
    excess = form.add_columns("excess", (steeper > 0) & (room > 0), labels, upper=room)
    form.add_cost(hours * no_load[:, None], form.on)
    form.add_cost(hours * slope, form.power)
    form.add_cost(hours * steeper, excess)
    return Kinks(at, excess, labels)


def add_kink_rows(form: Formulation, kinks: Kinks) -> None:
    terms = [(1, form.power), (-1, kinks.excess), (-kinks.power, form.on)]
    form.add_rows("kink", form.columns["excess"].where, kinks.labels, terms=terms, upper=0)


def add_quadratic_costs(form: Formulation, case: Case, tolerance: float, low: Floats) -> None:
    """Add evenly spaced tangents from `low` to `p_max`, close enough for the tolerance."""
    units = case.units
    factor, high = units.cost_quadratic[:, None], units.p_max
    quadratic = form.add_columns("quadratic", factor > 0)
    form.add_cost(case.settings.period_hours, quadratic)

    size = np.maximum(np.abs(low), np.abs(high))
    full = np.abs(units.cost_no_load[:, None]) + np.abs(units.cost_linear) * size + factor * size**2
    # Midway between tangents that lie h apart, they miss the parabola by factor * (h / 2)^2.
    steps = np.ceil((high - low) / 2 * np.sqrt(factor / np.maximum(tolerance * full, 1e-300)))
    step = np.arange(int(steps.max()) + 1).reshape(-1, 1, 1)
    at = low + (high - low) * step / np.maximum(steps, 1)
    terms = [(1, quadratic), *tangent_terms(factor, at, form.power, form.on)]
    where = (factor > 0) & (step <= steps) & (at != 0)
    form.add_rows("tangent", where, (*form.unit_periods, step + 1), terms=terms, lower=0)


def tangent_terms(factor: Floats, at: Floats, power: Ints, on: Ints) -> list[tuple[Floats, Ints]]:
    """Return minus the tangent of `factor * power^2`, in a form that is 0 when the unit is off."""
    return [(-2 * factor * at, power), (factor * at**2, on)]


class RunningCostBlockData(FamilyData):
    """The running cost in equation (1).

        cost:                 period_hours * (no_load * on + slope * power
                                              + sum of rise in slope * excess + quadratic)
        kink[unit, t, k]:     excess[k] >= power - (the kink's MW) * on
        tangent[unit, t, k]:  quadratic >= cost_quadratic * (2 * x[k] * power - x[k]^2 * on)

    `no_load` and `slope` are the polynomial's, or those of the cost curve's first piece.

    The tangents never overstate a unit's hourly cost, and understate it by at most
    `cost_tolerance` times its hourly cost at full output. With `cost_tolerance=0`, `cost` holds
    the squares themselves, for a solver of mixed-integer quadratic programs.
    """

    _has_cost = True

    def _build(
        self, *index: Any, case: Any, variables: Any = None, cost_tolerance: float = COST_TOLERANCE
    ) -> None:
        check_cost_tolerance(cost_tolerance)
        self._tolerance = cost_tolerance
        case = case_at(case, index)
        self._materialise(case, variables)
        if cost_tolerance == 0:
            power = (self.parent_block() if variables is None else variables).power
            factors = (case.settings.period_hours * case.units.cost_quadratic).tolist()
            self.cost.expr += quicksum(
                factor * power[unit, period] ** 2
                for unit, factor in zip(case.unit_names, factors, strict=True)
                for period in range(1, case.periods + 1)
                if factor
            )

    def _formulate(self, form: Formulation, case: Case) -> None:
        add_kink_rows(form, add_curve_costs(form, case))
        if self._tolerance:
            add_quadratic_costs(form, case, self._tolerance, form.least_power)


RunningCostBlock = custom_block(RunningCostBlockData)
