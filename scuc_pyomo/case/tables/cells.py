"""A table as it was given, and what each cell means, however a person or a program wrote it."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import chain
from math import inf, nan
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from scuc_pyomo.case.clock import Clock, times_in_attrs
from scuc_pyomo.case.tables.problems import Place
from scuc_pyomo.case.tables.schema import TABLES, WIDE_TABLES, period_column, spelling
from scuc_pyomo.text import quoted

_PLAIN = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?")
_WITH_COMMA = re.compile(r"[+-]?\d*,\d+([eE][+-]?\d+)?")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,'\u2019\s])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")
_PERCENT = re.compile(r"(\d{1,3}(?:[.,]\d{1,20})?)\s?%")
_WHOLE_NAME = re.compile(r"(\d+)[.,]0+")
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")

_DASHES = {"-", "--", "\u2013", "\u2014"}
_UNLIMITED_WORDS = {"inf", "+inf", "infinity", "\u221e", "unlimited", "hard"}
_YES = {"true", "on", "yes", "y", "wahr", "vrai"}
_NO = {"false", "off", "no", "n", "falsch", "faux"}
_LONGEST_NAME = 1000


@dataclass(frozen=True)
class Table:
    """Raw cells, column by column."""

    source: str
    header: list[Any] = field(default_factory=list)
    columns: list[Any] = field(default_factory=list)
    """One array for each entry of the header."""
    row_place: Place = str
    field_names: Mapping[str, str] = field(default_factory=dict)
    """What a source in another format calls these columns."""
    usual_mark: str = "."
    """The decimal mark, unless the cells prove another; "" if there is no telling."""
    times: tuple[Clock, int] | None = None
    """The dates of numbered periods, which hold if the table has this many of them."""

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    def place(self, row: int | None = None, column: object = None) -> str:
        parts = [self.source] if row is None else [self.source, self.row_place(row)]
        if column is not None:
            name = str(column)
            parts.append(self.field_names.get(name, name) if self.field_names else f"column {name}")
        return ", ".join(parts)

    def down(self, at: int) -> Place:
        """Place the cells of one column."""
        return lambda row: self.place(row, self.header[at])

    def across(self, columns: Sequence[int]) -> Place:
        """Place the headings of some columns."""
        return lambda k: f"{self.source}, heading of column {columns[k] + 1}"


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
    cells = [_cells(column) for column in columns]
    header, times = [*header, *frame.columns], times_in_attrs(frame.attrs)
    return Table(name, header, cells, lambda row: f"row {labels[row]}", times=times)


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
    return all(map(is_empty, cells))


def _cells(column: Any) -> Any:
    plain = isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf"
    return column.to_numpy() if plain else column.to_numpy(dtype=object)


class CellError(Exception):
    """A cell that cannot be read. The text is the cause, without the place."""


def is_empty(cell: Any) -> bool:
    if isinstance(cell, str):
        return not cell.strip()
    return cell is None or (pd.api.types.is_scalar(cell) and bool(pd.isna(cell)))


def to_name(cell: Any) -> str:
    """Read a name. A whole number loses its decimal point, and an empty cell gives ""."""
    if is_empty(cell):
        return ""
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        return str(int(cell))
    name = unicodedata.normalize("NFC", str(cell).strip())
    if _CONTROL.search(name) or len(name) > _LONGEST_NAME:
        raise CellError(f"the name {quoted(name)} is too long or holds a control character")
    return name


def bus_name(name: str) -> str:
    """Make bus "1.0" the same as bus "1"."""
    whole = _WHOLE_NAME.fullmatch(name)
    return whole[1] if whole else name


def decimal_mark(columns: Iterable[Any], usual: str) -> str:
    """Return the decimal mark that the columns prove, `usual` if none, and "" if they disagree.

    A proved point gives ".,": beside it, a comma before three digits separates thousands.
    """
    marks, cells = set(), chain.from_iterable(each for each in columns if each.dtype == object)
    for text in {cell.strip() for cell in cells if isinstance(cell, str)}:
        if ("," not in text and "." not in text) or _EITHER.fullmatch(text):
            continue
        if _PLAIN.fullmatch(text):
            marks.add(".,")
        elif _WITH_COMMA.fullmatch(text):
            marks.add(",")
        elif (grouped := _GROUPED.fullmatch(text)) and grouped[2]:
            marks.add(".," if grouped[2] == "." else ",")
    return usual if not marks else marks.pop() if len(marks) == 1 else ""


def to_number(kind: str, mark: str, cell: Any) -> float:
    """Read a number, a limit or a flag, given the table's decimal mark. Empty gives NaN."""
    if isinstance(cell, str):
        return _from_text(cell.strip().replace("\u2212", "-"), kind, mark)
    if is_empty(cell):
        return nan
    if isinstance(cell, bool | np.bool_):
        if kind == "flag":
            return float(cell)
    elif isinstance(cell, Real | Decimal):
        return float(cell) if abs(cell) < 1e300 else inf if cell > 0 else -inf  # type: ignore[operator]
    raise CellError(f"{quoted(cell)} is not a number")


def open_ended(cell: Any, end: float) -> Any:
    """Turn the words for no limit into `end`, which is `inf` or `-inf`."""
    word = cell.strip().casefold().replace("\u2212", "-") if isinstance(cell, str) else ""
    infinite = {f"{'-' if end < 0 else ''}{each}" for each in ("inf", "infinity", "\u221e")}
    return end if word in {*_DASHES, *infinite, "unlimited", "none"} else cell


def without_percent(cell: Any, in_percent: bool) -> Any:
    """Read "95%", as a spreadsheet saves a share. `in_percent` is what the heading says."""
    if not (isinstance(cell, str) and (found := _PERCENT.fullmatch(cell.strip()))):
        return cell
    return Decimal(found[1].replace(",", ".")) / (1 if in_percent else 100)


def _from_text(text: str, kind: str, mark: str) -> float:
    if _EITHER.fullmatch(text):
        if text[-4] == mark[1:]:
            return float(text.replace(",", ""))
        if text[-4] != mark[:1]:
            raise CellError(
                f"{text!r} may mean {text[:-4]}{text[-3:]} or a fraction; write it without a "
                f"thousands separator, or as {text}0 if it is a fraction"
            )
        return float(text.replace(",", "."))
    if _PLAIN.fullmatch(text):
        return float(text)
    if not text:
        return nan
    if _WITH_COMMA.fullmatch(text):
        return float(text.replace(",", "."))
    if grouped := _GROUPED.fullmatch(text):
        return float(text.replace(grouped[1], "").replace(",", "."))
    word = text.casefold()
    if kind == "limit" and (word in _DASHES or word in _UNLIMITED_WORDS):
        return inf
    if word in _DASHES:
        return nan
    if kind == "flag" and word in _YES | _NO:
        return float(word in _YES)
    raise CellError(f"{quoted(text)} is not {'0 or 1' if kind == 'flag' else 'a number'}")
