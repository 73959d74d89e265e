"""Typed access to the elements of a source, which names the place of each fault and carries on."""

import json
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from math import isnan
from numbers import Real
from typing import Any

import numpy as np

from scuc_pyomo.arrays import Floats
from scuc_pyomo.case.tables.problems import Problems, nearest, suggestion
from scuc_pyomo.errors import InputError, check_size
from scuc_pyomo.text import quoted

REQUIRED: Any = object()
STAND_IN = 1.0
"""What a faulty field reads as. It lets the reading go on, and never reaches a case."""

_NOT_BRACKETS = re.compile(r'"(?:[^"\\]++|\\.?)*+"?|[^"\[\]{}]++', re.DOTALL)
_MOST_HINTS = 10
"""Each hint searches all buses."""


def parse_json(text: str, source: str) -> Any:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            if key in found:
                raise InputError(f"{source}: the key {quoted(key)} is given twice in one object")
            found[key] = value
        return found

    brackets = np.frombuffer(_NOT_BRACKETS.sub("", text).encode(), dtype=np.uint8)
    steps = np.where(np.isin(brackets, list(b"[{")), np.int8(1), np.int8(-1))
    check_size(source, "levels of nesting in JSON", steps.cumsum(dtype=np.int32).max(initial=0))
    try:
        return json.loads(text, object_pairs_hook=unique, parse_int=float)
    except json.JSONDecodeError as error:
        place = f"{source}, line {error.lineno}, column {error.colno}"
        raise InputError(f"{place}: not valid JSON: {error.msg}") from None


@dataclass
class Source:
    """What the nodes of one file or network share."""

    problems: Problems
    periods: int = 1


