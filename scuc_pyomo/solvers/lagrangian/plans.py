"""The units' plans that the master problem may mix."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case.units import FREE

USED = 1e-4
"""The weight above which a plan counts as part of the mix."""


class PlanMix(NamedTuple):
    """The unit plans met so far; `on` and `power` are (plan, period)."""

    points: Any
    """A sparse row for each plan, over those of the formulation's columns that can have a price."""
    unit: Ints
    cost: Floats
    on: Bools
    power: Floats
    weight: Floats
    idle: Ints
    """The master problems in a row that have not used the plan."""

    def where(self, keep: Bools) -> PlanMix:
        return self if keep.all() else PlanMix._make(array[keep] for array in self)

    def joined(self, other: PlanMix) -> PlanMix:
        arrays: Any = map(np.concatenate, zip(self[1:], other[1:], strict=True))
        return PlanMix(sparse.vstack([self.points, other.points], "csr"), *arrays)

    def weighted(self, weight: Floats) -> PlanMix:
        return self._replace(weight=weight, idle=np.where(weight > USED, 0, self.idle + 1))

    def allowed_by(self, status: Ints) -> PlanMix:
        fixed = status[self.unit]
        return self.where(((fixed == FREE) | (fixed == self.on)).all(axis=1))

    def values(self, prices: Floats) -> Floats:
        """Return each plan's cost less its earnings."""
        return self.cost - self.points @ prices

    def mix(self, values: Floats | Bools) -> Floats:
        """Return each unit's weighted mean of a (plan, period) array."""
        by_unit = sparse.csr_array((self.weight, (self.unit, np.arange(len(self.unit)))))
        return by_unit @ values


def rows_by_unit(x: Floats, columns: Ints) -> Any:
    """Split a point, which ends with a 0 for `ABSENT`, by (unit, k) columns."""
    values = x[columns]
    kept = values != 0.0
    starts = np.r_[0, kept.sum(axis=1).cumsum()]
    entries = values[kept], columns[kept].astype(np.int32), starts.astype(np.int32)
    return sparse.csr_array(entries, shape=(len(columns), len(x) - 1))
