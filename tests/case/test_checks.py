import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import scuc_pyomo as scuc
from tests.support import case_from_text

BASE = {"units": "unit,bus,p_min,p_max\nA,1,10,100", "demand": "period,1,2\n1,30,5\n2,40,5"}
LINE = "line,from_bus,to_bus,reactance\n"
LINK = "link,from_bus,to_bus,p_max\n"
STORE = "store,charge_max,discharge_max,energy_max\n"


def build(**tables):
    return case_from_text(**BASE | tables)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"units": "unit,p_max\nA,1\nA,2"}, "units, row 1, column unit: 'A' is given twice"),
        ({"units": "unit,p_min\nA,1"}, "the column 'p_max' is missing"),
        ({"units": "unit,p_max"}, "there are no units"),
        ({"units": "unit,p_max\nA,"}, "column p_max: a value is required"),
        ({"units": "unit,p_max\nA,1e15"}, "outside the usable range"),
        ({"units": "unit,p_min,p_max\nA,-1,5"}, "needs a unit that is not committable"),
        ({"units": "unit,p_max,min_up\nA,5,1.5"}, "1.5 is not a whole number"),
        ({"units": "unit,p_max,ramp_up\nA,5,-2"}, "-2 is negative"),
        ({"units": "unit,p_max,must_run\nA,5,2"}, "2 is not 0 or 1"),
        ({"units": "unit,p_max,initial_status\nA,5,0"}, "neither on nor off"),
        ({"units": "unit,p_max\nA\x1b[2J,5"}, "control character"),
        ({"demand": "period,1\n1,3\n3,3"}, "periods missing: 2"),
        ({"demand": "period,1\n1,3\n1,3"}, "row 1, column period: period 1 is given twice"),
        ({"demand": "period,1\n0,3\n1,3"}, "numbered from 1"),
        ({"demand": "period,1\n1,3\n2,"}, "row 1, column 1: a value is required"),
        ({"demand": "period,1,1.0\n1,3,3"}, "bus '1' is given twice"),
        ({"demand": "period,1\n999999999,3"}, "the limit is 200,000 periods"),
        ({"demand": "period,1\n01/02/2030,3\n02/02/2030,3"}, "the day or the month first"),
        ({"demand": "period,1\n0:00,3\n1:00,3\n3:00,3"}, "not evenly spaced"),
        ({"demand": "period,bus,demand\n1,a,3\n2,a,3\n1,b,3"}, "periods are missing for bus b"),
        ({"reserve": "period,reserve\n1,3"}, "reserve: periods missing: 2"),
        ({"lines": LINE + "L,1,2,0"}, "column reactance: reactance 0 is zero"),
        ({"lines": LINE + "L,1,2,1\nM,2,2,1"}, "starts and ends at bus '2'"),
        ({"lines": LINE + "L,1,2,1", "units": "unit,bus,p_max\nA,3,5"}, "bus '3' has no line"),
        ({"lines": LINE + "L,1,2,1", "units": "unit,p_max\nA,5"}, "a bus is required"),
        ({"profiles": "unit,period,p_max\nAA,1,50"}, r"unknown unit 'AA' \(did you mean 'A'"),
        ({"profiles": "unit,period,p_max\nA,3,50"}, "not one of the periods 1 to 2"),
        ({"profiles": "unit,period,p_max\nA,1,5"}, "column p_max: p_min 10 is above p_max 5"),
        ({"profiles": "unit,period,p_min\nA,1,-5"}, "needs a unit that is not committable"),
        ({"profiles": "unit,period,p_max\nA,1,50\nA,1,60"}, "period 1 of A is given twice"),
        (
            {"units": "unit,p_max,must_run\nA,5,1", "profiles": "unit,period,status\nA,1,0"},
            "cannot be fixed off",
        ),
        ({"cost_curves": "unit,power,cost\nA,10,0\nA,50,90\nA,100,100"}, "concave at 50 MW"),
        ({"cost_curves": "unit,power,cost\nA,10,0\nA,10,90"}, "two costs at 10"),
        ({"startup_costs": "unit,periods_off,cost\nA,1,9\nA,2,8"}, "falls from 9 to 8"),
        ({"settings": "setting,value\nperiod_hours,0"}, "outside the usable range"),
        ({"linnes": LINE}, "did you mean 'lines'"),
    ],
)
def test_refusals(tables, message):
    with pytest.raises(scuc.InputError, match=message):
        build(**tables)


