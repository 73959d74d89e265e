"""Plots of results, each a matplotlib figure, and a self-contained HTML page of them."""

from scuc_pyomo.report.dispatch import plot_dispatch
from scuc_pyomo.report.plots import plot_commitment, plot_convergence, plot_lines, plot_prices
from scuc_pyomo.report.reports import write_report

__all__ = [
    "plot_commitment",
    "plot_convergence",
    "plot_dispatch",
    "plot_lines",
    "plot_prices",
    "write_report",
]
