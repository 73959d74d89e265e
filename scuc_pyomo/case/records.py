"""Read-only records of arrays, and the tables of elements that a case is made of."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, ClassVar, Self, dataclass_transform

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import column
from scuc_pyomo.case.column import Column

Fault = tuple[str | tuple[str, ...], Any, Callable[[Any], str]]
"""The columns to blame, a mask of faulty rows or (row, period) entries, and the cause at one."""
DERIVED: Any = None
"""Declares a field that is worked out from the tables, and is no column of its own."""
_TYPES: dict[Any, type] = {Floats: float, Ints: np.int64, Bools: bool}


class Frozen:
    """Gives a frozen dataclass read-only arrays and equality by value."""

    def __post_init__(self) -> None:
        for name, value in self._values().items():
            if isinstance(value, np.ndarray):
                # A series that never changes takes the room of one period.
                is_steady = value.ndim == 2 and value.strides[1] == 0
                copy = np.array(value[:, :1] if is_steady else value, order="C")
                copy.flags.writeable = False
                vars(self)[name] = np.broadcast_to(copy, value.shape) if is_steady else copy

    def _values(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}  # type: ignore[arg-type]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, type(self)):
            return NotImplemented
        compared = [each.name for each in fields(self) if each.compare]  # type: ignore[arg-type]
        pairs = ((getattr(self, name), getattr(other, name)) for name in compared)
        return self is other or all(
            np.array_equal(mine, theirs, equal_nan=True)
            if isinstance(mine, np.ndarray)
            else mine == theirs
            for mine, theirs in pairs
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), **self._values()), ()

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self


@dataclass_transform(frozen_default=True, eq_default=False)
class ElementTable(Frozen):
    """`names`, then the other fields. Each that is a column is declared with its `Column`.

    Reading, checking and writing the table follow from that. A field that is left out holds empty
    cells, and one by period may be given as a value for each row. A bus is a position in
    `Case.bus_names`. Other references are names, or "" for none, so they outlive any change to the
    order of the units.
    """

    names: tuple[str, ...]
    _label: ClassVar[str]
    """The heading of `names`."""
    _columns: ClassVar[dict[str, Column]]
    _series: ClassVar[tuple[str, ...]]
    """The fields that are (row, period)."""

    def __init_subclass__(cls, label: str = "", series: tuple[str, ...] = ()) -> None:
        """`series` names the fields by period that are no column."""
        declared = {name: each for name, each in vars(cls).items() if isinstance(each, Column)}
        columns = {label if name == "names" else name: each for name, each in declared.items()}
        cls._label, cls._columns = label, column.named(**columns)
        cls._series = (*(name for name, each in declared.items() if each.by_period), *series)
        for name in cls.__annotations__:
            setattr(cls, name, () if name == "names" else None)
        dataclass(frozen=True, eq=False, repr=False)(cls)

    def __post_init__(self) -> None:
        values, count = vars(self), len(self.names)
        for name, kind in self.__annotations__.items():
            if values[name] is None:
                blank = (self._columns[name].default or 0) if name in self._columns else 0
                values[name] = (
                    np.full(count, blank if count else 0, _TYPES[kind])
                    if kind in _TYPES
                    else (("" if kind == tuple[str, ...] else ()),) * count
                )
        periods = max(
            (values[name].shape[1] for name in self._series if values[name].ndim > 1), default=1
        )
        for name in self._series:
            if values[name].ndim == 1:
                values[name] = np.broadcast_to(values[name][:, None], (count, periods))
        super().__post_init__()

    def _completed(self) -> Self:
        """Fill in the empty cells whose meaning other columns decide."""
        return self

    def _faults(self) -> Iterator[Fault]:
        """Yield what is wrong across columns."""
        yield from ()

    def _sliced(self, periods: slice) -> Self:
        series = {name: getattr(self, name)[:, periods] for name in self._series}
        return type(self)(**self._values() | series) if self.names else self

    def _rows(self, kept: Any) -> Self:
        """Keep some rows, by position."""
        picked = {
            name: tuple(cells[k] for k in kept) if isinstance(cells, tuple) else cells[kept]
            for name, cells in self._values().items()
        }
        return type(self)(**picked)

    def _joined(self, other: Self) -> Self:
        if not self.names:
            return other
        pairs = zip(self._values().values(), other._values().values(), strict=True)
        return type(self)(*(a + b if isinstance(a, tuple) else np.r_[a, b] for a, b in pairs))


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


def crossed(table: ElementTable, low: str, high: str) -> Fault:
    least, most = getattr(table, low), getattr(table, high)
    cause = f"{low} {{:.15g}} is above {high} {{:.15g}}"
    return (low, high), least > most, lambda at: cause.format(least[at], most[at])


def lower_case(words: Sequence[str], blank: str = "") -> tuple[str, ...]:
    return tuple(word.casefold() or blank for word in words)