def test_all_problems_come_in_one_message():
    with pytest.raises(scuc.InputError) as caught:
        build(
            units="unit,bus,p_min,p_max,owner\nA,1,9,5,gas\nB,1,0,x,gas",
            demand="period,1,2\n1,,5",
            lines=LINE + "L,1,2,0",
        )
    assert str(caught.value).startswith("case: 5 problems:")


def test_a_long_list_of_problems_is_counted_not_printed():
    units = "unit,p_max\n" + "\n".join(f"G{k},x" for k in range(500))
    with pytest.raises(scuc.InputError, match=r"(?s)500 problems.*and 490 more$"):
        build(units=units)


def test_size_is_refused_before_it_is_allocated():
    units = pd.DataFrame({"unit": range(5000), "p_max": 1})
    demand = pd.DataFrame({"period": range(1, 5001), "a": 1})
    with pytest.raises(scuc.InputError, match="units x periods"):
        scuc.Case.from_tables(units=units, demand=demand)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"units": "unit,p_min,p_max,startup_limit\nA,10,50,5"}, "can never start: A"),
        ({"units": "unit,p_min,p_max,shutdown_limit\nA,10,50,5"}, "can never stop: A"),
        ({"units": "unit,p_max,initial_power\nA,50,5"}, "initial_status says off"),
        ({"units": "unit,p_max,initial_status,initial_power\nA,50,1,60"}, "lies outside"),
        ({"units": "unit,p_max,initial_status,min_down,must_run\nA,50,-1,3,1"}, "minimum up or"),
        ({"cost_curves": "unit,power,cost\nA,10,0\nA,50,90"}, "is extended for: A"),
        ({"lines": LINE + "L,1,2,1\nM,2,nort,1"}, "nothing else names: nort"),
        ({"links": LINK + "K,1,2,9\nM,2,nort,9"}, "a link ends at a bus that .*: nort"),
    ],
)
def test_doubtful_data_loads_with_a_warning(tables, message):
    with pytest.warns(scuc.InputWarning, match=message):
        build(**tables)


@pytest.mark.parametrize(
    "tables",
    [
        {"storage": STORE + "S,1,1,40\nT,2,2,80\nTotal,3,3,120"},
        {"storage": STORE + "Summe,1,1,40\nS,1,1,40"},
        {"units": "unit,p_max\nA,10.4\nB,20.4\nGrand Total:,31"},
        {"units": "unit,p_max\nA,7\nB,10\nC,20\nSubtotal gas,30\nD,5"},
        {"demand": "period,bus,demand\n1,1,3\n1,2,4\n1,TOTAL,7"},
    ],
)
def test_a_row_of_totals_is_no_element(tables):
    with pytest.raises(scuc.InputError, match="this row adds up the others"):
        build(**tables)


def test_a_plant_may_be_called_total():
    case = build(units="unit,p_max\nA,5\nB,30\nTotal Antwerp,30\nTotal,50")
    assert case.unit_names == ("A", "B", "Total Antwerp", "Total")
    assert build(demand="period,North total,South total\n1,5,5").demand.sum() == 10
    with pytest.raises(scuc.InputError, match="'year' is not like a bus"):
        build(demand="period,year,Total\n1,2030,5")


@pytest.mark.parametrize("title", ["hour", "Year", "Total", "Subtotal north"])
def test_a_column_that_is_not_like_a_bus_adds_no_demand(title):
    demand = {"period": [1], "a": 1, title: 9, "b": 2}
    tables = {"units": {"unit": ["A"], "p_max": 50}, "demand": demand}
    with pytest.raises(scuc.InputError, match=f"'{title}' is not like a bus"):
        scuc.read_case(tables)
    assert scuc.read_case(tables, ignore=[title]).demand.tolist() == [[1], [2]]
    tables["units"]["bus"] = title
    assert scuc.read_case(tables).demand.sum() == 12


