"""Limits on the change of output between two periods on."""

import numpy as np

from scuc_pyomo._arrays import Floats
from scuc_pyomo.blocks._family import FamilyData, custom_block
from scuc_pyomo.blocks._formulation import Formulation, earlier
from scuc_pyomo.case import Case


def initial_output(case: Case) -> Floats:
    """Return each unit's output before period 1, as a column; NaN if it was off or is unknown."""
    return np.where(case.units.initial_status > 0, case.units.initial_power, np.nan)[:, None]


def add_ramps(form: Formulation, case: Case) -> None:
    units, first = case.units, form.periods == 1
    given = np.where(first, initial_output(case), 0.0)
    before = earlier(form.power, 1)
    within = float(case.settings.reserve_within_ramp)
    most_rise = form.most_power + within * form.most_reserve - earlier(form.least_power, 1, 0)
    most_fall = earlier(form.most_power, 1, 0) - form.least_power
    rise = [(1, form.power), (within, form.usable_reserve), (-1, before)]
    fall = [(-1, form.power), (1, before)]
    for name, change, most, allowed in (
        ("up", rise, most_rise, units.ramp_up[:, None] + given),
        ("down", fall, most_fall, units.ramp_down[:, None] - given),
    ):
        big = most - allowed
        terms = [*change, (big, form.on), (-big, form.start)]
        form.add_rows(name, big > 0, terms=terms, upper=most)


class RampsBlockData(FamilyData):
    """Equation (9). Rows are indexed [unit, period].

        up:    power[t] - power[t-1] <= ramp_up + M * (1 - on[t] + start[t])
        down:  power[t-1] - power[t] <= ramp_down + M * (1 - on[t] + start[t])

    With `reserve_within_ramp`, `up` has `reserve[t]` on its left too. `power[0]` is
    `initial_power`; period 1 has no rows if that is unknown or the unit was off. Each M is the
    least that the variables' bounds allow.
    """

    def _formulate(self, form: Formulation, case: Case) -> None:
        add_ramps(form, case)


RampsBlock = custom_block(RampsBlockData)
