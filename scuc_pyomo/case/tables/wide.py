"""Tables with a row per period and a column per bus or unit."""

from collections.abc import Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from scuc_pyomo.arrays import Floats
from scuc_pyomo.case.records import Column
from scuc_pyomo.case.tables.cells import decimal_mark, is_empty
from scuc_pyomo.case.tables.columns import (
    Place,
    find_names,
    is_remark,
    is_row_counter,
    read_names,
    read_numbers,
    refuse,
)
from scuc_pyomo.case.tables.measures import factor, is_measure, other_measure, splits
from scuc_pyomo.case.tables.problems import Problems, quoted
from scuc_pyomo.case.tables.schema import spelling
from scuc_pyomo.case.tables.table import Table, is_blank, object_array

TOTALS = {"total", "sum", "totalload", "totaldemand", "systemtotal", "grandtotal"}


class Wide(NamedTuple):
    names: Any
    values: Floats
    """(column, row)"""
    heading: Place
    cell: Place
    """By position in the flattened values."""


def stated_measure(title: str) -> tuple[str, str | None]:
    """Split "North (kW)". Without brackets only a power counts, since "Zone W" is a name.

    A unit that stands elsewhere than at the end comes back beside the whole title.
    """
    for name, unit in splits(title):
        is_power = len(unit) > 1 and factor(unit, "MW") is not None
        if is_power or (is_measure(unit) and not title[-1].isalnum() and unit.upper() != "H"):
            return name, unit
    return title, other_measure(title)


def read_wide(
    table: Table,
    period_at: int,
    columns: tuple[Column, Column],
    known: Sequence[str] | None,
    hours: float,
    problems: Problems,
) -> Wide | None:
    """Read the headings and the values as `columns`, less a column that adds up the others.

    A heading among `known` is a name, whatever it looks like; with None, all headings are.
    """
    label, value = columns
    kept = [
        k
        for k, (title, cells) in enumerate(zip(table.header, table.columns, strict=True))
        if k != period_at
        and not is_row_counter(title, cells)
        and not is_remark(title, cells)
        and not (is_empty(title) and is_blank(cells))
    ]
    if not kept:
        problems.error(table.source, f"there is no column of {value.name} beside the periods")
        return None

    def heading(k: int) -> str:
        return f"{table.source}, heading of column {kept[k] + 1}"

    def cell(k: int) -> str:
        return table.place(k % len(table), table.header[kept[k // len(table)]])

    titles = read_names(object_array([table.header[k] for k in kept]), label, heading, problems)
    names, scales = titles.copy(), np.ones((2, len(kept)))
    free = [] if known is None else np.flatnonzero(find_names(titles, known) < 0).tolist()
    for k in free:
        name, unit = stated_measure(titles[k])
        if unit is None or (unit == titles[k] and len(kept) > 1):  # KW may be a country.
            continue
        if name == titles[k]:
            problems.error(
                heading(k), f"to state {unit!r}, end the heading with (kW), (MW) or (GW)"
            )
        elif (scale := factor(unit, "MW", hours)) is None:
            problems.error(heading(k), f"{unit!r} cannot be converted to MW")
        elif scale != 1 or label.name == "unit" or find_names([name], known or ())[0] >= 0:
            names[k], scales[:, k] = name or value.name, scale.as_integer_ratio()
            problems.note(table.source, titles[k], names[k], scale)
            if unit.upper() == "W":
                problems.warn("W is read as watts, not west, in", [titles[k]])
    again = pd.Index(names).duplicated() & (names != "")
    refuse(problems, again, heading, lambda k: f"{label.name} {quoted(names[k])} is given twice")

    cells = [table.columns[k] for k in kept]
    texts = chain.from_iterable(each for each in cells if each.dtype == object)
    mark, owner = decimal_mark(texts, table.usual_mark), np.arange(len(kept)).repeat(len(table))
    ratio: Any = scales[:, owner] if (scales != 1).any() else (1, 1)
    values = read_numbers(np.concatenate(cells), value, mark, cell, problems, owner, ratio)
    values = values.reshape(len(kept), len(table))
    for k in free:
        if is_total(names[k], values[k], values):
            problems.note(table.source, titles[k], "the sum of the other columns, and left out")
            del kept[k]
            return Wide(np.delete(names, k), np.delete(values, k, axis=0), heading, cell)
    return Wide(names, values, heading, cell)


def is_total(name: str, own: Floats, values: Floats) -> bool:
    """Recognise the row of `values` that adds up the others, give or take their rounding."""
    if len(values) < 2 or spelling(stated_measure(name)[0]) not in TOTALS:
        return False
    return np.allclose(own, np.nansum(values, axis=0) - own, rtol=1e-2)
