"""The plots of who gives how much: the stack of outputs, and the energy in stores."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from scuc_pyomo.report import figure as style
from scuc_pyomo.report.layers import Layer, layers_of
from scuc_pyomo.report.subject import Result, operation_of
from scuc_pyomo.report.timeline import Timeline
from scuc_pyomo.results.checker import Operation, without_noise
from scuc_pyomo.results.energy import curtailment, flexible_load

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
