"""Pool the cuts of each rejection, and let them choose the units to switch."""

from __future__ import annotations

import time
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from scuc_pyomo import prefilter
from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import derived
from scuc_pyomo.deadlines import check_time
from scuc_pyomo.model.commitment import commitment_columns, commitment_values
from scuc_pyomo.model.costs import switching_costs
from scuc_pyomo.model.families import hard_limits, with_slack_units
from scuc_pyomo.model.formulation import Formulation, RowSet
from scuc_pyomo.prefilter import Cut, Reason
from scuc_pyomo.prefilter.kernel.data import HORIZON_FEASIBLE
from scuc_pyomo.solvers.repair.patterns import Estimates, Nearness, nearest_patterns


def variables(case: Case, on: Bools) -> Floats:
    """Return a schedule as a (unit, 3, period) array of on, start and stop."""
    return commitment_values(case, on).swapaxes(0, 1)


def cut_columns(form: Formulation) -> Ints:
    """Return the columns that the entries of `variables` have in a formulation."""
    return commitment_columns(form).swapaxes(0, 1).ravel()


class CutPool:
    """Every feasible schedule meets `constants + matrix @ variables(...).ravel() >= 0`.

    The limits that have a price count only `with_priced`.
    """

    def __init__(self, case: Case, *, with_priced: bool = False) -> None:
        self.case, self.judged = case, case if with_priced else hard_limits(case)
        self.matrix: Any = sparse.csr_array((0, 3 * case.units.status.size))
        self.constants = np.empty(0)
        self.needs_modes = False
        """Whether a rejection took branching, whose cut says nothing of what would help."""
        self._last_rejection: prefilter.Verdict | None = None
        self._prefilter = derived(self.judged, prefilter.Prefilter)
        self._unit = {name: unit for unit, name in enumerate(case.unit_names)}

    @property
    def last_reasons(self) -> tuple[Reason, ...]:
        """The reasons of the latest rejection, which match the last cuts one for one."""
        return () if self._last_rejection is None else self._last_rejection.reasons

    def check(self, on: Bools) -> prefilter.Verdict:
        """Judge a schedule exactly, and keep the cuts of a rejection."""
        verdict = self._prefilter.check(with_slack_units(self.judged, on))
        if verdict.rejected:
            self._last_rejection = verdict
            self.needs_modes |= verdict.decided_by == "branching"
            self._add([cut._for_units(self._unit) for cut in verdict.cuts])
        return verdict

    def passes_in_kernel(self, on: Bools) -> bool:
        """Tell whether a schedule is proved feasible without HiGHS, which may take minutes."""
        schedules = with_slack_units(self.judged, on)[None]
        return (
            self._prefilter._method.engine.judge_in_kernel(schedules, True)[0, 0]
            == HORIZON_FEASIBLE
        )

    def margins(self, on: Bools) -> Floats:
        """Return each cut's left-hand side; a negative one is violated."""
        return self.constants + self.matrix @ variables(self.case, on).ravel()

    def escapes(self, on: Bools) -> RowSet:
        """Return a row for each cut that `on` breaks: change a variable that would ease it.

        Unlike the cut, which may be missed by a hair, no solver's tolerance can meet that.
        """
        present = variables(self.case, on).ravel()
        broken = self.matrix[np.flatnonzero(self.margins(on) < 0)]
        eases = (broken * (1.0 - 2.0 * present) > 0).astype(float)
        lower = 1.0 - eases @ present
        return RowSet((eases * (1.0 - 2.0 * present)).tocsr(), lower, lower + np.inf)

    def _add(self, cuts: list[Cut]) -> None:
        periods, rows = self.case.periods, [self.matrix]
        for cut in cuts:
            families = (cut.on, cut.start, cut.stop)
            columns = [
                (3 * self._unit[name] + family) * periods + period - 1
                for family, terms in enumerate(families)
                for name, period in terms
            ]
            values = [value for terms in families for value in terms.values()]
            row = values, columns, [0, len(columns)]
            rows.append(sparse.csr_array(row, shape=(1, self.matrix.shape[1]), dtype=np.float64))
        self.matrix = sparse.vstack(rows, format="csr")
        self.constants = np.append(self.constants, [cut.constant for cut in cuts])


_MOST_CHECKS = 60
"""Before the MILP over the cuts takes over."""
_PLAIN_FAILURES = 2
"""Across periods, before their cuts are passed with something to spare."""
_FIRST_SPARE = 1e-3
"""As a share of the peak demand. It doubles with each further failure."""
_MOST_DOUBLINGS = 4
_MOST_FAILED_UNDOS = 10

_NOISE = 1e-9


class _Switches(NamedTuple):
    """New patterns, each for one unit."""

    unit: Ints
    on: Bools
    cost: Floats
    effect: Floats
    """(move, cut): the change in each cut's margin."""


def switch_until_feasible(
    pool: CutPool, start: Bools, deadline: float, near: Nearness | None = None
) -> Bools | None:
    """Let the cuts choose which units to switch, by help per cost. None means that it got stuck."""
    on, near = start.copy(), near or Nearness(start)
    coupled, spare = 0, np.zeros(len(pool.constants))
    for _ in range(_MOST_CHECKS):
        if (verdict := pool.check(on)).feasible:
            if verdict.decided_by == "highs":  # The kernel could prove no undoing either.
                return on
            return _without_needless_switches(pool, near, start, on, deadline)
        if pool.needs_modes:
            break
        coupled += (ties_periods := verdict.decided_by in ("horizon_test", "highs"))
        new = np.full(len(pool.constants) - len(spare), ties_periods * _spare(pool.case, coupled))
        spare, before = np.r_[spare, new], on.copy()
        if spare.any() and not _meet_cuts(pool, near, on, deadline, spare):
            on, spare = before, 0.0 * spare
        if not (spare.any() or _meet_cuts(pool, near, on, deadline, spare)):
            break
    return None


