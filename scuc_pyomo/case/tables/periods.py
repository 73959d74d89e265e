"""Period labels: numbers from 1, timestamps or times of day."""

import datetime as dt
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from scuc_pyomo.arrays import Ints
from scuc_pyomo.case.clock import Clock
from scuc_pyomo.case.tables.cells import Table, is_empty, object_array
from scuc_pyomo.case.tables.problems import Place, Problems
from scuc_pyomo.case.tables.schema import ENDING_WORDS, find_column, spelling
from scuc_pyomo.errors import check_size
from scuc_pyomo.text import listing, quoted

_NUMBER = re.compile(r"(?:period|hour|he|h|t|p)?[ _]?(\d{1,15})(?:[.,]0+)?", re.IGNORECASE)
_CLOCK = re.compile(r"(\d{1,2}):(\d\d)(?::(\d\d))?(?: ?([AaPp])[Mm])?")
_DATE = re.compile(r"(\d{1,4})[-./ ](\d{1,2}|[A-Za-z]{3,9})[-./ ]\d{2,4}.{0,30}")
_END_OF_DAY = re.compile(r"(?<=[ T])2([45]):00(?!:(?!00))")
_HOUR, _DAY = 3600, 86_400
_HOUR_25 = _DAY + 1
"""The time of day that stands for hour 25, so that it is not hour 1 of the next day."""
_USUAL_ZONES = (
    "America/New_York",
    "Europe/Berlin",
    "Europe/London",
    "Europe/Helsinki",
    "Australia/Sydney",
    "Pacific/Auckland",
)
"""Without `time_zone`, local times may skip or repeat an hour only where one of these does."""
_OF_DAY, _LOCAL, _ZONED = "no date", "a date but no UTC offset", "a UTC offset"


@dataclass(frozen=True, order=True)
class _Time:
    kind: str
    """Times of different kinds cannot be compared."""
    seconds: int
    offset: int = field(default=0, compare=False)


@dataclass(frozen=True)
class Horizon:
    """The periods of a case. `times` holds their labels, if they were given as times."""

    periods: int
    times: tuple[_Time, ...] = ()
    hours: float | None = None
    day_first: bool = False
    clock: Clock = field(default_factory=Clock)
    """It has a start only if the labels are dates beyond doubt."""
    ending: bool = False
    """Whether the labels are the ends of their periods."""

    def dated(self, table: Table, period_hours: float) -> "Horizon":
        """Give numbered periods the dates that came with their table, if those still fit."""
        if self.times or not table.times:
            return self
        clock, periods = table.times
        hours = clock.seconds / 3600
        if periods != self.periods or not np.isclose(hours, period_hours, rtol=1e-2):
            return self
        kind = _ZONED if clock.at(0).tzinfo else _LOCAL
        return Horizon(periods, _starts(clock, periods, kind), hours, clock=clock)

    def in_zone(self, zone: str, source: str, problems: Problems) -> "Horizon":
        if self.clock.start is None:
            problems.warn("time_zone has no effect, as the periods have no dates")
        elif clock := self.clock.in_zone(zone, self.periods):
            return replace(self, clock=clock)
        else:
            cause = f"the clocks of {zone} change, and the local times do not follow them"
            advice = "add their UTC offsets, or name a zone that never changes, such as Etc/GMT+5"
            problems.error(source, f"{cause}; {advice}")
        return self


