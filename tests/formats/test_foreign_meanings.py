"""A field of another tool means what it means there, or a warning says how it differs."""

import csv
import json
from math import inf
from pathlib import Path

import numpy as np
import pytest

import scuc_pyomo as scuc
from tests.formats.foreign import series, told
from tests.formats.sampling import SAMPLES, changed_json, read_quietly, refusal

FAULTS = Path(__file__).parents[1] / "data" / "faults"
with (FAULTS / "expected.csv").open(encoding="utf-8") as table:
    EXPECTED = {
        row["file"]: row["expected"]
        for row in csv.DictReader(table)
        if row["file"].endswith((".json", ".m"))
    }
REFUSED = {
    "egret_empty_generator_type.json": "'A', generator_type: '' is not thermal",
    "egret_load_at_dead_bus.json": "load 'M', bus: bus 'C' is out of service",
    "egret_outage_price.json": "'contingency_price' is not modelled",
    "pglib_early_restart.json": "'early_starts' is not modelled",
}
COAL, GAS, THERMAL = "thermal_generators|coal|", "Generators|gas|", "elements|generator|gas|"


@pytest.mark.parametrize("name", EXPECTED)
def test_files_that_are_easy_to_misread(name):
    path, expected = FAULTS / name, EXPECTED[name]
    if name in REFUSED:
        assert expected == "refused"
        assert REFUSED[name] in refusal(path)
    else:
        case = read_quietly(path, n_minus_1=name == "rate_c_zero.m")
        assert scuc.solve(case, gap=1e-8).cost == pytest.approx(float(expected.split()[0]))


@pytest.mark.parametrize(
    ("sample", "changes", "message"),
    [
        ("egret.json", {THERMAL + "in_service": None}, "in_service of null leaves out"),
        ("egret.json", {"elements|shunt|loss|shunt_type": "variable"}, "not fixed draws nothing"),
        ("egret.json", {"elements|load|town|p_load": series(1, 2, 3)}, "after period 2 are not"),
        ("egret.json", {THERMAL + "p_fuel|values": [[100, 600], [20, 100]]}, "does not sort"),
        (
            "egret.json",
            {"elements|bus|far|in_service": False, "elements|generator|sun|bus": "far"},
            "at a bus out of service: elements, generator 'sun'",
        ),
        ("egret.json", {"elements|branch": {}, "elements|contingency": {}}, "are read as one"),
        ("pglib.json", {COAL + "startup": []}, "allows no start"),
        ("pglib.json", {COAL + "power_output_maximum": 200}, "output ends where the cost"),
    ],
)
def test_a_difference_is_told_only_where_it_applies(tmp_path, sample, changes, message):
    assert message not in told(SAMPLES / sample)
    assert message in told(changed_json(tmp_path, sample, changes))


@pytest.mark.parametrize(
    ("sample", "changes", "column", "value"),
    [
        ("egret.json", {THERMAL + "startup_capacity": series(20, 60)}, "startup_limit", [20, 40]),
        ("egret.json", {THERMAL + "shutdown_capacity": series(60, 20)}, "shutdown_limit", [40, 20]),
        ("egret.json", {THERMAL + "initial_p_min": 10}, "initial_shutdown_limit", 10 + 70 / 2),
        (
            "egret.json",
            {THERMAL + "startup_fuel": [[1, 10], [1.1, 20], [3, 30]]},
            "startup_heats",
            ((2, 10), (6, 30)),
        ),
        ("ucjl.json", {GAS + "Ramp up limit (MW)": 15}, "startup_limit", [inf, 35]),
        (
            "ucjl.json",
            {GAS + "Production cost curve (MW)": [[20, 30], 100], GAS + "Ramp up limit (MW)": 15}
            | {GAS + "Production cost curve ($)": [[300, 400], 1100]},
            "startup_limit",
            inf,
        ),
        (
            "pglib.json",
            {COAL + "power_output_minimum": 50},
            "cost_curves",
            ((50, 800), (160, 3000)),
        ),
    ],
)
def test_the_sources_value(tmp_path, sample, changes, column, value):
    units = read_quietly(changed_json(tmp_path, sample, changes)).units
    np.testing.assert_array_equal(getattr(units, column)[0], value)


