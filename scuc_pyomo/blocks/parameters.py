"""The mutable data of a block: its `Param`s, the rows that follow them, and the case as it is now.

A mutable block is built for an *envelope*: a case that has every row and variable that any allowed
values need. The parameters then take the place of the envelope's values in its rows.
"""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core import Param, Set, quicksum
from pyomo.core.expr import MonomialTermExpression, NPV_MaxExpression
from scipy import sparse

from scuc_pyomo.arrays import Floats
from scuc_pyomo.blocks.hooks import Moving, current_values, members, once_a_solve
from scuc_pyomo.case import Case
from scuc_pyomo.case.conditions import own_values
from scuc_pyomo.case.data import most_unserved, planned_out, sheds_its_demand
from scuc_pyomo.case.units import FREE
from scuc_pyomo.errors import InputError
from scuc_pyomo.model.formulation import ABSENT, Formulation, RowSet
from scuc_pyomo.text import megawatts

_NAMES = {"demand": "demand", "reserve": "requirement", "p_min": "p_min", "p_max": "p_max"}
"""Each kind of data, with the name of its `Param`."""

_DOCS = {
    "demand": "[bus, period]: MW of demand",
    "reserve": "[period]: MW of spinning reserve required",
    "p_min": "[unit, period]: the least output of a unit that is not committable",
    "p_max": "[unit, period]: the MW available; below p_min, a committable unit is off",
}


def envelope_of(case: Case) -> Case:
    """A committable unit may have up to its greatest p_max, and any other up to the peak demand."""
    units, peak = case.units, np.abs(case.demand).sum(axis=0).max()
    free, out = ~units.committable[:, None], planned_out(case, "unit")
    most = np.maximum(units.p_max.max(axis=1, keepdims=True), free * peak)
    least = units.p_min.min(axis=1, keepdims=True)
    least = np.where(free, (least < 0) * np.minimum(least, -peak), units.p_min)
    limits: Any = np.where(free & out, 0.0, np.broadcast_arrays(least, most, out)[:2])
    units = replace(units, p_min=limits[0], p_max=limits[1])
    return replace(case, units=units, demand=1 + 0 * case.demand, reserve=1 + 0 * case.reserve)


def _values_of(case: Case) -> dict[str, Floats]:
    return {name: own_values(case, name) for name in _NAMES}


def _flat(case: Case) -> Floats:
    return np.concatenate([values.ravel() for values in _values_of(case).values()])


class _Availability:
    """Refuses a value that the rows were not sized for. Unlike a closure, it can be pickled."""

    def __init__(self, envelope: Case) -> None:
        self._units = envelope.units
        self._row = {name: at for at, name in enumerate(envelope.unit_names)}

    def check(self, _: Any, value: Any, unit: str, period: int) -> bool:
        at = self._row[unit], period - 1
        least, most = min(self._units.p_min.item(at), 0.0), self._units.p_max.item(at)
        if not least <= value <= most:
            raise InputError(
                f"unit {unit}, period {period}: {value!r} is outside {megawatts(least)} to "
                f"{megawatts(most)}, which the model was built for; build it from a wider case"
            )
        return True


