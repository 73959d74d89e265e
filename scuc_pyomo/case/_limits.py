"""The largest input that is accepted. Each limit lies far above real use."""

from scuc_pyomo._errors import InputError

MOST_POWER = 1e10
MOST_COST = 1e13
UNLIMITED_FROM = 1e12
"""A limit this large can never bind, so it is read as no limit."""

MOST = {
    "units": 100_000,
    "periods": 200_000,
    "buses": 500_000,
    "lines": 1_000_000,
    "units x periods": 20_000_000,
    "buses x periods": 50_000_000,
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