def _spare(case: Case, failures: int) -> float:
    """Return by how many MW to pass the cut of a failure across periods, after so many of them.

    Where ramps are tight, moving a start by a period meets such a cut and only moves the failure.
    """
    doublings = min(failures - _PLAIN_FAILURES, _MOST_DOUBLINGS)
    peak = float(np.abs(case.demand.sum(axis=0)).max())
    return _FIRST_SPARE * peak * 2.0**doublings if doublings > 0 else 0.0


def _meet_cuts(pool: CutPool, near: Nearness, on: Bools, deadline: float, spare: Floats) -> bool:
    """Change `on` until it passes all known cuts. Each move lowers their summed violation."""
    margins = pool.margins(on) - spare
    if not (margins < -_NOISE).any():
        return False
    # Each violated cut counts as one, and those met already as much as the least violated.
    scale = np.where(margins < -_NOISE, -margins, -margins[margins < -_NOISE].max())
    while (margins < -_NOISE).any():
        if time.monotonic() >= deadline:
            return False
        worst = int(margins.argmin())
        moves = _helpful_moves(pool, near, on, worst, (margins < -_NOISE) / scale)
        if not _take_best(moves, on, margins, scale, worst):
            return False
        margins = pool.margins(on) - spare
    return True


def _take_best(moves: _Switches, on: Bools, margins: Floats, scale: Floats, worst: int) -> bool:
    """Apply moves, one to a unit, until the cut `worst` holds. Tell whether any helped."""
    unused = np.ones(len(moves.unit), dtype=bool)
    while margins[worst] < -_NOISE and unused.any():
        eased = np.minimum(margins + moves.effect, 0.0) - np.minimum(margins, 0.0)
        helps = unused * (eased / scale).sum(axis=1)
        if helps.max() <= _NOISE:
            break
        best = np.argmax(np.where(helps > _NOISE, helps / moves.cost, 0.0))
        on[moves.unit[best]] = moves.on[best]
        margins = margins + moves.effect[best]
        unused &= moves.unit != moves.unit[best]
    return not unused.all()


def _helpful_moves(
    pool: CutPool, near: Nearness, on: Bools, worst: int, weights: Floats
) -> _Switches:
    """Offer each unit's best pattern for its largest term, for one cut and for all violated."""
    case = pool.case
    present = variables(case, on)
    one = pool.matrix[[worst]].toarray().reshape(present.shape)
    gain = one * (1.0 - 2.0 * present)
    largest = gain.max(axis=(1, 2), keepdims=True)
    movers = np.flatnonzero((largest.ravel() > _NOISE) & (case.units.status < 0).any(axis=1))
    aims = [one * (gain == largest), one, (weights @ pool.matrix).reshape(present.shape)]

    tried = []
    for pattern in np.split(_patterns_for(case, near, on, movers, aims), len(aims)):
        check_time()
        moved = on.copy()
        moved[movers] = pattern
        change = (variables(case, moved) - present)[movers]
        effect = _effects(pool, movers, change)
        cost = _switching_costs(case, near, on, moved)[movers]
        tried.append(_Switches(movers, pattern, cost, effect))
    return _Switches(*map(np.concatenate, zip(*tried, strict=True)))


def _patterns_for(case: Case, near: Nearness, on: Bools, movers: Ints, aims: list[Floats]) -> Bools:
    rewards = np.concatenate([aim[movers] for aim in aims])
    # A unit's largest term is worth more than changing all of its periods.
    largest = np.maximum(np.abs(rewards).max(axis=(1, 2), keepdims=True), _NOISE)
    units = np.tile(movers, len(aims))
    prices = near.switching_prices(units, on)
    rewards *= 2 * (case.periods if prices is None else prices.sum(axis=1)[:, None, None]) / largest
    return nearest_patterns(case, units, on[units], rewards, prices).on


def _effects(pool: CutPool, movers: Ints, change: Floats) -> Floats:
    width = 3 * pool.case.periods
    flat = change.reshape(-1, width)
    move, position = np.nonzero(flat)
    entries = flat[move, position], (movers[move] * width + position, move)
    changes = sparse.csr_array(entries, shape=(pool.matrix.shape[1], len(movers)))
    return (pool.matrix @ changes).toarray().T


def _switching_costs(case: Case, near: Nearness, before: Bools, after: Bools) -> Floats:
    """Estimate by unit what a change of pattern costs; never 0, as closeness counts too."""
    estimates = derived(case, Estimates)

    def cost(on: Bools) -> Floats:
        return (on * estimates.running + switching_costs(case, on)).sum(axis=1)

    changes = np.maximum((before != after).sum(axis=1), 1)
    money = np.maximum(cost(after) - cost(before), 0.0) + estimates.change * changes
    return near.switching_costs(before, after, money, estimates.spread.max())


def _without_needless_switches(
    pool: CutPool, near: Nearness, start: Bools, on: Bools, deadline: float
) -> Bools:
    """Undo, dearest first, the switches that later ones made needless."""
    switched = np.flatnonzero((on != start).any(axis=1))
    failures = 0
    for unit in switched[np.argsort(-_switching_costs(pool.case, near, start, on)[switched])]:
        if failures == _MOST_FAILED_UNDOS or time.monotonic() >= deadline:
            break
        trial = on.copy()
        trial[unit] = start[unit]
        if (pool.margins(trial) >= -_NOISE).all():
            if pool.passes_in_kernel(trial):
                on = trial
            else:
                failures += 1
    return on
