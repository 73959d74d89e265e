"""Planes below the penalties and the violations of many futures, at a fractional commitment.

The kernel's programs are linear in what a commitment gives each unit, such as its window. So their
duals give a plane in those values, and the tight rows make that a plane in on, start and stop.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.deadlines import check_time
from scuc_pyomo.model.formulation import ABSENT, values_at
from scuc_pyomo.model.tightening import TightRows
from scuc_pyomo.prefilter.conditions import Conditions
from scuc_pyomo.prefilter.engine import Engine, reach_of
from scuc_pyomo.prefilter.kernel.restart import data
from scuc_pyomo.prefilter.layout import lay_out_fleet
from scuc_pyomo.prefilter.programs.solver import PENALTIES_ALONE, cheapest

_HINT = 1e-6
"""Every unit is on by at least this share, so that the duals say what it would be worth."""
_GAP = 1e-6
_DEAREST = (np.inf, 8, 4, 2, 1)
"""With more capacity only the dearest futures still pay, so those get planes of their own."""


class Planes(NamedTuple):
    """`constant + slopes @ commitment`: a row for each period alone, and a last for the horizon."""

    constant: Floats
    slopes: Any

    @classmethod
    def stacked(cls, parts: Sequence[Self]) -> Self:
        constants, slopes = zip(*parts, strict=True)
        return cls(np.concatenate(constants), sparse.vstack(slopes, "csr"))

    def at(self, commitment: Floats) -> Floats:
        return self.constant + self.slopes @ commitment


class Shortfalls(NamedTuple):
    """What some futures make of one commitment."""

    penalties: Planes
    """Below the weighted sum of all that they pay for priced limits; some for each span."""
    violations: Planes
    """At most 0 if the future `worst` has a dispatch."""
    worst: Ints


class _GivenTerm(NamedTuple):
    """What a column of the commitment adds to a quantity; by (future or 1, unit, period)."""

    quantity: int
    factor: Floats
    columns: Ints


def shortfalls(
    engine: Engine, conditions: Conditions, weights: Floats, commitment: Floats
) -> Shortfalls:
    """Take the formulation's first columns, and a weight for each of the conditions' futures."""
    relaxed = _RelaxedFutures(engine, conditions, commitment)
    every = np.ones((len(weights), engine.case.periods + 1), dtype=bool)
    paid, slopes = relaxed.least(PENALTIES_ALONE, every)
    rank = np.argsort(np.argsort(-paid, axis=0), axis=0)
    counted = ((paid > 0) & (rank < count) for count in _DEAREST)
    penalties = Planes.stacked(
        [relaxed.planes(paid, slopes, weights[:, None] * c) for c in counted]
    )
    missed, slopes = relaxed.least("system", np.isnan(paid))
    worst = np.nan_to_num(missed).argmax(axis=0)
    is_worst = (np.arange(len(weights))[:, None] == worst) & (missed > 0)
    return Shortfalls(penalties, relaxed.planes(missed, slopes, 1.0 * is_worst), worst)


class _RelaxedFutures:
    def __init__(self, engine: Engine, conditions: Conditions, commitment: Floats) -> None:
        self._engine, self._conditions = engine, conditions
        self._programs = engine.programs(conditions)
        self._form = form = self._programs.model.form
        self._point = (1 - _HINT) * commitment
        self._point[form.on] += _HINT
        self._available = conditions.arrays.get("available", np.ones((1, *form.on.shape)))
        self._terms = list(self._given_terms())
        count = max(len(term.factor) for term in self._terms)
        by_unit = np.zeros((data.QUANTITIES, count, *form.on.shape))
        by_unit[data.OFF], by_unit[data.OUT] = self._available, 1 - self._available
        by_unit[data.IDLE_ROOM] = self._available * self._limit("p_max")
        for quantity, factor, columns in self._terms:
            by_unit[quantity] += factor * values_at(self._point, columns)
        self._by_unit = np.moveaxis(by_unit, 0, 3).copy()

    def least(self, aim: str, asked: Bools) -> tuple[Floats, dict[int, tuple[Ints, Floats]]]:
        """Solve each (future, span) asked for. Return bounds, NaN without one, and the slopes."""
        bounds, slopes = np.full(asked.shape, np.nan), {}
        given = {"by_unit": self._by_unit, **self._engine.given(self._conditions)}
        for name in "p_min", "p_max", "available":
            given.pop(name, None)
        for span in np.flatnonzero(asked.any(axis=0)).tolist():
            check_time()
            at = np.flatnonzero(asked[:, span])
            some = {n: v if len(v) in (1, len(at)) else v[at] for n, v in given.items()}
            solver = self._programs.solver(span if span < self._engine.case.periods else None, aim)
            request = cheapest(_GAP) if aim == PENALTIES_ALONE else self._programs.least_violation
            answers = solver.solve(None, some, request, slopes=True)
            is_solved = answers.results[:, 0] == data.OPTIMAL
            bounds[at, span] = np.where(is_solved, answers.figures[:, 1], np.nan)
            slopes[span] = at, np.broadcast_to(answers.slopes, (len(at), answers.slopes.shape[1]))
        return bounds, slopes

    def planes(self, bounds: Floats, slopes: Any, weights: Floats) -> Planes:
        """Sum the futures' planes with (future, span) weights."""
        units, periods = self._form.on.shape
        gradients = np.zeros((periods + 1, len(self._point) + 1))
        for span, (at, own) in slopes.items():
            if not len(used := np.flatnonzero(weights[at, span])):
                continue
            at, during = at[used], slice(span, span + 1) if span < periods else slice(None)
            own = own[used].reshape(len(at), units, -1, data.QUANTITIES)
            for quantity, factor, columns in self._terms:
                factor = (factor[at] if len(factor) > 1 else factor)[..., during]
                summed = np.einsum("n,nut->ut", weights[at, span], own[..., quantity] * factor)
                gradients[span, columns[:, during]] += summed * (columns[:, during] != ABSENT)
        slopes = sparse.csr_array(gradients[:, :-1])
        return Planes((weights * np.nan_to_num(bounds)).sum(axis=0) - slopes @ self._point, slopes)

    def _limit(self, name: str) -> Floats:
        return self._conditions.arrays.get(name, getattr(self._engine.case.units, name)[None])

    def _given_terms(self) -> Iterator[_GivenTerm]:
        """The windows hold those that any schedule gives, so the planes hold for all schedules."""
        form, available, on = self._form, self._available, self._form.on
        p_min, p_max = available * self._limit("p_min"), available * self._limit("p_max")
        reserve_max = self._engine.fleet_for(self._conditions).reserve_max.T
        yield from (_GivenTerm(data.ON, available, on), _GivenTerm(data.OFF, -available, on))
        yield _GivenTerm(data.START, available, form.start)
        yield _GivenTerm(data.STOP, available, form.stop)
        yield from (_GivenTerm(data.FLOOR, p_min, on), _GivenTerm(data.IDLE_ROOM, -p_max, on))
        yield _GivenTerm(data.RESERVE_MAX, available * reserve_max, on)

        fleet, always = lay_out_fleet(form.case), np.ones(on.shape, dtype=bool)
        first = reach_of(fleet, always, self._engine.tolerance, future=False).windows
        is_first, tight = (form.periods == 1) & (available > 0), TightRows(form)
        yield _GivenTerm(data.LO, np.where(is_first, np.maximum(p_min, first.lo.T), p_min), on)
        # An outage unties a unit from its starts and stops.
        is_tied = available.all(axis=2, keepdims=True)
        for quantity, most in (data.HI, first.hi.T), (data.CAP, first.cap.T):
            top = np.where(is_first, np.minimum(p_max, most), p_max)
            for factor, columns in tight.reach(top, quantity == data.CAP, self._point):
                if (factor := factor * (is_tied | (columns is on))).any():
                    yield _GivenTerm(quantity, factor, columns)
