import itertools

import numpy as np
import pandas as pd
import pytest

import scuc_pyomo as scuc
from scuc_pyomo.solvers.repair import search
from scuc_validation import Reference
from tests.solvers.test_repair import enumerated
from tests.support import case_from_text

DRAWS = {
    "confidences": lambda rng: rng.random((3, 4)),
    "many zeros": lambda rng: rng.integers(0, 3, (3, 4)) * 1e-9,
    "24 orders of magnitude": lambda rng: 10 ** rng.uniform(-12, 12, (3, 4)),
    "a few never": lambda rng: np.where(rng.random((3, 4)) < 0.2, 1e13, rng.random((3, 4))),
}
PEAK = case_from_text(
    units="unit,p_max,cost_no_load\nA,100,0\ndear,50,900\ncheap,50,40",
    demand="period,1\n1,90\n2,130",
)


def changed(solution):
    return list(zip(solution.changes["unit"], solution.changes["period"], strict=True))


@pytest.mark.parametrize("switching", [True, False])
@pytest.mark.parametrize("seed", range(16))
def test_the_least_weight_by_enumeration(seed, switching, monkeypatch):
    if not switching:
        monkeypatch.setattr(search, "switch_until_feasible", lambda *_: None)
    (case, feasible, candidates), rng = enumerated(seed), np.random.default_rng(seed)
    for draw, minimal in itertools.product(DRAWS.values(), [False, True]):
        candidate, weights = candidates[rng.integers(3)], draw(rng)
        solution = scuc.repair(case, candidate, weights=weights, minimal=minimal)
        if not len(feasible):
            assert solution.status == "infeasible"
            continue
        on = solution.commitment.to_numpy()
        assert Reference(case).feasible(on)
        assert solution.fewest_changes or not minimal
        if solution.fewest_changes:
            least = (weights * (feasible != candidate)).sum(axis=(1, 2)).min()
            assert weights[on != candidate].sum() == pytest.approx(least, rel=1e-6, abs=0)


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_switching_follows_the_weights_before_the_costs(scale, monkeypatch):
    monkeypatch.delattr(search, "_search_over_cuts")
    candidate = [[1, 1], [0, 0], [0, 0]]
    for weights, unit in ([1, 1, 1.1], "dear"), ([1, 1, 1], "cheap"), ([0, 0, 0], "cheap"):
        solution = scuc.repair(PEAK, candidate, weights=scale * np.array(weights))
        assert changed(solution) == [(unit, 2)]


def test_a_unit_s_pattern_follows_the_weights():
    case = case_from_text(
        units="unit,p_max,min_up\nA,100,1\nB,50,3", demand="period,1\n1,9\n2,9\n3,9\n4,9"
    )
    candidate, weights = [[1] * 4, [0, 1, 0, 0]], pd.DataFrame([[2, 9, 1, 1]], ["B"], [1, 2, 3, 4])
    assert changed(scuc.repair(case, candidate)) == [("B", 2)]
    solution = scuc.repair(case, candidate, weights=weights)
    assert changed(solution) == [("B", 3), ("B", 4)] and solution.fewest_changes
    assert "2 (the least weight possible)" in str(solution)


@pytest.mark.parametrize("switching", [True, False])
def test_statuses_of_no_weight_do_not_change_for_nothing(switching, monkeypatch):
    if not switching:
        monkeypatch.setattr(search, "switch_until_feasible", lambda *_: None)
    for weights in 0, [1, 0, 0]:
        assert changed(scuc.repair(PEAK, np.ones((3, 2)), weights=weights, minimal=True)) == []
        solution = scuc.repair(PEAK, [[1, 1], [0, 0], [0, 0]], weights=weights, minimal=True)
        assert len(solution.changes) == 1


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1, -1, 1], "weights: unit dear, period 1: -1 is not a number from 0 to 1e"),
        ([[1, 1], [1, 1], [1, np.nan]], "unit cheap, period 2: nan"),
        (np.inf, "unit A, period 1: inf"),
        (np.ones((2, 3)), r"expected shape \(units, periods\) = \(3, 2\)"),
    ],
)
def test_bad_weights(weights, message):
    with pytest.raises(scuc.InputError, match=message):
        scuc.repair(PEAK, np.ones((3, 2)), weights=weights)
