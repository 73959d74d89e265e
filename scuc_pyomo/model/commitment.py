"""The statuses, starts and stops, and the rules that hold among them alone."""

from typing import Any

import numpy as np

from scuc_pyomo.arrays import Bools, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.commitments import transitions
from scuc_pyomo.case.units import FREE
from scuc_pyomo.model.formulation import Formulation, earlier, family

COMMITMENT = ("on", "start", "stop")
"""The first columns of every formulation."""


def commitment_values(case: Case, on: Bools) -> Any:
    """Return a schedule as a (3, unit, period) array of on, start and stop."""
    return np.array([on, *transitions(case, on)], dtype=float)


def commitment_columns(form: Formulation) -> Ints:
    """Return the column numbers that go with `commitment_values`."""
    return np.array([form.columns[name].index for name in COMMITMENT])


def _declare(form: Formulation) -> None:
    switches = form.case.units.committable[:, None]
    form.add_columns("on", True, lower=~switches, upper=1, kind="commitment")
    form.add_columns("start", True, upper=switches, kind="commitment")
    form.add_columns("stop", True, upper=switches, kind="commitment")


def add_logic(form: Formulation, starts: Any = True, stops: Any = True) -> None:
    """Add the rows. `starts` and `stops` mask the units whose inequalities nothing else implies."""
    switches = form.case.units.committable[:, None]
    was_on = (form.case.units.initial_status > 0)[:, None] & (form.periods == 1)
    change = [(1, form.on), (-1, earlier(form.on, 1)), (-1, form.start), (1, form.stop)]
    form.add_rows("transition", switches, terms=change, lower=was_on, upper=was_on)
    form.add_rows("started", switches & starts, terms=[(1, form.start), (-1, form.on)], upper=0)
    form.add_rows("stopped", switches & stops, terms=[(1, form.stop), (1, form.on)], upper=1)
    # Solvers let a fixed value override a bound, but not a row.
    form.add_rows("always_on", ~switches, terms=[(1, form.on)], lower=1)


@family("LogicBlock", declare=_declare, essential=True)
def logic(form: Formulation) -> None:
    """The state logic behind equations (5)-(7). Rows are indexed [unit, period].

    transition:  on[t] - on[t-1] = start[t] - stop[t]     on[0] is from initial_status
    started:     start[t] <= on[t]
    stopped:     stop[t] <= 1 - on[t]
    always_on:   on[t] >= 1                               for non-committable units
    """
    add_logic(form)


@family("FixedStatusBlock", unit_data={"status": FREE})
def fixed_status(form: Formulation) -> None:
    """Must-run units and the statuses given in the profiles. Rows are indexed [unit, period].

    status:  on[t] = status[t]
    """
    status = form.case.units.status
    fixed = (status != FREE) & form.case.units.committable[:, None]
    form.add_rows("status", fixed, terms=[(1, form.on)], lower=status, upper=status)


@family("MinimumTimesBlock", unit_data={"min_up": 1, "min_down": 1})
def minimum_times(form: Formulation) -> None:
    """Equations (5)-(7), as Rajan and Takriti's inequalities. Rows are indexed [unit, period].

        up:    sum of start over the last min_up periods <= on[t]
        down:  sum of stop over the last min_down periods <= 1 - on[t]

    The start or stop that `initial_status` records counts in the sums.
    """
    units = form.case.units
    switches, history = units.committable[:, None], units.initial_status[:, None]
    for name, least, events, sign in (
        ("up", units.min_up[:, None], form.start, 1),
        ("down", units.min_down[:, None], form.stop, -1),
    ):
        spent = sign * history
        carried = (spent > 0) & (spent + form.periods <= least)
        upper = (sign < 0) - carried.astype(float)
        rows = form.add_rows(name, switches & (least > 1), terms=[(-sign, form.on)], upper=upper)
        for lag in range(min(least.max(), form.case.periods)):
            held = np.flatnonzero(lag < least)
            rows.add(1, earlier(events[held], lag), at=held)
