"""The plots of a search: how a solver converged, and where candidates fail."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from scuc_pyomo.case import Case
from scuc_pyomo.errors import InputError
from scuc_pyomo.report import figure as style
from scuc_pyomo.report.subject import table_of
from scuc_pyomo.report.timeline import Timeline
from scuc_pyomo.results.solution import Solution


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
