"""The schedules one move away from a given one, for a search to judge."""

from typing import Any

import numpy as np

from scuc_pyomo.arrays import Bools
from scuc_pyomo.case import Case
from scuc_pyomo.case.case import require_case
from scuc_pyomo.case.commitments import as_schedule
from scuc_pyomo.case.data import derived
from scuc_pyomo.case.units import FREE
from scuc_pyomo.errors import InputError
from scuc_pyomo.prefilter.engine import reach_of
from scuc_pyomo.prefilter.kernel.data import Fleet
from scuc_pyomo.prefilter.layout import lay_out_fleet
from scuc_pyomo.tolerances import FEASIBILITY

_LONGEST_SHIFT = 3
_MOST_BYTES = 4 * 2**30


def neighbours(case: Case, schedule: Any) -> Bools:
    """Return the distinct (N, unit, period) schedules that one move of one unit leads to.

    A move drops a run, fills a pause, shifts a start or a stop by up to three periods, or puts in a
    run or a pause of the least length. The unit that moves keeps all its own rules.
    """
    case = require_case(case)
    on, units, rows, room = as_schedule(case, schedule), list[int](), list[Bools](), _MOST_BYTES
    for unit in np.flatnonzero((case.units.status == FREE).any(axis=1)).tolist():
        moved = _moved_rows(on[unit], case.units.min_up[unit], case.units.min_down[unit])
        fleet = _copies_of(derived(case, lay_out_fleet), unit, len(moved))
        kept = moved[reach_of(fleet, moved, FEASIBILITY).broken_rules == 0]
        units += [unit] * len(kept)
        rows += list(kept)
        if len(rows) * on.size > room:
            raise InputError(
                f"{case.name}: the neighbours would take more than {room // 2**30} GiB; "
                "fix some statuses, or take a shorter horizon"
            )
    schedules = np.repeat(on[None], len(rows), axis=0)
    schedules[np.arange(len(rows)), units] = np.array(rows, dtype=bool).reshape(-1, case.periods)
    return schedules


def _moved_rows(row: Bools, min_up: int, min_down: int) -> Bools:
    """Each move gives a stretch of periods the opposite of the status at one of its ends."""
    periods, switches = len(row), (np.flatnonzero(row[1:] != row[:-1]) + 1).tolist()
    moves = [
        (first, end, not row[first])
        for first, end in zip([0, *switches], [*switches, periods], strict=True)
    ]
    for t in switches:
        for shift in range(1, _LONGEST_SHIFT + 1):
            moves += [(t - shift, t, row[t]), (t, t + shift, row[t - 1])]
    moves += [(t, t + (min_down if row[t] else min_up), not row[t]) for t in range(periods)]
    first, end, status = np.array(moves).T[:, :, None]
    time = np.arange(periods)
    return np.unique(np.where((first <= time) & (time < end), status > 0, row), axis=0)


def _copies_of(fleet: Fleet, unit: int, count: int) -> Fleet:
    arrays = {name: each for name, each in fleet._asdict().items() if np.ndim(each)}
    return fleet._replace(**{name: each.take([unit] * count, -1) for name, each in arrays.items()})
