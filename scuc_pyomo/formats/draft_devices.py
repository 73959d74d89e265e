"""Rows of the tables beyond units and lines, as the readers of other formats add them.

These refer to the draft's units and lines, so they come after those.
"""

from collections.abc import Container, Iterable, Mapping
from itertools import count
from typing import Any

import numpy as np

from scuc_pyomo.arrays import Bools, Floats
from scuc_pyomo.case.devices import DEVICE_TABLES, PROFILE_OF
from scuc_pyomo.case.devices.constraints import QUANTITIES
from scuc_pyomo.formats.draft import Draft


def add_with_profile(draft: Draft, table: str, place: str, **row: Any) -> None:
    """Add a line, link, store or constraint, any of whose limits may be a series."""
    profile = "line_profiles" if table == "lines" else PROFILE_OF[table]
    kind, differing = DEVICE_TABLES.get(profile) or DEVICE_TABLES[table], {}
    for column in (each for each in kind._SERIES if each in row):
        values = np.atleast_1d(row[column])
        # The widest limit is the usual one, so that no profile need say "unlimited".
        row[column] = values.min() if column.endswith("min") else values.max()
        if (values != row[column]).any():
            differing[column] = np.where(values == row[column], np.nan, values)
    draft.add(table, place, **row)
    if differing:
        label = kind._COLUMNS[0].name
        draft.add(profile, place, **{label: row[label]}, **differing)


def free_name(draft: Draft, name: str, taken: Container[str], kind: str) -> str:
    """Tell apart two things that the source may name alike, and the tables may not."""
    if name not in taken:
        return name
    others = (f"{name} ({kind}{f' {k}' if k > 1 else ''})" for k in count(1))
    name = next(other for other in others if other not in taken)
    draft.problems.warn(f"the name of a {kind} is taken, so it becomes", [name])
    return name


def add_planned_outage(draft: Draft, place: str, out: Bools, **element: str) -> None:
    steps = np.diff(np.pad(out, 1).astype(int))
    for first, last in zip(np.flatnonzero(steps > 0) + 1, np.flatnonzero(steps < 0), strict=True):
        draft.add("planned_outages", place, first=first, last=last, **element)


def add_contingency(
    draft: Draft,
    place: str,
    name: str,
    units: Iterable[str],
    lines: Iterable[str],
    links: Iterable[str] = (),
) -> None:
    """Add a loss of several elements, less those that are out of service."""
    if name in draft.names("lines"):
        taken = {*draft.names("lines"), *draft.names("contingencies")}
        name = free_name(draft, name, taken, "contingency")
    for kind, lost in ("unit", units), ("line", lines), ("link", links):
        for element in dict.fromkeys(lost):
            if element in draft.names(f"{kind}s"):
                draft.add("contingencies", place, contingency=name, **{kind: element})


def add_constraint(
    draft: Draft,
    place: str,
    name: str,
    quantity: str,
    weights: Mapping[str, float],
    **row: Floats | float,
) -> None:
    """Add limits on a sum in each period. What is out of service adds nothing to it."""
    present = draft.names(f"{QUANTITIES[quantity]}s")
    terms = [(quantity, each, weight) for each, weight in weights.items() if each in present]
    if not terms:
        draft.problems.warn("nothing that is in service counts, so the sum is 0 in", [name])
        terms = [("power", draft.any_unit, 0.0)]
    add_sum(draft, place, name, terms, **row)


def add_sum(
    draft: Draft, place: str, name: str, terms: Iterable[tuple[str, str, float]], **row: Any
) -> None:
    """Add a constraint with its terms: each a quantity, its element and its weight."""
    name = free_name(draft, name, draft.names("constraints"), "constraint")
    add_with_profile(draft, "constraints", place, constraint=name, **row)
    for quantity, element, weight in terms:
        cells = {"quantity": quantity, "element": element, "weight": weight}
        draft.add("constraint_terms", place, constraint=name, **cells)
