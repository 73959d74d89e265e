"""Draw schedules near a given one. Each move sets a stretch of periods, and mends what is left."""

from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.compiling import by_reference, compiled, entry_point

_NONE = -1
_TRIES, _LONGEST_HOURS = 30, 6


class MoveRules(NamedTuple):
    """What the moves keep. The kernel judges the ramps and all else."""

    free: Ints  # the units that have a free status
    status: Ints  # (unit, period)
    min_up: Ints
    min_down: Ints
    initial_status: Ints
    size: Floats
    hour: int  # in periods, and at least 1
    random: Any  # the generator's state, as its one entry
    row: Bools  # space for one unit


class Focus(NamedTuple):
    """Where to move."""

    first: int
    end: int
    held: int  # a unit that stays as it is, or -1
    least_size: float  # of the first unit that moves
    partners: float  # the chance of each further unit


@entry_point
def draw_moves(rules: MoveRules, on: Bools, lacking: Floats, focus: Focus, out: Bools) -> int:
    """Fill `out` with schedules, and return their number. `lacking` is MW short by period."""
    rules, count, short = by_reference(rules), 0, 0
    for t in range(len(lacking)):
        short += lacking[t] != 0.0
    for _ in range(_TRIES * len(out)):
        if count == len(out):
            break
        trial = out[count]
        for unit in range(len(on)):
            for t in range(on.shape[1]):
                trial[unit, t] = on[unit, t]
        if short and _chance(rules) < 0.8:
            count += _relieve(rules, trial, lacking, _below(rules, short), focus)
        else:
            count += _move(rules, trial, focus)
    return count


@compiled
def _below(rules: MoveRules, count: int) -> int:
    """Draw a whole number, by Marsaglia's xorshift."""
    state = rules.random[0]
    state ^= state << np.uint64(13)
    state ^= state >> np.uint64(7)
    state ^= state << np.uint64(17)
    rules.random[0] = state
    return np.int64(state >> np.uint64(33)) * count >> 31  # type: ignore[return-value]


@compiled
def _chance(rules: MoveRules) -> float:
    return _below(rules, 1 << 30) / (1 << 30)


@compiled
def _any_unit(rules: MoveRules) -> int:
    return rules.free[_below(rules, len(rules.free))]


@compiled
def _spell(row: Bools, t: int) -> tuple[int, int]:
    """Return the first period and the end of the run or pause round `t`."""
    first, end = t, t + 1
    while first > 0 and row[first - 1] == row[t]:
        first -= 1
    while end < len(row) and row[end] == row[t]:
        end += 1
    return first, end


@compiled
def _set(rules: MoveRules, trial: Bools, unit: int, first: int, end: int, is_on: bool) -> bool:
    """Give a stretch a status, and spread that until the minimum times hold. Tell if it moved."""
    row, periods, moved = rules.row, trial.shape[1], False
    first, end = max(first, 0), min(end, periods)
    for t in range(periods):
        row[t] = is_on if first <= t < end else trial[unit, t]
    was_on, t = rules.initial_status[unit] > 0, 0
    if first >= end:
        return False
    for _ in range(4 * periods):
        if t == periods:
            break
        begin, stop = _spell(row, t)
        held = abs(rules.initial_status[unit])
        if begin == 0 and row[0] != was_on and held < _least(rules, unit, was_on):
            return False
        if stop == periods or stop - begin + held * (begin == 0 and row[0] == was_on) >= _least(
            rules, unit, row[t]
        ):
            t = stop
        elif row[t] != is_on:
            for at in range(begin, stop):
                row[at] = is_on
            t = 0
        else:
            row[begin - 1 if begin > 0 and _below(rules, 2) else stop] = is_on
    for t in range(periods):
        if rules.status[unit, t] == 1 - row[t]:
            return False
        moved |= row[t] != trial[unit, t]
    for t in range(periods):
        trial[unit, t] = row[t]
    return moved


@compiled
def _least(rules: MoveRules, unit: int, is_on: bool) -> int:
    return rules.min_up[unit] if is_on else rules.min_down[unit]


