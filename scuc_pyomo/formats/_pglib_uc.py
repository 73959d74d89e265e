"""The JSON of the pglib-uc benchmark library: hourly periods on one bus."""

from scuc_pyomo.formats._draft import Draft
from scuc_pyomo.formats._json import Node, count_of

_BUS = "system"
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
    periods = count_of(root, "time_periods", root.number("time_periods"))
    draft = Draft(root.problems, periods, _NAMES)
    draft.set("settings", reserve_within_ramp=1)
    draft.add("demand", "demand", bus=_BUS, demand=root.series("demand", periods))
    draft.add("reserve", "reserves", reserve=root.series("reserves", periods))
    for name, unit in root.members("thermal_generators"):
        _add_thermal(draft, name, unit)
    for name, unit in root.members("renewable_generators"):
        p_min, p_max = (unit.series(_FIELDS[column], periods) for column in ("p_min", "p_max"))
        unit.refuse_unread(idle=["name"])
        if unit.ok:
            draft.add_unit(unit.place, name, committable=0, reserve_max=0, p_min=p_min, p_max=p_max)
    root.refuse_unread()
    return draft


def _add_thermal(draft: Draft, name: str, unit: Node) -> None:
    row = {column: unit.number(key) for column, key in _FIELDS.items() if column != "unit"}
    was_on, up, down = map(unit.number, ("unit_on_t0", "time_up_t0", "time_down_t0"))
    if was_on not in (0, 1):
        unit.fail("unit_on_t0", f"{was_on:g} is not 0 or 1")
    if min(up, down) < 0:
        unit.fail(_NAMES["initial_status"], "a time cannot be negative")
    curve, tiers = _pairs(unit, "piecewise_production", "mw"), _pairs(unit, "startup", "lag")
    unit.refuse_unread(idle=["name"])
    if not unit.ok:
        return
    if ramp_across_switches(row)[1]:
        draft.problems.warn(
            "pglib-uc lets reserve exceed p_min + ramp_down before a stop, and this model does "
            "not, for",
            [name],
        )
    draft.add_unit(unit.place, name, curve, tiers, initial_status=up if was_on else -down, **row)


def ramp_across_switches(row: dict[str, float]) -> tuple[bool, bool]:
    """Lower the start and stop limits to what the ramps allow above p_min; say which now bind."""
    lowered = []
    for limit, ramp in (("startup_limit", "ramp_up"), ("shutdown_limit", "ramp_down")):
        reach = row["p_min"] + max(row[ramp], 0)
        lowered.append(reach < min(row[limit], row["p_max"]) - 1e-9)
        if lowered[-1]:
            row[limit] = reach
    return lowered[0], lowered[1]


def _pairs(unit: Node, key: str, first: str) -> list[tuple[float, float]]:
    pairs = []
    for position, fields in enumerate(unit.items(key), 1):
        entry = Node(fields, f"{unit.place}, {key} {position}", unit.problems)
        pairs.append((entry.number(first), entry.number("cost")))
        entry.refuse_unread()
        unit.ok &= entry.ok
    return pairs
