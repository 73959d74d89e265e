"""On a large case the MILP carries on from Lagrangian relaxation; here any case is large."""

import pytest

import scuc_pyomo as scuc
from scuc_validation import random_case


def with_head_start(monkeypatch, case, **options):
    with monkeypatch.context() as patch:
        patch.setattr("scuc_pyomo.solvers.head_start.LEAST_STATUSES", 0)
        return scuc.solve(case, **options)


@pytest.mark.sweep
def test_a_head_start_changes_no_optimum(monkeypatch):
    carried_on = 0
    for seed in range(12):
        case = random_case(seed, units=5, periods=5, penalties=seed % 3 == 0)
        plain, found = scuc.solve(case, gap=1e-6), with_head_start(monkeypatch, case, gap=1e-6)
        assert found.status == plain.status
        if plain.feasible:
            assert found.cost == pytest.approx(plain.cost, rel=3e-6)
            assert found.history["bound"].dropna().is_monotonic_increasing
            carried_on += {"dual", "milp"} <= set(found.history["stage"])
    assert carried_on >= 3


def test_ctrl_c_in_the_head_start_ends_the_whole_call(monkeypatch, guo31):
    pressed = []

    def press_once(step):
        if step.cost is not None and not pressed:
            pressed.append(step)
            raise KeyboardInterrupt

    found = with_head_start(monkeypatch, guo31, gap=1e-7, progress=press_once)
    assert (found.status, found.cost) == ("feasible", pressed[0].cost)
