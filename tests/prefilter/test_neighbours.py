"""One-unit moves."""

import numpy as np
import pytest

import scuc_pyomo as scuc
from scuc_pyomo.prefilter import moves
from scuc_validation.random_cases import planted_case
from scuc_validation.reference.rules import unit_rule_excess
from tests.support import case_from_text


def test_the_moves_of_one_unit():
    case = case_from_text(
        units="unit,p_max,min_up,min_down,initial_status,must_run\nA,9,2,2,-5,0\nB,9,1,1,1,1",
        demand="period,town\n" + "\n".join(f"{t},5" for t in range(1, 7)),
    )
    found = scuc.neighbours(case, [[0, 0, 1, 1, 0, 0], [1] * 6])
    rows = {"".join(map(str, on[0].astype(int))) for on in found}
    assert rows == {"000000", "011100", "111100", "001110", "001111"}
    assert found.dtype == bool and len(found) == len(rows) and found[:, 1].all()


@pytest.mark.parametrize("seed", range(10))
def test_each_is_distinct_moves_one_unit_and_keeps_its_rules(seed):
    case, on = planted_case(seed, 6, 8, 3, devices=["outages"])
    found = scuc.neighbours(case, on)
    assert len(np.unique(found, axis=0)) == len(found) > 0
    assert ((found != on).any(axis=2).sum(axis=1) == 1).all()
    assert max(unit_rule_excess(case, each) for each in found) <= 1e-6


def test_none_and_too_many(guo31, table6, monkeypatch):
    fixed = case_from_text(units="unit,p_max,must_run\nA,9,1", demand="period,town\n1,5")
    assert scuc.neighbours(fixed, [[1]]).shape == (0, 1, 1)
    monkeypatch.setattr(moves, "_MOST_BYTES", 1000)
    with pytest.raises(scuc.InputError, match="the neighbours would take more than"):
        scuc.neighbours(guo31, table6)
