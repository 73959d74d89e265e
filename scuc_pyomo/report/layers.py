"""The layers of a dispatch's stack: by fuel, or without fuels by unit or by cost."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.report import figure as style
from scuc_pyomo.report.fuels import STORAGE, fuel_colours
from scuc_pyomo.results.checker import Operation, unit_costs
from scuc_pyomo.results.energy import bid_values
from scuc_pyomo.text import counted
from scuc_pyomo.tolerances import FEASIBILITY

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
        Layer(style.label(fuel), colour, given[[own == fuel for own in fuels]].sum(axis=0))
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
        members, own = used[bands[level] == band], costs[bands == band] + 0.0
        span = " to ".join(dict.fromkeys(f"{cost:,.2f}" for cost in own[[0, -1]]))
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
