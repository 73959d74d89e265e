"""Read the tables beyond units and the grid, each after those that it refers to."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from scuc_pyomo.arrays import Floats
from scuc_pyomo.case.column import Column
from scuc_pyomo.case.devices import (
    PLAIN,
    Fuels,
    Lines,
    Links,
    ReserveOffers,
    ReserveProducts,
    Storage,
)
from scuc_pyomo.case.records import among, positions_in
from scuc_pyomo.case.tables import grid
from scuc_pyomo.case.tables.cells import Table, is_empty
from scuc_pyomo.case.tables.columns import TableRows, is_remark
from scuc_pyomo.case.tables.constraints import read_constraints
from scuc_pyomo.case.tables.device_rows import (
    RowsByPeriod,
    build,
    one_element,
    read_profiles,
    referred,
)
from scuc_pyomo.case.tables.grid import Buses, check_branches
from scuc_pyomo.case.tables.headings import column_named, table_named
from scuc_pyomo.case.tables.periods import Horizon
from scuc_pyomo.case.tables.problems import Problems
from scuc_pyomo.case.tables.schema import TABLES, period_column, spelling
from scuc_pyomo.case.tables.series import read_requirements, refuse_totals
from scuc_pyomo.case.units import Units
from scuc_pyomo.text import quoted


def heading_key(product: str) -> str:
    """Reduce a product's name to what tells its column from the others."""
    return spelling(product).replace(".", "")


def is_other_heading(product: str) -> bool:
    return period_column([product]) == 0 or is_remark(product, ())


def requirement_columns(products: TableRows) -> dict[str, Column]:
    """Return the schema of the table `reserve`, in which each product may have a column."""
    names, schema = products["product"], TABLES["reserve"]
    products.refuse_repeats("product")
    keys = pd.Index([heading_key(name) for name in names])
    taken = keys.duplicated() & ~pd.Index(names).duplicated() | ((keys == PLAIN) & (names != PLAIN))
    taken |= np.array([is_other_heading(name) for name in names], bool)
    cause = "could be mistaken for another heading of the table reserve; choose another name"
    products.refuse(taken, "product", lambda k: f"{quoted(names[k])} {cause}")
    headings = [PLAIN, *filter(None, names[~taken])] if len(names) else []
    return schema | {name: replace(schema[PLAIN], name=name, default=0) for name in headings}


def read_reserves(
    tables: Mapping[str, TableRows], units: Units, stores: Sequence[str], horizon: Horizon | None
) -> tuple[Floats, ReserveProducts, ReserveOffers]:
    """Return the requirement of `reserve` itself, and the two tables."""
    rows, periods = tables["reserve_products"], units.status.shape[1]
    known = list(dict.fromkeys([PLAIN, *rows["product"]]))
    if len(rows) and "product" not in rows.cells:  # That has been reported.
        return np.zeros(periods), ReserveProducts(), ReserveOffers()
    listed = [name for name in known if name in tables["reserve"].schema]
    required = read_requirements(tables["reserve"], listed, horizon)
    at = positions_in(listed, rows["product"]).clip(0)
    products = build(
        ReserveProducts,
        rows,
        periods,
        counts_toward=referred(rows, "counts_toward", known, "product"),
        requirement=np.where(at[:, None] > 0, required[at], 0.0),
    )
    errors, given = rows.problems.count, tables["reserve_offers"]
    offers = _read_offers(given, products, units, stores, horizon)
    # A faulty offer may be the one that is missing.
    if rows.problems.count == errors and (given.complete or not len(given)):
        met = {each for name in {PLAIN, *offers.names} for each in products._chain(name)}
        cause = "nobody offers {} or a product that counts toward it; add to reserve_offers"
        unmet = ~among(products.names, "", *met) & among(products.names, *listed)
        rows.refuse(unmet, "product", lambda k: cause.format(quoted(products.names[k])))
    return required[0], products, offers


def _read_offers(
    rows: TableRows,
    products: ReserveProducts,
    units: Units,
    stores: Sequence[str],
    horizon: Horizon | None,
) -> ReserveOffers:
    known = list(dict.fromkeys([PLAIN, *products.names]))
    names, offline = referred(rows, "product", known), rows["offline"] == 1
    providers = one_element(rows, {"unit": units.names, "store": stores})
    by_period = RowsByPeriod(rows, "offer", horizon, names, offline, *providers.values())
    cause = "only an upward product can be held offline"
    rows.refuse(offline & ~products._is_upward(names), "offline", cause)
    unit, periods = positions_in(units.names, providers["unit"]), units.status.shape[1]
    barred = np.zeros((len(rows), periods), dtype=bool)
    barred[offline & (unit >= 0)] = units.status[unit[offline & (unit >= 0)]] == 0
    never_off = offline & np.isin(unit, np.flatnonzero((units.status == 1).all(axis=1)))
    rows.problems.warn("these are never off, yet offer offline", providers["unit"][never_off])
    given: Any = {
        name: by_period.series(name, otherwise=0.0) for name in ("limit", "price")
    } | providers
    return by_period.merged(
        build(ReserveOffers, rows, periods, names=names, _barred=barred, **given)
    )


_Tables = Mapping[str, TableRows]


