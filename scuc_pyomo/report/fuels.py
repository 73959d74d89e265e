"""The colour of a fuel and its place in a stack, from the words of its label."""

import re
from collections.abc import Iterable

import numpy as np
from matplotlib.colors import to_hex, to_rgb

# From the bottom of a stack to its top. Short words are the codes of common data sets.
_FAMILIES = {
    "nuclear": ("#8e5aa8", "nuc uranium n"),
    "lignite": ("#7a5541", "lig peat"),
    "coal": ("#45494f", "bit sub anthracite c"),
    "geothermal": ("#b5838d", "geo"),
    "biomass": ("#4c7a34", "bio biogas wood waste landfill"),
    "hydro": ("#2f6fa7", "water wat hydropower reservoir ror h"),
    "gas": ("#e8894a", "ng lng naturalgas ccgt ocgt g"),
    "oil": ("#9c2f2f", "diesel petroleum distillate dfo rfo o"),
    "other": ("#a9b0b8", ""),
    "wind": ("#6cc5b0", "wnd w"),
    "solar": ("#f5d04c", "pv rtpv csp sun s"),
    "storage": ("#d97fb8", "battery batteries bess pumped"),
}
_SPARE = "#56b4e9", "#a6a832", "#c2a5e0", "#00796b", "#d8b98f", "#26306b", "#b8e0a0", "#f4b6b0"

STORAGE = _FAMILIES["storage"][0]


def fuel_colours(labels: Iterable[str]) -> dict[str, str]:
    """Colour the labels, in the order of a stack. Those of one family get shades of its colour."""
    members: dict[str | None, list[str]] = {}
    for label in sorted(set(labels)):
        members.setdefault(_family(label), []).append(label)
    colours: dict[str, str] = {}
    for family, (colour, _) in _FAMILIES.items():
        if family == "other":
            unknown = enumerate(members.get(None, []))
            colours |= {label: _SPARE[k % len(_SPARE)] for k, label in unknown}
        own = members.get(family, [])
        colours |= {label: _lighter(colour, 0.8 * k / len(own)) for k, label in enumerate(own)}
    return colours


def _family(label: str) -> str | None:
    words = re.findall(r"[^\W\d_]+", label.lower())
    # A letter is a code only on its own.
    known = {word for word in words if len(word) > 1 or len(words) == 1}
    # Pumped hydro is storage.
    for family in "storage", *_FAMILIES:
        if known & {family, *_FAMILIES[family][1].split()}:
            return family
    return None


def _lighter(colour: str, share: float) -> str:
    return to_hex(tuple(share + (1 - share) * np.array(to_rgb(colour))))
