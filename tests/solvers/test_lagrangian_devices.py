"""The Lagrangian method on cases with stores, links, products, constraints and outages."""

from functools import cache

import numpy as np
import pytest

import scuc_pyomo as scuc
from scuc_pyomo.network.network import network_of
from scuc_validation.random_cases import random_case
from tests.support import WITH_DEVICES, known_optima

pytestmark = pytest.mark.filterwarnings("ignore::scuc_pyomo.InputWarning")

WITH_A_DUALITY_GAP = ("zonal_reserve", "down_reserve", "start_on_cheap_fuel", "least_discharge")
WITHOUT_LOSSES = ("storage", "links", "products", "constraints", "outages")


@cache
def solve(name):
    return scuc.solve(scuc.read_case(WITH_DEVICES / name), method="lagrangian", gap=0)


@known_optima(WITH_DEVICES)
def test_cases_worked_on_paper_get_their_answers(folder, cost):
    solution = solve(folder.name)
    if np.isinf(cost):
        assert solution.status == "infeasible"
        assert solution.reasons
    else:
        assert solution.bound <= solution.cost == pytest.approx(cost)
        assert (solution.gap < 1e-6) == (folder.name not in WITH_A_DUALITY_GAP)


@pytest.mark.parametrize("seed", range(12))
def test_the_optimum_lies_between_the_bound_and_the_cost(seed):
    case = random_case(
        seed, units=3, periods=3, buses=1 + seed % 5, penalties=seed % 2, devices=True
    )
    found, best = scuc.solve(case, method="lagrangian"), scuc.solve(case, gap=1e-7)
    assert found.feasible == best.feasible
    if not best.feasible:
        assert found.status == "infeasible"
        return
    noise = 1e-6 * abs(best.cost)
    assert found.bound - noise <= best.cost <= found.cost + noise
    for period, multipliers in found.multipliers.items():
        assert len(multipliers.balance) == network_of(case).grid_in(period - 1).islands


@pytest.mark.parametrize(
    ("name", "field", "key", "price"),
    [
        ("nested_reserve", "products", "slow", 5),
        ("interface", "constraints", "export", 40),
        ("two_lines_lost_together", "lines", ("L3", "tower"), 40),
        ("reserve_behind_a_line", "contingencies", "trip", (45,)),
    ],
)
def test_multipliers_name_the_devices_rows(name, field, key, price):
    assert getattr(solve(name).multipliers[1], field)[key] == pytest.approx(price, rel=1e-4)


def test_a_cap_over_the_horizon_has_its_price_in_the_last_period():
    solution = solve("emission_cap")
    *earlier, last = solution.multipliers.values()
    assert not any(each.constraints for each in earlier)
    assert last.constraints == pytest.approx(solution.constraint_prices.iloc[:, -1].to_dict())
