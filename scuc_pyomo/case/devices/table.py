"""What all tables of devices share."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from math import nan
from typing import Any, ClassVar, Self

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case.records import Column, Frozen

Fault = tuple[str, Any, Callable[[Any], str]]
"""A column, the mask of its faulty rows or (row, period) entries, and the cause at one of them."""

ADDED_LATER: Any = None
"""The default of a field that older pickles lack. It stands for a column of empty cells."""


@dataclass(frozen=True, eq=False, repr=False)
class DeviceTable(Frozen):
    """`names`, then a field for each further column.

    A bus is a position in `Case.bus_names`. Other references are names, or "" for none, so they
    outlive any change to the order of the units.
    """

    names: tuple[str, ...]
    _COLUMNS: ClassVar[tuple[Column, ...]]
    _SERIES: ClassVar[tuple[str, ...]] = ()
    """The fields that are (row, period)."""

    def __post_init__(self) -> None:
        for column in self._COLUMNS:
            if getattr(self, column.name, ()) is ADDED_LATER:
                object.__setattr__(self, column.name, _empty_cells(column, len(self.names)))
        super().__post_init__()

    @classmethod
    def _empty(cls) -> Self:
        kinds: dict[Any, Any] = {Floats: float, Ints: np.int64, Bools: bool}
        shapes = {each.name: (0, 1) if each.name in cls._SERIES else 0 for each in fields(cls)}
        blanks: Any = (
            np.empty(shapes[each.name], kinds[each.type]) if each.type in kinds else ()
            for each in fields(cls)
        )
        return cls(*blanks)

    def _completed(self) -> Self:
        """Fill in the empty cells whose meaning other columns decide."""
        return self

    def _faults(self) -> Iterator[Fault]:
        """Yield what is wrong across columns."""
        yield from ()

    def _sliced(self, periods: slice) -> Self:
        series: Any = {name: getattr(self, name)[:, periods] for name in self._SERIES}
        return replace(self, **series) if self.names else self


def _empty_cells(column: Column, count: int) -> Any:
    if column.kind == "name":
        return ("",) * count
    return np.full(count, column.default, dtype=bool if column.kind == "flag" else float)


def name_column(name: str, meaning: str, blank: str = "") -> Column:
    """`blank` says what an empty cell means. Without it, a name is required."""
    return Column(name, "name", "", meaning, nan if blank else None, blank)


def positions_in(names: Sequence[Any], given: Sequence[Any]) -> Ints:
    """Return the position of each given name, or -1."""
    at = {name: position for position, name in enumerate(names)}
    return np.array([at.get(name, -1) for name in given], dtype=np.int64)


def among(words: Sequence[str], *choices: str) -> Bools:
    known = set(choices)
    return np.array([word in known for word in words], dtype=bool)


def not_one_of(column: str, words: Sequence[str], *choices: str) -> Fault:
    allowed = f"{', '.join(choices[:-1])} or {choices[-1]}"
    return column, ~among(words, "", *choices), lambda k: f"{words[k][:60]!r} is not {allowed}"


def crossed(table: DeviceTable, low: str, high: str) -> Fault:
    least, most = getattr(table, low), getattr(table, high)
    return low, least > most, lambda at: f"{low} {least[at]:g} is above {high} {most[at]:g}"


def lower_case(words: Sequence[str], blank: str = "") -> tuple[str, ...]:
    return tuple(word.casefold() or blank for word in words)
