"""Output limits in the first and the last period of a run."""

import numpy as np

from scuc_pyomo.blocks._family import FamilyData, custom_block
from scuc_pyomo.blocks._formulation import Formulation, earlier
from scuc_pyomo.case import Case

ROUNDING = 1e-7
"""MW by which data may pass a limit through rounding alone."""


def add_start_stop_limits(form: Formulation, case: Case) -> None:
    units = case.units
    most = form.most_power + form.most_reserve
    for name, limit, event, possible in (
        ("first", units.startup_limit[:, None], form.start, True),
        (
            "last",
            units.shutdown_limit[:, None],
            earlier(form.stop, -1),
            form.periods < case.periods,
        ),
    ):
        binds = units.committable[:, None] & (limit < units.p_max) & possible
        terms = [(1, form.power), (1, form.usable_reserve), (np.maximum(most - limit, 0), event)]
        form.add_rows(name, binds, terms=terms, upper=most)

    too_high = (units.initial_status > 0) & (units.initial_power > units.shutdown_limit + ROUNDING)
    held = too_high[:, None] & (form.periods == 1)
    form.add_rows("initial", held, terms=[(1, form.stop)], upper=0)


class StartStopLimitsBlockData(FamilyData):
    """Equation (10). Rows are indexed [unit, period].

        first:    power[t] + reserve[t] <= startup_limit + M * (1 - start[t])
        last:     power[t] + reserve[t] <= shutdown_limit + M * (1 - stop[t+1])
        initial:  stop[1] <= 0                 if initial_power > shutdown_limit

    Each M is the least that the variables' bounds allow.
    """

    def _formulate(self, form: Formulation, case: Case) -> None:
        add_start_stop_limits(form, case)


StartStopLimitsBlock = custom_block(StartStopLimitsBlockData)
