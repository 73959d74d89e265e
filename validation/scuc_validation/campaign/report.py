"""Plots of a campaign's result, and its HTML page."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from scuc_pyomo.errors import InputError
from scuc_pyomo.report.figure import BLUE, GREEN, GREY, ORANGE, RED, add_legend, new_plot
from scuc_pyomo.report.page import Page
from scuc_pyomo.text import counted
from scuc_validation.campaign.result import CampaignResult, summary_lines
from scuc_validation.campaign.tally import AGREEMENTS, FAULTS

_PARTS = {
    "feasible": ("both feasible", GREEN),
    "infeasible": ("both infeasible", BLUE),
    "borderline": ("borderline", ORANGE),
    "missed": ("infeasible, not rejected", GREY),
    "wrong": ("disagreement", RED),
}


def plot_agreement(result: CampaignResult) -> Figure:
    """Draw a bar for each test and sampler, split by how the verdicts compared."""
    table = _checked(result).agreement.groupby(["test", "sampler"], sort=False)
    counts = table[list(AGREEMENTS)].sum().assign(wrong=table[list(FAULTS)].sum().sum(axis=1))
    counts = counts.assign(missed=0)
    if result.summary["subgradient_misses"] is not None:
        counts = _with_misses(counts)
    totals = counts.sum(axis=1)
    height = 1.4 + 0.3 * len(counts)
    figure, axes = new_plot("Verdicts beside the reference", "% of verdicts", height=height)
    names = [f"{test}, {sampler} ({total:,})" for (test, sampler), total in totals.items()]
    left = np.zeros(len(counts))
    for column, (legend, colour) in _PARTS.items():
        if column == "missed" and not counts[column].any():
            continue
        share = 100 * (counts[column] / totals).to_numpy()
        axes.barh(names, share, left=left, color=colour, label=legend)
        left = left + share
    for row in np.flatnonzero(counts["missed"]):
        text = f"missed {counts['missed'].iloc[row]:,} of {totals.iloc[row]:,}"
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1.5}
        axes.text(1, row, text, va="center", fontsize=8, bbox=box)
    # One wrong verdict in a million would make a bar too thin to see.
    for row in np.flatnonzero(counts["wrong"]):
        text = f"{counts['wrong'].iloc[row]:,} wrong"
        box = {"facecolor": RED, "edgecolor": "white"}
        axes.text(99, row, text, color="white", ha="right", va="center", fontsize=8, bbox=box)
    axes.set(xlim=(0, 100), ylim=(len(counts) - 0.5, -0.5))
    add_legend(axes)
    return figure


def _with_misses(counts: pd.DataFrame) -> pd.DataFrame:
    """The subgradient rows hold rejections only. Add the infeasible states that it let pass."""
    for (test, sampler), infeasible in counts["infeasible"].items():
        row = "subgradient", sampler
        if test == "check_states" and (missed := infeasible - counts["infeasible"].get(row, 0)) > 0:
            counts.loc[row, "missed"] = missed
    return counts.fillna(0).astype(int)


def plot_speed(result: CampaignResult) -> Figure:
    """Draw the time that the filter and the reference LP took for each state and schedule."""
    summary = _checked(result).summary
    kinds = [kind for kind in ("state", "schedule") if summary[f"{kind}_speed_ratio"]]
    if not kinds:
        raise InputError("result: no states or schedules were timed")
    figure, axes = new_plot(
        "Time for one verdict",
        "microseconds, on a logarithmic scale",
        height=1.5 + 0.6 * len(kinds),
    )
    rows = np.arange(len(kinds))
    for side, shift, colour in (("filter", -0.2, BLUE), ("reference", 0.2, GREY)):
        times = [summary[f"{kind}_{side}_us"] for kind in kinds]
        bars = axes.barh(rows + shift, times, height=0.38, color=colour, label=side)
        axes.bar_label(bars, fmt="{:,.1f}", padding=3, fontsize=9)
    axes.set_yticks(rows, kinds)
    # This axis has no 0, so the bars start at a power of ten below the least time.
    drawn = np.log10([bars.datavalues for bars in axes.containers])
    axes.set(xscale="log", xlim=(10 ** np.floor(drawn.min() - 0.1), 10 ** (drawn.max() + 0.4)))
    axes.xaxis.set_major_formatter("{x:,.10g}")
    axes.tick_params(axis="x", which="minor", labelbottom=False)
    axes.invert_yaxis()
    add_legend(axes)
    return figure


def write_page(result: CampaignResult, name: str, path: Path) -> None:
    found = counted(result.summary["disagreements"], "disagreement")
    page = Page(f"{name}: {'the filter agrees' if result.agrees else found}", result.agrees)
    for item in result.disagreements:
        page.alert(f"{item['test']}: {item['message']} ({item['file'].name})")
    for line in summary_lines(result.summary):
        page.text(line)
    page.figure(plot_agreement(result))
    if result.summary["state_speed_ratio"] and result.summary["subgradient_misses"] is not None:
        page.text("The subgradient method accepts nothing, so its bars leave feasible states out.")
    if result.summary["state_speed_ratio"] or result.summary["schedules"]:
        page.figure(plot_speed(result))
        page.text("The reference is built for independence; scuc-validate bench has faster LPs.")
    page.table("Agreement by sampler and cause", result.agreement)
    page.write(path)


def _checked(result: object) -> CampaignResult:
    if not isinstance(result, CampaignResult):
        raise InputError(f"expected what run_campaign returns, not {type(result).__name__}")
    return result
