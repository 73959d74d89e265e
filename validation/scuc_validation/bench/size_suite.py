"""How time and memory grow: a case with more units, more days, and periods of a twelfth."""

from collections.abc import Callable
from statistics import median

import numpy as np
import pandas as pd

import scuc_pyomo as scuc
from scuc_pyomo.arrays import Bools
from scuc_pyomo.case import Case
from scuc_validation.bench.job import Job, Row
from scuc_validation.bench.process import completed, timed
from scuc_validation.random_devices.plant import quiet_case

_COPIES, _PARTS = 10, 12
_MOVES, _MOVED_PERIODS = 40, 12
_GAP = 1e-4
_PRICES = {"unserved_price": 10_000.0, "surplus_price": 10_000.0}
_OF_UNITS = ("units", "profiles", "cost_curves", "startup_costs", "reserve_offers")

Tables = dict[str, pd.DataFrame]


def run(job: Job) -> Row:
    best, checks = job.best_schedule(), []
    row: Row = {}
    for name in _GROWTHS:
        figures = completed(measure, job, best, name)
        checks.append(figures.pop("agrees"))
        row |= {f"{name}_{key}": value for key, value in figures.items()}
    return row | {"agrees": all(checks)}


def measure(job: Job, best: Bools, growth: str) -> Row:
    scuc.Prefilter(job.case).evaluate(best)  # Loading the kernels is off the clock.
    scuc.repair(job.case, best)
    tables = job.case.to_tables()
    # Copies of these would need limits of their own.
    for name in "constraints", "constraint_terms", "constraint_profiles", "planned_outages":
        tables.pop(name, None)
    tables["demand"].attrs.clear()
    tables["settings"] = pd.Series(_settings(tables) | _PRICES).rename_axis("setting")
    candidate = _GROWTHS[growth](tables, best, job.samples or _COPIES)
    tables["settings"] = tables["settings"].reset_index(name="value")
    repair_s, repaired = timed(scuc.repair, quiet_case(tables), candidate)
    if not repaired.feasible:
        raise scuc.InputError(f"{job.source}, with {growth}: no schedule. {repaired}")
    on, case = repaired.commitment.to_numpy(), quiet_case(tables)
    first_s, prefilter = timed(scuc.Prefilter, case)
    seconds, result = timed(prefilter.evaluate, on, gap=_GAP)
    moves = [timed(prefilter.evaluate, each)[0] for each in _moves(case, on, job.seed)]
    dispatch_s, dispatched = timed(scuc.dispatch, quiet_case(tables), on)
    solve_s, solved = timed(scuc.solve, quiet_case(tables), gap=job.gap, time_limit=job.time_limit)
    slack = _GAP * max(abs(dispatched.cost), 1.0)
    return {
        "statuses": on.size,
        "first_answer_s": first_s + seconds,
        "dispatch_s": dispatch_s,
        "move_ms": 1e3 * median(moves),
        "repair_s": repair_s,
        "solve_s": solve_s,
        "solve_gap": solved.gap,
        "agrees": bool(result.bound[0] - slack <= dispatched.cost <= result.cost[0] + slack),
    }


def _settings(tables: Tables) -> dict[str, object]:
    return dict(tables["settings"].to_numpy())


def _moves(case: Case, on: Bools, seed: int) -> Bools:
    """Each turns one unit on for twelve periods more, at the end of the horizon."""
    can_start = case.units.committable & ~on[:, -_MOVED_PERIODS:].all(axis=1)
    choices = np.flatnonzero(can_start) if can_start.any() else [0]
    moved = np.repeat(on[None], _MOVES, axis=0)
    units = np.random.default_rng(seed).choice(choices, _MOVES)
    moved[np.arange(_MOVES), units, -_MOVED_PERIODS:] = True
    return moved


def _more_units(tables: Tables, on: Bools, copies: int) -> Bools:
    """The demand and the grid grow with the fleet."""
    for name in set(_OF_UNITS) & set(tables):
        rows = tables[name][tables[name]["unit"].fillna("") != ""]
        others = (rows.assign(unit=rows["unit"] + f" ({k})") for k in range(1, copies))
        tables[name] = pd.concat([tables[name], *others], ignore_index=True)
    for name in "demand", "reserve", "lines", "line_profiles", "links", "link_profiles":
        for column in tables.get(name, ()):
            is_limit = column in ("limit", "emergency_limit", "p_min", "p_max")
            if is_limit or (name in ("demand", "reserve") and column not in ("period", "bus")):
                tables[name][column] *= copies
    return np.tile(on, (copies, 1))


def _more_days(tables: Tables, on: Bools, copies: int) -> Bools:
    _repeat_periods(tables, lambda period, k: period + k * on.shape[1], copies)
    return np.tile(on, copies)


def _shorter_periods(tables: Tables, on: Bools, _: int) -> Bools:
    """Demand is interpolated, and ramps and times keep their meaning."""
    _repeat_periods(tables, lambda period, k: (period - 1) * _PARTS + k + 1, _PARTS)
    demand = tables["demand"].set_index("period").sort_index()
    if "bus" not in demand:
        tables["demand"] = demand.rolling(_PARTS, center=True, min_periods=1).mean().reset_index()
    tables["settings"]["period_hours"] = tables["settings"].get("period_hours", 1) / _PARTS
    tables["settings"]["reserve_within_ramp"] = 0  # Reserve need not come within so short a period.
    tables["units"]["initial_power"] = np.nan
    for table in tables["units"], tables.get("profiles", {}), tables.get("startup_costs", {}):
        for column in {"ramp_up", "ramp_down"} & set(table):
            table[column] /= _PARTS
        for column in {"min_up", "min_down", "initial_status", "periods_off"} & set(table):
            table[column] = (table[column] * _PARTS).clip(-1e6, 1e6)
    return np.repeat(on, _PARTS, axis=1)


def _repeat_periods(
    tables: Tables, renumbered: Callable[[pd.Series, int], pd.Series], copies: int
) -> None:
    for name, table in tables.items():
        if "period" in table:
            timed_rows = table[table["period"].notna()]
            parts = [
                timed_rows.assign(period=renumbered(timed_rows["period"], k)) for k in range(copies)
            ]
            tables[name] = pd.concat([table[table["period"].isna()], *parts], ignore_index=True)


_GROWTHS: dict[str, Callable[[Tables, Bools, int], Bools]] = {
    "given": lambda tables, on, copies: on,
    "more_units": _more_units,
    "more_days": _more_days,
    "shorter_periods": _shorter_periods,
}
