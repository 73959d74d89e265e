"""Say where and why a case has no feasible schedule, whichever solver found that out."""

import math
import time
from bisect import bisect_left
from contextlib import suppress
from dataclasses import replace

import numpy as np

from scuc_pyomo.arrays import Bools
from scuc_pyomo.case import Case
from scuc_pyomo.case.column import LONG
from scuc_pyomo.case.units import FREE
from scuc_pyomo.deadlines import TimeUp
from scuc_pyomo.model.families import UNIT_RULES, without_rules
from scuc_pyomo.model.thermal import unit_ranges
from scuc_pyomo.prefilter import Reason
from scuc_pyomo.prefilter.reasons import row_text
from scuc_pyomo.prefilter.unit_rules import outages_named, periods_to_ramp_up, unit_outage
from scuc_pyomo.solvers.repair.patterns import Patterns, nearest_patterns
from scuc_pyomo.solvers.repair.switching import CutPool, switch_until_feasible
from scuc_pyomo.text import counted, listing, megawatts
from scuc_pyomo.tolerances import FEASIBILITY

_MOST_EXAMINED = 48
"""Units or failures, each of which takes a dynamic programme."""

_OUTWEIGHS_CHANGES = 1e12
_WHICHEVER_UNITS_RUN = {
    "demand": "supply falls short of demand",
    "minimum_output": "the least output exceeds demand",
    "reserve": "demand and reserve are missed",
    "line": "the limit of {} is passed",
    "outage": "the limit of {} is passed",
    "storage": "store {} runs dry or is full, and a limit is missed",
    "constraint": "constraint {} is missed",
    "contingency": "the reserve for contingency {} cannot be delivered",
}
_TABLES = {
    "reserve": "reserve_products",
    "storage": "storage",
    "constraint": "constraints",
    "contingency": "contingencies",
}


def diagnose(case: Case, deadline: float = math.inf) -> tuple[Reason, ...]:
    """Name the units whose own rules conflict, or else the failures that no switching mends, or
    else those of the nearest schedule found.
    """
    with suppress(TimeUp):
        return _causes(case, deadline)
    return (Reason("no_schedule", 1, "No schedule is feasible. Finding why needs more time."),)


def _causes(case: Case, deadline: float) -> tuple[Reason, ...]:
    on, possible = _most_on(case)
    if len(stuck := np.flatnonzero(~possible)):
        reasons = [_unit_reason(case, unit) for unit in stuck[:_MOST_EXAMINED]]
        names = [case.unit_names[unit] for unit in stuck[_MOST_EXAMINED:]]
        return _with_note(reasons, names and f" Nor has unit {listing(names)}.")
    pool = CutPool(case)
    if pool.check(on).rejected and (hopeless := _hopeless(pool, on, deadline)):
        return hopeless
    if switch_until_feasible(pool, on, deadline) is not None or not pool.last_reasons:
        return (Reason("no_schedule", 1, "No schedule is feasible, if only by rounding."),)
    first, *others = pool.last_reasons
    lead = "No schedule is feasible. The nearest one found fails as follows. "
    return _hopeless(pool, on, deadline) or (replace(first, message=lead + first.message), *others)


def _most_on(case: Case) -> Patterns:
    return nearest_patterns(case, np.arange(len(case.unit_names)), case.units.status != 0)


def _with_note(reasons: list[Reason], note: object) -> tuple[Reason, ...]:
    if reasons and note:
        reasons[-1] = replace(reasons[-1], message=f"{reasons[-1].message}{note}")
    return tuple(reasons)


def _hopeless(pool: CutPool, on: Bools, deadline: float) -> tuple[Reason, ...]:
    """Return those of the latest failures whose cut no schedule meets."""
    failures, found, examined = pool.last_reasons, list[Reason](), 0
    for cut, failure in enumerate(failures, start=len(pool.constants) - len(failures)):
        if examined == _MOST_EXAMINED or (found and time.monotonic() > deadline):
            break
        examined += 1
        if failure.rule in _WHICHEVER_UNITS_RUN and (least := _least_miss(pool, cut, on)):
            found.append(_for_every_schedule(pool.case, failure, least))
    before = pool.case._clock.before
    periods = list(dict.fromkeys(failure.period + before for failure in failures[examined:]))
    note = f" Not examined: {counted(len(periods), 'more failing period')} ({listing(periods)})."
    return _with_note(found, periods and note)


