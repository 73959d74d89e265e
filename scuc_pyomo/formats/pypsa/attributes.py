"""What becomes of each input attribute of PyPSA. One that is not listed is refused if it is set."""

import re
from collections.abc import Collection

import numpy as np

from scuc_pyomo.formats.pypsa.elements import Component, Element
from scuc_pyomo.text import quoted

_COMMITMENT = (
    "start_up_cost shut_down_cost stand_by_cost min_up_time min_down_time up_time_before "
    "down_time_before p_init"
)
_BRANCH = "bus0 bus1 x r g b s_nom s_max_pu length num_parallel v_ang_max"
_READ = {
    "buses": "v_nom",
    "carriers": "co2_emissions",
    "loads": "bus p_set sign",
    "generators": (
        "bus p_nom p_min_pu p_max_pu p_set sign e_sum_min e_sum_max efficiency marginal_cost "
        "marginal_cost_quadratic committable ramp_limit_up ramp_limit_down ramp_limit_start_up "
        f"ramp_limit_shut_down {_COMMITMENT}"
    ),
    "storage_units": (
        "bus p_nom p_min_pu p_max_pu max_hours marginal_cost state_of_charge_initial "
        "state_of_charge_set cyclic_state_of_charge efficiency_store efficiency_dispatch "
        "standing_loss inflow spill_cost"
    ),
    "stores": "bus e_nom e_min_pu e_max_pu e_initial e_cyclic e_set marginal_cost standing_loss",
    # The commitment's attributes count only with what is refused: committable, or a ramp limit.
    "links": f"bus0 bus1 p_nom p_min_pu p_max_pu p_set efficiency marginal_cost {_COMMITMENT}",
    "lines": _BRANCH,
    "transformers": (
        f"{_BRANCH} model tap_ratio tap_side tap_position phase_shift phase_shift_min "
        "phase_shift_max"
    ),
    "shunt_impedances": "bus g b sign",
    "global_constraints": "carrier_attribute sense constant investment_period bus",
}
_COMMON = re.compile(
    "name|type|carrier|active"
    # Labels, and the data of the AC power flow.
    "|x|y|unit|location|color|nice_name|weight|control|q_set|v_mag_pu_(set|min|max)|v_ang_min"
    # These count only with something that is refused.
    "|[pse]_nom_(min|max|mod)|(capital|overnight|fom)_cost|discount_rate|build_year|lifetime"
    "|length|terrain_factor|max_(relative_)?growth|.*_per_period"
    r"|maintenance_(duration|pu|events)|cyclic_delay\d*|(efficiency|delay)\d+"
)
_FEATURES = {
    "[pse]_nom_(extendable|set)": "capacity_expansion",
    "maintainable": "maintenance",
    "committable": "committable_links",
    "ramp_limit_.*": "link_ramps",
    r"bus\d+": "multi_port_links",
    "delay": "link_delays",
    "p(_dispatch|_store)?_set": "storage_set_points",
    "sign": "storage_sign",
}
_WHY = {
    "capacity_expansion": (
        "not modelled; dropping it fixes each capacity at its p_nom, s_nom or e_nom, which "
        "PyPSA's optimize.fix_optimal_capacities() sets to a solved network's"
    )
}
_WITHOUT_EFFECT = ("line_types", "transformer_types", "shapes", "sub_networks")


def check_names(component: Component) -> None:
    """Refuse what PyPSA lets pass, though it leaves unclear which data are whose."""
    if component.kind not in _READ:
        return
    problems, names = component.problems, component.static.index
    place = f"{problems.source}, {component.kind}"
    for name in names[names.duplicated()]:
        problems.error(place, f"{quoted(name)} is given twice")
    for key, table in component.dynamic.items():
        if key in _inputs(component):
            for name in table.columns.difference(names):
                problems.error(f"{place}, {key}", f"{quoted(name)} has a series, but no row")


def refuse_unread(component: Component, also_read: Collection[str]) -> None:
    if component.kind in _WITHOUT_EFFECT:
        return
    if component.kind not in _READ:
        for element in component:
            element.refuse(component.kind, "")
        return
    read = _READ[component.kind].split()
    for key, default in _inputs(component).items():
        if key not in read and not _COMMON.fullmatch(key):
            feature = next((f for keys, f in _FEATURES.items() if re.fullmatch(keys, key)), key)
            for element in component:
                if _is_set(element, key, default):
                    element.refuse(feature, key, _WHY.get(feature, "not modelled"))
    _refuse_curves(component)
    _note_own_columns(component, also_read)


def _inputs(component: Component) -> dict[str, object]:
    """Return the default of each input that the installed PyPSA knows."""
    known = component.defaults
    inputs = known["default"][~known["status"].str.startswith("Output")].to_dict()
    # A further port is a column that the user adds, and need not be among the defaults yet.
    ports = (key for key in component.static if re.fullmatch(r"bus\d+", str(key)))
    return dict.fromkeys(ports if component.kind == "links" else (), "") | inputs


def _is_set(element: Element, key: str, default: object) -> bool:
    if key in element.component.dynamic:
        values = element.series(key, np.nan)
        return bool((~np.isnan(values) & (values != default)).any())
    cell = element.get(key)
    return cell is not None and cell != default


def _refuse_curves(component: Component) -> None:
    for key, table in component.piecewise.items():
        is_read = (component.kind, key) == ("generators", "marginal_cost")
        if not (is_read or table.empty or _COMMON.fullmatch(key)):
            for element in component:
                if element.breakpoints(key) is not None:
                    element.refuse("piecewise", key, "modelled only for a generator's costs")


def _note_own_columns(component: Component, also_read: Collection[str]) -> None:
    """PyPSA's model does not read what a user adds, but the user's own constraints may."""
    # PyPSA itself adds v_nom to branches and shunts, and series of dual values.
    known = {*component.defaults.index, *also_read, "v_nom"}
    given = [key for key, cells in component.static.items() if cells.notna().any()]
    varying = set(component.defaults.index[component.defaults["varying"]])
    series = [key for key in component.dynamic if key not in varying]
    added = [key for key in given if key not in known and not re.fullmatch(r"bus\d+", str(key))]
    series = [key for key in series if not key.startswith("mu_")]
    problems, inputs = component.problems, _READ[component.kind].split()
    inputs += [key for key in ("active", "carrier") if key in known]
    place = f"{problems.source}, {component.kind}"
    misspelt = {key for key in (*added, *series) if problems.refuse_slip(str(key), inputs, place)}
    unread = [key for key in added if key not in misspelt]
    unread += [f"the series {key}" for key in series if key not in misspelt]
    problems.warn(f"as in PyPSA, these columns of {component.kind} are not read", unread)
