from math import inf

import pytest

import scuc_pyomo as scuc
from scuc_pyomo.case import Settings
from tests.formats.foreign import series
from tests.formats.sampling import SAMPLES, changed_json, read_quietly, refusal

COAL, GAS, THERMAL = "thermal_generators|coal|", "Generators|gas|", "elements|generator|gas|"


def polynomial(**terms):
    values = {name[1:]: value for name, value in terms.items()}
    return {"data_type": "cost_curve", "cost_curve_type": "polynomial", "values": values}


def test_pglib():
    case = scuc.read_case(SAMPLES / "pglib.json")
    units = case.units
    assert case.unit_names == ("coal", "sun")
    assert (case.demand.tolist(), case.reserve.tolist()) == ([[80, 120.5, 90]], [8, 12, 9])
    assert case.settings == Settings(reserve_within_ramp=True)
    assert (units.startup_limit[0, 0], units.shutdown_limit[0, 0]) == (40 + 50, 45)
    assert (units.min_up[0], units.min_down[0], units.initial_status[0]) == (2, 3, -7)
    assert units.startup_costs[0] == ((3, 100), (6, 250))
    assert units.cost_curves[0] == ((40, 800), (150, 3000))
    assert (units.p_min[1].tolist(), units.p_max[1].tolist()) == ([0, 5, 0], [0, 30, 10])
    assert (units.committable[1], units.reserve_max[1, 0]) == (False, 0)


def test_ucjl_converts_steps_to_hours():
    case = read_quietly(SAMPLES / "ucjl.json")
    units, lines = case.units, case.lines
    assert case.settings == Settings(0.5, reserve_within_ramp=True, unserved_price=2000)
    assert case.demand.tolist() == [[50, 70], [10, 10]]
    assert units.cost_curves[0] == ((20, 600), (100, 2200))
    assert units.startup_costs[0] == ((2, 40), (6, 70))
    assert (units.min_up[0], units.min_down[0], units.initial_status[0]) == (4, 2, -8)
    assert units.status[0].tolist() == [-1, 1]
    assert units.reserve_max[:, 0].tolist() == [inf, 0, 0]
    assert units.p_min[:, 1].tolist() == [20, 0, -8]
    assert units.p_max[:, 1].tolist() == [100, 15, 0]
    assert units.cost_linear[:, 0].tolist() == [0, 2, 60]
    assert lines.reactance.tolist() == [0.25, 0.125]
    assert (lines.limit.tolist(), lines.emergency_limit.tolist()) == ([inf, 90], [inf, inf])
    assert (lines.outage.tolist(), lines.overload_price[0]) == ([True, False], 10_000)


def test_ucjl_periods_may_use_parts_of_one_curve(tmp_path):
    changes = {
        GAS + "Production cost curve (MW)": [20, [100, 60]],
        GAS + "Production cost curve ($)": [300, [1100, 700]],
    }
    units = read_quietly(changed_json(tmp_path, "ucjl.json", changes)).units
    assert units.p_max[0].tolist() == [100, 60]
    assert units.cost_curves[0] == ((20, 600), (60, 1400), (100, 2200))


def test_ucjl_version_2_units_provide_reserve(tmp_path):
    changes = {
        "Parameters|Version": "0.2.2",
        "Parameters|Reserve shortfall penalty ($/MW)": 30,
        "Reserves": {"Spinning (MW)": [3, 4]},
        GAS + "Reserve eligibility": None,
    }
    case = read_quietly(changed_json(tmp_path, "ucjl.json", changes))
    assert (case.reserve.tolist(), case.units.reserve_max[0, 0]) == ([3, 4], inf)
    assert case.settings.reserve_shortfall_price == 60


