"""Output limits in the first and the last period of a run."""

import numpy as np

from scuc_pyomo._arrays import Floats
from scuc_pyomo._tolerances import FEASIBILITY
from scuc_pyomo.blocks._family import FamilyData, custom_block
from scuc_pyomo.blocks._formulation import Formulation, earlier
from scuc_pyomo.case import Case
from scuc_pyomo.case._first_stop import first_stop_excess

ROUNDING = 1e-7
"""MW by which data may pass a limit through rounding alone."""


def end_limits(case: Case) -> list[Floats]:
    """Return the start-up and shut-down limits as columns, raised to a p_min within tolerance."""
    units = case.units
    return [
        np.where(units.p_min <= limit + FEASIBILITY, np.maximum(units.p_min, limit), limit).max(
            axis=1, keepdims=True
        )
        for limit in (units.startup_limit[:, None], units.shutdown_limit[:, None])
    ]


def add_start_stop_limits(form: Formulation, case: Case) -> None:
    units = case.units
    most = form.most_power + form.most_reserve
    first, last = end_limits(case)
    for name, limit, event, possible in (
        ("first", first, form.start, True),
        ("last", last, earlier(form.stop, -1), form.periods < case.periods),
    ):
        binds = units.committable[:, None] & (limit < units.p_max) & possible
        terms = [(1, form.power), (1, form.usable_reserve), (np.maximum(most - limit, 0), event)]
        form.add_rows(name, binds, terms=terms, upper=most)

    held = (first_stop_excess(case) > FEASIBILITY)[:, None] & (form.periods == 1)
    form.add_rows("initial", held, terms=[(1, form.stop)], upper=0)


class StartStopLimitsBlockData(FamilyData):
    """Equation (10). Rows are indexed [unit, period].

        first:    power[t] + reserve[t] <= startup_limit + M * (1 - start[t])
        last:     power[t] + reserve[t] <= shutdown_limit + M * (1 - stop[t+1])
        initial:  stop[1] <= 0                 if initial_power + initial_reserve > shutdown_limit

    Each M is the least that the variables' bounds allow.
    """

    def _formulate(self, form: Formulation, case: Case) -> None:
        add_start_stop_limits(form, case)


StartStopLimitsBlock = custom_block(StartStopLimitsBlockData)