def find_horizon(
    labels: Any,
    source: str,
    place: Place,
    problems: Problems,
    heading: Any = "",
    hours: float | None = None,
    zone: str = "",
) -> Horizon | None:
    """Work out the horizon from labels that must cover it. None means that they do not.

    `hours` and `zone` are the settings `period_hours` and `time_zone`.
    """
    texts = _texts(labels)
    distinct = list(dict.fromkeys(texts))
    check_size(source, "periods", len(distinct))
    numbers = {_number(text) for text in distinct} - {None}
    if numbers:
        return _numbered({number or 0 for number in numbers}, source, problems)
    readings: dict[bool, Any] = {order: _times(distinct, order) for order in (False, True)}
    whole = {order: times for order, times in readings.items() if None not in times}
    times = dict(zip(distinct, next(iter(whole.values()), readings[False]), strict=True))
    if not whole:
        wrong = np.array([times[text] is None for text in texts])
        cause = "is neither a period number nor a timestamp"
        problems.refuse(wrong, place, lambda row: f"{quoted(texts[row])} {cause}", 0)
        return None
    kind = times[texts[0]].kind
    if (wrong := np.array([times[text].kind != kind for text in texts])).any():
        problems.refuse(wrong, place, lambda k: _unlike(texts[k], times[texts[k]], kind), 0)
        return None
    ending = spelling(heading) in ENDING_WORDS or any(map(_END_OF_DAY.search, distinct))
    rows_by_text = Counter(texts)
    for day_first, reading in whole.items() if kind == _LOCAL else ():
        counts = Counter[_Time]()
        for text, time in zip(distinct, reading, strict=True):
            counts[time] += rows_by_text[text]
        if changing := _across_clock_change(counts, ending, zone, problems):
            return replace(changing, day_first=day_first)
    if late := [text for text in distinct if re.search("[ T]25:00", text)]:
        cause = (
            "is hour 25, but no clock change fits that day's hours; check them, or set time_zone"
        )
        problems.error(place(texts.index(late[0])), f"{quoted(late[0])} {cause}")
        return None
    horizon = _timed(whole, source, problems)
    if horizon is None or kind == _OF_DAY:
        return horizon
    if len({tuple(each) for each in whole.values() if _evenly_spaced(each)}) > 1:
        problems.note(source, texts[0], "a time of day, as its day and month could be swapped")
        return horizon
    at = texts.index(distinct[whole[horizon.day_first].index(horizon.times[0])])
    ending |= list(horizon.times) != sorted(horizon.times)
    seconds = round(3600 * (horizon.hours or hours or 1))
    return replace(horizon, clock=_clock(labels[at], horizon.times, seconds, ending), ending=ending)


def _clock(first_label: Any, times: Sequence[_Time], seconds: int, ending: bool) -> Clock:
    """Return the clock of evenly spaced dates, or one without dates if pandas cannot hold them."""
    first = times[0]
    with suppress(ValueError, OverflowError):
        start = pd.Timestamp(first.seconds - ending * seconds, unit="s")
        if first.kind == _ZONED:
            offset = dt.timezone(dt.timedelta(seconds=first.offset))
            start = start.tz_localize("UTC").tz_convert(getattr(first_label, "tzinfo", offset))
        offsets = [time.offset for time in ((first, *times) if ending else times)]
        clock = Clock.showing(start, seconds, offsets)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            clock.at(len(times)).to_pydatetime()
        return clock if seconds else Clock()
    return Clock()


def _across_clock_change(
    counts: Counter[_Time], ending: bool, zone: str, problems: Problems
) -> Horizon | None:
    """Fit local times that skip or repeat an hour, or count a day's hours to 23 or 25.

    `counts` has the rows with each label, in the order in which the labels come.
    """
    series, steps = min(counts.values()), np.diff(sorted(time.seconds for time in counts))
    periods = counts.total() // series
    is_plain = len(set(steps)) < 2 and periods == len(counts)
    if not len(steps) or periods > 2 * len(counts) or (is_plain and not zone):
        return None
    seconds = int(np.median(steps))
    # Only the order of the rows tells whether hour 25 is the repeated hour or the day's last.
    has_hour_25 = any(time.seconds % _DAY == _HOUR_25 - _DAY for time in counts)
    for name in [zone] if zone else _USUAL_ZONES:
        with suppress(ValueError, OverflowError):  # The first time is skipped, or out of range.
            first = pd.Timestamp(min(counts).seconds - ending * seconds, unit="s")
            clock = Clock(first.tz_localize(name, ambiguous=True, nonexistent="NaT"), seconds)
            ahead = _seconds(clock.local(periods + 1)) - seconds * np.arange(periods + 1)
            for labels in _local_labels(clock, periods, ending) if np.ptp(ahead) else ():
                in_order = list(counts) in (labels, labels[::-1])
                expected = {time: count * series for time, count in Counter(labels).items()}
                if expected != counts or (has_hour_25 and not in_order):
                    continue
                if not zone:
                    clock = Clock.showing(first, seconds, ahead)
                    doubt = "without the setting time_zone, the clocks are taken to change at"
                    problems.warn(doubt, (f"period {clock.label(k + 1)}" for k, _ in clock.shifts))
                return Horizon(periods, tuple(labels), seconds / 3600, clock=clock, ending=ending)
    return None


