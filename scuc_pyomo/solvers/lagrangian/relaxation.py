"""The rows that are relaxed at present, as sparse rows over the formulation's columns.

Multipliers are flat, one for each row, in money per MW and period.
"""

from __future__ import annotations

import copy
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.model.formulation import ABSENT, Formulation
from scuc_pyomo.model.line_rows import LineKeys, LineRows
from scuc_pyomo.network.network import network_of
from scuc_pyomo.solvers.lagrangian.lines import NEW_LINE_ROWS, NOTICED_OVERLOAD_MW, LineKinds
from scuc_pyomo.solvers.lagrangian.planner import unit_columns
from scuc_pyomo.solvers.lagrangian.stated import StatedRows, unit_sizes
from scuc_pyomo.solvers.lagrangian.suppliers import Suppliers
from scuc_pyomo.tolerances import SMALLEST_COEFFICIENT

_MOST_MERGES = 3
"""How often the rows of a lost unit's deployment may give way to their sum."""
_LEAST_RESPONSE = 1e-4
"""What any row's own multiplier counts for in the metric, as a share of the fleet's MW."""


class RelaxedRows(NamedTuple):
    """`matrix @ x >= need`, or `= need`. Each is a stated row, or a line's kind in a period."""

    matrix: Any
    need: Floats
    is_inequality: Bools
    stated: Ints
    kind: Ints
    period: Ints

    def where(self, kept: Bools) -> RelaxedRows:
        return RelaxedRows._make(part[kept] for part in self)

    def joined(self, other: RelaxedRows) -> RelaxedRows:
        arrays: Any = map(np.concatenate, zip(self[1:], other[1:], strict=True))
        return RelaxedRows(sparse.vstack([self.matrix, other.matrix], "csr"), *arrays)


