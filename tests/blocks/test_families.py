"""A user who takes a family away is rid of it, and each block works in a model of their own."""

import pickle
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import scuc_pyomo as scuc
from scuc_pyomo import blocks
from scuc_pyomo.model.families import FAMILIES, without_rules
from scuc_validation import random_case
from tests.blocks.helpers import optimum, set_commitment
from tests.support import TINY, case_from_text

pytestmark = pytest.mark.filterwarnings("ignore::scuc_pyomo.InputWarning")


def with_units(case, **changes):
    filled = {
        name: value if isinstance(value, tuple) else np.full_like(getattr(case.units, name), value)
        for name, value in changes.items()
    }
    return replace(case, units=replace(case.units, **filled))


def without(case, family):
    """Return the case that lacks the data of a family, or of one of its constraints."""
    none = ((),) * len(case.unit_names)
    if rules := next((each.unit_data for each in FAMILIES if each.name == family), None):
        return without_rules(case, rules)
    if family == "generation_limits.minimum":
        return replace(case, units=replace(case.units, p_min=np.minimum(case.units.p_min, 0)))
    if family == "reserve_requirement":
        return replace(case, reserve=0 * case.reserve)
    if family == "running_cost":
        return with_units(case, cost_no_load=0, cost_linear=0, cost_curves=none)
    if family == "start_stop_cost":
        return with_units(case, shutdown_cost=0, startup_costs=none)
    free = np.full(len(case.line_names), np.inf)
    limit = free if family == "transmission" else case.lines.limit
    return replace(case, lines=replace(case.lines, limit=limit, emergency_limit=free))


SEEDS_WHERE_IT_BINDS = {
    "fixed_status": [1, 7],
    "minimum_times": [6, 7],
    "start_stop_limits": [1, 4],
    "ramps": [0, 4],
    "generation_limits.minimum": [1, 4],
    "reserve_requirement": [1, 7],
    "running_cost": [0, 1],
    "start_stop_cost": [0, 1],
    "transmission": [0, 5],
    "transmission.outage_limit": [25, 36],
}


@pytest.mark.parametrize(("family", "seeds"), SEEDS_WHERE_IT_BINDS.items())
@pytest.mark.sweep
def test_deactivating_a_family_equals_a_case_without_its_data(family, seeds):
    for seed in seeds:
        case = random_case(seed, units=4, periods=4, buses=4, quadratic=False)
        whole, less = (scuc.solve(one, gap=1e-9) for one in (case, without(case, family)))
        assert abs(whole.cost - less.cost) > 1e-2
        model = scuc.build_model(case)
        part = model.uc.find_component(family)
        part.deactivate()
        for solver in ("highs", "scuc"):
            assert optimum(model, solver) == pytest.approx(less.cost, rel=1e-6, abs=1e-5)

        set_commitment(model.uc, less.commitment)
        (report,) = pyo.TransformationFactory("scuc.prefilter").apply_to(model)
        assert not report.rejected.any()
        assert optimum(model, "scuc") == pytest.approx(less.cost, rel=1e-6, abs=1e-5)

        model.uc.on.unfix()
        part.activate()
        assert model.uc.tightening.active
        assert optimum(model) == pytest.approx(whole.cost, rel=1e-6)


def remove(model):
    del model.uc.ramps


def replace_block(model):
    model.uc.del_component("ramps")
    model.uc.ramps = blocks.RampsBlock(case=with_units(model.uc.case, ramp_up=1e3, ramp_down=1e3))


def deactivate_rows(model):
    for row in model.uc.ramps.component_data_objects(pyo.Constraint):
        row.deactivate()


def rewrite_rows(model):
    for row in model.uc.ramps.component_data_objects(pyo.Constraint):
        row.set_value(row.body <= row.upper + 1e3)


def add_slacks(model):
    targets = [model.uc.ramps.up, model.uc.ramps.down]
    pyo.TransformationFactory("core.add_slack_variables").apply_to(model, targets=targets)
    model._core_add_slack_variables._slack_objective.deactivate()
    model.objective.activate()


