"""When a case's periods start, and what messages call them."""

import datetime as dt
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.errors import InputError
from scuc_pyomo.text import listing


@dataclass(frozen=True)
class Clock:
    start: pd.Timestamp | None = None
    """The start of period 1, or None in a case without dates."""
    seconds: int = 3600
    """The length of a period."""
    before: int = 0
    """Messages add this to the number of a period: a window speaks as the whole horizon does."""
    shifts: tuple[tuple[int, int], ...] = ()
    """Clock changes that no named zone tells: from which position the clocks are how many seconds
    ahead of those at the start."""

    @classmethod
    def showing(cls, start: pd.Timestamp, seconds: int, ahead: Any) -> Self:
        """Make a clock that is, by position, so many seconds `ahead`, as UTC offsets say."""
        clock = cls(start, seconds)
        if clock.zone:
            return clock
        if (offset := start.utcoffset()) is not None:
            start = start.tz_convert(dt.timezone(offset))
        changes = np.flatnonzero(np.diff(ahead)) + 1
        return cls(
            start, seconds, shifts=tuple((int(k), int(ahead[k] - ahead[0])) for k in changes)
        )

    @property
    def zone(self) -> str:
        """The IANA name of the time zone, or "" if it has none."""
        tzinfo = None if self.start is None else self.start.tzinfo
        return getattr(tzinfo, "key", None) or getattr(tzinfo, "zone", None) or ""

    def _shift(self, position: int) -> int:
        return next((shift for first, shift in reversed(self.shifts) if first <= position), 0)

    def at(self, position: int) -> pd.Timestamp:
        assert self.start is not None
        time = self.start + pd.Timedelta(seconds=self.seconds * int(position))
        if not (shift := dt.timedelta(seconds=self._shift(position))):
            return time
        offset = time.utcoffset()
        return time + shift if offset is None else time.tz_convert(dt.timezone(offset + shift))

    def times(self, periods: int) -> pd.DatetimeIndex | None:
        if self.start is None:
            return None
        return self._elapsing(periods) if self.start.tzinfo else self.local(periods)

    def _elapsing(self, periods: int) -> pd.DatetimeIndex:
        # To pandas 2, a Timedelta of 24 hours is a calendar day, which may last 23 or 25.
        hours, rest = divmod(self.seconds, 3600)
        step = pd.Timedelta(seconds=self.seconds) if rest else f"{hours}h"
        return pd.date_range(self.start, periods=periods, freq=step, name="time")

    def local(self, periods: int) -> pd.DatetimeIndex:
        """Return what the clocks on the wall show at each period's start."""
        times = self._elapsing(periods).tz_localize(None)
        if not self.shifts:
            return times
        firsts, shifts = np.array([(0, 0), *self.shifts]).T
        ahead = shifts[np.searchsorted(firsts, np.arange(periods), "right") - 1]
        return (times + pd.to_timedelta(ahead, unit="s")).as_unit(times.unit).rename("time")

    def calendar(self, span: str, periods: int, hours: float) -> Ints:
        """Number the "day", "week" or "month" in which each period starts. A week begins on Monday.

        Without dates they count from period 1, and a month has 30 days.
        """
        if self.start is not None:
            return self.local(periods).to_period(span[0].upper()).asi8
        # In whole seconds, so that 288 periods of 0.0833 hours make a day.
        days = np.arange(periods) * round(3600 * hours) // 86_400
        return days // {"day": 1, "week": 7, "month": 30}[span]

    def changes(self, periods: int) -> bool:
        """Tell whether the clocks change during these periods, or at their end."""
        if self.start is None:
            return False
        return bool((np.diff(self.local(periods + 1)) != np.timedelta64(self.seconds, "s")).any())

    def places(self, local: pd.Timestamp, periods: int) -> Floats:
        """Count the periods up to each moment at which the clocks show a time: none, one or two."""
        since = (local - self.local(periods + 1)).total_seconds().to_numpy() / self.seconds
        inside = np.flatnonzero(since == 0 if (since == 0).any() else (since > 0) & (since < 1))
        return inside + since[inside]

    def later(self, periods: int) -> Self:
        if self.start is None:
            return self
        passed = self._shift(periods)
        shifts = tuple((k - periods, shift - passed) for k, shift in self.shifts if k > periods)
        return replace(self, start=self.at(periods), shifts=shifts)

    def in_zone(self, zone: str, periods: int) -> Self | None:
        """Move to a named zone, or return None if local times do not follow its clocks."""
        assert self.start is not None
        if self.start.tzinfo:
            return replace(self, start=self.start.tz_convert(zone), shifts=())
        if (start := self.start.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")) is pd.NaT:
            return None
        zoned = replace(self, start=start, shifts=())
        return zoned if (zoned.local(periods) == self.local(periods)).all() else None

    def text(self, position: int) -> str:
        """Word the start of a period so that it reads back exactly."""
        time = self.at(position)
        return time.isoformat(" ", "seconds" if time.second or self.seconds % 60 else "minutes")

    def label(self, period: int) -> str:
        """Word a period, numbered from 1, as "12" or "12 (2030-01-31 11:00)"."""
        number = str(period + self.before)
        return number if self.start is None else f"{number} ({self.text(period - 1)})"

    def labels(self, periods: Sequence[int], most: int = 6) -> str:
        if len(periods) == 1:
            return self.label(periods[0])
        numbers = listing([period + self.before for period in periods], most)
        if self.start is None:
            return numbers
        return f"{numbers} ({self.text(min(periods) - 1)} to {self.text(max(periods) - 1)})"

    def position(self, when: Any, periods: int, what: str, may_end: bool = False) -> int:
        """Find the period that starts at a time. With `may_end`, the horizon's end is one too."""
        time = as_time(when, what)
        if self.start is None:
            raise InputError(f"{what}: {when} is a time, but the case has no dates")
        if time.tzinfo and not self.start.tzinfo:
            raise InputError(f"{what}: {when} has a UTC offset, but the case's times have none")
        elapsed = (time - self.at(0)).total_seconds() if time.tzinfo else None
        places = self.places(time, periods) if elapsed is None else [elapsed / self.seconds]
        if len(places) > 1:
            advice = (
                "give its UTC offset" if self.start.tzinfo else "set time_zone, and add an offset"
            )
            raise InputError(f"{what}: the clocks change, and show {when} twice; {advice}")
        if not len(places) and self.local(1)[0] < time < self.local(periods + 1)[-1]:
            raise InputError(f"{what}: the clocks change, and skip {when}")
        position, rest = divmod(places[0], 1) if len(places) else (-1, 0)
        if not 0 <= position < periods + may_end:
            span = f"{self.text(0)} to {self.text(periods)}"
            raise InputError(f"{what}: {when} lies outside the case, which runs from {span}")
        if rest:
            inside = self.label(int(position) + 1)
            raise InputError(f"{what}: no period starts at {when}, which is inside period {inside}")
        return int(position)

    def span(self, start: Any, end: Any, periods: int, source: str) -> slice:
        """Find the periods from `start` to just before `end`. Either may be None."""
        first = 0 if start is None else self.position(start, periods, f"{source}: start")
        stop = periods if end is None else self.position(end, periods, f"{source}: end", True)
        if stop <= first:
            cause = f"the end, {end}, must come after the start, {self.text(first)}: it is left out"
            raise InputError(f"{source}: {cause}")
        return slice(first, stop)

    def doubt(self, start: pd.Timestamp | None) -> str:
        """Word how data from `start` on disagree with these dates. It is empty if they do not."""
        if start is None or self.start is None:
            return ""
        mixed = bool(start.tzinfo) != bool(self.start.tzinfo)
        ours, other = (t.tz_localize(None) if mixed else t for t in (self.start, start))
        if ours == other:
            return ""
        theirs = Clock(start, self.seconds).text(0)
        return f"it starts at {theirs} and the case at {self.text(0)}; they are matched by position"

    def as_attrs(self, periods: int) -> dict[str, Any]:
        """Return plain values for `DataFrame.attrs`, which pandas may store as JSON."""
        if self.start is None:
            return {}
        stored = {"start": self.text(0), "zone": self.zone, "seconds": self.seconds}
        return {"times": stored | {"periods": periods, "shifts": list(map(list, self.shifts))}}


def clock_of(labels: Iterable[Any], hours: float) -> Clock | None:
    """Read free labels as dates, if they are dates that lie a period apart."""
    with suppress(InputError, TypeError, IndexError, OverflowError, ValueError):
        times = [as_time(label, "") for label in labels]
        offsets = [(time.utcoffset() or dt.timedelta()).total_seconds() for time in times]
        clock = Clock.showing(times[0], round(3600 * hours), offsets)
        return clock if all(time == clock.at(k) for k, time in enumerate(times)) else None
    return None


def times_in_attrs(attrs: Any) -> tuple[Clock, int] | None:
    """Read the clock and the number of periods that `Clock.as_attrs` gave, if it was that."""
    with suppress(KeyError, TypeError, ValueError, IndexError):
        stored = attrs["times"]
        start = pd.Timestamp(stored["start"])
        start = start.tz_convert(stored["zone"]) if stored["zone"] else start
        shifts = tuple((int(first), int(shift)) for first, shift in dict(stored).get("shifts", ()))
        return Clock(start, int(stored["seconds"]), shifts=shifts), int(stored["periods"])
    return None


def is_time(value: Any) -> bool:
    """Tell what is meant as a time from what is meant as a period's number."""
    if isinstance(value, str):
        return not value.strip().isdecimal()
    return isinstance(value, dt.date) or getattr(getattr(value, "dtype", None), "kind", "") == "M"


def as_time(value: Any, what: str) -> pd.Timestamp:
    """Read a time. Text must have the year first, so that day and month cannot be swapped."""
    with suppress(ValueError, OverflowError):
        given = dt.datetime.fromisoformat(value.strip()) if isinstance(value, str) else value
        if is_time(given) and not pd.isna(time := pd.Timestamp(given)):
            return time
    example = "such as 2030-01-31 or '2030-01-31 06:00'"
    raise InputError(f"{what} must be a time, {example}, not {str(value)[:60]!r}")
