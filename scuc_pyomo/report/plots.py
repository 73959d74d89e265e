"""The plots of a result: commitment, dispatch, line loading, prices, convergence and failures."""

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import derived, line_limits, outage_names
from scuc_pyomo.errors import InputError
from scuc_pyomo.model.families import DEVICE_OUTPUTS
from scuc_pyomo.network.screening import has_line_limits
from scuc_pyomo.report import figure as style
from scuc_pyomo.results.checker import Operation
from scuc_pyomo.results.power_flow import PowerFlow
from scuc_pyomo.results.solution import Solution
from scuc_pyomo.text import counted
from scuc_pyomo.tolerances import FEASIBILITY

if TYPE_CHECKING:
    from scuc_pyomo.prefilter import Verdict

Result: TypeAlias = "Solution | Verdict"

_MOST_LAYERS = 16
_MOST_LINES = 12
_STEADY = 0.999
_MOST_NAMED_UNITS = 80


def require_result(result: Any) -> None:
    if not isinstance(getattr(result, "case", None), Case) or not hasattr(result, "commitment"):
        raise InputError(f"expected a Solution or a Verdict, not {type(result).__name__}")


def _table_of(result: Result, name: str) -> Any:
    require_result(result)
    table = getattr(result, name, None)
    if table is None or not len(table):
        raise InputError(f"this {type(result).__name__} has no {name} to plot")
    return table


def plot_commitment(result: Result) -> Figure:
    """Show which units are on, with a verdict's failures or a repair's changes marked."""
    on, case = _table_of(result, "commitment").to_numpy(), result.case
    changes = getattr(result, "changes", None)
    changed = _cells(case, [] if changes is None else changes[["unit", "period"]].to_numpy())
    unit_rules = [reason for reason in result.reasons if reason.certificate is None]
    at_fault = _cells(case, [(unit, each.period) for each in unit_rules for unit in each.units])
    rows, caption = _rows_to_show(on, changed | at_fault)
    named = len(rows) <= _MOST_NAMED_UNITS

    height = 1.5 + 0.17 * len(rows) if named else 8.0
    figure, axes = style.new_plot("Commitment", "Period", caption, max(height, 2.2))
    extent = 0.5, case.periods + 0.5, len(rows) + 0.5, 0.5
    colours = ListedColormap([style.PALE, style.BLUE])
    axes.imshow(
        on[rows], colours, vmin=0, vmax=1, aspect="auto", interpolation="none", extent=extent
    )
    if named:
        _name_rows(axes, [case.unit_names[unit] for unit in rows], case.periods)
    legend: list[Any] = [(Patch(color=style.BLUE), "on"), (Patch(color=style.PALE), "off")]
    certificates = [reason.certificate for reason in result.reasons if reason.certificate]
    failing = sorted({period for each in certificates for period in each.multipliers})
    bands = [axes.axvspan(t - 0.5, t + 0.5, color=style.RED, alpha=0.3, lw=0) for t in failing]
    legend += [(band, "period fails") for band in bands[:1]]
    for cells, marker, colour, meaning in (
        (changed & on, "^", style.ORANGE, "switched on"),
        (changed & ~on, "v", style.RED, "switched off"),
        (at_fault, "X", style.RED, "breaks a unit rule"),
    ):
        if cells.any():
            y, x = np.nonzero(cells[rows])
            look = {"s": 70, "edgecolors": "white"} if named else {"s": 9, "linewidths": 0}
            legend.append((axes.scatter(x + 1, y + 1, marker=marker, c=colour, **look), meaning))
    style.period_axis(axes, case.periods)
    style.add_legend(axes, legend)
    return figure


def _cells(case: Case, places: Any) -> Bools:
    row = {name: position for position, name in enumerate(case.unit_names)}
    cells = np.zeros((len(row), case.periods), dtype=bool)
    for unit, period in places:
        cells[row[unit], period - 1] = True
    return cells


def _rows_to_show(on: Bools, marked: Bools) -> tuple[Ints, str]:
    """Show all units of a small case. In a large one, show those that switch, most on first."""
    if len(on) <= _MOST_NAMED_UNITS // 2:
        return np.arange(len(on)), ""
    always, never = on.all(axis=1) & ~marked.any(axis=1), ~(on | marked).any(axis=1)
    rows = np.flatnonzero(~always & ~never)
    hidden = f"{always.sum():,} always on, {never.sum():,} never"
    if not len(rows):
        rows, hidden = np.arange(len(on)), "none"
    rows = rows[np.lexsort((on[rows].argmax(axis=1), -on[rows].sum(axis=1)))]
    return rows, f"{counted(len(rows), 'unit')}\n(not shown: {hidden})"


