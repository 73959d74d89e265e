"""The master program: one commitment, a whole dispatch for each group's mean, and the cuts.

A mean's dispatch stands for the mean of its members' dispatches. So what it pays in penalties is
their expected value, on which the kernel's planes put a floor.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case.records import positions_in
from scuc_pyomo.model.commitment import COMMITMENT, commitment_columns
from scuc_pyomo.model.costs import costs_of
from scuc_pyomo.model.formulation import Formulation, RowSet
from scuc_pyomo.model.tightening import tight_formulation
from scuc_pyomo.prefilter.planes import Planes, Shortfalls, shortfalls
from scuc_pyomo.solvers.milp.lazy import LazyRows, Placed, lazy_rows
from scuc_pyomo.solvers.milp.program import Program, program_to_solve
from scuc_pyomo.solvers.stochastic.futures import Futures, MeanFuture
from scuc_pyomo.tolerances import CHECK, COEFFICIENT, FEASIBILITY

_SHARED = (*COMMITMENT, "restart")
_LESS_CAPACITY = 0.25
"""Per margin of the line rows."""
_LEAST_PENALTY = 1e-7
"""As a share of a plane's terms, below which its breach is rounding."""


class FutureCuts:
    """The planes that have been of use. They hold for every master."""

    def __init__(self, futures: Futures) -> None:
        self._futures = futures
        self.at = lru_cache(maxsize=4)(self._at)
        self.penalties: list[tuple[Ints, Planes]] = []
        """Each with its spans: a period, or one more for the horizon."""
        self._table: Any = (0,)
        self.violations: list[Planes] = []
        self.blamed: set[int] = set()
        """The futures that the violations came from."""

    def expected_penalties(self, schedules: Bools) -> Floats:
        """Return what the planes so far make (N, unit, period) schedules pay, by period."""
        case, paid = self._futures.case, np.zeros((len(schedules), schedules.shape[2] + 1))
        if len(self.penalties) != self._table[0]:
            spans, planes = zip(*self.penalties, strict=True)
            stacked = Planes.stacked(planes)
            self._table = (
                len(spans),
                np.concatenate(spans),
                stacked.constant,
                stacked.slopes.T.tocsr(),
            )
        if self.penalties and len(schedules):
            _, spans, constant, by_column = self._table
            # They differ little from one another.
            before = np.concatenate(
                [
                    np.tile(case.units.initial_status[:, None] > 0, (len(schedules), 1, 1)),
                    schedules[..., :-1],
                ],
                2,
            )
            values = np.stack([schedules, schedules > before, schedules < before], 1).reshape(
                len(paid), -1
            )
            varied = np.flatnonzero((values != values[0]).any(axis=0))
            changes = values[:, varied] * 1.0 - values[0, varied]
            at = constant + values[0] @ by_column + changes @ by_column[varied]
            np.maximum.at(paid.T, spans, at.T)
        return paid[:, :-1]

    def _at(self, commitment: bytes) -> Shortfalls:
        """Sum the chunks' penalties, and list all their violations."""
        futures, point = self._futures, np.frombuffer(commitment)
        parts = [
            (part, shortfalls(futures.evaluator.engine, each, futures.probabilities[part], point))
            for part, each in futures.chunks()
        ]
        paid, missed, _ = zip(*(found for _, found in parts), strict=True)
        return Shortfalls(
            Planes._make(map(sum, zip(*paid, strict=True))),
            Planes.stacked(missed),
            np.concatenate([part.start + found.worst for part, found in parts]),
        )


