"""Keep what is expensive to derive from a case for as long as the case lives."""

from collections.abc import Callable
from typing import TypeVar

from scuc_pyomo.case._data import Case

_Value = TypeVar("_Value")


def derived(case: Case, build: Callable[[Case], _Value]) -> _Value:
    """Return `build(case)`, built once. Copies and pickles of the case do not carry it."""
    store = vars(case).setdefault("_derived", {})
    if build not in store:
        store[build] = build(case)
    return store[build]
