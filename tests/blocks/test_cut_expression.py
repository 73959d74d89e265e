import numpy as np
import pyomo.environ as pyo
import pytest

import scuc_pyomo as scuc
from scuc_pyomo.case.commitments import transitions
from scuc_validation import random_case

CASE = random_case(1, units=4, periods=5)


def test_an_expression_has_the_cut_s_value():
    model, schedules = scuc.build_model(CASE), np.random.default_rng(0).random((30, 4, 5)) < 0.6
    cuts = [cut for verdict in scuc.Prefilter(CASE).check_many(schedules) for cut in verdict.cuts]
    assert all(any(getattr(cut, name) for cut in cuts) for name in ("on", "start", "stop"))
    expressions = [cut.expression(model.uc) for cut in cuts]
    for on in schedules[:4]:
        for name, values in zip(("on", "start", "stop"), (on, *transitions(CASE, on)), strict=True):
            for (unit, t), value in np.ndenumerate(values):
                variable = model.uc.component(name)[CASE.unit_names[unit], t + 1]
                variable.set_value(int(value), skip_validation=True)
        expected = [cut.value(CASE, on)[0] for cut in cuts]
        assert [pyo.value(each) for each in expressions] == pytest.approx(expected)


@pytest.mark.parametrize(("constant", "ending"), [(1.0, "optimal"), (-1.0, "infeasible")])
def test_a_cut_without_terms_is_still_a_constraint(constant, ending):
    model = scuc.build_model(CASE)
    model.cut = pyo.Constraint(expr=scuc.Cut(constant).expression(model.uc) >= 0)
    assert pyo.SolverFactory("scuc").solve(model).solver.termination_condition == ending


def test_a_block_needs_only_the_variables_that_the_cut_names():
    own = pyo.ConcreteModel()
    own.on = pyo.Var(["A"], [1], initialize=1)
    assert pyo.value(scuc.Cut(-1.0, {("A", 1): 3.0}).expression(own)) == 2
    with pytest.raises(scuc.InputError, match=r"no variable stop\[unit, period\]"):
        scuc.Cut(0.0, stop={("A", 1): 1.0}).expression(own)


def test_a_block_that_does_not_fit_is_refused():
    model, unit = scuc.build_model(CASE), CASE.unit_names[0]
    cut = scuc.Cut(0.0, {(unit, 6): 1.0})
    with pytest.raises(scuc.InputError, match=f"uc.on has no member for unit {unit} in period 6"):
        cut.expression(model.uc)
    model.many = scuc.SCUCBlock(["a"], case={"a": CASE})
    for wrong in model, model.many, CASE, None:
        with pytest.raises(scuc.InputError, match=r"has no variable on.*such as model\.uc"):
            cut.expression(wrong)
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor[model.uc.on] = 2
    scaled = pyo.TransformationFactory("core.scale_model").create_using(model, rename=False)
    with pytest.raises(scuc.InputError, match="uc was scaled"):
        cut.expression(scaled.uc)
