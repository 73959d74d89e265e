"""The branches, contingencies, interfaces and security constraints of an Egret file."""

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from math import inf, radians
from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.arrays import Bools
from scuc_pyomo.formats.draft import (
    Draft,
    add_constraint,
    add_contingency,
    add_planned_outage,
    add_with_profile,
)
from scuc_pyomo.formats.egret.elements import check_known, in_service, kind_of, periods_out
from scuc_pyomo.formats.nodes import Node, is_used

BRANCH_FIELDS = {
    "limit": "rating_long_term",
    "emergency_limit": "rating_emergency",
    "phase_shift": "transformer_phase_shift",
    "overload_price": "violation_penalty",
}


class _JointLoss(NamedTuple):
    place: str
    name: str
    units: list[str]
    lines: list[str]
    links: list[str]


def add_branches(
    draft: Draft, system: Node, elements: Node, buses: dict[str, Node], mismatch: float
) -> list[dict[str, Any]]:
    """Add the branches with their contingencies, and return their rows."""
    (outages, joint), lines, periods = _contingencies(elements), [], draft.periods
    count, base_mva = outages.total() + len(joint), system.number("baseMVA", 100.0)
    for name, branch in in_service(elements, "branch", buses):
        row: dict[str, Any] = {end: branch.bus(end, buses) for end in ("from_bus", "to_bus")}
        row["reactance"] = branch.number("reactance")
        if kind_of(branch, "branch_type", "line", "transformer") == "transformer":
            row["reactance"] *= branch.number("transformer_tap_ratio", 1.0)
            row["phase_shift"] = branch.constant("transformer_phase_shift", 0.0)
        elif branch.number("transformer_tap_ratio", 1.0) != 1 or is_used(
            branch.get("transformer_phase_shift")
        ):
            doubt = "as in Egret, a tap and a phase shift need the branch_type transformer, on"
            draft.problems.warn(doubt, [name])
        for column in ("limit", "emergency_limit"):
            row[column] = branch.limits(BRANCH_FIELDS[column], inf)
        row["overload_price"] = branch.constant("violation_penalty", inf)
        if (out := periods_out(branch, periods)).all():
            draft.problems.warn("left out for a planned outage of every period", [name])
            continue
        if row["emergency_limit"].min() < inf and (others := count - outages[name]):
            _price_outage_flow(system, name, row, mismatch, others)
        if branch.ok:
            add_with_profile(draft, "lines", branch.place, line=name, outage=name in outages, **row)
            add_planned_outage(draft, branch.place, out, line=name)
            _limit_angles(draft, name, branch, row, base_mva, out)
            lines.append(row)
    for loss in joint:
        add_contingency(draft, *loss)
    return lines


def _limit_angles(
    draft: Draft, name: str, branch: Node, line: dict[str, Any], base_mva: float, out: Bools
) -> None:
    """Hold the flow within the angle limits, where the rating does not do so already."""
    least, most = branch.number("angle_diff_min", -inf), branch.number("angle_diff_max", inf)
    if least > most:
        branch.fail("angle_diff_min", f"{least:g} is above angle_diff_max {most:g}")
    # No limit is written as 90 degrees or more, and in files from MATPOWER as two zeros.
    if least == most == 0:
        return
    angles = least if least > -90 else -inf, most if most < 90 else inf
    shift, mw_per_radian = line.get("phase_shift", 0.0), np.divide(base_mva, line["reactance"])
    low, high = sorted(radians(angle - shift) * mw_per_radian for angle in angles)
    rating = line["limit"].max() if line["overload_price"] == inf else inf
    binds = line["reactance"] and (low > -rating or high < rating)
    if binds and not draft.problems.drops("angle_limits", branch.where()):
        doubt = "Egret's default model does not read angle limits; this model keeps them, on"
        draft.problems.warn(doubt, [name])
        sides = {"min": np.where(out, -inf, low), "max": np.where(out, inf, high)}
        add_constraint(draft, branch.place, f"angle of {name}", "flow", {name: 1.0}, **sides)


def add_links(draft: Draft, elements: Node, buses: dict[str, Node]) -> None:
    draft.name_fields("links", p_max="rating_long_term", p_min="rating_long_term")
    for name, link in in_service(elements, "dc_branch", buses, "hvdc"):
        if not elements.child("branch", {}).fields:
            draft.problems.warn("with the buses read as one, nothing flows on", [link.place])
            continue
        ends = {end: link.bus(end, buses) for end in ("from_bus", "to_bus")}
        rating = link.limits("rating_long_term")
        if rating.min() < 0:
            link.fail("rating_long_term", f"{rating.min():g} is negative")
        out = periods_out(link, draft.periods)
        if link.ok:
            add_with_profile(draft, "links", link.place, link=name, p_max=rating, **ends)
            add_planned_outage(draft, link.place, out, link=name)


