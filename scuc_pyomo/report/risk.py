"""The page for a schedule's risk, with its plots."""

import numpy as np
from matplotlib.figure import Figure

from scuc_pyomo.report import figure as style
from scuc_pyomo.report.page import Page
from scuc_pyomo.report.sections import time_covered, with_times
from scuc_pyomo.uncertainty.risk import Risk


def risk_page(risk: Risk) -> Page:
    page, by_period = Page(risk._title, risk.lolp == 0), risk.by_period
    page.text(time_covered(risk.case))
    page.tiles(risk._figures())
    page.bullets("Assumptions", ((note, False) for note in risk.notes))
    page.heading("Shedding")
    page.figure(_plot_shedding(risk))
    worst = by_period[by_period["lolp"] > 0].nlargest(10, "lolp")
    table = (100 * worst[["lolp"]]).set_axis(["chance, %"], axis=1)
    table["expected MWh unserved"] = worst["eens"]
    page.table("The riskiest periods", with_times(risk.case, table.reset_index()), level=3)
    if np.isfinite(risk.cost).any():
        page.heading("Cost")
        page.figure(_plot_costs(risk))
    return page


def _plot_shedding(risk: Risk) -> Figure:
    steps = style.Timeline(risk.case)
    figure, axes = steps.new_plot("Chance of shedding", "%", 2.8)
    chance, low, high = 100 * steps.mean(risk.by_period[["lolp", "lolp_low", "lolp_high"]].T)
    band = style.stairs(axes, high, steps.edges, low, color="C0", alpha=0.25)
    line = style.stairs(axes, chance, steps.edges, color="C0")
    axes.set_ylim(bottom=0)
    style.add_legend(axes, [(line, "chance"), (band, "95% interval")])
    return figure


def _plot_costs(risk: Risk) -> Figure:
    """A few futures that shed would flatten a histogram, so the chances are on a log scale."""
    money = f"Cost {risk.case.settings.currency}".rstrip()
    figure, axes = style.new_plot("Chance of at least this cost", money, "Chance", 2.8)
    order = np.argsort(risk.cost)
    order = order[risk.probabilities[order] > 0]
    chances = risk.probabilities[order][::-1].cumsum()[::-1]
    # The tail is what matters, so the points thin out toward the cheap end.
    shown = len(order) - np.unique(np.geomspace(1, len(order), 400).round().astype(int))[::-1]
    axes.step(risk.cost[order][shown], chances[shown], label="futures")
    if np.isfinite(risk.expected_cost):
        axes.axvline(risk.expected_cost, color="C1", linestyle="--", label="expected")
    axes.set_yscale("log")
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.xaxis.get_major_locator().set_params(nbins=6)
    axes.yaxis.set_major_formatter(lambda chance, _: f"{100 * chance:g}%")
    style.add_legend(axes)
    return figure
