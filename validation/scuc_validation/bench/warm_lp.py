"""One warm HiGHS model for the dispatch of any case, in which only the bounds that differ change.

It is given the very LP that the restarting kernel solves, so the comparison is of the solvers.
"""

from time import perf_counter
from typing import Any

import highspy
import numpy as np
from scipy import sparse

import scuc_pyomo as scuc
from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.commitments import transitions
from scuc_pyomo.case.data import derived
from scuc_pyomo.model import transmission
from scuc_pyomo.model.costs import costs_of
from scuc_pyomo.model.formulation import ABSENT, values_at
from scuc_pyomo.prefilter.kernel.restart import data
from scuc_pyomo.prefilter.programs.arrays import sides_of
from scuc_pyomo.prefilter.programs.layout import Layout
from scuc_validation.bench.baselines import limits_within_rules, new_matrix
from scuc_validation.bench.job import TOLERANCE
from scuc_validation.reference import Reference, rules
from scuc_validation.reference.cost import switching_cost

# About the fewest that keep guo31 within 1e-4.
_CHORDS = 20
_LINE_ROWS_PER_PERIOD = 20
_DEVEX = 1
_STATUS = highspy.HighsModelStatus


class WarmLP:
    """Units' rows and line rows are added when broken, and kept. A quadratic cost has chords.

    With a `period`, it judges states and has no costs.
    """

    def __init__(self, case: Case, period: int | None = None) -> None:
        self._case, self._period, layout = case, period, Layout(case, period)
        self._model, self._rows, sides = layout.model, layout.rows, derived(case, sides_of)
        self._form, self._given, self._places = self._model.form, sides.values.copy(), sides.places
        self._columns, self._left, self._right, costs = _pieces(case, layout, period is None)
        variables = np.r_[self._columns, self._form.width + self._rows]
        self._constants = sides.constants[variables].T
        self._terms = sides.terms[np.r_[2 * variables, 2 * variables + 1]]
        entries = np.ones(len(costs)), (self._columns, np.arange(len(costs)))
        self._to_point = sparse.csr_array(entries, shape=(self._form.width, len(costs)))
        self._matrix = self._model.matrix[self._rows] @ self._to_point
        self._costs, self._other_costs = costs, self._form.cost()

        self.highs, self.seconds_in_highs = new_matrix().highs, 0.0
        self.highs.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX)
        self.highs.addVars(len(costs), 0 * costs, 0 * costs)
        self.highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)
        self._loaded = np.zeros((2, len(variables)))
        self._position = np.full(len(self._rows), ABSENT, np.int32)
        # Mending one of a device's rows tends to break the next, so it gets them for all periods.
        group, subject = self._model.group[self._rows], self._model.subject[self._rows]
        self._family = group * (subject.max(initial=0) + 1) + subject
        self._lines = transmission.LineRows(self._form, _LINE_ROWS_PER_PERIOD, 1e-9)
        self._line_rows: list[tuple[Ints, Ints, Floats, Floats]] = []
        self._demand, self._basis = case.demand, None

    def hold_basis(self, holds: bool) -> None:
        """Restart each candidate from the present basis, or else from the last candidate's."""
        self._basis = self.highs.getBasis() if holds else None
        self._rows_in_basis = self.highs.getNumRow()

    def cost(self, on: Bools, demand: Floats | None = None, cutoff: float = np.inf) -> float:
        """Return a schedule's cost, or `inf` if it has no dispatch or passes the cutoff."""
        case = self._case
        if (limits := limits_within_rules(case, on)) is None:
            return np.inf
        self._give(limits, slice(None), case.demand if demand is None else demand)
        self._give_switches(on)
        hours, fixed = case.settings.cost_hours, switching_cost(case, on)
        if cutoff < np.inf:
            cutoff -= fixed + hours * costs_of(case).hourly(np.zeros(on.shape))[on].sum()
        if (x := self._solve(cutoff)) is None:
            return np.inf
        if self._model.modes.clashes(x, TOLERANCE).any():
            found = scuc.dispatch(case.replace(demand=demand), on)
            return np.inf if found.cost is None else found.cost
        return fixed + self._cost_of(x, on)

    def linear_cost(self, on: Bools, future: Case, available: Bools) -> float:
        """Cost a schedule without the modes, in a future whose limits lie within the case's."""
        limits = rules.schedule_limits(future, on, available)
        self._give(limits, slice(None), future.demand, future, available)
        self._give_switches(on, available)
        if (x := self._solve(np.inf)) is None:
            return np.inf
        return switching_cost(self._case, on, available) + self._cost_of(x, limits.on)

    def _cost_of(self, x: Floats, on: Bools) -> float:
        hourly = costs_of(self._case).hourly(x[self._form.power])[on].sum()
        return float(self._case.settings.cost_hours * hourly + self._other_costs @ x)

    def _give_switches(self, on: Bools, available: Any = True) -> None:
        for quantity, own in zip((data.START, data.STOP), transitions(self._case, on), strict=True):
            self._given[self._places["by_unit"][..., quantity]] = own & available

    def accepts(self, state: Bools) -> bool:
        case, t = self._case, self._period or 0
        self._give(rules.state_limits(case, state, t), slice(t, t + 1), case.demand)
        if (x := self._solve(np.inf)) is None or not self._model.modes.clashes(x, TOLERANCE).any():
            return x is not None
        return derived(case, Reference).state_violation(state, t + 1) <= TOLERANCE

    def _give(
        self,
        limits: rules.Limits,
        periods: slice,
        demand: Floats,
        future: Case | None = None,
        available: Any = True,
    ) -> None:
        units, on = (future or self._case).units, limits.on
        off = ~on & available
        values = {
            data.ON: on,
            data.OFF: off,
            data.OUT: ~on & ~off,
            data.FLOOR: on * units.p_min[:, periods],
            data.IDLE_ROOM: off * units.p_max[:, periods],
            data.LO: limits.low,
            data.HI: np.maximum(limits.low, limits.high),
            data.CAP: np.maximum(limits.low, limits.cap),
            data.RESERVE_MAX: np.minimum(limits.reserve, limits.cap - limits.low).clip(0),
        }
        for quantity, own in values.items():
            self._given[self._places["by_unit"][:, periods, quantity]] = own
        if demand is not self._demand:
            self._given[self._places["demand"]] = self._demand = demand
            for at, t, factors, room in self._line_rows:
                upper = room + np.einsum("rb,br->r", factors, demand[:, t])
                self.highs.changeRowsBounds(len(at), at, upper - np.inf, upper)

    def _solve(self, cutoff: float) -> Floats | None:
        """Return the optimal point of the model, or None."""
        highs, wanted = self.highs, self._model.coupling[self._rows]
        lower, upper = self._load_bounds()
        highs.setOptionValue("objective_bound", cutoff)
        if self._basis is not None:
            self._restore_basis()
        while True:
            if len(at := np.flatnonzero(wanted & (self._position == ABSENT))):
                self._position[at] = self._add(self._matrix[at], lower[at], upper[at])
            started = perf_counter()
            highs.run()
            self.seconds_in_highs += perf_counter() - started
            if highs.getModelStatus() != _STATUS.kOptimal:
                return None
            columns = np.fromiter(highs.getSolution().col_value, float, len(self._costs))
            activity = self._matrix @ columns
            missed = np.maximum(lower - activity, activity - upper) > TOLERANCE
            if (missed := missed & (self._position == ABSENT)).any():
                wanted = np.isin(self._family, self._family[missed])
            elif not self._add_lines(x := self._to_point @ columns):
                return x

    def _restore_basis(self) -> None:
        basis: Any = self._basis
        if added := self.highs.getNumRow() - self._rows_in_basis:
            basis.row_status = basis.row_status + [highspy.HighsBasisStatus.kBasic] * added
            self._rows_in_basis += added
        self.highs.setBasis(basis)

    def _load_bounds(self) -> Floats:
        """Pass on the bounds that differ, and return those of the rows."""
        bounds, count = (
            self._constants + (self._terms @ self._given).reshape(2, -1),
            len(self._costs),
        )
        own = np.clip(np.maximum(bounds[0, :count], bounds[:, :count]), self._left, self._right)
        bounds[:, :count] = own - np.where(np.isfinite(self._left), self._left, 0.0)
        differs, self._loaded = (bounds != self._loaded).any(axis=0), bounds
        at = np.flatnonzero(differs[:count])
        self.highs.changeColsBounds(len(at), at.astype(np.int32), bounds[0, at], bounds[1, at])
        at = np.flatnonzero(differs[count:] & (self._position != ABSENT))
        self.highs.changeRowsBounds(len(at), self._position[at], *bounds[:, count + at])
        return bounds[:, count:]

    def _add(self, rows: Any, lower: Floats, upper: Floats) -> Ints:
        first = self.highs.getNumRow()
        self.highs.addRows(
            len(lower), lower, upper, rows.nnz, rows.indptr[:-1], rows.indices, rows.data
        )
        return np.arange(first, first + len(lower), dtype=np.int32)

    def _add_lines(self, x: Floats) -> bool:
        case, form, t = self._case, self._form, self._period
        net = (form.supply @ x).reshape(case.demand.shape) - self._demand
        periods = slice(None) if t is None else slice(t, t + 1)
        keys, excess = transmission.violated(
            case, net, TOLERANCE, form.changes_after_loss(x), periods
        )
        paid = values_at(x, form.overload[keys.line, keys.period])
        keys, rows = self._lines.take(keys.select(excess > paid + TOLERANCE))
        if len(keys.line):
            factors, room = transmission.coefficients(case, keys)
            upper = room + np.einsum("rb,br->r", factors, self._demand[:, keys.period])
            at = self._add(rows.matrix @ self._to_point, rows.lower, upper)
            self._line_rows.append((at, keys.period, factors, room))
        return len(keys.line) > 0


