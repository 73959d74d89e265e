"""The cost of running, of starting by time off, and of stopping."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.commitments import periods_held, transitions
from scuc_pyomo.case.data import derived, fuel_terms
from scuc_pyomo.case.units import Points
from scuc_pyomo.model.formulation import Formulation, Terms, family
from scuc_pyomo.model.thermal import unit_ranges

_ALL = slice(None)
_TANGENTS = 33
"""They lie below a square by at most its coefficient times (range / 64) squared."""


class UnitCosts(NamedTuple):
    """All that the units pay. Each array ends with the axes (unit, period), but for `tier_from`.

    An hour on costs `no_load + linear * p + quadratic * p^2 + sum of rises * max(p - kinks, 0)`.
    No unit has both a square and a kink.
    """

    no_load: Floats
    linear: Floats
    quadratic: Floats
    kinks: Floats
    """By rising power. A unit with fewer than others repeats its last, with a rise of 0."""
    rises: Floats
    tier_from: Floats
    """(tier, unit): the periods off from which a start costs `tier_costs`; `inf` for never."""
    tier_costs: Floats
    shutdown: Floats

    @property
    def last_tier(self) -> Ints:
        """By unit, the time off from which a start gets no dearer."""
        colder = self.tier_from[1:]
        return colder.max(axis=0, initial=1, where=colder < np.inf).astype(np.int64)

    def hourly(self, power: Floats, periods: Ints | slice = _ALL) -> Floats:
        """Return what each (unit, period) costs for an hour, if it is on at `power`."""
        marginal = self.linear[:, periods] + self.quadratic[:, periods] * power
        total = self.no_load[:, periods] + marginal * power
        for kink, rise in zip(self.kinks[..., periods], self.rises[..., periods], strict=True):
            total += rise * np.maximum(power - kink, 0.0)
        return total

    def outputs_at(self, prices: Floats, periods: Ints | slice = _ALL) -> Floats:
        """Return the (unit, period) output, limits aside, up to which a MWh is below a price."""
        margin, quadratic = prices - self.linear[:, periods], self.quadratic[:, periods]
        output, left = np.where(margin > 0, np.inf, -np.inf), margin
        for kink, rise in zip(self.kinks[..., periods], self.rises[..., periods], strict=True):
            left = left - rise
            output = np.where(left > 0, output, np.minimum(output, kink))
        return np.divide(margin, 2 * quadratic, out=output, where=quadratic > 0)

    def starting(self, time_off: Any, unit: Any = _ALL, period: Any = _ALL) -> Floats:
        """Return what a start costs after some time off: by (unit, period), or at some of those."""
        cost = self.tier_costs[0][unit, period]
        for since, colder in zip(self.tier_from[1:], self.tier_costs[1:], strict=True):
            since = np.broadcast_to(since[:, None], colder.shape)[unit, period]
            cost = np.where(time_off >= since, colder[unit, period], cost)
        return cost

    def bends(self) -> tuple[Floats, Floats, Floats]:
        """Return `quadratic`, `kinks` and `rises`, for one period if they are the same in all."""
        parts = self.quadratic, self.kinks, self.rises
        width = None if any((part != part[..., :1]).any() for part in parts) else 1
        return self.quadratic[..., :width], self.kinks[..., :width], self.rises[..., :width]

    def bends_from_below(self, low: Floats, high: Floats) -> Floats:
        """Return the bends as (point, MW or cost, unit, period), over each unit's range of outputs.

        Points may repeat. A square gives the corners of its tangents.
        """
        quadratic, kinks, rises = self.bends()
        low, high = (np.broadcast_to(end[:, None], quadratic.shape) for end in (low, high))
        touching = np.linspace(low, high, _TANGENTS if quadratic.any() else 1)
        left, right = np.concatenate([[low], touching]), np.concatenate([touching, [high]])
        count = max(len(left), len(kinks) + 2)
        corners = _padded(np.stack([(left + right) / 2, quadratic * left * right], axis=1), count)
        power = np.concatenate([[low], kinks.clip(low, high), [high]])
        cost = sum(
            rise * np.maximum(power - kink, 0.0) for kink, rise in zip(kinks, rises, strict=True)
        )
        points = _padded(np.stack([power, cost + 0.0 * power], axis=1), count)
        return np.where(quadratic > 0, corners, points)


def costs_of(case: Case) -> UnitCosts:
    return derived(case, _costs)


def heat_of(case: Case) -> UnitCosts:
    """Return the MMBtu that the units burn: their costs if fuel were all, at a price of 1."""
    return derived(case, _heat)


def _heat(case: Case) -> UnitCosts:
    units, none = case.units, np.zeros((len(case.unit_names), 1))
    polynomial = units.no_load_heat[:, None], units.heat_rate[:, None], none
    tiers = units._points("startup_heats")
    heat = _from_points(case, polynomial, units._points("heat_curves"), tiers, none)
    return heat._replace(tier_costs=heat.tier_costs + units.startup_heat[:, None])


def _costs(case: Case) -> UnitCosts:
    units = case.units
    polynomial = units.cost_no_load, units.cost_linear, units.cost_quadratic
    curves, tiers = units._points("cost_curves"), units._points("startup_costs")
    own = _from_points(case, polynomial, curves, tiers, units.shutdown_cost)
    return _with_fuel(own, heat_of(case), fuel_terms(case)[0]) if case.fuels.names else own


def _from_points(
    case: Case,
    polynomial: Sequence[Floats],
    curves: Sequence[Sequence[Points]],
    tiers: Sequence[Sequence[Points]],
    shutdown: Floats,
) -> UnitCosts:
    """Take each unit's points once, or for every period."""

    def by_period(values: Floats) -> Floats:
        return np.broadcast_to(values, (*values.shape[:-1], case.periods))

    def narrow(values: Floats) -> Floats:
        return values[:, :1] if values.strides[1] == 0 else values

    intercept, slope, kinks, rises = _as_kinks(_by_period(curves))
    since, costs = np.moveaxis(_by_period(tiers), 1, 0)
    tier_from = _thresholds(np.moveaxis(since, 2, 1).reshape(-1, len(tiers)))
    tier_costs = np.repeat(costs[:1], len(tier_from), axis=0)
    for off, cost in zip(since[1:], costs[1:], strict=True):
        tier_costs = np.where(tier_from[..., None] >= off, cost, tier_costs)
    no_load, linear, quadratic = polynomial
    return UnitCosts(
        no_load=by_period(narrow(no_load) + intercept),
        linear=by_period(linear) + slope,
        quadratic=by_period(quadratic),
        kinks=by_period(kinks),
        rises=by_period(rises),
        tier_from=tier_from,
        tier_costs=by_period(tier_costs),
        shutdown=by_period(shutdown),
    )


