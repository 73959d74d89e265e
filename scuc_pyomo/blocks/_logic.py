"""The link between a unit's status, its starts and its stops."""

from typing import Any

from scuc_pyomo.blocks._family import FamilyData, custom_block
from scuc_pyomo.blocks._formulation import Formulation, earlier
from scuc_pyomo.case import Case


def add_logic(form: Formulation, case: Case, *, starts: Any = True, stops: Any = True) -> None:
    """Add the rows. `starts` and `stops` mask the units whose inequalities nothing else implies."""
    switches = case.units.committable[:, None]
    was_on = (case.units.initial_status > 0)[:, None] & (form.periods == 1)
    change = [(1, form.on), (-1, earlier(form.on, 1)), (-1, form.start), (1, form.stop)]
    form.add_rows("transition", switches, terms=change, lower=was_on, upper=was_on)
    form.add_rows("started", switches & starts, terms=[(1, form.start), (-1, form.on)], upper=0)
    form.add_rows("stopped", switches & stops, terms=[(1, form.stop), (1, form.on)], upper=1)
    # Solvers let a fixed value override a bound, but not a row.
    form.add_rows("always_on", ~switches, terms=[(1, form.on)], lower=1)


class LogicBlockData(FamilyData):
    """The state logic behind equations (5)-(7). Rows are indexed [unit, period].

    transition:  on[t] - on[t-1] = start[t] - stop[t]     on[0] is from initial_status
    started:     start[t] <= on[t]
    stopped:     stop[t] <= 1 - on[t]
    always_on:   on[t] >= 1                               for non-committable units
    """

    def _formulate(self, form: Formulation, case: Case) -> None:
        add_logic(form, case)


LogicBlock = custom_block(LogicBlockData)
