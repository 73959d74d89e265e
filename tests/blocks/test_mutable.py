"""A mutable model is, after each change of its data, the model of the changed case."""

import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

import scuc_pyomo as scuc
from scuc_pyomo.solvers.milp import program
from scuc_validation import Reference, random_case
from tests.blocks.helpers import optimum, set_commitment
from tests.blocks.test_enumeration import model_costs
from tests.support import all_schedules, case_from_text

pytestmark = pytest.mark.filterwarnings("ignore:.*split the grid")


def change(block, case, rng):
    """Give the block another day, and return the case that says the same."""
    units, shape = case.units, case.units.p_max.shape
    free, top = ~units.committable[:, None], units.p_max.max(axis=1, keepdims=True)
    p_max = np.minimum(units.p_max * rng.uniform(0.85, 1.2, shape), top)
    p_min = np.where(free, np.minimum(units.p_min * rng.uniform(0.8, 1, shape), p_max), units.p_min)
    p_max = np.maximum(p_max, p_min)
    demand = case.demand * rng.uniform(0.9, 1.03, case.demand.shape) - rng.random(case.demand.shape)
    reserve = rng.choice([0, 0.5, 1], case.periods) * (case.reserve + 1)
    for name, values in ("demand", demand), ("requirement", reserve), ("p_max", p_max):
        block.component(name).store_values(
            dict(zip(block.component(name), values.flat, strict=True))
        )
    block.p_min.store_values(dict(zip(block.p_min, p_min[free[:, 0]].flat, strict=True)))
    return case.replace(demand=demand, reserve=reserve, p_min=p_min, p_max=p_max)


def solve(solver, model):
    results = solver.solve(model, rel_gap=1e-9, raise_exception_on_nonoptimal_result=False)
    return np.inf if results.incumbent_objective is None else pyo.value(model.objective)


@pytest.mark.parametrize("seed", range(0, 14, 2))
def test_every_solver_and_the_filter_follow_the_data(seed):
    options = {"penalties": seed % 3 == 0, "devices": seed >= 7, "quadratic": False}
    case, rng = random_case(seed, units=3, periods=2, **options), np.random.default_rng(seed)
    model, schedules = scuc.build_model(case, mutable=True), all_schedules(case)
    solvers = SolverFactory("scuc"), SolverFactory("highs")
    for _ in range(3):
        day = change(model.uc, case, rng)
        assert model.uc.case == day
        expected = np.array([Reference(day).least_cost(on) for on in schedules])
        (report,) = pyo.TransformationFactory("scuc.prefilter").apply_to(
            model, candidates=schedules
        )
        assert (report.rejected == np.isinf(expected)).all()
        # The cuts of the days before are still in the model, and must not count.
        assert model_costs(model, schedules) == pytest.approx(expected, abs=1e-4)
        assert solve(solvers[0], model) == pytest.approx(expected.min(), abs=1e-4)
        if np.isfinite(expected.min()):
            assert scuc.solution_of(model.uc).cost == pytest.approx(expected.min(), abs=1e-4)
            assert solve(solvers[1], model) == pytest.approx(expected.min(), abs=1e-4)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("lines", ["screened", "lazy"])
def test_a_fixed_commitment_is_dispatched_anew_with_its_prices(seed, lines):
    case = random_case(seed, penalties=True, devices=seed >= 4, quadratic=seed % 2 == 0)
    model, solver = scuc.build_model(case, lines=lines, mutable=True), SolverFactory("scuc")
    on, rng = scuc.solve(case, gap=0.01).commitment.to_numpy(), np.random.default_rng(seed)
    set_commitment(model.uc, on)
    for _ in range(4):
        expected = scuc.dispatch(change(model.uc, case, rng), on)
        assert solve(solver, model) == pytest.approx(expected.cost or np.inf, rel=1e-6)
        if expected.feasible:
            assert scuc.solution_of(model.uc).cost == pytest.approx(expected.cost, rel=1e-6)
            rows = model.component_data_objects(pyo.Constraint, active=True)
            assert min(min(row.lslack(), row.uslack()) for row in rows) > -1e-5


def test_the_solver_keeps_its_program_its_lines_and_its_schedule(guo31, monkeypatch):
    built, make = [], program.highs_model

    def counting(*given, **threads):
        built.extend([] if threads else [1])  # A MILP round is always a new model.
        return make(*given, **threads)

    monkeypatch.setattr(program, "highs_model", counting)
    model, solver = (
        scuc.build_model(guo31.slice(9, 12), lines="lazy", mutable=True),
        SolverFactory("scuc"),
    )
    solver.solve(model, rel_gap=0.01)
    lines, steps = len(solver._memory.lines[0].line), []
    model.uc.requirement[1] = 0.9 * model.uc.requirement[1].value
    solver.solve(model, rel_gap=0.01, progress=steps.append)
    assert (len(built), steps[0].stage) == (1, "redispatch")
    assert len(solver._memory.lines[0].line) >= lines > 0
    model.uc.ramps.deactivate()
    assert solve(solver, model) == pytest.approx(optimum(model.clone(), "scuc"))


WIND = {
    "units": "unit,p_min,p_max,cost_linear,committable\nA,20,100,10,1\nB,0,100,50,1\nwind,0,10,0,0",
    "demand": "period,town\n1,90",
}


@pytest.mark.parametrize("solver", ["highs", "scuc"])
def test_wind_may_rise_and_a_unit_below_its_least_output_is_off(solver):
    model = pickle.loads(
        pickle.dumps(scuc.build_model(case_from_text(**WIND), mutable=True).clone())
    )
    model.uc.p_max["wind", 1] = 60
    assert optimum(model, solver) == pytest.approx(300)
    model.uc.p_max["A", 1] = 15
    assert optimum(model, solver) == pytest.approx(1500)
    (report,) = pyo.TransformationFactory("scuc.prefilter").apply_to(model, candidates=[[1]] * 3)
    assert report.rejected.all()
    model.uc.fixed_status.deactivate()
    assert optimum(model, solver) == pytest.approx(1500)


def test_values_that_the_model_cannot_take_are_refused():
    model = scuc.build_model(case_from_text(**WIND), mutable=True)
    for value in 101, -1, np.nan:
        with pytest.raises(
            scuc.InputError, match=r"unit A, period 1: .* is outside 0 MW to 100 MW"
        ):
            model.uc.p_max["A", 1] = value
    model.uc.demand["town", 1] = np.nan
    with pytest.raises(
        scuc.InputError, match="uc: demand: bus town, period 1: nan is not a number"
    ):
        SolverFactory("scuc").solve(model)


def test_a_change_that_the_fixed_commitment_cannot_meet_gets_its_reasons(guo31, table6):
    model = scuc.build_model(guo31.slice(1, 2), mutable=True)
    set_commitment(model.uc, table6.to_numpy()[:, :2])
    solver = SolverFactory("scuc")
    solver.solve(model)
    model.uc.requirement[2] = 50_000
    lenient = {"load_solutions": False, "raise_exception_on_nonoptimal_result": False}
    reasons = solver.solve(model, **lenient).extra_info.reasons
    assert [(reason.rule, reason.period) for reason in reasons] == [("reserve", 2)]
