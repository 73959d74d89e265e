"""The rows that are relaxed at present, and the columns in them that no unit plans.

Multipliers are flat, one for each row, in money per MW and period.
"""

from __future__ import annotations

import copy
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.model.balance import most_surplus
from scuc_pyomo.model.formulation import ABSENT, Formulation
from scuc_pyomo.model.transmission import LineKeys, LineRows, coefficients, violated
from scuc_pyomo.network.network import network_of
from scuc_pyomo.solvers.lagrangian.planner import unit_columns
from scuc_pyomo.solvers.lagrangian.stated import StatedRows, unit_sizes
from scuc_pyomo.tolerances import SMALLEST_COEFFICIENT

NEW_LINE_ROWS = 8
"""For each period and step."""
NOTICED_OVERLOAD_MW = 1e-3


class LineKinds(NamedTuple):
    """A *kind* is one direction of a line, intact or after an outage, in one stage's grid."""

    keys: Ints
    """(kind, 4): line, outage, direction and stage."""
    factors: Floats
    """(kind, bus)"""
    room: Floats
    """(kind, period), and `inf` in the periods of another stage."""

    @classmethod
    def none(cls, case: Case) -> Self:
        buses, periods = case.demand.shape
        return cls(np.empty((0, 4), np.int64), np.empty((0, buses)), np.empty((0, periods)))

    def at(self, kind: Ints, period: Ints) -> LineKeys:
        return LineKeys._make([*self.keys[kind, :3].T, period])

    def excess(self, net: Floats, changes: dict[int, Floats]) -> Floats:
        """Return the (kind, period) overloads of some injections and their changes after losses."""
        flows = self.factors @ net
        for number, change in changes.items():
            of_loss = self.keys[:, 1] == number
            flows[of_loss] += self.factors[of_loss] @ change
        return flows - self.room

    def with_worst(
        self, case: Case, net: Floats, changes: dict[int, Floats], but: Bools
    ) -> LineKinds:
        """Search all lines and outages, and add each period's worst few."""
        network = network_of(case)
        keys = violated(case, net, NOTICED_OVERLOAD_MW, changes, every=False)[0]
        keys = keys.select(~but[keys.line])
        kinds = np.transpose([*keys[:3], network.stage_of[keys.period]])
        known, chosen = set(map(tuple, self.keys.tolist())), []
        left = [NEW_LINE_ROWS] * case.periods
        for at, (kind, t) in enumerate(zip(map(tuple, kinds.tolist()), keys.period, strict=True)):
            if left[t] and kind not in known:
                known.add(kind)
                chosen.append(at)
                left[t] -= 1
        if not chosen:
            return self
        keys, kinds = keys.select(chosen), kinds[chosen]
        factors, room = coefficients(case, keys)
        limits = network.row_limits(kinds[:, :1], kinds[:, 1:2], np.arange(case.periods))
        room = limits + (room - limits[np.arange(len(room)), keys.period])[:, None]
        room[kinds[:, 3:] != network.stage_of] = np.inf
        return LineKinds._make(map(np.vstack, zip(self, (kinds, factors, room), strict=True)))


