"""Plots of results, each a matplotlib figure, and a self-contained HTML page of them."""

from scuc_pyomo.report.commitment import plot_commitment
from scuc_pyomo.report.dispatch import plot_dispatch
from scuc_pyomo.report.lines import plot_lines
from scuc_pyomo.report.money import plot_prices
from scuc_pyomo.report.reports import write_report
from scuc_pyomo.report.search import plot_convergence

__all__ = [
    "plot_commitment",
    "plot_convergence",
    "plot_dispatch",
    "plot_lines",
    "plot_prices",
    "write_report",
]
