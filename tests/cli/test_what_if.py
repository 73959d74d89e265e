"""What-if options, the margin of a commitment, and `scuc simulate`."""

import json

import numpy as np
import pandas as pd
import pytest

import scuc_pyomo as scuc
from scuc_pyomo.cli import main
from tests.support import case_from_text, exit_code

TABLES = {
    "units": "unit,bus,p_max,cost_linear\nfar,a,200,10\nL1,b,50,40",
    "demand": "period,a,b\n" + "".join(f"2030-01-31 0{t}:00,0,{80 + 10 * t}\n" for t in range(3)),
    "lines": "line,from_bus,to_bus,reactance,limit\nL1,a,b,1,60\nL2,a,b,1,60",
}


@pytest.fixture
def scuc_json(tmp_path, capsys):
    scuc.write_case(case_from_text(**TABLES), tmp_path / "case")

    def run(command, *arguments):
        code = exit_code(main, command, tmp_path / "case", *arguments, "--json")
        out, err = capsys.readouterr()
        return code, json.loads(out), err

    return run


def test_outages_take_numbers_or_times_and_are_noted(scuc_json):
    by_time = "--outage", "L2", "2030-01-31 01:00", "2030-01-31 02:00"
    code, result, _ = scuc_json("solve", *by_time, "--outage=unit:L1", 1, 1)
    assert (code, result["cost"]) == (0, pytest.approx(800 + 1800 + 2200))
    assert result["start"] == "2030-01-31 00:00"
    assert "line L2 is taken out from period 2 (2030-01-31 01:00) to 3" in result["notes"][0]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--outage", "L1", 1, 2], "write unit:L1 or line:L1"),
        (["--outage", "fars", 1, 2], "no unit, store, line or link 'fars'"),
        (["--outage", "link:far", 1, 2], "the case has no link 'far'"),
        (["--outage", "far", 2, 4], "--outage far 2 4: period must be"),
        (["--outage", "far", 2, 1], "comes after the last"),
        (["--outage", "far", 2, "soon"], "must be a time"),
        (["--overload-price", "nan"], "--overload-price must be at least 0"),
        (["--start", "2030-02-01"], "lies outside the case"),
    ],
)
def test_a_bad_option_is_named(scuc_json, arguments, cause):
    code, result, _ = scuc_json("info", *arguments)
    assert code == 2
    assert cause in result["error"]


def test_an_infeasible_n_minus_1_names_its_contingency_and_the_next_step(scuc_json, tmp_path):
    asked = "--n-minus-1", "--outage", "unit:L1", 3, 3
    code, result, err = scuc_json("solve", *asked)
    assert code == 1
    assert "after the loss of L" in result["reasons"][0]["message"]
    assert "--overload-price" in err and "--unserved-price" in err

    code, result, _ = scuc_json("solve", *asked, "--overload-price", 99, "--out", tmp_path / "out")
    rows = pd.read_csv(tmp_path / "out" / "violations.csv").sort_values("element").round(6)
    assert code == 0
    assert rows.to_numpy().tolist() == [
        [3, "overload", "L1", "L2", 40],
        [3, "overload", "L2", "L1", 40],
    ]
    result = scuc_json("solve", *asked, "--unserved-price", 99)[1]
    assert result["penalties"]["unserved_mwh"] == pytest.approx(40)


def test_the_margin_is_the_load_that_a_commitment_can_still_carry(scuc_json, tmp_path):
    np.save(tmp_path / "on.npy", [[[1, 1, 1], [0, 0, 0]], [[0, 0, 0], [1, 1, 1]]])
    _, result, _ = scuc_json("check", tmp_path / "on.npy", "--margin")
    good, bad = result["candidates"]
    assert (good["margin"], good["margin_mw"]) == pytest.approx((0.2, 20))
    assert [(r["rule"], r["period"]) for r in good["margin_reasons"]] == [("line", 3)]
    assert bad["margin"] is None


def test_a_simulation_keeps_what_is_done_and_goes_on_from_it(scuc_json, tmp_path):
    out = tmp_path / "out"
    rolling = "--step", 1, "--look-ahead", 0, "--out", out
    code, result, _ = scuc_json("simulate", *rolling, "--outage", "far", 3, 3)
    assert (code, result["status"], result["reasons"][0]["period"]) == (1, "infeasible", 3)
    assert json.loads((out / "completed" / "summary.json").read_text())["periods"] == 2

    code, result, _ = scuc_json("simulate", *rolling)
    assert (code, result["cost"]) == (0, pytest.approx(2700))
    assert not (out / "completed").exists()
    assert "3 windows came from an earlier run." in scuc_json("simulate", *rolling)[1]["notes"]
    assert scuc_json("check", out / "commitment.csv")[0] == 0
