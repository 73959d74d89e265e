"""What all plots share: their subject, look and time axis. They leave pyplot's settings alone."""

import io
from collections.abc import Iterable, Sequence
from math import ceil
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import StepPatch
from matplotlib.ticker import MaxNLocator

from scuc_pyomo.arrays import Floats
from scuc_pyomo.case import Case
from scuc_pyomo.case.clock import Clock
from scuc_pyomo.errors import InputError
from scuc_pyomo.model.families import DEVICE_OUTPUTS
from scuc_pyomo.results.checker import Operation
from scuc_pyomo.results.solution import Solution
from scuc_pyomo.text import printable

# Told apart with any colour vision.
BLUE, ORANGE, RED, GREEN = "#2f6fa7", "#e69f00", "#c8321e", "#009e73"
GREY, PALE = "#8b939c", "#eef1f4"

_LONGEST_LABEL = 36


class _NotebookFigure(Figure):
    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def new_plot(title: str, x: str, y: str = "", height: float = 3.6) -> tuple[Figure, Any]:
    figure = _NotebookFigure(figsize=(9.5, height), layout="constrained")
    axes = figure.subplots()
    axes.set_title(title, loc="left", fontsize=11, fontweight="bold")
    axes.set(xlabel=x, ylabel=y)
    axes.spines[["top", "right"]].set_visible(False)
    return figure, axes


def stairs(axes: Any, values: Any, edges: Any, baseline: Any = None, **look: Any) -> StepPatch:
    """Draw steps, filled down to any baseline. `Axes.stairs` is slow to find their extent."""
    filled = baseline is not None
    look = {"lw": 0} | look if filled else look
    patch = StepPatch(values, edges, baseline=baseline, fill=filled, **look)
    axes.add_artist(patch)
    heights = np.r_[values, baseline] if filled else values
    axes.update_datalim([(edges[0], np.min(heights)), (edges[-1], np.max(heights))])
    axes.autoscale_view()
    return patch


def plain_numbers(axes: Any) -> None:
    """Write the values in full, with no power of ten or offset in a corner."""
    axes.yaxis.set_major_formatter("{x:,.10g}")


def add_legend(axes: Any, entries: Sequence[tuple[Any, str]] | None = None) -> None:
    """Put the legend beside the plot. Given entries keep names that start with an underscore."""
    entries = entries or list(zip(*axes.get_legend_handles_labels(), strict=True))
    handles, labels = zip(*entries, strict=True)
    # A legend that is taller than the plot would squeeze it.
    axes.figure.set_figheight(max(axes.figure.get_figheight(), 1.1 + 0.2 * len(labels)))
    axes.legend(handles, labels, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)


def label(name: str) -> str:
    """Keep a user's name short, on one line, and out of matplotlib's formula syntax."""
    name = printable(name).replace("\n", " ")
    if len(name) > _LONGEST_LABEL:
        name = f"{name[: _LONGEST_LABEL // 2]}…{name[1 - _LONGEST_LABEL // 2 :]}"
    return name.replace("$", r"\$")


if TYPE_CHECKING:
    from scuc_pyomo.prefilter import Verdict

Result: TypeAlias = "Solution | Verdict"


def require_result(result: Any) -> None:
    if not isinstance(getattr(result, "case", None), Case) or not hasattr(result, "commitment"):
        raise InputError(f"expected a Solution or a Verdict, not {type(result).__name__}")


def table_of(result: Result, name: str) -> Any:
    require_result(result)
    table = getattr(result, name, None)
    if table is None or not len(table):
        raise InputError(f"this {type(result).__name__} has no {name} to plot")
    return table


def operation_of(result: Result) -> Operation:
    power = table_of(result, "dispatch")
    if isinstance(result, Solution) and result._operation is not None:
        return result._operation
    devices = {output: getattr(result, output) for output in DEVICE_OUTPUTS}
    return Operation.of(result.case, result.commitment, power, result.reserve, **devices)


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
        figure, axes = new_plot(title, name, y, height)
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
    return f"{count:,.6g} {unit}{'' if count == 1 else 's'}"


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