def read_devices(
    tables: _Tables, units: Units, lines: Lines, buses: Buses, horizon: Horizon | None
) -> dict[str, Any]:
    """Return those fields of the case, with `reserve`, and `units` with their outages applied."""
    storage = _read_storage(tables, units, buses, horizon)
    links = _read_links(tables, buses, horizon)
    elements = {"unit": units.names, "line": lines.names, "link": links.names}
    known = elements | {"store": storage.names}
    planned = grid.read_planned_outages(tables["planned_outages"], units, known, horizon)
    if planned.names:
        units, links, storage = grid.with_outages(planned, units, links, storage)
    reserve, products, offers = read_reserves(tables, units, storage.names, horizon)
    units, fuels = _read_fuels(tables, units, horizon)
    constraints, terms = read_constraints(tables, known, (units, fuels, offers), horizon)
    return {
        "units": units,
        "fuels": fuels,
        "bus_limits": grid.read_bus_limits(tables["bus_limits"], buses.names, horizon),
        "reserve": reserve,
        "storage": storage,
        "links": links,
        "reserve_products": products,
        "reserve_offers": offers,
        "constraints": constraints,
        "constraint_terms": terms,
        "planned_outages": planned,
        "contingencies": grid.read_contingencies(tables["contingencies"], elements, lines),
        "line_profiles": grid.read_line_profiles(tables, lines, horizon),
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


def _read_fuels(tables: _Tables, units: Units, horizon: Horizon | None) -> tuple[Units, Fuels]:
    """Return the units too, with their fuels spelt as the table of fuels spells them."""
    rows, names = tables["fuels"], tables["fuels"]["fuel"]
    rows.refuse_repeats("fuel")
    refuse_totals(rows, "fuel", rows["price"])
    profile = read_profiles(tables["fuel_profiles"], names, horizon)
    fuels = build(Fuels, rows, _periods(horizon), profile)
    if not (units.names and (burns := units._burns).any()):
        return units, fuels
    cause = "a unit that burns fuel needs one of the table fuels"
    tables["units"].refuse(burns & among(units.fuel, ""), "fuel", cause)
    return replace(units, fuel=tuple(referred(tables["units"], "fuel", names, where=burns))), fuels


_WHOLE_TABLES = {
    "storage": ("storage_profiles",),
    "links": ("link_profiles",),
    "constraints": ("constraint_terms", "constraint_profiles"),
    "reserve_products": ("reserve_offers",),
    "fuels": ("fuel_profiles",),
}
_ROWS = (
    ("storage", "reserve_offers", "store", ""),
    ("storage", "planned_outages", "store", ""),
    ("links", "planned_outages", "link", ""),
    ("links", "contingencies", "link", ""),
    ("links", "constraint_terms", "quantity", "link"),
    *(("storage", "constraint_terms", "quantity", w) for w in ("charge", "discharge", "energy")),
    ("reserve_products", "constraint_terms", "quantity", "award"),
)
"""With the first table go the rows of the second that have this word in a column, or any word."""


def without_dependents(tables: dict[str, Table], problems: Problems) -> dict[str, Table]:
    dropped, kept = set(map(table_named, problems.dropped)) - set(tables), dict(tables)
    for owner, names in _WHOLE_TABLES.items():
        if owner in dropped:
            gone = [name for name in names if kept.pop(name, None) is not None]
            problems.warn(f"dropped with {owner!r}, the tables", gone)
    dependents = list(_ROWS)
    if "storage" in dropped and "reserve_offers" in kept:  # Only its offers name a store now.
        stores = set(_words(kept["reserve_offers"], "reserve_offers", "store")) - {""}
        dependents += [("storage", "constraint_terms", "element", store) for store in stores]
    for owner, name, column, word in dependents:
        if owner in dropped and name in kept:
            rows = _rows_with(kept[name], name, column, word)
            places = map(kept[name].row_place, np.flatnonzero(rows).tolist())
            problems.warn(f"dropped with {owner!r}, of {name}", places)
            kept[name] = _only(kept[name], np.flatnonzero(~rows).tolist())
    if not _states_heat(kept):
        unused = [name for name in ("fuels", "fuel_profiles") if len(kept.pop(name, ()))]
        problems.warn("no unit has a heat rate or any other heat, so these are not read", unused)
    if "reserve_products" in dropped and "reserve" in kept:
        kept["reserve"] = _plain_reserve(kept["reserve"], problems)
    return kept


def _states_heat(tables: Mapping[str, Table]) -> bool:
    """Without any, a table called `fuels` is the user's own, and may have any columns."""
    return any(
        _rows_with(tables[name], name, column, "").any()
        for name in ("units", "heat_curves", "startup_costs")
        for column in TABLES[name]
        if name in tables and "heat" in column
    )


def _words(table: Table, name: str, column: str) -> list[str]:
    for title, cells in zip(table.header, table.columns, strict=True):
        if (heading := column_named(title, TABLES[name])) and column in heading.names:
            return ["" if is_empty(cell) else str(cell).strip().casefold() for cell in cells]
    return [""] * len(table)


def _rows_with(table: Table, name: str, column: str, word: str) -> np.ndarray:
    words = _words(table, name, column)
    return np.array([each == word if word else each != "" for each in words], dtype=bool)


def _only(table: Table, rows: list[int]) -> Table:
    columns = [cells[rows] for cells in table.columns]
    return replace(table, columns=columns, row_place=lambda k: table.row_place(rows[k]))


def _plain_reserve(table: Table, problems: Problems) -> Table:
    positions = [
        k for k, title in enumerate(table.header) if column_named(title, TABLES["reserve"])
    ]
    positions = sorted({*positions, period_column(table.header) or 0})
    others = (title for k, title in enumerate(table.header) if k not in positions)
    problems.warn("dropped with 'reserve_products', the requirements", others)
    if len(positions) < 2:
        return Table(table.source)
    return replace(
        table,
        header=[table.header[k] for k in positions],
        columns=[table.columns[k] for k in positions],
    )
