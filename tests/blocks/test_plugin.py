"""The transformation `scuc.prefilter` and the solver `scuc`."""

import json
import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

import scuc_pyomo as scuc
from scuc_pyomo import highs
from tests.blocks.helpers import optimum, set_commitment
from tests.support import TINY, all_schedules, case_from_text

prefilter = pyo.TransformationFactory("scuc.prefilter")


def make_case(**tables):
    return case_from_text(
        units="""unit,p_min,p_max,cost_linear,cost_no_load,min_up
                 A,10,100,10,5,1
                 B,10,100,30,5,2""",
        demand="period,load\n1,50\n2,150",
        **tables,
    )


OPTIMUM = 150 * 10 + 50 * 30 + 3 * 5
ONLY_A = [[1, 1], [0, 0]]


@pytest.fixture
def model():
    return scuc.build_model(make_case())


def python(*arguments, **options):
    command = [sys.executable, *arguments]
    return subprocess.run(command, check=True, capture_output=True, text=True, **options).stdout


@pytest.mark.parametrize("modules", ["scuc_pyomo, pyomo.environ", "pyomo.environ, scuc_pyomo"])
def test_either_import_order_registers_the_plugins_and_loads_little(modules):
    code = (
        f"import sys, {modules}; from pyomo.environ import *; "
        "print('scuc' in SolverFactory, 'scuc.prefilter' in TransformationFactory, "
        "{'numba', 'scuc_pyomo.case', 'scuc_pyomo.model'} & set(sys.modules))"
    )
    assert python("-c", code).strip() == "True True set()"


def test_the_pyomo_command_knows_the_solver(tmp_path):
    (tmp_path / "day.py").write_text(
        "import scuc_pyomo as scuc\n"
        f"model = scuc.build_model(scuc.read_case({str(TINY / 'two_islands')!r}))\n"
    )
    options = "--solver=scuc", "--save-results=out.json", "--results-format=json"
    python("-m", "pyomo.scripting.pyomo_main", "solve", *options, "day.py", cwd=tmp_path)
    results = json.loads((tmp_path / "out.json").read_text())
    assert results["Problem"][0]["Upper bound"] == pytest.approx(2300)


def test_the_filter_defaults_to_the_variables_and_repeats_no_cut(model):
    set_commitment(model.uc, ONLY_A, fix=False)
    (report,) = prefilter.apply_to(model)
    assert str(report) == "uc: rejected 1 of 1 candidate; added 1 cut"
    assert report.verdicts[0].reasons[0].period == 2
    assert prefilter.apply_to(model)[0].cuts_added == 0
    (report,) = prefilter.apply_to(model, candidates=all_schedules(model.uc.case))
    assert len(model.uc.cuts.rows) == 1 + report.cuts_added
    assert optimum(model) == pytest.approx(OPTIMUM)
    assert optimum(model.clone(), "scuc") == pytest.approx(OPTIMUM)


def test_the_filter_finds_indexed_blocks_and_takes_candidates_by_block():
    model = pyo.ConcreteModel()
    model.outer = pyo.Block()
    model.outer.uc = scuc.SCUCBlock([1, 2], case=make_case())
    assert [r.rejected[0] for r in prefilter.apply_to(model, candidates=ONLY_A)] == [True, True]
    (report,) = prefilter.apply_to(model, candidates={model.outer.uc[2]: np.ones((2, 2))})
    assert (report.block, report.rejected[0]) == ("outer.uc[2]", False)


@pytest.mark.parametrize("easing", ["price", "injection", "no_balance"])
def test_an_eased_balance_rejects_nothing_but_unit_rules_still_do(easing):
    settings = {"settings": "setting,value\nunserved_price,99"} if easing == "price" else {}
    buses = ["load"] if easing == "injection" else []
    model = scuc.build_model(make_case(**settings), injection_buses=buses)
    if easing == "no_balance":
        model.uc.balance.deactivate()
    (report,) = prefilter.apply_to(model, candidates=[ONLY_A, [[1, 1], [1, 0]]])
    assert report.rejected.tolist() == [False, True]
    set_commitment(model.uc, ONLY_A)
    assert optimum(model, "scuc") == pytest.approx(optimum(model.clone()))
    assert optimum(model, "scuc") < np.inf


def test_the_filter_says_when_it_can_judge_nothing(model, caplog):
    model.uc.generation_limits.deactivate()
    (report,) = prefilter.apply_to(model, candidates=ONLY_A)
    assert not report.rejected.any()
    assert "nothing tested, because of changes to generation_limits" in caplog.text


