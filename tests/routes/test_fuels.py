"""Fuel and CO2 in the results, the page and what-if questions, and the template that shows them."""

import json
import warnings

import openpyxl
import pandas as pd
import pytest

import scuc_pyomo as scuc
from scuc_pyomo import report
from scuc_pyomo.case.tables.schema import SETTINGS, TABLES
from scuc_pyomo.cli import main
from tests.support import case_from_text, exit_code

# With its CO2, coal costs 10 * (2 + 1) = 30 a MWh and gas 8 * (4 + 0.5) = 36.
TEXT = {
    "units": """unit,bus,p_max,fuel,area,heat_rate,startup_heat,reserve_max
        C,a,100,coal,north,10,0,0
        G,b,100,gas,south,8,20,15""",
    "fuels": "fuel,price,co2\ncoal,2,0.1\ngas,4,0.05",
    "demand": "period,a,b\n1,0,50\n2,0,120",
    "lines": "line,from_bus,to_bus,reactance,limit\nL,a,b,1,80",
    "reserve": "period,reserve\n1,0\n2,10",
    "settings": "setting,value\nco2_price,10\ncurrency,EUR\nperiod_hours,0.5",
}
COST = 0.5 * (130 * 30 + 40 * 36) + 20 * 4.5


@pytest.fixture(scope="module")
def solution():
    fixed = case_from_text(**TEXT)
    return scuc.dispatch(fixed, [[1, 1], [0, 1]])


def test_fuel_emissions_and_cost_by_unit(solution):
    assert solution.heat.to_numpy().ravel() == pytest.approx([250, 400, 0, 180])
    assert solution.emissions.to_numpy().ravel() == pytest.approx([25, 40, 0, 9])
    assert solution.unit_costs.to_numpy().ravel() == pytest.approx([750, 1200, 0, 810])
    settled = solution.settlement[["cost", "emissions", "co2_cost"]]
    assert settled.to_numpy().ravel() == pytest.approx([1950, 65, 650, 810, 9, 90])
    assert solution.area_prices[2].to_dict() == pytest.approx({"north": 30, "south": 36})
    assert solution.reserve_balance.loc["reserve", 2].tolist() == pytest.approx([10, 15, 15, 0])


def test_a_weight_multiplies_the_co2_of_running_and_not_that_of_a_start():
    case = case_from_text(**TEXT | {"settings": TEXT["settings"] + "\ncost_weight,3"})
    settled = scuc.dispatch(case, [[1, 1], [0, 1]]).settlement
    assert settled["co2_cost"].tolist() == pytest.approx([3 * 650, 3 * 80 + 10])


def test_they_are_written_and_shown(solution, tmp_path):
    solution.write(tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["currency"] == "EUR"
    assert summary["emissions_by_fuel_t"] == pytest.approx({"coal": 65, "gas": 9})
    assert summary["heat_by_fuel_mmbtu"] == pytest.approx({"coal": 650, "gas": 180})
    tables = "heat", "emissions", "unit_costs", "area_prices", "reserve_balance"
    assert {f"{name}.csv" for name in tables} <= set(summary["files"])
    assert f"cost {COST:,.2f} EUR" in str(solution)
    report.write_report(solution, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    for words in "2,760 EUR", "Fuel and emissions", "Prices by area", "mean requirement, MW":
        assert words in page


@pytest.fixture
def solved(tmp_path, capsys):
    scuc.write_case(case_from_text(**TEXT), tmp_path / "case")

    def run(*arguments):
        code = exit_code(main, "solve", tmp_path / "case", "--gap", 0, *arguments, "--json")
        out, err = capsys.readouterr()
        return code, json.loads(out), err

    return run


@pytest.mark.parametrize(
    ("arguments", "changes", "cost"),
    [
        (["--fuel-price", "gas=2x"], {"fuel_prices": {"gas": 8}}, COST + 180 * 4),
        (["--fuel-price", "coal = 1"], {"fuel_prices": {"coal": 1}}, COST - 650),
        (["--co2-price", 0], {"co2_price": 0}, COST - 740),
        (["--demand-scale", 0.5], {"demand_scale": 0.5}, 0.5 * 85 * 30 + 90),
    ],
)
def test_what_if(solved, arguments, changes, cost):
    code, result, _ = solved(*arguments)
    assert (code, result["cost"]) == (0, pytest.approx(cost))
    assert "as asked" in result["notes"][0]
    case = case_from_text(**TEXT)
    assert scuc.solve(case.replace(**changes), gap=0).cost == pytest.approx(cost)
    assert case == case_from_text(**TEXT)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--fuel-price", "oil=3"], "no fuel 'oil'; its fuels are coal and gas"),
        (["--fuel-price", "gas"], "--fuel-price gas: expected a fuel with a price or a factor"),
        (["--fuel-price", "gas=nan"], "expected a fuel with a price or a factor"),
        (["--fuel-price", "gas=2x", "--fuel-price", "gas=3"], "given twice"),
        (["--co2-price", -1], "--co2-price -1: co2_price: expected one number from 0"),
        (["--demand-scale", "inf"], "--demand-scale inf: demand_scale: expected a number"),
    ],
)
def test_a_faulty_question(solved, arguments, cause):
    code, _, err = solved(*arguments)
    assert code == 2 and cause in err


