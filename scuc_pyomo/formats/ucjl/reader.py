"""The JSON of UnitCommitment.jl, versions 0.2 to 0.5. Its costs are per step, not per hour."""

import re
from math import inf
from typing import Any

import numpy as np

from scuc_pyomo.errors import InputError
from scuc_pyomo.formats.draft import (
    Draft,
    add_constraint,
    add_contingency,
    add_with_profile,
    free_name,
)
from scuc_pyomo.formats.nodes import Node, is_used, set_horizon
from scuc_pyomo.formats.ucjl.units import (
    FIELDS,
    Instance,
    add_further_reserves,
    add_generator,
    add_price_sensitive_load,
    add_stores,
    add_virtual_transactions,
    penalty,
    refuse_unread,
)
from scuc_pyomo.text import quoted

_LINE_FIELDS = {
    "from_bus": "Source bus",
    "to_bus": "Target bus",
    "reactance": "Susceptance (S)",
    "limit": "Normal flow limit (MW)",
    "emergency_limit": "Emergency flow limit (MW)",
    "overload_price": "Flow limit penalty ($/MW)",
}
_BRANCH_FIELDS = {
    "reactance": "Reactance (p.u.)",
    "limit": "Normal flow limit (MVA)",
    "emergency_limit": "Emergency flow limit (MVA)",
}
"""What version 0.5 renames."""
_AC_BUS_DATA = ("Load (MVAr)", "Minimum voltage (p.u.)", "Maximum voltage (p.u.)", "Bus type")
_AC_BRANCH_DATA = (
    *("Shunt conductance (p.u.)", "Shunt susceptance (p.u.)", "Tap ratio (p.u.)"),
    "Max number of parallel circuits",
)
_ANGLES = ("Phase shift (rad)", "Angle difference min (rad)", "Angle difference max (rad)")
_NAMES = FIELDS | _LINE_FIELDS | {"demand": "Load (MW)", "reserve": "Amount (MW)"}
_HORIZONS = {"Time horizon (h)": 60, "Time (h)": 60, "Time horizon (min)": 1}
_UNLIMITED_FLOW = 1e8
_ORIGINAL_PENALTY = "Reserve shortfall penalty ($/MW)"
_UNIT_KEYS = ("Affected generators", "Affected units")

_Reserves = tuple[str | None, list[str], dict[str, Node]]
"""As in `Instance`: the plain reserve, the names of all, and the further ones."""


def read_ucjl(root: Node) -> Draft:
    parameters = root.child("Parameters")
    version = _version(parameters)
    periods, hours = _horizon(parameters)
    draft = Draft(root.problems, periods, _NAMES | (_BRANCH_FIELDS if version >= 5 else {}))
    draft.set("Parameters", period_hours=hours, reserve_within_ramp=1)
    buses = dict(root.members("Buses"))
    _add_demand(draft, root, parameters, buses, version, hours)
    if version == 2:
        reserves = _add_original_reserve(draft, root, parameters, hours)
    else:
        reserves = _add_reserves(draft, root, hours, version)
        if parameters.get(_ORIGINAL_PENALTY) is not None:
            root.problems.warn(
                f"as in UnitCommitment.jl after 0.2, {_ORIGINAL_PENALTY} is not read"
            )
    instance = Instance(draft, hours, buses, *reserves, version)
    units = dict(root.members("Generators"))
    for name, unit in units.items():
        add_generator(instance, name, unit)
    for name, load in root.members("Price-sensitive loads"):
        unit_name = free_name(draft, name, draft.names("units"), "load")
        add_price_sensitive_load(instance, unit_name, load)
    _add_lines(instance, root, units)
    add_further_reserves(instance, units)
    add_stores(instance, root)
    if version >= 5:
        _add_interfaces(instance, root)
        add_virtual_transactions(instance, root)

    parameters.refuse_unread(idle=["Scenario name", "Scenario weight", "Investment cost weight"])
    if version < 5 and root.get("Branches") is not None:
        root.refuse("Branches", "", "not known before version 0.5; use Transmission lines")
    if version >= 5 and root.get("Transmission lines") is not None:
        root.refuse("Transmission lines", "", "not known from version 0.5 on; use Branches")
    root.refuse_unread(idle=["SOURCE", "LICENSE"])
    if parameters.number("Scenario weight", 1.0) != 1:
        root.problems.warn("this file is one scenario of several, and is solved alone")
    return draft


