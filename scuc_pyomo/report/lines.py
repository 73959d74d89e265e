"""The plot of the most loaded lines."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import derived, line_limits, outage_names
from scuc_pyomo.errors import InputError
from scuc_pyomo.network.screening import has_line_limits
from scuc_pyomo.report import figure as style
from scuc_pyomo.report.subject import Result, operation_of
from scuc_pyomo.results.checker import Operation
from scuc_pyomo.results.power_flow import PowerFlow

_MOST_LINES = 12
_LONGEST_ROW = 36


def plot_lines(result: Result) -> Figure:
    """Show the most loaded lines, each in its worst period: intact, or after its worst outage."""
    operation, case = operation_of(result), result.case
    if not has_line_limits(case):
        raise InputError(f"{case.name} has no line limits to plot")
    share, outage = _loading(operation)
    lines = np.argsort(-share.max(axis=1).round(6), kind="stable")[:_MOST_LINES]
    periods = share[lines].argmax(axis=1)
    lost, loading = outage[lines, periods], share[lines, periods]

    names = [_name(case, line, other) for line, other in zip(lines, lost, strict=True)]
    row = 0.36 if "\n" in "".join(names) else 0.26
    figure, axes = style.new_plot("Most loaded lines", "% of limit", "", 1.3 + row * len(lines))
    bars = axes.barh(range(len(lines)), loading, color=np.where(lost < 0, style.BLUE, style.ORANGE))
    notes = [f"{value:.1f}% {_when(case, t)}" for value, t in zip(loading, periods, strict=True)]
    ground = {"facecolor": "white", "linewidth": 0, "pad": 1}
    axes.bar_label(bars, notes, padding=4, fontsize=8, bbox=ground)
    axes.set_yticks(range(len(lines)), names, fontsize=9)
    room = 1.35 if case._clock.start is None else 1.55
    axes.set(ylim=(len(lines) - 0.4, -0.6), xlim=(0, room * max(loading.max(), 100)))
    axes.axvline(100, color=style.GREY, lw=1, zorder=0)
    if (lost >= 0).any():
        kinds = (style.BLUE, "intact grid"), (style.ORANGE, "after an outage")
        style.add_legend(axes, [(Patch(color=colour), meaning) for colour, meaning in kinds])
    return figure


def _loading(operation: Operation) -> tuple[Floats, Ints]:
    """Return by (line, period) the worst % of the limit, and the outage that causes it or -1."""
    normal, emergency = np.maximum(line_limits(operation.case), 1e-9)
    intact = np.abs(operation.flows) / normal
    # An outage matters only if it passes the line's own peak, and that of the last line shown.
    peaks = intact.max(axis=1)
    floor = np.maximum(peaks, max(np.sort(peaks)[-_MOST_LINES:][0], 1e-9))[:, None] * emergency
    after, outage = derived(operation.case, PowerFlow).worst_outages(
        operation.injections, operation.by_device.changes, floor
    )
    share = np.abs(after) / emergency
    return 100 * np.maximum(intact, share), np.where(intact >= share, -1, outage)


def _name(case: Case, line: int, outage: int) -> str:
    name = style.label(case.line_names[line])
    if outage < 0:
        return name
    lost = f"without {style.label(outage_names(case)[outage])}"
    return (" " if len(name + lost) < _LONGEST_ROW else "\n").join([name, lost])


def _when(case: Case, t: int) -> str:
    if case._clock.start is None:
        return f"in period {t + 1}"
    return f"on {case._clock.at(t).day} {case._clock.at(t):%b, %H:%M}"
