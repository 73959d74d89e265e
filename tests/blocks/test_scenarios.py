"""Scenarios that share one commitment."""

import pickle
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import scuc_pyomo as scuc
from scuc_pyomo import blocks
from scuc_validation import Reference, random_case
from tests.blocks.helpers import optimum
from tests.blocks.test_enumeration import model_costs
from tests.support import all_schedules

pytestmark = pytest.mark.filterwarnings("ignore:.*split the grid")
SHARES = {"low": 0.25, "high": 0.75}


def scenarios(seed, **options):
    case = random_case(seed, units=2, periods=3, quadratic=False, **options)
    return {"low": case.replace(demand=0.97 * case.demand), "high": case}


@pytest.mark.parametrize("seed", (0, 1, 2, 6, 7, 8))
def test_each_schedule_costs_its_expectation_and_cuts_remove_just_the_infeasible(seed):
    cases = scenarios(seed, penalties=seed % 3 == 0, devices=seed >= 6)
    schedules = all_schedules(cases["low"])
    costs = {name: [Reference(c).least_cost(on) for on in schedules] for name, c in cases.items()}
    expected = sum(SHARES[name] * np.array(own) for name, own in costs.items())
    model, close = scuc.build_model(cases, probabilities=SHARES), pytest.approx(expected, abs=1e-4)
    assert model_costs(model, schedules, model.uc["high"]) == close
    lazy = scuc.build_model(cases, probabilities=SHARES, lines="lazy")
    assert optimum(lazy, "scuc") == optimum(model) == pytest.approx(expected.min(), abs=1e-4)

    reports = pyo.TransformationFactory("scuc.prefilter").apply_to(model, candidates=schedules)
    assert [report.rejected.tolist() for report in reports] == np.isinf([*costs.values()]).tolist()
    assert model_costs(model, schedules, model.uc["low"]) == close
    rows = [
        str(row.expr)
        for b in model.uc.values()
        if b.component("cuts")
        for row in b.cuts.rows.values()
    ]
    assert len(set(rows)) == len(rows) == sum(report.cuts_added for report in reports)


def test_the_binaries_exist_once_also_in_a_copy():
    built = scuc.build_model(scenarios(1))
    unit = built.uc["low"].case.unit_names[0]
    for model in built, built.clone(), pickle.loads(pickle.dumps(built)):
        assert model.uc["low"].on[unit, 1] is model.uc["high"].on[unit, 1]
        assert sum(one.is_binary() for one in model.component_data_objects(pyo.Var)) == 3 * 6
        assert model.uc["high"].tightening.active
        assert optimum(model, "scuc") == pytest.approx(optimum(built))


@pytest.mark.parametrize("owner", ["block", "variables"])
def test_blocks_share_a_commitment_by_hand(owner):
    cases, model = scenarios(1), pyo.ConcreteModel()
    blocks.add_variables(model, cases["low"])
    model.low = scuc.SCUCBlock(case=cases["low"], commitment=None if owner == "block" else model)
    model.high = scuc.SCUCBlock(case=cases["high"], commitment=model.low)
    model.objective = pyo.Objective(expr=(model.low.cost + model.high.cost) / 2)
    assert optimum(model, "scuc") == pytest.approx(optimum(scuc.build_model(cases)))
    assert np.isfinite(pyo.value(model.objective))


def other_units(case, **changes):
    return replace(case, units=replace(case.units, **changes))


@pytest.mark.parametrize(
    ("change", "shares", "message"),
    [
        (lambda c: c.slice(1, 2), None, "they have 3 and 2 periods"),
        (lambda c: other_units(c, names=("X", c.unit_names[1])), None, "only one of them has unit"),
        (lambda c: other_units(c, names=c.unit_names[::-1]), None, "in different orders"),
        (
            lambda c: other_units(c, initial_status=-c.units.initial_status),
            None,
            "starts on in one",
        ),
        (lambda c: "guo31", None, "expected a Case"),
        (lambda c: c, {"low": 0.5, "high": 0.4}, "they sum to 0.9, not 1"),
        (lambda c: c, {"low": 1}, "one for each scenario and no other: 'high'"),
        (lambda c: c, {"low": 1.5, "high": -0.5}, "'low' has 1.5, not a number from 0 to 1"),
        (lambda c: c, {"low": np.nan, "high": 1}, "'low' has nan"),
        (lambda c: c, [0.5, 0.5], "expected a mapping"),
    ],
)
def test_scenarios_that_do_not_fit_are_refused(change, shares, message, caplog):
    case = random_case(1, units=2, periods=3)
    with pytest.raises(scuc.InputError, match=message):
        scuc.build_model({"low": case, "high": change(case)}, probabilities=shares)
    assert not caplog.records
