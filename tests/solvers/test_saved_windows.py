"""Windows that `simulate` saved, in an earlier release or across a clock change."""

import shutil

import pandas as pd
import pytest

import scuc_pyomo as scuc
from tests.support import DATA

TIMES = pd.date_range("2030-03-30 22:00", "2030-04-01 01:00", freq="h", tz="Europe/Berlin")
TABLES = {
    "units": {"unit": ["A"], "p_max": 100, "cost_linear": 2},
    "demand": {"period": [time.isoformat() for time in TIMES], "town": 10},
}


def test_windows_of_version_2_are_resumed_and_dated_by_the_clock(tmp_path):
    shutil.copytree(DATA / "windows_version_2", tmp_path / "windows")
    solution = scuc.simulate(scuc.read_case(TABLES), step=14, look_ahead=0, out=tmp_path)
    assert any("2 windows" in note for note in solution.notes)
    days = {"2030-03-30": 2 * 20, "2030-03-31": 23 * 20, "2030-04-01": 2 * 20}
    assert solution.summary()["cost_by_day"] == pytest.approx(days)
    solution.write(tmp_path)
    assert pd.read_csv(tmp_path / "times.csv")["time"].iloc[-1] == "2030-04-01 01:00+02:00"


def resumed(name, folder, step=2):
    home = shutil.copytree(DATA / "simulations_version_2" / name, folder / name)
    return scuc.simulate(scuc.read_case(home / "case"), step=step, look_ahead=1, out=home)


@pytest.mark.parametrize(("name", "cost"), [("thermal", 8103), ("small_battery", 7947.444444)])
def test_windows_of_version_2_are_reused(name, cost, tmp_path):
    found = resumed(name, tmp_path)
    assert found.cost == pytest.approx(cost)
    assert "3 windows came from an earlier run." in found.notes


def test_a_window_in_which_a_store_burns_a_surplus_is_solved_anew(tmp_path):
    assert resumed("burning", tmp_path, step=1).cost == pytest.approx(10_000)


def test_windows_that_drained_a_reservoir_are_solved_anew(tmp_path):
    found = resumed("drained", tmp_path)
    assert found.cost == pytest.approx(18_000)
    assert any(note.startswith("The saved window 1 missed the guide") for note in found.notes)