def _version(parameters: Node) -> int:
    version = parameters.text("Version", None) or "0.2"
    if not re.fullmatch(r"0\.[2-5](\.\d+)?", version):
        cause = f"version {quoted(version)} is not known; 0.2 to 0.5 can be read"
        raise InputError(f"{parameters.where('Version')}: {cause}")
    return int(version[2])


def _add_demand(
    draft: Draft, root: Node, parameters: Node, buses: dict[str, Node], version: int, hours: float
) -> None:
    """A bus can curtail its load, whether that is positive or negative, but not its shunts."""
    key = "Power balance penalty ($/MW)"
    price = (
        penalty(parameters, key, hours, 1000.0)
        if version >= 5
        else parameters.constant(key, 1000.0) / hours
    )
    loads = {name: bus.series("Load (MW)") for name, bus in buses.items()}
    drawn = dict.fromkeys(buses, np.zeros(draft.periods))
    if version >= 5:
        draft.set("Parameters, Base MVA", base_mva=(base := parameters.number("Base MVA")))
        for _, shunt in root.members("Shunt devices"):
            power = base * shunt.number("Conductance (p.u.)", 0.0) * shunt.series("Status", 1.0)
            if (at := shunt.bus("Bus", buses)) in drawn:
                drawn[at] = drawn[at] + power
            shunt.refuse_unread(idle=["Susceptance (p.u.)"])
    spills = any((load < 0).any() for load in loads.values())
    draft.set(f"Parameters, {key}", unserved_price=price, surplus_price=price if spills else inf)
    for name, bus in buses.items():
        draft.add("demand", bus.place, bus=name, demand=loads[name] + drawn[name])
        limits = {"unserved_max": loads[name].clip(0)} if drawn[name].any() else {}
        limits |= {"surplus_max": (-loads[name]).clip(0)} if spills else {}
        if limits:
            draft.add_by_period("bus_limits", bus.place, limits, bus=name)
        bus.refuse_unread(idle=_AC_BUS_DATA if version >= 5 else ())


def _horizon(parameters: Node) -> tuple[int, float]:
    step = parameters.number("Time step (min)", 60.0)
    if step < 1 or 60 % step:
        parameters.fail("Time step (min)", f"{step:g} does not divide 60")
        step = 60.0
    given = [key for key in _HORIZONS if parameters.get(key) is not None] or ["Time horizon (h)"]
    minutes = {parameters.number(key) * _HORIZONS[key] for key in given}
    if len(minutes) > 1:
        parameters.fail(" and ".join(given), "the horizons differ")
    return set_horizon(parameters, given[0], minutes.pop() / step), step / 60


def _add_reserves(draft: Draft, root: Node, hours: float, version: int) -> _Reserves:
    """Add the first spinning reserve, unless reserves nest. The others must wait for the units."""
    kept, reserves, further = None, dict(root.members("Reserves")), {}
    kinds = ("spinning", "non-spinning") if version >= 5 else ("spinning",)
    nests = version >= 5 and any(reserve.get("Parent") for reserve in reserves.values())
    for name, reserve in reserves.items():
        kind = reserve.text("Type").lower()
        if kind == "flexiramp":
            why = "not modelled, nor enforced by UnitCommitment.jl's default formulation"
            draft.problems.unmodelled("flexiramp", reserve.where(), why)
            continue
        if kind not in kinds:
            why = f"not modelled; the Type must be {' or '.join(kinds)}"
            reserve.refuse("other_reserves", "Type", why)
            continue
        if kind != "spinning" or kept is not None or nests:
            if not draft.problems.drops("other_reserves", reserve.where()):
                further[name] = reserve
            continue
        kept = name
        draft.add("reserve", reserve.place, reserve=reserve.series("Amount (MW)"))
        _set_shortfall_price(draft, reserve, "Shortfall penalty ($/MW)", hours)
        reserve.refuse_unread()
    return kept, list(reserves), further


def _add_original_reserve(draft: Draft, root: Node, parameters: Node, hours: float) -> _Reserves:
    reserves = root.child("Reserves", {})
    amount = reserves.series("Spinning (MW)", 0.0)
    draft.add("reserve", "Reserves, Spinning (MW)", reserve=amount)
    _set_shortfall_price(draft, parameters, _ORIGINAL_PENALTY, hours)
    reserves.refuse_unread()
    return "Spinning (MW)" if amount.any() else None, [], {}


