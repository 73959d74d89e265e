"""A solution that is kept holds its figures, and none of the solvers that found them."""

import gc
import pickle
import tracemalloc
import weakref

import highspy
import pyomo.environ as pyo
import pytest

import scuc_pyomo as scuc
from scuc_pyomo.case.data import derived
from scuc_pyomo.solvers.dispatch import Dispatcher
from tests.support import public_data


@pytest.fixture
def live_programs(monkeypatch):
    """HiGHS's memory is invisible to tracemalloc, so count its objects, and without `gc`."""
    made, start = [], highspy.Highs.__init__

    def noted(self):
        start(self)
        made.append(weakref.ref(self))

    monkeypatch.setattr(highspy.Highs, "__init__", noted)
    gc.disable()
    yield lambda: sum(each() is not None for each in made)
    gc.enable()


def scenarios(case, count):
    return (case.replace(demand=case.demand * (1 - 1e-5 * k)) for k in range(count))


def by_pyomo(case, _):
    model = scuc.build_model(case)
    pyo.SolverFactory("scuc").solve(model)
    return scuc.solution_of(model.uc)


@pytest.mark.parametrize(
    "route", [scuc.dispatch, scuc.repair, lambda case, _: scuc.solve(case, gap=0.01), by_pyomo]
)
def test_solutions_keep_no_solver(route, guo31, table6, live_programs):
    kept = [route(case, table6.iloc[:, :2]) for case in scenarios(guo31.slice(1, 2), 2)]
    if route is by_pyomo:
        gc.collect()  # A Pyomo model refers to itself.
    assert live_programs() == 0
    assert kept[0].settlement["cost"].sum() == pytest.approx(kept[0].cost)


def test_a_list_of_scenarios_stays_light_and_a_reused_case_stays_warm(guo31, table6, live_programs):
    reused, *others = cases = list(scenarios(guo31.slice(1, 2), 5))
    table6 = table6.iloc[:, :2]
    scuc.dispatch(reused, table6)
    warm = derived(reused, Dispatcher)
    kept = [scuc.dispatch(case, table6) for case in cases]
    assert derived(reused, Dispatcher) is warm
    assert live_programs() == 2  # Its own, and the last one's.
    assert all(solution.case is case for solution, case in zip(kept, cases, strict=True))
    assert scuc.dispatch(others[0], table6).cost == pytest.approx(kept[1].cost)


@pytest.mark.filterwarnings("ignore:.*skipped each outage")
def test_a_solution_of_rts73_is_light():
    case = scuc.read_case(public_data("cases/rts73"))
    schedule = scuc.read_schedule(public_data("schedules/rts73_best.csv"), case)
    expected = scuc.dispatch(case, schedule).summary()["market"]
    tracemalloc.start()
    try:
        solution = scuc.dispatch(case.replace(demand=case.demand), schedule)
        assert tracemalloc.get_traced_memory()[0] < 1.5e6
        assert solution.summary()["market"] == pytest.approx(expected)
        assert tracemalloc.get_traced_memory()[0] < 1.5e6
    finally:
        tracemalloc.stop()
    stored = pickle.dumps(solution)
    assert len(stored) < 1.5e6 and pickle.loads(stored).prices.equals(solution.prices)
    assert solution.case == case
