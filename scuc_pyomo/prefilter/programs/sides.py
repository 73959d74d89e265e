"""Write every bound of the filter's model as a linear function of what a candidate gives."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.model.dispatch import DispatchModel
from scuc_pyomo.model.formulation import ABSENT
from scuc_pyomo.model.offers import UNIT_AWARDS, unit_awards
from scuc_pyomo.prefilter.dual import filter_model
from scuc_pyomo.prefilter.kernel.restart import data

LOWER, UPPER = range(2)


class Sides(NamedTuple):
    """The variables are the model's columns, then its rows; a side is `2 * variable + upper`."""

    constants: Floats
    """(variable, lower or upper)"""
    terms: Any
    """The sparse map from the given values to the sides."""
    places: dict[str, Ints]
    """Where each kind of given value lies, in the order in which the kernel wants the kinds."""
    values: Floats
    """The case's own."""


def sides_of(case: Case) -> Sides:
    return _Builder(case, filter_model(case)).sides()


class _Builder:
    def __init__(self, case: Case, model: DispatchModel) -> None:
        self._case, self._model, self._form = case, model, model.form
        on_demand = model.form.on_demand
        rows = np.array([model.row_lower, model.row_upper]) - on_demand @ case.demand.ravel()
        self._constants = np.hstack([[model.lower, model.upper], rows]).T.copy()
        self._terms: list[tuple[Any, ...]] = []
        self._replaced = np.zeros(self._constants.size, dtype=bool)
        self._places: dict[str, Ints] = {}
        self._values: list[Floats] = []

    def sides(self) -> Sides:
        case, form, modes = self._case, self._form, self._model.modes
        by_unit = self._give("by_unit", np.zeros((*form.on.shape, data.QUANTITIES)))
        self._give("p_min", case.units.p_min, by_period=True)
        self._give("p_max", case.units.p_max, by_period=True)
        self._give("available", np.ones(form.on.shape), by_period=True)
        demand = self._give("demand", case.demand, by_period=True)
        self._give("fixed_cost", np.zeros(len(form.on)))
        ways = np.column_stack([modes.first, modes.second])
        self._scale(ways, self._give("is_open", np.ones(ways.shape)))
        self._replace(form.unserved, UPPER, demand)
        self._bound_units(np.moveaxis(by_unit, 2, 0))
        self._bound_devices()
        self._shift_rows(np.moveaxis(by_unit, 2, 0), demand)
        values, (factors, *at) = (
            np.concatenate(self._values),
            map(np.concatenate, zip(*self._terms, strict=True)),
        )
        terms = sparse.csr_array((factors, at), shape=(self._constants.size, len(values)))
        terms.eliminate_zeros()
        return Sides(self._constants, terms, self._places, values)

    def _give(self, name: str, values: Floats, by_period: bool = False) -> Ints:
        laid = values.T if by_period else values
        places = sum(map(len, self._values)) + np.arange(laid.size).reshape(laid.shape)
        self._values.append(laid.ravel())
        self._places[name] = places.T if by_period else places
        return self._places[name]

    def _rows(self, index: Ints) -> Ints:
        return np.where(index == ABSENT, ABSENT, index + self._form.width)

    def _replace(self, variables: Ints, side: int, places: Ints, factor: Any = 1.0) -> None:
        variables, places, factor = np.broadcast_arrays(variables, places, factor)
        own = variables != ABSENT
        self._terms.append((factor[own], 2 * variables[own] + side, places[own]))
        self._constants[variables[own], side] = 0.0
        self._replaced[2 * variables[own] + side] = True

    def _scale(self, columns: Ints, places: Ints) -> None:
        self._replace(columns, UPPER, places, self._constants[columns, UPPER])

    def _give_sides(self, name: str, variables: Ints, side: int) -> None:
        own = np.where(variables == ABSENT, 0.0, self._constants[variables, side])
        self._replace(variables, side, self._give(name, own))

    def _bound_units(self, given: Ints) -> None:
        form = self._form
        self._replace(form.power, LOWER, given[data.LO])
        self._replace(form.power, UPPER, given[data.HI])
        usable = np.where(self._model.upper[form.reserve] > 0, form.reserve, ABSENT)
        self._replace(usable, UPPER, given[data.RESERVE_MAX])
        for upward, name in UNIT_AWARDS:
            status = given[data.ON if name == "award" else data.OFF]
            self._scale(unit_awards(form, upward, name), status)
        wholes = {
            "capacity": (UPPER, data.CAP),
            "floor": (LOWER, data.FLOOR),
            "offline": (UPPER, data.IDLE_ROOM),
        }
        for rows in (rows for rows in self._model.groups if rows.rule == "output"):
            side, quantity = wholes[rows.name]
            self._replace(self._rows(rows.index), side, given[quantity])

    def _bound_devices(self) -> None:
        form = self._form
        self._give_sides("reserve", self._rows(form.rows_of("reserve").index), LOWER)
        if self._case.reserve_products.names:
            self._give_sides("requirements", self._rows(form.rows_of("product").index), LOWER)
        if self._case.storage.names:
            for name, side in ("level", UPPER), ("stock", LOWER):
                self._give_sides(name, self._rows(form.rows["storage", name].index), side)
            self._give_sides("least_energy", form.energy, LOWER)
            self._give_sides("most_energy", form.energy, UPPER)

    def _shift_rows(self, given: Ints, demand: Ints) -> None:
        """Move the commitment's terms and the demand to the sides of the other rows."""
        model, width = self._model, self._form.width
        terms, loads = model.on_commitment, self._form.on_demand.tocoo()
        statuses = given[[data.ON, data.START, data.STOP]].ravel()
        shifts = [
            (-terms.data, terms.row, statuses[terms.col]),
            (loads.data, loads.row, demand.ravel()[loads.col]),
        ]
        # An outage in either period widens a ramp row by more than all its terms can come to.
        ramps = np.flatnonzero(model.having("ramp"))
        sizes = np.nan_to_num(np.maximum(np.abs(model.lower), np.abs(model.upper)), posinf=0.0)
        widest = abs(model.matrix[ramps]) @ sizes
        widest += np.bincount(terms.row, np.abs(terms.data), len(model.period))[ramps]
        for lag in range(2):
            shifts.append(
                (widest, ramps, given[data.OUT, model.subject[ramps], model.period[ramps] - lag])
            )
        factors, rows, places = map(np.concatenate, zip(*shifts, strict=True))
        for side in LOWER, UPPER:
            sides = 2 * (rows.astype(np.int64) + width) + side
            kept = np.isfinite(self._constants.ravel()[sides]) & ~self._replaced[sides]
            self._terms.append((factors[kept], sides[kept], places[kept]))
