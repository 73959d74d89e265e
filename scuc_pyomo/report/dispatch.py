"""The plots of who gives how much, in layers by fuel or by unit."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.report import figure as style
from scuc_pyomo.report.figure import Result, Timeline, operation_of
from scuc_pyomo.results.checker import Operation, unit_costs, without_noise
from scuc_pyomo.results.energy import bid_values, curtailment, flexible_load, fuel_family
from scuc_pyomo.text import counted
from scuc_pyomo.tolerances import FEASIBILITY

# From the bottom of a stack to its top.
_COLOURS = {
    "nuclear": "#8e5aa8",
    "lignite": "#7a5541",
    "coal": "#45494f",
    "geothermal": "#b5838d",
    "biomass": "#4c7a34",
    "hydro": "#2f6fa7",
    "gas": "#e8894a",
    "oil": "#9c2f2f",
    "import": "#7f8fc9",
    "other": "#a9b0b8",
    "wind": "#6cc5b0",
    "solar": "#f5d04c",
    "storage": "#d97fb8",
}
_SPARE = "#56b4e9", "#a6a832", "#c2a5e0", "#00796b", "#d8b98f", "#26306b", "#b8e0a0", "#f4b6b0"

STORAGE = _COLOURS["storage"]


def fuel_colours(labels: Iterable[str]) -> dict[str, str]:
    """Colour the labels, in the order of a stack. Those of one family get shades of its colour."""
    members: dict[str | None, list[str]] = {}
    for label in sorted(set(labels)):
        members.setdefault(fuel_family(label), []).append(label)
    colours: dict[str, str] = {}
    for family, colour in _COLOURS.items():
        if family == "other":
            unknown = enumerate(members.get(None, []))
            colours |= {label: _SPARE[k % len(_SPARE)] for k, label in unknown}
        in_family = members.get(family, [])
        colours |= {
            label: _lighter(colour, 0.8 * k / len(in_family)) for k, label in enumerate(in_family)
        }
    return colours


def _lighter(colour: str, share: float) -> str:
    return to_hex(tuple(share + (1 - share) * np.array(to_rgb(colour))))


_MOST_LAYERS = 16
_COST_BANDS = 5


class Layer(NamedTuple):
    name: str
    colour: Any
    power: Floats


def layers_of(operation: Operation) -> tuple[str, list[Layer]]:
    """Return what the layers stand for, and those that give any power, from the bottom up."""
    power = np.maximum(operation.power, 0.0)
    used = np.flatnonzero(power.sum(axis=1) > FEASIBILITY)
    stores = Layer("storage", STORAGE, operation.by_device.discharge.sum(axis=0))
    if any(operation.case.units.fuel):
        kind, layers = "fuel", _by_fuel(operation, power)
    elif len(used) <= _MOST_LAYERS:
        kind, layers = "unit", [*_by_unit(operation, power, used), stores]
    else:
        kind, layers = "running cost per MWh", [*_by_cost(operation, power, used), stores]
    return kind, _the_largest([layer for layer in layers if layer.power.sum() > FEASIBILITY])


def _by_fuel(operation: Operation, power: Floats) -> list[Layer]:
    case, given = operation.case, np.vstack([power, operation.by_device.discharge])
    fuels = [fuel or "other" for fuel in case.units.fuel]
    fuels += [fuel or "storage" for fuel in case.storage.fuel]
    return [
        Layer(
            style.label(fuel), colour, given[[unit_fuel == fuel for unit_fuel in fuels]].sum(axis=0)
        )
        for fuel, colour in fuel_colours(fuels).items()
    ]


def _by_unit(operation: Operation, power: Floats, used: Ints) -> list[Layer]:
    names, used = operation.case.unit_names, used[np.argsort(-power[used].sum(1), kind="stable")]
    return [
        Layer(style.label(names[unit]), colormaps["tab20"](position), power[unit])
        for position, unit in enumerate(used)
    ]


def _by_cost(operation: Operation, power: Floats, used: Ints) -> list[Layer]:
    """Cut the merit order into bands of about equal energy. Free units have their own."""
    energy = operation.case.settings.cost_hours * power[used].sum(axis=1)
    running = unit_costs(operation)["running"] + bid_values(operation)
    costs, level = np.unique((running[used].sum(axis=1) / energy).round(2), return_inverse=True)
    paid = np.bincount(level, energy) * (costs > 0)
    share_below = (paid.cumsum() - paid) / max(paid.sum(), FEASIBILITY)
    bands = np.where(costs > 0, 1 + (_COST_BANDS * share_below).astype(int), 0)
    layers = []
    for band in np.unique(bands):
        members, band_costs = used[bands[level] == band], costs[bands == band] + 0.0
        span = " to ".join(dict.fromkeys(f"{cost:,.2f}" for cost in band_costs[[0, -1]]))
        colour = colormaps["YlOrBr"](band / (_COST_BANDS + 1)) if band else "#6cc5b0"
        name = f"{span} ({counted(len(members), 'unit')})"
        layers.append(Layer(name, colour, power[members].sum(axis=0)))
    return layers


def _the_largest(layers: list[Layer]) -> list[Layer]:
    """Join the smallest layers where a legend could not hold them all."""
    if len(layers) <= _MOST_LAYERS + 1:
        return layers
    order = np.argsort([-layer.power.sum() for layer in layers], kind="stable")
    rest = [layers[k].power for k in order[_MOST_LAYERS:]]
    joined = Layer(f"{len(rest):,} more", style.GREY, np.sum(rest, axis=0))
    return [*(layers[k] for k in sorted(order[:_MOST_LAYERS])), joined]


_MOST_STORES = 10
_CHARGING = "#edc3de"


def plot_dispatch(result: Result) -> Figure:
    """Stack the outputs against demand, with charging below zero and curtailment on top."""
    operation = operation_of(result)
    steps, (kind, layers) = Timeline(result.case), layers_of(operation)
    figure, axes = steps.new_plot(f"Dispatch by {kind}", "MW", 4.2)
    layers.append(Layer("unserved load", style.RED, without_noise(operation.unserved).sum(axis=0)))
    charging = Layer("charging", _CHARGING, -without_noise(operation.by_device.charge).sum(axis=0))
    below, bottom = _stack(axes, steps, [charging])
    above, top = _stack(axes, steps, layers)
    legend = [*below, *above]
    if (unused := steps.mean(curtailment(operation).sum(axis=0))).any():
        look = {"facecolor": "none", "edgecolor": style.GREEN, "hatch": "/////"}
        legend.append(
            (style.stairs(axes, top + unused, steps.edges, baseline=top, **look), "curtailed")
        )
    legend += _demand_and_reserve(axes, steps, operation)
    lowest = min(bottom.min(), steps.mean(result.case.demand.sum(axis=0)).min(), 0.0)
    axes.set_ylim(bottom=lowest - 0.03 * top.max() if lowest < 0 else 0)
    if lowest < 0:
        axes.axhline(0, color="black", lw=0.5)
    style.plain_numbers(axes)
    style.add_legend(axes, legend[::-1])
    return figure


def _stack(axes: Any, steps: Timeline, layers: list[Layer]) -> tuple[list[tuple[Any, str]], Any]:
    """Return the entries for the legend, and how far the stack reaches."""
    legend, reached = [], np.zeros(len(steps.edges) - 1)
    for name, colour, power in layers:
        if power.any():
            base, reached = reached, reached + steps.mean(power)
            drawn = style.stairs(axes, reached, steps.edges, baseline=base, color=colour)
            legend.append((drawn, name))
    return legend, reached


def _demand_and_reserve(axes: Any, steps: Timeline, operation: Operation) -> list[tuple[Any, str]]:
    case, legend = operation.case, []
    fixed = steps.mean(case.demand.sum(axis=0))
    demand = fixed + steps.mean(without_noise(flexible_load(operation)).sum(axis=0))
    if case.reserve.any():
        held = demand + steps.mean(operation.by_device.provided("reserve"))
        look = {"color": style.PALE, "zorder": 0}
        band = style.stairs(axes, held, steps.edges, baseline=demand, **look)
        need = style.stairs(
            axes, demand + steps.mean(case.reserve), steps.edges, ls=":", color="black"
        )
        legend = [(band, "reserve held"), (need, "demand + reserve")]
    width = 1.5 if len(demand) <= 100 else 0.8
    if (demand > fixed).any():
        look = {"facecolor": "none", "edgecolor": style.GREY, "hatch": "xxx"}
        flexible = style.stairs(axes, demand, steps.edges, baseline=fixed, **look)
        legend.append((flexible, "flexible load"))
    return [*legend, (style.stairs(axes, demand, steps.edges, lw=width, color="black"), "demand")]


def plot_storage(result: Result) -> Figure:
    """Show the energy in each store, or in the largest ones."""
    energy, stores = operation_of(result).by_device.energy, result.case.storage
    steps, legend = Timeline(result.case), list[tuple[Any, str]]()
    some = f": the {_MOST_STORES} largest stores" if len(energy) > _MOST_STORES else ""
    figure, axes = steps.new_plot(f"Stored energy{some}", "MWh", 2.8)
    start = np.where(stores.cyclic, energy[:, -1], stores.initial_energy)
    guide = getattr(result, "guide_levels", None)
    for k in np.argsort(-stores.energy_max.max(axis=1), kind="stable")[:_MOST_STORES]:
        if steps.size == 1:
            (drawn,) = axes.plot(steps.edges, [start[k], *energy[k]])
        else:
            drawn = style.stairs(axes, steps.mean(energy[k]), steps.edges, color=f"C{len(legend)}")
        if guide is not None:
            look = {"color": f"C{len(legend)}", "ls": ":", "lw": 1.0}
            planned = style.stairs(axes, steps.mean(guide.to_numpy()[k]), steps.edges, **look)
        legend.append((drawn, style.label(stores.names[k])))
    if guide is not None and legend:
        legend.append((planned, "the guide's levels"))
    axes.set_ylim(bottom=0)
    style.plain_numbers(axes)
    style.add_legend(axes, legend)
    return figure
