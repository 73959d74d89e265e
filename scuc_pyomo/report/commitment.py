"""The plot of which units are on."""

from typing import Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from scuc_pyomo.arrays import Bools, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.report import figure as style
from scuc_pyomo.report.subject import Result, table_of
from scuc_pyomo.report.timeline import Timeline
from scuc_pyomo.text import counted

_MOST_NAMED_UNITS = 80
_MOST_VECTOR_MARKS = 1000
_OFF_TO_ON = LinearSegmentedColormap.from_list("on", [style.PALE, style.BLUE])


def plot_commitment(result: Result) -> Figure:
    """Show which units are on, with a verdict's failures or a repair's changes marked."""
    on, case = table_of(result, "commitment").to_numpy(), result.case
    changes = getattr(result, "changes", None)
    changed = _cells(case, [] if changes is None else changes[["unit", "period"]].to_numpy())
    unit_rules = [reason for reason in result.reasons if reason.certificate is None]
    at_fault = _cells(case, [(unit, each.period) for each in unit_rules for unit in each.units])
    rows, caption = _rows_to_show(on, changed | at_fault, case.units.committable)
    named = len(rows) <= _MOST_NAMED_UNITS

    height = 1.5 + 0.17 * len(rows) if named else 8.0
    steps = Timeline(case)
    figure, axes = steps.new_plot("Commitment", "", max(height, 2.2), "share of time on")
    axes.set_title(caption, loc="right", fontsize=9)
    # The last step may be short, and the axis then cuts it off.
    extent = 0.5, steps.size * (len(steps.edges) - 1) + 0.5, len(rows) + 0.5, 0.5
    shares = steps.mean(on[rows])
    axes.imshow(
        shares, _OFF_TO_ON, vmin=0, vmax=1, aspect="auto", interpolation="none", extent=extent
    )
    if named:
        _name_rows(axes, [case.unit_names[unit] for unit in rows], case.periods)
    legend: list[Any] = [(Patch(color=style.BLUE), "on"), (Patch(color=style.PALE), "off")]
    legend += [(band, "period fails") for band in _mark_failures(axes, steps, result)[:1]]
    for cells, marker, colour, meaning in (
        (changed & on, "^", style.ORANGE, "switched on"),
        (changed & ~on, "v", style.RED, "switched off"),
        (at_fault, "X", style.RED, "breaks a unit rule"),
    ):
        if cells.any():
            y, x = np.nonzero(cells[rows])
            look = {"s": 70, "edgecolors": "white"} if named else {"s": 9, "linewidths": 0}
            marks = axes.scatter(x + 1, y + 1, marker=marker, c=colour, **look)
            marks.set_rasterized(len(x) > _MOST_VECTOR_MARKS)
            legend.append((marks, meaning))
    style.add_legend(axes, legend)
    return figure


def _mark_failures(axes: Any, steps: Timeline, result: Result) -> list[Any]:
    certificates = [reason.certificate for reason in result.reasons if reason.certificate]
    failing = {(period - 1) // steps.size for each in certificates for period in each.multipliers}
    look = {"color": style.RED, "alpha": 0.3, "lw": 0}
    return [axes.axvspan(*steps.edges[k : k + 2], **look) for k in sorted(failing)]


def _cells(case: Case, places: Any) -> Bools:
    row = {name: position for position, name in enumerate(case.unit_names)}
    cells = np.zeros((len(row), case.periods), dtype=bool)
    for unit, period in places:
        cells[row[unit], period - 1] = True
    return cells


def _rows_to_show(on: Bools, marked: Bools, committable: Bools) -> tuple[Ints, str]:
    """Show all units of a small case. In a large one, show those that switch, most on first."""
    if len(on) <= _MOST_NAMED_UNITS // 2:
        return np.arange(len(on)), ""
    always, never = on.all(axis=1) & ~marked.any(axis=1), ~(on | marked).any(axis=1)
    rows = np.flatnonzero(~always & ~never)
    hidden = f"; not shown: {(always & committable).sum():,} always on, {never.sum():,} never"
    if others := (always & ~committable).sum():
        hidden += f", {others:,} not committable"
    if not len(rows):
        rows, hidden = np.flatnonzero(committable | ~committable.any()), ""
    rows = rows[np.lexsort((on[rows].argmax(axis=1), -on[rows].sum(axis=1)))]
    return rows, f"{counted(len(rows), 'unit')}{hidden}"


def _name_rows(axes: Any, names: list[str], periods: int) -> None:
    axes.set_yticks(range(1, len(names) + 1), [style.label(name) for name in names], fontsize=8)
    axes.set_yticks(np.arange(len(names)) + 0.5, minor=True)
    if periods <= 100:
        axes.xaxis.remove_overlapping_locs = False  # The ticks of times lie on these edges.
        axes.set_xticks(np.arange(periods) + 0.5, minor=True)
    axes.grid(which="minor", color="white", linewidth=1)
    axes.tick_params(which="minor", length=0)