def _name_rows(axes: Any, names: list[str], periods: int) -> None:
    axes.set_yticks(range(1, len(names) + 1), [style.label(name) for name in names], fontsize=8)
    axes.set_yticks(np.arange(len(names)) + 0.5, minor=True)
    if periods <= 100:
        axes.set_xticks(np.arange(periods) + 0.5, minor=True)
    axes.grid(which="minor", color="white", linewidth=1)
    axes.tick_params(which="minor", length=0)


def plot_dispatch(result: Result) -> Figure:
    """Stack the units' outputs against demand, and the reserve against its requirement."""
    operation, case = _operation_of(result), result.case
    power, stores = operation.power, operation.by_device
    layers = _layers(case, np.maximum(power, 0.0))
    layers += [("storage", stores.discharge.sum(axis=0))] * bool(stores.discharge.any())
    figure, axes = style.new_plot("Dispatch", "Period", "MW", 4.2)
    edges, demand = np.arange(case.periods + 1) + 0.5, case.demand.sum(axis=0)
    legend, top = [], np.zeros(case.periods)
    for position, (name, output) in enumerate(layers):
        colour = colormaps["tab20"](position)
        layer = axes.stairs(top + output, edges, baseline=top, fill=True, color=colour)
        legend.append((layer, name))
        top = top + output
    if (consumed := np.minimum(power, 0.0).sum(axis=0)).any():
        legend.insert(0, (axes.stairs(consumed, edges, fill=True, color="black"), "consumption"))
    if (charged := stores.charge.sum(axis=0)).any():
        below = axes.stairs(
            consumed - charged, edges, baseline=consumed, fill=True, color=style.GREY
        )
        legend.insert(0, (below, "charging"))
        consumed = consumed - charged
    if case.reserve.any():
        held = top + stores.provided("reserve")
        band = axes.stairs(held, edges, baseline=top, fill=True, color=style.PALE)
        need = axes.stairs(demand + case.reserve, edges, baseline=None, color="black", ls=":")
        legend += [(band, "reserve held"), (need, "demand + reserve")]
    legend.append((axes.stairs(demand, edges, baseline=None, color="black", lw=1.5), "demand"))
    style.period_axis(axes, case.periods)
    axes.set_ylim(bottom=min(consumed.min(), demand.min(), 0.0))
    style.add_legend(axes, legend[::-1])
    return figure


def _layers(case: Case, power: Floats) -> list[tuple[str, Floats]]:
    """Give each unit a layer if there are few, else group them by how they run."""
    used = np.flatnonzero(power.sum(axis=1) > FEASIBILITY)
    if len(used) <= _MOST_LAYERS:
        used = used[np.argsort(-power[used].sum(axis=1), kind="stable")]
        return [(style.label(case.unit_names[unit]), power[unit]) for unit in used]
    running = (power[used] > FEASIBILITY).mean(axis=1)
    steady = power[used].min(axis=1) >= _STEADY * power[used].max(axis=1)
    kinds = "steady", "always on, following", "mostly on", "mostly off", "not committable"
    kind = np.select(
        [~case.units.committable[used], steady, running == 1, running >= 0.5], [4, 0, 1, 2], 3
    )
    return [
        (f"{name} ({counted(len(members), 'unit')})", power[members].sum(axis=0))
        for position, name in enumerate(kinds)
        if len(members := used[kind == position])
    ]


def _operation_of(result: Result) -> Operation:
    power = _table_of(result, "dispatch")
    if isinstance(result, Solution) and result._operation is not None:
        return result._operation
    devices = {output: getattr(result, output) for output in DEVICE_OUTPUTS}
    return Operation.of(result.case, result.commitment, power, result.reserve, **devices)


def plot_lines(result: Result) -> Figure:
    """Show the most loaded lines, each in its worst period: intact, or after its worst outage."""
    operation, case = _operation_of(result), result.case
    if not has_line_limits(case):
        raise InputError(f"{case.name} has no line limits to plot")
    flows, changes = operation.flows, operation.by_device.changes
    after, outage = derived(case, PowerFlow).worst_outages(operation.injections, changes, 0 * flows)
    intact_share, outage_share = np.abs([flows, after]) / np.maximum(line_limits(case), 1e-9)
    has_outages = (outage >= 0).any()
    outage[intact_share >= outage_share] = -1
    share = 100 * np.maximum(intact_share, outage_share)
    lines = np.argsort(-share.max(axis=1).round(6), kind="stable")[:_MOST_LINES]
    periods = share[lines].argmax(axis=1)
    lost, loading = outage[lines, periods], share[lines, periods]

    figure, axes = style.new_plot("Most loaded lines", "% of limit", "", 1.3 + 0.26 * len(lines))
    names = [
        style.label(case.line_names[line])
        + ("" if other < 0 else f" without {style.label(outage_names(case)[other])}")
        for line, other in zip(lines, lost, strict=True)
    ]
    bars = axes.barh(range(len(lines)), loading, color=np.where(lost < 0, style.BLUE, style.ORANGE))
    notes = [f"{value:.1f}% in period {t + 1}" for value, t in zip(loading, periods, strict=True)]
    axes.bar_label(bars, notes, padding=4, fontsize=8)
    axes.set_yticks(range(len(lines)), names, fontsize=9)
    axes.set(ylim=(len(lines) - 0.4, -0.6), xlim=(0, 1.28 * max(loading.max(), 100)))
    axes.axvline(100, color=style.GREY, lw=1, zorder=0)
    if has_outages:
        kinds = (style.BLUE, "intact grid"), (style.ORANGE, "after an outage")
        style.add_legend(axes, [(Patch(color=colour), meaning) for colour, meaning in kinds])
    return figure