def _pieces(case: Case, layout: Layout, costed: bool) -> tuple[Ints, Floats, Floats, Floats]:
    """Split each output along its cost. Return each LP column's own column, ends and slope."""
    form, units, costs = layout.model.form, case.units, costs_of(case)
    others = np.setdiff1d(layout.columns, form.power) if costed else layout.columns
    found = [(others, 0.0 * others - np.inf, 0.0 * others + np.inf, form.cost()[others] * costed)]
    for unit in range(len(units.names) * costed):
        quadratic, bends = costs.quadratic[unit], costs.rises[:, unit].any(axis=1)
        low, high, rises = units.p_min[unit], units.p_max[unit], costs.rises[bends, unit]
        edges = np.vstack([low, costs.kinks[bends, unit], high])
        edges = np.linspace(low, high, _CHORDS + 1) if quadratic.any() else edges
        slopes = costs.linear[unit] + quadratic * (edges[:-1] + edges[1:])
        slopes[len(slopes) - len(rises) :] += rises.cumsum(axis=0)
        edges[0], edges[-1] = -np.inf, np.inf
        columns = np.tile(form.power[unit], len(slopes))
        slopes *= case.settings.cost_hours
        found.append((columns, edges[:-1].ravel(), edges[1:].ravel(), slopes.ravel()))
    columns, left, right, slopes = map(np.concatenate, zip(*found, strict=True))
    return columns, left, right, slopes
