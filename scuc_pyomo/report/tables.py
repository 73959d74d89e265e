"""The tables of a page."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from scuc_pyomo.case import Case
from scuc_pyomo.results.days import day_of_periods
from scuc_pyomo.results.solution import Solution

if TYPE_CHECKING:
    from scuc_pyomo.prefilter import Reason

_MOST_DAYS = 62
_MOST_PAYMENTS = 10
_INTACT = "none (intact grid)"


def with_times(case: Case, table: pd.DataFrame) -> pd.DataFrame:
    """Put each row's time beside its period, in a case with dates."""
    if case._clock.start is not None:
        times = {period: case._clock.text(period - 1) for period in set(table["period"])}
        table.insert(list(table).index("period") + 1, "time", table["period"].map(times))
    return table


def _rounded(table: pd.DataFrame) -> pd.DataFrame:
    """Drop the decimals of large sums."""
    return table.round().astype("int64") if 1e4 <= table.abs().to_numpy().max() < 1e18 else table


def _with_total(table: pd.DataFrame) -> pd.DataFrame:
    if len(table) == 1:
        return table
    return pd.concat([table, table.sum().to_frame("total").T]).rename_axis(table.index.name)


def cost_table(case: Case, daily: pd.DataFrame) -> pd.DataFrame:
    """List the costs by day, or by month if the days are many."""
    table = daily.loc[:, daily.any()].copy()
    table.insert(0, "total", daily.sum(axis=1))
    hours = day_of_periods(case).value_counts() * case.settings.period_hours
    table["hours"] = hours
    if len(table) > _MOST_DAYS and case._clock.start is not None:
        table = table.groupby(table.index.str[:7].rename("month")).sum()
    table = _with_total(table)
    shown = _rounded(table.drop(columns="hours"))
    if (hours.round(1) != 24).any():  # Or a part of a day would pass for a cheap one.
        hours = table["hours"].round(1)
        shown.insert(0, "hours", (hours if (hours % 1).any() else hours.astype(int)).to_numpy())
    return shown.reset_index()


def energy_table(solution: Solution, label: str) -> pd.DataFrame:
    """List the energy and the curtailment by "fuel" or by "area", if the units have such labels."""
    case, labels = solution.case, getattr(solution.case.units, label)
    if not any(labels):
        return pd.DataFrame()
    energy = getattr(solution, f"energy_by_{label}").sum(axis=1)
    table = energy.sort_values(ascending=False, kind="stable").to_frame("MWh")
    unused = case.settings.period_hours * np.asarray(solution.curtailment).sum(axis=1)
    if unused.any():
        by_label = pd.Series(unused).groupby(np.array([own or "other" for own in labels])).sum()
        table["curtailed, MWh"] = by_label.reindex(table.index, fill_value=0.0)
    table = _with_total(table)
    shown = _rounded(table).copy()
    if energy.sum() > 0:
        shown.insert(1, "share, %", (100 * table["MWh"].to_numpy() / energy.sum()).round(2) + 0.0)
    return shown.reset_index()


def market_table(solution: Solution, settlement: pd.DataFrame) -> pd.DataFrame:
    totals = {
        "Load pays for energy": np.asarray(solution.load_payments).sum(),
        "Units and stores earn for energy": settlement["energy_revenue"].sum(),
        "Congestion rent": np.asarray(solution.congestion_rent).sum(),
        "Units and stores earn for reserve": settlement["reserve_revenue"].sum(),
        "Make-whole payments": settlement["make_whole"].sum(),
    }
    amounts = pd.Series(totals).round(2) + 0.0
    return _rounded(amounts.to_frame("amount")).reset_index(names="payment")


def make_whole_table(settlement: pd.DataFrame) -> pd.DataFrame:
    paid = settlement.loc[settlement["make_whole"] >= 0.005, :"make_whole"]  # type: ignore[misc]
    largest = paid.nlargest(_MOST_PAYMENTS, "make_whole")
    return largest if largest.empty else _rounded(largest.round(2)).reset_index()


def violation_table(solution: Solution) -> pd.DataFrame:
    """List the largest first, as a page shows only so many rows."""
    table: Any = solution.violations
    table = table.sort_values("amount", ascending=False, kind="stable")
    table.loc[(table["rule"] == "overload") & table["contingency"].isna(), "contingency"] = _INTACT
    return with_times(solution.case, table)


def binding_table(solution: Solution) -> pd.DataFrame:
    """Give each pair of a line and an outage one row, with the period of its highest price."""
    rows: Any = solution.binding
    rows = rows.assign(outage=rows["outage"].where(rows["outage"].notna(), _INTACT))
    rows["periods at limit"] = rows.groupby(["line", "outage"])["period"].transform("size")
    rows = rows.sort_values(["shadow_price", "periods at limit"], ascending=False, kind="stable")
    columns = ["line", "outage", "periods at limit", "shadow_price", "period", "flow", "limit"]
    table = with_times(solution.case, rows.drop_duplicates(["line", "outage"])[columns].copy())
    return table.rename(columns={"shadow_price": "highest shadow price", "period": "in period"})


def product_table(solution: Solution) -> pd.DataFrame:
    awards = solution._device_output("awards")
    assert awards is not None
    table = {"mean award, MW": awards.groupby("product", sort=False).sum().mean(axis=1)}
    if (prices := solution.product_prices) is not None:
        table |= {"mean price": prices.mean(axis=1).round(2), "highest price": prices.max(axis=1)}
    return pd.DataFrame(table).rename_axis("product").reset_index()


def constraint_table(solution: Solution) -> pd.DataFrame:
    data, values = solution.case.constraints, np.asarray(solution.constraint_values)
    sums = np.where(data._over_horizon[:, None], values.sum(axis=1, keepdims=True), values)
    table: dict[str, Any] = {"constraint": data.names, "span": data.span}
    table |= {"least": sums.min(axis=1), "greatest": sums.max(axis=1)}
    if (prices := solution.constraint_prices) is not None:
        table["largest price"] = np.abs(prices.to_numpy()).max(axis=1)
    return pd.DataFrame(table)


def reason_table(reasons: Iterable["Reason"]) -> pd.DataFrame:
    rows = [(reason.rule, reason.shortfall, reason.message) for reason in reasons]
    return pd.DataFrame(rows, columns=["rule", "MW", "reason"]).astype({"MW": float})
