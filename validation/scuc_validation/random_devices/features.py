"""Choose the features of a random case, and add them in an order in which each can be fitted."""

from collections.abc import Collection
from functools import partial

from scuc_pyomo.errors import InputError
from scuc_pyomo.text import listing
from scuc_validation.random_devices import (
    contingencies,
    lines,
    modes,
    offers,
    outages,
    reserves,
    unit_profiles,
)
from scuc_validation.random_devices.constraints import add_constraints, add_wide_constraints
from scuc_validation.random_devices.links import add_links
from scuc_validation.random_devices.plant import Plant, stream
from scuc_validation.random_devices.storage import add_stores

FEATURES = ("storage", "links", "products", "constraints", "outages", "contingencies", "profiles")
"""Those that a random mix draws from. One more would change the case of every seed."""
OFFERS = ("fuels", "costs_by_period", "store_terms", "wide_constraints", "bus_limits")
_NAMES = ("modes", "lost_links", "unit_profiles", *OFFERS, *FEATURES)


def chosen_features(key: list[int], devices: bool | Collection[str]) -> set[str]:
    if devices is True:
        rng = stream(key, "devices")
        chosen = rng.random(len(FEATURES)) < rng.choice([0.25, 0.5, 0.8])
        chosen[rng.choice([k for k, name in enumerate(FEATURES) if name != "links"])] = True
        return {name for name, taken in zip(FEATURES, chosen, strict=True) if taken}
    if devices is False:
        return set()
    named = isinstance(devices, Collection) and not isinstance(devices, str)
    if not (named and all(isinstance(name, str) and name in _NAMES for name in devices)):
        raise InputError(
            f"devices must be True, False or a collection of names out of "
            f"{listing(_NAMES, len(_NAMES))}, not {devices!r}"
        )
    return set(devices)


def add_devices(key: list[int], plant: Plant, features: set[str], penalties: bool) -> None:
    draws, meshed = partial(stream, key), len(plant.bus_names) > 1
    profiles = "profiles" in features
    if features & {"storage", "products", "constraints"} and draws("hours").random() < 0.2:
        plant.settings["period_hours"] = 2
    if "wide_constraints" in features:
        plant.settings["period_hours"] = draws("long hours").choice([1, 8, 12])
    if "links" in features and meshed:
        add_links(draws("links"), plant, profiles, "outages" in features)
    if "storage" in features or (profiles and not meshed and "constraints" not in features):
        add_stores(draws("storage"), plant, profiles)
    if "modes" in features:
        modes.add_lossy_stores(draws("lossy stores"), plant)
        if meshed:
            modes.add_turning_links(draws("turning links"), plant)
        modes.add_negative_costs(draws("negative costs"), plant)
        inflexible = modes.raise_minimum_outputs(draws("minimum outputs"), plant)
        if draws("store offers").random() < 0.4:
            features = features | {"products"}
    if not features - {"links", "storage"}:
        return
    if "outages" in features:
        outages.add_outages(draws("outages"), plant)
    if "contingencies" in features:
        contingencies.add_contingencies(draws("contingencies"), plant)
    if "lost_links" in features:
        contingencies.add_lost_links(draws("lost links"), plant)
    if "unit_profiles" in features:
        unit_profiles.vary_limits(draws("unit limits"), plant)

    case = plant.case()
    outages.balance_islands(plant, case)
    holdings = reserves.Holdings(draws("products"), plant, case, penalties)
    if "products" in features:
        holdings.add_upward_products()
    upward = holdings.fill_with_reserve()
    contingencies.fit_lost_outputs(plant, case, upward)
    if "products" in features:
        holdings.add_downward_products()
    if meshed:
        lines.fit_lines(draws("profiles"), plant, case, upward, profiles)
    if "constraints" in features:
        add_constraints(draws("constraints"), plant, case, profiles, penalties)
    if "fuels" in features:
        offers.add_fuels(draws("fuels"), plant, case)
    if "costs_by_period" in features:
        offers.vary_costs(draws("costs"), plant, case)
    if "bus_limits" in features:
        offers.add_bus_limits(draws("bus limits"), plant)
    if "store_terms" in features:
        offers.add_store_terms(draws("store terms"), plant)
    if "wide_constraints" in features:
        add_wide_constraints(draws("wide constraints"), plant, penalties)
    if "modes" in features:
        modes.add_surplus(draws("surplus"), plant, inflexible)
