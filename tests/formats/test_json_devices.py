"""Stores, reserves, constraints and outages of Egret and UnitCommitment.jl, costed on paper.

Both files have 100 MW of load at B in each of two periods. It comes from A at 10 per MWh over two
equal lines, or from B at 50.
"""

from math import degrees

import pytest

import scuc_pyomo as scuc
from tests.formats.foreign import series, told
from tests.formats.sampling import changed_document, read_quietly, refusal


def _ucjl_unit(bus, price):
    curve = {"Production cost curve (MW)": [0, 120], "Production cost curve ($)": [0, 120 * price]}
    return {"Bus": bus, "Initial status (h)": 5, "Initial power (MW)": 50, **curve}


def _egret_unit(bus, price):
    cost = {"cost_curve_type": "polynomial", "values": {"1": price}}
    state = {"initial_status": 5, "initial_p_output": 50, "area": bus, "fuel": "gas"}
    return {"generator_type": "thermal", "bus": bus, "p_max": 120, "p_cost": cost, **state}


UCJL = {
    "Parameters": {"Version": "0.4", "Time horizon (h)": 2},
    "Buses": {"A": {"Load (MW)": 0}, "B": {"Load (MW)": 100}},
    "Generators": {"cheap": _ucjl_unit("A", 10), "dear": _ucjl_unit("B", 50)},
    "Transmission lines": {
        name: {"Source bus": "A", "Target bus": "B", "Susceptance (S)": 5} for name in "xy"
    },
}
EGRET = {
    "system": {"time_keys": ["1", "2"], "load_mismatch_cost": 1000},
    "elements": {
        "bus": {"A": {}, "B": {}},
        "load": {"town": {"bus": "B", "p_load": 100}},
        "generator": {"cheap": _egret_unit("A", 10), "dear": _egret_unit("B", 50)},
        "branch": {name: {"from_bus": "A", "to_bus": "B", "reactance": 0.2} for name in "xy"},
    },
}
X, STORE = "Transmission lines|x|", "Storage units|s|"
BOTH = STORE + "Allow simultaneous charging and discharging"
ELIGIBLE = "Generators|cheap|Reserve eligibility"
UCJL_STORE = {
    "Buses|B|Load (MW)": [100, 140],
    "Storage units|s": {
        "Bus": "B",
        "Maximum level (MWh)": 50,
        "Maximum charge rate (MW)": 20,
        "Maximum discharge rate (MW)": 20,
        "Charge cost ($/MW)": 1,
        "Discharge cost ($/MW)": 0,
    },
}
THIRD = UCJL["Transmission lines"]["x"] | {"Emergency flow limit (MW)": 60}


def reserve(amount, kind="spinning", penalty=None):
    return {"Type": kind, "Amount (MW)": amount, "Shortfall penalty ($/MW)": penalty}