def _set_shortfall_price(draft: Draft, node: Node, key: str, hours: float) -> None:
    price = penalty(node, key, hours)
    draft.set(f"{node.place}, {key}", reserve_shortfall_price=price)


def _add_lines(instance: Instance, root: Node, units: dict[str, Node]) -> None:
    draft, is_new = instance.draft, instance.version >= 5
    lines = dict(root.members("Branches" if is_new else "Transmission lines"))
    fields = _LINE_FIELDS | (_BRANCH_FIELDS if is_new else {})
    outages, joint = _contingencies(root, lines, units, "branches" if is_new else "lines")
    for name, line in lines.items():
        ends = {end: line.bus(fields[end], instance.buses) for end in ("from_bus", "to_bus")}
        row: dict[str, Any] = {"reactance": _reactance(line, is_new)}
        for column in ("limit", "emergency_limit"):
            limit = line.limits(fields[column], inf)
            row[column] = np.where(limit >= _UNLIMITED_FLOW, inf, limit)
        key, hours = fields["overload_price"], instance.hours
        price = penalty(line, key, hours, 5000.0) if is_new else line.constant(key, 5000.0) / hours
        for key in _ANGLES if is_new else ():
            line.refuse_if_used(key, "angles")
        refuse_unread(instance, line, *(_AC_BRANCH_DATA if is_new else ["Reactance (ohms)"]))
        if line.ok:
            row |= {"line": name, "outage": name in outages, "overload_price": price, **ends}
            add_with_profile(draft, "lines", line.place, **row)
    for loss in joint:
        add_contingency(draft, *loss)


def _reactance(line: Node, is_new: bool) -> float:
    """Version 0.5 takes the susceptance of the series impedance, and leaves the tap out."""
    key = "Susceptance (p.u.)" if is_new else "Susceptance (S)"
    if is_new and line.get(key) is None:
        r, x = line.number("Resistance (p.u.)", 0.0), line.number(key := "Reactance (p.u.)")
        susceptance = x and x / (r**2 + x**2)
    else:
        susceptance = line.number(key)
    if not susceptance:
        line.fail(key, "a line of susceptance 0 carries nothing; remove it")
    return 1 / (susceptance or 1.0)


def _add_interfaces(instance: Instance, root: Node) -> None:
    for name, interface in root.members("Interfaces"):
        listed = interface.child("Branches", {})
        for unknown in listed.fields.keys() - instance.draft.names("lines"):
            listed.fail("", f"unknown branch {quoted(unknown)}")
        weights = {line: listed.number(line) for line in listed.fields}
        limits: Any = {
            "min": interface.limits("Net flow lower limit (MW)", -inf),
            "max": interface.limits("Net flow upper limit (MW)", inf),
            "price": penalty(interface, "Flow limit penalty ($/MW)", instance.hours, 5000.0),
        }
        interface.refuse_unread()
        if interface.ok and listed.ok:
            add_constraint(instance.draft, interface.place, name, "flow", weights, **limits)


def _contingencies(
    root: Node, lines: dict[str, Node], units: dict[str, Node], noun: str
) -> tuple[set[str], list[tuple[str, str, list[str], list[str]]]]:
    """Return the lines that are lost alone, and the place, name, units and lines of the rest."""
    outages, joint, problems = set(), [], root.problems
    for name, contingency in root.members("Contingencies"):
        lost = _affected(contingency, f"Affected {noun}", lines, "line")
        keys = [key for key in _UNIT_KEYS if is_used(contingency.get(key))]
        contingency.refuse_unread()
        feature = "generator_outages" if keys else "multi_line_outages"
        if not keys and len(lost) < 2:
            outages.update(lost)
        elif not problems.drops(feature, contingency.where()):
            failed = [u for key in keys for u in _affected(contingency, key, units, "generator")]
            joint.append((contingency.place, name, failed, lost))
            problems.warn(
                "UnitCommitment.jl does not enforce the loss of a generator; this model makes up "
                "its output from reserve, which can cost more or be infeasible, in"
                if keys
                else "UnitCommitment.jl loses only the first of several lines, and this model all "
                "at once, in",
                [name],
            )
    return outages, joint


def _affected(contingency: Node, key: str, known: dict[str, Node], kind: str) -> list[str]:
    names = [str(name) for name in contingency.items(key, [])]
    for name in names:
        if name not in known:
            contingency.fail(key, f"unknown {kind} {quoted(name)}")
    return names
