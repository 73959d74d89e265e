"""The plots of prices and of costs."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from scuc_pyomo.case import Case
from scuc_pyomo.report import figure as style
from scuc_pyomo.report.subject import table_of
from scuc_pyomo.report.timeline import Timeline, zone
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
    for k, (name, own) in enumerate(products[products.any(axis=1)].head(_MOST_PRODUCTS).iterrows()):
        curves.append((style.label(name), own, f"C{2 + k}", 1.0))
    for name, values, colour, lw in curves:
        drawn = style.stairs(axes, steps.mean(values), steps.edges, color=colour, lw=lw)
        legend.append((drawn, name))
    style.plain_numbers(axes)
    style.add_legend(axes, legend)
    return figure


def plot_daily_costs(case: Case, costs: pd.DataFrame) -> Figure:
    """Stack each day's kinds of cost, with those that are negative below zero."""
    figure, axes = style.new_plot("Cost by day", f"Day{zone(case)}", "Cost", 2.8)
    above, below, legend = np.zeros(len(costs)), np.zeros(len(costs)), []
    for kind in costs.columns[costs.any()]:
        own, colour = costs[kind].to_numpy(), _COST_COLOURS.get(kind, "black")
        drawn = _bars(axes, own, np.where(own < 0, below, above), colour)
        legend.append((drawn, kind.replace("_", " ")))
        above, below = above + own.clip(min=0), below + own.clip(max=0)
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
