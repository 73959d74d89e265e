"""Rows too many to write down, found from the points that break them."""

from typing import Protocol

import numpy as np
from scipy import sparse

from scuc_pyomo._arrays import Floats, Ints
from scuc_pyomo.blocks._formulation import ABSENT, Formulation, Rows
from scuc_pyomo.blocks._running_cost import tangent_terms
from scuc_pyomo.case import Case
from scuc_pyomo.network._flows import Overloads, network_of
from scuc_pyomo.network._screening import has_line_limits
from scuc_pyomo.solvers._milp._program import FEASIBILITY, RowSet

_LINE_ROWS_PER_PERIOD = 20
_NO_FACTOR = 1e-9


class LazyRows(Protocol):
    """A family of rows."""

    def new_rows(self, x: Floats, margin: float = 0.0, negligible: float = 0.0) -> RowSet:
        """Return rows not given before that `x` breaks, or comes within `margin` (a share) of.

        Rows that would together add no more than `negligible` to the cost may be left out.
        """

    def settle(self, x: Floats) -> bool:
        """Raise the columns that pay for a breach to their true values; False if one is hard."""


def lazy_rows(form: Formulation, case: Case) -> list[LazyRows]:
    """Return the families that a formulation leaves open."""
    found: list[LazyRows] = []
    if "overload" in form.columns and has_line_limits(case):
        found.append(LineRows(form, case))
    if "quadratic" in form.columns and form.columns["quadratic"].size:
        found.append(Tangents(form, case))
    return found


class LineRows:
    """Line limits in the intact grid and after outages, in terms of shift factors."""

    def __init__(self, form: Formulation, case: Case) -> None:
        self._case, self._network = case, network_of(case)
        self._overload = form.columns["overload"].index
        self._injections = [
            (sign, columns, buses)
            for sign, columns, buses in form.injections(case)
            if (columns != ABSENT).any()
        ]
        self._given: set[tuple[int, int, int, bool]] = set()

    def new_rows(self, x: Floats, margin: float = 0.0, negligible: float = 0.0) -> RowSet:
        found = self._overloads(x, margin)
        slack = _values(x, self._overload[found.line, found.period])
        keys = zip(*(part.tolist() for part in (*found[:3], found.flow > 0)), strict=True)
        chosen, taken = [], np.zeros(self._case.periods, dtype=int)
        for at, key in enumerate(keys):
            wanted = found.excess[at] > slack[at] + FEASIBILITY / 2 and key not in self._given
            if wanted and taken[key[2]] < _LINE_ROWS_PER_PERIOD:
                self._given.add(key)
                taken[key[2]] += 1
                chosen.append(at)
        return self._rows(Overloads._make(part[chosen] for part in found), len(x))

    def settle(self, x: Floats) -> bool:
        found = self._overloads(x, 0.0)
        columns = self._overload[found.line, found.period]
        soft = columns != ABSENT
        np.maximum.at(x, columns[soft], found.excess[soft])
        return not (found.excess[~soft] > 5 * FEASIBILITY).any()

    def _overloads(self, x: Floats, margin: float) -> Overloads:
        net = -self._case.demand
        for sign, columns, buses in self._injections:
            np.add.at(net, buses, sign * _values(x, columns))
        return self._network.overloads(self._network.flows(net) / (1 - margin), FEASIBILITY / 2)

    def _rows(self, found: Overloads, width: int) -> RowSet:
        if not len(found.line):
            return _no_rows(width)
        line, outage, period = found[:3]
        pairs, pair = np.unique([line, outage], axis=1, return_inverse=True)
        factors, offsets = self._network.row_factors(*pairs)
        factors[np.abs(factors) < _NO_FACTOR] = 0.0
        side = np.sign(found.flow)
        without_units = (offsets[:, None] - factors @ self._case.demand)[pair, period]
        upper = self._network.row_limits(line, outage) - side * without_units
        rows = Rows(np.ones(len(line), dtype=bool), (), -np.inf, upper)
        for sign, columns, buses in self._injections:
            rows.add(sign * side * factors[:, buses][pair].T, columns[:, period])
        rows.add(-1.0, self._overload[line, period])
        return RowSet(rows.matrix(width), rows.lower, rows.upper)


class Tangents:
    """Tangents to the quadratic costs."""

    def __init__(self, form: Formulation, case: Case) -> None:
        group = form.columns["quadratic"]
        self._hours = case.settings.period_hours
        self._factor = group.pick(case.units.cost_quadratic[:, None])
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
        return RowSet(rows.matrix(len(x)), rows.lower, rows.upper)

    def settle(self, x: Floats) -> bool:
        x[self._cost] = self._true_costs(x)[1]
        return True

    def _true_costs(self, x: Floats) -> tuple[Floats, Floats]:
        """Return the output when on, and its cost; a fraction of a unit pays that fraction."""
        on, power = x[self._on], x[self._power]
        at = power / np.maximum(on, 1e-3)
        return at, self._factor * at * (2 * power - at * on)


def _values(x: Floats, columns: Ints) -> Floats:
    return np.where(columns == ABSENT, 0.0, x[columns])


def _no_rows(width: int) -> RowSet:
    return RowSet(sparse.csr_array((0, width)), np.empty(0), np.empty(0))
