"""The JSON of the pglib-uc benchmark library: hourly periods on one bus."""

from typing import Any

import numpy as np

from scuc_pyomo.formats.draft import (
    Draft,
    Points,
    add_sum,
    add_switch_cap,
    refuse_early_starts,
    within_reach,
)
from scuc_pyomo.formats.nodes import Node, set_horizon
from scuc_pyomo.tolerances import FEASIBILITY

_BUS = "system"
_NOISE = 1e-9
_FIELDS = {
    "unit": "name",
    "p_min": "power_output_minimum",
    "p_max": "power_output_maximum",
    "ramp_up": "ramp_up_limit",
    "ramp_down": "ramp_down_limit",
    "startup_limit": "ramp_startup_limit",
    "shutdown_limit": "ramp_shutdown_limit",
    "min_up": "time_up_minimum",
    "min_down": "time_down_minimum",
    "initial_power": "power_output_t0",
    "must_run": "must_run",
}
_NAMES = _FIELDS | {
    "initial_status": "time_up_t0 and time_down_t0",
    "cost_curves": "piecewise_production",
    "startup_costs": "startup",
}


def read_pglib_uc(root: Node) -> Draft:
    periods = set_horizon(root, "time_periods", root.number("time_periods"))
    draft = Draft(root.problems, periods, _NAMES)
    draft.set("settings", reserve_within_ramp=1)
    draft.add("demand", "demand", bus=_BUS, demand=root.series("demand"))
    draft.add("reserve", "reserves", reserve=root.series("reserves"))
    for name, unit in root.members("thermal_generators"):
        _add_thermal(draft, name, unit)
    for name, unit in root.members("renewable_generators"):
        p_min, p_max = (unit.series(_FIELDS[column]) for column in ("p_min", "p_max"))
        unit.refuse_unread(idle=["name"])
        if (p_min < 0).any():
            root.problems.warn("as in pglib-uc, a negative minimum is read as 0 for", [name])
            p_min = p_min.clip(0)
        if unit.ok:
            draft.add_unit(unit.place, name, committable=0, reserve_max=0, p_min=p_min, p_max=p_max)
    root.refuse_unread()
    return draft


def _add_thermal(draft: Draft, name: str, unit: Node) -> None:
    row: dict[str, Any] = {c: unit.number(key) for c, key in _FIELDS.items() if c != "unit"}
    was_on, up, down = map(unit.number, ("unit_on_t0", "time_up_t0", "time_down_t0"))
    if was_on not in (0, 1):
        unit.fail("unit_on_t0", f"{was_on:g} is not 0 or 1")
    if min(up, down) < 0:
        unit.fail(_NAMES["initial_status"], "a time cannot be negative")
    curve, tiers = _pairs(unit, "piecewise_production", "mw"), _pairs(unit, "startup", "lag")
    if unit.ok and not curve:
        unit.fail("piecewise_production", "a curve needs at least one point")
    if [lag for lag, _ in tiers] != sorted(lag for lag, _ in tiers):
        unit.fail("startup", "the lags must rise")
    unit.refuse_unread(idle=["name"])
    if not unit.ok:
        return

    served, least = (up, row["min_up"]) if was_on else (down, row["min_down"])
    row["initial_status"] = (served or 1) * (1 if was_on else -1)
    if served == 0:  # Our least is one period, so the minimum time is held by a fixed status.
        row["status"] = np.where(np.arange(draft.periods) < least, was_on, np.nan)
    # The reference model measures the curve from its first point, and puts that at p_min.
    noise, shift = FEASIBILITY * max(row["p_max"], 1), row["p_min"] - curve[0][0]
    if abs(shift) > noise:
        draft.problems.warn("as in pglib-uc, the cost curve is moved to begin at p_min for", [name])
        curve = [(power + shift, cost) for power, cost in curve]
    if (end := max(curve)[0]) < row["p_max"] - noise:
        draft.problems.warn("as in pglib-uc, output ends where the cost curve does, for", [name])
        add_sum(draft, unit.place, f"{name} curve", [("power", name)], max=end)
    refuse_early_starts(unit, "startup", tiers, row["min_down"])
    # Ramps act on the output above p_min, even across a start or a stop.
    first, last = (row["p_min"] + max(row[ramp], 0) for ramp in ("ramp_up", "ramp_down"))
    if first < min(row["startup_limit"], row["p_max"]) - _NOISE:
        row["startup_limit"] = first
    if last < min(row["shutdown_limit"], row["p_max"]) - _NOISE:
        row["initial_shutdown_limit"] = last
        add_switch_cap(draft, unit.place, name, "stop", last, row["p_max"], with_reserve=False)
    draft.add_unit(unit.place, name, within_reach(curve, row["p_min"], row["p_max"]), tiers, **row)
    if not tiers:  # Every start must take one of the listed costs.
        draft.problems.warn("as in pglib-uc, an empty startup allows no start of", [name])
        add_sum(draft, unit.place, f"{name} startup", [("start", name, 1.0)], max=0.0)


def _pairs(unit: Node, key: str, first: str) -> Points:
    pairs = []
    for position, fields in enumerate(unit.items(key), 1):
        entry = Node(fields, f"{unit.place}, {key} {position}", unit.source)
        pairs.append((entry.number(first), entry.number("cost")))
        entry.refuse_unread()
        unit.ok &= entry.ok
    return pairs
