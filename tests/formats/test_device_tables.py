"""The stored sample with every table: round trips, other spellings and derived cases."""

import pickle
import re
import shutil
from math import inf

import pandas as pd
import pytest

import scuc_pyomo as scuc
from scuc_pyomo.case.tables.schema import FURTHER_TABLES, TABLES
from tests.formats.foreign import told
from tests.formats.sampling import EVERY_TABLE, SAMPLES, edited_tables, read_quietly, refusal
from tests.formats.sampling import TABLES as VERSION_1

CASE = scuc.read_case(EVERY_TABLE)


def round_trips(case, folder):
    yield scuc.Case.from_tables(**case.to_tables())
    yield pickle.loads(pickle.dumps(case))
    for name in "tables", "book.xlsx":
        scuc.write_case(case, folder / name)
        yield scuc.read_case(folder / name)


def test_the_sample_has_every_column_and_keeps_its_meaning():
    for name in set(TABLES) - {"demand", "reserve"}:
        assert set(pd.read_csv(EVERY_TABLE / f"{name}.csv")) == set(TABLES[name])
    assert CASE.storage.energy_max.tolist() == [[80, 28, 80, 80], [1500] * 4]
    assert CASE.links.p_min.tolist() == [[0, 5, 0, 0], [0, 0, -15, -10]]
    assert CASE.reserve_products.requirement[0].tolist() == [5, 7.5, 5, 0]
    assert CASE.constraints.max[:2].tolist() == [[190.5, 190.5, 170, 190.5], [inf] * 4]
    assert CASE.line_profiles.emergency_limit.tolist() == [[260, 260, 240, 260], [90, 90, 90, 70]]
    assert CASE.units.status[2].tolist() == [0, -1, -1, -1]
    assert CASE.units.p_max[3].tolist() == [30.5, 60, 10, 0]


@pytest.mark.parametrize("span", [(1, 4), (2, 3), (4, 4)])
def test_round_trips(tmp_path, span):
    case = CASE.slice(*span)
    assert case.links.p_max.tolist() == CASE.links.p_max[:, span[0] - 1 : span[1]].tolist()
    assert list(round_trips(case, tmp_path)) == [case] * 4


def test_new_limits_do_not_end_a_planned_outage(tmp_path):
    case = CASE.replace(p_max={"wind": 45, "peaker": 99})
    assert case.units.p_max[3].tolist() == [45, 45, 45, 0]
    assert case.units.status[2, 0] == 0
    assert list(round_trips(case, tmp_path)) == [case] * 4


def test_an_initial_state_reaches_the_stores(tmp_path):
    state = scuc.solve(CASE).final_state
    case = CASE.with_initial_state(state)
    energy = state["initial_energy"][["battery", "lake"]].tolist()
    assert (case.storage.initial_energy.tolist(), case.storage.cyclic.any()) == (energy, False)
    assert list(round_trips(case, tmp_path)) == [case] * 4


@pytest.mark.parametrize(
    "name",
    ["=A1+1", "007", "1.50", "NA", "a (kW)", "name", "requirement", "#1"],
)
def test_awkward_names_survive(tmp_path, name):
    tables = CASE.to_tables()
    renamed = dict.fromkeys(["battery", "cable", "fast", "import", "tower"], name)
    tables = {title: t.replace(renamed).rename(columns=renamed) for title, t in tables.items()}
    case = scuc.Case.from_tables(**tables)
    assert case.reserve_products.names[0] == case.storage.names[0] == name
    assert case.reserve_products.requirement[0].tolist() == [5, 7.5, 5, 0]
    assert list(round_trips(case, tmp_path)) == [case] * 4


@pytest.mark.parametrize(
    ("table", "edits"),
    [
        ("storage", {"energy_max": "Energy Max (kWh)", ",80,": ",80000,", "1500": "1500000"}),
        (
            "storage",
            {",charge_efficiency": ",charge_efficiency (%)", "0.95": "95", "1,1,": "1,100,"},
        ),
        ("storage", {"standing_loss": "standing_loss (%/h)", "0.01": "1"}),
        ("storage", {"0.95": "95%", "store,": "name,"}),
        ("storage_profiles", {"inflow": "inflow (MWh)", ",9": ",4.5"}),
        ("links", {"cable,west,east": "cable,WEST,East"}),
        ("reserve", {"footroom": "Footroom (kW)", ",8\n": ",8000\n"}),
        ("reserve_products", {"fast,up": "fast,UP", "800,reserve": "800,Reserve"}),
        ("constraints", {"4,,": "4,inf,", "carbon,": "carbon,-inf", ",max": ",max (MW)"}),
        ("planned_outages", {",D,,2,3": ",D,,2,2\n,d,,t2,t3"}),
    ],
)
def test_other_spellings(tmp_path, table, edits):
    assert scuc.read_case(edited_tables(tmp_path, table, edits)) == CASE


