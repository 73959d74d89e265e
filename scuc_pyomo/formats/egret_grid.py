"""The branches, DC branches and contingencies of an Egret file."""

from collections import Counter
from math import inf
from typing import Any, NamedTuple

from scuc_pyomo.formats.draft import Draft
from scuc_pyomo.formats.draft_devices import add_contingency, add_planned_outage, add_with_profile
from scuc_pyomo.formats.egret_elements import check_known, in_service, periods_out
from scuc_pyomo.formats.json_nodes import Node, is_used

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


def add_branches(
    draft: Draft, elements: Node, buses: dict[str, Node], outage_price: float
) -> list[dict[str, Any]]:
    """Add the branches with their contingencies, and return their rows."""
    (outages, joint), lines, periods = _contingencies(elements), [], draft.periods
    count = outages.total() + len(joint)
    for name, branch in in_service(elements, "branch", buses):
        row: dict[str, Any] = {end: branch.bus(end, buses) for end in ("from_bus", "to_bus")}
        row["reactance"] = branch.number("reactance")
        if branch.text("branch_type", "line") == "transformer":
            row["reactance"] *= branch.number("transformer_tap_ratio", 1.0)
            row["phase_shift"] = branch.constant("transformer_phase_shift", periods, 0.0)
        for column in ("limit", "emergency_limit"):
            row[column] = branch.limits(BRANCH_FIELDS[column], periods, inf)
        row["overload_price"] = branch.constant("violation_penalty", periods, inf)
        if (out := periods_out(branch, periods)).all():
            draft.problems.warn("left out for a planned outage of every period", [name])
            continue
        if row["emergency_limit"].min() < inf and (others := count - outages[name]):
            _price_outage_flow(draft, name, row, outage_price, others)
        if branch.ok:
            add_with_profile(draft, "lines", branch.place, line=name, outage=name in outages, **row)
            add_planned_outage(draft, branch.place, out, line=name)
            lines.append(row)
    for loss in joint:
        add_contingency(draft, *loss)
    return lines


def add_links(draft: Draft, elements: Node, buses: dict[str, Node]) -> None:
    draft.name_fields("links", p_max="rating_long_term", p_min="rating_long_term")
    for name, link in in_service(elements, "dc_branch", buses, "hvdc"):
        if not elements.child("branch", {}).fields:
            draft.problems.warn("with the buses read as one, nothing flows on", [link.place])
            continue
        ends = {end: link.bus(end, buses) for end in ("from_bus", "to_bus")}
        rating = link.limits("rating_long_term", draft.periods)
        if rating.min() < 0:
            link.fail("rating_long_term", f"{rating.min():g} is negative")
        out = periods_out(link, draft.periods)
        if link.ok:
            add_with_profile(draft, "links", link.place, link=name, p_max=rating, **ends)
            add_planned_outage(draft, link.place, out, link=name)


def _price_outage_flow(
    draft: Draft, name: str, line: dict[str, Any], price: float, outages: int
) -> None:
    """A line has one price here, so it can take Egret's only if it has no normal limit."""
    if line["limit"].min() < inf:
        ours = "holds that limit, or charges the branch's violation_penalty once,"
    else:
        line["overload_price"] = price
        ours = "charges only the worst outage" if outages > 1 else ""
    if ours:
        draft.problems.warn(
            f"Egret charges contingency_flow_violation_cost, {price:g} per MWh, in each outage "
            f"for flow beyond rating_emergency; this model {ours} on",
            [name],
        )


def _contingencies(elements: Node) -> tuple[Counter[str], list[_JointLoss]]:
    """Count the losses of each branch alone, and list the others."""
    outages: Counter[str] = Counter()
    joint, problems = [], elements.problems
    for name, contingency in in_service(elements, "contingency", {}):
        lines, where = _lost(contingency, elements, "branch"), contingency.where()
        has_units = is_used(contingency.get("generator_contingency"))
        others = [key for key in contingency.unread() if key.endswith("_contingency")]
        if is_used([contingency.get(key) for key in others]):
            why = "modelled only for a generator_contingency"
            problems.unmodelled("generator_outages", where, why)
        elif not has_units and len(lines) < 2:
            outages.update(lines)
        elif not problems.drops("generator_outages" if has_units else "multi_line_outages", where):
            units = _lost(contingency, elements, "generator") if has_units else []
            joint.append(_JointLoss(contingency.place, name, units, lines))
            problems.warn(
                "Egret does not read generator_contingency; this model makes up the lost output "
                "from reserve, which can cost more or be infeasible, in"
                if has_units
                else "Egret refuses a loss of several branches; this model secures against",
                [name],
            )
    return outages, joint


def _lost(contingency: Node, elements: Node, kind: str) -> list[str]:
    lost = contingency.get(f"{kind}_contingency", [])
    names = [str(name) for name in (lost if isinstance(lost, list) else [lost])]
    check_known(contingency, f"{kind}_contingency", names, elements, kind)
    return names
