"""The Lagrangian method from end to end."""

from dataclasses import replace

import numpy as np
import pytest

import scuc_pyomo as scuc
from scuc_pyomo.solvers.milp.case_solver import solve_milp
from scuc_pyomo.solvers.options import SolveOptions
from scuc_validation import Reference, random_case
from tests.support import DATA, TINY, case_from_text, known_optima, public_data

pytestmark = pytest.mark.filterwarnings("ignore::scuc_pyomo.InputWarning")


def solve(case, warm_start=None, **options):
    return scuc.solve(case, method="lagrangian", warm_start=warm_start, **options)


@pytest.mark.parametrize("penalties", [False, True])
@pytest.mark.parametrize("seed", range(9))
def test_the_optimum_lies_between_the_bound_and_the_cost(seed, penalties):
    case = random_case(seed, units=5, periods=5, buses=1 + seed % 5, penalties=penalties)
    found, best = solve(case), solve_milp(case, SolveOptions(gap=1e-7))
    if best.status == "infeasible":
        assert found.status == "infeasible"
        assert found.reasons
        return
    noise = 1e-6 * abs(best.cost)
    assert found.bound <= best.cost + noise
    assert found.cost >= best.bound - noise
    assert found.cost == pytest.approx(Reference(case).least_cost(found.commitment), rel=1e-5)
    assert (found.status == "optimal") == (found.gap <= 1e-3)


@known_optima(TINY)
def test_tiny_cases_get_their_known_answers(folder, cost):
    solution = solve(scuc.read_case(folder), gap=0)
    if np.isinf(cost):
        assert solution.status == "infeasible"
    else:
        assert solution.bound <= solution.cost == pytest.approx(cost)


def test_guo31_is_no_dearer_than_the_papers_schedule(guo31):
    solution = solve(guo31)
    assert solution.status == "optimal"
    assert solution.bound <= 1_110_676
    assert solution.cost <= 1_111_965


@pytest.mark.parametrize(
    ("name", "best_known", "gap"), [("rts73", 2_072_211, 0.005), ("ieee118", 1_703_132.5, 0.035)]
)
def test_cases_with_outages_come_within_one_percent_of_the_best_known(name, best_known, gap):
    solution = solve(scuc.read_case(public_data(f"cases/{name}")), gap=gap)
    assert solution.bound <= best_known
    assert solution.cost <= 1.01 * best_known


@pytest.mark.parametrize(
    ("name", "relaxation"), [("ca_2014-09-01_reserves_3", 48_399.53), ("ferc_2015-01-01_lw", None)]
)
def test_pglib_cases_are_proved_within_a_third_of_a_percent(name, relaxation):
    solution = solve(scuc.read_case(public_data(f"public/pglib-uc/{name}.json")), gap=0.003)
    assert solution.status == "optimal"
    if relaxation is not None:
        assert solution.bound == pytest.approx(relaxation, rel=1e-3)


def test_runs_on_one_case_are_the_same():
    case = random_case(3, units=10, periods=8, buses=5, quadratic=False)
    first, second = solve(case, gap=0), solve(case, gap=0)
    assert first.dispatch.equals(second.dispatch)
    assert first.multipliers == second.multipliers
    assert first.history.drop(columns="seconds").equals(second.history.drop(columns="seconds"))


def test_progress_is_kept_and_ends_once_the_gap_is_proved(guo31):
    steps = []
    solution = solve(guo31, gap=0.01, progress=steps.append)
    assert list(solution.history.stage) == [step.stage for step in steps]
    assert solution.history.bound.is_monotonic_increasing
    assert solution.history.cost.dropna().is_monotonic_decreasing
    assert all(step.gap is None or step.gap > 0.01 for step in steps[:-1])
    assert steps[-1].gap == solution.gap <= 0.01


def test_multipliers_are_prices_per_mwh():
    case = case_from_text(
        units="unit,bus,p_max,cost_linear,committable\nA,1,100,10,0\nB,2,100,30,0",
        demand="period,2\n1,70",
        lines="line,from_bus,to_bus,reactance,limit\nL,1,2,0.1,40",
        settings="setting,value\nperiod_hours,0.25",
    )
    solution = solve(case, gap=0)
    multipliers, reference_price = solution.multipliers[1], {"1": 10, "2": 30}[case.bus_names[0]]
    assert solution.cost == pytest.approx(0.25 * (40 * 10 + 30 * 30))
    assert multipliers.balance == pytest.approx((reference_price,), rel=1e-3)
    assert multipliers.lines == pytest.approx({("L", None): 20}, rel=1e-3)


def test_a_warm_start_is_the_first_schedule(guo31):
    best = scuc.read_schedule(DATA / "guo31_best.csv", guo31).to_numpy()
    solution = solve(guo31, best)
    assert solution.history.stage.iloc[0] == "warm start"
    assert solution.history.cost.iloc[0] == pytest.approx(1_110_676, abs=1)
    assert np.array_equal(solution.commitment, best)


def test_an_infeasible_warm_start_is_repaired(guo31):
    solution = solve(guo31, np.zeros((16, 24), dtype=bool), gap=0.01)
    assert solution.history.cost.iloc[0] >= solution.cost


def test_an_unknown_solver_is_refused_before_any_work(guo31):
    with pytest.raises(scuc.InputError, match="no_such_solver"):
        solve(guo31, solver="no_such_solver", progress=pytest.fail)


def test_no_time_gives_unknown(guo31):
    solution = solve(guo31, time_limit=0)
    assert (solution.status, solution.cost, solution.bound) == ("unknown", None, None)


@pytest.mark.parametrize(("wait_for_cost", "status"), [(False, "unknown"), (True, "feasible")])
def test_ctrl_c_returns_what_there_is(guo31, wait_for_cost, status):
    def interrupt(step):
        if step.cost is not None or not wait_for_cost:
            raise KeyboardInterrupt

    solution = solve(guo31, gap=0, progress=interrupt)
    assert solution.status == status
    assert solution.bound <= 1_110_676


def test_a_case_that_only_fractions_could_serve_is_infeasible():
    case = case_from_text(units="unit,p_min,p_max\nA,80,100", demand="period,load\n1,50")
    solution = solve(case)
    assert solution.status == "infeasible"
    assert solution.reasons


def test_a_case_that_misses_by_less_than_the_tolerance_gets_a_schedule():
    case = case_from_text(units="unit,p_max,cost_linear\nA,20,1", demand="period,a\n1,20.0000005")
    assert solve(case).cost == pytest.approx(20)


def test_a_unit_that_cannot_keep_its_rules_is_named():
    case = case_from_text(units="unit,p_max\nA,100\nB,100", demand="period,load\n1,50\n2,50")
    units = replace(case.units, status=np.array([[-1, -1], [1, 0]]), min_up=np.array([1, 2]))
    solution = solve(replace(case, units=units))
    assert solution.status == "infeasible"
    assert [reason.units for reason in solution.reasons] == [("B",)]
