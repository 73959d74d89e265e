"""Warnings about data that is legal but likely wrong."""

import numpy as np

from scuc_pyomo.case._data import Case
from scuc_pyomo.case._measures import other_measure
from scuc_pyomo.case._problems import Problems
from scuc_pyomo.case._schema import PERIOD_WORDS, spelling
from scuc_pyomo.case._wide import TOTALS, stated_measure

_SLACK = 1e-6
_NO_BUS_NAMES = {"bus", "reserve", "index", "day", "month", "year", *TOTALS, *PERIOD_WORDS}


def note_doubts(case: Case, problems: Problems) -> None:
    units, lines = case.units, case.lines
    counts = (units.status != 0) | (units.status == 0).all(axis=1, keepdims=True)
    lowest, highest = units.p_min.min(axis=1, where=counts, initial=np.inf), units.p_max.max(axis=1)
    was_on, power = units.initial_status > 0, units.initial_power
    outside = (power < lowest - _SLACK) | (power > highest + _SLACK)
    held = np.abs(units.initial_status) < np.where(was_on, units.min_up, units.min_down)
    about_units = {
        "startup_limit is below p_min, so these can never start": units.startup_limit < lowest,
        "shutdown_limit is below p_min, so these can never stop": units.shutdown_limit < lowest,
        "initial_power lies outside p_min to p_max for": was_on & outside,
        "initial_power has no effect, as initial_status says off, for": ~was_on & (power > 0),
        "initial_reserve has no effect, as initial_status says off, for": (
            ~was_on & (units.initial_reserve > 0)
        ),
        "the status fixed for period 1 breaks the minimum up or down time of": (
            held & (units.status[:, 0] == ~was_on)
        ),
    }
    names = np.array(case.unit_names, dtype=object)
    for doubt, concerned in about_units.items():
        problems.warn(doubt, names[concerned & units.committable])

    margin = _SLACK * np.maximum(highest, 1)
    short = [
        name
        for k, (name, curve) in enumerate(zip(names, units.cost_curves, strict=True))
        if curve and max(curve[0][0] - lowest[k], highest[k] - curve[-1][0]) > margin[k]
    ]
    problems.warn("the cost curve does not span p_min to p_max and is extended for", short)

    names = np.array(case.line_names, dtype=object)
    problems.warn("a limit of 0 allows no flow at all on", names[lines.limit == 0])
    tighter = (lines.emergency_limit < lines.limit) & np.isfinite(lines.limit) & lines.outage.any()
    problems.warn("emergency_limit is below limit on", names[tighter])
    strays = [name for name in case.bus_names if spelling(stated_measure(name)[0]) in _NO_BUS_NAMES]
    measured = (name for name in case.bus_names if other_measure(name) not in (None, name))
    problems.warn("demand is in MW, whatever the name of the bus says, at", measured)
    if len(case.bus_names) > 1:
        problems.warn("demand counts this column as one more bus", strays)
