"""The windows that a simulation saved with version 2 of the tables."""

import shutil

import pytest

import scuc_pyomo as scuc
from tests.support import DATA


def resumed(name, folder, step=2):
    home = shutil.copytree(DATA / "simulations_version_2" / name, folder / name)
    return scuc.simulate(scuc.read_case(home / "case"), step=step, look_ahead=1, out=home)


@pytest.mark.parametrize(("name", "cost"), [("thermal", 8103), ("battery", 7053)])
def test_they_are_reused(name, cost, tmp_path):
    found = resumed(name, tmp_path)
    assert found.cost == pytest.approx(cost)
    assert "3 windows came from an earlier run." in found.notes


def test_one_in_which_a_store_burns_a_surplus_is_solved_anew(tmp_path):
    assert resumed("burning", tmp_path, step=1).cost == pytest.approx(10_000)