def test_a_pglib_unit_that_has_just_started_owes_its_whole_minimum_time(tmp_path):
    path = changed_json(tmp_path, "pglib.json", {COAL + "unit_on_t0": 1})
    assert read_quietly(path).units.status[0].tolist() == [1, 1, -1]


def test_a_pglib_unit_without_start_costs_cannot_start(tmp_path):
    assert scuc.solve(scuc.read_case(SAMPLES / "pglib.json")).feasible
    case = read_quietly(changed_json(tmp_path, "pglib.json", {COAL + "startup": []}))
    assert scuc.solve(case).status == "infeasible"


def test_pglib_renewables_cannot_consume(tmp_path):
    changes = {"renewable_generators|sun|power_output_minimum": [-4, 5, 0]}
    units = read_quietly(changed_json(tmp_path, "pglib.json", changes)).units
    assert units.p_min[1].tolist() == [0, 5, 0]


def test_egret_shunts_count_as_reserve():
    assert read_quietly(SAMPLES / "egret.json").reserve.tolist() == [6 - 1.5] * 2


@pytest.mark.parametrize("field", [{"in_service": False}, {"planned_outage": True}])
def test_egret_buses_stay_apart_when_the_last_branch_is_out(tmp_path, field):
    document = json.loads((FAULTS / "egret_variable_shunt.json").read_text())
    document["elements"]["branch"]["AB"] |= field
    document["system"]["load_mismatch_cost"] = 1000
    (tmp_path / "open.json").write_text(json.dumps(document))
    assert scuc.solve(read_quietly(tmp_path / "open.json")).cost == pytest.approx(100 * 50)


@pytest.mark.parametrize("field", ["initial_q_output", "q_cost", "ramp_up_30min", "p_min_agc"])
def test_a_field_of_another_meaning_is_no_typo(tmp_path, field):
    assert "did you mean" not in told(changed_json(tmp_path, "egret.json", {THERMAL + field: 1}))


@pytest.mark.parametrize(
    ("sample", "changes", "hint"),
    [
        ("ucjl.json", {GAS + "Ramp up limt (MW)": 5}, "Ramp up limit (MW)"),
        ("ucjl.json", {GAS + "Ramp up limit (MW/min)": 5}, None),
        ("ucjl.json", {GAS + "Maximum uptime (h)": 5}, None),
        ("ucjl.json", {GAS + "Startup delays (h)": [3, 1]}, None),
        ("ucjl.json", {"Reserves|more": {"Type": "spining"}}, None),
        ("ucjl.json", {"Branches|c": {}}, None),
        ("egret.json", {"elements|branch|b|violation_penalty": series(2, 3)}, None),
        ("egret.json", {"elements|generators|g": {}}, "generator"),
        ("egret.json", {"system|reserve_ramping_constraint": True}, "reserve_ramping_constraints"),
        ("egret.json", {THERMAL + "Fixed_Commitment": 0}, "fixed_commitment"),
        ("egret.json", {"elements|load|town|p_prise": 5}, "p_price"),
        ("egret.json", {"elements|bus|east|inservice": False}, "in_service"),
        ("egret.json", {"elements|branch|b|rating_longterm": 5}, "rating_long_term"),
        ("egret.json", {"elements|contingency|c|branch_contingancy": "a"}, "branch_contingency"),
        (
            "egret.json",
            {"elements|area|North|spinning_reserve_requirement": 5, THERMAL + "area": "north"},
            "North",
        ),
    ],
)
def test_no_hint_leads_to_a_wrong_answer(tmp_path, sample, changes, hint):
    message = refusal(changed_json(tmp_path, sample, changes))
    assert "ignore=" not in message
    assert f"did you mean {hint!r}" in message if hint else "did you mean" not in message
