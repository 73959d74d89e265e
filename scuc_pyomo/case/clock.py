"""When a case's periods start, and what messages call them."""

import datetime as dt
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self

import pandas as pd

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

    def at(self, position: int) -> pd.Timestamp:
        assert self.start is not None
        return self.start + pd.Timedelta(seconds=self.seconds * int(position))

    def times(self, periods: int) -> pd.DatetimeIndex | None:
        if self.start is None:
            return None
        step = pd.Timedelta(seconds=self.seconds)
        return pd.date_range(self.start, periods=periods, freq=step, name="time")

    def later(self, periods: int) -> Self:
        return self if self.start is None else replace(self, start=self.at(periods))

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
        if not time.tzinfo:
            time = time.tz_localize(self.start.tzinfo, ambiguous="NaT", nonexistent="NaT")
        if time is pd.NaT:
            raise InputError(f"{what}: the clocks change at {when}; give its UTC offset")
        position, rest = divmod(time.timestamp() - self.start.timestamp(), self.seconds)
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
        own, other = (t.tz_localize(None) if mixed else t for t in (self.start, start))
        if own == other:
            return ""
        theirs = replace(self, start=start).text(0)
        return f"it starts at {theirs} and the case at {self.text(0)}; they are matched by position"

    def as_attrs(self, periods: int) -> dict[str, Any]:
        """Return plain values for `DataFrame.attrs`, which pandas may store as JSON."""
        if self.start is None:
            return {}
        zone = getattr(self.start.tzinfo, "key", None) or getattr(self.start.tzinfo, "zone", None)
        own = {"start": self.text(0), "zone": zone, "seconds": self.seconds, "periods": periods}
        return {"times": own}


def clock_of(labels: Iterable[Any], hours: float) -> Clock | None:
    """Read free labels as dates, if they are dates that lie a period apart."""
    with suppress(InputError, TypeError, IndexError, OverflowError, ValueError):
        times = [as_time(label, "") for label in labels]
        clock = Clock(times[0], round(3600 * hours))
        return clock if all(time == clock.at(k) for k, time in enumerate(times)) else None
    return None


def times_in_attrs(attrs: Any) -> tuple[Clock, int] | None:
    """Read the clock and the number of periods that `Clock.as_attrs` gave, if it was that."""
    with suppress(KeyError, TypeError, ValueError, IndexError):
        own = attrs["times"]
        start = pd.Timestamp(own["start"])
        start = start.tz_convert(own["zone"]) if own["zone"] else start
        return Clock(start, int(own["seconds"])), int(own["periods"])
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
