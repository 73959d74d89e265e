"""A PyPSA network, read as its `optimize()` reads it with the default arguments."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from scuc_pyomo.case.clock import clock_of
from scuc_pyomo.case.tables.cells import Table
from scuc_pyomo.case.tables.problems import Problems
from scuc_pyomo.errors import check_series_size
from scuc_pyomo.formats.draft import Draft
from scuc_pyomo.formats.pypsa.attributes import check_names, refuse_unread
from scuc_pyomo.formats.pypsa.devices import (
    BRANCH_FIELDS,
    add_branches,
    add_global_constraints,
    add_link,
    add_store,
    read_link,
    read_store,
)
from scuc_pyomo.formats.pypsa.elements import Component, Element, Weights
from scuc_pyomo.formats.pypsa.sources import quiet_pypsa
from scuc_pyomo.formats.pypsa.units import FIELDS, read_generator
from scuc_pyomo.formats.pypsa.unlimited import bound_unlimited
from scuc_pyomo.text import quoted

_NAMES = FIELDS | BRANCH_FIELDS | {"demand": "p_set of its loads"}
_AREA_COLUMNS = ("area", "zone", "country")
_TYPES = {"lines": "line_types", "transformers": "transformer_types"}
_DERIVED = ("lines", "transformers", "stores")
"""A `Store` without a carrier takes its bus's."""
_Parts = Mapping[str, Component]


def read_pypsa(network: Any, problems: Problems) -> dict[str, Table]:
    _refuse_dimensions(network, problems)
    draft = Draft(problems, len(network.snapshots), _NAMES)
    weights = _read_snapshots(draft, network)
    parts = _components(network, problems)
    buses = {bus.name: bus for bus in parts["buses"].rows}
    _add_elements(draft, parts, buses, weights)
    if not draft.names("links"):
        draft.keep_apart(list(buses))
    add_global_constraints(draft, parts, weights)
    also_read = {
        "buses": _AREA_COLUMNS,
        "carriers": [each.text("carrier_attribute") for each in parts["global_constraints"]],
    }
    for kind, component in parts.items():
        refuse_unread(component, also_read.get(kind, ()))
    # The tables' checks would only repeat a faulty value in other words.
    if problems.count:
        problems.stop_on_errors()
    return draft.tables()


def _refuse_dimensions(network: Any, problems: Problems) -> None:
    """With periods or scenarios there is no one case to read, whatever the user ignores."""
    found = {
        "investment_periods": (network.has_periods, "make a network of one period's snapshots"),
        "scenarios": (network.has_scenarios, "read the network that get_scenario(name) returns"),
    }
    for feature, (present, advice) in found.items():
        if present and problems.ignores(feature):
            problems.error(problems.source, f"{feature!r} cannot be dropped; {advice}")
        elif present:
            problems.unmodelled(feature, problems.source, f"not modelled; {advice}", False)
    if not len(network.snapshots) or network.snapshots.has_duplicates:
        problems.error(f"{problems.source}, snapshots", "expected at least one, and none twice")
    problems.stop_on_errors()


def _read_snapshots(draft: Draft, network: Any) -> Weights:
    table, problems = network.snapshot_weightings, draft.problems
    hours, cost, energy = (
        _weighting(table, key, problems) for key in ("stores", "objective", "generators")
    )
    draft.set("snapshot_weightings, stores", period_hours=hours)
    draft.set("snapshot_weightings, objective", cost_weight=cost / hours)
    draft.clock = clock_of(network.snapshots, hours)
    if draft.clock is None and clock_of(network.snapshots[:1], hours):
        problems.warn(
            f"the snapshots are not {hours:g} h apart, as weighted, so dates are not kept"
        )
    return Weights(hours, energy / hours)


def _weighting(table: pd.DataFrame, key: str, problems: Problems) -> float:
    place = f"{problems.source}, snapshot_weightings, {key}"
    values = pd.to_numeric(table.reindex(columns=[key])[key], errors="coerce").to_numpy(float)
    if not (np.isfinite(values) & (values > 0)).all():
        problems.error(place, "expected numbers above 0")
        return 1.0
    if np.ptp(values) > 1e-12 * values[0]:
        problems.unmodelled("uneven_weightings", place)
    return float(values[0])


