"""The `scuc` solver behaves as Pyomo's own `highs` does."""

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

import scuc_pyomo as scuc
from scuc_validation import random_case
from tests.blocks.helpers import optimum
from tests.support import case_from_text

CORRIDOR = {
    "units": "unit,bus,p_min,p_max,cost_linear\ncheap,a,10,200,10\ndear,b,10,100,50",
    "demand": "period,b\n1,107",
    "lines": "line,from_bus,to_bus,reactance,limit\nL,a,b,0.1,85",
}
CORRIDOR_COST = 85 * 10 + 22 * 50


def corridor(**options):
    return scuc.build_model(case_from_text(**CORRIDOR), **options)


def active_rows(model):
    return list(model.component_data_objects(pyo.Constraint, active=True))


@pytest.mark.parametrize("way", ["call", "attribute", "constructor", "newer"])
def test_the_gap_may_be_given_among_the_options(guo31, way):
    steps = []
    options = {"rel_gap": 0.2, "progress": steps.append}
    model = scuc.build_model(guo31)
    if way == "newer":
        assert (
            SolverFactory("scuc").solve(model, solver_options=options).solver_config.rel_gap == 0.2
        )
    else:
        solver = pyo.SolverFactory("scuc", **({"options": options} if way == "constructor" else {}))
        solver.options.update(options if way == "attribute" else {})
        solver.solve(model, options=options if way == "call" else None)
    gaps = [step.gap for step in steps if step.gap is not None]
    assert 1e-3 < gaps[0] <= 0.2
    assert len(gaps) <= 2


@pytest.mark.parametrize("solver", ["highs", "appsi_highs", "scip_direct"])
@pytest.mark.parametrize("options", [{"rel_gpa": 0.1}, {"rel_gap": -1}, {"presolve": [1]}])
def test_a_bad_option_is_refused_before_any_work(solver, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        pyo.SolverFactory("scuc").solve(
            corridor(), options=options, solver=solver, progress=pytest.fail
        )


def test_a_calls_options_are_forgotten():
    solver = pyo.SolverFactory("scuc")
    stopped = solver.solve(corridor(), options={"time_limit": 0})
    assert stopped.solver.termination_condition == pyo.TerminationCondition.maxTimeLimit
    assert pyo.check_optimal_termination(solver.solve(corridor()))


def dual_objective(model, duals, reduced):
    """Strong duality ties every dual and reduced cost to the objective."""
    total = 0.0
    for row in active_rows(model):
        body = pyo.value(row.body)
        assert abs(duals[row]) < 1e-6 or row.slack() < 1e-6
        total += duals[row] * body
    return total + sum(cost * variable.value for variable, cost in reduced.items())


@pytest.mark.parametrize("lines", ["screened", "all"])
@pytest.mark.parametrize("seed", [0, 1, 4, 7])
def test_the_relaxation_and_its_duals_are_those_of_the_models_own_rows(seed, lines):
    model = scuc.build_model(random_case(seed, units=4, periods=5, quadratic=False), lines=lines)
    whole = optimum(model.clone())
    by_option = model.clone()
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(model)
    expected = optimum(model.clone())
    assert expected < whole - 1e-3

    loader = SolverFactory("scuc").solve(model).solution_loader
    assert pyo.value(model.objective) == pytest.approx(expected)
    duals, reduced = loader.get_duals(), loader.get_reduced_costs()
    assert dual_objective(model, duals, reduced) == pytest.approx(expected)

    pyo.SolverFactory("scuc").solve(by_option, options={"solve_relaxation": True})
    assert pyo.value(by_option.objective) == pytest.approx(expected)
    assert min(row.slack() for row in active_rows(by_option)) > -1e-6


def test_every_active_row_gets_a_dual():
    model = scuc.build_model(random_case(0, units=4, periods=5, quadratic=False))
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.SolverFactory("scuc").solve(model)
    assert active_rows(model.uc.tightening)
    assert set(model.dual) == set(active_rows(model))
    assert dual_objective(model, model.dual, model.rc) == pytest.approx(pyo.value(model.objective))


def test_duals_read_later_are_those_of_the_solve():
    model = corridor()
    model.most = pyo.Param(initialize=80, mutable=True)
    model.cap = pyo.Constraint(expr=model.uc.power["cheap", 1] <= model.most)
    loader, demand = SolverFactory("scuc").solve(model).solution_loader, model.uc.balance.demand
    model.most = 500
    model.uc.transmission.deactivate()
    model.uc.power["dear", 1].fix(10)
    model.objective.set_value(2 * model.uc.cost)
    assert loader.get_duals([demand[1, 1], model.cap]) == {demand[1, 1]: 50, model.cap: -40}


@pytest.mark.parametrize("solver", ["highs", "appsi_highs", "scip_direct"])
def test_unbounded_and_infeasible_models_are_told_apart(solver):
    model = corridor()
    model.gain = pyo.Var()
    model.objective.set_value(model.uc.cost - model.gain)
    ended = SolverFactory("scuc").solve(model, solver=solver).termination_condition
    assert ended.name == "unbounded"
    model.odd = pyo.Constraint(expr=2 * sum(model.uc.on[:, 1]) == 3)
    ended = SolverFactory("scuc").solve(model, solver=solver).termination_condition
    assert ended.name == "provenInfeasible"


def test_the_timing_is_reported(capsys):
    pyo.SolverFactory("scuc").solve(corridor(), report_timing=True)
    assert "search" in capsys.readouterr().out


@pytest.mark.parametrize("rename", [True, False])
@pytest.mark.parametrize("lines", ["screened", "lazy"])
def test_a_scaled_model_is_solved_rightly_or_refused(lines, rename):
    model = corridor(lines=lines)
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor[model.uc.power] = 0.01
    scaling = pyo.TransformationFactory("core.scale_model")
    scaled = scaling.create_using(model, rename=rename)
    with pytest.raises(scuc.InputError, match="was scaled"):
        pyo.TransformationFactory("scuc.prefilter").apply_to(scaled, candidates=[[1], [1]])
    if lines == "lazy":
        with pytest.raises(scuc.InputError, match="neither scaled nor renamed"):
            SolverFactory("scuc").solve(scaled)
        return
    for solver in "scuc", "highs":
        assert SolverFactory(solver).solve(scaled).incumbent_objective == pytest.approx(
            CORRIDOR_COST
        )
        scaling.propagate_solution(scaled, model)
        assert model.uc.power["cheap", 1].value == pytest.approx(85)


def test_lazy_lines_outside_an_scuc_block_are_refused():
    case, model = case_from_text(**CORRIDOR), pyo.ConcreteModel()
    scuc.blocks.add_variables(model, case)
    model.lines = scuc.blocks.TransmissionBlock(case=case, lines="lazy")
    with pytest.raises(scuc.InputError, match="lines='lazy' needs an SCUCBlock"):
        SolverFactory("scuc").solve(model)
