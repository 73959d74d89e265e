"""SCIP, GLPK and CBC as programs, which Pyomo's older interfaces run."""

import shutil
import time

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from scipy import sparse

import scuc_pyomo as scuc
from scuc_pyomo.blocks import other_solvers
from scuc_pyomo.model.formulation import RowSet
from scuc_pyomo.solvers.milp.program import Program, Round
from tests.support import DATA, case_from_text

PROGRAMS = {"scip": "scip", "glpk": "glpsol", "cbc": "cbc"}


@pytest.fixture(params=PROGRAMS)
def solver(request):
    if shutil.which(PROGRAMS[request.param]) is None:
        pytest.skip(f"the program {PROGRAMS[request.param]} is not on the PATH")
    return request.param


def market_split(rows, columns):
    """Weights to split evenly, at 1 for each unit missed plus 1,000. The bound stays at 1,000."""
    weights = np.random.default_rng(0).integers(100, size=(rows, columns))
    half, misses = weights.sum(axis=1) // 2.0, np.eye(rows)
    matrix = sparse.csr_array(np.hstack([weights, misses, -misses]))
    whole = np.arange(columns + 2 * rows) < columns
    bounds = np.zeros(len(whole)), np.where(whole, 1, np.inf)
    return Program(1.0 * ~whole, *bounds, whole, RowSet(matrix, half, half), 1000.0)


def run(solver, program, gap, seconds):
    task = Round(gap, time.monotonic() + seconds, 1, None, print, print, bool)
    return other_solvers.named_round(solver)(program, task)


@pytest.mark.parametrize(("gap", "seconds", "outcome"), [(0.2, 60, "optimal"), (0, 1, "stopped")])
@pytest.mark.sweep
def test_a_search_that_would_take_days_ends_at_the_gap_or_the_time(solver, gap, seconds, outcome):
    program = market_split(6, 50)
    result = run(solver, program, gap, seconds)
    assert (result.outcome, result.bound) == (outcome, pytest.approx(1000))
    assert program.admits(result.x) and program.objective(result.x) > 1000.5


@pytest.mark.parametrize("gap", [0.05, 0])
def test_a_schedule_comes_with_a_true_bound(solver, gap):
    case = scuc.read_case(DATA / "defaults" / "solver_scip_gap" / "case.json").slice(1, 2)
    best, found = scuc.solve(case, gap=0).cost, scuc.solve(case, gap=gap, solver=solver)
    assert found.status == "optimal"
    assert (1 - gap) * found.cost - 1e-2 <= found.bound <= best + 1e-2 <= found.cost + 2e-2


def corridor(**options):
    case = case_from_text(
        units="unit,bus,p_min,p_max,cost_linear\ncheap,a,10,9000,10\ndear,b,10,9000,50",
        demand="period,a,b\n1,0,7107.123456789",
        lines="line,from_bus,to_bus,reactance,limit\nL,a,b,0.1,4085.98765432",
    )
    return scuc.build_model(case, **options)


def test_a_model_gets_exact_values_or_its_verdict(solver):
    def ending():
        return SolverFactory("scuc").solve(model, solver=solver).termination_condition.name

    model = corridor(lines="lazy")
    assert ending() == "convergenceCriteriaSatisfied"
    assert scuc.solution_of(model.uc).flows.loc["L", 1] == pytest.approx(4085.98765432, abs=1e-5)
    model.gain = pyo.Var()
    model.objective.set_value(model.uc.cost - model.gain)
    assert ending() == "unbounded"
    model.odd = pyo.Constraint(expr=2 * sum(model.uc.on[:, 1]) == 3)
    assert ending() == "provenInfeasible"


def test_solved_directly_a_model_has_a_solution_and_a_changed_one_is_refused(solver):
    pyo.SolverFactory(solver).solve(model := corridor())
    assert scuc.solution_of(model.uc).prices[1].tolist() == pytest.approx([10, 50])
    model.uc.balance.deactivate()
    with pytest.raises(scuc.InputError, match="was changed"):
        pyo.SolverFactory(solver).solve(model)


def test_an_unknown_option_is_refused(solver):
    with pytest.raises(scuc.InputError, match="nonsense"):
        pyo.SolverFactory("scuc").solve(corridor(), solver=solver, options={"nonsense": 1})


def test_a_solver_that_cannot_be_told_the_gap_proves_nothing(solver, monkeypatch):
    monkeypatch.setattr(other_solvers, "_DIALECTS", {})
    result = run(solver, market_split(1, 3), 0.1, np.inf)
    assert (result.outcome, result.bound) == ("stopped", -np.inf) and result.x is not None
