"""The JSON of UnitCommitment.jl, versions 0.2 to 0.4. Its costs are per step, not per hour."""

import re
from math import inf
from typing import Any

import numpy as np

from scuc_pyomo.errors import InputError
from scuc_pyomo.formats.draft import Draft, add_contingency, add_with_profile, free_name
from scuc_pyomo.formats.nodes import Node, is_used, set_horizon
from scuc_pyomo.formats.ucjl.units import (
    FIELDS,
    Instance,
    add_further_reserves,
    add_generator,
    add_price_sensitive_load,
    add_stores,
    shortfall_price,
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
_NAMES = FIELDS | _LINE_FIELDS | {"demand": "Load (MW)", "reserve": "Amount (MW)"}
_HORIZONS = {"Time horizon (h)": 60, "Time (h)": 60, "Time horizon (min)": 1}
_UNLIMITED_FLOW = 1e8
_ORIGINAL_PENALTY = "Reserve shortfall penalty ($/MW)"
_UNIT_KEYS = ("Affected generators", "Affected units")

_Reserves = tuple[str | None, list[str], dict[str, Node]]
"""As in `Instance`: the plain reserve, the names of all, and the further ones."""


def read_ucjl(root: Node) -> Draft:
    parameters = root.child("Parameters")
    original = _is_version_2(parameters)
    periods, hours = _horizon(parameters)
    draft = Draft(root.problems, periods, _NAMES)
    penalty = parameters.constant("Power balance penalty ($/MW)", 1000.0)
    draft.set("Parameters", period_hours=hours, reserve_within_ramp=1)
    draft.set("Parameters, Power balance penalty ($/MW)", unserved_price=penalty / hours)

    buses = dict(root.members("Buses"))
    for name, bus in buses.items():
        demand = bus.series("Load (MW)")
        draft.add("demand", bus.place, bus=name, demand=demand)
        if (demand < 0).any():
            root.problems.warn("UnitCommitment.jl finds a negative load infeasible, at", [name])
        bus.refuse_unread()
    if original:
        reserves = _add_original_reserve(draft, root, parameters, hours)
    else:
        reserves = _add_reserves(draft, root, hours)
        if parameters.get(_ORIGINAL_PENALTY) is not None:
            root.problems.warn(
                f"as in UnitCommitment.jl after 0.2, {_ORIGINAL_PENALTY} is not read"
            )
    instance = Instance(draft, hours, buses, *reserves, original)
    units = dict(root.members("Generators"))
    for name, unit in units.items():
        add_generator(instance, name, unit)
    for name, load in root.members("Price-sensitive loads"):
        unit_name = free_name(draft, name, draft.names("units"), "load")
        add_price_sensitive_load(instance, unit_name, load)
    _add_lines(instance, root, units)
    add_further_reserves(instance, units)
    add_stores(instance, root)

    parameters.refuse_unread(idle=["Scenario name", "Scenario weight"])
    if root.get("Branches") is not None:
        root.refuse("Branches", "", "not known before version 0.5; use Transmission lines")
    root.refuse_unread(idle=["SOURCE", "LICENSE"])
    if parameters.number("Scenario weight", 1.0) != 1:
        root.problems.warn("this file is one scenario of several, and is solved alone")
    return draft


def _is_version_2(parameters: Node) -> bool:
    version = parameters.text("Version", None)
    if version and not re.fullmatch(r"0\.[234](\.\d+)?", version):
        cause = f"version {quoted(version)} is not known; 0.2 to 0.4 can be read"
        raise InputError(f"{parameters.where('Version')}: {cause}")
    return version[:3] in ("", "0.2")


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


def _add_reserves(draft: Draft, root: Node, hours: float) -> _Reserves:
    """Add the first spinning reserve. The others must wait for the units."""
    kept, reserves, further = None, dict(root.members("Reserves")), {}
    for name, reserve in reserves.items():
        kind = reserve.text("Type").lower()
        if kind not in ("spinning", "flexiramp"):
            why = "not modelled; the Type must be spinning or flexiramp"
            reserve.refuse("other_reserves", "Type", why)
            continue
        if kind != "spinning" or kept is not None:
            feature = "flexiramp" if kind == "flexiramp" else "other_reserves"
            if not draft.problems.drops(feature, reserve.where()):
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
    price = shortfall_price(node, key, hours)
    draft.set(f"{node.place}, {key}", reserve_shortfall_price=price)


def _add_lines(instance: Instance, root: Node, units: dict[str, Node]) -> None:
    draft, lines = instance.draft, dict(root.members("Transmission lines"))
    outages, joint = _contingencies(root, lines, units)
    for name, line in lines.items():
        ends = {end: line.bus(_LINE_FIELDS[end], instance.buses) for end in ("from_bus", "to_bus")}
        row: dict[str, Any] = {}
        for column in ("limit", "emergency_limit"):
            limit = line.limits(_LINE_FIELDS[column], inf)
            row[column] = np.where(limit >= _UNLIMITED_FLOW, inf, limit)
        price = line.constant(_LINE_FIELDS["overload_price"], 5000.0)
        susceptance = line.number("Susceptance (S)")
        if susceptance == 0:
            line.fail("Susceptance (S)", "a line of susceptance 0 carries nothing; remove it")
        line.refuse_unread(idle=["Reactance (ohms)"])
        if line.ok:
            row |= {"reactance": 1 / susceptance, "overload_price": price / instance.hours}
            row |= {"line": name, "outage": name in outages, **ends}
            add_with_profile(draft, "lines", line.place, **row)
    for loss in joint:
        add_contingency(draft, *loss)


def _contingencies(
    root: Node, lines: dict[str, Node], units: dict[str, Node]
) -> tuple[set[str], list[tuple[str, str, list[str], list[str]]]]:
    """Return the lines that are lost alone, and the place, name, units and lines of the rest."""
    outages, joint, problems = set(), [], root.problems
    for name, contingency in root.members("Contingencies"):
        lost = _affected(contingency, "Affected lines", lines, "line")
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
