"""Tables that are easy to misread: each has its right value, or a message that leads to it."""

import datetime as dt
import json
import re
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from typer.testing import CliRunner

import scuc_pyomo as scuc
from scuc_pyomo.case.tables.headings import COLUMN_NAMES, column_named
from scuc_pyomo.case.tables.problems import suggestion
from scuc_pyomo.case.tables.schema import TABLES
from scuc_pyomo.cli import _app
from tests.formats.sampling import read_quietly, refusal
from tests.support import DATA, case_from_text

pytestmark = pytest.mark.filterwarnings("ignore::scuc_pyomo.InputWarning")

FAULTS = DATA / "faults"
BASE = {"units": "unit,p_min,p_max\nA,10,100\nB,0,50", "demand": "period,x\n1,30\n2,40\n3,50"}
QUARTERS = "setting,value\nperiod_hours,0.25"


def build(**tables):
    return case_from_text(**BASE | tables)


def refused(**tables):
    with pytest.raises(scuc.InputError) as caught:
        build(**tables)
    return str(caught.value)


def folder_of(folder, **tables):
    for name, text in (BASE | tables).items():
        (folder / f"{name}.csv").write_text(text, encoding="utf-8")
    return folder


@pytest.mark.parametrize(
    ("name", "cost"),
    [
        ("load_in_kw", 5),
        ("p_max_0_while_off", 3500),
        ("p_max_0_below_p_min", 3500),
        ("past_midnight", 60),
        ("typed_by_hand.xlsx", 303088),
    ],
)
def test_costs(name, cost):
    case = scuc.read_case(FAULTS / name)
    assert scuc.solve(case, gap=0).cost == pytest.approx(cost, abs=1e-4)
    assert scuc.Case.from_tables(**case.to_tables()) == case


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("formulas_never_calculated.xlsx", "demand, cell B3: the formula was never calculated"),
        ("mixed_clocks", "row 2, column time: '2030-07-01 10:00' has a date but no UTC offset"),
        ("unknown_sheets.xlsx", "'Transmission' is not a known table, but has the columns of 'li"),
        ("unknown_sheets.xlsx", "'Wind' is not a known table, but has values by period and unit"),
        ("unknown_sheets.xlsx", "'Outages' is not a known table, but seems to list outages"),
    ],
)
def test_refusals(name, message):
    said = refusal(FAULTS / name)
    assert message in said
    assert "ignore" not in said


def test_info_shows_how_names_and_units_were_read():
    arguments = ["info", str(FAULTS / "typed_by_hand.xlsx")]
    notes = json.loads(CliRunner().invoke(_app, [*arguments, "--json"]).stdout)["read_as"]
    assert {
        "sheet Load: 'Load' as the table demand",
        "sheet Load: 'Total' as the sum of the other columns, and left out",
        "sheet Generators: 'Ramp Rate (MW/min)' as ramp_down in MW/period, times 60",
    } <= set(notes)
    shown = CliRunner().invoke(_app, arguments).stdout
    assert all(note in shown for note in notes)


@pytest.mark.parametrize(
    ("heading", "cell", "field", "value"),
    [
        ("ramp_up (MW/min)", 2, "ramp_up", 30),
        ("ramp_up [MW/h]", 60, "ramp_up", 15),
        ("Ramp Rate MW/Min", 2, "ramp_down", 30),
        ("ramp down (kW per minute)", 500, "ramp_down", 7.5),
        ("ramp_up (MW)", 7, "ramp_up", 7),
        ("p_min_kw", 2500, "p_min", 2.5),
        ("Pmin in GW", 0.05, "p_min", 50),
        ("min_up (h)", 2, "min_up", 8),
        ("Min Down Time Hr", 1.1, "min_down", 5),
        ("min_up (minutes)", 45, "min_up", 3),
        ("initial_status (h)", -3, "initial_status", -12),
        ("initial_status (h)", "ON", "initial_status", 1_000_000),
        ("Marginal cost (EUR/kWh)", 0.03, "cost_linear", 30),
        ("cost_no_load ($/period)", 10, "cost_no_load", 40),
        ("cost_quadratic ($/kW²h)", 1, "cost_quadratic", 1e6),
        ("shutdown_cost (k$)", 2, "shutdown_cost", 2000),
        ("must_run (yes/no)", "yes", "must_run", 1),
    ],
)
def test_a_stated_unit_is_converted(heading, cell, field, value):
    case = build(units=f"unit,p_max,{heading}\nA,100,{cell}", settings=QUARTERS)
    assert np.ravel(getattr(case.units, field))[0] == value


