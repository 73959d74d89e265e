"""A solved block as a `Solution`."""

import numpy as np
import pyomo.environ as pyo
import pytest

import scuc_pyomo as scuc
from scuc_validation import random_case
from tests.blocks.helpers import optimum, set_commitment
from tests.support import case_from_text

pytestmark = pytest.mark.filterwarnings("ignore:.*split the grid")
TWO_BUSES = {
    "units": "unit,bus,p_max,cost_linear\nA,a,100,10\nB,b,100,50\nC,a,100,30",
    "demand": "period,a,b\n1,20,80",
    "lines": "line,from_bus,to_bus,reactance,limit,outage\nL,a,b,1,60,1\nM,a,b,1,60,1",
    "settings": "setting,value\nperiod_hours,0.5",
}


def solved(solver="scuc", **options):
    model = scuc.build_model(case_from_text(**TWO_BUSES), **options)
    return model, lambda: (optimum(model, solver), scuc.solution_of(model.uc))[1]


@pytest.mark.parametrize(
    ("lines", "solver"), [("screened", "highs"), ("all", "scuc"), ("lazy", "scuc")]
)
def test_prices_count_the_users_rows(lines, solver, tmp_path):
    model, solution = solved(solver, lines=lines)
    assert solution().prices[1].tolist() == pytest.approx([10, 50])
    model.cap = pyo.Constraint(expr=model.uc.power["A", 1] <= 50)
    model.uc.on["C", 1].fix(1)
    found = solution()
    assert found.prices[1].tolist() == pytest.approx([30, 50])
    assert found.flows[1].tolist() == pytest.approx([30, 30])
    assert (found.binding["shadow_price"].sum(), found.cost) == pytest.approx((20, 1200))
    found.write(tmp_path)
    scuc.report.write_report(found, tmp_path / "report.html")
    assert (tmp_path / "prices.csv").exists() and found.final_state.loc["A", "initial_power"] == 50


def test_a_row_on_a_flow_and_a_changed_family():
    model, solution = solved()
    model.uc.transmission.outage_limit.deactivate()
    model.uc.transmission.flow["L", 1].setub(20)
    found = solution()
    assert found.prices[1].tolist() == pytest.approx([10, 50])
    assert found.notes == ("Not checked, as the model changed it: transmission.",)


def test_an_injection_enters_the_flows():
    found = solved(injection_buses={"b": (0, 30)}, lines="lazy")[1]()
    assert (*found.flows[1], *found.prices[1]) == pytest.approx((25, 25, 10, 10))


def test_a_scenarios_prices_are_not_weighed_by_its_probability():
    case = case_from_text(**TWO_BUSES)
    cases = {1: case, 2: case.replace(demand=case.demand / 2)}
    model = scuc.build_model(cases, probabilities={1: 0.1, 2: 0.9}, lines="lazy")
    optimum(model, "scuc")
    prices = [scuc.solution_of(block).prices[1].tolist() for block in model.uc.values()]
    assert np.ravel(prices) == pytest.approx([10, 50, 10, 10])
    with pytest.raises(scuc.InputError, match="pass one of its members"):
        scuc.solution_of(model.uc)


def two_futures():
    """In the dear one the line is full, and the prices are 10 and 50. In the other, both are 10."""
    case = case_from_text(**TWO_BUSES)
    cases = {"dear": case, "cheap": case.replace(demand=case.demand / 2)}
    model = scuc.build_model(cases, probabilities={"dear": 0.1, "cheap": 0.9}, lines="lazy")
    return model, model.uc["dear"], model.uc["cheap"]


def written_out(block):
    return sum(0.5 * price * block.power[u, 1] for u, price in {"A": 10, "B": 50, "C": 30}.items())


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("cost", [lambda block: block.cost, written_out])
@pytest.mark.parametrize("mean", [1, 0])
def test_prices_are_not_weighed_by_a_risk_measure(mean, cost, sense):
    model, dear, cheap = two_futures()
    model.at_risk, model.excess = pyo.Var(), pyo.Var(model.uc.index_set(), bounds=(0, None))
    model.tail = pyo.Constraint(
        model.uc.index_set(), rule=lambda m, s: m.excess[s] >= cost(m.uc[s]) - m.at_risk
    )
    risk = model.at_risk + (0.1 * model.excess["dear"] + 0.9 * model.excess["cheap"]) / 0.05
    model.objective.set_value(int(sense) * (mean * model.objective.expr + risk))
    model.objective.sense = sense
    optimum(model, "scuc")
    found, other = scuc.solution_of(dear), scuc.solution_of(cheap)
    assert found.prices[1].tolist() == pytest.approx([10, 50])
    assert found.binding["shadow_price"].sum() == pytest.approx(40)
    if mean:
        assert other.prices[1].tolist() == pytest.approx([10, 10])
    else:
        assert other.prices is None and "does not rise with the block's own cost" in other.notes[0]


def test_an_objective_that_is_not_the_blocks_cost_gives_no_prices():
    tables = TWO_BUSES | {"settings": "setting,value\nunserved_price,40"}
    model = scuc.build_model(case_from_text(**tables))
    for objective, cause in (
        (model.uc.power["A", 1] + model.uc.balance.cost, "does not rise"),
        (model.uc.cost + model.uc.balance.cost, "weighs running_cost and balance differently"),
    ):
        model.objective.set_value(objective)
        optimum(model, "scuc")
        found = scuc.solution_of(model.uc)
        assert found.prices is None and cause in found.notes[0]


def test_what_has_no_values_no_dispatch_or_no_prices_says_so():
    model, solution = solved()
    with pytest.raises(scuc.InputError, match=r"uc.power\[A,1\] has no value"):
        scuc.solution_of(model.uc)
    solution()
    model.squared = pyo.Constraint(expr=model.uc.power["A", 1] ** 2 <= 1e6)
    found = scuc.solution_of(model.uc)
    assert found.prices is None and "squared is not linear" in found.notes[0]
    model.uc.power["A", 1].value += 1
    assert scuc.solution_of(model.uc).reasons[0].rule == "demand"


@pytest.mark.parametrize("seed", [0, 1, 3, 4, 5, 6, 7, 8])
@pytest.mark.parametrize("lines", ["screened", "lazy"])
def test_each_price_is_a_slope_of_the_cost(seed, lines):
    case = random_case(seed, quadratic=False, penalties=seed % 2 == 1, devices=seed >= 3)
    model, rng = scuc.build_model(case, lines=lines), np.random.default_rng(seed)
    set_commitment(model.uc, on := scuc.solve(case, gap=0.01).commitment.to_numpy())
    cost, found = optimum(model, "scuc"), scuc.solution_of(model.uc)
    assert found.cost == pytest.approx(cost) == scuc.dispatch(case, on).cost
    for _ in range(4):
        more = rng.uniform(-0.2, 0.2, case.demand.shape) * (case.demand > 0.2)
        other = scuc.dispatch(case.replace(demand=case.demand + more), on).cost or np.inf
        assert other >= cost + case.settings.period_hours * (found.prices * more).sum().sum() - 1e-5
