"""RTS-GMLC's source tables: a small system in their layout, and the published one."""

import json

import numpy as np
import pandas as pd
import pytest

import scuc_pyomo as scuc
from tests.support import public_data

DAYS = [(2030, 1, 31), (2030, 2, 1)]
GEN = [
    "GEN UID,Bus ID,Unit Type,Category,Fuel,PMax MW,PMin MW,Min Down Time Hr,Min Up Time Hr,"
    "Ramp Rate MW/Min,Start Time Cold Hr,Start Time Warm Hr,Start Time Hot Hr,Start Heat Cold MBTU,"
    "Start Heat Warm MBTU,Start Heat Hot MBTU,Non Fuel Start Cost $,Fuel Price $/MMBTU,VOM,"
    "Output_pct_0,Output_pct_1,Output_pct_2,HR_avg_0,HR_incr_1,HR_incr_2,Pump Load MW,"
    "Storage Roundtrip Efficiency",
    "steam,1,STEAM,Coal,Coal,200,50,2.5,4,2,9,5,1,90,60,30,7,2,1,0.25,1,NA,12000,9000,NA,0,0",
    "wind,3,WIND,Wind,Wind,80,0,0,0,80,0,0,0,0,0,0,0,0,0,0,0,NA,0,0,NA,0,0",
    "sun,2,CSP,CSP,Solar,30,5,1,1,20,0,0,0,0,0,0,0,0,1.5,0,0,NA,0,0,NA,0,0",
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
    assert [str(each.message)[-6:] for each in caught] == [" steam", "s: sun"]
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
    assert units.cost_curves[0] == ((50, 1200 + 50), (200, 1200 + 2700 + 200))
    assert units.startup_costs[0] == ((3, 67), (5, 127), (9, 187))
    assert (units.min_down[0], units.ramp_up[0], units.startup_limit[0]) == (3, 120, 50)
    assert units.p_max[1].tolist() == [54, 55, 2]
    assert (stores.names, stores.fuel) == (("sun", "cell"), ("Solar", "Storage"))
    assert (stores.energy_max[1, 0], stores.final_energy[1], stores.charge_max[1, 0]) == (40, 20, 8)
    assert (stores.charge_efficiency.tolist(), stores.discharge_cost[0]) == ([1, 0.85], 1.5)
    assert case.reserve_products.requirement.tolist() == [[4, 4, 4], [3.3, 3.4, 2.1]]
    assert dict(zip(offers._keys, offers.limit, strict=True)) == pytest.approx(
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
        ("gen.csv", "steam,1", "steam,9", "bus.csv has no bus '9'"),
        ("gen.csv", "12000,9000", "12000,NA", "HR_incr_1: a value is required"),
        ("/branch.csv", "Cont Rating", "Rating", "the column 'Cont Rating' is missing"),
        ("storage.csv", "sun,tank", "moon,tank", "no head reservoir for 'sun'"),
        ("reserves.csv", "600,4,A", "600,4,C", "its regions have no such generator"),
        ("pointers.csv", "wind,PMax MW", "wind,Fuel Price", "'Fuel Price' is not modelled"),
        ("pointers.csv", "sun.csv", "moon.csv", "there is no file"),
        ("wind.csv", "2030,1,31,5,36\n", "", "wind.csv, row 6, column Day: expected the next"),
        ("wind.csv", "2030,", "2031,", "no period in common"),
        ("wind.csv", "31,5,36", "31,5,", "wind.csv, row 6, column wind: a value is required"),
        ("down.csv", "2030,1,31", "2030,13,31", "down.csv, row 2, column Day"),
    ],
)
def test_a_fault_is_placed_in_its_file(write, name, old, new, cause):
    with pytest.raises(scuc.InputError, match=cause):
        scuc.read_case(write(name, old, new))


def test_the_published_system_agrees_with_the_pglib_day_that_was_made_of_it():
    day = {"start": "2020-07-06", "end": "2020-07-07"}
    case = scuc.read_case(public_data("public/rts-gmlc/SourceData"), **day)
    pglib = json.loads(public_data("public/pglib-uc/rts_gmlc_2020-07-06.json").read_text())
    assert (len(case.unit_names), len(case.reserve_products.names)) == (153, 7)
    assert (case.storage.names, case.links.names) == (("212_CSP_1", "313_STORAGE_1"), ("DC1",))
    assert case.demand.sum(axis=0) == pytest.approx(pglib["demand"][:24], abs=0.01)
    units = case.units
    for name, own in pglib["thermal_generators"].items():
        k, points = case.unit_names.index(name), own["piecewise_production"]
        tiers = [(tier["lag"], tier["cost"]) for tier in own["startup"]]
        assert np.array(units.startup_costs[k]) == pytest.approx(np.array(tiers), abs=0.01)
        assert units.cost_curves[k][0][1] == pytest.approx(points[0]["cost"], abs=0.5)
        if units.fuel[k] != "Nuclear":  # pglib-uc gives its incremental heat rates of 0 a value.
            assert units.cost_curves[k][-1][1] == pytest.approx(points[-1]["cost"], abs=0.5)
        assert (units.min_up[k], units.min_down[k]) == (
            own["time_up_minimum"],
            own["time_down_minimum"],
        )
