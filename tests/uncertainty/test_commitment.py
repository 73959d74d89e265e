"""`solve(scenarios=)` against costs on paper, every schedule of small cases, and Pyomo's model."""

import numpy as np
import pyomo.environ as pyo
import pytest

import scuc_pyomo as scuc
from scuc_pyomo.case.conditions import with_values
from scuc_pyomo.model.commitment import commitment_values
from scuc_pyomo.prefilter.planes import shortfalls
from scuc_pyomo.solvers import head_start
from scuc_pyomo.solvers.stochastic.futures import Futures
from scuc_validation import Reference, random_case
from scuc_validation.random_devices.features import FEATURES, OFFERS
from tests.support import all_schedules, case_from_text

UNITS = """unit,p_min,p_max,cost_linear,cost_no_load,initial_status
    base,0,100,10,0,5
    peak,0,50,20,300,-5"""
PRICED = case_from_text(
    units=UNITS, demand="period,a\n1,90", settings="setting,value\nunserved_price,1000"
)
HARD = case_from_text(units=UNITS, demand="period,a\n1,90")


def demands(*values, **others):
    return scuc.Scenarios(demand=np.reshape(values, (-1, 1, 1)), **others)


@pytest.mark.parametrize(
    "chance, peak, cost",
    [(0.5, 1, 300 + 0.5 * 700 + 0.5 * 1200), (0.01, 0, 0.99 * 700 + 0.01 * 11_000)],
)
def test_a_peaker_is_committed_only_if_the_peak_is_likely_enough(chance, peak, cost):
    found = scuc.solve(PRICED, scenarios=demands(70, 110, probabilities=[1 - chance, chance]))
    assert found.status == "optimal" and found.commitment.loc["peak", 1] == peak
    assert found.cost == pytest.approx(cost) and found.bound <= found.cost
    assert found.summary()["cost"] == found.cost
    assert found.dispatch.sum()[1] == pytest.approx(70 + 40 * chance)
    assert "expected values over 2 futures" in str(found)


def test_hard_limits_hold_even_in_a_future_of_no_probability():
    found = scuc.solve(HARD, scenarios=demands(70, 110, probabilities=[1, 0]))
    assert found.cost == pytest.approx(1000)


def test_futures_that_cannot_be_served_are_named():
    found = scuc.solve(HARD, scenarios=demands(70, 160, 90))
    assert found.status == "infeasible" and "at index 1." in str(found.reasons[0])
    found = scuc.solve(HARD, scenarios=demands(170, 160))
    assert found.status == "infeasible" and "Even their mean" in str(found.reasons[0])


def test_a_unit_that_is_out_costs_nothing():
    out = scuc.Scenarios(available=[[[1], [0]], [[0], [1]]], demand=[[[40]], [[40]]])
    assert scuc.solve(PRICED, scenarios=out).cost == pytest.approx((400 + 300 + 800) / 2)


def test_a_demand_that_changes_its_sign_may_be_shed_in_full():
    case = case_from_text(
        units="unit,p_max,cost_linear\nA,100,10",
        demand="period,a\n1,10",
        settings="setting,value\nunserved_price,2\nsurplus_price,1",
    )
    found = scuc.solve(case, scenarios=demands(-40, 60), gap=0)
    assert found.status == "optimal" and found.cost == pytest.approx((40 + 120) / 2)


def test_fixed_statuses_a_warm_start_and_progress():
    steps, futures = [], demands(70, 110)
    found = scuc.solve(PRICED, scenarios=futures, fixed=[[1], [0]])
    assert found.cost == pytest.approx((700 + 11_000) / 2) and len(found.notes) >= 2
    assert (found.case.units.status == PRICED.units.status).all()
    found = scuc.solve(PRICED, scenarios=futures, warm_start=found, progress=steps.append)
    assert (steps[0].stage, steps[0].cost) == ("warm start", pytest.approx(5850))
    assert steps[-1].cost == found.cost == pytest.approx(1250)


def test_no_time_gives_no_schedule():
    assert scuc.solve(PRICED, scenarios=demands(70, 110), time_limit=0).status == "unknown"


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"scenarios": [1]}, "scenarios must be Scenarios, not list"),
        ({"scenarios": demands(70), "method": "lagrangian"}, "takes no scenarios"),
        ({"scenarios": scuc.Scenarios(demand=np.ones((2, 3, 4)))}, "expected shape"),
    ],
)
def test_bad_arguments_are_named(options, cause):
    with pytest.raises(scuc.InputError, match=cause):
        scuc.solve(PRICED, **options)


def test_it_meets_the_extensive_form(guo31):
    tables = guo31.slice(7, 14).to_tables() | {"settings": {"unserved_price": 1000}}
    case = scuc.Case.from_tables(**tables)
    futures = scuc.sample_scenarios(case, 4, demand_error=0.04, seed=3)
    model = scuc.build_model({k: case.replace(demand=d) for k, d in enumerate(futures.demand)})
    pyo.SolverFactory("scuc").solve(model, rel_gap=1e-4)
    found = scuc.solve(case, scenarios=futures, gap=1e-4)
    assert found.status == "optimal"
    assert found.cost == pytest.approx(pyo.value(model.objective), rel=2e-4)
    risk = scuc.assess(case, found.commitment, futures, keep_reserve=True, gap=1e-6)
    assert found.cost == pytest.approx(risk.expected_cost, rel=1e-5)


