"""The true costs of a schedule and its dispatch, and the pieces that models build them from."""

from typing import NamedTuple

import numpy as np

from scuc_pyomo._arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case._commitments import transitions
from scuc_pyomo.case._derived import derived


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


def hourly_costs(case: Case, power: Floats) -> Floats:
    """Return what each (unit, period) costs per hour if it is on at `power`."""
    units, pieces = case.units, cost_segments(case)
    lines = pieces.intercept[:, None] + pieces.slope[:, None] * power[pieces.unit]
    marginal = units.cost_linear + units.cost_quadratic[:, None] * power
    return units.cost_no_load[:, None] + marginal * power + np.maximum.reduceat(lines, pieces.first)


def periods_held(case: Case, on: Bools) -> Ints:
    """Count, for each (unit, period), how long the status of the period before had lasted."""
    starts, stops = transitions(case, on)
    periods = np.arange(case.periods)
    initial = -np.abs(case.units.initial_status)[:, None]
    last_switch = np.maximum.accumulate(np.where(starts | stops, periods, initial), axis=1)
    return periods - np.hstack([initial, last_switch[:, :-1]])


def start_costs_after(case: Case, time_off: Ints) -> Floats:
    """Return what a start costs after each of a (unit, k) array of periods off."""
    thresholds, tier_costs = derived(case, _startup_tiers)
    tier = (time_off[:, :, None] >= thresholds[:, None, 1:]).sum(axis=2)
    return np.take_along_axis(tier_costs, tier, axis=1)


def allowed_start_costs(case: Case, time_off: Ints) -> Floats:
    """As `start_costs_after`, but `inf` within the minimum down time."""
    too_soon = time_off < case.units.min_down[:, None]
    return np.where(too_soon, np.inf, start_costs_after(case, time_off))


def merit_order_prices(case: Case, members: Bools | slice, demand: Floats) -> Floats:
    """Return the full-load cost per MWh of the last member that each period's demand needs."""
    size = (np.maximum(case.units.p_max, 0.0) * (case.units.status != 0))[members]
    full_load = hourly_costs(case, case.units.p_max)[members]
    average = np.divide(full_load, size, out=np.zeros_like(size), where=size > 0)
    order, periods = np.argsort(average, axis=0, kind="stable"), np.arange(case.periods)
    offered = np.take_along_axis(size, order, axis=0).cumsum(axis=0)
    return average[order[(offered[:-1] < demand).sum(axis=0), periods], periods]


def unit_costs(case: Case, on: Bools, power: Floats) -> dict[str, Floats]:
    """Return the (unit, period) costs of running, starting and stopping."""
    starts, stops = transitions(case, on)
    return {
        "running": case.settings.period_hours * np.where(on, hourly_costs(case, power), 0.0),
        "startup": start_costs_after(case, periods_held(case, on)) * starts,
        "shutdown": case.units.shutdown_cost[:, None] * stops,
    }


def has_penalty_prices(case: Case) -> bool:
    """Tell whether any constraint is soft, so that the pre-filter's rejections do not apply."""
    settings = case.settings
    prices = settings.unserved_price, settings.surplus_price, settings.reserve_shortfall_price
    return bool(np.isfinite(prices).any() or np.isfinite(case.lines.overload_price).any())


def _startup_tiers(case: Case) -> tuple[Floats, Floats]:
    """Return (unit, tier) thresholds and costs, padded with tiers that are never reached."""
    tiers = case.units.startup_costs
    table = np.full((len(tiers), max(1, *map(len, tiers)), 2), [np.inf, 0.0])
    for unit, own in enumerate(tiers):
        table[unit, : len(own)] = np.reshape(own, (-1, 2))
    return table[:, :, 0], table[:, :, 1]


def _segments(case: Case) -> Segments:
    pieces = [_pieces(points) for points in case.units.cost_curves]
    counts = np.array([len(piece) for piece in pieces])
    start, end, intercept, slope = np.concatenate(pieces).T
    unit = np.repeat(np.arange(len(pieces)), counts)
    return Segments(unit, start, end, intercept, slope, np.cumsum(counts) - counts)


def _pieces(points: tuple[tuple[float, float], ...]) -> Floats:
    if len(points) < 2:
        return np.array([[-np.inf, np.inf, points[0][1] if points else 0.0, 0.0]])
    power, cost = np.array(points).T
    slope = np.diff(cost) / np.diff(power)
    breaks = np.r_[-np.inf, power[1:-1], np.inf]
    return np.column_stack([breaks[:-1], breaks[1:], cost[:-1] - slope * power[:-1], slope])
