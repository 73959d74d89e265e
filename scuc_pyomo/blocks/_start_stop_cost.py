"""The cost of starting, by time off, and of stopping."""

from typing import NamedTuple

import numpy as np

from scuc_pyomo._arrays import Floats, Ints
from scuc_pyomo.blocks._family import FamilyData, custom_block
from scuc_pyomo.blocks._formulation import Formulation, as_labels
from scuc_pyomo.case import Case


class Restarts(NamedTuple):
    """The pairs of a stop and a later start that cost less than the coldest start then can."""

    unit: Ints
    stop: Ints
    start: Ints
    saving: Floats


def find_restarts(case: Case) -> tuple[Floats, Restarts]:
    """Return the (unit, period) cost of the coldest possible start, and the cheaper restarts."""
    units, time = case.units, np.arange(case.periods)
    coldest = np.zeros(units.p_max.shape)
    found = [Restarts(time[:0], time[:0], time[:0], np.empty(0))]
    for unit, tiers in enumerate(units.startup_costs):
        if not tiers or not units.committable[unit]:
            continue
        coldest[unit] = _tier_cost(tiers, time + max(-units.initial_status[unit], 0))
        off = np.arange(1, min(tiers[-1][0], case.periods) if len(tiers) > 1 else 1)
        saving = coldest[unit, :, None] - _tier_cost(tiers, off)
        start, which = np.nonzero((saving > 0) & (off <= time[:, None]))
        owner = np.full(len(start), unit)
        found.append(Restarts(owner, start - off[which], start, saving[start, which]))
    return coldest, Restarts(*map(np.concatenate, zip(*found, strict=True)))


def _tier_cost(tiers: tuple[tuple[int, float], ...], periods_off: Ints) -> Floats:
    begins, costs = np.array(tiers).T
    return costs[np.maximum(np.searchsorted(begins, periods_off, side="right") - 1, 0)]


def add_restart_columns(form: Formulation, case: Case, restarts: Restarts) -> Ints:
    labels = as_labels(case.unit_names)[restarts.unit, 0], restarts.stop + 1, restarts.start + 1
    return form.add_columns("restart", True, labels, upper=1)


def add_start_stop_cost(form: Formulation, case: Case) -> Restarts:
    coldest, restarts = find_restarts(case)
    restart = add_restart_columns(form, case, restarts)
    form.add_cost(coldest, form.start)
    form.add_cost(-restarts.saving, restart)
    form.add_cost((case.units.shutdown_cost * case.units.committable)[:, None], form.stop)
    for name, event, period in (
        ("per_start", form.start, restarts.start),
        ("per_stop", form.stop, restarts.stop),
    ):
        matched = np.zeros(event.shape, dtype=bool)
        matched[restarts.unit, period] = True
        rows = form.add_rows(name, matched, terms=[(-1, event)], upper=0)
        rows.add(1, restart, at=(restarts.unit, period))
    return restarts


class StartStopCostBlockData(FamilyData):
    """The start-up and shut-down costs in equation (1), as a matching of stops with starts.

        cost:                coldest[t] * start[t] + shutdown_cost * stop[t]
                             - (coldest[t] - cost after t - s periods off) * restart[s, t]
        per_start[unit, t]:  sum over s of restart[s, t] <= start[t]
        per_stop[unit, s]:   sum over t of restart[s, t] <= stop[s]

    `coldest[t]` is the cost after the longest time that the unit can have been off by period t.
    `restart` [unit, stop period, start period] exists only where it saves something. The form is
    that of Knueven, Ostrowski and Watson.
    """

    _has_cost = True

    def _formulate(self, form: Formulation, case: Case) -> None:
        add_start_stop_cost(form, case)


StartStopCostBlock = custom_block(StartStopCostBlockData)
