"""The formulation whose rows are relaxed, and those rows, with the reserve for a lost unit.

While no line binds, each loss has one row. That *cover* is the sum of a `made_up` row and of its
`awarded` rows, in which `deployed` cancels: the awards in the island are at least the lost output.
"""

from typing import Any

import numpy as np
from scipy import sparse

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import unit_losses
from scuc_pyomo.model import reserves
from scuc_pyomo.model.contingencies import contingencies
from scuc_pyomo.model.families import formulate, system_families
from scuc_pyomo.model.formulation import ABSENT, Formulation, Rows, RowSet
from scuc_pyomo.model.modes import MODE
from scuc_pyomo.model.transmission import LineKeys


class Deployment:
    """The covers count as the `made_up` rows do. A case that loses no unit has none."""

    def __init__(self, form: Formulation) -> None:
        self._losses = unit_losses(form.case)
        self.covers = RowSet.stacked([], form.width)
        if not self._losses:
            return
        self._groups = [form.rows[contingencies.name, name] for name in ("made_up", "awarded")]
        self._made_up, self._awarded = (rows.as_set(form.width).matrix for rows in self._groups)
        self._columns = form.columns["deployed"].span
        self._members = self._made_up[:, self._columns]
        matrix = sparse.csr_array(self._made_up - self._members @ self._awarded)
        matrix.eliminate_zeros()
        self.covers = RowSet(matrix, np.zeros(matrix.shape[0]), np.full(matrix.shape[0], np.inf))

    def cover_of_rows(self, height: int) -> Ints:
        """Return for the formulation's rows the cover that each is a part of, or `ABSENT`."""
        cover = np.full(height, ABSENT)
        if self._losses:
            (made_up, awarded), members = self._groups, self._members.tocoo()
            cover[made_up.span] = np.arange(made_up.size)
            cover[awarded.span.start + members.col] = members.row
        return cover

    def seen_by(self, keys: LineKeys) -> Ints:
        """Return the covers of the losses and periods that these line rows follow."""
        found = [np.empty(0, np.int64)]
        for position, number in enumerate(self._losses):
            rows = self._groups[0].index[:, position, keys.period[keys.outage == number]]
            found.append(rows[rows != ABSENT] - self._groups[0].span.start)
        return np.concatenate(found)

    def share_out(self, x: Floats, detailed: Ints) -> None:
        """Deploy in proportion to the awards, but for the `detailed` covers, which keep theirs."""
        if not self._losses:
            return
        deployed = x[self._columns]
        awards, lost = deployed - self._awarded @ x, self._members @ deployed - self._made_up @ x
        total = self._members @ awards
        share = np.divide(lost, total, out=np.zeros_like(lost), where=total > 0)
        kept: Bools = np.isin(np.arange(len(lost)), detailed) @ self._members > 0
        x[self._columns] = np.where(kept, deployed, awards * (share @ self._members))


_PLANNED = {(reserves.reserve_products.name, name) for name in ("floor", "offline")}
"""The rows of those families that the unit programmes keep."""


def relaxed_formulation(case: Case) -> Formulation:
    """Return all but the units' own rules and costs, with lazy line rows."""
    return formulate(case, system_families(case), modes="hull")


def unit_sizes(case: Case) -> Floats:
    return np.maximum(np.abs(case.units.p_max).max(axis=1), 1e-3)


class StatedRows:
    """Each finite side of a row, scaled to MW. A row with equal sides stands once."""

    def __init__(self, form: Formulation) -> None:
        self.form = form
        self.deployment = Deployment(form)
        parts = [form.stated_rows(), self.deployment.covers]
        self.whole = RowSet.stacked(parts, form.width)
        """The formulation's rows, and then the covers of lost units."""
        _, lower, upper = self.whole
        relaxed = ~self._among([rows for key, rows in form.rows.items() if key in _PLANNED])
        from_below = np.flatnonzero(relaxed & np.isfinite(lower))
        from_above = np.flatnonzero(relaxed & np.isfinite(upper) & (lower != upper))
        self.source: Ints = np.r_[from_below, from_above]
        sign = np.repeat([1.0, -1.0], [len(from_below), len(from_above)])
        matrix = self.whole.matrix[self.source]
        self.factor = sign / _largest_terms(form, matrix)
        """What each row of `whole` was multiplied by."""
        self.matrix = sparse.diags_array(self.factor, format="csr") @ matrix
        self.need = self.factor * np.r_[lower[from_below], upper[from_above]]
        self.is_inequality = (lower != upper)[self.source]

        self.part_of: Ints = self.deployment.cover_of_rows(len(lower))[self.source]
        """For the rows that hold `deployed`, the number of the cover that is their sum."""
        self.covers = np.flatnonzero(self.source >= form.height)
        seldom = "constraint", MODE
        limits = self._among([rows for rows in form.rows.values() if rows.rule in seldom])
        limits[form.height :] = True
        self.waits = limits[self.source] & self.is_inequality
        """Marks those that seldom bind, and so are left out until they are broken."""

    def _among(self, groups: list[Rows]) -> Bools:
        marked = np.zeros(len(self.whole.lower), dtype=bool)
        for rows in groups:
            marked[rows.span] = True
        return marked

    def first(self) -> Ints:
        return np.flatnonzero(~self.waits & (self.part_of == ABSENT))


def _largest_terms(form: Formulation, matrix: Any) -> Floats:
    """Return each row's largest coefficient per MW. A status stands for all of its unit's MW."""
    per_mw = 1.0 - form.of_kind("penalty")
    for columns in form.on, form.start, form.stop:
        per_mw[columns] = 1.0 / unit_sizes(form.case)[:, None]
    terms, largest = matrix.tocoo(), np.zeros(matrix.shape[0])
    np.maximum.at(largest, terms.row, np.abs(terms.data) * per_mw[terms.col])
    return np.where(largest > 0.0, largest, 1.0)