def _least_miss(pool: CutPool, cut: int, on: Bools) -> float:
    """Return the MW by which the most helpful schedule still misses a cut, or 0."""
    terms = pool.matrix[[cut]].toarray().reshape(len(on), 3, -1)
    rewards = terms * (_OUTWEIGHS_CHANGES / (np.abs(terms).max() or 1.0))
    most_helpful = nearest_patterns(pool.case, np.arange(len(on)), on, rewards).on
    miss = -float(pool.margins(most_helpful)[cut])
    return miss if miss > FEASIBILITY else 0.0


def _for_every_schedule(case: Case, failure: Reason, shortfall: float) -> Reason:
    rows = [row_text(*name) for name in failure.lines]
    if failure.rule in _TABLES:
        rows = [
            name for name in failure.names if name in getattr(case, _TABLES[failure.rule]).names
        ]
    lines = ("one of " if len(rows) > 1 else "") + listing(rows, most=4)
    finding = _WHICHEVER_UNITS_RUN[failure.rule].format(lines)
    if failure.rule == "reserve" and rows:
        finding = f"{lines} falls short of its requirement"
    amount = f"{shortfall:,.6g}" if failure.rule == "constraint" else megawatts(shortfall)
    when = case._clock.label(failure.period)
    message = f"Period {when}: whichever units run, {finding} by at least {amount}."
    return replace(
        failure,
        message=message + outages_named(failure),
        shortfall=shortfall,
        switches=(),
        certificate=failure.certificate and replace(failure.certificate, value=-shortfall),
    )


def _unit_reason(case: Case, unit: int) -> Reason:
    """Find the first period that a lone unit cannot reach, and a least set of rules to blame."""

    def is_stuck(variant: Case) -> bool:
        return not _most_on(variant).possible[0]

    alone = case._on_one_bus([unit])
    period = bisect_left(range(alone.periods), True, 1, key=lambda t: is_stuck(alone.slice(1, t)))
    alone, blamed = alone.slice(1, period), []
    for rule in UNIT_RULES:
        if is_stuck(freer := without_rules(alone, [rule])):
            alone = freer
        else:
            blamed.append(rule)
    units, name, t = alone.units, alone.unit_names[0], period - 1
    outage = ""
    if "status" in blamed:
        outage = unit_outage(case, unit, t - case.units.min_down[unit], t)
    elif not units.committable[0]:
        outage = unit_outage(case, unit, t - periods_to_ramp_up(case, unit, units.p_min[0, t]), t)
    message = (
        f"Period {alone._clock.label(period)}: unit {name} has no allowed schedule. "
        f"It {_initial_state(alone)}, and cannot meet its p_min of "
        f"{megawatts(units.p_min[0, -1])} and p_max of {megawatts(units.p_max[0, -1])} "
        "together with "
        f"{listing(_describe(alone, rule) for rule in blamed)}.{_reach(alone)}{outage}"
    )
    rule = "ramp" if not blamed or blamed[-1].startswith("ramp") else blamed[-1]
    return Reason(rule, period, message, units=(name,))


def _initial_state(alone: Case) -> str:
    status, power = alone.units.initial_status[0], alone.units.initial_power[0]
    since = "" if abs(status) >= LONG else f" for {counted(abs(status), 'period')}"
    first = alone._clock.before + 1
    if status < 0:
        return f"was off{since} before period {first}"
    output = "" if np.isnan(power) else f", at {megawatts(power)}"
    return f"was on{since} before period {first}{output}"


def _reach(alone: Case) -> str:
    """Say how far the ramps let the unit move from its initial output, if they are to blame."""
    units, given = alone.units, unit_ranges(alone).initial_power.item()
    ends = (
        ("down to no less", given - units.ramp_down[0].sum()),
        ("up to no more", given + units.ramp_up[0].sum()),
    )
    return "".join(
        f" By then it can ramp {way} than {megawatts(end)}."
        for way, end in ends
        if 0 <= end < np.inf
    )


def _describe(alone: Case, rule: str) -> str:
    value = getattr(alone.units, rule)[0]
    if rule.startswith("min_"):
        return f"its {rule} of {counted(value, 'period')}"
    if rule != "status":
        least, most = megawatts(value.min()), megawatts(value.max())
        return f"its {rule} of {least}" + ("" if least == most else f" to {most}")
    if alone.units.must_run[0]:
        return "its must_run"
    fixed = np.flatnonzero(value != FREE)[::-1]
    states = (
        f"{'on' if value[t] else 'off'} in period {t + 1 + alone._clock.before}" for t in fixed
    )
    return f"its fixed status ({listing(states)})"
