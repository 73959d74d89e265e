"""The family of a fuel, from the words of its label."""

import re

# Short words are the codes of common data sets. Pumped hydro is storage, so that comes first.
_WORDS = {
    "storage": "battery batteries bess pumped",
    "nuclear": "nuc uranium n",
    "lignite": "lig peat",
    "coal": "bit sub anthracite c",
    "geothermal": "geo",
    "biomass": "bio biogas wood waste landfill",
    "hydro": "water wat hydropower reservoir ror h",
    "gas": "ng lng naturalgas ccgt ocgt g",
    "oil": "diesel petroleum distillate dfo rfo o",
    "import": "imports interconnector",
    "other": "",
    "wind": "wnd onwind offwind w",
    "solar": "pv rtpv csp sun s",
}


def fuel_family(label: str) -> str | None:
    words = re.findall(r"[^\W\d_]+", label.lower())
    # A letter is a code only on its own.
    known = {word for word in words if len(word) > 1 or len(words) == 1}
    for family, others in _WORDS.items():
        if known & {family, *others.split()}:
            return family
    return None
