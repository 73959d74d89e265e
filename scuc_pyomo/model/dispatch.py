"""What is left of a formulation once the commitment is known: an LP, mostly of bounds."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.deadlines import check_time
from scuc_pyomo.model.commitment import commitment_values
from scuc_pyomo.model.formulation import ABSENT, Formulation, Rows
from scuc_pyomo.model.modes import MODE, Modes
from scuc_pyomo.tolerances import COEFFICIENT

_NARROWING_PASSES = 3
"""The periods over which a ramp narrows the bounds: the fastest of 1, 3, 6 and 20 on pglib-uc."""


class Easing(NamedTuple):
    """The share of a violation that each stated row, and every line, is allowed; inf drops them."""

    rows: Floats
    lines: float


class Bounds(NamedTuple):
    """The bounds of all columns and stated rows. Only `live` rows can bind within them."""

    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats
    live: Bools

    def closing(self, columns: Ints) -> "Bounds":
        """Return the bounds with some columns held to 0."""
        upper = self.upper.copy()
        upper[columns] = 0.0
        return self._replace(upper=upper)


class DispatchModel:
    """A formulation's stated rows, with the commitment's terms set apart and the tags by row.

    Points keep the formulation's columns, and those of the commitment play no part in them.
    """

    def __init__(self, form: Formulation) -> None:
        self.form, self.modes = form, Modes.of(form)
        self.lower, self.upper = form.bounds()
        self.is_commitment = form.of_kind("commitment")
        self.groups = list(form.rows.values())
        self.row_lower = np.concatenate([rows.lower for rows in self.groups])
        self.row_upper = np.concatenate([rows.upper for rows in self.groups])
        # The commitment's many terms are only ever summed, so they are not worth sorting.
        split = self.is_commitment.sum()
        self.on_commitment = _terms(self.groups, range(split), form.height)
        self.matrix = _terms(self.groups, range(split, form.width), form.height).tocsr()
        self.matrix.eliminate_zeros()

        self.group = np.repeat(np.arange(len(self.groups)), [rows.size for rows in self.groups])
        self.subject, self.period = np.hstack([rows.places() for rows in self.groups])
        self.coupling = np.array([rows.coupling for rows in self.groups])[self.group]
        self.column_period = np.hstack([group.places()[1] for group in form.columns.values()])
        self.lasting = np.concatenate([rows.pick(rows.lasting) for rows in self.groups])
        # Mending one ramp tends to break the next, so a device gets all rows of a rule together.
        rules = [f"{rows.family.name} {rows.rule}" for rows in self.groups]
        rule = np.unique(rules, return_inverse=True)[1][self.group]
        self._companions = rule * (self.subject.max(initial=0) + 1) + self.subject

        local = [rows for rows in self.groups if not rows.coupling]
        terms = _terms(local, range(split, form.width), form.height)
        row, column, value = terms.row, terms.col, terms.data
        for rows in self.groups:
            del rows.terms  # The matrices hold them now, and a case keeps this model for good.
        self._one_sided = self._sides_of(row, column, value)
        check_time()
        self._without_terms = np.tile((np.diff(self.matrix.indptr) == 0) & ~self.coupling, 2)
        self.raisable, self._reserve_terms = self._free_reserves(row, column, value)
        self._holds_reserve = np.bincount(self._reserve_terms[0], minlength=form.height) > 0

    def having(self, *rules: str) -> Bools:
        """Mark the rows that have one of these rules."""
        return np.array([rows.rule in rules for rows in self.groups])[self.group]

    def rule(self, row: int) -> str:
        return self.groups[self.group[row]].rule

    def row(self, name: str, key: tuple[Any, ...]) -> int:
        """Find a coupling row by the name of its group and its `key`, or return `ABSENT`."""
        for (_, row_name), rows in self.form.rows.items():
            if row_name == name and rows.coupling and key in (keys := rows.keys()):
                return rows.span.start + keys.index(key)
        return ABSENT

    def key(self, row: int) -> tuple[Any, ...]:
        """Return a row's index in its Pyomo block."""
        rows = self.groups[self.group[row]]
        at = np.unravel_index(np.argmax(rows.index == row), rows.index.shape)
        return tuple(np.broadcast_to(label, rows.index.shape)[at] for label in rows.labels)

    @cached_property
    def alone(self) -> Bools:
        """Mark the rows by which their period is judged alone."""
        alone, is_own = ~self.lasting, ~self.form.carried_columns()
        for terms in self.matrix.tocoo(), self.on_commitment:
            elsewhere = self.column_period[terms.col] != self.period[terms.row]
            alone[terms.row[elsewhere & is_own[terms.col]]] = False
        return alone

    def given(self, values: Floats) -> Bounds:
        """Return the bounds for a commitment, as (3, unit, period) values of on, start and stop."""
        terms = np.atleast_1d(self.on_commitment @ values.ravel())  # SciPy unwraps a lone row
        row_bounds = self.row_lower - terms, self.row_upper - terms
        return Bounds(self.lower.copy(), self.upper.copy(), *row_bounds, np.ones(len(terms), bool))

    def at(self, on: Bools, tolerance: float) -> Bounds | None:
        """Return a schedule's bounds, narrowed by each device's rows; None if those conflict.

        A row of one column becomes a bound. Conflicts within the tolerance are eased away.
        """
        width, height = self.form.width, self.form.height
        values = commitment_values(self.form.case, on)
        lower, upper, row_lower, row_upper, _ = self.given(values)
        # `ends` bounds x and -x, so that each side of a row is `sum of size * (x or -x) <= limit`.
        ends, limits = np.concatenate([upper, -lower]), np.concatenate([row_upper, -row_lower])
        if (limits[self._without_terms] < -tolerance).any() or (on < lower[self.form.on]).any():
            return None
        side, end, opposite, size = self._one_sided
        for passes_left in range(_NARROWING_PASSES, -1, -1):
            check_time()
            most = np.bincount(side, size * ends[end], 2 * height)[side]
            binds = np.flatnonzero(most > limits[side] + COEFFICIENT)
            side, end, opposite, size = side[binds], end[binds], opposite[binds], size[binds]
            slack = limits[side] + np.bincount(side, size * ends[opposite], 2 * height)[side]
            if (slack < -tolerance).any():
                return None
            limits[side] -= np.minimum(slack, 0.0)
            with np.errstate(invalid="ignore"):
                allowed = slack.clip(0) / size - ends[opposite]
            narrower = np.flatnonzero(allowed < ends[end] - COEFFICIENT)
            if not (passes_left and len(narrower)):
                break
            np.minimum.at(ends, end[narrower], allowed[narrower])
            column = end[narrower] % width
            if (ends[column] + ends[column + width] < -tolerance).any():
                return None
            ends[column + width] = np.maximum(ends[column + width], -ends[column])
        live = self.coupling.copy()
        live[side % height] = True
        return Bounds(-ends[width:], ends[:width], -limits[height:], limits[:height], live)

    def with_most_reserve(self, x: Floats, bounds: Bounds) -> Floats:
        """Return a point within the bounds, in which each device holds all the reserve it can."""
        x, (row, column, value) = np.clip(x, bounds.lower, bounds.upper), self._reserve_terms
        x[self.raisable] = 0.0
        room = bounds.row_upper - self.matrix @ x
        x[self.raisable] = bounds.upper[self.raisable]
        np.minimum.at(x, column, np.maximum(room[row], 0.0) / value)
        return x

    def violated(self, x: Floats, bounds: Bounds, allowed: Any) -> Bools:
        """Mark the live rows that a point misses by more than `allowed`."""
        activity = self.matrix @ x
        inside = (activity <= bounds.row_upper + allowed) & (activity >= bounds.row_lower - allowed)
        return ~inside & bounds.live

    def wanted(self, violated: Bools, bounds: Bounds) -> Bools:
        """Mark the rows to add, given those that a point with the most reserve violates."""
        # The rows of the modes follow from the others unless a mode clashes, so they come last.
        if (others := violated & ~self.having(MODE)).any():
            violated = others
        local, short = violated & ~self.coupling, violated & self.coupling
        together = np.isin(self._companions, self._companions[local])
        limiting = self._holds_reserve & np.isin(self.period, self.period[short])
        return (together | limiting | short) & bounds.live

    def _sides_of(self, row: Ints, column: Ints, value: Floats) -> tuple[Ints, Ints, Ints, Floats]:
        """List each term of each finite side, with the ends at which it is greatest and least."""
        upper = np.flatnonzero(np.isfinite(self.row_upper)[row])
        lower = np.flatnonzero(np.isfinite(self.row_lower)[row])
        term, negated = np.r_[upper, lower], np.repeat([False, True], [len(upper), len(lower)])
        rises, column, width = (value[term] > 0) != negated, column[term], self.form.width
        side = row[term] + negated * self.form.height
        return side, column + width * ~rises, column + width * rises, np.abs(value[term])

    def _free_reserves(self, row: Ints, column: Ints, value: Floats) -> tuple[Ints, Any]:
        """Find the reserve columns that cost nothing and only take room from the output."""
        free = np.zeros(self.form.width, dtype=bool)
        for columns in (each for product in self.form.providers.values() for each in product):
            free[columns[columns != ABSENT]] = True
        crowded = np.bincount(row, free[column], self.form.height) > 1
        free[column[(crowded | np.isfinite(self.row_lower))[row] | (value < 0)]] = False
        free &= self.form.cost() == 0
        free[self.matrix[self.having("constraint")].indices] = False
        return np.flatnonzero(free), tuple(part[free[column]] for part in (row, column, value))


def _terms(groups: list[Rows], columns: range, height: int) -> Any:
    """Return the terms of some rows in a range of columns, as an unsorted sparse matrix."""
    parts = []
    for terms in (terms for rows in groups for terms in rows.terms):
        check_time()
        inside = (terms[2] >= columns.start) & (terms[2] < columns.stop)
        parts.append(terms if inside.all() else tuple(part[inside] for part in terms))
    values, *places = zip(*parts, strict=True)
    indices = tuple(np.concatenate(place, dtype=np.int32) for place in places)
    return sparse.coo_array((np.concatenate(values), indices), (height, columns.stop))
