"""Read all the tables beyond units and lines, each after those that it refers to."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from scuc_pyomo.case.devices import QUANTITIES, Constraints, ConstraintTerms, Lines, Links, Storage
from scuc_pyomo.case.records import among, lower_case
from scuc_pyomo.case.tables import outages
from scuc_pyomo.case.tables.columns import TableRows
from scuc_pyomo.case.tables.device_rows import build, of_kind, read_profiles, referred, refuse_twice
from scuc_pyomo.case.tables.grid import Buses, check_branches
from scuc_pyomo.case.tables.periods import Horizon
from scuc_pyomo.case.tables.problems import quoted
from scuc_pyomo.case.tables.reserves import read_reserves
from scuc_pyomo.case.tables.series import refuse_totals
from scuc_pyomo.case.units import Units

_Tables = Mapping[str, TableRows]


def read_devices(
    tables: _Tables, units: Units, lines: Lines, buses: Buses, horizon: Horizon | None
) -> dict[str, Any]:
    """Return those fields of the case, with `reserve`, and `units` with their outages applied."""
    storage, links = (
        _read_storage(tables, units, buses, horizon),
        _read_links(tables, buses, horizon),
    )
    planned = outages.read_planned_outages(tables["planned_outages"], units, lines, links, horizon)
    if planned.names:
        units, links = outages.with_outages(planned, units, links)
    reserve, products, offers = read_reserves(tables, units, storage.names, horizon)
    elements = {"unit": units.names, "line": lines.names, "link": links.names}
    constraints, terms = _read_constraints(tables, elements, horizon)
    return {
        "units": units,
        "reserve": reserve,
        "storage": storage,
        "links": links,
        "reserve_products": products,
        "reserve_offers": offers,
        "constraints": constraints,
        "constraint_terms": terms,
        "planned_outages": planned,
        "contingencies": outages.read_contingencies(tables["contingencies"], elements, lines),
        "line_profiles": outages.read_line_profiles(tables, lines, horizon),
    }


def _periods(horizon: Horizon | None) -> int:
    return horizon.periods if horizon else 1


def _read_storage(tables: _Tables, units: Units, buses: Buses, horizon: Horizon | None) -> Storage:
    rows, names = tables["storage"], tables["storage"]["store"]
    rows.refuse_repeats("store")
    refuse_totals(rows, "store", rows["energy_max"])
    taken = among(names, *units.names) & (names != "")
    rows.refuse(taken, "store", lambda k: f"{quoted(names[k])} is also the name of a unit")
    profile = read_profiles(tables["storage_profiles"], names, horizon)
    stores = build(Storage, rows, _periods(horizon), profile, bus=buses.of_stores)
    start = stores.initial_energy
    outside = (start < stores.energy_min[:, 0]) | (start > stores.energy_max[:, 0])
    doubts = {
        "initial_energy has no effect on the cyclic store": stores.cyclic & (start > 0),
        "initial_energy lies outside energy_min to energy_max for": ~stores.cyclic & outside,
    }
    for doubt, concerned in doubts.items():
        rows.problems.warn(doubt, names[concerned])
    return stores


def _read_links(tables: _Tables, buses: Buses, horizon: Horizon | None) -> Links:
    rows = tables["links"]
    check_branches(rows, "link")
    profile = read_profiles(tables["link_profiles"], rows["link"], horizon)
    from_bus, to_bus = buses.of_links
    looped = (from_bus == to_bus) & (rows["from_bus"] != rows["to_bus"])
    rows.refuse(looped, "to_bus", "the link starts and ends at one bus")
    return build(Links, rows, _periods(horizon), profile, from_bus=from_bus, to_bus=to_bus)


def _read_constraints(
    tables: _Tables, elements: Mapping[str, Sequence[str]], horizon: Horizon | None
) -> tuple[Constraints, ConstraintTerms]:
    rows, names = tables["constraints"], tables["constraints"]["constraint"]
    rows.refuse_repeats("constraint")
    profile = read_profiles(tables["constraint_profiles"], names, horizon)
    constraints = build(Constraints, rows, _periods(horizon), profile)
    whole = np.isin(profile[0].element, np.flatnonzero(constraints._over_horizon))
    cause = "its span is the horizon, so it has no profile"
    tables["constraint_profiles"].refuse(whole, "constraint", cause)

    free = (np.isinf(constraints.min) & np.isinf(constraints.max)).all(axis=1)
    rows.problems.warn("there is no min and no max, so nothing is limited by", names[free])

    terms, errors, periods = tables["constraint_terms"], rows.problems.count, _periods(horizon)
    kinds = [QUANTITIES.get(word, "") for word in lower_case(terms["quantity"])]
    element, owners = terms["element"].copy(), referred(terms, "constraint", names)
    for kind in elements:
        own = among(kinds, kind)
        element[own] = of_kind(terms, "element", kind, elements, own)[own]
    refuse_twice(terms, "term", owners, lower_case(terms["quantity"]), element)
    # A faulty term may be the one that is missing.
    if rows.problems.count == errors and (terms.complete or not len(terms)):
        cause = "has no rows in constraint_terms"
        rows.refuse(
            ~among(names, "", *owners), "constraint", lambda k: f"{quoted(names[k])} {cause}"
        )
    given = {"names": owners, "element": element, "_by_period": np.ones((len(terms), periods))}
    return constraints, build(ConstraintTerms, terms, periods, **given)
