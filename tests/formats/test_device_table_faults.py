"""One slip in a table beyond units and lines gets one message, with its file, row and cause."""

import shutil

import pandas as pd
import pytest

from scuc_pyomo.case.tables.schema import FURTHER_TABLES, TABLES
from tests.formats.foreign import told
from tests.formats.sampling import EVERY_TABLE, edited_tables, refusal

FAULTS = {
    "storage": [
        ("0.95", "0", "row 2, column charge_efficiency: it must be above 0 and at most 1"),
        ("0.95", "95", "row 2, column charge_efficiency: 95 is outside the usable range, 0 to 1"),
        ("0.85", "-1", "row 3, column discharge_efficiency: -1 is negative"),
        ("battery,east", "battery,eest", "row 2, column bus: bus 'eest' has no line"),
        ("lake,", ",", "row 3, column store: a name is required"),
        ("lake,", "lake,east,1,1,1,0,0,0,0,1,1,0,0,0,0\nlake,", "row 4, column store: 'lake' is"),
        ("80,4", "80,90", "row 2, column energy_min: energy_min 90 is above energy_max 80"),
        ("30.5", "300", "row 2, column final_energy: 300 is above energy_max 80"),
        ("energy_max", "energy_max (MW)", "column energy_max (MW): 'MW' cannot be converted"),
        (",charge_max", ",charge_max (MWh)", "column charge_max (MWh): 'MWh' cannot be converted"),
    ],
    "storage_profiles": [
        ("lake,3", "lak,3", "row 3, column store: unknown store 'lak' (did you mean 'lake'?)"),
        ("lake,3", "lake,9", "row 3, column period: '9' is not one of the periods 1 to 4"),
        ("lake,3", "battery,2", "row 3, column period: period 2 of battery is given twice"),
        (",150,", ",1600,", "row 3, column energy_min: energy_min 1600 is above energy_max 1500"),
    ],
    "links": [
        ("0.97", "1.2", "row 2, column efficiency: 1.2 is outside the usable range, 0 to 1"),
        ("west,east", "west,West", "row 2, column to_bus: the link starts and ends at one bus"),
    ],
    "link_profiles": [("30.5,5", "3,5", "row 2, column p_min: p_min 5 is above p_max 3")],
    "reserve": [
        ("7.5", "-7.5", "row 3, column fast: -7.5 is negative"),
        ("fast", "fast (%)", "column fast (%): '%' cannot be converted to MW"),
    ],
    "reserve_products": [
        ("250.5,", "250.5,fast", "row 2, column counts_toward: these count toward each other in"),
        ("down,,", "down,,footroom", "row 5, column counts_toward: these count toward each other"),
        ("down,,", "down,,fast", "row 5, column counts_toward: 'fast' has the other direction"),
        ("800,reserve", "800,resrve", "row 2, column counts_toward: unknown product 'resrve'"),
        ("800", "-1", "row 2, column shortfall_price: -1 is negative"),
        ("down", "sideways", "row 5, column direction: 'sideways' is not up or down"),
        ("down,,", "down,,\nfast,up,,", "row 6, column product: 'fast' is given twice"),
        ("down,,", "down,,\nslow,up,,", "row 6, column product: nobody offers 'slow'"),
        ("down,,", "down,,\nhour,up,,", "row 6, column product: 'hour' could be mistaken"),
        ("down,,", "down,,\nFast,up,,", "row 6, column product: 'Fast' could be mistaken"),
        ("footroom,", ",", "row 5, column product: a name is required"),
    ],
    "reserve_offers": [
        ("fast,gas", "fast,gaz", "row 3, column unit: unknown unit 'gaz'"),
        ("battery", "batery", "row 2, column store: unknown store 'batery'"),
        ("footroom", "footrom", "row 5, column product: unknown product 'footrom'"),
        (",,battery", ",gas,battery", "row 2: name exactly one unit or store in each row"),
        (",,battery", ",gas,", "row 3: this offer is given twice"),
        ("2.5,0", "2.5,1", "row 2, column offline: only a unit can be offline"),
        ("0.5,0", "0.5,1", "row 5, column offline: only an upward product can be held offline"),
    ],
    "constraints": [
        ("-100", "200", "row 2, column min: min 200 is above max 190.5"),
        ("-100", "inf", "row 2, column min: 'inf' is not a number"),
        ("horizon", "year", "row 4, column span: 'year' is not period, day, week, month or"),
        ("35", "35\nextra,1,2,,", "row 5, column constraint: 'extra' has no rows in"),
    ],
    "constraint_terms": [
        ("flow,A", "flow,Z", "row 2, column element: unknown line 'Z'"),
        ("flow,A", "power,A", "row 2, column element: unknown unit 'A'"),
        ("flow,A", "flux,A", "row 2, column quantity: 'flux' is not power, on, start, stop,"),
        ("flow,B", "flow,A", "row 3: this term is given twice"),
        ("carbon,power", "carbn,power", "row 7, column constraint: unknown constraint 'carbn'"),
    ],
    "constraint_profiles": [
        ("inertia,2", "carbon,2", "row 3, column constraint: its span is the horizon"),
        ("-80", "180", "row 2, column min: min 180 is above max 170"),
    ],
    "planned_outages": [
        ("peaker", "peeker", "row 2, column unit: unknown unit 'peeker' (did you mean 'peaker'?)"),
        ("2,3", "3,2", "row 4, column last: the outage ends before it starts"),
        ("2,3", "2,", "row 4, column last: a period is required"),
        ("2,3", "2,01:00", "row 4, column last: '01:00' is a time, but the demand numbers its"),
        (",D,,", ",D,tie,", "row 4: name exactly one unit, line, link or store in each row"),
        (",D,,", "gas,,,", "row 4, column unit: profiles fixes gas on in period 3"),
        ("last", "last (h)", "column last: give period numbers or times"),
    ],
    "contingencies": [
        (",,D", ",,Z", "row 3, column line: unknown line 'Z'"),
        (",gas,", ",oil,", "row 4, column unit: unknown unit 'oil'"),
        (",,D", ",,A", "row 3: this loss is given twice"),
        ("tower", "A", "row 2, column contingency: 'A' already names the loss of that line"),
    ],
    "line_profiles": [
        ("A,3", "Z,3", "row 2, column line: unknown line 'Z'"),
        ("140.5", "-1", "row 2, column limit: -1 is negative"),
    ],
}


