"""Users' long tables of scenarios, and the commands that take them."""

import io

import numpy as np
import pandas as pd
import pytest

import scuc_pyomo as scuc
from scuc_pyomo.cli import main
from tests.support import case_from_text, exit_code

CASE = case_from_text(
    units="unit,p_max,cost_linear,bus\nA,100,10,north\nB,50,20,south",
    demand="period,north,south\n2030-01-01 00:00,30,10\n2030-01-01 01:00,60,20",
    storage="store,charge_max,discharge_max,energy_max\nlake,0,10,100",
)
TABLE = """scenario,probability,period,bus,unit,store,demand,p_max,available,inflow
calm,0.75,1,north,,,35.5,,,
storm,0.25,2030-01-01 01:00,,,,120,,,
Storm,,1,,B,,40,40,,
storm,,2,,B,,,,0,
calm,,2,south,,lake,20,,,7
"""


def frame(text=TABLE):
    return pd.read_csv(io.StringIO(text))


@pytest.mark.parametrize("kind", ["csv", "semicolons", "parquet", "xlsx", "frame"])
def test_every_kind_of_file_gives_the_same_futures(tmp_path, kind):
    source = tmp_path / f"futures.{kind.replace('semicolons', 'csv')}"
    {
        "csv": lambda: source.write_text(TABLE),
        "semicolons": lambda: frame().to_csv(source, sep=";", decimal=",", encoding="utf-16"),
        "parquet": lambda: frame().to_parquet(source),
        "xlsx": lambda: frame().to_excel(source, index=False),
        "frame": lambda: None,
    }[kind]()
    futures = scuc.read_scenarios(frame() if kind == "frame" else source, CASE)
    assert futures.probabilities.tolist() == [0.75, 0.25] and futures.p_min is None
    assert futures.demand.tolist() == [[[35.5, 60], [10, 20]], [[30, 90], [10, 30]]]
    assert futures.p_max[:, 1].tolist() == [[50, 50], [40, 50]]
    assert futures.available[:, 1].tolist() == [[1, 1], [1, 0]]
    assert futures.inflow[:, 0].tolist() == [[0, 7], [0, 0]]


@pytest.mark.parametrize(
    "old, new, cause",
    [
        ("0.25", "0.15", "futures.csv: probabilities: they sum to 0.9, not to 1"),
        ("0.25", "", "no probability is given for storm"),
        ("calm,,2", "calm,0.7,2", "row 6, column probability: an earlier row gives"),
        ("north", "nort", "unknown bus 'nort'"),
        ("Storm,,1,,B", "Storm,,1,,", "row 4, column unit: a unit is required"),
        ("Storm,,1,", "Storm,,3,", "'3' is not one of the periods 1 to 2"),
        (
            "storm,,2,,B,,,,0,",
            "storm,,1,,B,,,45,,",
            "row 5, column p_max: period 1 is given twice",
        ),
        ("storm,,2,,B,,,,0,", "storm,,2,south,,,5,,,", "another row has the demand of all buses"),
        (",40,,", ",-1,,", "p_max: scenario 'storm', unit B, period 1: p_min 0 is above p_max -1"),
        (",,0,", ",,2,", "row 5, column available"),
        ("Storm", "stor", "scenario 'storm' has no demand in period 1"),
        ("inflow", "rain", "rain"),
        ("scenario,", "note,", "the column 'scenario' is missing"),
    ],
)
def test_a_fault_is_named_with_its_place(tmp_path, old, new, cause):
    (path := tmp_path / "futures.csv").write_text(TABLE.replace(old, new))
    with pytest.raises(scuc.InputError, match=cause):
        scuc.read_scenarios(path, CASE)


def test_a_damaged_parquet_file_is_named(tmp_path):
    (path := tmp_path / "futures.parquet").write_bytes(frame().to_parquet()[:-20])
    with pytest.raises(scuc.InputError, match="damaged Parquet file"):
        scuc.read_scenarios(path, CASE)


def test_the_commands_solve_and_assess_with_a_table(tmp_path, capsys):
    case, table, out = tmp_path / "case", tmp_path / "futures.csv", tmp_path / "out"
    scuc.write_case(CASE, case)
    table.write_text(TABLE)
    assert exit_code(main, "solve", case, "--scenarios", table) == 1
    assert "--unserved-price" in capsys.readouterr().err
    given = "--scenarios", table, "--unserved-price", "1000", "--out", out
    assert exit_code(main, "solve", case, *given) == 0
    costs = np.array([10 * (45.5 + 80 - 7), 10 * 140 + 1000 * 20])
    assert f"cost {costs @ [0.75, 0.25]:,.2f}" in capsys.readouterr().out
    assert "Expected cost" in (out / "report.html").read_text()
    assert exit_code(main, "assess", case, out / "commitment.csv", *given) == 0
    found = pd.read_csv(out / "risk_by_future.csv", index_col="future")["cost"]
    assert found.to_dict() == pytest.approx({"calm": costs[0], "storm": costs[1]})


@pytest.mark.parametrize(
    "options, code",
    [
        ("--demand-error=0.02 --futures=3", 0),
        ("--futures=3", 2),
        ("--demand-error=0.1 --scenarios=x", 2),
    ],
)
def test_solve_draws_futures_only_if_told_how(options, code):
    assert exit_code(main, "solve", "template", "--unserved-price=500", *options.split()) == code
