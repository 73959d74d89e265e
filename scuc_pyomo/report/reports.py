"""The pages for a solution, a verdict and a set of verdicts."""

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from scuc_pyomo.case import Case
from scuc_pyomo.network.screening import has_line_limits
from scuc_pyomo.report import plots
from scuc_pyomo.report.page import Page
from scuc_pyomo.report.plots import Result, require_result
from scuc_pyomo.results import text
from scuc_pyomo.results.solution import Solution
from scuc_pyomo.text import counted

if TYPE_CHECKING:
    from scuc_pyomo.prefilter import Reason, Verdict


def write_report(result: Result, path: str | os.PathLike[str]) -> None:
    """Write a `Solution` or a `Verdict` as one self-contained HTML page."""
    require_result(result)
    if isinstance(result, Solution):
        _solution_page(result).write(path)
    else:
        page = Page(f"{result.case.name}: {result._word}", result.feasible)
        _add_verdict(page, result)
        page.write(path)


def candidates_page(
    case: Case, verdicts: pd.DataFrame, reasons: pd.DataFrame, shown: Mapping[str, "Verdict"]
) -> Page:
    """Sum up all candidates from their tables, then show some in full."""
    feasible = int((verdicts["verdict"] == "feasible").sum())
    title = f"{case.name}: {feasible:,} of {counted(len(verdicts), 'candidate')} feasible"
    page = Page(title, feasible == len(verdicts))
    page.table("Verdicts", verdicts)
    if len(reasons):
        page.figure(plots.plot_failures(case, reasons))
    for name, verdict in shown.items():
        page.heading(f"{name}: {verdict._word}")
        _add_verdict(page, verdict)
    return page


def _solution_page(solution: Solution) -> Page:
    penalties = list(text.penalties(solution))
    page = Page(text.headline(solution), solution.feasible and not penalties)
    for penalty in penalties:
        page.alert(penalty[0].upper() + penalty[1:])
    page.facts(text.facts(solution))
    for note in solution.notes:
        page.text(note)
    page.table("Reasons", _reason_table(solution.reasons))
    if solution.feasible:
        page.figure(plots.plot_commitment(solution))
        _add_operation(page, solution)
    if solution.prices is not None:
        page.figure(plots.plot_prices(solution))
    if solution.history[["cost", "bound"]].notna().any(axis=1).sum() > 1:
        page.figure(plots.plot_convergence(solution))
    for heading, table in ("Changes", solution.changes), ("Binding lines", solution.binding):
        if table is not None:
            page.table(heading, table)
    if solution.feasible:
        page.table("Reserve products", _product_table(solution))
        page.table("Constraints", _constraint_table(solution))
    return page


def _product_table(solution: Solution) -> pd.DataFrame:
    awards = solution._device_output("awards")
    assert awards is not None
    table = {"mean award, MW": awards.groupby("product", sort=False).sum().mean(axis=1)}
    if (prices := solution.product_prices) is not None:
        table |= {"mean price": prices.mean(axis=1), "highest price": prices.max(axis=1)}
    return pd.DataFrame(table).rename_axis("product").reset_index()


def _constraint_table(solution: Solution) -> pd.DataFrame:
    data, values = solution.case.constraints, np.asarray(solution.constraint_values)
    sums = np.where(data._over_horizon[:, None], values.sum(axis=1, keepdims=True), values)
    table: dict[str, Any] = {"constraint": data.names, "span": data.span}
    table |= {"least": sums.min(axis=1), "greatest": sums.max(axis=1)}
    if (prices := solution.constraint_prices) is not None:
        table["largest price"] = np.abs(prices.to_numpy()).max(axis=1)
    return pd.DataFrame(table)


def _add_verdict(page: Page, verdict: "Verdict") -> None:
    page.table("Reasons", _reason_table(verdict.reasons))
    page.figure(plots.plot_commitment(verdict))
    if verdict.feasible:
        page.text("This dispatch proves that the schedule is feasible. It is not the cheapest.")
        _add_operation(page, verdict)


def _add_operation(page: Page, result: Result) -> None:
    page.figure(plots.plot_dispatch(result))
    if result.case.storage.names:
        page.figure(plots.plot_storage(result))
    if has_line_limits(result.case):
        page.figure(plots.plot_lines(result))


def _reason_table(reasons: Iterable["Reason"]) -> pd.DataFrame:
    rows = [(reason.rule, reason.shortfall, reason.message) for reason in reasons]
    return pd.DataFrame(rows, columns=["rule", "MW", "reason"]).astype({"MW": float})
