"""Check the proofs of many states of one period at once, for a case without devices."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_validation.reference.audit import allowed_miss, best_earnings
from scuc_validation.reference.dispatch_audit import DispatchAudit, Witness
from scuc_validation.reference.extent import Extent
from scuc_validation.reference.grid import grid_of, limits_of_lines
from scuc_validation.reference.rules import Limits, breaks_status

Faults = Iterator[tuple[int, str]]
"""A state's position, and something that is wrong with its proof."""

_NOISE = 1e-15
"""A sum that is negative by no more than this share of its terms' sizes proves nothing."""


class Weights(NamedTuple):
    """Certificates as arrays, with the signs of `Multipliers`."""

    balance: Floats
    """(state, island)."""
    reserve: Floats
    line_keys: Ints
    """For each weighted line row: the state, the line, and the lost line or -1."""
    line_weights: Floats


class BatchAudit:
    """`limits` has a column for each state. Each check looks at the states that are `claimed`."""

    def __init__(self, case: Case, t: int, limits: Limits, tolerance: float) -> None:
        self._case, self._t, self._limits, self._grid = case, t, limits, grid_of(case, t)
        self._allowed = allowed_miss(case, tolerance)
        self._breaks_status = breaks_status(case, limits.on, slice(t, t + 1))

    def unit_rule_faults(self, claimed: Bools) -> Faults:
        broken = self._breaks_status | (self._limits.overlaps() > 0)
        for state in np.flatnonzero(claimed & ~broken).tolist():
            yield state, "a rejection has no certificate, and no unit rule is broken"

    def dispatch_faults(self, claimed: Bools, power: Floats) -> Faults:
        """Check (state, unit) outputs, beside the most reserve that they leave."""
        for state in np.flatnonzero(claimed & self._breaks_status).tolist():
            yield state, "the state goes against a fixed status"
        if not len(states := np.flatnonzero(claimed)):
            return
        limits, power, none = self._limits_of(states), power[states].T, np.empty((0, len(states)))
        reserve = np.minimum(limits.reserve, limits.cap - power).clip(0)
        witness = Witness(power, reserve, none, none, none, none, none, {})
        audit = DispatchAudit(self._case, limits, Extent.period(self._t), witness)
        for what, miss in audit.misses():
            worst = np.atleast_2d(miss).max(axis=0, initial=0.0)
            for k in np.flatnonzero(~(worst <= self._allowed)):
                yield int(states[k]), f"the dispatch misses {what} by {worst[k]:.3g} MW"

    def certificate_faults(self, claimed: Bools, weights: Weights) -> Faults:
        """Check that the weights are on true rows, and that c(lambda) is negative."""
        state, line, lost = weights.line_keys.T
        exists = (line >= 0) & (line < len(self._case.line_names))
        exists &= (lost == -1) | np.isin(lost, self._grid.outages)
        for each in state[claimed[state] & ~exists].tolist():
            yield each, "the certificate weighs a line or an outage that is no limit"
        for each in np.flatnonzero(claimed & (weights.reserve < 0)).tolist():
            yield each, "the certificate weighs the requirement of reserve negatively"
        states, rows = np.flatnonzero(claimed), claimed[state] & exists
        column = np.searchsorted(states, state[rows])
        on_lines = column, line[rows], lost[rows], weights.line_weights[rows]
        terms = self._terms(states, weights, *self._weigh_lines(len(states), *on_lines))
        value = terms.sum(axis=0)
        for k in np.flatnonzero(~(value < -_NOISE * np.abs(terms).sum(axis=0))):
            yield int(states[k]), f"the certificate has c = {value[k]:.6g}, which proves nothing"

    def _weigh_lines(
        self, count: int, column: Ints, line: Ints, lost: Ints, weight: Floats
    ) -> tuple[Floats, Floats]:
        """Return (line, k) weights on the intact flows, and each column's weighted limits."""
        grid, after = self._grid, lost != -1
        on_flow = np.zeros((len(self._case.line_names), count))
        np.add.at(on_flow, (line, column), -weight)
        if after.any():
            share = grid.shares[line[after], np.searchsorted(grid.outages, lost[after])]
            np.add.at(on_flow, (lost[after], column[after]), -weight[after] * share)
        normal, emergency = limits_of_lines(self._case, self._t)
        limit = np.where(after, emergency[line], normal[line])
        return on_flow, np.bincount(column, np.abs(weight) * limit, count).astype(float)

    def _terms(self, states: Ints, weights: Weights, on_flow: Floats, limits: Floats) -> Floats:
        """Return all that c(lambda) sums, with a column for each state."""
        case, t, mu = self._case, self._t, weights.reserve[states]
        price, shifts = self._grid.through(on_flow)
        price += weights.balance[states].T[self._grid.island]
        earned = best_earnings(self._limits_of(states), price[case.units.bus], mu)
        return np.vstack(
            [earned, -case.demand[:, t] @ price, -mu * case.reserve[t], limits, shifts]
        )

    def _limits_of(self, states: Ints) -> Limits:
        return Limits._make(bound[:, states] for bound in self._limits)
