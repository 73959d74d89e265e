"""RTS-GMLC's source tables: a small system in their layout, and the published one."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import scuc_pyomo as scuc
from tests.support import DATA, public_data

DAYS = [(2030, 1, 31), (2030, 2, 1)]
GEN = [
    "GEN UID,Bus ID,Unit Type,Category,Fuel,PMax MW,PMin MW,Min Down Time Hr,Min Up Time Hr,"
    "Ramp Rate MW/Min,Start Time Cold Hr,Start Time Warm Hr,Start Time Hot Hr,Start Heat Cold MBTU,"
    "Start Heat Warm MBTU,Start Heat Hot MBTU,Non Fuel Start Cost $,Fuel Price $/MMBTU,VOM,"
    "Output_pct_0,Output_pct_1,Output_pct_2,HR_avg_0,HR_incr_1,HR_incr_2,Pump Load MW,"
    "Storage Roundtrip Efficiency",
    "steam,1,STEAM,Coal,Coal,200,50,2.5,4,2,9,5,1,90,60,30,7,2,1,0.25,1,NA,12000,9000,NA,0,0",
    "wind,3,WIND,Wind,Wind,80,0,0,0,80,0,0,0,0,0,0,0,0,0,0,0,NA,0,0,NA,0,0",
    "sun,2,CSP,CSP,Solar,30,5,0,0,20,0,0,0,0,0,0,0,0,1.5,0,0,NA,0,0,NA,0,0",
    "cell,3,STORAGE,Storage,Storage,10,0,0,0,10,0,0,0,0,0,0,0,0,0,0,0,NA,0,0,NA,8,85",
    "rotor,1,SYNC_COND,Sync_Cond,Sync_Cond,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,NA,0,0,NA,0,0",
]


def by_period(title, value):
    rows = (f"{y},{m},{d},{p},{value(d, p)}" for y, m, d in DAYS for p in range(1, 25))
    return [f"Year,Month,Day,Period,{title}", *rows]


FILES = {
    "SourceData/bus.csv": ["Bus ID,MW Load,Area", "1,30,A", "2,10,A", "3,20,B"],
    "SourceData/branch.csv": [
        "UID,From Bus,To Bus,X,Cont Rating,LTE Rating,Tr Ratio",
        "a,1,2,0.1,100,120,0",
        "b,2,3,0.2,100,110,1.05",
    ],
    "SourceData/dc_branch.csv": ["UID,From Bus,To Bus,MW Load", "dc,1,3,15"],
    "SourceData/gen.csv": GEN,
    "SourceData/storage.csv": [
        "GEN UID,Storage,Max Volume GWh,Initial Volume GWh,position",
        "sun,tank,0.1,0,head",
        "cell,upper,0.04,0.02,head",
        "cell,lower,0.09,0.02,tail",
    ],
    "SourceData/reserves.csv": [
        "Reserve Product,Timeframe (sec),Requirement (MW),Eligible Regions,"
        "Eligible Device SubCategories,Direction",
        'Spin_Up_A,600,4,A,"(Coal,Wind,CSP)",Up',
        'Reg_Down,300,3,"(A,B)","(Coal,Wind)",Down',
    ],
    "SourceData/timeseries_pointers.csv": [
        "Simulation,Category,Object,Parameter,Scaling Factor,Data File",
        "DAY_AHEAD,Area,A,MW Load,999,../series/load.csv",
        "DAY_AHEAD,Generator,wind,PMax MW,80,../SERIES/wind.csv",
        "DAY_AHEAD,Generator,tank,Natural_Inflow,30,../series/sun.csv",
        "DAY_AHEAD,Reserve,Reg_Down,Requirement,1,../series/down.csv",
        "REAL_TIME,Area,A,MW Load,999,../series/absent.csv",
    ],
    "series/load.csv": by_period("A", lambda day, period: 100 + 4 * period),
    "series/wind.csv": by_period("wind", lambda day, period: day + period),
    "series/sun.csv": by_period("sun", lambda day, period: 20 * (8 < period < 16)),
    "series/down.csv": [
        "Year,Month,Day," + ",".join(map(str, range(1, 25))),
        *(f"{y},{m},{d}," + ",".join(str(m + p / 10) for p in range(1, 25)) for y, m, d in DAYS),
    ],
}


@pytest.fixture
def write(tmp_path):
    def written(name="", old="", new=""):
        for each, lines in FILES.items():
            text = "\n".join(lines) + "\n"
            assert not each.endswith(name or "?") or old in text
            (tmp_path / each).parent.mkdir(exist_ok=True)
            (tmp_path / each).write_text(text.replace(old, new) if each.endswith(name) else text)
        return tmp_path / "SourceData"

    return written


def test_each_table_keeps_its_meaning(write):
    with pytest.warns(scuc.InputWarning) as caught:
        case = scuc.read_case(write(), start="2030-01-31 22:00", end="2030-02-01 01:00")
    assert [str(each.message)[-6:] for each in caught] == [" steam"]
    units, stores, offers = case.units, case.storage, case.reserve_offers
    assert list(case.times) == list(pd.date_range("2030-01-31 22:00", periods=3, freq="h"))
    assert case.demand.tolist() == [[144, 147, 78], [48, 49, 26], [20, 20, 20]]
    assert case.lines.reactance == pytest.approx([0.1, 0.21])
    assert (case.links.p_min[0, 0], case.lines.emergency_limit[1]) == (-15, 110)
    assert (units.names, units.fuel, units.area) == (
        ("steam", "wind"),
        ("Coal", "Wind"),
        ("A", "B"),
    )
    assert (units.heat_curves[0], units.cost_linear[0, 0]) == (((50, 600), (200, 1950)), 1)
    assert (case.fuels.names, case.fuels.price[0, 0]) == (("Coal",), 2)
    assert units.startup_costs[0] == ((3, 7), (5, 7), (9, 7))
    assert units.startup_heats[0] == ((3, 30), (5, 60), (9, 90))
    assert stores.discharge_min[0, 0] > 0
    assert (units.min_down[0], units.ramp_up[0, 0], units.startup_limit[0, 0]) == (3, 120, 50)
    assert units.p_max[1].tolist() == [54, 55, 2]
    assert (stores.names, stores.fuel) == (("sun", "cell"), ("Solar", "Storage"))
    assert (stores.energy_max[1, 0], stores.final_energy[1], stores.charge_max[1, 0]) == (40, 20, 8)
    assert (stores.charge_efficiency.tolist(), stores.discharge_cost[0, 0]) == ([1, 0.85], 1.5)
    assert case.reserve_products.requirement.tolist() == [[4, 4, 4], [3.3, 3.4, 2.1]]
    assert dict(zip(offers._keys, offers.limit[:, 0], strict=True)) == pytest.approx(
        {
            ("Spin_Up_A", "steam"): 20,
            ("Spin_Up_A", "sun"): 200,
            ("Reg_Down", "steam"): 10,
            ("Reg_Down", "wind"): 400,
        }
    )


def test_a_span_is_a_slice_of_the_whole_and_outlives_conversion(write, tmp_path):
    whole = scuc.read_case(write().parent)
    assert (whole.periods, whole.storage.inflow[0].sum()) == (48, 280)
    assert scuc.read_case(write(), start="2030-02-01") == whole.slice(25, 48)
    scuc.write_case(whole, tmp_path / "tables")
    again = scuc.read_case(tmp_path / "tables")
    assert (again, again.times[0]) == (whole, whole.times[0])


def test_an_initial_state_is_read_and_features_are_dropped_only_as_asked(write):
    (write() / "initial_status.csv").write_text("steam\n7\n90\n")
    case = scuc.read_case(write(), ignore=["storage", "links", "reserves"])
    assert (case.units.initial_status[0], case.units.initial_power[0]) == (7, 90)
    assert not case._devices
    assert sum("dropped" in note for note in case._notes) == 3


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("gen.csv", "Coal,200", "Coal,lots", "gen.csv, row 2, column PMax MW: 'lots' is not a"),
        ("gen.csv", "Coal,200", "Coal,20", "gen.csv, row 2"),
        ("gen.csv", "steam,1", "steam,9", "row 2, column Bus ID: unknown bus '9'"),
        ("gen.csv", "12000,9000", "12000,NA", "HR_incr_1: a value is required"),
        ("gen.csv", "0.25,1,NA", "25,100,NA", "Output_pct_0: expected shares of PMax MW"),
        ("gen.csv", "0.25,1,NA", "0.25,1,0", "Output_pct_2: expected shares of PMax MW that rise"),
        ("gen.csv", "0.25,1,NA", "0.25,NA,1", "Output_pct_1: a value is required, as HR_incr_1"),
        ("gen.csv", "2,9,5,1", "2,,5,1", "Start Time Cold Hr: a value is required"),
        ("gen.csv", "Coal,200", "Coal,", "row 2, column PMax MW: a value is required"),
        ("gen.csv", "Storage,10", "Storage,", "row 5, column PMax MW: a value or a series is"),
        ("gen.csv", "Start Heat Warm MBTU", "Start Heat Hot MMBTU", "Hot MBTU' is given twice"),
        ("/branch.csv", ",X,", ",Reactance,", "the column 'X' is missing"),
        ("storage.csv", "sun,tank", "moon,tank", "no head reservoir for 'sun'"),
        ("storage.csv", "cell,lower", "cel,lower", "unknown generator 'cel'"),
        ("storage.csv", "cell,lower,0.09,0.02,tail", "steam,x,1,1,head", "'reservoirs' is not"),
        ("storage.csv", "tail", "head", "'cell' has a head reservoir already"),
        ("storage.csv", "tail", "tial", "expected head or tail"),
        ("reserves.csv", 'A,"(Coal,Wind,CSP)"', "B,Coal", "its regions have no such generator"),
        ("reserves.csv", "(A,B)", "(A,C)", "row 3: 'C' is not an Area of bus.csv"),
        ("reserves.csv", "Coal,Wind,", "Coal,Wnid,", "'Wnid' is no gen.*did you mean 'Wind'"),
        ("reserves.csv", "600,4,A", "600,4,", "Regions: a value is required, as 'Spin_Up_A' is"),
        ("reserves.csv", "600,4,A", "600,,A", "a value or a series is required"),
        ("pointers.csv", "DAY_AHEAD,Area", "DAY_AHAED,Area", "did you mean 'DAY_AHEAD'"),
        ("pointers.csv", "AHEAD,Area", "AHEAD,Zone", "not modelled as a series of Zone 'A'"),
        ("pointers.csv", "Reg_Down", "Reg_Dwn", "the tables lack .did you mean 'Reg_Down'"),
        ("pointers.csv", "tank,Natural", "wind,Natural", "not modelled as a series of 'wind'"),
        ("pointers.csv", "wind,PMax MW", "wind,Fuel Price", "'Fuel Price' is not modelled"),
        ("pointers.csv", "sun.csv", "moon.csv", "there is no file"),
        (
            "wind.csv",
            "2030,1,31,5,36\n",
            "",
            "wind.csv: there is no row for period 5 of 2030-01-31",
        ),
        ("wind.csv", "31,5,36", "31,4,36", "row 6, column Day: an earlier row is for the same"),
        ("wind.csv", "31,5,36", "31,25,36", "row 6, column Period: a day has the periods 1 to 24"),
        ("down.csv", ",23,24", ",23,25", "'25' is not one of a day's 24 periods"),
        ("wind.csv", "2030,", "2031,", "no period in common"),
        ("wind.csv", "31,5,36", "31,5,", "wind.csv, row 6, column wind: a value is required"),
        ("down.csv", "2030,1,31", "2030,13,31", "down.csv, row 2, column Day"),
    ],
)
def test_a_fault_is_placed_in_its_file(write, name, old, new, cause):
    with pytest.raises(scuc.InputError, match=cause):
        scuc.read_case(write(name, old, new))


@pytest.mark.parametrize(
    ("name", "meant", "typed"),
    [
        ("gen.csv", "Min Up Time Hr", "Min Up Time"),
        ("gen.csv", "Ramp Rate MW/Min", "Ramp Rate MW/h"),
        ("gen.csv", "Start Heat Cold MBTU", "Start Heat Cld MBTU"),
        ("gen.csv", "Output_pct_1", "Ouptut_pct_1"),
        ("gen.csv", "Category", "Catgory"),
        ("/branch.csv", "Cont Rating", "Rating"),
        ("/branch.csv", "Tr Ratio", "Tap Ratio"),
        ("storage.csv", "position", "postion"),
        ("reserves.csv", "Timeframe (sec)", "Timeframe (min)"),
        ("pointers.csv", "Category", "Categroy"),
        ("wind.csv", "Period", "Perod"),
    ],
)
def test_a_misspelt_column_is_refused_with_the_one_meant(write, name, meant, typed):
    with pytest.raises(scuc.InputError) as caught:
        scuc.read_case(write(name, meant, typed))
    assert f"{typed!r} is not" in str(caught.value)
    assert f"did you mean {meant!r}" in str(caught.value)


def test_an_empty_file_is_not_taken_for_a_table_without_rows(write):
    (folder := write()).joinpath("dc_branch.csv").write_text("")
    with pytest.raises(scuc.InputError, match=r"dc_branch\.csv: the file is empty"):
        scuc.read_case(folder)


def test_a_further_column_is_dropped_only_as_asked(write):
    clean, folder = scuc.read_case(write()), write()
    (folder / "bus.csv").write_text(
        "Bus ID,MW Load,Area,lat,Notes,Losses\n1,30,A,5,old,1\n2,10,A,5,,1\n3,20,B,5,,1\n"
    )
    with pytest.raises(scuc.InputError, match=r"known column\n.*ignore=\['Losses'\]"):
        scuc.read_case(folder)
    assert scuc.read_case(folder, ignore="Losses") == clean


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("gen.csv", " MBTU", " MMBTU"),
        ("gen.csv", "HR_incr", "HR_Incr"),
        ("load.csv", "Period,A", "period, a"),
        ("/branch.csv", "UID", "ID"),
        ("reserves.csv", "Eligible Device SubCategories", "Eligible Gen Types"),
        ("reserves.csv", "Coal,Wind", "COAL,\xa0wind"),
        ("reserves.csv", "Coal", "Steam"),
        ("reserves.csv", "(A,B)", "(a, b)"),
        ("reserves.csv", "Spin_Up_A,600,4,A", "Spin_Up_A,,4,A"),
        ("gen.csv", "STEAM,Coal", "STEAM,coal"),
        ("gen.csv", "cell,3,STORAGE", "cell,3.0,BATTERY"),
        ("bus.csv", "2,10,A", "2,10,a"),
        ("storage.csv", "sun,tank,0.1,0,head", "SUN,tank,0.1,0,"),
        ("pointers.csv", "Reserve,Reg_Down", ",REG_DOWN"),
        ("pointers.csv", "Area,A,MW Load", "area,a,MW\xa0load"),
        ("wind.csv", "2030,1,31,4,35\n2030,1,31,5,36", "2030,1,31,5,36\n2030,1,31,4,35"),
    ],
)
def test_another_way_to_write_it_gives_the_same_case(write, name, old, new):
    clean = scuc.read_case(write())
    assert scuc.read_case(write(name, old, new)) == clean


@pytest.mark.parametrize(
    ("row", "outcome"),
    [
        ('Reserve_Products,"(spin up, REG_DOWN, Flex_Up)"', ("Spin_Up_A", "Reg_Down")),
        ("Reserve_Products,Reg_Down", ("Reg_Down",)),
        ('Reserve_Products,"(Spn_Up, Reg_Down)"', "'Spn_Up' is not a product of reserves.csv"),
        ("Period_Resolutoin,1800", "did you mean 'Period_Resolution'"),
    ],
)
def test_the_simulation_parameters_are_understood_or_refused(write, row, outcome):
    (write() / "simulation_objects.csv").write_text(f"Simulation_Parameters,DAY_AHEAD\n{row}\n")
    if isinstance(outcome, str):
        with pytest.raises(scuc.InputError, match=outcome):
            scuc.read_case(write())
    else:
        assert scuc.read_case(write()).reserve_products.names == outcome


def test_a_reserve_of_two_columns_follows_its_name(write):
    path = write() / "reserves.csv"
    path.write_text("Reserve Product,Requirement (MW)\nSpin_Up_RA,4\nReg_Down,\nflex_up_ra,1\n")
    case = scuc.read_case(path.parent)
    assert dict(zip(case.reserve_offers._keys, case.reserve_offers.limit[:, 0], strict=True)) == {
        ("Spin_Up_RA", "steam"): 20,
        ("Reg_Down", "steam"): 10,
        ("flex_up_ra", "steam"): 40,
    }
    assert case.to_tables()["reserve_products"]["direction"].tolist() == ["up", "down", "up"]
    path.write_text("Reserve Product,Requirement (MW)\nReg_Down,1\nSpinning,4\n")
    with pytest.raises(scuc.InputError, match="Direction: a value is required, as 'Spinning'"):
        scuc.read_case(path.parent)


def test_regulation_without_a_timeframe_has_egrets_limits(write):
    path = write("gen.csv", "2.5,4,2,", "2.5,4,20,") / "reserves.csv"
    path.write_text("Reserve Product,Requirement (MW)\nSpin_Up,4\nReg_Up,1\nReg_Down,\n")
    fast = scuc.read_case(path.parent)
    assert fast.reserve_offers.limit[:, 0].tolist() == [200, 75, 75]
    assert not fast.constraints.names
    (path.parent / "gen.csv").write_text("\n".join(GEN))
    slow = scuc.read_case(path.parent)
    assert (slow.constraint_terms.product, slow.constraints.max[0, 0]) == (
        ("Reg_Up", "Spin_Up"),
        20,
    )


def test_a_rating_or_a_renewable_ramp_of_0_is_no_limit(write):
    lines = scuc.read_case(write("/branch.csv", "0.1,100,120", "0.1,0,0")).to_tables()["lines"]
    assert lines[["limit", "emergency_limit"]].fillna(np.inf).to_numpy().tolist() == [
        [np.inf, np.inf],
        [100, 110],
    ]
    units = scuc.read_case(write("gen.csv", "80,0,0,0,80", "80,0,0,0,0")).units
    assert units.ramp_up[:, 0].tolist() == units.ramp_down[:, 0].tolist() == [120, np.inf]


def solar_plant(write, start_cost, min_up=1):
    """Its 7 hours of 20 MW each save 19 - 1.5 a MWh of steam, or 2,450 in all."""
    old, new = "30,5,0,0,20,0,0,0,0,0,0,0,", f"30,5,1,{min_up},20,0,0,0,0,0,0,{start_cost},"
    folder = write("gen.csv", old, new)
    (folder / "reserves.csv").unlink()
    pointers = FILES["SourceData/timeseries_pointers.csv"]
    (folder / "timeseries_pointers.csv").write_text("\n".join(pointers[:4]))
    (folder / "branch.csv").write_text("UID,From Bus,To Bus,X,Cont Rating\na,1,2,1,0\nb,2,3,1,0")
    return folder


@pytest.mark.parametrize(("start_cost", "paid"), [(1000, 1000), (9000, 2450)])
def test_a_store_pays_for_its_start_or_stays_off(write, start_cost, paid):
    folder, day = solar_plant(write, start_cost), {"end": "2030-02-01"}
    with pytest.warns(scuc.InputWarning, match="ignore store_starts: sun turbine"):
        best = scuc.solve(scuc.read_case(folder, **day), gap=0)
    free = scuc.solve(scuc.read_case(folder, ignore="store_starts", **day), gap=0)
    assert best.cost - free.cost == pytest.approx(paid)
    on, output = best.commitment.loc["sun turbine"], best.storage_discharge.loc["sun"]
    assert (output >= 5 * on - 1e-6).all() and (output <= 30 * on + 1e-6).all()
    # What the sun earns pays for the start.
    assert best.settlement.loc[["sun", "sun turbine"], "make_whole"].tolist() == [0, 0]


def test_a_store_keeps_its_minimum_time(write):
    case = scuc.read_case(solar_plant(write, 0, min_up=3), end="2030-02-01")
    on = scuc.solve(case).commitment
    for last, is_feasible in (11, False), (12, True):
        on.loc["sun turbine"] = [10 <= t <= last for t in range(1, 25)]
        assert scuc.dispatch(case, on).feasible == is_feasible


def test_a_store_gives_reserve_only_while_its_turbine_runs(write):
    case = scuc.read_case(write("gen.csv", "Solar,30,5,0,0,", "Solar,30,5,1,1,"), end="2030-02-01")
    terms = case.to_tables()["constraint_terms"].query("constraint == 'sun most output'")
    assert terms[["quantity", "weight"]].to_numpy().tolist() == [
        ["discharge", 1],
        ["on", -30],
        ["award", 1],
    ]


def test_in_real_time_a_sun_that_fails_costs_a_restart_an_hour(write):
    path = solar_plant(write, 1000) / "timeseries_pointers.csv"
    path.write_text(path.read_text().replace("DAY_AHEAD", "REAL_TIME"))
    case = scuc.read_case(path.parent, end="2030-01-31 02:00", market="real_time")
    at_night = [scuc.dispatch(case, [[1, 1], [1, 1], [on, on]]).cost for on in (0, 1)]
    assert at_night[1] - at_night[0] == pytest.approx(1000 + 2 * 1000)


def test_a_schedule_without_the_turbine_opens_once_its_starts_are_ignored(write, tmp_path):
    folder, span = solar_plant(write, 1000), {"end": "2030-01-31 02:00"}
    (path := tmp_path / "commitment.csv").write_text("unit,1,2\nsteam,1,1\nwind,1,1\n")
    with pytest.raises(scuc.InputError, match="sun turbine"):
        scuc.read_schedule(path, scuc.read_case(folder, **span))
    earlier = scuc.read_case(folder, ignore="store_starts", **span)
    assert scuc.read_schedule(path, earlier).all(axis=None)


def test_a_state_is_matched_to_its_unit_and_starts_at_the_least_output_by_default(write):
    path = write() / "initial_status.csv"
    path.write_text("STEAM,wind\n7,1\n,\n")
    units = scuc.read_case(path.parent).units
    assert (units.initial_status[0], units.initial_power[0]) == (7, 50)
    path.write_text("staem\n7\n")
    with pytest.raises(scuc.InputError, match=r"'staem' is not a generator of gen\.csv"):
        scuc.read_case(path.parent)


def test_time_passes_until_a_later_start_as_in_case_tables(write, tmp_path):
    (write() / "initial_status.csv").write_text("steam\n2\n90\n")
    first, later = (scuc.read_case(write(), start=day) for day in ("2030-01-31", "2030-02-01"))
    assert (first.units.initial_status[0], first.units.initial_power[0]) == (2, 90)
    assert later.units.initial_status[0] == 26
    assert np.isnan(later.units.initial_power[0])
    scuc.write_case(first, tmp_path / "tables")
    assert scuc.read_case(tmp_path / "tables", start="2030-02-01") == later


def test_a_missing_day_is_refused_only_where_it_is_needed():
    folder = DATA / "defaults" / "rts_layout_without_leap_day"
    march = scuc.read_case(folder, start="2032-03-01")
    rows = pd.read_csv(folder / "series" / "area_load.csv").query("Month == 3")
    assert march.times[0] == pd.Timestamp("2032-03-01")
    assert march.demand.sum(axis=0).tolist() == rows["1"].tolist()
    for span in {}, {"start": "2032-02-29", "end": "2032-03-01"}:
        with pytest.raises(scuc.InputError, match=r"load\.csv: there is no row for 2032-02-29;"):
            scuc.read_case(folder, **span)


def test_series_may_lie_beside_the_tables_under_any_name(tmp_path):
    source = DATA / "defaults" / "rts_layout_series_beside_tables"
    shutil.copytree(source, tmp_path, dirs_exist_ok=True)
    pointers = tmp_path / "timeseries_pointers.csv"
    (tmp_path / "area_load.csv").rename(tmp_path / "load.csv")
    pointers.write_text(pointers.read_text().replace("area_load.csv", str(tmp_path / "load.csv")))
    assert scuc.read_case(tmp_path) == scuc.read_case(source)
    (tmp_path / "reserve.csv").write_text("Reserve Product\n")
    with pytest.raises(scuc.InputError, match="'reserve' is not one of RTS-GMLC's tables"):
        scuc.read_case(tmp_path)


def test_prescients_systems_are_read_as_egret_reads_them():
    small = scuc.read_case(public_data("public/prescient/5bus"), end="2020-01-02")
    # Egret's cost, once its parser no longer rounds the points of fuel curves.
    assert scuc.solve(small, gap=1e-7).cost == pytest.approx(18_953.285, abs=0.001)
    large = scuc.read_case(public_data("public/prescient/with_network"))
    assert (len(large.unit_names), len(large.bus_names), large.periods) == (51, 24, 168)
    assert large.units.p_max[large.unit_names.index("122_WIND_1"), 0] == 609.5
    assert not large._notes


def test_the_published_system_agrees_with_the_pglib_day_that_was_made_of_it():
    day = {"start": "2020-07-06", "end": "2020-07-07"}
    case = scuc.read_case(public_data("public/rts-gmlc/SourceData"), **day)
    pglib = json.loads(public_data("public/pglib-uc/rts_gmlc_2020-07-06.json").read_text())
    assert (len(case.unit_names), len(case.reserve_products.names)) == (154, 7)
    assert len(case.reserve_offers.limit) == 510
    assert (case.storage.names, case.links.names) == (("212_CSP_1", "313_STORAGE_1"), ("DC1",))
    assert case.demand.sum(axis=0) == pytest.approx(pglib["demand"][:24], abs=0.01)
    units, starts = case.units, case.to_tables()["startup_costs"]
    for name, own in pglib["thermal_generators"].items():
        k, points = case.unit_names.index(name), own["piecewise_production"]
        tiers = [(tier["lag"], tier["cost"]) for tier in own["startup"]]
        price = case.fuels.price[case.fuels.names.index(units.fuel[k]), 0]
        own_rows = starts[starts["unit"] == name].fillna(0)
        paid = own_rows["cost"] + price * (own_rows["heat"] + units.startup_heat[k])
        assert np.c_[own_rows["periods_off"], paid] == pytest.approx(np.array(tiers), abs=0.01)
        assert price * units.heat_curves[k][0][1] == pytest.approx(points[0]["cost"], abs=0.5)
        if units.fuel[k] != "Nuclear":  # pglib-uc gives its incremental heat rates of 0 a value.
            assert price * units.heat_curves[k][-1][1] == pytest.approx(points[-1]["cost"], abs=0.5)
        assert (units.min_up[k], units.min_down[k]) == (
            own["time_up_minimum"],
            own["time_down_minimum"],
        )