@pytest.mark.parametrize(
    ("table", "old", "new", "message"), [(t, *each) for t, own in FAULTS.items() for each in own]
)
def test_a_faulty_cell(tmp_path, table, old, new, message):
    found = refusal(edited_tables(tmp_path, table, {old: new}))
    assert found.startswith(f"{tmp_path / table}.csv, {message}")
    assert "\n" not in found


@pytest.mark.parametrize("table", FURTHER_TABLES)
def test_a_missing_column(tmp_path, table):
    shutil.copytree(EVERY_TABLE, tmp_path, dirs_exist_ok=True)
    whole, path = pd.read_csv(EVERY_TABLE / f"{table}.csv"), tmp_path / f"{table}.csv"
    for name in (name for name, column in TABLES[table].items() if column.default is None):
        whole.drop(columns=name).to_csv(path, index=False)
        assert refusal(tmp_path) == f"{path}: the column {name!r} is missing"


def test_an_empty_table_is_told_once_by_each_that_refers_to_it(tmp_path):
    shutil.copytree(EVERY_TABLE, tmp_path, dirs_exist_ok=True)
    (tmp_path / "constraints.csv").write_text("constraint,min,max\n")
    found = refusal(tmp_path)
    assert "2 problems" in found
    assert found.count("the case has no constraints") == 2


@pytest.mark.parametrize("table", FURTHER_TABLES)
def test_a_table_that_cannot_be_decoded_is_not_passed_over(tmp_path, table):
    shutil.copytree(EVERY_TABLE, tmp_path, dirs_exist_ok=True)
    path = tmp_path / f"{table}.csv"
    path.write_bytes(path.read_text("utf-8").encode("utf-16-le"))
    assert refusal(tmp_path).startswith(f"{path}: not text")


def test_an_empty_profile_file_is_an_error(tmp_path):
    shutil.copytree(EVERY_TABLE, tmp_path, dirs_exist_ok=True)
    (tmp_path / "constraint_profiles.csv").write_text("")
    assert refusal(tmp_path).endswith("the file is empty; fill it in or delete it")


@pytest.mark.parametrize(
    ("table", "old", "new"), [("storage", ",charge_eff", ",eff"), ("reserve", "footroom", "slow")]
)
def test_dropping_is_not_offered_for_a_column_that_matters(tmp_path, table, old, new):
    found = refusal(edited_tables(tmp_path, table, {old: new}))
    assert "is not a known column" in found
    assert "ignore=" not in found


@pytest.mark.parametrize(
    ("table", "old", "new", "warning"),
    [
        ("constraints", "450", "", "nothing is limited by: carbon"),
        ("contingencies", "tower,,D", "Tower,,D", "are separate losses: tower and Tower"),
        ("line_profiles", "240", "100", "emergency_limit is below limit on: A"),
        ("storage", ",40,", ",90,", "lies outside energy_min to energy_max for: battery"),
    ],
)
def test_a_doubt(tmp_path, table, old, new, warning):
    assert told(edited_tables(tmp_path, table, {old: new})).endswith(warning)
