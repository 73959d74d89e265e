"""The dual function and the bundle method, beside the reference LP."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import scuc_pyomo as scuc
from scuc_pyomo.solvers.lagrangian.bundle import Bundle
from scuc_pyomo.solvers.lagrangian.master import Master, solve_master
from scuc_pyomo.solvers.lagrangian.planner import UnitPlanner
from scuc_pyomo.solvers.lagrangian.stated import relaxed_formulation
from scuc_validation import Reference
from scuc_validation.random_cases import planted_case

pytestmark = pytest.mark.filterwarnings("ignore::scuc_pyomo.InputWarning")


def bundle_of(case):
    return Bundle(UnitPlanner(relaxed_formulation(case)))


def settled(bundle):
    assert any(bundle.step(1e-7) for _ in range(200))
    return bundle.value


def solve_by_plans(monkeypatch):
    monkeypatch.setattr("scuc_pyomo.solvers.lagrangian.master._DENSE_ROWS", 0)
    monkeypatch.setattr("scuc_pyomo.solvers.lagrangian.master._DENSE_ROWS_PER_PLAN", 0)


def with_fixed_schedule(seed, penalties, demand_scale=1.0):
    """Return a case that is an LP, so that its dual has no gap, and its least cost."""
    case, on = planted_case(seed, 5, 4, 5, quadratic=False, penalties=penalties)
    units = replace(case.units, status=on.astype(np.int64))
    lines = replace(case.lines, limit=case.lines.limit / demand_scale)
    case = replace(case, units=units, lines=lines, demand=case.demand * demand_scale)
    return case, Reference(case).least_cost(on)


@pytest.mark.parametrize(("penalties", "demand_scale"), [(False, 1), (True, 1), (True, 1.15)])
@pytest.mark.parametrize("seed", range(25))
def test_the_bound_of_a_fixed_schedule_rises_to_its_cost(seed, penalties, demand_scale):
    case, cost = with_fixed_schedule(seed, penalties, demand_scale)
    bundle = bundle_of(case)
    for _ in range(200):
        if bundle.step(1e-7) or bundle.value > 1e7:
            break
    if np.isinf(cost):
        assert bundle.value > 1e7
    else:
        assert cost - 1e-5 * abs(cost) <= bundle.value <= cost + 1e-7 * abs(cost)


@pytest.mark.parametrize("by_plans", [False, True])
@pytest.mark.parametrize("penalties", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_with_devices_it_rises_to_its_cost_too(seed, penalties, by_plans, monkeypatch):
    if by_plans:
        solve_by_plans(monkeypatch)
    case, on = planted_case(seed, 5, 4, 5, quadratic=False, penalties=penalties, devices=True)
    linear = np.ones_like(case.storage.simultaneous)  # No dual sees what the modes cost.
    case = replace(case, storage=replace(case.storage, simultaneous=linear))
    cost = scuc.dispatch(case, on).cost
    bundle = bundle_of(replace(case, units=replace(case.units, status=on.astype(np.int64))))
    if cost is None:
        assert any(bundle.step(1e-7) or bundle.proves_infeasible() for _ in range(60))
        assert bundle.proves_infeasible()
    else:
        assert cost - 1e-5 * abs(cost) <= settled(bundle) <= cost + 1e-7 * abs(cost)


@pytest.mark.parametrize("seed", range(15))
def test_multipliers_prove_infeasibility_only_where_it_holds(seed):
    case, cost = with_fixed_schedule(seed, False, demand_scale=1.1)
    bundle = bundle_of(case)
    proved = False
    for _ in range(60):
        if bundle.step(1e-7) or (proved := bundle.proves_infeasible()):
            break
    assert proved == np.isinf(cost)


@pytest.mark.parametrize("by_plans", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_the_master_problem_closes_its_duality_gap(seed, by_plans, monkeypatch):
    if by_plans:
        solve_by_plans(monkeypatch)
    rng = np.random.default_rng(seed)
    group = np.r_[np.arange(6), rng.integers(0, 5, 30)]
    signed = np.arange(8) < 4
    columns, boxes = rng.normal(size=(36, 8)), rng.normal(size=(4, 8))
    cost, need = rng.normal(size=40), rng.normal(size=8)
    master = Master(columns, cost[:36], group, sparse.csr_array(boxes), cost[36:], need, signed)
    centre, stiffness = rng.uniform(0, 1, 8), 0.3
    found, weights = solve_master(master, centre, stiffness * sparse.eye_array(8).tocsr(), 1e-9)

    def with_penalty(value, at):
        return value - stiffness * ((at - centre) ** 2).sum() / 2

    missing = need - weights @ np.r_[columns, boxes]
    best = centre + missing / stiffness
    best[signed] = np.maximum(best[signed], 0)
    assert np.bincount(group, weights[:36]) == pytest.approx(1)
    assert 0 <= weights.min() <= weights.max() <= 1 + 1e-7
    assert found[signed].min() >= 0
    accuracy = 1e-6 if by_plans else 1e-7  # Woodbury's identity loses digits, by processor.
    upper = with_penalty(weights @ cost + missing @ best, best)
    assert with_penalty(master.value(found), found) == pytest.approx(upper, abs=accuracy)
