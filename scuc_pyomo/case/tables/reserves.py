"""The reserve products, with their requirements and offers."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from scuc_pyomo.arrays import Floats
from scuc_pyomo.case.column import Column
from scuc_pyomo.case.devices import PLAIN, ReserveOffers, ReserveProducts
from scuc_pyomo.case.records import among, positions_in
from scuc_pyomo.case.tables.columns import TableRows, is_remark
from scuc_pyomo.case.tables.device_rows import build, one_element, referred, refuse_twice
from scuc_pyomo.case.tables.periods import Horizon
from scuc_pyomo.case.tables.problems import quoted
from scuc_pyomo.case.tables.schema import TABLES, period_column, spelling
from scuc_pyomo.case.tables.series import read_requirements
from scuc_pyomo.case.units import Units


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
    own = [PLAIN, *filter(None, names[~taken])] if len(names) else []
    return schema | {name: replace(schema[PLAIN], name=name, default=0) for name in own}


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
    offers = _read_offers(given, products, known, units, stores)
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
    known: list[str],
    units: Units,
    stores: Sequence[str],
) -> ReserveOffers:
    names, offline = referred(rows, "product", known), rows["offline"] == 1
    providers = one_element(rows, {"unit": units.names, "store": stores})
    refuse_twice(rows, "offer", names, offline, *providers.values())
    cause = "only an upward product can be held offline"
    rows.refuse(offline & ~products._is_upward(names), "offline", cause)
    unit, periods = positions_in(units.names, providers["unit"]), units.status.shape[1]
    barred = np.zeros((len(rows), periods), dtype=bool)
    barred[offline & (unit >= 0)] = units.status[unit[offline & (unit >= 0)]] == 0
    never_off = offline & np.isin(unit, np.flatnonzero((units.status == 1).all(axis=1)))
    rows.problems.warn("these are never off, yet offer offline", providers["unit"][never_off])
    return build(ReserveOffers, rows, periods, names=names, _barred=barred, **providers)
