"""A table as it was given, which knows where each of its cells came from."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from scuc_pyomo.case.tables.cells import is_empty
from scuc_pyomo.case.tables.schema import TABLES, WIDE_TABLES, period_column, spelling


@dataclass(frozen=True)
class Table:
    """Raw cells, column by column."""

    source: str
    header: list[Any]
    columns: list[Any]
    """One array for each entry of the header."""
    row_place: Callable[[int], str]
    field_names: Mapping[str, str] = field(default_factory=dict)
    """What a source in another format calls these columns."""
    usual_mark: str = "."
    """The decimal mark, unless the cells prove another; "" if there is no telling."""

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    def place(self, row: int | None = None, column: object = None) -> str:
        parts = [self.source] if row is None else [self.source, self.row_place(row)]
        if column is not None:
            name = str(column)
            parts.append(self.field_names.get(name, name) if self.field_names else f"column {name}")
        return ", ".join(parts)


def object_array(cells: Sequence[Any]) -> Any:
    return np.fromiter(cells, dtype=object, count=len(cells))


def table_from_frame(name: str, given: Any) -> Table:
    """Wrap a DataFrame, or what pandas can make one of. Its index may hold the first column."""
    first = "period" if name in WIDE_TABLES else next(iter(TABLES.get(name, ())), None)
    if name == "settings" and isinstance(given, Mapping) and first not in given:
        given = {"setting": list(given), "value": object_array(list(given.values()))}
    if isinstance(given, pd.Series):
        given = given.to_frame({"reserve": "reserve", "settings": "value"}.get(name, given.name))
    frame = given if isinstance(given, pd.DataFrame) else pd.DataFrame(given)
    labels = frame.index
    levels = [k for k, level in enumerate(labels.names) if level not in (None, *frame.columns)]
    header = [labels.names[k] for k in levels]
    if first and _is_in_index(first, frame):
        levels, header = [0], [first]
    columns = [labels.get_level_values(k) for k in levels] + [each for _, each in frame.items()]
    return Table(
        name,
        [*header, *frame.columns],
        [_cells(column) for column in columns],
        lambda row: f"row {labels[row]}",
    )


def _is_in_index(column: str, frame: pd.DataFrame) -> bool:
    """Tell whether a nameless index stands for the column, rather than for positions."""
    if frame.index.names != [None]:
        return False
    whole = pd.api.types.is_integer_dtype(frame.index)
    if column == "period":
        titles = [title for title in frame.columns if spelling(title) != "he"]  # It may be a bus.
        return period_column(titles) is None and not (whole and 0 in frame.index)
    return column not in map(spelling, frame.columns) and not whole


def is_blank(cells: Any) -> bool:
    return all(is_empty(cell) for cell in cells)


def _cells(column: Any) -> Any:
    plain = isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf"
    return column.to_numpy() if plain else column.to_numpy(dtype=object)