def drawn(seed, count=5):
    """Return a small case with devices, and futures that differ in all that they can."""
    rng = np.random.default_rng(seed)
    devices = [name for name in (*OFFERS, *FEATURES) if rng.random() < 0.3]
    case = random_case(seed, units=3, periods=4, buses=3, devices=devices, penalties=seed % 4 > 0)
    units, stores = case.units, case.storage

    def factors(shape, spread):
        return 1 + spread * rng.uniform(-1, 1, (count, *shape))

    given = {"demand": case.demand * factors(case.demand.shape, 0.1 if seed % 4 else 0.01)}
    if seed % 2:
        more = (units.p_max - units.p_min) * (factors(units.p_max.shape, 0.3) - 1)
        given["p_max"] = np.maximum(units.p_max + more, units.p_min)
    if seed % 3 == 1:
        given["available"] = rng.random((count, *units.p_max.shape)) > 0.15
    if stores.names and seed % 5 < 3:
        given["inflow"] = stores.inflow * factors(stores.inflow.shape, 0.5)
    return case, scuc.Scenarios(**given, probabilities=rng.dirichlet(np.ones(count)))


def every_cost(case, futures):
    """Return the schedules that keep the minimum times, and their (schedule, future) costs."""
    schedules = all_schedules(case)
    wide = case.replace(p_min=np.minimum(case.units.p_min, 0))
    prefilter, given = scuc.Prefilter(case), futures._conditions()
    schedules = schedules[scuc.Prefilter(wide).evaluate(schedules).broken_rules == 0]
    by_future = ({name: values[k] for name, values in given.items()} for k in range(len(futures)))
    found = [prefilter.evaluate(schedules, gap=1e-8, **own) for own in by_future]
    return schedules, np.transpose([each.cost for each in found])


@pytest.mark.parametrize("seed", range(40))
def test_it_finds_the_best_of_all_schedules(seed):
    case, futures = drawn(seed)
    _, costs = every_cost(case, futures)
    best = (costs @ futures.probabilities).min(initial=np.inf)
    for gap in 1e-6, 0.02:
        found = scuc.solve(case, scenarios=futures, gap=gap)
        assert found.status == ("optimal" if best < np.inf else "infeasible")
        if found.feasible:
            slack = 2e-6 * abs(best) + 1e-4
            assert found.bound <= best + slack and found.cost >= best - slack
            assert found.cost - gap * max(abs(found.cost), 1) <= best + slack
    counts_events = {"start", "stop", "heat", "co2"} & {*case.constraint_terms.quantity}
    if found.feasible and not (counts_events and futures.available is not None):
        given, on = dict(futures._conditions()), found.commitment.to_numpy(bool)
        available = given.pop("available", np.ones((len(futures), *on.shape), dtype=bool))
        cases = (
            with_values(case, {n: v[k] for n, v in given.items()}) for k in range(len(futures))
        )
        each = [
            Reference(c)._cost_with_outages(on, a) for c, a in zip(cases, available, strict=True)
        ]
        assert found.cost == pytest.approx(futures.probabilities @ each, rel=1e-4, abs=1e-3)


@pytest.mark.parametrize("seed", range(20))
def test_no_plane_cuts_off_a_schedule(seed):
    case, scenarios = drawn(seed)
    schedules, costs = every_cost(case, scenarios)
    futures, rng = Futures(case, scenarios), np.random.default_rng(seed)
    points = np.array([commitment_values(case, on).ravel() for on in schedules])
    ((_, conditions),), has_dispatch = futures.chunks(), np.isfinite(costs)
    for _ in range(3):
        mix = rng.dirichlet(np.ones(3)) @ points[rng.integers(len(points), size=3)]
        found = shortfalls(futures.evaluator.engine, conditions, futures.probabilities, mix)
        missed = np.array([found.violations.at(point) for point in points])
        assert (missed[has_dispatch[:, found.worst]] < 1e-5).all()


@pytest.mark.parametrize("change", ["none", "row", "other data"])
def test_a_pyomo_model_of_scenarios_gets_a_head_start(monkeypatch, change):
    monkeypatch.setattr(head_start, "LEAST_STATUSES", 1)
    runs, run = [], head_start.run_on_futures
    monkeypatch.setattr(head_start, "run_on_futures", lambda *a: runs.append(run(*a)) or runs[0])
    cases = {k: PRICED.replace(demand=[mw]) for k, mw in enumerate([70, 110])}
    if change == "other data":
        cases[1] = cases[1].replace(cost_linear=[[10], [30]])
    model = scuc.build_model(cases, lines="lazy")
    model.objective.expr = 2 * model.objective.expr + 5
    if change == "row":
        model.rest = pyo.Constraint(expr=model.uc[0].on["peak", 1] <= 0)
    results = pyo.SolverFactory("scuc").solve(model)
    cost = {"none": 1250, "row": 5850, "other data": 1300}[change]
    assert pyo.value(model.objective) == pytest.approx(2 * cost + 5)
    assert results.problem.lower_bound <= 2 * cost + 5 + 1e-6
    assert [each.cost for each in runs] == pytest.approx([] if change == "other data" else [1250])
