"""The formulation whose rows are relaxed, and those rows, each as `terms >= need` or `= need`."""

from typing import Any

import numpy as np
from scipy import sparse

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.model import products
from scuc_pyomo.model.families import formulate, system_families
from scuc_pyomo.model.formulation import ABSENT, Formulation, Rows, RowSet
from scuc_pyomo.model.modes import MODE
from scuc_pyomo.solvers.lagrangian.deployment import Deployment

_PLANNED = {(products.reserve_products.name, name) for name in ("floor", "offline")}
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