@compiled
def _relieve(rules: MoveRules, trial: Bools, lacking: Floats, which: int, focus: Focus) -> bool:
    """Switch a unit against one of the periods that lack, or have too much, and those like it."""
    t = _NONE
    while which >= 0:
        t += 1
        which -= lacking[t] != 0.0
    first, end = t, t + 1
    while first > 0 and lacking[first - 1] * lacking[t] > 0.0:
        first -= 1
    while end < len(lacking) and lacking[end] * lacking[t] > 0.0:
        end += 1
    return _partner(rules, trial, first, end, lacking[t] > 0.0, focus.held, focus.held) != _NONE


@compiled
def _partner(
    rules: MoveRules, trial: Bools, first: int, end: int, is_on: bool, one: int, other: int
) -> int:
    """Switch some further unit in about this stretch, and return it."""
    for _ in range(_TRIES):
        unit, t = _any_unit(rules), first + _below(rules, end - first)
        if unit in (one, other) or trial[unit, t] == is_on:
            continue
        (begin, stop), kind = _spell(trial[unit], t), _below(rules, 8)
        is_alone = stop - begin == trial.shape[1]
        if is_alone and _below(rules, 2):
            continue
        # A unit gives little as it starts and stops, so it may have to be on for longer.
        low, high = first - _below(rules, 2), end + _below(rules, 2)
        if kind == 0:
            low, high = t - _below(rules, 3), t + 1 + _below(rules, 3)
        elif kind < 3 and not is_alone:
            low, high = (begin, high) if kind == 1 else (low, stop)
        elif kind == 3 and not is_alone:
            low, high = begin, stop
        if _set(rules, trial, unit, low, high, is_on):
            return unit
    return _NONE


@compiled
def _move(rules: MoveRules, trial: Bools, focus: Focus) -> bool:
    unit, t = _any_unit(rules), focus.first + _below(rules, focus.end - focus.first)
    for _ in range(_TRIES):
        first, end = _spell(trial[unit], t)
        is_restless = end - first < trial.shape[1] or not _below(rules, 6)
        if unit != focus.held and rules.size[unit] >= focus.least_size and is_restless:
            break
        unit = _any_unit(rules)
    if unit == focus.held:
        return False
    (first, end), is_on, kind = _spell(trial[unit], t), not trial[unit, t], _below(rules, 10)
    length = 1 + _below(rules, 1 + _below(rules, _LONGEST_HOURS * rules.hour))
    is_alone = end - first == trial.shape[1]
    if kind == 9:
        return _swap(rules, trial, unit, t, focus.held)
    if kind == 8 and not is_alone:
        return _shift(rules, trial, unit, first, end, length * (2 * _below(rules, 2) - 1))
    if kind == 7 or (is_alone and kind < 4):
        first, end = t, t + length
    elif kind < 5 and not is_alone:
        at_first = end == trial.shape[1] or (first > 0 and t - first < end - t)
        first, end = (
            (first, min(first + length, end)) if at_first else (max(end - length, first), end)
        )
    elif kind == 5:
        first, end = (first, t + 1) if _below(rules, 2) else (t, end)
    if not _set(rules, trial, unit, first, end, is_on):
        return False
    while _chance(rules) < focus.partners:
        _partner(rules, trial, first, min(end, trial.shape[1]), not is_on, unit, focus.held)
    return True


@compiled
def _shift(rules: MoveRules, trial: Bools, unit: int, first: int, end: int, by: int) -> bool:
    """Move a whole run or pause."""
    is_on = trial[unit, first]
    left = (first, min(first + by, end)) if by > 0 else (max(end + by, first), end)
    return _set(rules, trial, unit, first + by, end + by, is_on) and _set(
        rules, trial, unit, left[0], left[1], not is_on
    )


@compiled
def _swap(rules: MoveRules, trial: Bools, unit: int, t: int, held: int) -> bool:
    """Hand a run or pause to a unit of about the same size, or exchange all from a period on."""
    for _ in range(_TRIES):
        other = _any_unit(rules)
        is_alike = 0.4 * rules.size[unit] <= rules.size[other] <= 2.5 * rules.size[unit]
        if other == held or trial[other, t] == trial[unit, t] or not is_alike:
            continue
        (first, end), is_on = _spell(trial[unit], t), trial[unit, t]
        if _below(rules, 2):
            begin, stop = _spell(trial[other], t)
            first, end = max(first, begin), min(end, stop)
        return _set(rules, trial, other, first, end, is_on) and _set(
            rules, trial, unit, first, end, not is_on
        )
    return False
