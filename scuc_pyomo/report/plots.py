"""The plots of commitment, line loading, prices, costs and a search's progress."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import derived, line_limits, outage_names
from scuc_pyomo.errors import InputError
from scuc_pyomo.network.network import has_line_limits
from scuc_pyomo.report import figure as style
from scuc_pyomo.report.figure import Result, Timeline, operation_of, table_of, zone
from scuc_pyomo.results.checker import Operation
from scuc_pyomo.results.power_flow import PowerFlow
from scuc_pyomo.results.solution import Solution
from scuc_pyomo.text import counted

_MOST_NAMED_UNITS = 80
_SPIKE = 10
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


_MOST_PRODUCTS = 8
_MOST_BARS = 62
_COST_COLOURS = {
    "running": style.BLUE,
    "startup": style.ORANGE,
    "shutdown": style.GREY,
    "storage": "#d97fb8",
    "links": "#56b4e9",
    "awards": style.GREEN,
    "bids": "#d8b98f",
    "unserved": style.RED,
    "surplus": "#7a5541",
    "reserve_shortfall": "#f0917f",
    "overload": "#6e1a10",
    "product_shortfall": "#f7c5bb",
    "constraint_excess": "#8e5aa8",
}


def plot_prices(solution: Solution) -> Figure:
    """Show the range and median of the nodal prices, and the reserve prices."""
    prices = table_of(solution, "prices").to_numpy()
    steps, legend = Timeline(solution.case), []
    figure, axes = steps.new_plot("Prices", "Price per MWh", 3.0, "range and means")
    low = steps.reduce(np.minimum, prices.min(axis=0))
    high = steps.reduce(np.maximum, prices.max(axis=0))
    if spread := not np.allclose(low, high):
        look: dict[str, Any] = {"color": style.BLUE, "alpha": 0.25}
        legend.append((style.stairs(axes, high, steps.edges, baseline=low, **look), "all buses"))
    width = 2.0 if len(low) <= 100 else 1.2
    curves = [("median bus" if spread else "energy", np.median(prices, axis=0), style.BLUE, width)]
    if solution.case.reserve.any():
        curves.append(("reserve", table_of(solution, "reserve_prices"), style.ORANGE, width))
    products: Any = solution.product_prices
    products = products.drop(index="reserve", errors="ignore")
    for k, (name, series) in enumerate(
        products[products.any(axis=1)].head(_MOST_PRODUCTS).iterrows()
    ):
        curves.append((style.label(name), series, f"C{2 + k}", 1.0))
    for name, values, colour, lw in curves:
        drawn = style.stairs(axes, steps.mean(values), steps.edges, color=colour, lw=lw)
        legend.append((drawn, name))
    style.plain_numbers(axes)
    style.add_legend(axes, legend)
    return figure


def plot_both_prices(solution: Solution, plan: Solution) -> Figure:
    """Show the plan's price beside that of real time, each weighted by the buses' demand."""
    steps, legend, case = Timeline(solution.case), [], solution.case
    figure, axes = steps.new_plot("Day-ahead and real-time prices", "Price per MWh", 3.0)
    weights = np.where((case.demand > 0).any(axis=0), case.demand.clip(0), 1.0)
    curves = []
    for name, result, colour in (
        ("real time", solution, style.ORANGE),
        ("day ahead", plan, style.BLUE),
    ):
        prices = table_of(result, "prices").to_numpy()
        curves.append(np.average(prices.repeat(case.periods // result.case.periods, 1), 0, weights))
        legend.append((style.stairs(axes, steps.mean(curves[-1]), steps.edges, color=colour), name))
    style.plain_numbers(axes)
    usual = max(np.abs(curves[1]).max(), 1.0)
    if np.abs(curves[0]).max() > _SPIKE * usual:  # It would flatten all the rest.
        axes.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(usual)), linscale=2)
        axes.yaxis.set_major_formatter("{x:,.0f}")
        axes.set_ylim(bottom=min(1.1 * np.min(curves), -0.05 * usual))
    style.add_legend(axes, legend[::-1])
    return figure


def plot_daily_costs(case: Case, costs: pd.DataFrame) -> Figure:
    """Stack each day's kinds of cost, with those that are negative below zero."""
    figure, axes = style.new_plot("Cost by day", f"Day{zone(case)}", "Cost", 2.8)
    above, below, legend = np.zeros(len(costs)), np.zeros(len(costs)), []
    for kind in costs.columns[costs.any()]:
        amounts, colour = costs[kind].to_numpy(), _COST_COLOURS.get(kind, "black")
        drawn = _bars(axes, amounts, np.where(amounts < 0, below, above), colour)
        legend.append((drawn, kind.replace("_", " ")))
        above, below = above + amounts.clip(min=0), below + amounts.clip(max=0)
    _name_days(axes, case, costs.index)
    if not below.any():
        axes.set_ylim(bottom=0)
    style.plain_numbers(axes)
    style.add_legend(axes, legend[::-1])
    return figure