@pytest.mark.parametrize(
    ("changes", "cost", "warning"),
    [
        ({X + "Normal flow limit (MW)": [50, 30]}, 1000 + 600 + 40 * 50, ""),
        (UCJL_STORE, 2 * 1200 + 20, ""),
        (UCJL_STORE | {STORE + "Charge efficiency": 0.5}, 2 * 1200 + 20 + 10 * 50, ""),
        (UCJL_STORE | {STORE + "Maximum level (MWh)": [5, 50]}, 1050 + 5 + 1200 + 15 * 50, ""),
        (UCJL_STORE | {STORE + "Minimum charge rate (MW)": 3}, 2420, ""),
        (
            # Costs and losses are per step: of the 10 MWh that are stored, 5 remain for 10 MW.
            UCJL_STORE
            | {"Parameters": {"Version": "0.4", "Time horizon (h)": 1, "Time step (min)": 30}}
            | {STORE + "Loss factor": 0.5},
            2 * 1200 + 20 + 10 * 50,
            "",
        ),
        (
            # One MW cannot be held for both.
            {"Reserves": {"a": reserve(15), "b": reserve(15)}, ELIGIBLE: ["a", "b"]},
            2 * (900 + 10 * 50),
            "",
        ),
        (
            {"Reserves": {"a": reserve(0), "hour": reserve(15, penalty=3)}},
            2 * (1000 + 15 * 3),
            "no unit can provide it, so all is short of: hour",
        ),
        (
            {"Transmission lines|z": THIRD, "Contingencies|z|Affected lines": ["x", "y"]},
            2 * (600 + 40 * 50),
            "loses only the first of several lines",
        ),
        (
            # The other unit must make up all of the cheap one's output, and ramps from 100 MW.
            {"Contingencies|g|Affected generators": ["cheap"], "Reserves|a": reserve(0)}
            | {"Reserves|f": reserve(0), "Generators|dear|Reserve eligibility": ["f"]}
            | {"Generators|dear|Ramp up limit (MW)": 25, "Generators|dear|Initial power (MW)": 100},
            # So it gives 75 MW in the first hour, to reach 100 MW in the second.
            75 * 50 + 25 * 10 + 1000,
            "does not enforce the loss of a generator",
        ),
    ],
)
def test_ucjl(tmp_path, changes, cost, warning):
    path = changed_document(tmp_path / "case.json", UCJL, changes)
    assert scuc.solve(read_quietly(path), gap=1e-9).cost == pytest.approx(cost)
    assert warning in told(path)


NEW_UCJL = {key: UCJL[key] for key in ("Buses", "Generators")} | {
    "Parameters": {"Version": "0.5", "Time horizon (h)": 2, "Base MVA": 100},
    "Branches": {n: {"Source bus": "A", "Target bus": "B", "Susceptance (p.u.)": 5} for n in "xy"},
}
LOSS = {"Contingencies|c|Affected branches": ["y"], "Branches|x|Emergency flow limit (MVA)": 60}


@pytest.mark.parametrize(
    ("changes", "cost"),
    [
        ({"Branches|x|Normal flow limit (MVA)": 30}, 2 * (600 + 40 * 50)),
        (LOSS, 2 * (600 + 40 * 50)),
        (
            {"Interfaces|i": {"Branches": {"x": 1, "y": 1}, "Net flow upper limit (MW)": 70}},
            2 * (700 + 30 * 50),
        ),
        ({"Shunt devices|s": {"Bus": "B", "Conductance (p.u.)": 0.1}}, 2 * 1100),
        (
            {"Generators|dear|Shutdown cost ($)": 7, "Generators|dear|Commitment status": [0, 0]},
            2007,
        ),
    ],
)
def test_ucjl_0_5(tmp_path, changes, cost):
    path = changed_document(tmp_path / "case.json", NEW_UCJL, changes)
    assert scuc.solve(read_quietly(path), gap=1e-9).cost == pytest.approx(cost)


BRANCH, CHEAP, DEAR = "elements|branch|x|", "elements|generator|cheap|", "elements|generator|dear|"
SPIN, BATTERY = "spinning_reserve_requirement", "elements|storage|s|"
LINK = {"from_bus": "A", "to_bus": "B", "rating_long_term": series(10, 30)}
INTERFACE = {"lines": ["x", "y"], "line_orientation": [-1, -1], "minimum_limit": series(-80, None)}
COEFS = {"data_type": "coefs", "values": {"generator": {"cheap": 2}}}
LIMIT = {"security_constraint_type": "pg", "coefs": COEFS, "upper_bound": 160}
EGRET_STORE = {
    "elements|load|town|p_load": series(100, 140),
    "elements|storage|s": {"bus": "B", "energy_capacity": 100, "max_charge_rate": 20},
    BATTERY + "max_discharge_rate": 20,
}
REGULATES = {CHEAP + key: value for key, value in {"agc_capable": True, "ramp_agc": 9}.items()}
REGULATES |= {CHEAP + "p_min_agc": 0, CHEAP + "p_max_agc": 120}


