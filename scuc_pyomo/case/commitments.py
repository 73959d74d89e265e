"""Schedules and states, from what users pass to checked boolean arrays and back."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case.clock import is_time
from scuc_pyomo.case.column import Column
from scuc_pyomo.case.data import CaseData
from scuc_pyomo.case.tables.periods import is_bare_date
from scuc_pyomo.case.tables.schedules import ON_OR_OFF, SHARE_ON, schedules_in_frame
from scuc_pyomo.errors import InputError, InputWarning
from scuc_pyomo.text import listing
from scuc_pyomo.tolerances import STATUS


def as_schedule(case: CaseData, schedule: Any) -> Bools:
    """Return one schedule as a (unit, period) array."""
    schedules = as_schedules(case, schedule)
    if len(schedules) != 1:
        raise InputError(f"expected one schedule, got {len(schedules)}")
    return schedules[0]


def as_schedules(case: CaseData, schedules: Any, offset: int = 0) -> Bools:
    """Return one or many schedules as a (candidate, unit, period) array.

    `offset` is the index of the first in a larger batch, for messages.
    """
    shape = (len(case.unit_names), case.periods)
    if isinstance(schedules, pd.DataFrame):
        schedules = _in_frame(case, schedules, ON_OR_OFF)
    elif isinstance(schedules, dict):
        return as_schedules(case, list(schedules.values()))
    elif isinstance(schedules, list | tuple) and any(hasattr(s, "columns") for s in schedules):
        return np.stack([as_schedule(case, schedule) for schedule in schedules])
    values = _batch(as_numbers(schedules, "schedule"), shape, "schedule", "units, periods")
    return _statuses(case, values, "schedule", offset)


def as_shares(case: CaseData, statuses: Any) -> Floats:
    """Return statuses from 0 to 1 as a (candidate, unit, period) array."""
    if isinstance(statuses, pd.DataFrame):
        statuses = _in_frame(case, statuses, SHARE_ON)
    shape = (len(case.unit_names), case.periods)
    values = _batch(as_numbers(statuses, "statuses"), shape, "statuses", "units, periods")
    if (wrong := ~((values >= 0) & (values <= 1))).any():
        k, unit, t = np.argwhere(wrong)[0]
        place = f"statuses at index {k}: unit {case.unit_names[unit]}, period {t + 1}"
        raise InputError(f"{place} has {values[k, unit, t]}, which is not from 0 to 1")
    return values.astype(np.float64, copy=False)


def as_states(case: CaseData, states: Any, what: str = "state", missing: float = 1.0) -> Bools:
    """Return one or many on/off vectors as a (candidate, unit) array."""
    return _statuses(case, _unit_vectors(case, states, what, missing), what)


def as_outputs(case: CaseData, outputs: Any, what: str) -> Floats:
    """Return one or many vectors of MW as a (candidate, unit) array."""
    values = _unit_vectors(case, outputs, what, None).astype(np.float64)
    if not np.isfinite(values).all():
        row, unit = np.argwhere(~np.isfinite(values))[0]
        raise InputError(f"{what}: unit {case.unit_names[unit]} has {values[row, unit]} for MW")
    return values


def period_index(case: CaseData, period: Any) -> int:
    """Return the array position of a period numbered from 1."""
    whole = isinstance(period, int | np.integer) and not isinstance(period, bool)
    if not whole or not 1 <= period <= case.periods:
        raise InputError(f"period must be a whole number from 1 to {case.periods}, not {period!r}")
    return int(period) - 1


def period_span(case: CaseData, first: Any, last: Any) -> slice:
    """Return the positions from one period to another, each given by its number or its start."""
    start, end = (
        case._clock.position(each, case.periods, what)
        if is_time(each)
        else period_index(case, each)
        for what, each in (("the first period", first), ("the last period", last))
    )
    if is_bare_date(last) and case.settings.period_hours < 24:
        raise InputError(
            f"the last period: {last} may mean that day's start or its end; add a time"
        )
    if start > end:
        raise InputError(f"the first period, {first}, comes after the last, {last}")
    return slice(start, end + 1)


def transitions(case: CaseData, on: Bools) -> tuple[Bools, Bools]:
    """Return the starts and stops of (..., unit, period) schedules; a stop is first off."""
    before = np.empty_like(on)
    before[..., 0] = case.units.initial_status > 0
    before[..., 1:] = on[..., :-1]
    return on & ~before, before & ~on


def periods_held(case: CaseData, on: Bools) -> Ints:
    """Count, for each (unit, period), how long the status of the period before had lasted."""
    periods, initial = np.arange(case.periods), -np.abs(case.units.initial_status)[:, None]
    switches = np.where(np.logical_or(*transitions(case, on)), periods, initial)
    return periods - np.hstack([initial, np.maximum.accumulate(switches, axis=1)[:, :-1]])


def period_frame(values: Any, names: Any, axis: str = "unit") -> pd.DataFrame:
    """Label a (name, period) array, numbering the periods from 1."""
    periods = pd.RangeIndex(1, values.shape[1] + 1, name="period")
    return pd.DataFrame(values, index=pd.Index(list(names), name=axis), columns=periods, copy=True)


def _unit_vectors(case: CaseData, vectors: Any, what: str, missing: float | None) -> Any:
    if isinstance(vectors, list | tuple) and any(isinstance(v, pd.Series) for v in vectors):
        return np.concatenate([_unit_vectors(case, v, what, missing) for v in vectors])
    if isinstance(vectors, dict):
        vectors = pd.Series(vectors)
    if isinstance(vectors, pd.Series):
        vectors = vectors.to_frame().T
    if isinstance(vectors, pd.DataFrame):
        known = set(case.unit_names)
        by_row = known.issuperset(map(str, vectors.index)) and len(vectors) > 0
        if not by_row or known.issuperset(map(str, vectors.columns)):
            vectors = vectors.T
        vectors = _in_unit_order(case, vectors, what, missing).T
    return _batch(as_numbers(vectors, what), (len(case.unit_names),), what, "units,")


def _in_frame(case: CaseData, frame: pd.DataFrame, status: Column) -> Any:
    """A frame that is laid out as our own results needs no parsing, which a search would feel."""
    index, periods = frame.index, pd.RangeIndex(1, case.periods + 1)
    has_units_down = (
        index.names in ([None], ["unit"]) and index.astype(str).isin(case.unit_names).all()
    )
    if has_units_down and frame.columns.equals(periods) and frame.to_numpy().dtype != object:
        return _in_unit_order(case, frame, "schedule", 1.0)
    return list(schedules_in_frame(frame, case, status).values())


def period_order(case: CaseData, labels: pd.Index, what: str, axis: str = "columns") -> Ints:
    """Return the position of each period among labels that are numbers from 1, or times."""
    if labels.dtype == object and all(getattr(label, "tzinfo", None) for label in labels):
        labels = pd.to_datetime(labels, utc=True)  # Offsets differ across a clock change.
    if isinstance(labels, pd.DatetimeIndex) and labels.equals(case.times):
        return np.arange(case.periods)  # Local times may repeat an hour.
    if isinstance(labels, pd.DatetimeIndex) and labels.is_unique and len(labels) == case.periods:
        if doubt := case._clock.doubt(labels.min()):
            warnings.warn(f"{what}: {doubt}", InputWarning, stacklevel=2)
        return labels.argsort()
    numbers = pd.to_numeric(labels.astype(str), errors="coerce").to_numpy()
    if not np.array_equal(np.sort(numbers), np.arange(1, case.periods + 1)):
        raise InputError(
            f"{what}: the {axis} must be the periods 1 to {case.periods}, "
            f"not {listing(labels) or 'none'}"
        )
    return np.argsort(numbers)


def positions(index: pd.Index, names: Any, what: str, nouns: str = "units") -> Ints:
    """Return the position of each name in `index`, or -1. The index may hold nothing else."""
    labels = pd.Index([str(label) for label in index])
    if labels.has_duplicates:
        raise InputError(f"{what}: {nouns} given twice: {listing(labels[labels.duplicated()])}")
    if len(unknown := labels.difference(names, sort=False)):
        raise InputError(f"{what}: not {nouns} of this case: {listing(unknown)}")
    return labels.get_indexer(names)


def _in_unit_order(case: CaseData, frame: pd.DataFrame, what: str, missing: float | None) -> Any:
    """Sort rows by name. Non-committable units may be left out, unless `missing` is None."""
    names = pd.Index(case.unit_names)
    rows = positions(frame.index, names, what)
    if (absent := (rows < 0) & (case.units.committable | (missing is None))).any():
        raise InputError(f"{what}: units missing: {listing(names[absent])}")
    values = as_numbers(frame.to_numpy(), what).astype(np.float64)[rows]
    values[rows < 0] = missing
    return values


def as_numbers(values: Any, what: str) -> Any:
    try:
        array = np.asarray(values)
        if array.dtype.kind in "biuf":
            return array
        if array.dtype.kind == "O":
            return array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what}: not a rectangular array of numbers ({error})") from None
    raise InputError(f"{what}: expected numbers, got values of type {array.dtype}")


def _batch(values: Any, shape: tuple[int, ...], what: str, axes: str) -> Any:
    if values.shape == shape:
        return values[None]
    if values.shape == (0,):
        return values.reshape(0, *shape)
    if values.shape[1:] != shape:
        raise InputError(
            f"{what}: expected shape ({axes}) = {shape}, with an optional leading axis of "
            f"candidates, got {values.shape}"
        )
    return values


def _statuses(case: CaseData, values: Any, what: str, offset: int = 0) -> Bools:
    if values.dtype == np.bool_:
        return values
    on = values == 1
    if np.count_nonzero(on) == np.count_nonzero(values):
        return on
    on = values > 0.5
    wrong = ~(np.abs(values - on) <= STATUS)
    if wrong.any():
        at = tuple(np.argwhere(wrong)[0])
        place = f"unit {case.unit_names[at[1]]}" + (f", period {at[2] + 1}" if at[2:] else "")
        which = f"{what} at index {offset + at[0]}" if offset + len(values) > 1 else what
        raise InputError(f"{which}: {place} has status {values[at]}, which is neither 0 nor 1")
    return on