def _local_labels(clock: Clock, periods: int, ending: bool) -> Iterator[list[_Time]]:
    """Yield the periods' labels in each way that market operators write them."""
    edges = _seconds(clock.local(periods + 1))
    starts = edges[:-1]
    ways = [starts + clock.seconds, edges[1:]] if ending else [starts]
    if ending and clock.seconds == _HOUR:
        midnight = starts - starts % _DAY
        first_hour = np.where(midnight == midnight[0], starts[0] % _DAY // _HOUR, 0)
        hour = 1 + first_hour + np.arange(periods) - np.searchsorted(midnight, midnight)
        ways.append(midnight + np.minimum(hour * _HOUR, _HOUR_25))
        ways.append(np.where(pd.Index(starts).duplicated(), midnight + _HOUR_25, starts + _HOUR))
    for way in ways:
        yield [_Time(_LOCAL, seconds) for seconds in way.tolist()]


def _seconds(local: pd.DatetimeIndex) -> Ints:
    return local.to_numpy().astype("datetime64[s]").astype(np.int64)


def _starts(clock: Clock, periods: int, kind: str, later: int = 0) -> tuple[_Time, ...]:
    """Label the periods by their starts, or by a time so many seconds later."""
    seconds = _seconds(clock.local(periods))
    if kind == _ZONED:
        seconds = round(clock.at(0).timestamp()) + clock.seconds * np.arange(periods)
    return tuple(_Time(kind, each + later) for each in seconds.tolist())


def period_positions(
    labels: Any, horizon: Horizon, place: Place, problems: Problems, owners: Any = 0
) -> Ints:
    """Return each label's position in the horizon. One outside it is reported and gives -1.

    `owners` tells apart the series in the column, each of which may pass a repeated hour.
    """
    texts = _texts(labels)
    numbers = {text: _number(text) for text in dict.fromkeys(texts)}
    found = {text: n - 1 for text, n in numbers.items() if n and n <= horizon.periods}
    times: dict[str, Any] = {}
    repeated: dict[str, int] = {}
    if horizon.times and (others := [text for text, n in numbers.items() if n is None]):
        times = dict(zip(others, _times(others, horizon.day_first), strict=True))
        at = _positions(horizon, alike=tuple(times.values()) == horizon.times)
        found |= {text: at[time][0] for text, time in times.items() if time in at}
        repeated = {text: at[time][1] for text, time in times.items() if len(at.get(time, ())) > 1}
        shifted = [found.get(text) for text in others] == [*range(1, horizon.periods), 0]
        if shifted and len(others) > 2 and _is_midnight(horizon.times[0]):
            cause = "midnight ends the day here, but starts it in the demand; label both alike"
            problems.error(place(texts.index(others[-1])), cause)

    def cause_at(row: int) -> str:
        if not texts[row]:
            return "a period is required"
        if texts[row] in repeated:
            both = f"{found[texts[row]] + 1} and {repeated[texts[row]] + 1}"
            cause = f"the clocks change, so {quoted(texts[row])} labels the periods {both}"
            return f"{cause}; give the period's number, or both rows in order of time"
        if not horizon.times and _times([texts[row]], day_first=False)[0]:
            return f"{quoted(texts[row])} is a time, but the demand numbers its periods"
        if (time := times.get(texts[row])) and time.kind == _LOCAL and _is_skipped(time, horizon):
            return f"the clocks change, and skip {quoted(texts[row])}"
        if time and time.kind != horizon.times[0].kind and not horizon.clock.zone:
            return _unlike(texts[row], time, horizon.times[0].kind)
        if time in horizon.times:
            return f"{quoted(texts[row])} may start or end its day; write a day's end as 24:00"
        return f"{quoted(texts[row])} is not one of the periods 1 to {horizon.periods}"

    positions = np.array([found.get(text, -1) for text in texts], dtype=np.int64)
    if repeated:
        second = np.array([repeated.get(text, -1) for text in texts])
        positions = _by_order(positions, second, np.broadcast_to(owners, len(texts)))
    problems.refuse(positions < 0, place, cause_at, 0)
    return positions


def _by_order(first: Ints, second: Ints, owners: Any) -> Ints:
    """Choose between a label's two periods, if its owner has both and runs in order of time."""
    is_repeated = second >= 0
    pairs = pd.Series(first).groupby([owners, first])
    is_paired, is_latter = (
        (pairs.transform("size") == 2).to_numpy(),
        pairs.cumcount().to_numpy() > 0,
    )
    concerned = np.isin(owners, owners[is_repeated])
    for direction, takes_second in (1, is_latter), (-1, ~is_latter):
        positions = np.where(is_repeated & takes_second, second, first)
        steps = pd.Series(direction * positions).groupby(owners).diff()
        if is_paired[is_repeated].all() and not (steps[concerned] <= 0).any():
            return positions
    return np.where(is_repeated, -1, first)


def _is_skipped(time: _Time, horizon: Horizon) -> bool:
    if horizon.clock.start is None:
        return False
    start = time.seconds - horizon.ending * horizon.clock.seconds
    since = start - _seconds(horizon.clock.local(horizon.periods))
    return bool(since[0] > 0 > since[-1] and since[since >= 0].min() >= horizon.clock.seconds)


def is_bare_date(cell: Any) -> bool:
    """Recognise a date without a time of day."""
    if isinstance(cell, str):
        return bool(_DATE.fullmatch(cell.strip())) and ":" not in cell
    return isinstance(cell, dt.date) and not isinstance(cell, dt.datetime)


def with_dated_hours(table: Table, problems: Problems) -> Table:
    """Join a column of dates and one of hours or times of day, as market operators publish them."""
    spelt = [spelling(title) for title in table.header]
    words = ("hour", "hourending", "hourend", "he", "time", "timeending", "intervalending")
    hour_at = find_column(table.header, words)
    if hour_at is None or "date" not in spelt or "period" in spelt or problems.ignores("date"):
        return table
    date_at, labels = spelt.index("date"), []
    dates = [text.removesuffix(" 00:00:00") for text in _texts(table.columns[date_at])]
    if len(set(dates)) == len(dates) > 1:  # The dates are the periods, and HE may be a bus.
        return table
    for date, hour in zip(dates, _texts(table.columns[hour_at]), strict=True):
        # Some operators mark the hour that the autumn repeats, as 02X or 2*.
        if (number := _number(hour.rstrip("Xx*"))) is not None and spelt[hour_at].startswith("h"):
            hour = f"{number:02}:00"
        if ":" in date or not (_DATE.fullmatch(date) and _CLOCK.fullmatch(hour)):
            return table
        labels.append(f"{date} {hour}")
    problems.note(table.source, table.header[hour_at], "the time of day on its date")
    header, columns = list(table.header), list(table.columns)
    columns[hour_at] = object_array(labels)
    del header[date_at], columns[date_at]
    return replace(table, header=header, columns=columns)


def _positions(horizon: Horizon, alike: bool) -> dict[_Time, list[int]]:
    """Map the labels to periods. In a named zone, local times and those with offsets both count."""
    clock, kind, labels = horizon.clock, horizon.times[0].kind, list(enumerate(horizon.times))
    if not (kind == _LOCAL and clock.changes(horizon.periods)):
        labels = [(k, time) for time, k in _with_midnights(horizon, alike).items()]
    if clock.zone:
        other = _ZONED if kind == _LOCAL else _LOCAL
        labels += enumerate(_starts(clock, horizon.periods, other, horizon.ending * clock.seconds))
    at: dict[_Time, list[int]] = {}
    for position, time in labels:
        at.setdefault(time, []).append(position)
    return at


def _with_midnights(horizon: Horizon, alike: bool) -> dict[_Time, int]:
    """Map evenly spaced labels to periods. A midnight after the start is both 24:00 and 00:00.

    One that may be either of two periods counts only if all labels are `alike` to the horizon's.
    """
    start, step = horizon.times[0], round(3600 * (horizon.hours or 0))
    at = {}
    for position, time in enumerate(horizon.times[1:], 1):
        at[_Time(time.kind, start.seconds + position * step)] = position
        if time.kind == _OF_DAY:
            at.setdefault(_Time(time.kind, time.seconds % _DAY), position)
    position_of = {time: position for position, time in enumerate(horizon.times)}
    return {time: k for time, k in (at | position_of).items() if alike or at.get(time, k) == k}


def _is_midnight(time: _Time) -> bool:
    return time.kind != _ZONED and time.seconds % _DAY == 0


def _unlike(text: str, time: _Time, kind: str) -> str:
    return f"{quoted(text)} has {time.kind}, but the first period has {kind}; write all times alike"


def _numbered(numbers: set[int], source: str, problems: Problems) -> Horizon | None:
    if 0 in numbers:
        problems.error(source, "periods are numbered from 1, but there is a period 0")
        return None
    last = max(numbers)
    if 20_000 < min(numbers) < 80_000:
        cause = f"{min(numbers)} looks like a spreadsheet's number for a date; format it as a date"
        problems.error(source, cause)
        return None
    check_size(source, "periods", last)
    if len(numbers) < last:
        missing = listing(sorted(set(range(1, last + 1)) - numbers))
        problems.error(source, f"periods missing: {missing}")
        return None
    return Horizon(last)


def _timed(readings: dict[bool, list[_Time]], source: str, problems: Problems) -> Horizon | None:
    """Keep the reading of day and month that spaces the periods evenly."""
    even = {}
    for day_first, times in readings.items():
        if spaced := _evenly_spaced(times):
            even[day_first] = replace(spaced, day_first=day_first)
    if len({horizon.hours for horizon in even.values()}) == 1:
        horizon = next(iter(even.values()))
        if horizon.times[0].kind == _LOCAL and list(horizon.times) != sorted(horizon.times):
            problems.warn(f"in {source}, 00:00 follows the other times of its date, so it ends it")
        return horizon
    if even:
        problems.error(source, "the dates may have the day or the month first; write 2030-01-31")
    else:
        cause = "a period is missing or the times are not evenly spaced and in order"
        advice = "number the periods from 1, correct the times, or set time_zone if clocks change"
        problems.error(source, f"{cause}; {advice}")
    return None


def _evenly_spaced(times: list[_Time]) -> Horizon | None:
    times = list(dict.fromkeys(times))
    steps = np.diff([time.seconds for time in times])
    if times[0].kind == _OF_DAY:
        # Times of day come in order, and may pass midnight if they span no more than a day.
        if (steps < 0).any() and steps[0] % _DAY * len(times) <= _DAY:
            steps %= _DAY
    else:
        # Some write the midnight that ends a day as 00:00 of that same day.
        late = np.diff([time.seconds + _DAY * _is_midnight(time) for time in times])
        if len(late) > 1 and (late == late[0]).all() and 0 < late[0] < _DAY:
            steps = late
        else:
            times = sorted(times)
            steps = np.diff([time.seconds for time in times])
    if not len(steps):
        return Horizon(1, tuple(times))
    even = (steps == steps[0]).all() and steps[0] > 0
    return Horizon(len(times), tuple(times), float(steps[0] / 3600)) if even else None


def _texts(labels: Any) -> list[str]:
    return [str(cell) if isinstance(cell, int) else _text(cell) for cell in labels.tolist()]


def _text(cell: Any) -> str:
    if isinstance(cell, dt.time) and cell.microsecond:  # A sum in a spreadsheet, a little off.
        cell = dt.datetime.combine(dt.date.min, cell, None) - dt.datetime.min
    if isinstance(cell, dt.timedelta):
        minutes = round(cell.total_seconds() / 60)
        return f"{minutes // 60}:{minutes % 60:02}"
    if isinstance(cell, dt.datetime) and not is_empty(cell):
        # Rounding in a named zone fails in the hour that the autumn repeats.
        offset = cell.utcoffset()
        cell = cell if offset is None else cell.astimezone(dt.timezone(offset))
        return str(pd.Timestamp(cell).round("s"))
    return "" if is_empty(cell) else str(cell).strip()


def _number(text: str) -> int | None:
    match = _NUMBER.fullmatch(text)
    return int(match[1]) if match else None


def _times(texts: Sequence[str], day_first: bool) -> list[_Time | None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return [_time(text, day_first) for text in texts]


def _time(text: str, day_first: bool) -> _Time | None:
    if clock := _CLOCK.fullmatch(text):
        hour = int(clock[1]) % 12 + 12 * (clock[4] in "Pp") if clock[4] else int(clock[1])
        return _Time(_OF_DAY, 3600 * hour + 60 * int(clock[2]) + int(clock[3] or 0))
    if not (date := _DATE.fullmatch(text)):
        return None
    if day_first and len(date[1]) <= 2 and date[2].isdigit():
        text = f"{date[2]}/{date[1]}/{text[date.end(2) + 1 :]}"
    late = _END_OF_DAY.search(text)
    later = {"4": _DAY, "5": _HOUR_25}[late[1]] if late else 0
    try:
        stamp = pd.Timestamp(_END_OF_DAY.sub("00:00", text))
        seconds, offset = round(stamp.timestamp()) + later, stamp.utcoffset()
        if offset is None:
            return _Time(_LOCAL, seconds)
        return _Time(_ZONED, seconds, round(offset.total_seconds()))
    except (ValueError, OverflowError):
        return None