class MeanProgram:
    """`program` begins with the commitment's columns, and ends with one for each period's cuts."""

    def __init__(self, means: list[MeanFuture], cuts: FutureCuts, gap: float) -> None:
        self._cuts, self._periods = cuts, means[0].case.periods
        self.is_exact = all(len(mean.members) == 1 for mean in means)
        # A mean of dispatches that keep their modes need not keep them.
        forms = [
            tight_formulation(mean.case, gap, modes="lazy" if len(mean.members) == 1 else "hull")
            for mean in means
        ]
        self.on, self._switches = forms[0].on, commitment_columns(forms[0]).size
        places = _places(forms)
        self._width = max(at.max() for at in places) + 1 + self._periods
        self.program = self._stacked(means, forms, places)
        self.lazy: list[LazyRows] = [
            Placed(rows, at)
            for form, at in zip(forms, places, strict=True)
            for rows in lazy_rows(form)
        ]
        if not self.is_exact:
            self._paid = self._penalties_by_span(forms, places)
            known = [self._penalty_rows(*each) for each in cuts.penalties]
            known += map(self._violation_rows, cuts.violations)
            self.program = self.program.with_rows(RowSet.stacked(known, self._width))
            self.lazy.append(self)

    def new_rows(self, x: Floats, margin: float = 0.0, negligible: float = 0.0) -> RowSet:
        cuts, rows = self._cuts, list[RowSet]()
        # Nearby schedules have a little less capacity in places.
        found, unpaid, missed = self._breaches(x * (1 - _LESS_CAPACITY * margin))
        if self._owed(unpaid).sum() > negligible:
            # Futures that pay nothing leave planes the same.
            at = np.flatnonzero(unpaid.ravel() > 0)
            at = at[np.unique(np.c_[at % unpaid.shape[1], unpaid.flat[at]], True, axis=0)[1]]
            planes = Planes._make(part[at] for part in found.penalties)
            cuts.penalties.append((at % unpaid.shape[1], planes))
            rows.append(self._penalty_rows(*cuts.penalties[-1]))
        if len(at := np.flatnonzero(missed > CHECK)):
            cuts.violations.append(Planes._make(part[at] for part in found.violations))
            cuts.blamed |= set(found.worst[at].tolist())
            rows.append(self._violation_rows(cuts.violations[-1]))
        return RowSet.stacked(rows, self._width)

    def settle(self, x: Floats) -> bool:
        _, unpaid, missed = self._breaches(x)
        x[-self._periods :] += self._owed(unpaid)
        return not (missed > CHECK).any()

    def _breaches(self, x: Floats) -> tuple[Shortfalls, Floats, Floats]:
        commitment = x[: self._switches].clip(0, 1)
        found = self._cuts.at(commitment.round(9).tobytes())
        by_span = -1, self._periods + 1
        unpaid = found.penalties.at(commitment).reshape(by_span) - self._paid @ x
        rounding = (
            _LEAST_PENALTY * (abs(found.penalties.slopes) @ commitment).reshape(by_span) + CHECK
        )
        return found, np.where(unpaid > rounding, unpaid, 0.0), found.violations.at(commitment)

    @staticmethod
    def _owed(unpaid: Floats) -> Floats:
        """Return the least by period that meets the planes of the periods and of the horizon."""
        *by_period, whole = unpaid.max(axis=0)
        return np.array(by_period) + max(whole - sum(by_period), 0.0) / len(by_period)

    def _penalty_rows(self, spans: Ints, planes: Planes) -> RowSet:
        matrix, lower, upper = self._violation_rows(planes, 0.0)
        # A price of shedding times a unit's size would dwarf the other rows.
        scale = sparse.diags_array(1 / abs(self._paid[spans]).max(axis=1).toarray().ravel())
        return RowSet(sparse.csr_array(scale @ (matrix + self._paid[spans])), scale @ lower, upper)

    def _violation_rows(self, planes: Planes, allowed: float = FEASIBILITY) -> RowSet:
        """HiGHS drops tiny coefficients, which must not tighten a row."""
        slopes = sparse.csr_array(planes.slopes)
        kept = slopes * (abs(slopes) > 1e3 * COEFFICIENT)
        lower = planes.constant - abs(slopes - kept).sum(axis=1) - allowed
        return RowSet(-kept, lower, lower + np.inf).placed(np.arange(self._switches), self._width)

    def _stacked(
        self, means: list[MeanFuture], forms: list[Formulation], places: list[Ints]
    ) -> Program:
        width, rows, floors = self._width, [], []
        cost, lower, upper = np.zeros(width), np.zeros(width), np.full(width, np.inf)
        integer, modes = np.zeros((2, width), dtype=bool)
        cost[-self._periods :] = 1.0
        for mean, form, at in zip(means, forms, places, strict=True):
            own = program_to_solve(form)
            cost[at] += mean.probability * _cost_with_outages(form, own.cost, mean.available)
            lower[at], upper[at], integer[at], modes[at] = (
                own.lower,
                own.upper,
                own.integer,
                own.modes,
            )
            rows.append(own.rows.placed(at, width))
            terms = own.floors.tocoo()
            floors.append(
                sparse.csr_array((terms.data, (at[terms.row], terms.col)), (width, width))
            )
        whole = RowSet.stacked(rows, width)
        return Program(cost, lower, upper, integer, whole, 0.0, sum(floors), (self.on,), modes)

    def _penalties_by_span(self, forms: list[Formulation], places: list[Ints]) -> Any:
        columns, periods = [self._width - self._periods + np.arange(self._periods)], []
        periods.append(np.arange(self._periods))
        for form, at in zip(forms, places, strict=True):
            for group in (each for each in form.columns.values() if each.kind == "penalty"):
                columns.append(at[group.span])
                periods.append(group.places()[1])
        at, period = np.concatenate(columns), np.concatenate(periods)
        paid = sparse.csr_array((self.program.cost[at], (period, at)), (self._periods, self._width))
        return sparse.vstack([paid, sparse.csr_array(paid.sum(axis=0)[None])], "csr")


def _places(forms: list[Formulation]) -> list[Ints]:
    """Number each formulation's columns in the master. The first keeps its own numbers."""
    places, width = [np.arange(forms[0].width)], forms[0].width
    for form in forms[1:]:
        at = np.full(form.width, -1)
        for name in _SHARED:
            at[form.columns[name].span] = places[0][forms[0].columns[name].span]
        own = np.flatnonzero(at < 0)
        at[own], width = width + np.arange(len(own)), width + len(own)
        places.append(at)
    return places


def _cost_with_outages(form: Formulation, cost: Floats, available: Floats) -> Floats:
    """A unit that is out pays nothing for its status, and nothing for its output of 0."""
    case, cost, restart = form.case, cost.copy(), form.columns["restart"]
    costs = costs_of(case)
    at_zero = case.settings.cost_hours * (costs.hourly(0.0 * available) - costs.no_load)
    cost[commitment_columns(form)] *= available
    cost[form.on] -= (1 - available) * at_zero
    unit, _, start = map(restart.pick, restart.labels)
    cost[restart.span] *= available[positions_in(case.unit_names, unit), start - 1]
    return cost
