"""A unit's term of c(lambda): the most that it can earn within its window, at given prices."""

from typing import NamedTuple

import numpy as np

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.model.costs import costs_of
from scuc_pyomo.model.formulation import ABSENT, Formulation, values_at
from scuc_pyomo.model.offers import UNIT_AWARDS, unit_awards
from scuc_pyomo.prefilter.kernel.data import Windows


def most_earned(windows: Windows, alpha: Floats, mu: Floats) -> Floats:
    """Return the most `alpha * p + mu * r` within windows, for `mu >= 0`."""
    lo, hi, cap, reserve_max = windows
    knee = np.minimum(np.maximum(cap - reserve_max, lo), hi)
    power = np.where(alpha <= 0, lo, np.where(alpha <= mu, knee, hi))
    return alpha * power + mu * np.minimum(reserve_max, cap - power)


def most_earned_net(
    windows: Windows, alpha: Floats, mu: Floats, periods: Ints, case: Case
) -> Floats:
    """As `most_earned`, less the running cost."""
    lo, hi, cap, reserve_max = windows
    knee, hours = np.clip(cap - reserve_max, lo, hi), case.settings.cost_hours
    below, above = (
        costs_of(case).outputs_at(price.T / hours, periods).T for price in (alpha, alpha - mu)
    )
    power = np.where(below > knee, np.clip(above, knee, hi), np.maximum(below, lo))
    earned = alpha * power + mu * np.minimum(reserve_max, cap - power)
    return earned - hours * costs_of(case).hourly(power.T, periods).T


def unit_award_columns(form: Formulation) -> Ints:
    columns = np.concatenate([unit_awards(form, *kind).ravel() for kind in UNIT_AWARDS])
    return columns[columns != ABSENT]


class _Ladder(NamedTuple):
    """Awards that share one room, as (layer, period, unit) by falling price."""

    price: Floats
    limit: Floats

    @classmethod
    def of(cls, price: Floats, limit: Floats) -> "_Ladder":
        order = np.argsort(-price, axis=0, kind="stable")
        return cls(*(np.take_along_axis(x, order, axis=0) for x in (price.clip(0), limit)))

    def earned(self, room: Floats) -> Floats:
        """Fill the room from the best price down."""
        before = self.limit.cumsum(axis=0) - self.limit
        return (self.price * np.clip(room - before, 0.0, self.limit)).sum(axis=0)


class AwardPrices(NamedTuple):
    """What the units' awards earn, by (period touched, unit)."""

    up: _Ladder
    down: _Ladder
    p_min: Floats
    idle: Floats
    """The most that a unit's offline awards earn."""

    @classmethod
    def of(cls, form: Formulation, gains: Floats, periods: Ints) -> "AwardPrices | None":
        if "award" not in form.columns:
            return None
        stacks = (unit_awards(form, *kind)[..., periods].swapaxes(1, 2) for kind in UNIT_AWARDS)
        units, limits = form.case.units, form.bounds()[1]
        up, down, offline = (_Ladder.of(values_at(gains, c), values_at(limits, c)) for c in stacks)
        return cls(up, down, units.p_min[:, periods].T, offline.earned(units.p_max[:, periods].T))

    def most_earned(
        self, windows: Windows, alpha: Floats, mu: Floats, periods: Ints, net_of: Case | None
    ) -> Floats:
        """Maximise `alpha * p + up(cap - p) + down(p - p_min)`, less the cost if there is one.

        That sum is concave, and straight between the outputs at which an award is just full.
        """
        lo, hi, cap, reserve_max, mu = np.broadcast_arrays(*windows, mu)
        up = _Ladder.of(np.r_[[mu], self.up.price], np.r_[[reserve_max], self.up.limit])
        full = cap - up.limit.cumsum(axis=0), self.p_min + self.down.limit.cumsum(axis=0)
        bends = np.sort(np.clip(np.concatenate([[lo, hi], *full]), lo, hi), axis=0)

        def earned(power: Floats) -> Floats:
            return alpha * power + up.earned(cap - power) + self.down.earned(power - self.p_min)

        values = np.array([earned(power) for power in bends])
        if net_of is None:
            return values.max(axis=0)
        lengths, hours = np.diff(bends, axis=0), net_of.settings.cost_hours
        slopes = np.divide(np.diff(values, axis=0), lengths, 0.0 * lengths, where=lengths > 0)
        best = []
        for left, right, slope in zip(bends, bends[1:], slopes, strict=False):
            power = np.clip(costs_of(net_of).outputs_at(slope.T / hours, periods).T, left, right)
            best.append(earned(power) - hours * costs_of(net_of).hourly(power.T, periods).T)
        return np.max(best, axis=0)
