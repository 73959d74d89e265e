"""The time axis of plots. It counts periods from 1, and is labelled with dates if there are any."""

from collections.abc import Iterable
from math import ceil
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from scuc_pyomo.arrays import Floats
from scuc_pyomo.case import Case
from scuc_pyomo.case.clock import Clock
from scuc_pyomo.report import figure as style

_MINUTE, _HOUR, _DAY = 60, 3600, 86_400
_MOST_STEPS = 400
_ROUND_STEPS = (*(_MINUTE * k for k in (5, 15, 30, 60, 120, 180, 360)), _DAY, 7 * _DAY)
_MOST_TICKS = 9
_CLOCK_TICKS = tuple(_MINUTE * k for k in (1, 5, 10, 15, 30, 60, 120, 180, 360, 720))
_CALENDAR_TICKS = (
    *((days, f"{days}D", "%a", "%d %b") for days in (1, 2)),
    *((7 * weeks, f"{weeks}W-MON", "%d %b", "%Y") for weeks in (1, 2)),
    *((30.5 * months, f"{months}MS", "%b", "%Y") for months in (1, 2, 3, 6)),
    *((366 * years, f"{years}YS", "%Y", "") for years in (1, 5, 100)),
)
"""The days between two ticks, their frequency in pandas, and the two lines of a label."""


class Timeline:
    """The steps that a plot draws: the periods, or runs of them where they are too many to see."""

    def __init__(self, case: Case) -> None:
        self._case, self.size = case, _periods_per_step(case)
        self._firsts = np.arange(0, case.periods, self.size)
        self.edges = np.r_[self._firsts, case.periods] + 0.5

    def reduce(self, how: np.ufunc, values: Any) -> Floats:
        """Turn values by period, on the last axis, into values by step."""
        return how.reduceat(np.asarray(values, dtype=float), self._firsts, axis=-1)

    def mean(self, values: Any) -> Floats:
        return self.reduce(np.add, values) / np.diff(self.edges)

    def new_plot(
        self, title: str, y: str, height: float, joined: str = "means"
    ) -> tuple[Figure, Any]:
        case = self._case
        name = "Period" if case._clock.start is None else f"Time{zone(case)}"
        if self.size > 1:
            name += f"; {joined} over {duration(self.size * case.settings.period_hours)}"
        figure, axes = style.new_plot(title, name, y, height)
        _time_axis(axes, case)
        return figure, axes


def _periods_per_step(case: Case) -> int:
    least, seconds = ceil(case.periods / _MOST_STEPS), _seconds(case)
    sizes = (step // seconds for step in _ROUND_STEPS if step % seconds == 0)
    return 1 if least == 1 else next((size for size in sizes if size >= least), least)


def _seconds(case: Case) -> int:
    return max(round(3600 * case.settings.period_hours), 1)


def duration(hours: float) -> str:
    """Write "5 minutes", "1 hour" or "7 days"."""
    seconds = round(3600 * hours)
    if seconds > _DAY and seconds % _DAY == 0:
        return f"{seconds // _DAY:,} days"
    count, unit = (seconds / _MINUTE, "minute") if seconds < _HOUR else (seconds / _HOUR, "hour")
    return f"{count:,.6g} {unit}{'s' * (count != 1)}"


def zone(case: Case) -> str:
    """Write " (Europe/Oslo)", or nothing if the case's times have no zone."""
    start = case._clock.start
    if start is None or start.tzinfo is None:
        return ""
    if case._clock.shifts:
        return " (local)"
    return f" ({case._clock.zone or start.tzname() or start.strftime('UTC%z')})"


def _time_axis(axes: Any, case: Case) -> None:
    axes.set_xlim(0.5, case.periods + 0.5)
    if case._clock.start is None:
        most = 25 if case.periods < 100 else 12
        locator = MaxNLocator(most, steps=[1, 2, 4, 6, 10], integer=True, min_n_ticks=1)
        axes.xaxis.set_major_locator(locator)
        return
    ticks, upper, lower = _ticks(case._clock, case.periods)
    places = [0.5 + place for place in ticks]
    axes.set_xticks(places, _labels(ticks.values(), upper, lower), fontsize=9)


def _ticks(clock: Clock, periods: int) -> tuple[dict[float, pd.Timestamp], str, str]:
    """Choose round times by their places, and the formats of their labels' two lines."""
    local, period = clock.local(periods + 1), clock.seconds
    least = max(periods * period / _MOST_TICKS, period)
    if step := next((step for step in _CLOCK_TICKS if step >= least), None):
        frequency, upper, lower = f"{step}s", "%H:%M", "%d %b %Y"
    else:
        fitting = (each for each in _CALENDAR_TICKS if each[0] * _DAY >= least)
        _, frequency, upper, lower = next(fitting, _CALENDAR_TICKS[-1])
    times = pd.date_range(local.min().normalize(), local.max(), freq=frequency)
    # The clocks may skip a time, or show it twice.
    ticks = {at: time for time in times[times >= local.min()] for at in clock.places(time, periods)}
    if len(ticks) < 2:
        return {0: local[0], periods: local[-1]}, "%H:%M:%S" if period % 60 else "%H:%M", "%d %b %Y"
    return dict(sorted(ticks.items())), upper, lower


def _labels(times: Iterable[pd.Timestamp], upper: str, lower: str) -> list[str]:
    """Give a label its second line only where that changes."""
    labels, last = [], ""
    for time in times:
        above, below = time.strftime(upper), time.strftime(lower).lstrip("0")
        above = above if ":" in above else above.lstrip("0")
        labels.append(above if below == last else f"{above}\n{below}")
        last = below
    return labels