class Suppliers:
    """Each lies anywhere within its bounds, since all of its rows are relaxed.

    A penalty gets the upper bound that no dispatch needs to pass. Its term in the dual function
    then stops a multiplier at its price, and keeps the bound true if one goes beyond.
    """

    def __init__(self, form: Formulation, planned: Ints) -> None:
        self._lower, self._upper = form.bounds()
        spilt = form.surplus != ABSENT
        self._upper[form.surplus[spilt]] = (most_surplus(form) * spilt)[spilt]
        other = self._upper > self._lower
        other[planned[planned != ABSENT]] = False
        self.columns = np.flatnonzero(other)
        self._penalty = form.of_kind("penalty")[self.columns]
        self._unlimited = self._penalty & np.isinf(self._upper[self.columns])
        self._upper[self.columns[self._unlimited]] = 0.0
        self._amount = (self._upper - self._lower)[self.columns]
        self.resting = self._lower.copy()
        """The point with each of them at its lower bound, and the units' columns at 0."""
        self.resting[planned[planned != ABSENT]] = 0.0
        cost = form.cost()
        self._cost, self.resting_cost = cost[self.columns], float(cost @ self.resting)
        self._called = np.zeros(len(self.columns), dtype=bool)

    def copy(self) -> Self:
        other = copy.copy(self)
        other._amount, other._called = self._amount.copy(), self._called.copy()
        return other

    def admit(self, matrix: Any, need: Floats) -> None:
        """Call the devices in new rows, and let each penalty ease as much as those may miss."""
        if not len(self.columns):
            return
        terms = matrix[:, self.columns].tocoo()
        self._called[terms.col[~self._penalty[terms.col]]] = True
        if (eases := self._unlimited[terms.col] & (terms.data > 0)).any():
            least = matrix.maximum(0) @ self._lower + matrix.minimum(0) @ self._upper
            wanted = (need - least)[terms.row[eases]] / terms.data[eases]
            np.maximum.at(self._amount, terms.col[eases], wanted)

    def call(self, prices: Floats) -> None:
        """Let those join the master problem for good that these prices would pay for."""
        self._called |= (prices[self.columns] > self._cost) & (self._amount > 0)

    def value(self, prices: Floats, costs: bool = True) -> float:
        """Return their term in the dual function."""
        gains = np.maximum(prices[self.columns] - costs * self._cost, 0.0)
        return float(costs * self.resting_cost - prices @ self.resting - gains @ self._amount)

    def in_full(self, by_column: Any) -> tuple[Any, Floats]:
        """Return what each called one adds to the rows at its upper bound, and what that costs."""
        amount = self._amount[self._called]
        terms = sparse.csr_array(by_column[self.columns[self._called]])
        terms.data *= amount.repeat(np.diff(terms.indptr))
        return terms, self._cost[self._called] * amount

    def point(self, shares: Floats) -> Floats:
        """Return the point at which each called one is used to a share of its range."""
        x = self.resting.copy()
        x[self.columns[self._called]] += shares * self._amount[self._called]
        return x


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

    def __init__(self, form: Formulation, paid_lines: Bools) -> None:
        """The units pay for the overloads of `paid_lines` themselves, so those get no rows."""
        self.form, self.case, self._paid_lines = form, form.case, paid_lines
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
        stated, is_stated = self.stated, self.rows.stated != ABSENT
        at, duals = self.rows.stated[is_stated], np.zeros(len(stated.whole.lower))
        np.add.at(duals, stated.source[at], multipliers[is_stated] * stated.factor[at])
        return duals

    def take_on(self, duals: Floats, keys: LineKeys, weights: Floats) -> Floats:
        """Relax the rows that some duals and weights of line rows need, and return them as one."""
        kept = ~self._paid_lines[keys.line]
        keys, weights = keys.select(kept), weights[kept]
        stated, stage = self.stated, network_of(self.case).stage_of[keys.period]
        scaled = duals[stated.source] / stated.factor
        scaled[stated.is_inequality] = scaled[stated.is_inequality].clip(0)
        self._add(self._stated_rows(np.setdiff1d(np.flatnonzero(scaled), self.rows.stated)))
        multipliers = np.r_[scaled[self.rows.stated], weights]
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
            matrix=stated.matrix[at],
            need=stated.need[at],
            is_inequality=stated.is_inequality[at],
            stated=at,
            kind=none,
            period=none,
        )

    def _add_lines(self, x: Floats, search: bool) -> LineKeys:
        form, rows = self.form, self.rows
        injections = form.net_injections(x), form.changes_after_loss(x)
        if search:
            self.kinds = self.kinds.with_worst(self.case, *injections, self._paid_lines)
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
