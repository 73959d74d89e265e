"""The options of `build_model`, and what a model made with each of them holds."""

import runpy

import numpy as np
import pyomo.environ as pyo
import pytest

import scuc_pyomo as scuc
from scuc_pyomo import highs
from scuc_pyomo.blocks.handover import Handover, ModelContents
from scuc_pyomo.model.costs import costs_of
from scuc_pyomo.solvers.milp.program import highs_model
from scuc_validation import random_case
from tests.blocks.helpers import cost_of, optimum, set_commitment
from tests.support import ROOT, TINY, case_from_text, public_data

pytestmark = pytest.mark.filterwarnings("ignore::scuc_pyomo.InputWarning")


def test_tangents_understate_table_6_by_less_than_the_tolerance(guo31, table6):
    model = scuc.build_model(guo31)
    set_commitment(model.uc, table6)
    contents = ModelContents(model)
    contents.blocks.clear()
    lp = highs_model(Handover(contents).fastest(0.0)[0], False)
    assert highs.run(lp) == "optimal"
    modelled = lp.getObjectiveValue()
    full = costs_of(guo31).hourly(guo31.units.p_max)[table6.to_numpy()].sum()
    assert 1_111_964.5 - 1e-4 * full < modelled < 1_111_965.5


def test_a_finer_tolerance_and_the_scuc_solver_close_in_on_a_quadratic_cost():
    case = scuc.read_case(TINY / "quadratic_cost")
    assert optimum(scuc.build_model(case, cost_tolerance=1e-7)) == pytest.approx(4400, rel=1e-6)
    coarse = scuc.build_model(case, cost_tolerance=0.1)
    assert optimum(coarse) < 4390
    assert optimum(coarse, "scuc") == pytest.approx(4400, rel=1e-8)


def test_no_tolerance_keeps_the_squares():
    case = scuc.read_case(TINY / "quadratic_cost")
    solution, model = scuc.solve(case, gap=0), scuc.build_model(case, cost_tolerance=0)
    set_commitment(model.uc, solution.commitment)
    model.uc.power.set_values(solution.dispatch.stack().to_dict())
    assert pyo.value(model.objective) == pytest.approx(4400)
    with pytest.raises(scuc.InputError, match="objective is not linear"):
        optimum(model, "scuc")


@pytest.mark.parametrize("seed", range(6))
def test_every_way_of_holding_lines_gives_the_same_optimum_and_flows(seed):
    case = random_case(seed, units=5, periods=3, buses=6, quadratic=False)
    expected = pytest.approx(cost_of(scuc.solve(case, gap=0)))
    assert optimum(scuc.build_model(case, lines="all")) == expected
    assert optimum(scuc.build_model(case, lines="lazy"), "scuc") == expected
    model = scuc.build_model(case)
    assert optimum(model, "scuc") == expected
    if model.uc.power[case.unit_names[0], 1].value is not None:
        rows = model.component_data_objects(pyo.Constraint, active=True)
        assert min(row.slack() for row in rows) > -1e-5


CORRIDOR = {
    "units": "unit,bus,p_max,cost_linear\ncheap,a,200,10\ndear,b,15,50",
    "demand": "period,b\n1,20\n2,100",
    "lines": """line,from_bus,to_bus,reactance,limit,emergency_limit,outage
                L1,a,b,0.1,50,60,1
                L2,a,b,0.1,50,60,1""",
}


@pytest.mark.parametrize(
    ("solver", "lines"), [("highs", "screened"), ("scuc", "screened"), ("scuc", "lazy")]
)
def test_the_balance_and_the_lines_both_see_an_injection(solver, lines):
    model = scuc.build_model(case_from_text(**CORRIDOR), injection_buses=["b"], lines=lines)
    model.shifts = pyo.Constraint(expr=sum(model.uc.injection["b", :]) == 0)
    set_commitment(model.uc, [[1, 1], [0, 0]])
    assert optimum(model, solver) == pytest.approx(120 * 10)
    assert model.uc.injection["b", 2].value == pytest.approx(40)


@pytest.mark.parametrize("way", ["bound", "row"])
def test_the_scuc_solver_honours_a_users_limit_on_a_flow(way):
    model = scuc.build_model(case_from_text(**CORRIDOR | {"demand": "period,b\n1,20"}))
    flow = model.uc.transmission.flow["L1", 1]
    if way == "bound":
        flow.setub(4)
    else:
        model.limit = pyo.Constraint(expr=flow <= 4)
    assert optimum(model, "scuc") == pytest.approx(8 * 10 + 12 * 50)


@pytest.mark.parametrize("solver", ["highs", "scuc"])
def test_demand_that_no_unit_can_reach_is_infeasible(solver):
    case = case_from_text(
        units="unit,bus,p_max\nA,a,50",
        demand="period,a,d\n1,10,5",
        lines="line,from_bus,to_bus,reactance\nL1,a,b,0.1\nL2,c,d,0.1",
    )
    assert optimum(scuc.build_model(case), solver) == np.inf


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lines": "some"}, "lines must be 'screened', 'all' or 'lazy'"),
        ({"cost_tolerance": float("nan")}, "cost_tolerance must be"),
        ({"injection_buses": ["nowhere"]}, "not buses of guo31: nowhere"),
        ({"case": "guo31"}, "expected a Case"),
    ],
)
def test_bad_options_are_named(guo31, options, message):
    with pytest.raises(scuc.InputError, match=message):
        scuc.build_model(**{"case": guo31, **options})


def test_the_relaxation_of_the_model_is_as_tight_as_egrets():
    case = scuc.read_case(public_data("public/pglib-uc/rts_gmlc_2020-01-27.json"))
    contents = ModelContents(scuc.build_model(case))
    contents.blocks.clear()
    lp = highs_model(Handover(contents).fastest(0.0)[0], False)
    assert highs.run(lp) == "optimal"
    assert 1_226_645.34 <= lp.getObjectiveValue() <= 1_232_809.27


def test_the_battery_example_saves_money(capsys):
    model = runpy.run_path(str(ROOT / "examples" / "battery.py"))["m"]
    assert pyo.value(model.objective) < 1_110_000
    assert "Cost with the battery" in capsys.readouterr().out
