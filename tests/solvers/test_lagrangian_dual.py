"""The dual function and the bundle method, beside the reference LP."""

from dataclasses import replace

import numpy as np
import pytest

from scuc_pyomo.solvers.lagrangian.bundle import Bundle
from scuc_pyomo.solvers.lagrangian.master import Master, solve_master
from scuc_pyomo.solvers.lagrangian.units.planner import UnitPlanner
from scuc_validation import Reference
from scuc_validation.random_cases import planted_case


def with_fixed_schedule(seed, penalties, demand_scale=1.0):
    """Return a case that is an LP, so that its dual has no gap, and its least cost."""
    case, on = planted_case(seed, 5, 4, 5, quadratic=False, penalties=penalties)
    unlimited = case.settings.reserve_within_ramp
    reserve_max = np.full(5, np.inf) if unlimited else case.units.reserve_max
    units = replace(case.units, status=on.astype(np.int64), reserve_max=reserve_max)
    lines = replace(case.lines, limit=case.lines.limit / demand_scale)
    case = replace(case, units=units, lines=lines, demand=case.demand * demand_scale)
    return case, Reference(case).least_cost(on)


@pytest.mark.parametrize(("penalties", "demand_scale"), [(False, 1), (True, 1), (True, 1.15)])
@pytest.mark.parametrize("seed", range(25))
def test_the_bound_of_a_fixed_schedule_rises_to_its_cost(seed, penalties, demand_scale):
    case, cost = with_fixed_schedule(seed, penalties, demand_scale)
    bundle = Bundle(case, UnitPlanner(case))
    for _ in range(200):
        if bundle.step(1e-7) or bundle.value > 1e7:
            break
    if np.isinf(cost):
        assert bundle.value > 1e7
    else:
        assert cost - 1e-5 * abs(cost) <= bundle.value <= cost + 1e-7 * abs(cost)


@pytest.mark.parametrize("seed", range(15))
def test_multipliers_prove_infeasibility_only_where_it_holds(seed):
    case, cost = with_fixed_schedule(seed, False, demand_scale=1.1)
    bundle = Bundle(case, UnitPlanner(case))
    proved = False
    for _ in range(60):
        if bundle.step(1e-7) or (proved := bundle.proves_infeasible()):
            break
    assert proved == np.isinf(cost)


@pytest.mark.parametrize("seed", range(5))
def test_the_master_problem_closes_its_duality_gap(seed):
    rng = np.random.default_rng(seed)
    group = np.r_[np.arange(6), rng.integers(0, 5, 30)]
    signed = np.arange(8) < 4
    master = Master(
        rng.normal(size=(36, 8)), rng.normal(size=36), group, rng.normal(size=8), signed
    )
    centre, stiffness = rng.uniform(0, 1, 8), 0.3
    found, weights = solve_master(master, centre, stiffness * np.eye(8), 1e-9)

    def with_penalty(value, at):
        return value - stiffness * ((at - centre) ** 2).sum() / 2

    missing = master.need - weights @ master.columns
    best = centre + missing / stiffness
    best[signed] = np.maximum(best[signed], 0)
    assert np.bincount(group, weights) == pytest.approx(1)
    assert weights.min() >= 0
    assert found[signed].min() >= 0
    upper = with_penalty(weights @ master.cost + missing @ best, best)
    assert with_penalty(master.value(found), found) == pytest.approx(upper, abs=1e-7)