@pytest.mark.parametrize(
    ("changes", "cost", "warning"),
    [
        ({BRANCH + "rating_long_term": series(None, 30)}, 1000 + 600 + 40 * 50, ""),
        ({BRANCH + "rating_long_term": 30, "elements|dc_branch|d": LINK}, 2200 + 1400, ""),
        (
            {BRANCH + "rating_long_term": 30, BRANCH + "planned_outage": series(False, True)},
            600 + 40 * 50 + 1000,
            "",
        ),
        (
            {CHEAP + "planned_outage": series(False, True), CHEAP + "fixed_commitment": 1},
            1000 + 5000,
            "Egret reads planned_outage only for branches",
        ),
        ({"elements|interface|i": INTERFACE}, 800 + 20 * 50 + 1000, ""),
        (
            {"elements|interface|c": INTERFACE, "elements|security_constraint|c": LIMIT},
            2 * (800 + 20 * 50),
            "becomes: c (constraint)",
        ),
        (
            {"elements|load|cheap": {"bus": "B", "p_load": 30, "p_price": series(5, 25)}},
            1000 + 1200 - 20 * 25,
            "becomes: cheap (load)",
        ),
        (EGRET_STORE, 2 * 1200, ""),
        (EGRET_STORE | {BATTERY + "discharge_efficiency": 0.5}, 2900, "the misspelt"),
        (
            # It holds 50 + 20 MWh after period 1, keeps 63, and must end with 50.
            EGRET_STORE | {BATTERY + "retention_rate_60min": 0.9},
            2 * 1200 + 7 * 50,
            "",
        ),
        (
            {"elements|area|A": {SPIN: 30}, "system|" + SPIN: 40, DEAR + "spinning_cost": 2},
            2 * (900 + 10 * 50 + 10 * 2),
            "",
        ),
        (
            {"elements|area|C": {SPIN: 4}},
            2 * (1000 + 4 * 1000 / 5),
            "no unit can provide it, so all is short of: spinning_reserve in area C",
        ),
        (
            # The two requirements add up, and regulation is the cheaper way to meet both.
            REGULATES
            | {"system|regulation_up_requirement": 5, "system|" + SPIN: 10}
            | {CHEAP + "agc_marginal_cost": 1, CHEAP + "spinning_cost": 3}
            | {DEAR + "spinning_cost": 3},
            2 * (1000 + 15),
            "",
        ),
        (
            {"system|non_spinning_reserve_requirement": 8, DEAR + "fast_start": True}
            | {DEAR + "non_spinning_capacity": 6, DEAR + "non_spinning_cost": 2},
            2 * (1000 + 6 * 2 + 2 * 150),
            "",
        ),
        (
            {"elements|branch|z": EGRET["elements"]["branch"]["x"] | {"rating_emergency": 60}}
            | {"elements|contingency|c|branch_contingency": ["x", "y"]},
            2 * (600 + 40 * 50),
            "only one AC branch at a time",
        ),
        *(
            (
                # After the link's loss the two lines must carry all that the cheap unit gives.
                {BRANCH + "rating_emergency": 30, BRANCH + "rating_long_term": 30}
                | {"elements|dc_branch|d": LINK, f"elements|contingency|c|{key}": "d"},
                2 * (600 + 40 * 50),
                "only one AC branch at a time",
            )
            for key in ("branch_contingency", "dc_branch_contingency")
        ),
        # Each line carries 100 MVA / 0.2 per radian.
        ({BRANCH + "angle_diff_max": degrees(0.06)}, 2 * (600 + 40 * 50), "angle limits"),
        ({BRANCH + "angle_diff_min": -1, BRANCH + "angle_diff_max": 90}, 2000, "angle limits"),
        ({BRANCH + "angle_diff_min": 0, BRANCH + "angle_diff_max": 0}, 2000, ""),
        (
            {"elements|contingency|c|generator_contingency": "cheap"}
            | {DEAR + "non_fuel_no_load_cost": 7},
            2 * (1000 + 7),
            "does not read generator_contingency",
        ),
    ],
)
def test_egret(tmp_path, changes, cost, warning):
    path = changed_document(tmp_path / "case.json", EGRET, changes)
    case = read_quietly(path)
    assert scuc.solve(case, gap=1e-9).cost == pytest.approx(cost)
    assert warning in told(path)
    scuc.write_case(case, tmp_path / "tables")
    assert read_quietly(tmp_path / "tables") == case