class Node:
    """An element's fields. A null one counts as absent, and `ok` turns false at the first fault."""

    _largest = 1e30
    """Keeps arithmetic on absurd numbers finite, on their way to the check that refuses them."""

    def __init__(self, fields: Any, place: str, source: Source) -> None:
        self.place, self.source, self.problems = place, source, source.problems
        self.ok = self._is_object = isinstance(fields, dict)
        self.fields: dict[str, Any] = fields if self.ok else {}
        self._asked: set[str] = set()
        if not self.ok:
            self.problems.error(self.where(), f"expected an object, not {_shown(fields)}")

    def where(self, key: str = "") -> str:
        return ", ".join(part for part in (self.problems.source, self.place, key) if part)

    def fail(self, key: str, cause: str) -> None:
        self.ok = False
        if self._is_object:
            self.problems.error(self.where(key), cause)

    def get(self, key: str, default: Any = None) -> Any:
        self._asked.add(key)
        if (value := self.fields.get(key)) is not None:
            return value
        if default is REQUIRED:
            self.fail(key, "a value is required")
            return None
        return default

    def child(self, key: str, default: Any = REQUIRED) -> "Node":
        value = self.get(key, default)
        place = f"{self.place}, {key}" if self.place else key
        node = Node({} if value is None else value, place, self.source)
        node._is_object &= value is not None
        return node

    def members(self, key: str) -> Iterator[tuple[str, "Node"]]:
        """Yield the named objects of an optional section."""
        section = self.child(key, {})
        for name, fields in section.fields.items():
            yield name, Node(fields, f"{section.place} {quoted(name)}", self.source)

    def items(self, key: str, default: Any = REQUIRED) -> list[Any]:
        value = self.get(key, default)
        if not isinstance(value, list) and value is not None:
            self.fail(key, f"expected a list, not {_shown(value)}")
        return value if isinstance(value, list) else []

    def text(self, key: str, default: Any = REQUIRED) -> str:
        value = self.get(key, default)
        if not isinstance(value, str | Real) and value is not None:
            self.fail(key, f"expected a name, not {_shown(value)}")
        return str(value).removesuffix(".0") if isinstance(value, float) else str(value or "")

    def bus(self, key: str, buses: Collection[str]) -> str:
        """Read a reference to one of the file's buses."""
        name = self.text(key)
        if name not in buses and self.get(key) is not None:
            hint = suggestion(name, buses) if self.problems.count < _MOST_HINTS else ""
            self.fail(key, f"unknown bus {quoted(name)}{hint}")
        return name

    def number(self, key: str, default: Any = REQUIRED) -> float:
        if (value := self.get(key, REQUIRED if default is REQUIRED else None)) is None:
            return STAND_IN if default is REQUIRED else default
        return self.as_number(value, key)

    def as_number(self, value: Any, key: str) -> float:
        if type(value) in (float, int) and abs(value) < self._largest:  # As nearly all are.
            return float(value)
        if isinstance(value, Real) and not isnan(value):
            return min(max(float(value), -self._largest), self._largest)
        self.fail(key, f"expected a number, not {_shown(value)}")
        return STAND_IN

    def series(self, key: str, default: Any = REQUIRED, gaps: bool = False) -> Floats:
        """Read one number for all periods or one for each. With `gaps`, null gives NaN."""
        if self.get(key) is None:
            return np.full(self.source.periods, self.number(key, default), dtype=float)
        return self.as_series(self.get(key), key, gaps)

    def as_series(self, value: Any, key: str, gaps: bool = False) -> Floats:
        if not isinstance(value := _unwrapped(value), list):
            return np.full(self.source.periods, self.as_number(value, key))
        values = self.per_period(value, key)
        return np.array([np.nan if gaps and v is None else self.as_number(v, key) for v in values])

    def per_period(self, values: list[Any], key: str) -> list[Any]:
        """Cut a series to the horizon, as each of the tools that write JSON does."""
        periods = self.source.periods
        if len(values) < periods:
            self.fail(key, f"expected {periods} values, one per period, not {len(values)}")
            return [STAND_IN] * periods
        if len(values) > periods:
            self.problems.warn(f"the values after period {periods} are not read in", [key])
        return values[:periods]

    def constant(self, key: str, default: Any = REQUIRED) -> float:
        """Read what the format lets vary by period but the model does not."""
        values = self.series(key, default)
        if len(np.unique(values)) > 1:
            self.varies(key)
        return float(values[0])

    def limits(self, key: str, default: Any = REQUIRED) -> Floats:
        """Read a limit by period, in which null is the default. `ignore` may hold it constant."""
        if self.problems.ignores("time_variation"):
            return np.full(self.source.periods, self.constant(key, default))
        values = self.series(key, default, gaps=default is not REQUIRED)
        return values if default is REQUIRED else np.where(np.isnan(values), default, values)

    def steady_child(self, key: str) -> "Node":
        """Read an object that Egret lets vary by period but the model does not."""
        child = self.child(key)
        if child.get("data_type") != "time_series":
            return child
        by_period = child.per_period(child.items("values"), "values")
        if any(each != by_period[0] for each in by_period):
            self.varies(key)
        return Node(by_period[0], child.place, self.source)

    def varies(self, key: str) -> None:
        self.refuse("time_variation", key, "not modelled: this must be the same in every period")

    def refuse(self, feature: str, key: str, why: str = "not modelled") -> None:
        """Refuse what `ignore` can drop, without offering that: it would change the answer."""
        self.problems.unmodelled(feature, self.where(key), why, droppable=False)

    def refuse_if_used(self, key: str, feature: str) -> None:
        if is_used(self.get(key)):
            self.problems.unmodelled(feature, self.where(key))

    def unread(self, idle: Collection[str] = ()) -> list[str]:
        """List the fields that no one asked for, but for those that change nothing."""
        others = [key for key in self.fields if key not in self._asked]
        return [key for key in others if self.fields[key] is not None and key not in idle]

    def refuse_unread(self, idle: Collection[str] = ()) -> None:
        for key in self.unread(idle):
            why = f"not known in this format{suggestion(key, sorted(self._asked))}"
            # A name like a known one is probably a real limit, if in another unit.
            droppable = not nearest(key, self._asked, cutoff=0.7)
            self.problems.unmodelled(key, self.where(), why, droppable)


def is_used(value: Any) -> bool:
    """Tell whether a field holds anything but zeros and empty lists."""
    value = _unwrapped(value)
    return any(map(is_used, value)) if isinstance(value, list) else bool(value)


def set_horizon(node: Node, key: str, value: float) -> int:
    """Set the number of periods, and return it. Nothing more can be read without it."""
    if node.ok and (value < 1 or abs(value - round(value)) > 1e-9):
        node.fail(key, f"the horizon must be a whole number of periods, not {value:g}")
    if not node.ok:
        node.problems.stop_on_errors()
    check_size(node.problems.source, "periods", value)
    node.source.periods = round(value)
    return round(value)


def _unwrapped(value: Any) -> Any:
    """Take the values out of one of Egret's time series."""
    is_series = isinstance(value, dict) and value.get("data_type") == "time_series"
    return value.get("values") if is_series else value


def _shown(value: Any) -> str:
    kinds = {dict: "an object", list: "a list", type(None): "null"}
    return kinds.get(type(value)) or quoted(value)
