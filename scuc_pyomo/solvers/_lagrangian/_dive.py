"""From the convex weights to schedules: round them at once, or fix units a few at a time."""

from collections.abc import Callable, Iterator

import numpy as np

from scuc_pyomo._arrays import Bools, Floats, Ints
from scuc_pyomo.solvers._lagrangian._bundle import Bundle

_WHOLE = 0.01
"""How far from 0 or 1 a share may lie and still count as decided."""

_MOST_ROUNDS = 30
_STEPS_PER_ROUND = 4


def shares_on(bundle: Bundle) -> Floats:
    """Return the weight of the plans that have each (unit, period) on."""
    return bundle.columns.mix(bundle.columns.on)


def undecided(shares: Floats) -> Bools:
    return (shares > _WHOLE) & (shares < 1.0 - _WHOLE)


def rounded_up(bundle: Bundle) -> Bools:
    """Return a schedule that keeps the unit rules and is on wherever the mix is partly on."""
    plans = bundle.balanced_mix()
    return bundle.mended(plans.mix(plans.on) > _WHOLE)


def dive(bundle: Bundle, accuracy: float, check_time: Callable[[], None]) -> Iterator[Bundle]:
    """Yield ever more restricted copies. Prices adjust in each, so other units fill the gaps."""
    for _ in range(_MOST_ROUNDS):
        branches = [bundle.restricted(status) for status in _branches(bundle)]
        branches = [branch for branch in branches if np.isfinite(branch.value)]
        if not branches:
            return
        for branch in branches:
            for _ in range(_STEPS_PER_ROUND):
                check_time()
                if branch.step(accuracy):
                    break
        bundle = min(branches, key=lambda branch: branch.value + branch.promise * abs(branch.value))
        yield bundle


def _branches(bundle: Bundle) -> list[Ints]:
    """Settle the largest undecided units, by rounding up and by their weightiest plans."""
    shares = shares_on(bundle)
    open_ = undecided(shares)
    at_stake = (open_ * np.minimum(shares, 1.0 - shares) * bundle.case.units.p_max).max(axis=1)
    count = np.count_nonzero(open_.any(axis=1))
    if not count:
        return []
    chosen = np.lexsort((-at_stake, ~open_.any(axis=1)))[: 1 + count // 5]
    up, nearest = bundle.status.copy(), bundle.status.copy()
    columns = bundle.columns
    for unit in chosen:
        own = np.flatnonzero(columns.unit == unit)
        up[unit, open_[unit]] = 1
        nearest[unit, open_[unit]] = columns.on[own[columns.weight[own].argmax()], open_[unit]]
    return [up] if np.array_equal(up, nearest) else [up, nearest]
