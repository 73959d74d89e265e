"""The plots of prices and of costs."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from scuc_pyomo.case import Case
from scuc_pyomo.report import figure as style
from scuc_pyomo.report.subject import table_of
from scuc_pyomo.report.timeline import Timeline, time_axis, zone
from scuc_pyomo.results.days import day_of_periods
from scuc_pyomo.results.solution import Solution

_MOST_PRODUCTS = 8
_MOST_BARS = 62
_COST_COLOURS = {
    "running": style.BLUE,
    "startup": style.ORANGE,
    "shutdown": style.GREY,
    "storage": "#d97fb8",
    "links": "#56b4e9",
    "awards": style.GREEN,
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
        look: dict[str, Any] = {"fill": True, "color": style.BLUE, "alpha": 0.25}
        legend.append((axes.stairs(high, steps.edges, baseline=low, **look), "all buses"))
    width = 2.0 if len(low) <= 100 else 1.2
    curves = [("median bus" if spread else "energy", np.median(prices, axis=0), style.BLUE, width)]
    if solution.case.reserve.any():
        curves.append(("reserve", table_of(solution, "reserve_prices"), style.ORANGE, width))
    products: Any = solution.product_prices
    products = products.drop(index="reserve", errors="ignore")
    for k, (name, own) in enumerate(products[products.any(axis=1)].head(_MOST_PRODUCTS).iterrows()):
        curves.append((style.label(name), own, f"C{2 + k}", 1.0))
    for name, values, colour, lw in curves:
        drawn = axes.stairs(steps.mean(values), steps.edges, baseline=None, color=colour, lw=lw)
        legend.append((drawn, name))
    axes.use_sticky_edges = False
    axes.autoscale_view()
    style.plain_numbers(axes)
    style.add_legend(axes, legend)
    return figure


def plot_daily_costs(case: Case, costs: pd.DataFrame) -> Figure:
    """Stack each day's kinds of cost, with those that are negative below zero."""
    firsts = np.flatnonzero(~day_of_periods(case).duplicated())
    dated = case._clock.start is not None
    edges = (np.r_[firsts, case.periods] if dated else np.arange(len(costs) + 1)) + 0.5
    figure, axes = style.new_plot("Cost by day", f"Day{zone(case)}", "Cost", 2.8)
    above, below, legend = np.zeros(len(costs)), np.zeros(len(costs)), []
    for kind in costs.columns[costs.any()]:
        own, colour = costs[kind].to_numpy(), _COST_COLOURS.get(kind, "black")
        drawn = _bars(axes, edges, own, np.where(own < 0, below, above), colour)
        legend.append((drawn, kind.replace("_", " ")))
        above, below = above + own.clip(min=0), below + own.clip(max=0)
    if dated:
        time_axis(axes, case)
    else:
        _number_days(axes, costs.index)
    style.plain_numbers(axes)
    style.add_legend(axes, legend[::-1])
    return figure


def _bars(axes: Any, edges: Any, heights: Any, base: Any, colour: str) -> Any:
    if len(heights) > _MOST_BARS:
        return axes.stairs(base + heights, edges, baseline=base, fill=True, color=colour)
    widths = np.diff(edges)
    bars = axes.bar(edges[:-1] + widths / 2, heights, 0.85 * widths, base, color=colour)
    for bar in bars:  # Or the foot of a thin bar on top would cap the axis.
        bar.sticky_edges.y[:] = [0]
    return bars


def _number_days(axes: Any, days: pd.Index) -> None:
    shown = np.arange(0, len(days), 1 + len(days) // 15)
    axes.set_xticks(shown + 1, [day.removeprefix("day ") for day in days[shown]])