def _components(network: Any, problems: Problems) -> _Parts:
    """Wrap each table, with what PyPSA derives from types, voltages and taps before a solve."""
    parts = {
        kind: Component(own, network.snapshots, problems)
        for kind, own in network.components.items()
    }
    for component in parts.values():
        check_names(component)
    _check_branches(parts)
    if problems.count:
        problems.stop_on_errors()
    if not (derived := [kind for kind in _DERIVED if len(parts[kind].static)]):
        return parts
    with quiet_pypsa(problems.source) as pypsa:
        # PyPSA derives in place, and cannot copy a network that it has solved.
        scratch = pypsa.Network(ignore_standard_types=True)
        for kind in "buses", *_TYPES.values(), *derived:
            scratch.components[kind].static = parts[kind].static.copy()
        scratch.calculate_dependent_values()
    for kind in derived:
        own = parts[kind] = Component(network.components[kind], network.snapshots, problems)
        own.static = scratch.components[kind].static
    return parts


def _check_branches(parts: _Parts) -> None:
    buses = parts["buses"].static.index
    for kind, types in _TYPES.items():
        for branch in parts[kind].rows:
            for end in "bus0", "bus1":
                branch.bus(end, buses)
            if (name := branch.text("type")) and name not in parts[types].static.index:
                branch.fail("type", f"{quoted(name)} is not among the {types}")


def _add_elements(draft: Draft, parts: _Parts, buses: dict[str, Element], weights: Weights) -> None:
    demand = _add_demand(draft, parts, buses) + _least_energy(parts) / weights.hours
    units = [
        (unit, read_generator(draft, unit, weights, **_labels(unit, buses)))
        for unit in parts["generators"]
    ]
    stores = [
        (store, read_store(store, weights.hours, **_labels(store, buses)))
        for store in (*parts["storage_units"], *parts["stores"])
    ]
    links = [(link, read_link(link, buses)) for link in parts["links"]]
    branches = [*parts["lines"], *parts["transformers"]]
    lines = zip(branches, add_branches(draft, branches, buses), strict=True)
    if not draft.problems.count:
        bound_unlimited(draft, [*units, *stores, *links, *lines], demand, weights.hours)
    for unit, row in units:
        draft.add_unit(unit.place, unit.name, **row)
    for store, row in stores:
        add_store(draft, store, row)
    for link, row in links:
        add_link(draft, link, row)


def _least_energy(parts: _Parts) -> float:
    """Return the greatest sum that a constraint demands."""
    sums = [unit.number("e_sum_min") for unit in parts["generators"]]
    limits = parts["global_constraints"]
    sums += [limit.number("constant") for limit in limits if limit.text("sense") != "<="]
    return max([0.0, *sums])


def _add_demand(draft: Draft, parts: _Parts, buses: dict[str, Element]) -> float:
    """Add each bus's demand, and return the sum of their peaks."""
    check_series_size(draft.problems.source, "buses", len(buses), draft.periods)
    demand = {name: np.zeros(draft.periods) for name in buses}
    for load in parts["loads"]:
        if (bus := load.bus("bus", buses)) in demand:
            demand[bus] -= load.number("sign") * load.series("p_set")
    for name, power in demand.items():
        draft.add("demand", buses[name].place, bus=name, demand=power)
    drawing = (shunt.name for shunt in parts["shunt_impedances"] if shunt.number("g"))
    draft.problems.warn("as in PyPSA's optimisation, these shunts draw nothing", drawing)
    return sum(np.abs(power).max() for power in demand.values())


def _labels(element: Element, buses: dict[str, Element]) -> dict[str, str | None]:
    bus = element.bus("bus", buses)
    areas = (buses[bus].text(key) for key in _AREA_COLUMNS if bus in buses)
    area = next(filter(None, areas), None)
    return {"bus": bus, "fuel": element.text("carrier") or None, "area": area}
