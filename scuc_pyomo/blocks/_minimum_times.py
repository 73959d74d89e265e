"""Minimum up and down times."""

from scuc_pyomo.blocks._family import FamilyData, custom_block
from scuc_pyomo.blocks._formulation import Formulation, earlier
from scuc_pyomo.case import Case


def add_minimum_times(form: Formulation, case: Case) -> None:
    units = case.units
    switches, history = units.committable[:, None], units.initial_status[:, None]
    for name, least, events, sign in (
        ("up", units.min_up[:, None], form.start, 1),
        ("down", units.min_down[:, None], form.stop, -1),
    ):
        spent = sign * history
        carried = (spent > 0) & (spent + form.periods <= least)
        upper = (sign < 0) - carried.astype(float)
        rows = form.add_rows(name, switches & (least > 1), terms=[(-sign, form.on)], upper=upper)
        for lag in range(min(least.max(), case.periods)):
            rows.add(lag < least, earlier(events, lag))


class MinimumTimesBlockData(FamilyData):
    """Equations (5)-(7), as Rajan and Takriti's inequalities. Rows are indexed [unit, period].

        up:    sum of start over the last min_up periods <= on[t]
        down:  sum of stop over the last min_down periods <= 1 - on[t]

    The start or stop that `initial_status` records counts in the sums.
    """

    def _formulate(self, form: Formulation, case: Case) -> None:
        add_minimum_times(form, case)


MinimumTimesBlock = custom_block(MinimumTimesBlockData)
