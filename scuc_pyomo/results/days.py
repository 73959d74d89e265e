"""A solution day by day. A period belongs to the day in which it starts."""

from typing import Protocol

import numpy as np
import pandas as pd

from scuc_pyomo.case import Case

_DAY = 86_400


class _HasCosts(Protocol):
    @property
    def case(self) -> Case: ...
    @property
    def costs(self) -> pd.DataFrame | None: ...


def day_of_periods(case: Case) -> pd.Index:
    """Name each period's day: "2030-01-31" on the case's own clock, or else "day 1"."""
    if case._clock.start is not None:
        return pd.Index(case._clock.local(case.periods).strftime("%Y-%m-%d"), name="day")
    # In whole seconds, so that 288 periods of 0.0833 hours make a day.
    starts = np.arange(case.periods) * round(3600 * case.settings.period_hours)
    return pd.Index([f"day {day + 1}" for day in starts // _DAY], name="day")


def daily_costs(solution: _HasCosts) -> pd.DataFrame | None:
    """Return a row for each day and a column for each kind of cost."""
    if (costs := solution.costs) is None:
        return None
    return costs.T.groupby(day_of_periods(solution.case), sort=False).sum()
