"""The colour of a fuel and its place in a stack."""

from collections.abc import Iterable

import numpy as np
from matplotlib.colors import to_hex, to_rgb

from scuc_pyomo.results.fuels import fuel_family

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
        own = members.get(family, [])
        colours |= {label: _lighter(colour, 0.8 * k / len(own)) for k, label in enumerate(own)}
    return colours


def _lighter(colour: str, share: float) -> str:
    return to_hex(tuple(share + (1 - share) * np.array(to_rgb(colour))))