CAP = "constraint,min,max\ncap,,500"
TERM = "constraint,quantity,element,lag\ncap,heat,C,{}"
CURVE = {"units": "unit,bus,p_max,fuel\nC,a,200,coal"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fuels": "fuel,price\ncoal,2\ngaz,4"}, "units, row 1, column fuel: unknown fuel 'gas'"),
        ({"fuels": "fuel,price\ncoal,2\ngas,4\nTotal,6"}, "fuels, row 2, column fuel: .*adds up"),
        (
            CURVE | {"heat_curves": "unit,power,heat\nC,0,0\nC,50,600\nC,200,900"},
            r"heat_curves, row \d, column heat: .*concave at 50 MW",
        ),
        (
            {"constraints": CAP, "constraint_terms": TERM.format(3)},
            "constraint_terms, row 0, column lag: a lag of 3 is longer than the horizon",
        ),
        (
            CURVE
            | {"heat_curves": "unit,power,heat\nC,0,0\nC,50,400\nC,200,1900"}
            | {"constraints": "constraint,min\ncap,100", "constraint_terms": TERM.format(0)},
            "constraint_terms, row 0, column quantity: not modelled: a least heat of C",
        ),
    ],
)
def test_bad_input_names_its_cell(changes, message):
    with pytest.raises(scuc.InputError, match=message):
        case_from_text(**TEXT | changes)


def test_the_template_explains_every_column_and_is_a_case_that_solves(tmp_path):
    path = tmp_path / "mine.xlsx"
    assert exit_code(main, "convert", "template", path) == 0
    book = openpyxl.load_workbook(path)
    assert book.sheetnames == list(TABLES)
    for name in TABLES.keys() - {"demand", "reserve"}:
        remarks, headings, first, *_ = book[name].values
        assert [each.split(" (")[0] for each in headings if each != "notes"] == list(TABLES[name])
        assert all("Default: " in each or "Required." in each for each in remarks if each)
        assert any(first)
    assert "ramp_up (MW/period)" in next(book["units"].iter_rows(2, values_only=True))
    assert set(pd.read_excel(path, "settings", header=1)["setting"]) == set(SETTINGS)
    with warnings.catch_warnings(action="error"):
        case = scuc.read_case(path)
    assert case == scuc.read_case("template")
    found = scuc.solve(case)
    assert found.status == "optimal" and found.violations.empty


def test_the_template_may_be_emptied_down_to_units_and_demand(tmp_path):
    path = tmp_path / "mine.xlsx"
    assert exit_code(main, "convert", "template", path) == 0
    book = openpyxl.load_workbook(path)
    for sheet in book:
        sheet.delete_rows(3, 100)
    book["demand"].delete_cols(3, 2)
    book["demand"].append([1, 50])
    book["reserve"].delete_cols(3)
    book["units"].append({"A": "mine", "D": 80, "Q": 10})
    book.save(path)
    with pytest.warns(scuc.InputWarning, match="these tables have no rows"):
        assert scuc.solve(scuc.read_case(path)).cost == pytest.approx(500)


@pytest.mark.parametrize("method", ["milp", "lagrangian"])
def test_a_constraint_may_ask_for_reserve_where_nothing_else_does(method):
    case = case_from_text(
        units="unit,p_max,cost_linear\nA,100,10\nB,100,30",
        demand="period,a\n1,90",
        constraints="constraint,min\nheld,25",
        constraint_terms="constraint,quantity,element\nheld,reserve,A",
    )
    assert scuc.solve(case, method=method).cost == pytest.approx(75 * 10 + 15 * 30)