def test_a_profile_can_lift_a_limit(tmp_path):
    case = scuc.read_case(edited_tables(tmp_path / "in", "constraint_profiles", {"-80,170": "-,-"}))
    assert (case.constraints.min[0, 2], case.constraints.max[0, 2]) == (-inf, inf)
    assert list(round_trips(case, tmp_path)) == [case] * 4


def timed_tables():
    tables, times = CASE.to_tables(), pd.date_range("2030-01-31 23:00", periods=4, freq="30min")
    for table in tables.values():
        for column in {"period", "first", "last"} & set(table):
            table[column] = table[column].map(dict(enumerate(times.astype(str), 1)))
    return tables


def test_times_stand_for_periods():
    assert scuc.Case.from_tables(**timed_tables()) == CASE


@pytest.mark.parametrize(
    ("last", "cause"),
    [("2030-02-01", "a date alone may mean"), ("2030-02-01 00:10", "is not one of the periods")],
)
def test_an_outage_ends_at_a_period(last, cause):
    tables = timed_tables()
    tables["planned_outages"].loc[0, "last"] = last
    assert re.fullmatch(f"planned_outages, row 0, column last: .*{cause}.*", refusal(tables))


@pytest.mark.parametrize(
    "table", [name for name in FURTHER_TABLES if not name.endswith(("offers", "terms", "fuels"))]
)
def test_a_table_is_dropped_with_what_depends_on_it(table):
    with pytest.warns(scuc.InputWarning) as caught:
        case = scuc.read_case(EVERY_TABLE, ignore=[table])
    assert any(f"dropped {table!r} as asked" in str(warning.message) for warning in caught)
    gone = set(CASE.to_tables()) - set(case.to_tables())
    dependent = {
        "storage": {"storage_profiles"},
        "links": {"link_profiles"},
        "constraints": {"constraint_terms", "constraint_profiles"},
        "reserve_products": {"reserve_offers"},
    }
    # A planned outage of a link or a store is written into its profile as well.
    assert gone == {table, *dependent.get(table, ())} - (
        {table} & {"link_profiles", "storage_profiles"}
    )


def test_the_newest_version_is_written():
    for case in CASE, scuc.read_case(VERSION_1):
        tables = case.to_tables()
        assert tables["settings"].set_index("setting")["value"]["format_version"] == 3
        assert {"fuel", "area", "initial_reserve"} < set(tables["units"])


def test_tables_and_a_pickle_of_version_2_open_whole(tmp_path):
    stored = pickle.loads((SAMPLES / "version_2.pickle").read_bytes())
    assert stored == scuc.read_case(SAMPLES / "version_2")
    assert list(round_trips(stored, tmp_path)) == [stored] * 4
    autumn = pd.date_range("2030-10-26 23:00Z", periods=4, freq="30min")
    assert list(stored.times) == list(autumn)
    assert str(stored.times.tz) == "Europe/London"
    assert scuc.solve(stored).cost == pytest.approx(7376.867, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("constraints", "name,description\nbudget,ask finance\n"),
        ("constraints", "constraint,period,dual\nbalance,1,20\n"),
        ("constraints", ""),
        ("constraint", "id,text\n1,none\n"),
        ("reserve_offers", "date,bidder,MW\n2030-01-01,Ann,5\n"),
        ("reserve_prices", "period,price\n1,5\n"),
    ],
)
def test_version_1_keeps_its_stray_files(tmp_path, name, text):
    shutil.copytree(VERSION_1, tmp_path, dirs_exist_ok=True)
    (tmp_path / f"{name}.csv").write_text(text)
    assert told(tmp_path).endswith(f"so not read: {name}")
    case = read_quietly(tmp_path)
    assert case == scuc.read_case(VERSION_1)
    scuc.write_case(case, tmp_path)
    assert (tmp_path / f"{name}.csv").read_text() == text


def test_a_stray_is_not_overwritten_by_the_table_of_its_name(tmp_path):
    shutil.copytree(VERSION_1, tmp_path, dirs_exist_ok=True)
    (tmp_path / "constraints.csv").write_text("name,description\nbudget,ask finance\n")
    with pytest.raises(scuc.InputError, match=r"constraints\.csv is not part of a case"):
        scuc.write_case(CASE, tmp_path)


def test_results_may_lie_beside_the_case(tmp_path):
    scuc.solve(CASE).write(tmp_path / "results")
    assert (tmp_path / "results" / "storage_charge.csv").is_file()
    shutil.copytree(EVERY_TABLE, tmp_path / "results", dirs_exist_ok=True)
    assert read_quietly(tmp_path / "results") == CASE
