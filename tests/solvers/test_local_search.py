"""The local search on the restarting kernel, alone and inside the solvers."""

from itertools import pairwise

import numpy as np
import pytest

import scuc_pyomo as scuc
from scuc_pyomo.solvers.local_search.search import LocalSearch
from scuc_validation import Reference
from scuc_validation.random_cases import planted_case
from tests.support import case_from_text

pytestmark = pytest.mark.filterwarnings("ignore::scuc_pyomo.InputWarning")

WITHOUT_MODES = ("links", "products", "constraints", "outages", "contingencies")


@pytest.fixture
def on_small_cases(monkeypatch):
    monkeypatch.setattr("scuc_pyomo.solvers.local_search.SEARCHED_FROM", 0)


def found(case, on, seconds=np.inf, seed=0, **options):
    return list(LocalSearch(case, seed=seed).improved(on, seconds, **options))


@pytest.mark.parametrize("seed", range(12))
def test_each_schedule_is_feasible_and_cheaper_than_the_last(seed):
    case, on = planted_case(seed, 7, 6, 1 + seed % 4, False, seed % 3 == 0, devices=WITHOUT_MODES)
    schedules = [on, *found(case, on, kicks=1)]
    costs = list(map(Reference(case).least_cost, schedules))
    assert len(costs) > 1
    assert all(after <= before + 1e-5 * abs(before) for before, after in pairwise(costs))


@pytest.mark.parametrize("seed", range(12))
def test_the_cost_after_a_walk_is_that_of_a_fresh_start(seed):
    case, on = planted_case(seed, 7, 6, 4, False, seed % 2 == 0, devices=WITHOUT_MODES)
    search = LocalSearch(case)
    *_, last = search.improved(on, np.inf, kicks=1)
    assert search._best.cost == pytest.approx(Reference(case).least_cost(last), rel=1e-5)


def test_a_seed_gives_one_walk(guo31, table6):
    first, again, other = (found(guo31, table6.to_numpy(), seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    walks = [LocalSearch(guo31, seed=seed)._rules.random for seed in (1, 2)]
    assert len(other) and walks[0] != walks[1]


def test_without_time_the_start_comes_back(guo31):
    start = scuc.repair(guo31, np.ones((16, 24))).commitment.to_numpy()
    assert np.array_equal(found(guo31, start, 0.0, kicks=1), [start])
    assert not np.array_equal(found(guo31, start)[-1], start)


def test_it_stops_at_a_cost_that_is_enough(guo31):
    start = scuc.repair(guo31, np.ones((16, 24))).commitment.to_numpy()
    assert np.array_equal(found(guo31, start, enough=1e9, kicks=1), [start])


@pytest.mark.parametrize("start", [False, True])
def test_it_comes_near_the_optimum_from_a_start_that_is_infeasible(guo31, start):
    last = found(guo31, np.full((16, 24), start), kicks=1)[-1]
    assert scuc.dispatch(guo31, last).cost < 1.001 * 1_110_676


def test_a_unit_takes_the_place_of_another():
    # Neither can leave alone, and both together make too much.
    units = "unit,p_min,p_max,cost_linear\ndear,80,100,30\ncheap,80,100,10"
    case = case_from_text(units=units, demand="period,load\n1,90\n2,95\n3,85")
    last = found(case, np.array([[True] * 3, [False] * 3]))[-1]
    assert last.tolist() == [[False] * 3, [True] * 3]


def test_it_pays_for_an_overload_that_a_miss_of_the_balance_would_avoid():
    case = case_from_text(
        units="unit,bus,p_max,cost_linear,cost_no_load\nA,far,100,1,0\nB,far,100,1,900",
        lines="line,from_bus,to_bus,reactance,limit,overload_price\nL,far,town,0.1,20,5000",
        demand="period,town\n1,50",
    )
    assert found(case, np.ones((2, 1), dtype=bool))[-1].tolist() == [[True], [False]]


def test_it_offers_nothing_where_no_schedule_is_feasible():
    case = case_from_text(units="unit,p_min,p_max\nA,80,100", demand="period,load\n1,50")
    assert found(case, np.ones((1, 1), dtype=bool), kicks=1) == []


@pytest.mark.parametrize("seed", range(16))
def test_the_milp_reaches_the_same_optimum_with_it(seed, request):
    devices = ("storage", "modes") if seed % 4 == 1 else True
    case, _ = planted_case(seed, 6, 5, 1 + seed % 4, False, seed % 3 == 0, devices=devices)
    alone = scuc.solve(case, gap=0)
    request.getfixturevalue("on_small_cases")
    helped = scuc.solve(case, gap=0)
    assert (helped.status, helped.cost) == (alone.status, pytest.approx(alone.cost))


@pytest.mark.parametrize("seed", range(6))
def test_futures_reach_the_same_optimum_with_it(seed, request):
    case, _ = planted_case(seed, 5, 4, 1 + seed % 3, False, True)
    futures = scuc.sample_scenarios(case, 4, demand_error=0.05, seed=seed)
    alone = scuc.solve(case, scenarios=futures, gap=0)
    request.getfixturevalue("on_small_cases")
    helped = scuc.solve(case, scenarios=futures, gap=0)
    assert (helped.status, helped.cost) == (alone.status, pytest.approx(alone.cost))


@pytest.mark.usefixtures("on_small_cases")
def test_it_gives_the_milp_its_first_schedule(guo31):
    history = scuc.solve(guo31, method="milp", gap=0.01).history
    assert history.dropna(subset="cost").stage.iloc[0] == "local search"


@pytest.mark.usefixtures("on_small_cases")
def test_the_first_schedule_does_not_wait_for_the_line_rows(guo31):
    history = scuc.solve(guo31, method="milp", gap=1e-4).history
    relaxed = history.query("stage == 'relaxation'")
    assert relaxed.cost.isna().tolist() == [True, False]


def test_it_takes_up_the_modes_once_an_offer_proves_dearer():
    # Without modes, the store burns what the large unit makes beyond the demand.
    case = case_from_text(
        units="unit,p_min,p_max,cost_linear\nlarge,55,100,1\nsmall,0,100,3",
        storage="store,charge_max,discharge_max,energy_max,initial_energy,charge_efficiency\n"
        "B,100,100,12,6,0.5",
        demand="period,load\n1,50\n2,50\n3,50\n4,50",
    )
    costs = []

    def offer(on):
        costs.append(scuc.dispatch(case, on).cost or np.inf)
        return costs[-1]

    LocalSearch(case).improve(np.ones((2, 4), dtype=bool), offer, np.inf, -np.inf, kicks=1)
    assert costs[0] == np.inf
    assert costs[-1] == pytest.approx(scuc.solve(case, gap=0).cost)