def _with_fuel(own: UnitCosts, heat: UnitCosts, price: Floats) -> UnitCosts:
    kinks, rises = np.concatenate([own.kinks, heat.kinks]), np.r_[own.rises, price * heat.rises]
    order = np.argsort(np.where(rises > 0, kinks, np.inf), axis=0, kind="stable")
    order = order[: (rises > 0).sum(axis=0).max()]
    kinks, rises = (np.take_along_axis(each, order, axis=0) for each in (kinks, rises))
    for k in range(1, len(kinks)):
        kinks[k] = np.where(rises[k] > 0, kinks[k], kinks[k - 1])
    for k in reversed(range(1, len(kinks))):
        moved = rises[k] * (kinks[k] == kinks[k - 1])
        rises[k - 1], rises[k] = rises[k - 1] + moved, rises[k] - moved
    tier_from = _thresholds(np.r_[own.tier_from, heat.tier_from])
    return own._replace(
        no_load=own.no_load + price * heat.no_load,
        linear=own.linear + price * heat.linear,
        kinks=kinks,
        rises=rises,
        tier_from=tier_from,
        tier_costs=np.array(
            [own.starting(off) + price * heat.starting(off) for off in tier_from[..., None]]
        ),
    )


def _thresholds(times_off: Floats) -> Floats:
    """Sort each unit's column, and leave each value in it once. `inf` fills up."""
    ordered = np.sort(times_off, axis=0)
    ordered[1:][ordered[1:] == ordered[:-1]] = np.inf
    ordered.sort(axis=0)
    return ordered[np.isfinite(ordered).any(axis=1)]


