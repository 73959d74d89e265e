"""What one cell means, however a person or a spreadsheet wrote it."""

import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from math import inf, nan
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from scuc_pyomo.case.tables.problems import quoted

_PLAIN = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?")
_WITH_COMMA = re.compile(r"[+-]?\d*,\d+([eE][+-]?\d+)?")
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,'\u2019\s])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")
_WHOLE_NAME = re.compile(r"(\d+)[.,]0+")
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")

_DASHES = {"-", "--", "\u2013", "\u2014"}
_UNLIMITED = {"inf", "+inf", "infinity", "\u221e", "unlimited", "hard"}
_FLAGS = dict.fromkeys(("true", "on", "yes", "y", "wahr", "vrai"), 1.0) | dict.fromkeys(
    ("false", "off", "no", "n", "falsch", "faux"), 0.0
)
_LONGEST_NAME = 1000


class CellError(Exception):
    """A cell that cannot be read. The text is the cause, without the place."""


def is_empty(cell: Any) -> bool:
    if isinstance(cell, str):
        return not cell.strip()
    return pd.api.types.is_scalar(cell) and bool(pd.isna(cell))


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


def decimal_mark(cells: Iterable[Any], usual: str) -> str:
    """Return the decimal mark that these cells prove, `usual` if none, and "" if they disagree.

    A proved point gives ".,": beside it, a comma before three digits separates thousands.
    """
    marks = set()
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


def to_number(cell: Any, kind: str, mark: str) -> float:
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
    if kind == "limit" and (word in _DASHES or word in _UNLIMITED):
        return inf
    if word in _DASHES:
        return nan
    if kind == "flag" and word in _FLAGS:
        return _FLAGS[word]
    raise CellError(f"{quoted(text)} is not {'0 or 1' if kind == 'flag' else 'a number'}")