def plot_prices(solution: Solution) -> Figure:
    """Show the range and median of the nodal prices, and the reserve price."""
    prices = _table_of(solution, "prices").to_numpy()
    figure, axes = style.new_plot("Prices", "Period", "Price per MWh", 3.0)
    edges, low, high = np.arange(prices.shape[1] + 1) + 0.5, prices.min(axis=0), prices.max(axis=0)
    if spread := not np.allclose(low, high):
        look: dict[str, Any] = {"fill": True, "color": style.BLUE, "alpha": 0.25}
        axes.stairs(high, edges, baseline=low, label="all buses", **look)
    name = "median bus" if spread else "energy"
    axes.stairs(np.median(prices, axis=0), edges, baseline=None, color=style.BLUE, lw=2, label=name)
    if solution.case.reserve.any():
        reserve = _table_of(solution, "reserve_prices")
        axes.stairs(reserve, edges, baseline=None, color=style.ORANGE, lw=2, label="reserve")
    products: Any = solution.product_prices
    products = products.drop(index="reserve", errors="ignore")
    for k, (product, own) in enumerate(products[products.any(axis=1)].head(_MOST_LINES).iterrows()):
        axes.stairs(own, edges, baseline=None, color=f"C{2 + k % 8}", label=style.label(product))
    axes.use_sticky_edges = False
    axes.autoscale_view()
    style.period_axis(axes, prices.shape[1])
    style.add_legend(axes)
    return figure


def plot_storage(result: Result) -> Figure:
    """Show the energy in each store, or in the largest ones."""
    energy, stores = _operation_of(result).by_device.energy, result.case.storage
    figure, axes = style.new_plot("Stored energy", "Period", "MWh", 3.0)
    start = np.where(stores.cyclic, energy[:, -1], stores.initial_energy)
    edges = np.arange(result.case.periods + 1) + 0.5
    for k in np.argsort(-stores.energy_max.max(axis=1), kind="stable")[:_MOST_LINES]:
        axes.plot(edges, [start[k], *energy[k]], label=style.label(stores.names[k]))
    style.period_axis(axes, result.case.periods)
    axes.set_ylim(bottom=0)
    style.add_legend(axes)
    return figure


def plot_convergence(solution: Solution) -> Figure:
    """Show the best cost and the lower bound as the solver ran."""
    history = _table_of(solution, "history")
    figure, axes = style.new_plot("Convergence", "Seconds", "Cost", 3.0)
    for column, colour, name in ("cost", style.BLUE, "best cost"), ("bound", style.ORANGE, "bound"):
        axes.step(history["seconds"], history[column], ".-", where="post", color=colour, label=name)
    if solution.cost is not None and solution.bound is not None:
        # The first steps lie far off, and would flatten the rest.
        margin = max(4 * (solution.cost - solution.bound), 0.01 * abs(solution.cost), 1e-6)
        low, high = axes.get_ylim()
        axes.set_ylim(max(low, solution.bound - margin), min(high, solution.cost + margin))
    axes.set_xlim(left=0)
    axes.yaxis.set_major_formatter("{x:,.10g}")
    style.add_legend(axes)
    return figure


def plot_failures(case: Case, reasons: pd.DataFrame) -> Figure:
    """Count the reasons of many candidates, by period and rule."""
    figure, axes = style.new_plot("Where the candidates fail", "Period", "Failures", 3.0)
    counts = pd.crosstab(reasons["period"], reasons["rule"])
    below = counts.cumsum(axis=1) - counts
    for position, rule in enumerate(counts):
        axes.bar(counts.index, counts[rule], bottom=below[rule], color=f"C{position}", label=rule)
    style.period_axis(axes, case.periods)
    axes.yaxis.get_major_locator().set_params(integer=True)
    style.add_legend(axes)
    return figure