def test_units_are_converted_in_every_table():
    case = build(
        units="unit,bus,p_max\nA,n,100\nB,s,50",
        demand="period,n (GW),s_kWh\n1,0.02,500",
        reserve="period,reserve (kW)\n1,1500",
        lines="line,from,to,X (%),limit (GW),phase_shift (rad)\nL,n,s,5,0.3,0.5",
        profiles="unit,period,p_min (kW)\nA,1,4000",
        p_max="period,B (kW)\n1,7000",
        cost_curves="unit,power (kW),cost (k$/h)\nA,0,1\nA,100000,3",
        startup_costs="unit,periods_off (h),cost (k$)\nA,2,1",
        settings="setting,value\nperiod length (min),15\nVOLL ($/kWh),9",
    )
    assert (case.bus_names, case.demand.tolist()) == (("n", "s"), [[20], [2]])
    assert (case.reserve[0], case.units.p_min[0, 0], case.units.p_max[1, 0]) == (1.5, 4, 7)
    assert (case.lines.reactance[0], case.lines.limit[0]) == (0.05, 300)
    assert case.lines.phase_shift[0] == pytest.approx(np.degrees(0.5))
    assert case.units.cost_curves[0] == ((0, 1000), (100, 3000))
    assert case.units.startup_costs[0] == ((8, 1000),)
    assert (case.settings.period_hours, case.settings.unserved_price) == (0.25, 9000)


@pytest.mark.parametrize(
    ("demand", "values"),
    [
        ("period,kW\n1,500", [0.5]),
        ("period,Load kW\n1,500", [0.5]),
        ("period,load (kilowatts)\n1,500", [0.5]),
        ("period,bus,demand (kW)\n1,7,500", [0.5]),
        ("period,load \uff08kW\uff09,Remarks\n1,500,checked on 3 May", [0.5]),
        ("period,node,load\n1,7,500", [500]),
        ("period,KW,Zone W,Alpha (138 kV),Zone (H)\n1,1,2,3,4", [1, 2, 3, 4]),
        ("period,a (kW),b,Total (MW)\n1,500,2,2.5", [0.5, 2]),
    ],
)
def test_demand_headings(demand, values):
    assert build(demand=demand).demand[:, 0].tolist() == values


def test_a_lone_w_is_not_converted_in_silence():
    with pytest.warns(scuc.InputWarning, match="W is read as watts"):
        assert build(demand="period,Zone (W)\n1,2000000").demand[0, 0] == 2
    assert "watts or west" in refused(demand="period,Zone (E),Zone (W)\n1,20,30")
    assert build(demand="period,a,b (watts)\n1,20,3000000").demand.tolist() == [[20], [3]]


def test_five_minutes_typed_as_a_decimal_divide_an_hour():
    units, settings = "unit,p_max,min_up (h)\nA,9,1", "setting,value\nperiod_hours,0.0833"
    assert build(units=units, settings=settings).units.min_up[0] == 12


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"units": "unit,p_max (MVA)\nA,9"}, "'MVA' cannot be converted to MW"),
        ({"units": "unit,capacity (MWh)\nA,9"}, "'MWh' cannot be converted to MW"),
        ({"units": "unit,p_max,start cost ($/MW)\nA,9,1"}, "'$/MW' cannot be converted to $"),
        ({"units": "unit,p_max,ramp rate\nA,9,1"}, "as (MW/min), (MW/h) or (MW/period)"),
        ({"units": "unit,p_max,min up time\nA,9,1", "settings": QUARTERS}, "as (h) or (min)"),
        ({"units": "unit,p_max,initial_status (min)\nA,9,90"}, "90 (1.5 periods) is not a whole"),
        ({"units": "unit,p_max,capacity\nA,9,8"}, "p_max is given twice, also as 'p_max'"),
        ({"units": "unit,p_max,start cost ($),stop cost (EUR)\nA,9,1,1"}, "use one currency"),
        ({"demand": "period,load (%)\n1,5"}, "'%' cannot be converted to MW"),
        ({"demand": "time,x\n47514.5,5\n47515,5"}, "format it as a date"),
        ({"demand": "period,kW load\n1,5"}, "end the heading with (kW)"),
        ({"p_max": "period,A (pu)\n1,0.5"}, "'pu' cannot be converted to MW"),
        ({"p_max": "period,C\n1,5"}, "heading of column 2: unknown unit 'C'"),
        ({"p_max": "period,A\n1,50", "profiles": "unit,period,p_max\nA,1,60"}, "for A as well"),
        ({"p_min": "period,A\n2,120"}, "column A: p_min 120 is above p_max 100"),
        ({"profiles": "unit,period,p_max,status\nA,1,0,1"}, "p_max 0, and the unit is fixed on"),
        ({"units": "unit,p_min,p_max,must_run\nA,5,0,1"}, "p_max 0, and the unit is fixed on"),
        ({"settings": "setting,value (min)\nperiod_hours,15"}, "beside its setting"),
    ],
)
def test_what_is_open_is_refused_without_an_offer_to_drop_it(tables, message):
    said = refused(**tables)
    assert message in said
    assert not re.search("did you mean|ignore", said)