def _as_kinks(curves: Floats) -> tuple[Floats, ...]:
    """Return the intercept and the slope of each curve's first piece, and its kinks and rises."""
    power, cost = _padded(curves, 2).swapaxes(0, 1)
    widths = np.diff(power, axis=0)
    slopes = np.divide(np.diff(cost, axis=0), widths, out=np.zeros_like(widths), where=widths > 0)
    rises = np.where(widths[1:] > 0, np.diff(slopes, axis=0), 0.0)
    return cost[0] - slopes[0] * power[0], slopes[0], power[1:-1], rises


def _by_period(by_unit: Sequence[Sequence[Points]]) -> Floats:
    """Return the pairs as (pair, 2, unit, period), with one period if none changes.

    The last pair, or else (0, 0), fills up.
    """
    number: dict[Points, int] = {}
    chosen = np.empty((len(by_unit), max(map(len, by_unit))), dtype=np.int64)
    for row, own in zip(chosen, by_unit, strict=True):
        row[:] = [number.setdefault(points, len(number)) for points in own]
    count = max(1, *map(len, number))
    filled = [[*own, *[own[-1] if own else (0, 0)] * (count - len(own))] for own in number]
    return np.array(filled, dtype=float).transpose(1, 2, 0)[..., chosen]


def _padded(points: Floats, count: int) -> Floats:
    return points[np.arange(max(count, len(points))).clip(max=len(points) - 1)]


def merit_order_prices(case: Case, members: Bools | slice, demand: Floats) -> Floats:
    """Return the full-load cost per MWh of the last member that each period's demand needs."""
    size = (np.maximum(case.units.p_max, 0.0) * (case.units.status != 0))[members]
    full_load = costs_of(case).hourly(case.units.p_max)[members]
    average = np.divide(full_load, size, out=np.zeros_like(size), where=size > 0)
    order, periods = np.argsort(average, axis=0, kind="stable"), np.arange(case.periods)
    offered = np.take_along_axis(size, order, axis=0).cumsum(axis=0)
    return average[order[(offered[:-1] < demand).sum(axis=0), periods], periods]


def add_curve_costs(form: Formulation) -> Floats:
    """Add all but the quadratic cost, and return the `kinks`.

    `excess` is the output above each kink. The rows that hold it up are left to the caller.
    """
    costs, hours = costs_of(form.case), form.case.settings.cost_hours
    labels = *form.unit_periods, np.arange(1, len(costs.kinks) + 1).reshape(-1, 1, 1)
    room = unit_ranges(form.case).most_power - costs.kinks
    form.add_columns("excess", (costs.rises > 0) & (room > 0), labels, upper=room)
    form.add_cost(hours * costs.no_load, form.on)
    form.add_cost(hours * costs.linear, form.power)
    form.add_cost(hours * costs.rises, form.excess)
    return costs.kinks


def add_quadratic_costs(form: Formulation, low: Floats) -> None:
    """Add evenly spaced tangents from `low` to `p_max`, close enough for the cost tolerance."""
    if not (tolerance := form.options.cost_tolerance):
        return
    costs = costs_of(form.case)
    factor, high = costs.quadratic, form.case.units.p_max
    quadratic = form.add_columns("quadratic", factor > 0)
    form.add_cost(form.case.settings.cost_hours, quadratic)

    size = np.maximum(np.abs(low), np.abs(high))
    full = np.abs(costs.no_load) + np.abs(costs.linear) * size + factor * size**2
    # Midway between tangents that lie h apart, they miss the parabola by factor * (h / 2)^2.
    steps = np.ceil((high - low) / 2 * np.sqrt(factor / np.maximum(tolerance * full, 1e-300)))
    step = np.arange(int(steps.max()) + 1).reshape(-1, 1, 1)
    at = low + (high - low) * step / np.maximum(steps, 1)
    terms = [(1, quadratic), *tangent_terms(factor, at, form.power, form.on)]
    where = (factor > 0) & (step <= steps) & (at != 0)
    form.add_rows("tangent", where, (*form.unit_periods, step + 1), terms=terms, lower=0)


