"""The interfaces and security constraints of an Egret file."""

from collections import defaultdict
from collections.abc import Callable
from math import inf

from scuc_pyomo.formats.draft import Draft
from scuc_pyomo.formats.draft_devices import add_constraint
from scuc_pyomo.formats.egret_elements import check_known, in_service
from scuc_pyomo.formats.json_nodes import Node, is_used

_Weights = dict[str, float]


def add_constraints(draft: Draft, elements: Node) -> bool:
    """Add both kinds, and tell whether any of them can force output."""
    draft.name_fields("constraints", min="lower limit", max="upper limit")
    draft.name_fields("constraints", price="violation_penalty")
    kinds: dict[str, tuple[str, str, str, Callable[[Node, Node, int], _Weights | None]]] = {
        "interface": ("flow", "minimum_limit", "maximum_limit", _orientations),
        "security_constraint": ("power", "lower_bound", "upper_bound", _coefficients),
    }
    forces, periods = False, draft.periods
    for kind, (quantity, lower, upper, read_weights) in kinds.items():
        for name, node in in_service(elements, kind, {}, f"{kind}s"):
            if (weights := read_weights(node, elements, periods)) is None:
                continue
            least, most = node.limits(lower, periods, -inf), node.limits(upper, periods, inf)
            price = node.constant("violation_penalty", periods, inf)
            if node.ok:
                add_constraint(
                    draft, node.place, name, quantity, weights, min=least, max=most, price=price
                )
                forces |= bool(least.max() > 0 or most.min() < 0)
    return forces


def _orientations(interface: Node, elements: Node, periods: int) -> _Weights:
    lines, key = [str(name) for name in interface.items("lines")], "line_orientation"
    signs = [interface.as_number(sign, key) for sign in interface.items(key)]
    check_known(interface, "lines", lines, elements, "branch")
    if interface.ok and (len(signs) != len(lines) or set(signs) - {-1, 0, 1}):
        interface.fail(key, "expected 1, -1 or 0 for each of the lines")
    weights: _Weights = defaultdict(float)
    for line, sign in zip(lines, signs, strict=False):
        weights[line] += sign
    return weights


def _coefficients(constraint: Node, elements: Node, periods: int) -> _Weights | None:
    why = "modelled only for the type 'pg' and coefs of generators"
    if constraint.get("security_constraint_type") != "pg":
        constraint.problems.unmodelled("security_constraints", constraint.where(), why)
        return None
    coefs = constraint.steady_child("coefs", periods)
    by_kind = coefs.child("values")
    units = by_kind.child("generator", {})
    if any(is_used(by_kind.get(kind)) for kind in by_kind.unread()):
        constraint.problems.unmodelled("security_constraints", by_kind.where(), why)
        return None
    check_known(units, "", list(units.fields), elements, "generator")
    weights = {name: units.constant(name, periods) for name in units.fields}
    return weights if coefs.ok and by_kind.ok and units.ok else None
