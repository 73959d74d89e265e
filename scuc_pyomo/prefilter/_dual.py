"""The dual function in NumPy, for all that is off the hot path: proofs, reasons and cuts."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo._arrays import Floats, Ints
from scuc_pyomo.network._flows import INTACT, Network
from scuc_pyomo.prefilter._kernel.data import (
    BALANCE,
    LINE,
    RAMP_DOWN,
    RAMP_RESERVE,
    RESERVE,
    Windows,
)


class Ray(NamedTuple):
    """Weighted constraint rows `g(p, r) >= 0`, by the case's own numbering, from 0."""

    kind: Ints
    period: Ints
    subject: Ints
    outage: Ints
    direction: Floats
    weight: Floats

    @classmethod
    def of(cls, rows: Iterable[tuple[Any, ...]]) -> "Ray":
        columns = np.array(list(rows), dtype=float).reshape(-1, 6).T.copy()
        return cls._make([*columns[:4].astype(np.int64), *columns[4:]])

    def select(self, which: Any) -> "Ray":
        return Ray._make(column[which] for column in self)

    def scaled_by(self, which: Any) -> "Ray":
        """Scale the weights so that those selected sum to 1."""
        return self._replace(weight=self.weight / np.abs(self.weight[which]).sum())


def system_row(kind: int, t: int, weight: float, island: Any = 0) -> tuple[Any, ...]:
    """Return a balance or reserve row for `Ray.of`."""
    return kind, t, island, INTACT, 1.0, weight


class Slopes(NamedTuple):
    """Rows as (row, unit) coefficients: on output and reserve, and on the output before."""

    power: Floats
    reserve: Floats
    power_before: Floats
    constant: Floats


def slopes_of(network: Network, ray: Ray) -> Slopes:
    case, units = network.case, network.case.units
    power, reserve, power_before = np.zeros((3, len(ray.kind), len(case.unit_names)))
    constant = np.zeros(len(ray.kind))

    rows = np.flatnonzero(ray.kind == BALANCE)
    power[rows] = network.island_of_unit == ray.subject[rows, None]
    constant[rows] = -network.island_demand[ray.subject[rows], ray.period[rows]]

    rows = np.flatnonzero(ray.kind == RESERVE)
    reserve[rows], constant[rows] = 1.0, -case.reserve[ray.period[rows]]

    if len(rows := np.flatnonzero(ray.kind == LINE)):
        lines, outages, direction = ray.subject[rows], ray.outage[rows], ray.direction[rows]
        factors, offsets = network.row_factors(lines, outages)
        idle = offsets - (factors * case.demand[:, ray.period[rows]].T).sum(axis=1)
        power[rows] = -direction[:, None] * factors[:, units.bus]
        constant[rows] = network.row_limits(lines, outages) - direction * idle

    if len(rows := np.flatnonzero(ray.kind > LINE)):
        unit, down = ray.subject[rows], ray.kind[rows] == RAMP_DOWN
        power[rows, unit] = np.where(down, 1.0, -1.0)
        power_before[rows, unit] = -power[rows, unit]
        reserve[rows, unit] = np.where(ray.kind[rows] == RAMP_RESERVE, -1.0, 0.0)
        constant[rows] = np.where(down, units.ramp_down[unit], units.ramp_up[unit])
    return Slopes(power, reserve, power_before, constant)


class Prices(NamedTuple):
    """A ray summed up: the theorem's alpha and mu as (period touched, unit), and the rest of c."""

    periods: Ints
    alpha: Floats
    mu: Floats
    constants: Floats
    """Each row's weighted constant."""

    def unit_values(self, windows: Windows) -> Floats:
        """Return the most `alpha * p + mu * r` within windows that cover the periods touched."""
        lo, hi, cap, reserve_max = windows
        knee = np.clip(cap - reserve_max, lo, hi)
        at = [self.alpha * p + self.mu * np.minimum(reserve_max, cap - p) for p in (lo, knee, hi)]
        return np.maximum.reduce(at)

    def dual_value(self, windows: Windows) -> float:
        """Return c(lambda)."""
        return float(self.unit_values(windows).sum() + self.constants.sum())


def prices_of(network: Network, ray: Ray) -> Prices:
    slopes = slopes_of(network, ray)
    periods = np.union1d(ray.period, ray.period[ray.kind > LINE] - 1)
    own, before = (ray.weight * (periods[:, None] == ray.period - lag) for lag in (0, 1))
    alpha = own @ slopes.power + before @ slopes.power_before
    # Where reserve is worth less than nothing, a unit holds none.
    mu = np.maximum(own @ slopes.reserve, 0.0)
    return Prices(periods, alpha, mu, ray.weight * slopes.constant)


def windows_in(windows: Windows, periods: Any) -> Windows:
    """Pick some periods' rows from the windows of a whole schedule."""
    return Windows._make(array[periods] for array in windows)
