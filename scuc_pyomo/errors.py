"""The error and the warning of bad or doubtful input, and checks of arguments and sizes."""

import math
from numbers import Integral, Real
from typing import Any


class InputError(ValueError):
    """Input that cannot be used. The message names the place and the cause."""


class InputWarning(UserWarning):
    """Input that is legal but likely wrong, or that is read under a stated assumption."""


def require_whole(name: str, value: Any, least: int, most: int | None = None) -> None:
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not whole or value < least or (most is not None and value > most):
        allowed = f"of at least {least}" if most is None else f"from {least} to {most:,}"
        raise InputError(f"{name} must be a whole number {allowed}, not {value!r}")


def require_flag(name: str, value: Any) -> None:
    import numpy as np  # Not at the top, so that `scuc --help` starts without it.

    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}")


def require_positive(name: str, value: Any) -> None:
    if not isinstance(value, Real) or isinstance(value, bool) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a finite number above 0, not {value!r}")


MOST = {
    "units": 100_000,
    "periods": 200_000,
    "buses": 500_000,
    "lines": 1_000_000,
    "units x periods": 20_000_000,
    "buses x periods": 50_000_000,
    "devices x periods": 20_000_000,
    "values in the futures of a table": 200_000_000,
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
