import dataclasses
import json
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import scuc_pyomo as scuc
from scuc_pyomo.results import files
from scuc_pyomo.results.progress import Progress
from scuc_pyomo.results.solution import concluded
from tests.support import case_from_text


@pytest.fixture
def solution(guo31, table6):
    return scuc.dispatch(guo31, table6)


def shedding(unit="A", name="case"):
    case = scuc.Case.from_tables(
        units=pd.DataFrame({"unit": [unit], "p_max": [50], "cost_linear": [10]}),
        demand=pd.DataFrame({"period": [1, 2], "town": [40, 80]}),
        settings=pd.DataFrame({"setting": ["unserved_price"], "value": [1000]}),
    )
    return scuc.dispatch(dataclasses.replace(case, name=name), [[1, 1]])


def test_tables_have_one_column_per_period(solution, guo31):
    for name in ("commitment", "dispatch", "reserve", "flows", "prices", "costs", "overloads"):
        assert list(getattr(solution, name).columns) == list(range(1, 25))
    assert tuple(solution.prices.index) == guo31.bus_names
    assert solution.dispatch.sum().to_numpy() == pytest.approx(guo31.demand.sum(axis=0))
    assert solution.costs.to_numpy().sum() == pytest.approx(solution.cost)


def test_solution_cannot_be_changed(solution):
    table = solution.dispatch
    table.iloc[:] = 0.0
    assert solution.dispatch.to_numpy().sum() > 0
    with pytest.raises(dataclasses.FrozenInstanceError):
        solution.status = "unknown"


def test_solution_survives_pickling(solution):
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(solution)).prices, solution.prices)


def test_status_follows_the_gap(solution):
    bound = 0.99 * solution.cost
    assert concluded(solution, bound=bound, gap=0.01).status == "optimal"
    assert concluded(solution, bound=bound, gap=0.009).status == "feasible"
    assert concluded(solution, bound=-np.inf, gap=0.5).status == "feasible"


def test_history_is_a_table_by_step(solution):
    steps = [Progress("relaxation", 0.1, None, 90.0), Progress("milp", 0.2, 100.0, 95.0)]
    history = concluded(solution, history=steps).history
    assert history.loc[2].tolist() == ["milp", 0.2, 100.0, 95.0, 0.05]
    assert np.isnan(history.loc[1, "cost"])


def test_final_state_counts_from_before_the_horizon():
    case = case_from_text(
        units="unit,p_max,cost_linear,initial_status\nA,90,1,4\nB,90,2,-3\nC,90,3,-2\nD,90,4,1",
        demand="period,1\n1,50\n2,100",
    )
    state = scuc.dispatch(case, [[1, 1], [0, 1], [0, 0], [0, 0]]).final_state
    assert state["initial_status"].tolist() == [6, 1, -4, -2]
    assert state["initial_power"].tolist() == pytest.approx([90, 10, 0, 0])


@pytest.mark.parametrize("period", [1, 7, 12, 23])
def test_the_rest_of_a_day_follows_from_its_state(solution, guo31, table6, period):
    rest = guo31.slice(period + 1, 24).with_initial_state(solution.state_after(period))
    cost = scuc.dispatch(rest, table6.to_numpy()[:, period:]).cost
    assert cost == pytest.approx(solution.costs.loc[:, period + 1 :].to_numpy().sum())


def test_penalties_are_printed_first():
    lines = str(shedding()).splitlines()
    assert lines[1].startswith("WARNING: unserved load in 1 period, at worst 30 MW")
    assert shedding().summary()["penalties"]["unserved_mwh"] == pytest.approx(30)


def test_names_stay_text(tmp_path):
    solution = shedding("=<b>", name="\x1b[2J")
    assert "\x1b" not in str(solution)
    assert "=&lt;b&gt;" in solution._repr_html_()
    solution.write(tmp_path)
    assert "\n'=<b>" in (tmp_path / "dispatch.csv").read_text()
    assert scuc.read_schedule(tmp_path / "commitment.csv", solution.case).to_numpy().all()


def test_a_large_solution_prints_briefly():
    case = scuc.Case.from_tables(
        units=pd.DataFrame({"unit": range(1000), "p_max": 10, "cost_linear": range(1000)}),
        demand=pd.DataFrame({"period": [1, 2], "town": [4005, 8005]}),
    )
    text = str(scuc.dispatch(case, np.ones((1000, 2))))
    assert len(text.splitlines()) < 10
    assert "400.00 to 800.00 per MWh" in text


def test_written_files_read_back(solution, guo31, table6, tmp_path):
    solution.write(tmp_path / "new" / "out")
    folder = tmp_path / "new" / "out"
    summary = json.loads((folder / "summary.json").read_text())
    assert (summary["format_version"], summary["cost"]) == (1, solution.cost)
    assert {*summary["files"], "summary.json"} == {path.name for path in folder.iterdir()}
    pd.testing.assert_frame_equal(scuc.read_schedule(folder / "commitment.csv", guo31), table6)
    prices = pd.read_csv(folder / "prices.csv", index_col="bus")
    assert prices.to_numpy() == pytest.approx(solution.prices.to_numpy())


def test_a_new_result_removes_the_old_one_and_nothing_else(solution, guo31, tmp_path):
    (tmp_path / "history.csv").write_text("the user's own")
    solution.write(tmp_path)
    scuc.dispatch(guo31, np.zeros((16, 24))).write(tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {"history.csv", "summary.json"}
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["status"], summary["cost"]) == ("infeasible", None)
    assert summary["reasons"]


def test_a_failed_write_leaves_the_old_result_whole(solution, tmp_path, monkeypatch):
    solution.write(tmp_path)
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}

    def full_disk(_):
        raise OSError("no space left")

    monkeypatch.setattr(files, "summary", full_disk)
    with pytest.raises(scuc.InputError, match="no space left"):
        shedding().write(tmp_path)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_case_folder_is_not_overwritten(solution, guo31, tmp_path):
    scuc.write_case(guo31, tmp_path / "case")
    with pytest.raises(scuc.InputError, match="holds a case"):
        solution.write(tmp_path / "case")


def test_dispatching_imports_no_pyomo():
    code = "import sys, scuc_pyomo as s; s.Solution, s.dispatch; sys.exit('pyomo' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