@pytest.mark.parametrize(
    ("allowed", "efficiency", "flag"),
    [
        (None, 0.9, True),
        (False, 0.9, False),
        ([False, False], 0.9, False),
        ([True, False], 1, False),
    ],
)
def test_a_ucjl_store_does_both_at_once_as_its_file_says(tmp_path, allowed, efficiency, flag):
    changes = UCJL_STORE | {BOTH: allowed, STORE + "Charge efficiency": efficiency}
    case = scuc.read_case(changed_document(tmp_path / "case.json", UCJL, changes))
    assert case.storage.simultaneous.tolist() == [flag]


def test_an_egret_store_never_does_both_at_once(tmp_path):
    case = read_quietly(changed_document(tmp_path / "case.json", EGRET, EGRET_STORE))
    assert case.storage.simultaneous.tolist() == [False]


def test_labels_are_read(tmp_path):
    units = read_quietly(changed_document(tmp_path / "plain.json", EGRET, {})).units
    assert (units.fuel, units.area) == (("gas", "gas"), ("A", "B"))


@pytest.mark.parametrize(
    ("document", "changes", "message"),
    [
        (UCJL, UCJL_STORE | {STORE + "Charge efficiency": 80}, "'s', Charge efficiency: 80 is"),
        (UCJL, UCJL_STORE | {STORE + "Minimum level (MWh)": [0, 60]}, "'s', period 2, Minimum"),
        (UCJL, UCJL_STORE | {STORE + "Loss factor": [0.1, 0.2]}, "'time_variation' is not"),
        (UCJL, UCJL_STORE | {BOTH: [True, False], STORE + "Charge efficiency": 0.9}, "'time_var"),
        (EGRET, EGRET_STORE | {BATTERY + "retention_rate_60min": 0}, "must be above 0 in a store"),
        (EGRET, EGRET_STORE | {BATTERY + "charge_eficiency": 0.5}, "mean 'charge_efficiency'"),
        (UCJL, {"Contingencies|g|Affected units": ["chep"]}, "unknown generator 'chep'"),
        (UCJL, {"Reserves": {"a": reserve(1), "b": reserve(-1)}}, "'b': the requirement -1 is"),
        (EGRET, EGRET_STORE | {BATTERY + "end_state_of_charge": 50}, "50 is not a share"),
        (EGRET, {"elements|interface|i": INTERFACE | {"lines": ["x", "q"]}}, "unknown branch 'q'"),
        (EGRET, {"elements|interface|i": INTERFACE | {"lines": ["x"]}}, "1, -1 or 0 for each"),
        (EGRET, {BRANCH + "rating_long_term": series(5, -5)}, "period 2, rating_long_term: -5"),
        (EGRET, {CHEAP + "fuel_supply": "pipe"}, "unknown fuel_supply 'pipe'"),
        (
            EGRET,
            {"elements|security_constraint|c": LIMIT}
            | {"elements|security_constraint|c|coefs|values|storage|s": 1},
            "'security_constraints' is modelled only for the type 'pg' and coefs of generators",
        ),
    ],
)
def test_a_fault_is_told_once_in_the_words_of_the_file(tmp_path, document, changes, message):
    found = refusal(changed_document(tmp_path / "case.json", document, changes))
    assert message in found
    assert "problems:" not in found
