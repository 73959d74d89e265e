"""Checks of the filter's proofs that several test files share."""

import numpy as np

from scuc_pyomo.model.families import DEVICE_OUTPUTS
from scuc_pyomo.results.checker import Operation, violations
from scuc_validation.random_cases import planted_case


def near(planted, case, rng, count, most_flips=3):
    """Return schedules a few switches away from one, which puts them near the boundary."""
    schedules = np.repeat(planted[None], count, axis=0)
    free = np.flatnonzero(case.units.committable)
    for schedule in schedules[1:] if len(free) else ():
        for _ in range(rng.integers(1, most_flips + 1)):
            first = rng.integers(case.periods)
            schedule[rng.choice(free), first : first + rng.integers(1, 4)] ^= True
    return schedules


def case_and_schedules(seed, units=5, periods=6, buses=5, count=25):
    case, planted = planted_case(seed, units, periods, buses)
    return case, near(planted, case, np.random.default_rng(seed), count)


def assert_dispatch_holds(verdict):
    """Put the proof before the solvers' checker, which shares no code with the kernel."""
    devices = {name: getattr(verdict, name) for name in DEVICE_OUTPUTS}
    arrays = verdict.commitment, verdict.dispatch, verdict.reserve
    assert violations(Operation.of(verdict.case, *arrays, **devices)) == []
