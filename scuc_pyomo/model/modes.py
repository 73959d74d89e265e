"""Modes: pairs of columns of which only one may be above 0, as a store's charge and discharge.

A mode is a binary of the dispatch, not of the commitment. Most dispatches keep the modes unasked,
so every route solves without the binaries first. `branching.py` settles those that clash.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.model.formulation import Formulation, values_at

MODE = "mode"
"""The rule of the rows that the modes add, and the kind of their binaries."""


class Modes(NamedTuple):
    """Parallel arrays, by device and then by period."""

    first: Ints
    second: Ints
    binary: Ints
    """1 opens `first`, and 0 opens `second`. It is `ABSENT` where only the hull is stated."""
    device: Any
    """Such as "store B1"."""
    period: Ints
    harmless: Bools
    """Marks those at which using both columns comes to the same as using their difference."""

    @classmethod
    def of(cls, form: Formulation, *, harmless: bool = False) -> Modes:
        """Return the modes of the families that were added, the `harmless` ones only if asked."""
        none = cls._make(np.empty(0, kind) for kind in (int, int, int, object, int, bool))
        every = cls._make(map(np.concatenate, zip(none, *form.modes, strict=True)))
        return every if harmless else every.select(~every.harmless)

    def select(self, which: Bools) -> Modes:
        return Modes._make(column[which] for column in self)

    def clashes(self, x: Floats, tolerance: float) -> Bools:
        """Mark the modes at which a point uses both columns."""
        return np.minimum(x[self.first], x[self.second]) > tolerance

    def lesser(self, x: Floats) -> Ints:
        """Return the column of each mode that a point uses less."""
        return np.where(x[self.first] > x[self.second], self.second, self.first)


def has_modes(form: Formulation, first: Ints, second: Ints) -> Bools:
    """Mark the (device, period) entries at which both columns can be above 0."""
    upper = form.bounds()[1]
    return (values_at(upper, first) > 0) & (values_at(upper, second) > 0)


def add_modes(
    form: Formulation,
    noun: str,
    names: tuple[str, str],
    where: Bools,
    harmless: Any = False,
    binary: str = "",
) -> None:
    """Let only one of two (device, period) groups of columns be above 0, `where` both can be."""
    first, second = (form.columns[name].index for name in names)
    labels, upper = form.columns[names[0]].labels, form.bounds()[1]
    most_first, most_second = (np.where(where, upper[columns], 1.0) for columns in (first, second))
    is_stated = form.options.modes != "hull"
    mode = form.add_columns(
        binary or f"{noun}_mode", where & is_stated, labels, upper=1.0, kind=MODE
    )
    if is_stated:
        opened = [(1, first), (-most_first, mode)]
        form.add_rows(f"may_{names[0]}", where, labels, terms=opened, upper=0, rule=MODE)
        opened = [(1, second), (most_second, mode)]
        form.add_rows(f"may_{names[1]}", where, labels, terms=opened, upper=most_second, rule=MODE)
    else:
        # What those two rows come to without the binary, scaled so that it is missed in MW.
        least = np.minimum(most_first, most_second)
        shares = [(least / most_first, first), (least / most_second, second)]
        name = f"shared_{binary or 'time'}"
        form.add_rows(name, where, labels, terms=shares, upper=least, rule=MODE)
    device, period = np.nonzero(where)
    form.modes.append(
        Modes(
            first=first[where],
            second=second[where],
            binary=mode[where],
            device=f"{noun} " + labels[0][device, 0],
            period=period,
            harmless=np.broadcast_to(harmless, where.shape)[where],
        )
    )