def test_bad_use_is_named(model):
    with pytest.raises(scuc.InputError, match=r"uc.on\[A,1\] has no value"):
        prefilter.apply_to(model)
    with pytest.raises(scuc.InputError, match="candidats"):
        prefilter.apply_to(model, candidats=ONLY_A)
    with pytest.raises(scuc.InputError, match="holds no active SCUCBlock"):
        prefilter.apply_to(pyo.ConcreteModel())
    with pytest.raises(scuc.InputError, match="rel_gap"):
        SolverFactory("scuc").solve(model, rel_gap=-1)
    model.choice = pyo.SOSConstraint(var=model.uc.reserve, sos=1)
    with pytest.raises(scuc.InputError, match="choice is a SOSConstraint"):
        SolverFactory("scuc").solve(model)


def test_a_fixed_infeasible_commitment_never_reaches_highs(model, monkeypatch):
    monkeypatch.setattr(highs.highspy, "Highs", None)
    set_commitment(model.uc, ONLY_A)
    results = SolverFactory("scuc").solve(model)
    assert results.termination_condition.name == "provenInfeasible"
    assert results.extra_info.reasons[0].shortfall == pytest.approx(50)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    legacy = pyo.SolverFactory("scuc").solve(model)
    assert legacy.solver.termination_condition == pyo.TerminationCondition.infeasible
    assert "50 MW" in legacy.solver.termination_message
    assert legacy.reasons[0].period == 2


def test_the_older_interface_loads_now_or_later_and_forgets_a_calls_options(model):
    solver = pyo.SolverFactory("scuc")
    stopped = solver.solve(model, timelimit=0)
    assert stopped.solver.termination_condition == pyo.TerminationCondition.maxTimeLimit
    solver.options["mip_rel_gap"] = 1e-6
    results = solver.solve(model, load_solutions=False)
    assert model.uc.power["A", 1].value is None
    model.solutions.load_from(results)
    assert pyo.value(model.objective) == pytest.approx(OPTIMUM)
    solver.options["no_such_option"] = 1
    model.uc.on.set_values(dict.fromkeys(model.uc.on, 1))
    with pytest.raises(scuc.InputError, match="no_such_option"):
        solver.solve(model)


def test_a_warm_start_is_the_first_incumbent(model):
    set_commitment(model.uc, np.ones((2, 2)), fix=False)
    steps = []
    pyo.SolverFactory("scuc").solve(model, warmstart=True, progress=steps.append)
    assert steps[0].cost == pytest.approx(OPTIMUM + 10 * 20 + 5)
    assert pyo.value(model.objective) == pytest.approx(OPTIMUM)


def test_a_users_variables_rows_and_maximised_objective_are_honoured(model):
    model.permits = pyo.Var(domain=pyo.NonNegativeIntegers)
    model.price = pyo.Param(initialize=300, mutable=True)
    model.emissions = pyo.Constraint(expr=sum(model.uc.power["A", :]) <= 40 * model.permits)
    model.objective.set_value(1e4 - model.uc.cost - model.price * model.permits)
    model.objective.sense = pyo.maximize
    model.uc.power["B", 2].setlb(55)
    expected = optimum(model.clone())
    results = SolverFactory("scuc").solve(model, rel_gap=0)
    assert pyo.value(model.objective) == pytest.approx(expected)
    assert results.incumbent_objective == pytest.approx(expected)
    assert results.objective_bound == pytest.approx(expected)
    assert model.permits.value == 4


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_duals_are_those_of_the_fixed_commitment(model, sense):
    model.objective.set_value(int(sense) * model.uc.cost)
    model.objective.sense = sense
    model.cap = pyo.Constraint(expr=model.uc.power["A", 2] <= 90)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.SolverFactory("scuc").solve(model)
    demand = model.uc.balance.demand
    duals = [model.dual[row] for row in (demand[1, 1], demand[1, 2], model.cap)]
    assert duals == pytest.approx(int(sense) * np.array([10, 30, -20]))


def test_a_budget_holds_for_the_true_quadratic_cost():
    model = scuc.build_model(scuc.read_case(TINY / "quadratic_cost"), cost_tolerance=0.1)
    model.budget = pyo.Constraint(expr=model.uc.cost <= 4399)
    assert optimum(model, "scuc") == np.inf


def test_an_unbounded_model_is_a_result(model):
    model.gain = pyo.Var()
    model.objective.set_value(model.uc.cost - model.gain)
    assert SolverFactory("scuc").solve(model).termination_condition.name == "unbounded"
