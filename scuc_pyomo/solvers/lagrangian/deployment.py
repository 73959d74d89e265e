"""The reserve that makes up for a lost unit, with one row for each loss while no line binds.

The *cover* is the sum of a `made_up` row and of its `awarded` rows, in which `deployed` cancels:
the awards in the island are at least the lost output. Only a line row can tell the buses apart.
"""

import numpy as np
from scipy import sparse

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case.data import unit_losses
from scuc_pyomo.model.contingencies import contingencies
from scuc_pyomo.model.formulation import ABSENT, Formulation, RowSet
from scuc_pyomo.model.line_rows import LineKeys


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
