"""The families of rows that a search adds only as its points break them."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.model.costs import costs_of, tangent_terms
from scuc_pyomo.model.formulation import ABSENT, Formulation, Rows, RowSet
from scuc_pyomo.model.modes import MODE, Modes
from scuc_pyomo.model.transmission import LineKeys, LineRows, violated_by
from scuc_pyomo.network.network import has_line_limits
from scuc_pyomo.tolerances import CHECK, COEFFICIENT, FEASIBILITY

_NEW_LINE_ROWS = 20
"""For each period and round."""


class LazyRows(Protocol):
    """A family of rows."""

    def new_rows(self, x: Floats, margin: float = 0.0, negligible: float = 0.0) -> RowSet:
        """Return rows not given before that `x` breaks, or comes within `margin` (a share) of.

        Rows that would together add no more than `negligible` to the cost may be left out.
        """

    def settle(self, x: Floats) -> bool:
        """Raise the columns that pay for a breach to their true values; False if one is hard."""


class Placed(NamedTuple):
    """Lazy rows whose formulation's columns are `columns` of a larger program."""

    rows: LazyRows
    columns: Ints

    def new_rows(self, x: Floats, margin: float = 0.0, negligible: float = 0.0) -> RowSet:
        return self.rows.new_rows(x[self.columns], margin, negligible).placed(self.columns, len(x))

    def settle(self, x: Floats) -> bool:
        point = x[self.columns]
        holds = self.rows.settle(point)
        x[self.columns] = point
        return holds


def line_rows_for(lazy: Sequence[LazyRows], keys: LineKeys, width: int) -> RowSet:
    """Return these rows of each grid in a program, unless they were given before."""
    found = []
    for each in lazy:
        rows, columns = each if isinstance(each, Placed) else (each, None)
        if isinstance(rows, LazyLines):
            taken = rows.source.take(keys, every=True)[1]
            found.append(taken if columns is None else taken.placed(columns, width))
    return RowSet.stacked(found, width)


def lazy_rows(form: Formulation, *, netted: bool = True) -> list[LazyRows]:
    """Return the families that a formulation leaves open.

    The tables of results are `netted`, and so need no mode that is harmless; variables do.
    """
    found: list[LazyRows] = []
    if "overload" in form.columns and has_line_limits(form.case):
        found.append(LazyLines(form))
    if "quadratic" in form.columns and form.columns["quadratic"].size:
        found.append(Tangents(form))
    if form.options.modes == "lazy" and len((modes := Modes.of(form, harmless=not netted)).first):
        found.append(LazyModes(form, modes))
    return found


class LazyLines:
    """Line limits in the intact grid and after outages."""

    def __init__(self, form: Formulation) -> None:
        self._form, self.source = form, LineRows(form, _NEW_LINE_ROWS, COEFFICIENT)

    def new_rows(self, x: Floats, margin: float = 0.0, negligible: float = 0.0) -> RowSet:
        return self.source.take(self.source.unpaid(x, FEASIBILITY / 2, margin))[1]

    def settle(self, x: Floats) -> bool:
        keys, excess = violated_by(self._form, x, FEASIBILITY / 2)
        columns = self._form.overload[keys.line, keys.period]
        soft = columns != ABSENT
        np.maximum.at(x, columns[soft], excess[soft])
        return not (excess[~soft] > CHECK / 2).any()


class LazyModes:
    """The rows of each mode at which a point uses both ways."""

    def __init__(self, form: Formulation, modes: Modes) -> None:
        mode_rows = [rows.as_set(form.width) for rows in form.rows.values() if rows.rule == MODE]
        self._modes, self._rows = modes, RowSet.stacked(mode_rows, form.width)
        terms = abs(self._rows.matrix)
        self._belongs_to = terms[:, modes.first] + terms[:, modes.second]
        self._given = np.zeros(len(modes.first), dtype=bool)

    def new_rows(self, x: Floats, margin: float = 0.0, negligible: float = 0.0) -> RowSet:
        new = self._modes.clashes(x, FEASIBILITY) & ~self._given
        self._given |= new
        wanted = np.flatnonzero(self._belongs_to @ new)
        return RowSet._make(part[wanted] for part in self._rows)

    def settle(self, x: Floats) -> bool:
        modes = self._modes
        x[modes.binary] = modes.lesser(x) == modes.second
        return not modes.clashes(x, CHECK / 2).any()


class Tangents:
    """Tangents to the quadratic costs."""

    def __init__(self, form: Formulation) -> None:
        case, group = form.case, form.columns["quadratic"]
        self._hours = case.settings.cost_hours
        self._factor = group.pick(costs_of(case).quadratic)
        self._cost, self._power, self._on = (
            group.pick(columns) for columns in (group.index, form.power, form.on)
        )

    def new_rows(self, x: Floats, margin: float = 0.0, negligible: float = 0.0) -> RowSet:
        at, true = self._true_costs(x)
        small = np.maximum(2 * FEASIBILITY + 1e-10 * true, negligible / (self._hours * len(true)))
        rows = Rows(true - x[self._cost] > small, (), 0.0, np.inf)
        rows.add(1.0, self._cost)
        for coefficient, columns in tangent_terms(self._factor, at, self._power, self._on):
            rows.add(coefficient, columns)
        return rows.as_set(len(x))

    def settle(self, x: Floats) -> bool:
        x[self._cost] = self._true_costs(x)[1]
        return True

    def _true_costs(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the output when on, and its cost; a fraction of a unit pays that fraction."""
        on, power = x[self._on], x[self._power]
        at = power / np.maximum(on, 1e-3)
        return at, self._factor * at * (2 * power - at * on)