def test_no_name_has_two_meanings():
    for schema in TABLES.values():
        for column in schema.keys() & COLUMN_NAMES.keys():
            for name in COLUMN_NAMES[column].split(","):
                meant = (next(iter(schema)),) if name == "name" else (column,)
                assert column_named(name, schema).names in (meant, ("ramp_up", "ramp_down"))


@pytest.mark.parametrize(
    "word", ["q_max", "qmax", "reserve_min", "max_up", "startup_time", "ramp_up2"]
)
def test_a_similar_column_is_not_suggested(word):
    assert suggestion(word, TABLES["units"]) == ""


@pytest.mark.parametrize(
    ("word", "name"),
    [("G12", "G21"), ("CoalB", "CoalA"), ("Unit II", "Unit I"), ("Ramp (kW)", "Ramp (MW)")],
)
def test_a_similar_name_is_not_suggested(word, name):
    assert suggestion(word, [name]) == ""


def test_a_slip_between_two_names_suggests_both():
    assert suggestion("p_mix", TABLES["units"]) == " (did you mean 'p_min' or 'p_max'?)"


def test_only_what_may_be_dropped_is_offered():
    said = refused(units="unit,p_max,owner,heat rate,rmap_up\nA,9,me,7,1", zones="a\n1")
    assert "did you mean 'ramp_up'" in said
    assert said.endswith("pass ignore=['zones', 'owner'] or use --ignore.")


def test_ignore_drops_any_column_or_table_that_it_names(tmp_path):
    units = "unit,p_max,startup_cost,fuel,ramp_up (MW/min),Name,min_up\nA,99,5,gas,1,x,2"
    folder = folder_of(tmp_path, units=units, reserves="period,reserve\n1,1", p_max="period,A\n1,5")
    names = ["startup_cost", "fuel", "ramp_up (MW/min)", "Name", "reserves", "p_max", "min_up"]
    assert read_quietly(folder, ignore=names) == build(units="unit,p_max\nA,99")


def test_wide_limits_are_profiles():
    with pytest.warns(scuc.InputWarning, match="the table p_min lacks: 1 and 3"):
        wide = build(p_max="hour,B,A\n2,20,\n1,30,90\n3,,", p_min="period,B\n2,5")
    assert wide == build(profiles="unit,period,p_min,p_max\nA,1,,90\nB,1,,30\nB,2,5,20")


def test_a_unit_without_capacity_is_out():
    with pytest.warns(scuc.InputWarning, match="fixed off where p_max is 0.*: A$"):
        case = build(units="unit,p_min,p_max\nA,10,0\nB,0,50")
    assert case.units.status.tolist() == [[0] * 3, [-1] * 3]


@pytest.mark.parametrize("bus", ["Total", "b (kW)", "b_gw", "a (MW)", "c (MW)", "b (%)", "kW b"])
def test_a_bus_named_like_a_heading_reads_back(bus):
    case = build(demand=f"period,bus,demand\n1,a,5\n1,{bus},5")
    assert scuc.Case.from_tables(**case.to_tables()) == case


