"""The units' best plans at a formulation's prices, and the pool of those that may be mixed."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case.data import derived
from scuc_pyomo.model.commitment import commitment_columns, commitment_values
from scuc_pyomo.model.costs import costs_of
from scuc_pyomo.model.formulation import Formulation, values_at
from scuc_pyomo.model.offers import UNIT_AWARDS, unit_awards
from scuc_pyomo.model.outlets import costs_with_outlets
from scuc_pyomo.model.thermal import usable_reserve
from scuc_pyomo.solvers.unit_programme.programme import UnitProgramme, blank_requests
from scuc_pyomo.solvers.unit_programme.schedules import Plans, Requests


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


class Market(NamedTuple):
    """One set of prices, as the units see it."""

    requests: Requests
    up: RankedAwards
    down: RankedAwards
    offline: RankedAwards
    earned_anyway: Floats
    """By unit. The programme counts from a unit that is always off."""


def unit_columns(form: Formulation) -> Ints:
    """Return all that the units plan, as (layer, unit, period): on, start, stop, power, others."""
    awards = (unit_awards(form, *kind) for kind in UNIT_AWARDS)
    return np.concatenate([commitment_columns(form), [form.power, usable_reserve(form)], *awards])


class UnitPlanner:
    """Plans every unit at what the formulation's columns earn, with or without their `costs`."""

    def __init__(self, form: Formulation, *, costs: bool = True) -> None:
        self.form, case = form, form.case
        own, hours, count = costs_of(case), case.settings.cost_hours, len(form.on)
        self._column_cost = form.cost()
        self._column_cost[form.power] += hours * own.linear
        self._column_cost[form.on] += hours * own.no_load
        self._column_cost[form.stop] += own.shutdown
        self._column_cost *= costs
        weights = np.full(count, float(costs))
        self._blank = blank_requests(case, np.arange(count))._replace(
            curve_weight=weights, tier_weight=weights
        )
        up, down, offline = (unit_awards(form, *kind) for kind in UNIT_AWARDS)
        up, upper = np.concatenate([[usable_reserve(form)], up]), form.bounds()[1]
        self._rooms = [SharedRoom(columns, upper) for columns in (up, down, offline)]
        charged, self.paid_lines = costs_with_outlets(form)
        self.programme = (
            derived(case, UnitProgramme) if charged is own else UnitProgramme(case, charged)
        )

    def market(self, prices: Floats) -> Market:
        """Take what each of the formulation's columns earns."""
        form, units, margins = self.form, self.form.case.units, prices - self._column_cost
        on, start, stop, power = (
            margins[form.columns[name].span].reshape(units.status.shape)
            for name in ("on", "start", "stop", "power")
        )
        up, down, offline = (room.ranked(margins) for room in self._rooms)
        idle, prices_by_unit = offline.earnings(units.p_max), np.zeros_like(self._blank.prices)
        (
            prices_by_unit["energy"],
            prices_by_unit["on_cost"],
            prices_by_unit["start_cost"],
            prices_by_unit["stop_cost"],
        ) = (
            power,
            idle - on,
            -start,
            -stop,
        )
        requests = self._blank._replace(prices=prices_by_unit, up=up.steps, down=down.steps)
        return Market(requests, up, down, offline, idle.sum(axis=1))

    def plan(self, market: Market, status: Ints) -> Plans:
        status = np.array(status, dtype=np.int64, order="C")
        plans = self.programme.plan(market.requests._replace(status=status))
        return plans._replace(value=plans.value - market.earned_anyway)

    def point(self, market: Market, plans: Plans) -> Floats:
        """Return plans as values of the formulation's columns, and then a 0 for `ABSENT`."""
        form, units, x = self.form, self.form.case.units, np.zeros(self.form.width + 1)
        x[: 3 * plans.on.size] = commitment_values(form.case, plans.on).ravel()
        x[form.columns["power"].span] = plans.power.ravel()
        market.up.fill(x, plans.headroom)
        market.down.fill(x, plans.power - units.p_min * plans.on)
        market.offline.fill(x, units.p_max * ~plans.on)
        return x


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