def tangent_terms(factor: Floats, at: Floats, power: Ints, on: Ints) -> Terms:
    """Return minus the tangent of `factor * power^2`, in a form that is 0 when the unit is off."""
    return [(-2 * factor * at, power), (factor * at**2, on)]


@family("RunningCostBlock", has_cost=True)
def running_cost(form: Formulation) -> None:
    """The running cost in equation (1).

        cost:                 cost_hours * (no_load * on + slope * power
                                              + sum of rise in slope * excess + quadratic)
        kink[unit, t, k]:     excess[k] >= power - (the kink's MW) * on
        tangent[unit, t, k]:  quadratic >= cost_quadratic * (2 * x[k] * power - x[k]^2 * on)

    `no_load` and `slope` are the polynomial's, or those of the cost curve's first piece. Fuel, at
    the period's price with its CO2, adds to both, and a heat curve's kinks join the others.

    The tangents never overstate a unit's hourly cost, and understate it by at most
    `cost_tolerance` times its hourly cost at full output. With `cost_tolerance=0`, `cost` holds
    the squares themselves, for a solver of mixed-integer quadratic programs.
    """
    kinks, excess = add_curve_costs(form), form.columns["excess"]
    terms = [(1, form.power), (-1, excess.index), (-kinks, form.on)]
    form.add_rows("kink", excess.where, excess.labels, terms=terms, upper=0)
    add_quadratic_costs(form, unit_ranges(form.case).least_power)


def switching_costs(case: Case, on: Bools) -> Floats:
    """Return what a schedule pays by (unit, period) for its starts and stops."""
    costs, (starts, stops) = costs_of(case), transitions(case, on)
    return starts * costs.starting(periods_held(case, on)) + stops * costs.shutdown


class Restarts(NamedTuple):
    """The pairs of a stop and a later start that cost less than the coldest start then can."""

    unit: Ints
    stop: Ints
    start: Ints


def add_restarts(form: Formulation) -> Restarts:
    """Add the cost of the coldest possible start, and the columns that take a saving off it."""
    case, units, time = form.case, form.case.units, form.periods - 1
    costs, longest_off = costs_of(case), time - units.initial_status[:, None].clip(max=0)
    coldest = costs.starting(longest_off) * units.committable[:, None]
    pauses = np.arange(1, min(costs.last_tier.max(), case.periods))
    is_warm = (pauses < costs.last_tier[:, None]) & units.committable[:, None]
    unit, start, which = np.nonzero(is_warm[:, None] & (pauses <= time[:, None]))
    saving = coldest[unit, start] - costs.starting(pauses[which], unit, start)
    saves = saving > 0
    unit, start, off = unit[saves], start[saves], pauses[which[saves]]
    labels = form.unit_periods[0][unit, 0], start - off + 1, start + 1
    form.add_cost(coldest, form.start)
    form.add_cost(-saving[saves], form.add_columns("restart", True, labels, upper=1))
    return Restarts(unit, start - off, start)


def add_start_stop_cost(form: Formulation) -> Restarts:
    restarts, units = add_restarts(form), form.case.units
    form.add_cost(costs_of(form.case).shutdown * units.committable[:, None], form.stop)
    for name, event, period in (
        ("per_start", form.start, restarts.start),
        ("per_stop", form.stop, restarts.stop),
    ):
        matched = np.zeros(event.shape, dtype=bool)
        matched[restarts.unit, period] = True
        rows = form.add_rows(name, matched, terms=[(-1, event)], upper=0)
        rows.add(1, form.restart, at=(restarts.unit, period))
    return restarts


@family("StartStopCostBlock", has_cost=True)
def start_stop_cost(form: Formulation) -> None:
    """The start-up and shut-down costs in equation (1), as a matching of stops with starts.

        cost:                coldest[t] * start[t] + shutdown_cost * stop[t]
                             - (coldest[t] - cost after t - s periods off) * restart[s, t]
        per_start[unit, t]:  sum over s of restart[s, t] <= start[t]
        per_stop[unit, s]:   sum over t of restart[s, t] <= stop[s]

    `coldest[t]` is the cost after the longest time that the unit can have been off by period t.
    `restart` [unit, stop period, start period] exists only where it saves something. The form is
    that of Knueven, Ostrowski and Watson.
    """
    add_start_stop_cost(form)