def _price_outage_flow(
    system: Node, name: str, line: dict[str, Any], mismatch: float, outages: int
) -> None:
    """A line has one price here, for its worst excess. Egret prices each outage's on its own."""
    key = "contingency_flow_violation_cost"
    price, has_limit = system.number(key, mismatch / 2), line["limit"].min() < inf
    if not has_limit:
        line["overload_price"] = price
    if not has_limit and outages == 1:
        return
    if system.get(key) is not None:
        why = "not modelled for a branch with a rating_long_term, or with several outages"
        system.problems.unmodelled("contingency_price", system.where(key), why)
        return
    ours = (
        "holds that limit, or charges the branch's violation_penalty once,"
        if has_limit
        else "charges only the worst outage"
    )
    system.problems.warn(
        f"by default Egret charges {price:g} per MWh in each outage for flow beyond "
        f"rating_emergency; this model {ours} on",
        [name],
    )


def _contingencies(elements: Node) -> tuple[Counter[str], list[_JointLoss]]:
    """Count the losses of each branch alone, and list the others."""
    outages: Counter[str] = Counter()
    joint, problems = [], elements.problems
    for name, contingency in in_service(elements, "contingency", {}):
        (lines, links), where = _lost_branches(contingency, elements), contingency.where()
        has_units = is_used(contingency.get("generator_contingency"))
        others = [key for key in contingency.unread() if key.endswith("_contingency")]
        if is_used([contingency.get(key) for key in others]):
            why = "modelled only for generators, branches and DC branches"
            problems.unmodelled("generator_outages", where, why)
        elif not (has_units or links) and len(lines) < 2:
            outages.update(lines)
        elif not problems.drops("generator_outages" if has_units else "multi_line_outages", where):
            units = _listed(contingency, "generator") if has_units else []
            check_known(contingency, "generator_contingency", units, elements, "generator")
            joint.append(_JointLoss(contingency.place, name, units, lines, links))
            problems.warn(
                "Egret does not read generator_contingency; this model makes up the lost output "
                "from reserve, which can cost more or be infeasible, in"
                if has_units
                else "Egret can lose only one AC branch at a time; this model secures against",
                [name],
            )
    return outages, joint


def _lost_branches(contingency: Node, elements: Node) -> tuple[list[str], list[str]]:
    """Return the lines and the links. A name that both have is the line's."""
    ac, dc = (elements.child(kind, {}).fields for kind in ("branch", "dc_branch"))
    listed, links = _listed(contingency, "branch"), _listed(contingency, "dc_branch")
    lines = [name for name in listed if name in ac or name not in dc]
    check_known(contingency, "branch_contingency", lines, elements, "branch")
    check_known(contingency, "dc_branch_contingency", links, elements, "dc_branch")
    return lines, links + [name for name in listed if name not in lines]


def _listed(contingency: Node, kind: str) -> list[str]:
    lost = contingency.get(f"{kind}_contingency", [])
    return [str(name) for name in (lost if isinstance(lost, list) else [lost])]


_Weights = dict[str, Any]


def add_constraints(draft: Draft, elements: Node, trajectories: Mapping[str, str]) -> None:
    """Add both kinds. `trajectories` names the unit that has a generator's output while off."""
    draft.name_fields("constraints", min="lower limit", max="upper limit")
    draft.name_fields("constraints", price="violation_penalty")
    kinds: dict[str, tuple[str, str, str, Callable[[Node, Node], _Weights | None]]] = {
        "interface": ("flow", "minimum_limit", "maximum_limit", _orientations),
        "security_constraint": ("power", "lower_bound", "upper_bound", _coefficients),
    }
    for kind, (quantity, lower, upper, read_weights) in kinds.items():
        for name, node in in_service(elements, kind, {}, f"{kind}s"):
            if (weights := read_weights(node, elements)) is None:
                continue
            if quantity == "power":
                weights |= {
                    own: weights[unit] for unit, own in trajectories.items() if unit in weights
                }
            least, most = node.limits(lower, -inf), node.limits(upper, inf)
            price = node.constant("violation_penalty", inf)
            if node.ok:
                add_constraint(
                    draft, node.place, name, quantity, weights, min=least, max=most, price=price
                )


def _orientations(interface: Node, elements: Node) -> _Weights:
    lines, key = [str(name) for name in interface.items("lines")], "line_orientation"
    signs = [interface.as_number(sign, key) for sign in interface.items(key)]
    check_known(interface, "lines", lines, elements, "branch")
    if interface.ok and (len(signs) != len(lines) or set(signs) - {-1, 0, 1}):
        interface.fail(key, "expected 1, -1 or 0 for each of the lines")
    weights: _Weights = defaultdict(float)
    for line, sign in zip(lines, signs, strict=False):
        weights[line] += sign
    return weights


def _coefficients(constraint: Node, elements: Node) -> _Weights | None:
    why = "modelled only for the type 'pg' and coefs of generators"
    if constraint.get("security_constraint_type") != "pg":
        constraint.problems.unmodelled("security_constraints", constraint.where(), why)
        return None
    coefs = constraint.steady_child("coefs")
    by_kind = coefs.child("values")
    units = by_kind.child("generator", {})
    if any(is_used(by_kind.get(kind)) for kind in by_kind.unread()):
        constraint.problems.unmodelled("security_constraints", by_kind.where(), why)
        return None
    check_known(units, "", list(units.fields), elements, "generator")
    weights = {name: units.series(name) for name in units.fields}
    return weights if coefs.ok and by_kind.ok and units.ok else None
