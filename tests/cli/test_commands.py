"""The `scuc` command, as a user meets it."""

import json
import subprocess
import sys

import pandas as pd
import pytest

import scuc_pyomo as scuc
from scuc_pyomo.cli import main
from tests.support import TINY, case_from_text, exit_code


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(*arguments):
        return exit_code(main, *arguments), *capsys.readouterr()

    return command


@pytest.fixture
def congested(tmp_path, guo31, table6):
    table6.loc["G7", 8:] = False
    scuc.write_schedule(table6, tmp_path / "bad.csv", guo31)
    return "bad.csv"


def test_check_accepts_table6(run):
    assert run("check", "guo31", "guo31_table6")[:2] == (0, "guo31_table6: feasible\n")


def test_check_gives_each_candidate_its_reasons(run, congested, tmp_path):
    code, out, _ = run("check", "guo31", "guo31_table6", congested, "--out", "out")
    assert code == 1 and out.endswith("1 of 2 candidates feasible\n")
    assert "bad.csv: infeasible\n  Period 10: in every dispatch, one of L6_7" in out
    assert pd.read_csv("out/verdicts.csv")["verdict"].tolist() == ["feasible", "infeasible"]
    assert pd.read_csv("out/reasons.csv")["period"].tolist() == [10, 11, 12, 13, 18, 19]
    assert "1 of 2 candidates feasible" in (tmp_path / "out/report.html").read_text("utf-8")


def test_check_gives_the_same_answer_from_other_processes(run, congested):
    alone = run("check", "guo31", "guo31_table6", congested)
    assert run("check", "guo31", "guo31_table6", congested, "--workers", 2)[:2] == alone[:2]


def test_json_is_all_that_is_printed(run, congested):
    code, out, _ = run("check", "guo31", congested, congested, "--json", "--out", "out")
    first, second = json.loads(out)["candidates"]
    assert (code, second["candidate"]) == (1, "bad.csv (2)")
    assert first["reasons"][0]["switches"][0]["unit"] == "G7"


def test_solve_writes_a_schedule_that_check_accepts(run, tmp_path):
    case = TINY / "outage_that_splits_the_grid"
    code, out, err = run("solve", case, "--json", "--out", "out")
    assert (code, json.loads(out)["cost"]) == (0, pytest.approx(2300))
    assert err.count("warning: ") == 1 and "L4" in err
    assert (tmp_path / "out/report.html").exists()
    assert run("check", case, "out/commitment.csv")[0] == 0


def test_an_infeasible_case_exits_1_with_its_reason(run):
    code, out, _ = run("solve", TINY / "initial_power_out_of_reach", "--out", "out")
    assert code == 1 and "120 MW" in out


def test_repair_lists_its_changes(run, congested):
    code, out, _ = run("repair", "guo31", congested, "--json", "--out", "out")
    assert code == 0 and json.loads(out)["changes"]
    assert run("check", "guo31", "out/commitment.csv")[0] == 0


def test_info_and_convert(run, guo31):
    assert "31 buses, 43 lines, 1 island, 0 outages" in run("info", "guo31")[1]
    facts = json.loads(run("info", TINY / "outage_that_splits_the_grid", "--json")[1])
    assert facts["skipped_outages"] == ["L4"] and "L4" in facts["warnings"][0]
    assert run("convert", "guo31", "case.xlsx")[0] == 0 and scuc.read_case("case.xlsx") == guo31
    assert run("convert", "case.xlsx", "case.xlsx")[0] == 2


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("info nowhere", "nowhere"),
        ("check guo31 nowhere.csv", "nowhere.csv"),
        ("check guo31 guo31_table6 --tolerance 0", "tolerance"),
        ("check guo31 guo31_table6 --out bad.csv/below", "not a folder"),
        ("solve guo31 --gap 2", "gap"),
        ("solve guo31 --method annealing", "annealing"),
        ("solve guo31 --solver nonesuch", "nonesuch"),
        ("solve guo31 --reserve 0.1", "MATPOWER"),
        ("repair guo31 bad.csv --time-limit -1", "time_limit"),
    ],
)
def test_bad_input_exits_2_with_its_cause(run, congested, arguments, cause):
    code, out, err = run(*arguments.split(), "--json")
    assert code == 2 and err.startswith("error: ") and cause in err
    assert cause in json.loads(out)["error"]


@pytest.mark.parametrize("units_file", ["units.csv", "Units.CSV", "units.tsv"])
def test_results_never_overwrite_a_case(run, guo31, table6, tmp_path, units_file):
    scuc.write_case(guo31, "case")
    (tmp_path / "case/units.csv").rename(tmp_path / "case" / units_file)
    with pytest.raises(scuc.InputError, match="holds a case"):
        scuc.dispatch(guo31, table6).write("case")
    assert run("solve", "case", "--out", "case")[0] == 2 and scuc.read_case("case") == guo31


@pytest.mark.parametrize("package", ["scuc_pyomo", "scuc_validation"])
def test_help_imports_nothing_heavy(package):
    code = (
        f"import atexit, sys, {package}.cli as cli;"
        "atexit.register(lambda: print({'pyomo', 'numba', 'pandas'} & set(sys.modules)));"
        "cli.main(['--help'])"
    )
    out = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert "Commands:" in out and out.endswith("set()\n")


def test_check_ranks_candidates_by_cost(run, guo31, table6, tmp_path):
    dear, short, shorter = table6.copy(), table6.copy(), table6.copy()
    dear.loc["G13", 24] = True
    short.loc["G7", 8:] = shorter.loc[["G1", "G7"], 8:] = False
    candidates = {"shorter": shorter, "dear": dear, "short": short, "paper": table6}
    scuc.write_schedule(candidates, tmp_path / "many.csv", guo31)
    arguments = "check", "guo31", tmp_path / "many.csv", "--cost"
    code, out, _ = run(*arguments, "--json", "--out", tmp_path / "out")
    found = json.loads(out)["candidates"]
    assert (code, [each["candidate"] for each in found]) == (
        1,
        ["paper", "dear", "short", "shorter"],
    )
    assert found[0]["bound"] <= 1_111_965.1 <= found[0]["cost"] < 1_112_080
    assert found[2]["cost"] is None and 0 < found[2]["violation"] < found[3]["violation"]
    lines = (tmp_path / "out" / "verdicts.csv").read_text().splitlines()
    assert lines[0].endswith("failing_periods,cost,bound,broken_rules,violation")
    assert lines[1].startswith("paper,feasible")
    assert run(*arguments)[1].startswith(f"paper: feasible, cost {found[0]['cost']:,.2f}")


def test_check_costs_with_the_penalty_prices_as_dispatch_does(run, tmp_path):
    case = case_from_text(
        units="unit,p_max,cost_linear,cost_no_load,must_run\nA,60,10,0,1\nB,100,90,100,0",
        demand="period,town\n1,100",
        settings="setting,value\nunserved_price,50",
    )
    candidates = {"broken": [[0], [1]], "both": [[1], [1]], "short": [[1], [0]]}
    scuc.write_case(case, tmp_path / "case")
    scuc.write_schedule(candidates, tmp_path / "many.csv", case)
    code, out, _ = run("check", "case", "many.csv", "--cost")
    # Shedding is cheaper than B, so even the feasible schedule does not cost 600 + 3,700.
    assert [line for line in out.splitlines() if line[0] != " "] == [
        "short: infeasible, cost 2,600.00 with penalties",
        "both: feasible, cost 2,700.00",
        "broken: infeasible",
        "1 of 3 candidates feasible",
    ]
    assert code == 1 and scuc.dispatch(case, candidates["both"]).cost == pytest.approx(2700)
