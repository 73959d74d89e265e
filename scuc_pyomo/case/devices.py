"""The tables of devices beyond units and lines. Each is declared here once.

Reading, checking and writing it, and its place in `Case`, follow from its class.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self

import numpy as np

from scuc_pyomo.case.records import Column, Frozen

Fault = tuple[str, Any, Callable[[int], str]]
"""A column, the mask of its faulty rows, and the cause in a row."""


@dataclass(frozen=True, eq=False, repr=False)
class DeviceTable(Frozen):
    """`names`, then an array for each further column. A bus is a position in `Case.bus_names`."""

    names: tuple[str, ...]
    _COLUMNS: ClassVar[tuple[Column, ...]]

    @classmethod
    def _empty(cls) -> Self:
        return cls((), *(np.empty(0, int if c.kind == "name" else float) for c in cls._COLUMNS[1:]))

    def _completed(self) -> Self:
        """Fill in the empty cells whose meaning other columns decide."""
        return self

    def _faults(self) -> Iterator[Fault]:
        """Yield what is wrong across columns."""
        yield from ()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Devices(Frozen):
    """A field for each table."""


DEVICE_TABLES: dict[str, type[DeviceTable]] = {each.name: each.type for each in fields(Devices)}  # type: ignore[misc]
