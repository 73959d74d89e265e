"""The unit plans met so far, with the weights that the last master problem gave them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from scuc_pyomo._arrays import Bools, Floats, Ints
from scuc_pyomo.case._data import FREE
from scuc_pyomo.solvers._lagrangian._rows import RESERVE, Rows

USED = 1e-4
"""The weight above which a column counts as part of the mix."""


class Columns(NamedTuple):
    """Parallel arrays by column; `on`, `power` and `reserve` are (column, period)."""

    unit: Ints
    cost: Floats
    on: Bools
    power: Floats
    reserve: Floats
    weight: Floats
    idle: Ints
    """The master problems in a row that have not used the column."""

    def where(self, keep: Bools) -> Columns:
        return Columns._make(array[keep] for array in self)

    def joined(self, other: Columns) -> Columns:
        return Columns._make(map(np.concatenate, zip(self, other, strict=True)))

    def weighted(self, weight: Floats) -> Columns:
        return self._replace(weight=weight, idle=np.where(weight > USED, 0, self.idle + 1))

    def allowed_by(self, status: Ints) -> Columns:
        fixed = status[self.unit]
        return self.where(((fixed == FREE) | (fixed == self.on)).all(axis=1))

    def earnings(self, unit_prices: Floats, reserve_prices: Floats) -> Floats:
        return (self.power * unit_prices[self.unit]).sum(axis=1) + self.reserve @ reserve_prices

    def mix(self, values: Floats | Bools) -> Floats:
        """Return each unit's weighted mean of a (column, period) array."""
        total = np.zeros((self.unit.max() + 1, values.shape[1]))
        np.add.at(total, self.unit, self.weight[:, None] * values)
        return total

    def in_rows(self, rows: Rows) -> Floats:
        """Return what each column adds to each active row."""
        kind, period = np.nonzero(rows.active)
        factors = rows.bus_factors[np.ix_(kind, rows.case.units.bus)].T
        matrix = factors[self.unit] * self.power[:, period]
        matrix[:, kind == RESERVE] = self.reserve[:, period[kind == RESERVE]]
        return matrix
