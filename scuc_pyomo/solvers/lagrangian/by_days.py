"""A long horizon, day by day, in time that is linear in its length.

Each day is solved with a look-ahead, from the state that the day before leaves. The days' schedules
join into one. So do their multipliers, and any multipliers give a true bound for the whole.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import forget_derived
from scuc_pyomo.model.formulation import values_at
from scuc_pyomo.model.line_rows import LineKeys
from scuc_pyomo.results.progress import Progress
from scuc_pyomo.solvers.lagrangian.bundle import Bundle
from scuc_pyomo.solvers.lagrangian.incumbent import Finished, Incumbent
from scuc_pyomo.solvers.lagrangian.relaxation import Relaxation
from scuc_pyomo.solvers.rolling.plans import Plan, stitched
from scuc_pyomo.solvers.rolling.windows import Roll
from scuc_pyomo.tuning import LAGRANGIAN

Search = Callable[[Incumbent, Bools | None], None]


class _DayPrices(NamedTuple):
    """The multipliers of one day's own periods."""

    stated: dict[Any, Floats]
    """For each group of rows, by (..., period)."""
    line_keys: Ints
    line_weights: Floats


def is_long(case: Case) -> bool:
    return case.periods > LAGRANGIAN.days_at_once * _day(case)


def _day(case: Case) -> int:
    return max(round(24 / case.settings.period_hours), 24)


def search_by_days(whole: Incumbent, bundle: Bundle, search: Search) -> bool:
    """Tell whether every day had a schedule. Earlier choices can leave one without."""
    case, plans, prices = whole.case, list[Plan](), list[_DayPrices]()
    roll = Roll(case, _day(case), round(LAGRANGIAN.days_ahead * _day(case)))
    while roll.done < case.periods:
        whole.report("days")
        day = _solved(whole, roll.window(), roll.windows - len(plans), search)
        if not day.best.feasible or day.relaxed is None:
            whole.check_time()
            return False
        plans.append(Plan.of(day.best).committed(roll.kept, roll.done))
        prices.append(_day_prices(*day.relaxed, roll.kept, roll.done))
        roll.advance(day.operation)
        forget_derived(day.case)
    whole.take(joined := stitched(case, plans))
    relaxation = bundle.relaxation.copy()
    multipliers = relaxation.take_on(*_joined(relaxation, prices))
    if (value := bundle.value_at(relaxation, multipliers)) > whole.bound:
        whole.bound, whole.relaxed = value, (relaxation, multipliers)
    whole.report("days")
    return joined.feasible


def _solved(whole: Incumbent, window: Case, days_left: int, search: Search) -> Incumbent:
    """Give a day its share of the time, and more if it has no schedule by then."""
    options, gap = whole.options, LAGRANGIAN.days_gap_share * whole.options.gap
    due = options.seconds + LAGRANGIAN.days_share * options.remaining / days_left

    def stop_when_due(step: Progress) -> None:
        if step.cost is not None and step.seconds >= due:
            raise Finished

    day = Incumbent(window, replace(options, gap=gap, progress=stop_when_due), explains=False)
    with suppress(Finished):
        search(day, None)
    return day


def _day_prices(relaxation: Relaxation, multipliers: Floats, kept: int, before: int) -> _DayPrices:
    duals, (at, keys) = relaxation.stated_duals(multipliers), relaxation.line_keys()
    stated = {
        key: values_at(duals, rows.index)[..., :kept].copy()
        for key, rows in relaxation.form.rows.items()
        if rows.index.shape[-1:] == (relaxation.case.periods,)
    }
    own = (keys.period < kept) & (multipliers[at] > 0)
    line_keys = np.array(keys._replace(period=keys.period + before))[:, own]
    return _DayPrices(stated, line_keys, multipliers[at][own])


def _joined(relaxation: Relaxation, days: Sequence[_DayPrices]) -> tuple[Floats, LineKeys, Floats]:
    """A group of rows whose shape differs between the days gets no multipliers."""
    duals = np.zeros(len(relaxation.stated.whole.lower))
    for key, rows in relaxation.form.rows.items():
        parts = [day.stated[key] for day in days if key in day.stated]
        if len(parts) == len(days) and all(p.shape[:-1] == rows.index.shape[:-1] for p in parts):
            duals[rows.span] = rows.pick(np.concatenate(parts, axis=-1))
    keys = LineKeys(*np.hstack([day.line_keys for day in days]))
    return duals, keys, np.concatenate([day.line_weights for day in days])