class Relaxation:
    """Rows join when a point breaks them. Leaving any out can only lower the bound."""

    def __init__(self, form: Formulation) -> None:
        self.form, self.case = form, form.case
        self.stated, self.kinds = StatedRows(form), LineKinds.none(form.case)
        planned = unit_columns(form)
        self.suppliers = Suppliers(form, planned)
        self._response = _responses(form, planned)
        in_rows = np.zeros(form.width + 1, dtype=bool)
        in_rows[self.stated.matrix.indices] = True
        layers = planned[in_rows[planned].any(axis=(1, 2))]
        self.priced: Ints = np.moveaxis(layers, 0, 1).reshape(len(form.power), -1)
        """By unit, the columns that a plan has to remember."""
        self._times_merged = np.zeros(len(self.stated.covers), dtype=np.int64)
        first = self._stated_rows(self.stated.first())
        self.suppliers.admit(first.matrix, first.need)
        self._set(first)

    def copy(self) -> Self:
        other = copy.copy(self)
        other.suppliers, other._times_merged = self.suppliers.copy(), self._times_merged.copy()
        return other

    def _set(self, rows: RelaxedRows) -> None:
        self.rows = rows
        self._products: tuple[Any, Any] | None = None

    def prices(self, multipliers: Floats) -> Floats:
        """Return what each column earns."""
        return self.rows.matrix.T @ multipliers

    def by_column_and_metric(self) -> tuple[Any, Any]:
        """Return the transposed rows, and how much a step moves the units' prices.

        By that measure, rows that are nearly alike count once.
        """
        if self._products is None:
            matrix = self.rows.matrix
            weighted = matrix.copy()
            weighted.data *= self._response[weighted.indices]
            weighted.eliminate_zeros()
            least = _LEAST_RESPONSE * unit_sizes(self.case).sum()
            by_column = matrix.T.tocsr()
            metric = weighted @ by_column + least * sparse.eye_array(matrix.shape[0], format="csr")
            self._products = by_column, metric
        return self._products

    def line_keys(self) -> tuple[Ints, LineKeys]:
        """Return the positions of the line rows, and their keys."""
        at = np.flatnonzero(self.rows.kind != ABSENT)
        return at, self.kinds.at(self.rows.kind[at], self.rows.period[at])

    def stated_duals(self, multipliers: Floats) -> Floats:
        """Return the multipliers as signed duals of the rows of `stated.whole`."""
        stated, own = self.stated, self.rows.stated != ABSENT
        at, duals = self.rows.stated[own], np.zeros(len(stated.whole.lower))
        np.add.at(duals, stated.source[at], multipliers[own] * stated.factor[at])
        return duals

    def take_on(self, duals: Floats, keys: LineKeys, weights: Floats) -> Floats:
        """Relax the rows that some duals and weights of line rows need, and return them as one."""
        stated, stage = self.stated, network_of(self.case).stage_of[keys.period]
        own = duals[stated.source] / stated.factor
        own[stated.is_inequality] = own[stated.is_inequality].clip(0)
        self._add(self._stated_rows(np.setdiff1d(np.flatnonzero(own), self.rows.stated)))
        multipliers = np.r_[own[self.rows.stated], weights]
        kinds, kind = np.unique(np.array([*keys[:3], stage]).T, axis=0, return_inverse=True)
        self.kinds = self.kinds._replace(keys=kinds)  # Only their names are needed from here on.
        self._add_line_rows(kind.ravel(), keys.period)
        return multipliers

    def add_broken(self, x: Floats, search: bool) -> bool:
        """Append the worst rows that a point breaks; `search` looks for new kinds of line rows."""
        stated, count = self.stated, len(self.rows.need)
        present = np.zeros(len(stated.need), dtype=bool)
        present[self.rows.stated[self.rows.stated != ABSENT]] = True
        wanted = stated.waits & ~present
        if wanted.any():
            wanted &= stated.need - stated.matrix @ x > NOTICED_OVERLOAD_MW
        if self.case.line_names:
            stated.deployment.share_out(x, stated.part_of[present])
            covers = stated.deployment.seen_by(self._add_lines(x, search))
            wanted |= np.isin(stated.part_of, covers)
            wanted[stated.covers[covers]] = True
            wanted &= ~present
        if wanted.any():
            self._add(self._stated_rows(np.flatnonzero(wanted)))
        return len(self.rows.need) > count

    def drop_slack(self, x: Floats, multipliers: Floats) -> Floats:
        """Drop the line rows that are far from binding, and return the multipliers without them."""
        (at, keys), rows = self.line_keys(), self.rows
        if not len(at):
            return multipliers
        limits = network_of(self.case).row_limits(keys.line, keys.outage, keys.period)
        slack = (rows.matrix @ x - rows.need)[at] > 0.05 * limits
        kept = np.ones(len(multipliers), dtype=bool)
        kept[at] = ~slack | (multipliers[at] > 1e-7 * np.abs(multipliers).max())
        if not kept.all():
            self._set(rows.where(kept))
        return self._merge_deployment(multipliers[kept])

    def _merge_deployment(self, multipliers: Floats) -> Floats:
        """Leave to its cover each loss that no line row follows. That cannot lower the value."""
        stated, rows = self.stated, self.rows
        cover = np.where(rows.stated == ABSENT, ABSENT, stated.part_of[rows.stated])
        # A line may hold only because the reserve is deployed with care, and so keep coming back.
        needed = self._times_merged >= _MOST_MERGES
        needed[stated.deployment.seen_by(self.line_keys()[1])] = True
        if not (merged := np.isin(cover, np.flatnonzero(~needed))).any():
            return multipliers
        made_up, position = merged & ~rows.is_inequality, np.zeros(len(stated.need) + 1, np.int64)
        position[rows.stated] = np.arange(len(cover))
        heirs = stated.covers[cover[made_up]]
        paid = multipliers[made_up].clip(0) * stated.factor[rows.stated[made_up]]
        multipliers[position[heirs]] += paid / stated.factor[heirs]
        self._times_merged[cover[made_up]] += 1
        self._set(rows.where(~merged))
        return multipliers[~merged]

    def _add(self, new: RelaxedRows) -> None:
        self.suppliers.admit(new.matrix, new.need)
        self._set(self.rows.joined(new))

    def _stated_rows(self, at: Ints) -> RelaxedRows:
        stated, none = self.stated, np.full(len(at), ABSENT)
        return RelaxedRows(
            stated.matrix[at], stated.need[at], stated.is_inequality[at], at, none, none
        )

    def _add_lines(self, x: Floats, search: bool) -> LineKeys:
        form, rows = self.form, self.rows
        injections = form.net_injections(x), form.changes_after_loss(x)
        if search:
            self.kinds = self.kinds.with_worst(self.case, *injections)
        excess, present = self.kinds.excess(*injections), rows.kind != ABSENT
        excess[rows.kind[present], rows.period[present]] = 0.0
        rank = np.argsort(np.argsort(-excess, axis=0, kind="stable"), axis=0)
        chosen = (excess > NOTICED_OVERLOAD_MW) & (rank < NEW_LINE_ROWS)
        return self._add_line_rows(*np.nonzero(chosen))

    def _add_line_rows(self, kind: Ints, period: Ints) -> LineKeys:
        keys = self.kinds.at(kind, period)
        if count := len(kind):
            matrix, _, upper = LineRows(self.form, count, SMALLEST_COEFFICIENT).take(keys)[1]
            traits = np.ones(count, dtype=bool), np.full(count, ABSENT), kind, period
            self._add(RelaxedRows(-matrix, -upper, *traits))
        return keys


def _responses(form: Formulation, planned: Ints) -> Floats:
    """Guess by how much each column moves when its price changes by the price level."""
    size, response = unit_sizes(form.case)[:, None], np.zeros(form.width + 1)
    response[planned[:3]], response[planned[3]] = 1.0 / size, size
    # Units that hold no reserve respond to its price too, by relieving those that do.
    holding = size * (planned[4] != ABSENT)
    response[planned[4]] = holding * size.sum() / np.maximum(holding.sum(axis=0), size.min())
    response[planned[5:]] = form.bounds()[1][planned[5:]]
    return response[:-1]
