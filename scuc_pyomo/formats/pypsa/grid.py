"""The lines, transformers and links of a PyPSA network."""

from collections.abc import Collection, Sequence
from math import inf, isfinite, radians

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from scuc_pyomo.arrays import Ints
from scuc_pyomo.formats.draft import Draft, add_sum, add_with_profile, free_name
from scuc_pyomo.formats.pypsa.elements import Element, Row

_ENDS = {"from_bus": "bus0", "to_bus": "bus1"}
BRANCH_FIELDS = _ENDS | {
    "line": "name",
    "reactance": "x (r if not AC)",
    "limit": "s_nom x s_max_pu",
}
_LINK_FIELDS = _ENDS | {"p_min": "p_nom x p_min_pu", "p_max": "p_nom x p_max_pu"}
_BASE_MVA = 100.0
"""The tables' default. PyPSA's values per unit are on a base of 1 MVA."""


def add_branches(draft: Draft, branches: Sequence[Element], buses: dict[str, Element]) -> list[Row]:
    at = {name: k for k, name in enumerate(buses)}
    pairs = [[at[each.text(key)] for key in _ENDS.values()] for each in branches]
    ends = np.array(pairs, dtype=np.int64).reshape(-1, 2)
    island = _islands(ends, len(at))
    # PyPSA gives each sub-network the carrier of its first bus.
    first = np.unique(island, return_index=True)[1]
    carriers = np.array([bus.text("carrier") for bus in buses.values()])[first]
    rows = []
    for k, branch in enumerate(branches):
        key = "x_pu_eff" if carriers[island[ends[k, 0]]] == "AC" else "r_pu_eff"
        reactance = _BASE_MVA * branch.number(key, np.nan)
        if not (isfinite(reactance) and reactance):
            # Outside a loop, an impedance changes no flow.
            if reactance or _islands(np.delete(ends, k, 0), len(at)).max() == island.max():
                cause = "its impedance per unit must be finite, and not 0 in a loop"
                branch.fail("", f"{cause}; check x, r, v_nom and s_nom")
            reactance = 1.0
        rows.append(_add_branch(draft, branch, reactance))
    return rows


def _islands(ends: Ints, buses: int) -> Ints:
    graph = sparse.coo_array((np.ones(len(ends)), tuple(ends.T)), shape=(buses, buses))
    return connected_components(graph, directed=False)[1]


def _add_branch(draft: Draft, branch: Element, reactance: float) -> Row:
    is_line = branch.component.kind == "lines"
    name = free_name(draft, branch.name, draft.names("lines"), "line" if is_line else "transformer")
    shift, limit = 0.0 if is_line else _phase_shift(branch), branch.limit("s_nom", "s_max_pu")
    if not is_line or branch.text("carrier") == "AC":
        limit = np.minimum(limit, _angle_limit(draft, branch, name, shift))
    row = {column: branch.text(key) for column, key in _ENDS.items()}
    numbers = {"reactance": reactance, "limit": limit, "phase_shift": shift}
    add_with_profile(draft, "lines", branch.place, line=name, **row, **numbers)
    return row | numbers


def _phase_shift(transformer: Element) -> float:
    if transformer.number("phase_shift_min") < transformer.number("phase_shift_max"):
        transformer.refuse("phase_shift_control", "phase_shift_max")
    return transformer.constant("phase_shift")


def _angle_limit(draft: Draft, branch: Element, name: str, shift: float) -> float:
    """Turn `v_ang_max` into a limit or, where a phase shift makes it lopsided, a constraint."""
    angle, reactance = branch.number("v_ang_max"), branch.number("x_pu_eff", np.nan)
    if not (isfinite(angle) and reactance):
        return inf
    most, middle = radians(angle) / reactance, -radians(shift) / reactance
    if not shift:
        return most
    terms = [("flow", name, 1.0)]
    add_sum(draft, branch.place, f"{name} v_ang_max", terms, min=middle - most, max=middle + most)
    return inf


def read_link(link: Element, buses: Collection[str]) -> Row:
    least, most = link.pinned("p_set", *link.bounds("p_nom", "p_min_pu", "p_max_pu"))
    efficiency = link.constant("efficiency")
    if not 0 < efficiency <= 1 or (efficiency < 1 and least.min() < 0):
        why = "modelled only above 0 and up to 1, and below 1 only if the flow cannot be negative"
        link.refuse("link_efficiency", "efficiency", why)
        efficiency = 1.0
    row = {column: link.bus(key, buses) for column, key in _ENDS.items()}
    cost = link.constant("marginal_cost")
    return row | {"p_min": least, "p_max": most, "efficiency": efficiency, "cost": cost}


def add_link(draft: Draft, link: Element, row: Row) -> None:
    draft.name_fields("links", link="name", cost="marginal_cost", **_LINK_FIELDS)
    add_with_profile(draft, "links", link.place, link=link.name, **row)
