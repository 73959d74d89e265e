"""Each unit's output and reserve: its limits, those of a start and a stop, and its ramps."""

from typing import NamedTuple

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import derived, first_stop_excess
from scuc_pyomo.model.formulation import ABSENT, Formulation, earlier, family
from scuc_pyomo.model.offers import most_awarded, unit_awards
from scuc_pyomo.tolerances import FEASIBILITY


class UnitRanges(NamedTuple):
    """What holds whatever the schedule, by (unit, period)."""

    least_power: Floats
    most_power: Floats
    most_reserve: Floats
    most_upward: Floats
    """The sum of the bounds on its reserve and on its upward awards."""
    first: Floats
    """The start-up limit, raised to a p_min that it misses within tolerance, as is `last`."""
    last: Floats
    initial_power: Floats
    """(unit, 1): NaN if the unit was off, or if it is unknown."""


def unit_ranges(case: Case) -> UnitRanges:
    return derived(case, _unit_ranges)


def _unit_ranges(case: Case) -> UnitRanges:
    units = case.units
    least = np.minimum(units.p_min, 0.0)
    reserve = np.minimum(units.reserve_max, units.p_max - least)
    first, last = (
        np.where(units.p_min <= limit + FEASIBILITY, np.maximum(units.p_min, limit), limit)
        for limit in (units.startup_limit, units.shutdown_limit)
    )
    return UnitRanges(
        least_power=least,
        most_power=np.maximum(units.p_max, np.where(units.committable, 0, -np.inf)[:, None]),
        most_reserve=reserve,
        most_upward=reserve + most_awarded(case),
        first=first,
        last=last,
        initial_power=np.where(units.initial_status > 0, units.initial_power, np.nan)[:, None],
    )


def usable_reserve(form: Formulation) -> Ints:
    return np.where(unit_ranges(form.case).most_reserve > 0, form.reserve, ABSENT)


def held_upward(form: Formulation) -> Ints:
    """Return all that takes room above a unit's output, as (layer, unit, period) columns."""
    awards = unit_awards(form, upward=True)
    return np.concatenate([[usable_reserve(form)], awards]) if len(awards) else usable_reserve(form)


def needs_capacity_row(case: Case) -> Bools:
    """Mark the (unit, period) entries for which the bound on `power` does not say it all."""
    return case.units.committable[:, None] | (unit_ranges(case).most_upward > 0)


def _declare(form: Formulation) -> None:
    ranges = unit_ranges(form.case)
    form.add_columns("power", True, lower=ranges.least_power, upper=ranges.most_power)
    form.add_columns("reserve", True, upper=ranges.most_reserve)
    form.inject(form.power, form.case.units.bus)
    form.provide(usable_reserve(form), "reserve")


def add_minimum_output(form: Formulation) -> None:
    p_min = form.case.units.p_min
    form.add_rows("minimum", p_min > 0, terms=[(1, form.power), (-p_min, form.on)], lower=0)


def add_capacity(form: Formulation) -> None:
    terms = [(1, form.power), (1, held_upward(form)), (-form.case.units.p_max, form.on)]
    rows = form.add_rows(
        "capacity", needs_capacity_row(form.case), terms=terms, upper=0, rule="output"
    )
    rows.follow("p_max", -1, form.on)


@family(
    "GenerationLimitsBlock",
    declare=_declare,
    essential=True,
    outputs={"power": "power", "reserve": "reserve"},
)
def generation_limits(form: Formulation) -> None:
    """Equation (8), with the unit's side of (3). Rows are indexed [unit, period].

        minimum:   power[t] >= p_min[t] * on[t]
        capacity:  power[t] + reserve[t] <= p_max[t] * on[t]

    A row is left out where the variables' bounds say the same. Here and in the other families of
    a unit, `reserve` stands for the sum of it and the unit's upward `award`s.
    """
    add_minimum_output(form)
    add_capacity(form)


def add_first_stops(form: Formulation) -> None:
    held = (first_stop_excess(form.case) > FEASIBILITY)[:, None] & (form.periods == 1)
    form.add_rows("initial", held, terms=[(1, form.stop)], upper=0)


def add_impossible_switches(form: Formulation) -> None:
    """State on the commitment alone which starts and stops the limits rule out."""
    p_min, ranges = form.case.units.p_min, unit_ranges(form.case)
    form.add_rows("no_start", p_min > ranges.first, terms=[(1, form.start)], upper=0)
    form.add_rows("no_stop", p_min > ranges.last, terms=[(1, earlier(form.stop, -1))], upper=0)
    add_first_stops(form)


@family("StartStopLimitsBlock", unit_data={"startup_limit": np.inf, "shutdown_limit": np.inf})
def start_stop_limits(form: Formulation) -> None:
    """Equation (10). Rows are indexed [unit, period].

        first:    power[t] + reserve[t] <= startup_limit + M * (1 - start[t])
        last:     power[t] + reserve[t] <= shutdown_limit + M * (1 - stop[t+1])
        initial:  stop[1] <= 0          if initial_power + initial_reserve > shutdown_limit

    Each M is the least that the variables' bounds allow.
    """
    units, ranges = form.case.units, unit_ranges(form.case)
    most = ranges.most_power + ranges.most_upward
    both = [(1, form.power), (1, held_upward(form))]
    for name, limit, event, possible in (
        ("first", ranges.first, form.start, True),
        ("last", ranges.last, earlier(form.stop, -1), form.periods < form.case.periods),
    ):
        binds = units.committable[:, None] & (limit < units.p_max) & possible
        form.add_rows(name, binds, terms=[*both, (np.maximum(most - limit, 0), event)], upper=most)
    add_first_stops(form)


@family("RampsBlock", unit_data={"ramp_up": np.inf, "ramp_down": np.inf})
def ramps(form: Formulation) -> None:
    """Equation (9). Rows are indexed [unit, period].

        up:    power[t] - power[t-1] <= ramp_up + M * (1 - on[t] + start[t])
        down:  power[t-1] - power[t] <= ramp_down + M * (1 - on[t] + start[t])

    With `reserve_within_ramp`, `up` has `reserve[t]` on its left too. `power[0]` is
    `initial_power`; period 1 has no rows if that is unknown or the unit was off. Each M is the
    least that the variables' bounds allow.
    """
    units, ranges = form.case.units, unit_ranges(form.case)
    least, most, before = ranges.least_power, ranges.most_power, earlier(form.power, 1)
    given = np.where(form.periods == 1, ranges.initial_power, 0.0)
    within = float(form.case.settings.reserve_within_ramp)
    rise = [(1, form.power), (within, held_upward(form)), (-1, before)]
    fall = [(-1, form.power), (1, before)]
    widest_rise = most + within * ranges.most_upward - earlier(least, 1, 0)
    widest_fall = earlier(most, 1, 0) - least
    for name, change, widest, allowed in (
        ("up", rise, widest_rise, units.ramp_up + given),
        ("down", fall, widest_fall, units.ramp_down - given),
    ):
        big = widest - allowed
        terms = [*change, (big, form.on), (-big, form.start)]
        form.add_rows(name, big > 0, terms=terms, upper=widest, rule="ramp")