def _bars(axes: Any, heights: Any, base: Any, colour: str) -> Any:
    if len(heights) > _MOST_BARS:
        return style.stairs(
            axes, base + heights, np.arange(len(base) + 1) - 0.5, base, color=colour
        )
    axes.use_sticky_edges = False  # Or the foot of a thin bar on top would cap the axis.
    return axes.bar(range(len(heights)), heights, bottom=base, color=colour)


def _name_days(axes: Any, case: Case, days: pd.Index) -> None:
    shown = np.arange(0, len(days), 1 + len(days) // 12)
    if case._clock.start is None:
        labels = [day.removeprefix("day ") for day in days[shown]]
    else:
        lower = "%Y" if len(days) > _MOST_BARS else "%a"
        labels = [f"{day.day} {day:%b}\n{day:{lower}}" for day in pd.to_datetime(days[shown])]
    axes.set_xticks(shown, labels, fontsize=9)
    axes.set_xlim(-0.5, len(days) - 0.5)


def shows_convergence(solution: Solution) -> bool:
    """Tell whether a cost and a bound were both known for some steps, and either moved."""
    known = solution.history[["cost", "bound"]].dropna()
    return len(known.round(2).drop_duplicates()) > 1


def plot_convergence(solution: Solution) -> Figure:
    """Show the best cost and the lower bound as the solver ran."""
    history = table_of(solution, "history")
    if history["stage"].str.startswith("window ").all():
        raise InputError("the windows of a simulation have no convergence to plot")
    figure, axes = style.new_plot("Convergence", "Seconds", "Cost", 3.0)
    for column, colour, name in ("cost", style.BLUE, "best cost"), ("bound", style.ORANGE, "bound"):
        axes.step(history["seconds"], history[column], ".-", where="post", color=colour, label=name)
    if solution.cost is not None and solution.bound is not None:
        # The first steps lie far off, and would flatten the rest.
        margin = max(4 * (solution.cost - solution.bound), 0.01 * abs(solution.cost), 1e-6)
        low, high = axes.get_ylim()
        axes.set_ylim(max(low, solution.bound - margin), min(high, solution.cost + margin))
    axes.set_xlim(left=0)
    style.plain_numbers(axes)
    style.add_legend(axes)
    return figure


def plot_failures(case: Case, reasons: pd.DataFrame) -> Figure:
    """Count the reasons of many candidates, by period and rule."""
    steps = Timeline(case)
    figure, axes = steps.new_plot("Where the candidates fail", "Failures", 3.0, "sums")
    counts = pd.crosstab((reasons["period"] - 1) // steps.size, reasons["rule"])
    below = counts.cumsum(axis=1) - counts
    widths = np.diff(steps.edges)[counts.index]
    middles = steps.edges[counts.index] + widths / 2
    for k, rule in enumerate(counts):
        axes.bar(middles, counts[rule], 0.8 * widths, below[rule], color=f"C{k}", label=rule)
    axes.yaxis.get_major_locator().set_params(integer=True)
    style.add_legend(axes)
    return figure
