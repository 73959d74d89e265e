"""The top of a page: the time covered, the status in plain words and the headline figures."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from scuc_pyomo.case import Case
from scuc_pyomo.report.timeline import duration, zone
from scuc_pyomo.results.checker import Operation
from scuc_pyomo.results.energy import (
    bid_values,
    curtailment,
    flexible_load,
    has_flexible_load,
    load_served,
    production_cost,
)
from scuc_pyomo.results.solution import Solution
from scuc_pyomo.text import counted

if TYPE_CHECKING:
    from scuc_pyomo.prefilter import Verdict


def time_covered(case: Case) -> str:
    hours, clock = case.settings.period_hours, case._clock
    length = f"{counted(case.periods, 'period')} of {duration(hours)}"
    if clock.start is None:
        return f"{length}, without dates."
    return f"{_moment(clock.start)} to {_moment(clock.at(case.periods))}{zone(case)}: {length}."


def _moment(time: pd.Timestamp) -> str:
    return f"{time:%a} {time.day} {time:%b %Y, %H:%M}" + (f":{time:%S}" if time.second else "")


def solution_status(solution: Solution, penalised: bool) -> str:
    if solution.status == "infeasible":
        return "There is no result: the constraints cannot all be met."
    if not solution.feasible:
        return "There is no result: no valid schedule was found, and none was ruled out."
    if penalised:
        return f"The schedule breaks some limits, at their penalty prices. {_proof(solution)}"
    return f"The schedule meets demand and every limit that is enforced. {_proof(solution)}"


def _proof(solution: Solution) -> str:
    if solution.gap is None:
        return "It is not proved to be the cheapest."
    if solution.history.empty:
        return "It was given, and only its dispatch was optimised."
    if solution.gap < 1e-6:
        return "It is proved to be the cheapest."
    # Rounded up, so that it stays true.
    return f"It is proved that at most {np.ceil(1e4 * solution.gap) / 1e4:.2%} could be saved."


def verdict_status(verdict: "Verdict") -> str:
    if verdict.feasible:
        return "The schedule can meet demand and every limit that is enforced."
    if verdict.rejected:
        return "The schedule cannot meet the constraints, whatever the dispatch."
    return "The schedule is neither proved feasible nor ruled out."


def headline_figures(solution: Solution, operation: Operation) -> Iterator[tuple[str, str, str]]:
    """Yield a name, a value and a remark for each."""
    case, hours = solution.case, solution.case.settings.period_hours
    served = load_served(operation).sum(axis=0)
    energy, weight = hours * served.sum(), case.settings.cost_weight

    def per_mwh(cost: float) -> str:
        return f"{cost / (weight * energy):,.2f} per MWh served" if energy > 0 else ""

    if has_flexible_load(case):
        production, flexible = production_cost(operation), hours * flexible_load(operation).sum()
        yield "Total cost", _amount(operation.cost), "net of the value of bids"
        yield "Production cost", _amount(production), per_mwh(production)
        bought = f"for {_amount(flexible)} MWh of flexible load"
        yield "Value of bids", _amount(bid_values(operation).sum()), bought
    else:
        yield "Total cost", _amount(operation.cost), per_mwh(operation.cost)
    yield "Energy served", _amount(energy), f"MWh; peak {_amount(served.max())} MW"
    taken = energy + hours * operation.surplus.sum()
    if (payments := solution.load_payments) is not None and taken > 0:
        price = payments.to_numpy().sum() / (weight * taken)
        yield "Average price", f"{price:,.2f}", "per MWh, weighted by load"
    unused = hours * curtailment(operation).sum()
    share = f", or {unused / energy:.1%} of that served" if unused and energy > 0 else ""
    yield "Curtailment", _amount(unused), f"MWh{share}"


def _amount(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:,.2f}".removesuffix(".00")
