"""The words and tables of a page: the overview, what is secured, and the lists."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from scuc_pyomo.case import Case
from scuc_pyomo.case.data import derived, line_limits, losses, outage_names, unit_losses
from scuc_pyomo.case.devices import PLAIN
from scuc_pyomo.case.records import among
from scuc_pyomo.network.topology import why_skipped
from scuc_pyomo.report.figure import duration, zone
from scuc_pyomo.results.checker import Operation, without_noise
from scuc_pyomo.results.energy import (
    bid_values,
    curtailment,
    flexible_load,
    fuel_use,
    has_flexible_load,
    load_served,
    production_cost,
)
from scuc_pyomo.results.market import day_of_periods, load_payments
from scuc_pyomo.results.power_flow import PowerFlow
from scuc_pyomo.results.solution import Solution
from scuc_pyomo.text import counted, listing

if TYPE_CHECKING:
    from scuc_pyomo.prefilter import Reason, Verdict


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

    per_unit = f"{case.settings.currency} per MWh".lstrip()

    def money(amount: float) -> str:
        return f"{_amount(amount)} {case.settings.currency}".rstrip()

    def per_mwh(cost: float) -> str:
        return f"{cost / (weight * energy):,.2f} {per_unit} served" if energy > 0 else ""

    if solution._expected_cost is not None:
        yield "Expected cost", money(solution._expected_cost), "the rest is for the mean future"
    if (plan := solution.day_ahead) is not None and plan.cost is not None:
        yield "Planned cost", money(plan.cost), "on the forecast"
    if has_flexible_load(case):
        production, flexible = production_cost(operation), hours * flexible_load(operation).sum()
        yield "Total cost", money(operation.cost), "net of the value of bids"
        yield "Production cost", money(production), per_mwh(production)
        bought = f"for {_amount(flexible)} MWh of flexible load"
        yield "Value of bids", money(bid_values(operation).sum()), bought
    else:
        yield "Total cost", money(operation.cost), per_mwh(operation.cost)
    yield "Energy served", _amount(energy), f"MWh; peak {_amount(served.max())} MW"
    taken = energy + hours * operation.surplus.sum()
    if solution.prices is not None and taken > 0:
        price = load_payments(operation, solution._books.prices).sum() / (weight * taken)
        yield "Average price", f"{price:,.2f}", f"{per_unit}, weighted by load"
    unused = hours * curtailment(operation).sum()
    share = f", or {unused / energy:.1%} of that served" if unused and energy > 0 else ""
    yield "Curtailment", _amount(unused), f"MWh{share}"
    if emitted := operation.emissions.sum():
        rate = f", or {1000 * emitted / energy:,.0f} kg per MWh served" if energy > 0 else ""
        yield "CO2", _amount(emitted), f"t{rate}"


def _amount(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:,.2f}".removesuffix(".00")


class Statement(NamedTuple):
    text: str
    warns: bool = False


def security(case: Case, met: bool, operation: Operation | None = None) -> Iterator[Statement]:
    """Say what is enforced. `met` is whether there is a dispatch that passed.

    A solution's `operation` may have passed limits at a price, and its notes name what is skipped.
    """
    enforced, skipped = _enforced(case), derived(case, PowerFlow).skipped()
    passed = [] if operation is None else list(_passed_limits(operation))
    yield _outages(case, enforced, met and not passed)
    yield from passed
    never = [number for number in skipped if number not in enforced]
    at_times = [number for number in skipped if number in enforced]
    for numbers, when in (never, ""), (at_times, " in some periods"):
        if numbers:
            names = listing(outage_names(case)[number] for number in numbers)
            why = why_skipped(case, numbers)
            what = f"Not secured{when}: {counted(len(numbers), 'outage')} that would {why}"
            yield Statement(f"{what}." if operation else f"{what} ({names}).", True)
    if enforced:
        yield from _not_listed(case)
    yield _limits(case)


def _enforced(case: Case) -> set[int]:
    """Number the outages that constrain the dispatch in some period."""
    numbers: set[int] = set()
    for stage, grid in derived(case, PowerFlow).grids:
        numbers.update(stage.after, grid.outages.tolist())
    if np.isfinite(line_limits(case)[1]).any():
        return numbers
    # Without emergency limits, only the loss of a unit can break anything.
    return numbers.intersection(unit_losses(case))


def _outages(case: Case, enforced: set[int], met: bool) -> Statement:
    if not enforced:
        return Statement("No outage is secured: the loss of a line or a unit is not tested.", True)
    lost = [loss for number, loss in losses(case).items() if number in enforced]
    others = {
        "unit": sum(len(loss.units) > 0 for loss in lost),
        "link": sum(len(loss.links) > 0 for loss in lost),
    }
    parts = [f"{count:,} with the loss of a {noun}" for noun, count in others.items() if count]
    count = counted(len(enforced), "outage" if parts else "line outage")
    which = f", {' and '.join(parts)}," if parts else ""
    verb = "must be" if not met else "is" if len(enforced) == 1 else "are"
    rule = "after any one of them, demand is met and lines keep their emergency limits"
    return Statement(f"{count}{which} {verb} secured: {rule}.")


def _passed_limits(operation: Operation) -> Iterator[Statement]:
    if (overloads := operation.overloads).any():
        lines = counted(int(overloads.any(axis=1).sum()), "line")
        periods = counted(int(overloads.any(axis=0).sum()), "period")
        yield Statement(f"Not kept: the limits of {lines}, in {periods}. See Violations.", True)
    if without_noise(operation.unserved).any():
        yield Statement("Not served: a part of the demand. See Violations.", True)


def _not_listed(case: Case) -> Iterator[Statement]:
    table = case.contingencies
    lines = case.lines.outage | among(case.line_names, *table.line)
    links, units = among(case.links.names, *table.link), among(case.unit_names, *table.unit)
    parts = [
        f"{(~listed).sum():,} of the {len(listed):,} {noun}s" if listed.any() else f"any {noun}"
        for listed, noun in ((lines, "line"), (links, "link"), (units, "unit"))
        if not listed.all()
    ]
    if parts:
        yield Statement(
            f"Not secured, as the case does not ask it: the loss of {' or '.join(parts)}."
        )


def _limits(case: Case) -> Statement:
    if not case.line_names:
        return Statement("The case has no lines, so no line limit is enforced.")
    limited = int(np.isfinite(line_limits(case)[0]).any(axis=1).sum())
    if not limited:
        return Statement("No line has a limit in the intact grid.", True)
    lines = f"{limited:,} of {counted(len(case.line_names), 'line')}"
    return Statement(f"In the intact grid, limits apply to {lines}, in a DC power flow.")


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


def fuel_table(operation: Operation) -> pd.DataFrame:
    table = fuel_use(operation).sort_values("emissions", ascending=False, kind="stable")
    if table.empty:
        return table
    table = table.rename(columns={"heat": "burnt, MMBtu", "emissions": "CO2, t"})
    return _rounded(_with_total(table)).reset_index()


def unit_table(solution: Solution) -> pd.DataFrame:
    """List the units that run or cost anything, the dearest first."""
    tables = {"cost": solution.unit_costs, "MWh": solution.dispatch}
    if solution.case.fuels.names:
        tables |= {"burnt, MMBtu": solution.heat, "CO2, t": solution.emissions}
    sums = {heading: np.asarray(each).sum(axis=1) for heading, each in tables.items()}
    table = pd.DataFrame(sums, pd.Index(solution.case.unit_names, name="unit"))
    table["MWh"] *= solution.case.settings.period_hours
    table = table[table.round(2).any(axis=1)].sort_values("cost", ascending=False, kind="stable")
    return table if table.empty else _rounded(table.round(2) + 0.0).reset_index()


def area_price_table(solution: Solution) -> pd.DataFrame:
    prices: Any = solution.area_prices
    figures = {"mean": prices.mean(axis=1), "lowest": prices.min(axis=1)}
    return (pd.DataFrame(figures | {"highest": prices.max(axis=1)}).round(2) + 0.0).reset_index()


def market_table(solution: Solution, settlement: pd.DataFrame) -> pd.DataFrame:
    totals = {
        "Load pays for energy": np.asarray(solution.load_payments).sum(),
        "Units and stores earn for energy": settlement["energy_revenue"].sum(),
        "Congestion rent": np.asarray(solution.congestion_rent).sum(),
        "Units and stores earn for reserve": settlement["reserve_revenue"].sum(),
        "Make-whole payments": settlement["make_whole"].sum(),
    }
    if "day_ahead_revenue" in settlement:
        planned = settlement["day_ahead_revenue"].sum()
        earned = settlement[["energy_revenue", "reserve_revenue"]].to_numpy().sum()
        totals |= {"Earned day ahead": planned, "Earned by deviations": earned - planned}
    if solution.case.settings.co2_price and "co2_cost" in settlement:
        totals["Units pay for CO2"] = settlement["co2_cost"].sum()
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
    balance: Any = solution.reserve_balance
    table = balance.groupby("product", sort=False).mean().add_prefix("mean ").add_suffix(", MW")
    if (prices := solution.product_prices) is not None:
        prices.loc[PLAIN] = solution.reserve_prices
        prices = prices.reindex(table.index)
        table["mean price"] = prices.mean(axis=1).round(2)
        table["highest price"] = prices.max(axis=1)
    return pd.DataFrame(table.reset_index())


def constraint_table(solution: Solution) -> pd.DataFrame:
    data, values = solution.case.constraints, np.asarray(solution.constraint_values)
    sums = np.take_along_axis(data._totals(values), data._closing, axis=1)
    table: dict[str, Any] = {"constraint": data.names, "span": data.span}
    table |= {"least": sums.min(axis=1), "greatest": sums.max(axis=1)}
    if (prices := solution.constraint_prices) is not None:
        table["largest price"] = np.abs(prices.to_numpy()).max(axis=1)
    return pd.DataFrame(table)


def reason_table(reasons: Iterable["Reason"]) -> pd.DataFrame:
    rows = [(reason.rule, reason.shortfall, reason.message) for reason in reasons]
    return pd.DataFrame(rows, columns=["rule", "MW", "reason"]).astype({"MW": float})
