"""The pages for a solution, a verdict and a set of verdicts."""

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import pandas as pd

from scuc_pyomo.case import Case
from scuc_pyomo.network.network import has_line_limits
from scuc_pyomo.report import sections
from scuc_pyomo.report.dispatch import plot_dispatch, plot_storage
from scuc_pyomo.report.figure import Result, require_result
from scuc_pyomo.report.page import Page
from scuc_pyomo.report.plots import (
    plot_both_prices,
    plot_commitment,
    plot_convergence,
    plot_daily_costs,
    plot_failures,
    plot_lines,
    plot_prices,
    shows_convergence,
)
from scuc_pyomo.report.risk import risk_page
from scuc_pyomo.report.sections import Statement, security
from scuc_pyomo.results import text
from scuc_pyomo.results.market import daily_costs
from scuc_pyomo.results.notes import notes_on_input
from scuc_pyomo.results.solution import Solution
from scuc_pyomo.text import counted
from scuc_pyomo.uncertainty.risk import Risk

if TYPE_CHECKING:
    from scuc_pyomo.prefilter import Verdict


def write_report(result: "Result | Risk", path: str | os.PathLike[str]) -> None:
    """Write a `Solution`, a `Verdict` or a `Risk` as one self-contained HTML page."""
    if isinstance(result, Risk):
        risk_page(result).write(path)
        return
    require_result(result)
    page = _solution_page(result) if isinstance(result, Solution) else _verdict_page(result)
    page.write(path)


def candidates_page(
    case: Case, verdicts: pd.DataFrame, reasons: pd.DataFrame, shown: Mapping[str, "Verdict"]
) -> Page:
    """Sum up all candidates from their tables, then show some in full."""
    feasible = int((verdicts["verdict"] == "feasible").sum())
    title = f"{case.name}: {feasible:,} of {counted(len(verdicts), 'candidate')} feasible"
    page = Page(title, feasible == len(verdicts))
    page.text(sections.time_covered(case))
    _add_caveats(page, security(case, met=False), notes_on_input(case))
    page.table("Verdicts", verdicts)
    if len(reasons):
        page.figure(plot_failures(case, reasons))
    for name, verdict in shown.items():
        page.heading(f"{name}: {verdict._word}")
        page.table("Reasons", sections.reason_table(verdict.reasons), level=3)
        _add_verdict_plots(page, verdict)
    return page


def _verdict_page(verdict: "Verdict") -> Page:
    case = verdict.case
    page = Page(f"{case.name}: {verdict._word}", verdict.feasible)
    page.text(sections.time_covered(case))
    page.text(sections.verdict_status(verdict))
    _add_caveats(page, security(case, verdict.feasible), notes_on_input(case))
    page.table("Reasons", sections.reason_table(verdict.reasons))
    page.heading("Schedule")
    _add_verdict_plots(page, verdict)
    return page


def _solution_page(solution: Solution) -> Page:
    case, operation = solution.case, solution._operation
    penalties = list(text.penalties(solution))
    page = Page(f"{case.name}: {solution.status}", solution.feasible and not penalties)
    page.text(sections.time_covered(case))
    page.text(sections.solution_status(solution, bool(penalties)))
    for penalty in penalties:
        page.alert(penalty[0].upper() + penalty[1:])
    if operation is not None:
        page.tiles(sections.headline_figures(solution, operation))
    _add_caveats(page, security(case, solution.feasible, operation), solution.notes)
    page.table("Reasons", sections.reason_table(solution.reasons))
    if solution.feasible:
        page.table("Violations", sections.violation_table(solution))
        for add in _add_energy, _add_costs, _add_market, _add_schedule, _add_grid:
            add(page, solution)
    page.heading("The run")
    page.facts(text.facts(solution))
    if shows_convergence(solution):
        page.figure(plot_convergence(solution))
    return page


def _add_caveats(page: Page, statements: Iterable[Statement], notes: Iterable[str]) -> None:
    page.bullets("Security", statements)
    page.bullets("Notes", ((note, False) for note in notes))


def _add_energy(page: Page, solution: Solution) -> None:
    page.heading("Energy")
    _add_dispatch(page, solution)
    for label in "fuel", "area":
        page.table(
            f"Energy by {label}", sections.energy_table(solution, label), level=3, total=True
        )
    assert solution._operation is not None
    page.table("Fuel and emissions", sections.fuel_table(solution._operation), level=3, total=True)


def _in_currency(heading: str, case: Case) -> str:
    return f"{heading}, in {case.settings.currency}" if case.settings.currency else heading


def _add_costs(page: Page, solution: Solution) -> None:
    daily = daily_costs(solution)
    assert daily is not None
    page.heading(_in_currency("Cost", solution.case))
    if len(daily) > 1 and daily.to_numpy().any():
        page.figure(plot_daily_costs(solution.case, daily))
    page.table("", sections.cost_table(solution.case, daily), total=True)
    page.table("By unit", sections.unit_table(solution), level=3)


def _add_market(page: Page, solution: Solution) -> None:
    if (settlement := solution.settlement) is None:
        return
    page.heading(_in_currency("Market", solution.case))
    if (plan := solution.day_ahead) is not None and plan.prices is not None:
        page.figure(plot_both_prices(solution, plan))
    page.figure(plot_prices(solution))
    page.table("Prices by area", sections.area_price_table(solution), level=3)
    page.table("Totals", sections.market_table(solution, settlement), level=3)
    if len(largest := sections.make_whole_table(settlement)):
        page.table("Largest make-whole payments", largest, level=3)
        page.text("A unit is made whole for each day on which its cost exceeds its revenue.")


def _add_schedule(page: Page, solution: Solution) -> None:
    page.heading("Schedule")
    page.figure(plot_commitment(solution))
    if (changes := solution.changes) is not None:
        page.table("Changes", sections.with_times(solution.case, changes), level=3)
    page.table("Reserves", sections.product_table(solution), level=3)
    page.table("Constraints", sections.constraint_table(solution), level=3)


def _add_grid(page: Page, solution: Solution) -> None:
    if has_line_limits(solution.case):
        page.heading("Grid")
        page.figure(plot_lines(solution))
        page.table("Binding lines", sections.binding_table(solution), level=3)


def _add_verdict_plots(page: Page, verdict: "Verdict") -> None:
    page.figure(plot_commitment(verdict))
    if verdict.feasible:
        page.text("This dispatch proves that the schedule is feasible. It is not the cheapest.")
        _add_dispatch(page, verdict)
        if has_line_limits(verdict.case):
            page.figure(plot_lines(verdict))


def _add_dispatch(page: Page, result: Result) -> None:
    page.figure(plot_dispatch(result))
    if result.case.storage.names:
        page.figure(plot_storage(result))
