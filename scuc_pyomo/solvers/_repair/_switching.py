"""Let the cuts choose which units to switch, on or off, by help per cost."""

import time
from typing import NamedTuple

import numpy as np
from scipy import sparse

from scuc_pyomo._arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case._derived import derived
from scuc_pyomo.solvers._costs import periods_held, start_costs_after
from scuc_pyomo.solvers._repair._cut_pool import CutPool, variables
from scuc_pyomo.solvers._repair._estimates import Estimates
from scuc_pyomo.solvers._repair._patterns import nearest_patterns

_MOST_CHECKS = 60
_MOST_FAILED_UNDOS = 10
_NOISE = 1e-9


class _Moves(NamedTuple):
    """New patterns, each for one unit."""

    unit: Ints
    on: Bools
    cost: Floats
    effect: Floats
    """(move, cut): the change in each cut's margin."""


def switch_until_feasible(pool: CutPool, start: Bools, deadline: float) -> Bools | None:
    """Return a feasible schedule near `start`, which obeys the unit rules, or None if stuck."""
    on = start.copy()
    for _ in range(_MOST_CHECKS):
        if pool.check(on).feasible:
            return _without_needless_switches(pool, start, on, deadline)
        if not _meet_cuts(pool, on, deadline):
            break
    return None


def _meet_cuts(pool: CutPool, on: Bools, deadline: float) -> bool:
    """Change `on` until it meets all known cuts. Each move lowers their summed violation."""
    margins = pool.margins(on)
    if not (margins < -_NOISE).any():
        return False
    # Each violated cut counts as one, and those met already as much as the least violated.
    scale = np.where(margins < -_NOISE, -margins, -margins[margins < -_NOISE].max())
    while (margins < -_NOISE).any():
        if time.monotonic() >= deadline:
            return False
        worst = int(margins.argmin())
        moves = _helpful_moves(pool, on, worst, (margins < -_NOISE) / scale)
        if not _take_best(moves, on, margins, scale, worst):
            return False
        margins = pool.margins(on)
    return True


def _take_best(moves: _Moves, on: Bools, margins: Floats, scale: Floats, worst: int) -> bool:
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


def _helpful_moves(pool: CutPool, on: Bools, worst: int, weights: Floats) -> _Moves:
    """Offer each unit's best pattern for its largest term, for one cut and for all violated."""
    case = pool.case
    present = variables(case, on)
    one = pool.matrix[[worst]].toarray().reshape(present.shape)
    gain = one * (1.0 - 2.0 * present)
    largest = gain.max(axis=(1, 2), keepdims=True)
    movers = np.flatnonzero((largest.ravel() > _NOISE) & (case.units.status < 0).any(axis=1))
    aims = [one * (gain == largest), one, (weights @ pool.matrix).reshape(present.shape)]

    tried = []
    for pattern in np.split(_patterns_for(case, on, movers, aims), len(aims)):
        moved = on.copy()
        moved[movers] = pattern
        change = (variables(case, moved) - present)[movers]
        effect = _effects(pool, movers, change)
        tried.append(_Moves(movers, pattern, _switching_costs(case, on, moved)[movers], effect))
    return _Moves(*map(np.concatenate, zip(*tried, strict=True)))


def _patterns_for(case: Case, on: Bools, movers: Ints, aims: list[Floats]) -> Bools:
    rewards = np.concatenate([aim[movers] for aim in aims])
    # A unit's largest term is worth more than changing all of its periods.
    rewards *= (
        2 * case.periods / np.maximum(np.abs(rewards).max(axis=(1, 2), keepdims=True), _NOISE)
    )
    units = np.tile(movers, len(aims))
    return nearest_patterns(case, units, on[units], rewards).on


def _effects(pool: CutPool, movers: Ints, change: Floats) -> Floats:
    width = 3 * pool.case.periods
    flat = change.reshape(-1, width)
    move, position = np.nonzero(flat)
    entries = flat[move, position], (movers[move] * width + position, move)
    changes = sparse.csr_array(entries, shape=(pool.matrix.shape[1], len(movers)))
    return (pool.matrix @ changes).toarray().T


def _switching_costs(case: Case, before: Bools, after: Bools) -> Floats:
    """Estimate by unit what a change of pattern costs; never 0, as closeness counts too."""
    estimates = derived(case, Estimates)

    def cost(on: Bools) -> Floats:
        prices = np.broadcast_arrays(
            estimates.running,
            start_costs_after(case, periods_held(case, on)),
            case.units.shutdown_cost[:, None],
        )
        return (variables(case, on) * np.stack(prices, axis=1)).sum(axis=(1, 2))

    changes = np.maximum((before != after).sum(axis=1), 1)
    return np.maximum(cost(after) - cost(before), 0.0) + estimates.change * changes


def _without_needless_switches(pool: CutPool, start: Bools, on: Bools, deadline: float) -> Bools:
    """Undo, dearest first, the switches that later ones made needless."""
    switched = np.flatnonzero((on != start).any(axis=1))
    failures = 0
    for unit in switched[np.argsort(-_switching_costs(pool.case, start, on)[switched])]:
        if failures == _MOST_FAILED_UNDOS or time.monotonic() >= deadline:
            break
        trial = on.copy()
        trial[unit] = start[unit]
        if (pool.margins(trial) >= -_NOISE).all():
            if pool.check(trial).feasible:
                on = trial
            else:
                failures += 1
    return on