def test_a_price_by_period_on_a_curve_is_refused_by_name():
    tables = build(cost_curves="unit,power,cost\nA,10,100\nA,100,1000").to_tables()
    priced = tables | {"profiles": [{"unit": "A", "period": 2, "cost_linear": 90}]}
    with pytest.raises(scuc.InputError, match="unit A: 'price_beside_curve' is not modelled"):
        scuc.read_case(priced)
    assert scuc.read_case(priced, ignore=["price_beside_curve"]) == scuc.read_case(tables)
    with pytest.raises(scuc.InputError, match="has a cost curve"):
        scuc.read_case(tables).replace(cost_linear=[[0, 90]])


@pytest.mark.parametrize(
    "tables",
    [
        {"planned_outages": "line,first,last\nK,1,1"},
        {
            "constraints": "constraint,max\nc,5",
            "constraint_terms": "constraint,quantity,element\nc,flow,K",
        },
    ],
)
def test_a_link_given_as_a_line_is_told_so(tables):
    with pytest.raises(scuc.InputError, match=r"'K': that is a link$"):
        build(links=LINK + "K,1,2,9", **tables)


def test_a_point_lifted_by_rounding_is_left_out():
    with pytest.warns(scuc.InputWarning, match="only by rounding"):
        case = build(cost_curves="unit,power,cost\nA,10,100\nA,40,400.004\nA,100,1000")
    assert case.units.cost_curves == (((10, 100), (100, 1000)),)


@pytest.mark.parametrize("scale", [1e-3, 1e4])
def test_scaled_data_loads(guo31, scale):
    tables = guo31.to_tables()
    powers = ["p_min", "p_max", "reserve_max", "startup_limit", "shutdown_limit", "initial_power"]
    tables["units"][powers] *= scale
    tables["demand"].iloc[:, 1:] *= scale
    tables["lines"]["limit"] *= scale
    tables["lines"]["reactance"] = np.logspace(-5, 1, len(guo31.line_names))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        case = scuc.Case.from_tables(**tables)
    assert np.array_equal(case.units.p_max, guo31.units.p_max * scale)


def test_an_index_gives_the_periods_only_where_no_column_does():
    case = scuc.Case.from_tables(
        units=pd.DataFrame({"unit": ["A"], "p_max": 9, "p_min": Decimal("NaN")}),
        demand=pd.DataFrame({"hour": [1, 2], "a": [5, 6]}, index=[2, 1]),
        reserve=pd.Series([3, 4], index=[2, 1]),
    )
    assert (case.demand.tolist(), case.reserve.tolist()) == ([[5, 6]], [4, 3])


def test_frames_as_pandas_users_keep_them():
    times = pd.date_range("2030-03-31 01:30", periods=3, freq="15min", tz="Europe/Berlin")
    tables = {
        "units": pd.DataFrame(
            {"p_max": [9, 8], "bus": [1.0, 2.0], "must_run": [True, None]}, ["A", "B"]
        ),
        "demand": pd.DataFrame({1: [1, 2, 3], "2": pd.array([4, 5, 6], dtype="Int64")}, times),
        "reserve": pd.Series([3, 2, 1], times[::-1]),
        "settings": {"reserve_within_ramp": True},
    }
    with pytest.warns(scuc.InputWarning, match="period_hours is 0.25"):
        case = scuc.read_case(tables)
    assert (case.unit_names, case.bus_names) == (("A", "B"), ("1", "2"))
    assert (case.demand.tolist(), case.reserve.tolist()) == ([[1, 2, 3], [4, 5, 6]], [1, 2, 3])
    assert (case.units.must_run.tolist(), case.settings.reserve_within_ramp) == ([1, 0], True)