class Parameters:
    """Adds the `Param`s to a block that has the envelope's variables."""

    def __init__(self, block: Any, case: Case, envelope: Case) -> None:
        self._built, self._envelope, self._latest = case, envelope, (_flat(case), case)
        free, periods = ~case.units.committable, range(1, case.periods + 1)
        names = {"demand": case.bus_names, "p_max": case.unit_names}
        names["p_min"] = tuple(np.array(case.unit_names, dtype=object)[free])
        check, found = _Availability(envelope).check, []
        for kind, values in _values_of(case).items():
            rows = free if kind == "p_min" else slice(None)
            keys = (
                [(n, t) for n in names[kind] for t in periods] if kind in names else list(periods)
            )
            index = [Set(initialize=names[kind], dimen=1)] if kind in names else []
            given = dict(zip(keys, values[rows].ravel().tolist(), strict=True))
            options: Any = {"validate": check} if kind.startswith("p_") else {}
            parameter = Param(
                *index, block.periods, initialize=given, mutable=True, doc=_DOCS[kind], **options
            )
            block.add_component(_NAMES[kind], parameter)
            found.append(np.full(values.shape, None))
            found[-1][rows] = np.fromiter(members(parameter), object).reshape(values[rows].shape)
        flat = np.concatenate([each.ravel() for each in found])
        self._mutable = np.flatnonzero([each is not None for each in flat])
        self.members, self._name = flat.tolist(), block.name
        self._own = flat[self._mutable].tolist()
        self._follow_in_bounds(block, *found)

    def _follow_in_bounds(self, block: Any, demand: Any, _: Any, p_min: Any, p_max: Any) -> None:
        power = np.fromiter(members(block.power), object).reshape(p_min.shape)
        free = ~self._built.units.committable
        for variable, least, most in zip(
            *(x[free].flat for x in (power, p_min, p_max)), strict=True
        ):
            variable.bounds = least, most
        sheds = most_unserved(self._envelope) > 0
        loads = np.where(sheds_its_demand(self._envelope), demand, np.array(None))[sheds]
        for variable, load in zip(members(block.unserved), loads, strict=False):
            if load is not None:
                variable.ub = NPV_MaxExpression((load, 0.0))

    @once_a_solve
    def values(self) -> Floats:
        values = _flat(self._built)
        values[self._mutable] = current_values(self._own)
        return values

    def case(self) -> Case:
        """Return the case with the present values. It is the same object while those are."""
        if not np.array_equal(values := self.values(), self._latest[0]):
            self._latest = values, self._case_with(values)
        return self._latest[1]

    def _case_with(self, values: Floats) -> Case:
        case, built = self._built, _values_of(self._built)
        parts = np.split(values, np.cumsum([each.size for each in built.values()])[:-1])
        given: Any = {
            name: part.reshape(built[name].shape) for name, part in zip(built, parts, strict=True)
        }
        off = case.units.committable[:, None] & (given["p_max"] < given["p_min"])
        given["p_min"] = np.where(off, given["p_max"], given["p_min"])
        try:
            case = case.replace(**given)
        except InputError as error:
            raise InputError(f"{self._name}: {error}") from None
        status = np.where(off & (case.units.status == FREE), 0, case.units.status)
        return replace(case, units=replace(case.units, status=status))

    def kept_off(self, values: Floats) -> Any:
        """Mark the (unit, period) entries whose `p_max` is too low for the unit to run."""
        units = self._built.units
        p_max = values[-units.p_max.size :].reshape(units.p_max.shape)
        return units.committable[:, None] & (p_max < units.p_min)


class Followers:
    """Where the mutable data stand in the rows of an envelope's formulation."""

    def __init__(self, form: Formulation) -> None:
        self._envelope, self._shape = _flat(form.case), (form.height, form.width)
        data, demand = _values_of(form.case), form.on_demand.tocoo()
        firsts = np.cumsum([0, *(each.size for each in data.values())])
        places = {
            name: first + np.arange(values.size).reshape(values.shape)
            for (name, values), first in zip(data.items(), firsts, strict=False)
        }
        places["p_min"][form.case.units.committable] = ABSENT
        found = [(demand.row, np.full(demand.nnz, ABSENT), demand.col, demand.data)]
        for rows in form.rows.values():
            for name, sign, columns in rows.follows:
                parts = rows.index, ABSENT if columns is None else columns, places[name], 1.0 * sign
                found.append(tuple(rows.pick(part)[rows.pick(places[name]) >= 0] for part in parts))
        self._row, self._column, self._place, self._factor = map(
            np.concatenate, zip(*found, strict=True)
        )

    def at(self, rows: RowSet, values: Floats) -> RowSet:
        """Return the envelope's stated rows with other values."""
        change, in_terms = self._factor * (values - self._envelope)[self._place], self._column >= 0
        shift = np.bincount(self._row[~in_terms], change[~in_terms], self._shape[0])
        matrix, entries = rows.matrix, (self._row[in_terms], self._column[in_terms])
        if change[in_terms].any():
            matrix = matrix + sparse.csr_array((change[in_terms], entries), self._shape)
        return RowSet(matrix, rows.lower + shift, rows.upper + shift)

    def moving(self, span: slice, parameters: list[Any], variables: Any) -> Moving | None:
        """Return what puts the parameters into a group of rows."""
        by_row = defaultdict(list)
        inside = (self._row >= span.start) & (self._row < span.stop)
        entries = self._row - span.start, self._column, self._place, self._factor
        for row, *entry in zip(*(part[inside].tolist() for part in entries), strict=True):
            by_row[row].append(entry)

        def move(row: int, terms: list[Any], lower: Any, upper: Any) -> tuple[list[Any], Any, Any]:
            side, built = [], 0.0
            for column, place, factor in by_row.get(row, ()):
                if column == ABSENT:
                    side.append(factor * parameters[place])
                    built += factor * self._envelope.item(place)
                else:
                    moved = variables[column]
                    terms = [
                        term for term in terms if getattr(term, "args", (0, term))[1] is not moved
                    ]
                    terms.append(MonomialTermExpression((factor * parameters[place], moved)))
            lower, upper = (quicksum(side, end - built) if side else end for end in (lower, upper))
            return terms, lower, upper

        return move if by_row else None