def test_egret():
    case = read_quietly(SAMPLES / "egret.json")
    units, lines = case.units, case.lines
    assert case.settings == Settings(0.5, 50, True, 2000, 2000, 200)
    assert case.demand.tolist() == [[30, 60], [11.5, 21.5]]
    assert (units.ramp_up[0, 0], units.ramp_down[0, 0]) == (40, 60)
    assert (units.startup_limit[0, 0], units.shutdown_limit[0, 0]) == (20 + 30 / 2, 20 + 60 / 2)
    assert (units.min_up[0], units.initial_status[0], units.initial_power[0]) == (3, 1, 30)
    assert (units.heat_curves[0], case.fuels.price[0, 0]) == (((20, 100), (100, 600)), 2)
    assert (units.cost_no_load[0, 0], units.shutdown_cost[0, 0]) == (10, 7)
    assert (units.startup_costs[0], units.startup_heats[0]) == (
        ((2, 5), (5, 5)),
        ((2, 10), (5, 30)),
    )
    assert (units.p_max[1].tolist(), units.cost_linear[1, 0]) == ([5, 15], 3)
    assert (lines.reactance.tolist(), lines.phase_shift.tolist()) == ([0.1, 0.5], [0, -1])
    assert (lines.limit.tolist(), lines.emergency_limit.tolist()) == ([70, inf], [inf, 90])
    assert (lines.outage.tolist(), lines.overload_price.tolist()) == ([True, False], [25, 1000])


def test_egret_quadratics_become_two_chords(tmp_path):
    changes = {THERMAL + "p_fuel": None, THERMAL + "p_cost": polynomial(p1=2, p2=0.5)}
    units = read_quietly(changed_json(tmp_path, "egret.json", changes)).units
    assert units.cost_curves[0] == ((20, 250), (60, 1930), (100, 5210))


def test_egret_holds_a_unit_that_has_served_less_than_a_period(tmp_path):
    changes = {THERMAL + "min_up_time": 0.5, THERMAL + "initial_status": 0.1}
    units = read_quietly(changed_json(tmp_path, "egret.json", changes)).units
    assert units.status[0].tolist() == [1, -1]


@pytest.mark.parametrize(
    ("sample", "changes", "message"),
    [
        ("ucjl.json", {GAS + "Startup limit (MW)": 5}, "start-up limit is raised to p_min"),
        ("egret.json", {THERMAL + "p_cost": polynomial(p1=2)}, "p_fuel is read and p_cost is not"),
        ("egret.json", {"elements|branch|a|transformer_tap_ratio": 2}, "need the branch_type"),
    ],
)
@pytest.mark.filterwarnings("ignore::scuc_pyomo.InputWarning")
def test_a_rule_that_differs_is_told(tmp_path, sample, changes, message):
    with pytest.warns(scuc.InputWarning, match=message):
        scuc.read_case(changed_json(tmp_path, sample, changes))


UNMODELLED = {
    "pglib.json": {"batteries": {"batteries": {"b": {}}}},
    "ucjl.json": {
        "other_reserves": {"Reserves|more": {"Type": "regulation"}},
        "flexiramp": {"Reserves|flex": {"Type": "flexiramp"}},
        "daily_limits": {GAS + "Maximum daily starts": 2},
        "time_variation": {"Transmission lines|b|Flow limit penalty ($/MW)": [5000, 50]},
        "Branches": {"Branches|c": {}},
    },
    "egret.json": {
        "security_constraints": {"elements|security_constraint|c": {"upper_bound": 3}},
        "other_reserves": {"system|inertia_requirement": series(0, 4)},
        "zonal_reserves": {"elements|zone|z": {"reserve_requirement": 3}},
        "generator_outages": {"elements|contingency|c": {"load_contingency": "town"}},
        "fuel_supply": {"elements|fuel_supply|pipe": {"fuel_supply_type": "inventory"}},
        "must_run": {THERMAL + "must_run": True},
        "fixed_comitment": {THERMAL + "fixed_comitment": 1},
        "dual_fuel": {THERMAL + "aux_fuel_capable": True},
        "time_variation": {"elements|branch|a|violation_penalty": series(25, 3)},
    },
}
READ_UNLESS_IGNORED = {
    "ucjl.json": {
        "storage": {"Storage units|s": {"Bus": "east"}},
        "other_reserves": {"Reserves|more": {"Type": "spinning"}},
        "generator_outages": {"Contingencies|g": {"Affected generators": ["gas"]}},
        "multi_line_outages": {"Contingencies|two": {"Affected lines": ["a", "b"]}},
        "time_variation": {"Transmission lines|b|Normal flow limit (MW)": [90, 50]},
    },
    "egret.json": {
        "storage": {"elements|storage|s": {"bus": "east"}},
        "startup_curves": {THERMAL + "startup_curve": [5]},
        "hvdc": {"elements|dc_branch|d": {"from_bus": "east"}},
        "interfaces": {"elements|interface|i": {"lines": ["a"]}},
        "security_constraints": {"elements|security_constraint|c|security_constraint_type": "pg"},
        "other_reserves": {"system|spinning_reserve_requirement": series(0, 4)},
        "zonal_reserves": {"elements|zone|z": {"spinning_reserve_requirement": 3}},
        "price_responsive_loads": {"elements|load|l": {"bus": "east", "p_load": 3, "p_price": 9}},
        "planned_outages": {
            "elements|branch|a|planned_outage": series(False, True),
            THERMAL + "planned_outage": True,
        },
        "generator_outages": {"elements|contingency|g": {"generator_contingency": "gas"}},
        "multi_line_outages": {"elements|contingency|two": {"branch_contingency": ["a", "b"]}},
        "time_variation": {"elements|branch|a|rating_long_term": series(70, 50)},
    },
}


