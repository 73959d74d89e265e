"""Draw whole schedules near a given one."""

import numpy as np

from scuc_pyomo.arrays import Bools
from scuc_pyomo.case import Case
from scuc_validation.reference.rules import unit_rule_excess

_TRIES = 20


def switched_runs(
    case: Case, base: Bools, rng: np.random.Generator, count: int, most: int = 4
) -> Bools:
    """Switch from 1 to `most` runs, whole or at one end, keeping every unit's own rules."""
    free = np.flatnonzero((case.units.status < 0).any(axis=1))
    schedules = np.tile(base, (count, 1, 1))
    for schedule in schedules if len(free) else ():
        for _ in range(rng.integers(1, most + 1)):
            _switch_a_run(case, schedule, rng.choice(free, _TRIES).tolist(), rng)
    return schedules


def flipped_entries(
    case: Case, base: Bools, rng: np.random.Generator, count: int, share: float
) -> Bools:
    """Flip a share of the committable units' entries, at least one, whatever the rules say."""
    entries = np.flatnonzero(np.repeat(case.units.committable, case.periods))
    flips = min(len(entries), max(1, round(share * len(entries))))
    schedules = np.tile(base.ravel(), (count, 1))
    for schedule in schedules:
        schedule[rng.choice(entries, flips, replace=False)] ^= True
    return schedules.reshape(count, *base.shape)


def _switch_a_run(case: Case, on: Bools, units: list[int], rng: np.random.Generator) -> None:
    for unit in units:
        edges = [0, *(np.flatnonzero(np.diff(on[unit])) + 1), case.periods]
        run = rng.integers(len(edges) - 1)
        start, end = edges[run], edges[run + 1]
        cut = rng.integers(start, end)
        part = (slice(start, end), slice(start, cut + 1), slice(cut, end))[rng.integers(3)]
        on[unit, part] ^= True
        if unit_rule_excess(case, on) == 0:
            return
        on[unit, part] ^= True
