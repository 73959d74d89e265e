"""The routes that only large cases take, forced on small ones whose optimum is known."""

import pytest

import scuc_pyomo as scuc
from scuc_pyomo.model import dispatch_lp
from scuc_pyomo.solvers.lagrangian import stages
from scuc_validation import random_case


@pytest.mark.parametrize("seed", [0, 1, 3, 4, 6])
def test_a_start_in_merit_order_changes_no_cost(seed, monkeypatch):
    def drawn():
        return random_case(seed, devices=seed % 2 == 0, penalties=seed % 3 == 0)

    best = scuc.solve(drawn(), gap=0.05)
    monkeypatch.setattr(dispatch_lp, "_MERIT_ORDER_FROM", 0)
    assert scuc.dispatch(drawn(), best.commitment).cost == pytest.approx(best.cost)


@pytest.fixture
def short_days(monkeypatch):
    monkeypatch.setattr(stages, "_day", lambda case: 2)
    monkeypatch.setattr(stages, "_DAYS_AT_ONCE", 2)


@pytest.mark.usefixtures("short_days")
@pytest.mark.parametrize("seed", range(8))
def test_days_give_a_schedule_and_a_true_bound(seed):
    case = random_case(seed, periods=6, devices=seed % 2 == 0, penalties=seed % 3 == 0)
    best, found = scuc.solve(case, gap=1e-6), scuc.solve(case, method="lagrangian", gap=0.01)
    assert found.feasible == best.feasible
    if best.feasible:
        assert "days" in set(found.history["stage"])
        assert found.bound - 1e-4 <= best.cost and best.bound <= found.cost + 1e-4


@pytest.mark.usefixtures("short_days")
def test_the_joined_multipliers_prove_nearly_what_the_whole_horizons_do():
    case = scuc.read_case("guo31").slice(7, 12)
    found = scuc.solve(case, method="lagrangian", gap=0.01)
    assert set(found.history["stage"]) == {"days"}
    assert found.multipliers[6].lines
    assert found.history["bound"].iloc[0] < 0.996 * found.cost < found.bound
