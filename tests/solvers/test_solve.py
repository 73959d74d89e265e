"""`scuc.solve`: its answers, its limits and its account of a case that has no solution."""

import numpy as np
import pytest

import scuc_pyomo as scuc
from scuc_pyomo import highs
from scuc_validation import Reference, random_case
from tests.support import TINY, all_schedules, case_from_text

pytestmark = pytest.mark.filterwarnings("ignore::scuc_pyomo.InputWarning")


def test_the_optimum_of_guo31(guo31):
    steps = []
    solution = scuc.solve(guo31, gap=1e-4, progress=steps.append)
    assert solution.status == "optimal"
    assert solution.cost == pytest.approx(1_110_676, rel=1e-4)
    assert solution.bound <= 1_110_676 <= solution.cost + 0.5
    assert solution.prices.shape == (31, 24)
    assert len(steps) == len(solution.history)
    assert solution.history["bound"].dropna().is_monotonic_increasing


@pytest.mark.parametrize("seed", range(6))
def test_the_true_quadratic_optimum_lies_between_bound_and_cost(seed):
    case = random_case(seed, units=2, periods=3, buses=4, penalties=seed % 2 == 1)
    best = min(map(Reference(case).least_cost, all_schedules(case)))
    solution = scuc.solve(case, gap=1e-6)
    assert solution.status == ("optimal" if np.isfinite(best) else "infeasible")
    if solution.feasible:
        assert solution.cost == pytest.approx(best, rel=2e-6)
        assert solution.bound <= best + 1e-6 * abs(best)


def test_no_time_gives_unknown(guo31):
    solution = scuc.solve(guo31, time_limit=0)
    assert (solution.status, solution.cost, solution.commitment) == ("unknown", None, None)


@pytest.mark.parametrize("runs", range(0, 30, 3))
@pytest.mark.sweep
def test_ctrl_c_at_any_point_returns_a_secure_schedule_or_unknown(monkeypatch, runs):
    case, run, calls = random_case(5, units=6, periods=5, buses=6), highs.run, iter(range(999))
    best = scuc.solve(case, gap=1e-6).cost

    def interrupted(*arguments):
        outcome = run(*arguments)
        if next(calls) == runs:
            raise KeyboardInterrupt
        return outcome

    monkeypatch.setattr(highs, "run", interrupted)
    solution = scuc.solve(case, gap=1e-6)
    assert solution.status != "infeasible"
    assert solution.bound is None or solution.bound <= best + 1e-6 * abs(best)
    assert solution.status == "unknown" or Reference(case).feasible(solution.commitment.to_numpy())


def test_ctrl_c_keeps_the_warm_start(guo31, table6):
    def interrupt(step):
        raise KeyboardInterrupt

    solution = scuc.solve(guo31, warm_start=table6, progress=interrupt)
    assert solution.status == "feasible"
    assert solution.cost == pytest.approx(1_111_965, abs=1)


def test_an_error_in_the_progress_function_is_not_swallowed():
    def fail(step):
        if step.cost is not None:
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        scuc.solve(random_case(5, units=5, periods=4, buses=5), gap=0, progress=fail)


def test_an_infeasible_warm_start_is_reported_and_left_aside():
    case = scuc.read_case(TINY / "two_islands")
    with pytest.warns(scuc.InputWarning, match="warm_start is infeasible"):
        solution = scuc.solve(case, warm_start=np.zeros((2, case.periods)))
    assert solution.cost == pytest.approx(2300)
    assert scuc.solve(case, warm_start=solution).cost == pytest.approx(2300)


def test_a_units_conflicting_rules_are_named_and_no_others():
    case = case_from_text(
        units="unit,p_max,min_up,min_down,ramp_up\nA,50,1,1,\nB,50,3,2,10\nC,50,1,1,",
        demand="period,load\n1,5\n2,5\n3,5\n4,5",
        profiles="unit,period,status\nB,2,1\nB,3,0",
    )
    (reason,) = scuc.solve(case).reasons
    assert (reason.rule, reason.period, reason.units) == ("min_up", 3, ("B",))
    assert "off in period 3" in reason.message
    assert "min_down" not in reason.message
    assert "ramp" not in reason.message


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gap": -1}, "gap must be"),
        ({"time_limit": float("nan")}, "time_limit must be"),
        ({"method": "guess"}, "method must be"),
        ({"solver": "no_such_solver"}, "no solver named 'no_such_solver'"),
        ({"solver": "scuc"}, "must name the MILP solver"),
        ({"warm_start": [[1]]}, "expected shape"),
    ],
)
def test_bad_options_are_named(guo31, options, message):
    with pytest.raises(scuc.InputError, match=message):
        scuc.solve(guo31, **options)


@pytest.mark.parametrize("solver", ["scip_direct", "appsi_highs"])
@pytest.mark.parametrize("seed", [2, 5])
def test_another_solver_can_be_named(solver, seed):
    if solver == "scip_direct":
        pytest.importorskip("pyscipopt")
    case = random_case(seed, units=5, periods=4, buses=5)
    expected, solution = scuc.solve(case, gap=1e-5), scuc.solve(case, gap=1e-5, solver=solver)
    assert solution.status == expected.status
    assert solution.cost == pytest.approx(expected.cost, rel=2e-5)