@pytest.mark.parametrize(
    ("table", "header", "row"),
    [
        ("profiles", "unit,period,p_max", "C,{k},5"),
        ("profiles", "unit,period,p_max", "A,{k},0.{k}"),
        ("profiles", "unit,period,p_max", "A,{k},x{k}"),
        ("profiles", "unit,period,p_max", "A,10{k},50"),
        ("p_max", "period,A", "{k},0.{k}"),
        ("reserve", "period,reserve", "{k},-{k}"),
        ("demand", "period,x", "{k},"),
        ("demand", "period,x", "day {k},1"),
    ],
)
def test_an_error_in_every_hour_is_said_once(table, header, row):
    def day(header, row):
        return "\n".join([header, *(row.format(k=k) for k in range(1, 25))])

    said = refused(**{"demand": day("period,x", "{k},9")} | {table: day(header, row)})
    assert said.endswith("(and 23 more like it)")
    assert "\n" not in said


def test_an_error_in_every_hour_of_another_format_is_said_once(tmp_path):
    unit = {"power_output_minimum": [9] * 24, "power_output_maximum": [1, 2] * 12}
    case = {"time_periods": 24, "demand": [5] * 24, "thermal_generators": {}}
    (tmp_path / "a.json").write_text(json.dumps(case | {"renewable_generators": {"w": unit}}))
    assert refusal(tmp_path / "a.json").count("is above p_max") == 1


@pytest.mark.parametrize("start", ["2030-03-31", "2030-10-27"])
@pytest.mark.parametrize("step", ["h", "30min"])
def test_a_zoned_index_across_a_clock_change(start, step, tmp_path):
    times = pd.date_range(start, periods=8, freq=step, tz="Europe/Berlin")
    ramp = np.arange(8.0)
    case = scuc.Case.from_tables(
        units=pd.DataFrame({"unit": ["A"], "p_max": [20]}),
        demand=pd.DataFrame({"x": ramp}, times),
        reserve=pd.Series(ramp, times.tz_convert("UTC"))[::-1],
        p_max=pd.DataFrame({"A": ramp + 9}, pd.Index(times.to_pydatetime(), dtype=object)),
    )
    assert case.demand[0].tolist() == case.reserve.tolist() == ramp.tolist()
    assert case.units.p_max[0].tolist() == (ramp + 9).tolist()
    on = [True, True, False, True, False, False, True, False]
    plan = pd.DataFrame({"A": on}, times)[::-1]
    plan.to_csv(tmp_path / "plan.csv")
    offsets = plan.T.set_axis([pd.Timestamp(str(time)) for time in plan.index], axis=1)
    for source in plan, plan.T, offsets, tmp_path / "plan.csv":
        assert scuc.read_schedule(source, case).loc["A"].tolist() == on
    for frame in plan.T, offsets:
        scuc.write_schedule(frame, tmp_path / "out.npy", case)
        assert np.load(tmp_path / "out.npy")[0].tolist() == on


ENDINGS = {
    "24:00": [f"{h:02}:00" for h in range(1, 25)],
    "00:00": [f"{h % 24:02}:00" for h in range(1, 25)],
    "12:00 AM": [f"{(h - 1) % 12 + 1}:00 {'PM' if 12 <= h < 24 else 'AM'}" for h in range(1, 25)],
    "dated 24:00": [f"2030-01-31 {h:02}:00" for h in range(1, 25)],
    "dated 00:00": [f"2030-01-31 {h % 24:02}:00" for h in range(1, 25)],
    "next day": [str(t) for t in pd.date_range("2030-01-31 01:00", periods=24, freq="h")],
}


def series(header, labels):
    return "\n".join([header, *(f"{label},{k}" for k, label in enumerate(labels))])


@pytest.mark.parametrize("demand", ENDINGS)
@pytest.mark.parametrize("reserve", ENDINGS)
def test_hour_ending_days(demand, reserve):
    tables = {
        "demand": series("Hour Ending,x", ENDINGS[demand]),
        "reserve": series("HE,reserve", ENDINGS[reserve]),
    }
    dated = [ENDINGS[name][0].startswith("2030") for name in (demand, reserve)]
    if dated[0] != dated[1]:
        assert "write all times alike" in refused(**tables)
    elif (reserve, demand) in (("dated 00:00", "dated 24:00"), ("dated 00:00", "next day")):
        assert "'2030-01-31 00:00' is not one of the periods" in refused(**tables)
    else:
        case = build(**tables)
        assert case.demand[0].tolist() == case.reserve.tolist() == list(range(24))


