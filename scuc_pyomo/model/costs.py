"""The cost of running, of starting by time off, and of stopping."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.commitments import periods_held, transitions
from scuc_pyomo.case.data import derived
from scuc_pyomo.model.formulation import Formulation, Terms, family
from scuc_pyomo.model.thermal import unit_ranges

_ALL = slice(None)


class Segments(NamedTuple):
    """The straight pieces of all cost curves, by unit and then by rising power.

    Every unit has at least one, which is zero for a unit with a polynomial. A unit's first piece
    starts at `-inf` and its last ends at `inf`.
    """

    unit: Ints
    start: Floats
    end: Floats
    intercept: Floats
    slope: Floats
    first: Ints
    """(unit,): the position of each unit's first piece."""


def cost_segments(case: Case) -> Segments:
    return derived(case, _segments)


def _segments(case: Case) -> Segments:
    curves = enumerate(case.units.cost_curves)
    pieces = np.array([(unit, *piece) for unit, points in curves for piece in _pieces(points)])
    unit, (start, end, intercept, slope) = pieces[:, 0].astype(np.int64), pieces[:, 1:].T
    return Segments(unit, start, end, intercept, slope, np.flatnonzero(np.isinf(start)))


def _pieces(points: tuple[tuple[float, float], ...]) -> Iterator[tuple[float, ...]]:
    if len(points) < 2:
        yield -np.inf, np.inf, points[0][1] if points else 0.0, 0.0
    for k, ((left, cost), (right, next_cost)) in enumerate(pairwise(points)):
        slope = (next_cost - cost) / (right - left)
        start, end = left if k else -np.inf, right if k < len(points) - 2 else np.inf
        yield start, end, cost - slope * left, slope


def hourly_costs(case: Case, power: Floats, periods: Ints | slice = _ALL) -> Floats:
    """Return what each (unit, period) costs per hour if it is on at `power`."""
    units, pieces = case.units, cost_segments(case)
    lines = pieces.intercept[:, None] + pieces.slope[:, None] * power[pieces.unit]
    marginal = units.cost_linear[:, periods] + units.cost_quadratic[:, None] * power
    return units.cost_no_load[:, None] + marginal * power + np.maximum.reduceat(lines, pieces.first)


def outputs_at(case: Case, prices: Floats, periods: Ints | slice = _ALL) -> Floats:
    """Return the (unit, period) output, limits aside, up to which each MWh costs less than this."""
    pieces, quadratic = cost_segments(case), case.units.cost_quadratic[:, None]
    margin = prices - case.units.cost_linear[:, periods]
    ends = np.where(pieces.slope[:, None] < margin[pieces.unit], pieces.end[:, None], -np.inf)
    straight = np.maximum.reduceat(ends, pieces.first)
    return np.divide(margin, 2 * quadratic, out=straight, where=quadratic > 0)


def merit_order_prices(case: Case, members: Bools | slice, demand: Floats) -> Floats:
    """Return the full-load cost per MWh of the last member that each period's demand needs."""
    size = (np.maximum(case.units.p_max, 0.0) * (case.units.status != 0))[members]
    full_load = hourly_costs(case, case.units.p_max)[members]
    average = np.divide(full_load, size, out=np.zeros_like(size), where=size > 0)
    order, periods = np.argsort(average, axis=0, kind="stable"), np.arange(case.periods)
    offered = np.take_along_axis(size, order, axis=0).cumsum(axis=0)
    return average[order[(offered[:-1] < demand).sum(axis=0), periods], periods]


def add_curve_costs(form: Formulation) -> Floats:
    """Add all but the quadratic cost, and return the (kink, unit, 1) MW at which curves steepen.

    `excess` is the output above each kink. The rows that hold it up are left to the caller.
    """
    units, hours = form.case.units, form.case.settings.cost_hours
    pieces = cost_segments(form.case)
    number = np.arange(len(pieces.unit)) - pieces.first[pieces.unit]
    at, steeper = np.zeros((2, number.max(), len(units.names), 1))
    later = np.flatnonzero(number)
    at[number[later] - 1, pieces.unit[later], 0] = pieces.start[later]
    steeper[number[later] - 1, pieces.unit[later], 0] = np.diff(pieces.slope)[later - 1]
    labels = *form.unit_periods, np.arange(1, len(at) + 1).reshape(-1, 1, 1)
    room = unit_ranges(form.case).most_power - at
    form.add_columns("excess", (steeper > 0) & (room > 0), labels, upper=room)
    form.add_cost(hours * (units.cost_no_load + pieces.intercept[pieces.first])[:, None], form.on)
    form.add_cost(hours * (units.cost_linear + pieces.slope[pieces.first, None]), form.power)
    form.add_cost(hours * steeper, form.excess)
    return at