@pytest.mark.parametrize("sample", READ_UNLESS_IGNORED)
@pytest.mark.filterwarnings("ignore::scuc_pyomo.InputWarning")
def test_what_is_modelled_is_dropped_on_request_too(tmp_path, sample):
    features = READ_UNLESS_IGNORED[sample]
    changes = {key: value for change in features.values() for key, value in change.items()}
    with pytest.warns(scuc.InputWarning) as caught:
        case = scuc.read_case(changed_json(tmp_path, sample, changes), ignore=features)
    assert case == read_quietly(SAMPLES / sample)
    assert sum("as asked" in str(warning.message) for warning in caught) == len(features)


@pytest.mark.parametrize("sample", UNMODELLED)
@pytest.mark.filterwarnings("ignore::scuc_pyomo.InputWarning")
def test_unmodelled_features_are_refused_together_and_dropped_on_request(tmp_path, sample):
    features = UNMODELLED[sample]
    changes = {key: value for change in features.values() for key, value in change.items()}
    path = changed_json(tmp_path, sample, changes)
    message = refusal(path)
    assert all(f"{feature!r} is " in message for feature in features)
    with pytest.warns(scuc.InputWarning) as caught:
        assert scuc.read_case(path, ignore=features) == read_quietly(SAMPLES / sample)
    assert sum("as asked" in str(warning.message) for warning in caught) == len(features)


@pytest.mark.parametrize(
    ("sample", "changes", "messages"),
    [
        (
            "pglib.json",
            {COAL + "power_output_minimum": 160, "reserves": [1, 2]},
            ["thermal_generators 'coal', power_output_minimum: p_min 160 is above", "expected 3"],
        ),
        (
            "pglib.json",
            {"renewable_generators|sun|power_output_minimum": [0, 50, 0]},
            ["'sun', period 2, power_output_minimum: p_min 50 is above p_max 30"],
        ),
        ("pglib.json", {"demand": [1, float("nan"), 2]}, ["demand: expected a number, not nan"]),
        ("ucjl.json", {"Parameters|Version": "0.6"}, ["version '0.6' is not known"]),
        (
            "ucjl.json",
            {GAS + "Bus": "wast", GAS + "Initial power (MW)": None},
            ["unknown bus 'wast' (did you mean", "Initial power (MW): a value is required"],
        ),
        ("ucjl.json", {GAS + "Startup costs ($)": [70, 40]}, ["cost of gas falls from 70 to 40"]),
        ("egret.json", {"elements|branch|b|branch_type": "Transformer"}, ["is neither line nor"]),
        ("egret.json", {"elements|shunt|loss|shunt_type": "Fixed"}, ["is neither fixed nor"]),
        ("egret.json", {"elements|branch|a|reactance": 0}, ["branch 'a', reactance: reactance 0"]),
        (
            "egret.json",
            {THERMAL + "p_fuel": None, THERMAL + "p_cost": polynomial(p2=-1)},
            ["generator 'gas', p_cost or p_fuel: the cost curve of gas is concave at 60 MW"],
        ),
    ],
)
def test_faults_name_the_place_in_the_file(tmp_path, sample, changes, messages):
    message = refusal(changed_json(tmp_path, sample, changes))
    assert all(part in message for part in messages), message