def test_dates_beside_hours():
    labels = [f"01/{day}/2030,{hour}" for day in (30, 31) for hour in range(1, 25)]
    case = build(
        demand=series("Date,Hour Ending,x", labels),
        profiles="unit,date,hour,p_max\nA,2030-01-31,2,55",
    )
    assert case.demand[0].tolist() == list(range(48))
    assert np.flatnonzero(case.units.p_max[0] == 55).tolist() == [25]


def test_a_midnight_that_may_be_either_is_refused():
    beginning = series("time,x", [f"{h}:00" for h in range(24)])
    assert "label both alike" in refused(
        demand=beginning, reserve=series("time,reserve", ENDINGS["00:00"])
    )
    assert "'24:00' is not one of" in refused(
        demand=beginning, reserve=series("time,reserve", ENDINGS["24:00"])
    )
    days = series("time,x", [f"2030-01-{d} {h % 24}:00" for d in (30, 31) for h in range(1, 25)])
    assert build(demand=days).demand[0].tolist() == list(range(48))
    profiles = "unit,time,p_max\nA,2030-01-31 00:00,50"
    assert "may start or end its day" in refused(demand=days, profiles=profiles)
    assert "not evenly spaced" in refused(demand="time,x\n3:00,1\n2:00,1\n1:00,1")


def workbook(path, change):
    scuc.write_case(build(), path)
    book = openpyxl.load_workbook(path)
    change(book)
    book.save(path)
    return path


def test_times_of_day_in_a_workbook(tmp_path):
    def retime(book):
        times = dt.time(22), dt.time(22, 59, 59, 999000), 1.0
        for row, time in enumerate(times, 2):
            book["demand"].cell(row, 1, time).number_format = "h:mm"

    assert scuc.read_case(workbook(tmp_path / "a.xlsx", retime)) == build()


def test_what_is_hidden_is_read_with_a_word(tmp_path):
    def hide(book):
        book["reserve"].sheet_state = "veryHidden"
        book["units"].row_dimensions[3].hidden = book["units"].row_dimensions[9].hidden = True
        book["units"].column_dimensions.group("C", "D", hidden=True)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert scuc.read_case(workbook(tmp_path / "a.xlsx", hide)) == build()
    assert [str(each.message).split("xlsx: ")[1] for each in caught] == [
        "hidden rows of sheet units are read all the same: 3",
        "hidden columns of sheet units are read all the same: C and D",
        "sheet reserve is hidden, and is read all the same",
    ]


@pytest.mark.parametrize(
    ("stored", "calculation", "doubts"),
    [(240, b"", 0), (240, b'fullCalcOnLoad="1"', 1), (0, b"", 1), (9, b'calcOnSave="0"', 1)],
)
def test_stored_results_of_formulas(tmp_path, stored, calculation, doubts):
    with (
        zipfile.ZipFile(FAULTS / "formulas_never_calculated.xlsx") as old,
        zipfile.ZipFile(tmp_path / "a.xlsx", "w") as new,
    ):
        for name in old.namelist():
            part = old.read(name).replace(b'fullCalcOnLoad="1"', calculation)
            new.writestr(name, part.replace(b"</f><v>0<", b"</f><v>%d<" % stored))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert scuc.read_case(tmp_path / "a.xlsx").demand.tolist() == [[150, stored, stored]]
    assert ["recalculate" in str(each.message) for each in caught] == [True] * doubts


def test_a_stray_is_judged_by_what_it_holds(tmp_path):
    folder = folder_of(tmp_path, plan="period,A,B\n1,1,0", backup=BASE["units"], notes='a,"\0')
    with pytest.warns(scuc.InputWarning, match="not read: backup, notes and plan"):
        assert scuc.read_case(folder) == build()
    assert "move its rows there" in refusal(folder_of(tmp_path, hydro="unit,p_max\nH,5"))


def test_a_unit_above_the_header_is_not_passed_over(tmp_path):
    assert "'kW' above the header" in refusal(folder_of(tmp_path, demand="Load,kW\nperiod,x\n1,5"))
    assert scuc.read_case(folder_of(tmp_path, demand="A 5 GW grid\nperiod,x\n1,5")).demand == 5


def test_tables_under_other_names_are_not_overwritten(tmp_path):
    (tmp_path / "branches.csv").write_text("mine")
    with pytest.raises(scuc.InputError, match=r"branches\.csv would clash"):
        scuc.write_case(build(), tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["branches.csv"]
