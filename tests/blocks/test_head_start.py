"""Lagrangian relaxation gives a Pyomo model a schedule and a true bound, whatever was added."""

import numpy as np
import pyomo.environ as pyo
import pytest

import scuc_pyomo as scuc
from scuc_pyomo.blocks import head_start
from scuc_pyomo.blocks.handover import Handover, ModelContents
from scuc_pyomo.solvers.options import SolveOptions
from scuc_validation import random_case
from scuc_validation.random_cases import planted_case
from tests.blocks.helpers import optimum

pytestmark = pytest.mark.filterwarnings("ignore:.*split the grid")


@pytest.fixture(autouse=True)
def for_any_size(monkeypatch):
    monkeypatch.setattr("scuc_pyomo.solvers.head_start.LEAST_STATUSES", 0)


def started(model):
    stand_ins = head_start.stand_ins_for(handover := Handover(ModelContents(model)))
    return stand_ins and head_start.head_start_for(handover, stand_ins, SolveOptions(gap=1e-6))


def with_own_rows(seed):
    case = random_case(
        seed, units=4, periods=4, quadratic=False, penalties=seed % 2 == 0, devices=seed >= 8
    )
    model, rng = (
        scuc.build_model(case, injection_buses={case.bus_names[0]: (-2, 3)}),
        np.random.default_rng(seed),
    )
    optimum(model)
    for variable in model.component_data_objects(pyo.Var):
        variable.value = variable.value or 0
    uc, model.rows = model.uc, pyo.ConstraintList()
    model.spare = pyo.Var(bounds=(0, 2), initialize=0)
    for variable in uc.power, uc.power, uc.on, uc.start, uc.stop, uc.reserve:
        keys = [key for key in variable if rng.random() < 0.3 and (seed % 3 or key[1] == 2)]
        body = sum(rng.uniform(-0.3, 1) * variable[key] for key in keys) - model.spare
        model.rows.add(body <= pyo.value(body) - rng.uniform(0, 1))
    first = next(iter(uc.power.values()))
    model.objective.expr = 2 * uc.cost + 5 * first + 3 * model.spare + 7
    if seed % 4 == 1:
        uc.minimum_times.deactivate()
        uc.on[case.unit_names[-1], 2].fix()
    return model


@pytest.mark.parametrize("seed", range(8))
def test_the_bound_is_true_and_the_optimum_stays(seed):
    model = with_own_rows(seed)
    found, best = started(model), optimum(model)
    assert found.bound <= best + 1e-4 and (np.isinf(best) or not found.reasons)
    assert optimum(model, "scuc") == pytest.approx(best)


@pytest.mark.sweep
def test_an_energy_cap_raises_the_bound_and_can_be_named_as_impossible(guo31):
    model = scuc.build_model(guo31.slice(1, 4), lines="lazy")
    free, _ = started(model).bound, optimum(model, "scuc")
    busiest = max(guo31.unit_names, key=lambda unit: pyo.value(sum(model.uc.power[unit, :])))
    energy = sum(model.uc.power[busiest, :])
    model.most = pyo.Param(initialize=0.8 * pyo.value(energy), mutable=True)
    model.cap = pyo.Constraint(expr=energy <= model.most)
    capped = started(model).bound
    assert free * 1.001 < capped <= optimum(model, "scuc") < capped * 1.02
    model.most = -1
    assert "(cap)" in pyo.SolverFactory("scuc").solve(model).reasons[0].message


def test_the_local_search_leaves_the_optimum_of_a_model_with_own_rows(monkeypatch):
    monkeypatch.setattr("scuc_pyomo.solvers.head_start.LEAST_STATUSES", np.inf)
    steps = []
    for seed in range(10):
        case, on = planted_case(seed, 5, 4, 1 + seed % 3, False, seed % 2 == 0, devices=seed >= 5)
        model = scuc.build_model(case, lines="lazy")
        model.few = pyo.Constraint(expr=sum(model.uc.on.values()) <= int(on.sum()))
        with monkeypatch.context() as patch:
            patch.setattr("scuc_pyomo.solvers.local_search.SEARCHED_FROM", 0)
            pyo.SolverFactory("scuc").solve(model, rel_gap=0, progress=steps.append)
        assert pyo.value(model.objective) == pytest.approx(optimum(model, "scuc"))
    assert sum(step.stage == "local search" for step in steps) >= 5
