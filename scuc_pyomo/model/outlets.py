"""Units that their own way into the grid holds below `p_max`, such as a small transformer.

A line row lets a relaxation fill that outlet with a fraction of the unit, for that fraction of its
no-load cost. These rows scale the outlet with the status, which no schedule minds.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import derived
from scuc_pyomo.deadlines import check_time
from scuc_pyomo.model.costs import UnitCosts, costs_of
from scuc_pyomo.model.formulation import ABSENT, Formulation
from scuc_pyomo.model.transmission import LineKeys, coefficients, violated
from scuc_pyomo.network.network import has_line_limits, network_of
from scuc_pyomo.tolerances import SMALLEST_COEFFICIENT

_MOST_BUSES = 20
"""Behind an outlet. With more, its row belongs to the meshed grid, and implies next to nothing."""
_ROWS_AT_ONCE = 256
_LEAST_GAIN = 0.01
"""As a share of `p_max`."""
_STEEP = 100.0
"""Times the highest marginal cost: what stands in for the price of a hard limit."""


class Outlet(NamedTuple):
    """A line row that only a few buses load, all in one direction."""

    key: Ints
    """The line, the outage and the direction."""
    periods: Ints
    buses: Ints
    factors: Floats
    room: Floats


def add_outlets(form: Formulation) -> None:
    """outlet:  factor * power - overload - surplus behind it <= (the room that is left) * on"""
    for number, (outlet, held, factor, left) in enumerate(_held_units(form)):
        terms = [(factor, form.power), (-left, form.on), (-1, form.overload[outlet.key[0]])]
        terms += [(-f, form.surplus[b]) for b, f in zip(outlet.buses, outlet.factors, strict=True)]
        form.add_rows(f"outlet_{number}", held, terms=terms, upper=0, coupling=True)


def costs_with_outlets(form: Formulation) -> tuple[UnitCosts, Bools]:
    """Charge each unit that is alone behind its outlet for what passes it, as one more kink.

    Also mark the lines whose overloads are thereby paid for, which a relaxation must leave out.
    """
    case, costs = form.case, costs_of(form.case)
    kink, rise = np.zeros((2, *form.on.shape))
    is_paid, (sources, *_) = np.zeros(len(case.line_names), dtype=bool), form.supply_windows()
    steep = _STEEP * max(float((np.abs(costs.linear) + costs.rises.sum(axis=0)).max()), 1.0)
    for outlet, held, factor, left in _held_units(form):
        line, unit = outlet.key[0], held.any(axis=1).argmax()
        is_alone = np.isin(sources, outlet.buses).sum() == 1 and len(outlet.periods) == case.periods
        is_alone = is_alone and (form.surplus[outlet.buses] == ABSENT).all()
        if is_alone and not (is_paid[line] or rise[unit].any() or costs.quadratic[unit].any()):
            is_paid[line] = np.isfinite(price := case.lines.overload_price[line])
            kink[unit] = held[unit] * left / factor[unit]
            rise[unit] = held[unit] * (price * factor[unit] if is_paid[line] else steep)
    if not rise.any():
        return costs, is_paid
    kinks, rises = np.r_[costs.kinks, [kink]], np.r_[costs.rises, [rise]]
    order = np.argsort(kinks, axis=0, kind="stable")
    kinks, rises = (np.take_along_axis(each, order, axis=0) for each in (kinks, rises))
    return costs._replace(kinks=kinks, rises=rises), is_paid


def _held_units(form: Formulation) -> Iterator[tuple[Outlet, Bools, Floats, Floats]]:
    """Yield outlets with the (unit, period) that they hold, those units' factors, and the room."""
    case, units = form.case, form.case.units
    if not (has_line_limits(case) and (outlets := derived(case, _list_outlets))):
        return
    (buses, low, _), least = form.supply_windows(), -case.demand
    np.add.at(least, buses, low)
    for outlet in outlets:
        left, by_bus = np.full(case.periods, -1.0), np.zeros(len(case.bus_names))
        others = outlet.factors @ least[np.ix_(outlet.buses, outlet.periods)]
        left[outlet.periods], by_bus[outlet.buses] = outlet.room - others, outlet.factors
        factor = (by_bus[units.bus] * units.committable)[:, None]
        if (held := (left >= 0) & (left < (1 - _LEAST_GAIN) * factor * units.p_max)).any():
            yield outlet, held, factor, np.where(held.any(axis=0), left, 0.0)


def _list_outlets(case: Case) -> list[Outlet]:
    return list(_outlets(case))


def _outlets(case: Case) -> Iterator[Outlet]:
    """Look among the rows that break when all units give their most, in each stage's grid."""
    network, units = network_of(case), case.units
    full, largest = np.zeros(case.demand.shape), units.p_max.max(axis=1).clip(0) * units.committable
    np.add.at(full, units.bus, largest[:, None])
    for periods, *_ in network.stages:
        first = int(periods[0])
        keys = violated(case, full, 0.0, periods=slice(first, first + 1), every=False)[0]
        is_small = network.row_limits(keys.line, keys.outage, keys.period) < largest.max()
        keys = keys.select(is_small & (keys.outage < len(case.line_names)))
        for begin in range(0, len(keys.line), _ROWS_AT_ONCE):
            check_time()
            some = LineKeys._make(each[begin : begin + _ROWS_AT_ONCE] for each in keys)
            factors, room = coefficients(case, some)
            is_loaded = np.abs(factors) > SMALLEST_COEFFICIENT
            is_outlet = (is_loaded.sum(axis=1) <= _MOST_BUSES) & ~(is_loaded & (factors < 0)).any(1)
            for k in np.flatnonzero(is_outlet):
                key, behind = np.array([each[k] for each in some[:3]]), np.flatnonzero(is_loaded[k])
                limits = network.row_limits(key[:1], key[1:2], periods)
                yield Outlet(key, periods, behind, factors[k, behind], limits - limits[0] + room[k])
