"""The kinds of column that the case tables have, and the sizes that they may reach."""

from dataclasses import dataclass, replace
from math import inf, nan
from typing import Any, Literal

MOST_POWER = 1e10
MOST_COST = 1e13
MOST_HOURLY_COST = 1e18
MOST_HEAT = 1e9
MOST_FUEL_PRICE = 1e6
UNLIMITED_FROM = 1e12
"""A limit this large can never bind, so it is read as no limit."""
LONG = 1_000_000
"""Periods that stand for "longer than any minimum time or start-up tier"."""

# Each lies far above real use.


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
    by_period: bool = False
    """Whether the table's profile has it too. Its field is then (row, period) in every case."""

    @property
    def shown_default(self) -> str:
        return "required" if self.default is None else self.default_text or f"{self.default:g}"


# These return `Any`, so that a field of any type can be declared as one.


def text(meaning: str, blank: str = "") -> Any:
    """`blank` says what an empty cell means. Without it, a name is required."""
    return Column("", "name", "", meaning, nan if blank else None, blank)


def period(meaning: str = "A number from 1, or a timestamp.", blank: str = "") -> Any:
    return Column("", "period", "", meaning, nan if blank else None, blank)


def flag(meaning: str, default: float = 0, blank: str = "") -> Any:
    return Column("", "flag", "", meaning, default, blank)


def duration(meaning: str, default: float | None = 1) -> Any:
    return Column("", "whole", "periods", meaning, default, least=0, most=LONG - 1)


def number(
    unit: str, meaning: str, default: float | None, within: tuple[float, float], blank: str = ""
) -> Any:
    return Column("", "number", unit, meaning, default, blank, *within)


def power(meaning: str, default: float | None = None, blank: str = "") -> Any:
    return number("MW", meaning, default, (-MOST_POWER, MOST_POWER), blank)


def amount(unit: str, meaning: str, default: float | None = 0) -> Any:
    """Declare a power or an energy that cannot be negative."""
    return number(unit, meaning, default, (0, MOST_POWER))


def share(meaning: str, default: float) -> Any:
    return number("", meaning, default, (0, 1))


def cost(unit: str, meaning: str, default: float | None = 0) -> Any:
    return number(unit, meaning, default, (-MOST_COST, MOST_COST))


def heat(unit: str, meaning: str, default: float | None = 0) -> Any:
    return number(unit, meaning, default, (0, MOST_HEAT))


def limit(unit: str, meaning: str, default: float = inf, blank: str = "unlimited") -> Any:
    return Column("", "limit", unit, meaning, default, blank, least=0)


def price(meaning: str) -> Any:
    return limit("$/MWh", meaning, blank="hard")


def by_period(declared: Column) -> Any:
    return replace(declared, by_period=True)


def named(**columns: Column) -> dict[str, Column]:
    return {name: replace(each, name=name) for name, each in columns.items()}
