"""Period labels: numbers from 1, timestamps or times of day."""

import datetime as dt
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from scuc_pyomo._arrays import Ints
from scuc_pyomo._text import listing
from scuc_pyomo.case._cells import is_empty
from scuc_pyomo.case._columns import Place, refuse
from scuc_pyomo.case._limits import check_size
from scuc_pyomo.case._problems import Problems, quoted

_NUMBER = re.compile(r"(?:period|hour|he|h|t|p)?[ _]?(\d{1,15})(?:[.,]0+)?", re.IGNORECASE)
_CLOCK = re.compile(r"(\d{1,2}):(\d\d)(?::(\d\d))?")
_DATE = re.compile(r"(\d{1,4})[-./ ](\d{1,2}|[A-Za-z]{3,9})[-./ ]\d{2,4}.{0,30}")


@dataclass(frozen=True)
class Horizon:
    """The periods of a case. `times` holds their start in seconds, if they were given so."""

    periods: int
    times: tuple[int, ...] = ()
    day_first: bool = False

    @property
    def hours(self) -> float | None:
        return (self.times[1] - self.times[0]) / 3600 if len(self.times) > 1 else None


def find_horizon(labels: Any, source: str, place: Place, problems: Problems) -> Horizon | None:
    """Work out the horizon from labels that must cover it. None means that they do not."""
    texts = _texts(labels)
    distinct = list(dict.fromkeys(texts))
    check_size(source, "periods", len(distinct))
    numbers = {_number(text) for text in distinct} - {None}
    if numbers:
        return _numbered({number or 0 for number in numbers}, source, problems)
    readings = {order: _times(distinct, order) for order in (False, True)}
    whole = {order: times for order, times in readings.items() if None not in times}
    if not whole:
        unread = {
            text for text, time in zip(distinct, readings[False], strict=True) if time is None
        }
        wrong = np.array([text in unread for text in texts])
        refuse(problems, wrong, place, lambda row: _not_a_period(texts[row]))
        return None
    in_order = all(_CLOCK.fullmatch(text) for text in distinct)
    return _timed(whole, in_order, source, problems)


def period_positions(labels: Any, horizon: Horizon, place: Place, problems: Problems) -> Ints:
    """Return each label's position in the horizon. One outside it is reported and gives -1."""
    texts = _texts(labels)
    numbers = {text: _number(text) for text in dict.fromkeys(texts)}
    found = {text: n - 1 for text, n in numbers.items() if n and n <= horizon.periods}
    if horizon.times and (others := [text for text, n in numbers.items() if n is None]):
        at = {time: position for position, time in enumerate(horizon.times)}
        times = _times(others, horizon.day_first)
        found |= {text: at[time] for text, time in zip(others, times, strict=True) if time in at}
    positions = np.array([found.get(text, -1) for text in texts], dtype=np.int64)
    refuse(
        problems,
        positions < 0,
        place,
        lambda row: f"{quoted(texts[row])} is not one of the periods 1 to {horizon.periods}",
    )
    return positions


def _numbered(numbers: set[int], source: str, problems: Problems) -> Horizon | None:
    if 0 in numbers:
        problems.error(source, "periods are numbered from 1, but there is a period 0")
        return None
    last = max(numbers)
    check_size(source, "periods", last)
    if len(numbers) < last:
        missing = listing(sorted(set(range(1, last + 1)) - numbers))
        problems.error(source, f"periods missing: {missing}")
        return None
    return Horizon(last)


def _timed(
    readings: dict[bool, list[Any]], in_order: bool, source: str, problems: Problems
) -> Horizon | None:
    """Keep the reading of day and month that spaces the periods evenly."""
    even = {}
    for day_first, times in readings.items():
        ordered = times if in_order else sorted(set(times))
        steps = set(np.diff(ordered).tolist())
        if len(steps) <= 1 and min(steps, default=1) > 0:
            even[day_first] = Horizon(len(ordered), tuple(ordered), day_first)
    if len({horizon.hours for horizon in even.values()}) == 1:
        return next(iter(even.values()))
    if even:
        problems.error(source, "the dates may have the day or the month first; write 2030-01-31")
    else:
        cause = "a period is missing or the times are not evenly spaced and in order"
        problems.error(source, f"{cause}; number the periods from 1 or correct the times")
    return None


def _texts(labels: Any) -> list[str]:
    cells = labels.tolist() if isinstance(labels, np.ndarray) else labels
    return [str(cell) if isinstance(cell, int) else _text(cell) for cell in cells]


def _text(cell: Any) -> str:
    if isinstance(cell, dt.timedelta):
        minutes = round(cell.total_seconds() / 60)
        return f"{minutes // 60}:{minutes % 60:02}"
    if isinstance(cell, dt.datetime) and not is_empty(cell):
        return str(pd.Timestamp(cell).round("s"))
    return "" if is_empty(cell) else str(cell).strip()


def _number(text: str) -> int | None:
    match = _NUMBER.fullmatch(text)
    return int(match[1]) if match else None


def _times(texts: Sequence[str], day_first: bool) -> list[int | None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return [_seconds(text, day_first) for text in texts]


def _seconds(text: str, day_first: bool) -> int | None:
    if clock := _CLOCK.fullmatch(text):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3] or 0)
    if not (date := _DATE.fullmatch(text)):
        return None
    if day_first and len(date[1]) <= 2 and date[2].isdigit():
        text = f"{date[2]}/{date[1]}/{text[date.end(2) + 1 :]}"
    try:
        return round(pd.Timestamp(text).timestamp())
    except (ValueError, OverflowError):
        return None


def _not_a_period(text: str) -> str:
    return f"{quoted(text)} is neither a period number nor a timestamp"
