"""The elements of an Egret file: their fields, and which are in service, and when."""

import numpy as np

from scuc_pyomo.arrays import Bools
from scuc_pyomo.case.tables.problems import suggestion
from scuc_pyomo.formats.nodes import Node, is_used
from scuc_pyomo.text import quoted

_REQUIREMENTS = (
    "reserve_requirement regulation_up_requirement regulation_down_requirement "
    "spinning_reserve_requirement non_spinning_reserve_requirement "
    "supplemental_reserve_requirement flexible_ramp_up_requirement flexible_ramp_down_requirement"
)
_FIELDS = {
    "system": (
        f"{_REQUIREMENTS} time_period_length_minutes baseMVA load_mismatch_cost "
        "reserve_shortfall_cost contingency_flow_violation_cost reserve_ramping_constraints "
        "regulation_penalty_price spinning_reserve_penalty_price flexible_ramp_penalty_price "
        "non_spinning_reserve_penalty_price supplemental_reserve_penalty_price"
    ),
    "bus": "",
    "area": _REQUIREMENTS,
    "zone": _REQUIREMENTS,
    "load": "p_load p_price",
    "shunt": "shunt_type gs",
    "generator": (
        "p_min p_max p_cost p_fuel fuel fuel_cost non_fuel_no_load_cost startup_cost startup_fuel "
        "non_fuel_startup_cost shutdown_cost ramp_up_60min ramp_down_60min startup_capacity "
        "shutdown_capacity min_up_time min_down_time initial_p_min initial_shutdown_capacity "
        "fixed_commitment must_run planned_outage area zone fuel_supply aux_fuel_supply "
        "future_status aux_fuel_capable startup_curve shutdown_curve agc_capable agc_marginal_cost "
        "agc_fixed_cost fixed_regulation spinning_capacity spinning_cost fast_start "
        "non_spinning_capacity non_spinning_cost supplemental_start supplemental_cost "
        "supplemental_spinning_capacity supplemental_non_spinning_capacity"
    ),
    "storage": (
        "max_charge_rate max_discharge_rate min_charge_rate min_discharge_rate charge_cost "
        "discharge_cost charge_efficiency discharge_efficiency discharge_efficienty "
        "retention_rate_60min initial_state_of_charge minimum_state_of_charge end_state_of_charge "
        "ramp_up_input_60min ramp_down_input_60min ramp_up_output_60min ramp_down_output_60min "
        "planned_outage initial_charge_rate initial_discharge_rate"
    ),
    "branch": (
        "rating_long_term rating_emergency violation_penalty planned_outage branch_type "
        "transformer_tap_ratio transformer_phase_shift angle_diff_min angle_diff_max"
    ),
    "dc_branch": "planned_outage",
    "interface": "minimum_limit maximum_limit violation_penalty",
    "security_constraint": "lower_bound upper_bound violation_penalty",
    "contingency": "branch_contingency generator_contingency",
}
"""The fields that take a default if they are absent, beside `in_service`."""


def refuse_misspelt(system: Node, elements: Node) -> None:
    """Egret allows any further field, so a misspelt one would leave its default in force."""
    for kind, fields in _FIELDS.items():
        nodes = [system] if kind == "system" else [node for _, node in elements.members(kind)]
        known = ["in_service", *fields.split()]
        others = {key for node in nodes for key in node.fields}.difference(known)
        for key in sorted(key for key in others if suggestion(key, known)):
            for node in nodes:
                if node.fields.get(key) is not None and is_live(node):
                    absent = [each for each in known if each not in node.fields]
                    node.problems.refuse_slip(key, absent, node.where())


def kind_of(element: Node, key: str, usual: str, other: str) -> str:
    if (kind := element.text(key, usual)) not in (usual, other):
        element.fail(key, f"{quoted(kind)} is neither {usual} nor {other}")
    return kind


def is_live(element: Node) -> bool:
    if element.fields.get("in_service", True) is None:
        element.problems.warn("as in Egret, an in_service of null leaves out", [element.place])
        return False
    return bool(element.number("in_service", 1.0))


def in_service(
    elements: Node, kind: str, buses: dict[str, Node], feature: str = ""
) -> list[tuple[str, Node]]:
    """List the elements that are in service, at buses that are, unless `feature` is ignored."""
    found = []
    for name, element in elements.members(kind):
        at = [element.fields.get(key) for key in ("bus", "from_bus", "to_bus")]
        if not is_live(element):
            continue
        if not all(is_live(buses[bus]) for bus in at if isinstance(bus, str) and bus in buses):
            elements.problems.warn("left out what is at a bus out of service", [element.place])
        elif not (feature and elements.problems.drops(feature, element.where())):
            found.append((name, element))
    return found


def periods_out(element: Node, periods: int, read_by_egret: bool = True) -> Bools:
    key, problems = "planned_outage", element.problems
    if not is_used(element.get(key)) or problems.drops("planned_outages", element.where(key)):
        return np.zeros(periods, dtype=bool)
    if not read_by_egret:
        doubt = "Egret reads planned_outage only for branches; this model applies it also to"
        problems.warn(doubt, [element.place])
    out = element.series(key)
    if (wrong := (out != 0) & (out != 1)).any():
        element.fail(key, f"{out[wrong][0]:g} is neither true nor false")
    return out == 1


def check_known(node: Node, key: str, names: list[str], elements: Node, kind: str) -> None:
    known = elements.child(kind, {}).fields
    for name in names:
        if name not in known:
            node.fail(key, f"unknown {kind} {quoted(name)}")