def add_quadratic_costs(form: Formulation, low: Floats) -> None:
    """Add evenly spaced tangents from `low` to `p_max`, close enough for the cost tolerance."""
    if not (tolerance := form.options.cost_tolerance):
        return
    units = form.case.units
    factor, high = units.cost_quadratic[:, None], units.p_max
    quadratic = form.add_columns("quadratic", factor > 0)
    form.add_cost(form.case.settings.cost_hours, quadratic)

    size = np.maximum(np.abs(low), np.abs(high))
    full = np.abs(units.cost_no_load[:, None]) + np.abs(units.cost_linear) * size + factor * size**2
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

    `no_load` and `slope` are the polynomial's, or those of the cost curve's first piece.

    The tangents never overstate a unit's hourly cost, and understate it by at most
    `cost_tolerance` times its hourly cost at full output. With `cost_tolerance=0`, `cost` holds
    the squares themselves, for a solver of mixed-integer quadratic programs.
    """
    kinks, excess = add_curve_costs(form), form.columns["excess"]
    terms = [(1, form.power), (-1, excess.index), (-kinks, form.on)]
    form.add_rows("kink", excess.where, excess.labels, terms=terms, upper=0)
    add_quadratic_costs(form, unit_ranges(form.case).least_power)


def start_costs_after(case: Case, time_off: Ints) -> Floats:
    """Return what a start costs after each of a (unit, k) array of periods off."""
    thresholds, tier_costs = derived(case, startup_tiers)
    tier = (time_off[:, :, None] >= thresholds[:, None, 1:]).sum(axis=2)
    return np.take_along_axis(tier_costs, tier, axis=1)


def switching_cost(case: Case, on: Bools, available: Floats | None = None) -> float:
    """A start or a stop is free in a period in which its unit is not available."""
    starts, stops = (each & (available is None or available > 0) for each in transitions(case, on))
    starting = start_costs_after(case, periods_held(case, on))[starts].sum()
    return float(starting + case.units.shutdown_cost @ stops.sum(axis=1))


def allowed_start_costs(case: Case) -> list[Floats]:
    """Price a restart by its periods off, and a first start by its period; `inf` if too soon."""
    units = case.units
    periods = np.tile(np.arange(case.periods), (len(units.names), 1))
    return [
        np.where(time_off < units.min_down[:, None], np.inf, start_costs_after(case, time_off))
        for time_off in (periods, periods - units.initial_status[:, None].clip(max=0))
    ]


def startup_tiers(case: Case) -> tuple[Floats, Floats]:
    """Return (unit, tier) thresholds and costs, padded with tiers that are never reached."""
    tiers = case.units.startup_costs
    table = np.full((len(tiers), max(1, *map(len, tiers)), 2), [np.inf, 0.0])
    for unit, own in enumerate(tiers):
        table[unit, : len(own)] = np.reshape(own, (-1, 2))
    return table[:, :, 0], table[:, :, 1]


class Restarts(NamedTuple):
    """The pairs of a stop and a later start that cost less than the coldest start then can."""

    unit: Ints
    stop: Ints
    start: Ints


def add_restarts(form: Formulation) -> Restarts:
    """Add the cost of the coldest possible start, and the columns that take a saving off it."""
    case, units, time = form.case, form.case.units, form.periods - 1
    coldest = start_costs_after(case, time - units.initial_status[:, None].clip(max=0))
    coldest *= units.committable[:, None]
    longest = max((tiers[-1][0] for tiers in units.startup_costs if len(tiers) > 1), default=1)
    off = np.arange(1, min(longest, case.periods))
    warm = start_costs_after(case, np.tile(off, (len(coldest), 1)))
    cheaper = (warm[:, None] < coldest[:, :, None]) & units.committable[:, None, None]
    unit, start, which = np.nonzero(cheaper & (off <= time[:, None]))
    labels = form.unit_periods[0][unit, 0], start - off[which] + 1, start + 1
    form.add_cost(coldest, form.start)
    saving = coldest[unit, start] - warm[unit, which]
    form.add_cost(-saving, form.add_columns("restart", True, labels, upper=1))
    return Restarts(unit, start - off[which], start)


def add_start_stop_cost(form: Formulation) -> Restarts:
    restarts, units = add_restarts(form), form.case.units
    form.add_cost((units.shutdown_cost * units.committable)[:, None], form.stop)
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
