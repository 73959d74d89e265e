"""Share a unit's room among the awards that want it, the best paid first."""

from typing import NamedTuple

import numpy as np

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.model.formulation import values_at


class RankedAwards(NamedTuple):
    """The awards of each (unit, period), by falling margin along a third axis."""

    columns: Ints
    steps: Floats
    """A last axis holds the margin and the limit. Both are 0 for an award that would lose."""

    def amounts(self, room: Floats) -> Floats:
        limit = self.steps[..., 1]
        before = limit.cumsum(axis=2) - limit if limit.shape[2] > 1 else 0.0
        return np.clip(room[..., None] - before, 0.0, limit)

    def earnings(self, room: Floats) -> Floats:
        return (self.amounts(room) * self.steps[..., 0]).sum(axis=2)

    def fill(self, x: Floats, room: Floats) -> None:
        x[self.columns] = self.amounts(room)


class SharedRoom:
    """(layer, unit, period) columns whose sum one room limits."""

    def __init__(self, columns: Ints, upper: Floats) -> None:
        self._columns = np.ascontiguousarray(np.moveaxis(columns, 0, 2))
        self._limit = values_at(upper, self._columns)

    def ranked(self, margins: Floats) -> RankedAwards:
        columns, margin = self._columns, margins[self._columns]
        limit = self._limit * (margin >= 0.0)
        margin = np.where(limit > 0.0, margin, 0.0)
        if columns.shape[2] > 1:
            order = np.argsort(-margin, axis=2, kind="stable")
            columns = np.take_along_axis(columns, order, axis=2)
            margin, limit = (np.take_along_axis(each, order, axis=2) for each in (margin, limit))
        return RankedAwards(columns, np.stack([margin, limit], axis=3))
