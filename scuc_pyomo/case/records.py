"""What the case's tables are made of: declared columns, size limits and read-only arrays."""

from dataclasses import dataclass, fields
from functools import partial
from math import inf
from typing import Any, Literal, Self

import numpy as np

from scuc_pyomo.errors import InputError

MOST_POWER = 1e10
MOST_COST = 1e13
MOST_HOURLY_COST = 1e18
UNLIMITED_FROM = 1e12
"""A limit this large can never bind, so it is read as no limit."""

# Each lies far above real use.
MOST = {
    "units": 100_000,
    "periods": 200_000,
    "buses": 500_000,
    "lines": 1_000_000,
    "units x periods": 20_000_000,
    "buses x periods": 50_000_000,
    "devices x periods": 20_000_000,
    "cells in a table": 60_000_000,
    "bytes in a file, packed or unpacked": 256 * 2**20,
    "levels of nesting in JSON": 32,
}


def check_size(source: str, what: str, count: float) -> None:
    """Refuse a size at once, before anything is allocated for it."""
    if count > MOST[what]:
        raise InputError(f"{source}: too large: the limit is {MOST[what]:,} {what}")


def check_series_size(source: str, what: str, count: int, periods: int) -> None:
    """Refuse too many units or buses, or too many of them for the horizon."""
    check_size(source, what, count)
    check_size(source, f"{what} x periods", count * periods)


@dataclass(frozen=True)
class Column:
    """A column of a table, or a row of the settings."""

    name: str
    kind: Literal["name", "period", "number", "limit", "whole", "flag"]
    """A limit is a number that may be unlimited."""
    unit: str
    meaning: str
    default: float | None = None
    """What an empty cell stands for: None if a value is required, NaN if the context decides."""
    default_text: str = ""
    least: float = -inf
    most: float = inf


PERIOD = Column("period", "period", "", "A number from 1, or a timestamp.")


def power_column(
    name: str,
    meaning: str,
    default: float | None = None,
    text: str = "",
    least: float = -MOST_POWER,
) -> Column:
    return Column(name, "number", "MW", meaning, default, text, least, MOST_POWER)


def cost_column(
    name: str, unit: str, meaning: str, default: float | None = 0, text: str = ""
) -> Column:
    return Column(name, "number", unit, meaning, default, text, -MOST_COST, MOST_COST)


def limit_column(
    name: str, unit: str, meaning: str, default: float = inf, text: str = ""
) -> Column:
    return Column(name, "limit", unit, meaning, default, text or "unlimited", least=0)


def price_column(name: str, meaning: str) -> Column:
    return limit_column(name, "$/MWh", meaning, text="hard")


class Frozen:
    """Gives a frozen dataclass read-only arrays and equality by value."""

    def __post_init__(self) -> None:
        for name, value in self._values().items():
            if isinstance(value, np.ndarray):
                own = np.array(value, order="C")
                own.flags.writeable = False
                object.__setattr__(self, name, own)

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

    def _rows(self, kept: Any) -> Self:
        """Keep some units or lines, by position."""
        picked = (
            tuple(column[k] for k in kept) if isinstance(column, tuple) else column[kept]
            for column in self._values().values()
        )
        return type(self)(*picked)

    def _joined(self, other: Self) -> Self:
        pairs = zip(self._values().values(), other._values().values(), strict=True)
        return type(self)(*(a + b if isinstance(a, tuple) else np.r_[a, b] for a, b in pairs))

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), **self._values()), ()

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self