@pytest.mark.parametrize("solver", ["highs", "scuc"])
@pytest.mark.parametrize(
    "change", [remove, replace_block, deactivate_rows, rewrite_rows, add_slacks]
)
def test_every_way_of_changing_a_family_is_noticed(change, solver):
    case = scuc.read_case(TINY / "each_period_passes_alone")
    expected = scuc.solve(without(case, "ramps"), gap=0)
    model = scuc.build_model(case)
    (report,) = pyo.TransformationFactory("scuc.prefilter").apply_to(
        model, candidates=expected.commitment
    )
    assert report.cuts_added
    assert optimum(model, solver) == np.inf

    change(model)
    assert not model.uc.cuts.active
    assert optimum(model, solver) == pytest.approx(expected.cost)
    set_commitment(model.uc, expected.commitment)
    assert optimum(model, solver) == pytest.approx(expected.cost)


TWO_UNITS = {
    "units": """unit,p_min,p_max,cost_linear,cost_no_load,ramp_up,startup_limit,initial_status
                A,10,100,10,50,20,60,-1
                B,10,100,30,50,,,-1""",
    "demand": "period,load\n1,50\n2,90",
    "startup_costs": "unit,periods_off,cost\nA,1,7",
}


@pytest.mark.parametrize("solver", ["highs", "scuc"])
def test_without_generation_limits_units_run_while_off(solver):
    model = scuc.build_model(case_from_text(**TWO_UNITS))
    model.uc.generation_limits.deactivate()
    assert optimum(model, solver) == pytest.approx(140 * 10)


@pytest.mark.parametrize("solver", ["highs", "scuc"])
def test_without_the_balance_nothing_needs_to_run(solver):
    model = scuc.build_model(case_from_text(**TWO_UNITS))
    model.uc.balance.deactivate()
    set_commitment(model.uc, np.zeros((2, 2)))
    assert optimum(model, solver) == pytest.approx(0)


@pytest.mark.parametrize("solver", ["highs", "scuc"])
def test_without_the_logic_a_unit_is_on_without_starting(solver):
    model = scuc.build_model(case_from_text(**TWO_UNITS))
    model.uc.logic.deactivate()
    # A claims a start in period 2, which costs 7 and caps it at 60 MW; or it ramps to 70 MW.
    assert optimum(model, solver) == pytest.approx(120 * 10 + 20 * 30 + 3 * 50)


def test_a_removed_family_takes_its_cost_with_it():
    model = scuc.build_model(case_from_text(**TWO_UNITS))
    before = optimum(model)
    del model.uc.start_stop_cost
    assert optimum(model) == pytest.approx(before - 7)


def test_blocks_compose_by_hand():
    case = random_case(0, quadratic=False)
    model = pyo.ConcreteModel()
    model.grid = pyo.Block()
    blocks.add_variables(model.grid, case)
    names = [name for name in blocks.__all__ if name.endswith("Block") and name != "SCUCBlock"]
    for name in names:
        model.add_component(name, getattr(blocks, name)(case=case, variables=model.grid))
    parts = (model.component(name).component("cost") for name in names)
    model.objective = pyo.Objective(expr=sum(part for part in parts if part is not None))
    assert optimum(model) == pytest.approx(scuc.solve(case, gap=0).cost)


def test_a_block_works_alone_on_the_users_own_variables():
    case = case_from_text(**TWO_UNITS)
    model = pyo.ConcreteModel()
    model.power = pyo.Var(case.unit_names, [1, 2], bounds=(0, 60))
    model.balance = blocks.BalanceBlock(case=case)
    model.objective = pyo.Objective(expr=sum(model.power["B", :]))
    assert optimum(model) == pytest.approx(30)
    with pytest.raises(scuc.InputError, match="needs a Var named 'on'"):
        model.limits = blocks.GenerationLimitsBlock(case=case)


@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_indexed_blocks_clone_and_pickle(copy):
    cases = {"low": random_case(0, quadratic=False), "high": random_case(1, quadratic=False)}
    original = pyo.ConcreteModel()
    original.uc = scuc.SCUCBlock(list(cases), case=cases)
    original.objective = pyo.Objective(expr=sum(block.cost for block in original.uc.values()))
    model = copy(original)
    original.uc["low"].ramps.deactivate()
    assert model.uc["low"].tightening.active
    assert not original.uc["low"].tightening.active
    expected = sum(scuc.solve(case, gap=0).cost for case in cases.values())
    assert optimum(model) == pytest.approx(expected)
    assert optimum(model, "scuc") == pytest.approx(expected)
