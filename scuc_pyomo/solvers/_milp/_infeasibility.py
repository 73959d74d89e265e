"""Say where and why a case has no feasible schedule."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from scuc_pyomo._text import counted, listing, megawatts
from scuc_pyomo.blocks._formulation import Formulation
from scuc_pyomo.blocks._ramps import initial_output
from scuc_pyomo.case import Case
from scuc_pyomo.case._data import FREE, LONG
from scuc_pyomo.prefilter._proofs import Reason
from scuc_pyomo.solvers._dispatch import Dispatcher
from scuc_pyomo.solvers._highs import run_confirmed
from scuc_pyomo.solvers._milp._compact import add_compact_rows, compact_program
from scuc_pyomo.solvers._milp._highs_round import highs_model
from scuc_pyomo.solvers._milp._lazy import lazy_rows
from scuc_pyomo.solvers._milp._program import Program
from scuc_pyomo.solvers._milp._search import Search
from scuc_pyomo.solvers._milp._variants import UNIT_RULES, on_one_bus, without_rules
from scuc_pyomo.solvers._options import SolveOptions

_MOST_UNITS = 5
_MOST_SECONDS = 60.0
_NEAREST_GAP = 1e-2


def explain_infeasibility(case: Case, options: SolveOptions) -> tuple[Reason, ...]:
    """Name the units whose own rules conflict, or else what the nearest schedule misses."""
    quiet = SolveOptions(
        gap=_NEAREST_GAP, time_limit=min(options.remaining, _MOST_SECONDS), threads=options.threads
    )
    stuck = islice(_stuck_units(case, range(len(case.unit_names)), quiet), _MOST_UNITS)
    reasons = tuple(_unit_reason(on_one_bus(case, [unit]), quiet) for unit in stuck)
    return reasons or _system_reasons(case, quiet)


def _breaks_unit_rules(case: Case, options: SolveOptions) -> bool:
    form = Formulation(case)
    add_compact_rows(form, case, options.gap, families=())
    program = Program.of(form)
    return run_confirmed(highs_model(program, program.integer), options.deadline) == "infeasible"


def _stuck_units(case: Case, units: Sequence[int], options: SolveOptions) -> Iterator[int]:
    """Find, by halving, the units that have no allowed schedule even alone."""
    if not _breaks_unit_rules(on_one_bus(case, units), options):
        return
    if len(units) == 1:
        yield units[0]
        return
    yield from _stuck_units(case, units[: len(units) // 2], options)
    yield from _stuck_units(case, units[len(units) // 2 :], options)


def _unit_reason(alone: Case, options: SolveOptions) -> Reason:
    """Find the first period that a lone unit cannot reach, and a least set of rules to blame."""
    periods = range(1, alone.periods + 1)
    period = next(
        (t for t in periods if _breaks_unit_rules(alone.slice(1, t), options)), periods[-1]
    )
    alone, blamed = alone.slice(1, period), []
    for rule in chain(*UNIT_RULES.values()):
        if _breaks_unit_rules(freer := without_rules(alone, [rule]), options):
            alone = freer
        else:
            blamed.append(rule)
    units, name = alone.units, alone.unit_names[0]
    message = (
        f"Period {period}: unit {name} has no allowed schedule. It {_initial_state(alone)}, and "
        f"cannot meet its p_min of {megawatts(units.p_min[0, -1])} and p_max of "
        f"{megawatts(units.p_max[0, -1])} together with "
        f"{listing(_describe(alone, rule) for rule in blamed)}.{_reach(alone)}"
    )
    rule = "ramp" if not blamed or blamed[-1].startswith("ramp") else blamed[-1]
    return Reason(rule, period, message, units=(name,))


def _initial_state(alone: Case) -> str:
    status, power = alone.units.initial_status[0], alone.units.initial_power[0]
    since = "" if abs(status) >= LONG else f" for {counted(abs(status), 'period')}"
    if status < 0:
        return f"was off{since} before period 1"
    return f"was on{since} before period 1" + (
        "" if np.isnan(power) else f", at {megawatts(power)}"
    )


def _reach(alone: Case) -> str:
    """Say how far the ramps let the unit move from its initial output, if they are to blame."""
    units, given = alone.units, initial_output(alone).item()
    ends = (
        ("down to no less", given - alone.periods * units.ramp_down[0]),
        ("up to no more", given + alone.periods * units.ramp_up[0]),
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
        return f"its {rule} of {megawatts(value)}"
    if alone.units.must_run[0]:
        return "its must_run"
    fixed = np.flatnonzero(value != FREE)[::-1]
    states = (f"{'on' if value[t] else 'off'} in period {t + 1}" for t in fixed)
    return f"its fixed status ({listing(states)})"


def _system_reasons(case: Case, options: SolveOptions) -> tuple[Reason, ...]:
    form, program = compact_program(soft := _softened(case), options.gap)
    cost = np.zeros(form.width)
    for name in ("unserved", "surplus", "shortfall", "overload"):
        cost[form.columns[name].span] = program.cost[form.columns[name].span]
    search = Search(replace(program, cost=cost), lazy_rows(form, soft), options)
    search.run()
    if search.best is None:
        return ()
    reasons = Dispatcher(case).solve(search.best[form.on] > 0.5, deadline=options.deadline).reasons
    lead = "No schedule is feasible. The nearest one found fails as follows. "
    return (*(replace(first, message=lead + first.message) for first in reasons[:1]), *reasons[1:])


def _softened(case: Case) -> Case:
    """Price each MW by which a hard system limit is missed, and make the priced limits free."""
    settings = case.settings
    # Reserve and lines give way before demand does, so that the reasons name them when they can.
    weights = {"unserved_price": 2.0, "surplus_price": 2.0, "reserve_shortfall_price": 1.0}
    prices = {name: weight * np.isinf(getattr(settings, name)) for name, weight in weights.items()}
    return replace(
        case,
        lines=replace(case.lines, overload_price=1.0 * np.isinf(case.lines.overload_price)),
        settings=replace(settings, **prices),
    )
