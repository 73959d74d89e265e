"""A `cost_weight` multiplies what is paid by the hour, in every route, and leaves prices alone."""

from dataclasses import replace

import pyomo.environ as pyo
import pytest

import scuc_pyomo as scuc
from scuc_validation.random_cases import random_case

WEIGHT = 64
pytestmark = pytest.mark.filterwarnings("ignore::scuc_pyomo.InputWarning")


def weighted(case):
    """Raise by hand what the weight leaves alone, so that the whole cost is a multiple."""
    tiers = [tuple((off, WEIGHT * cost) for off, cost in own) for own in case.units.startup_costs]
    stops = WEIGHT * case.units.shutdown_cost
    prices = case.constraints.price * WEIGHT**case.constraints._over_horizon
    return replace(
        case,
        settings=replace(case.settings, cost_weight=WEIGHT),
        units=replace(case.units, startup_costs=tuple(tiers), shutdown_cost=stops),
        constraints=replace(case.constraints, price=prices),
    )


@pytest.mark.parametrize("seed", [1, 3, 4])
def test_every_route_gives_the_multiple_of_the_cost_at_the_same_prices(seed):
    plain = random_case(seed, penalties=seed % 2 == 1, devices=seed > 1)
    best, case = scuc.solve(plain, gap=1e-7), weighted(plain)
    cost, schedule = pytest.approx(WEIGHT * best.cost, rel=1e-5), best.commitment
    solution = scuc.solve(case, gap=1e-7)
    assert (solution.cost, solution.bound) == (cost, cost)
    relaxed = scuc.solve(case, method="lagrangian", gap=1e-6)
    assert relaxed.bound <= solution.cost + 1e-5 * abs(solution.cost)
    unweighted, costed = (scuc.Prefilter(each).evaluate([schedule]).cost for each in (plain, case))
    assert costed == pytest.approx(WEIGHT * unweighted, rel=1e-5)

    before, after = (scuc.dispatch(each, schedule) for each in (plain, case))
    for table in "prices", "reserve_prices", "product_prices":
        expected = getattr(before, table).to_numpy()
        assert getattr(after, table).to_numpy() == pytest.approx(expected, abs=1e-4)
    for table in "settlement", "load_payments", "congestion_rent":
        expected = WEIGHT * getattr(before, table).to_numpy()
        assert getattr(after, table).to_numpy() == pytest.approx(expected, rel=1e-5, abs=1)


def test_a_pyomo_model_has_the_weighted_cost_and_plain_prices():
    case = scuc.Case.from_tables(
        units={"unit": ["G"], "p_max": 100, "cost_quadratic": 0.5, "startup_cost": 7},
        demand={"period": [1], "bus": "A", "demand": 10},
        settings={"setting": ["cost_weight"], "value": WEIGHT},
    )
    model = scuc.build_model(case)
    pyo.SolverFactory("scuc").solve(model)
    assert pyo.value(next(model.component_data_objects(pyo.Objective))) == pytest.approx(
        WEIGHT * 50 + 7, rel=1e-3
    )
    assert scuc.solution_of(model.uc).prices.loc["A", 1] == pytest.approx(10, rel=0.05)
