"""Units behind a line that carries less than they can make."""

import numpy as np
import pyomo.environ as pyo
import pytest

import scuc_pyomo as scuc
from scuc_pyomo.model.tightening import tight_formulation
from scuc_validation import Reference
from tests.support import all_schedules, case_from_text

pytestmark = pytest.mark.filterwarnings("ignore::scuc_pyomo.InputWarning")

FAR = {
    "units": "unit,bus,p_max,cost_no_load,cost_linear\nA,far,100,1000,1\nB,town,100,0,60",
    "lines": "line,from_bus,to_bus,reactance,limit\nstep_up,far,town,0.1,20",
    "demand": "period,town\n1,50",
}


def drawn(seed):
    """Two units, with a load and at times a store, share the way to a town."""
    rng = np.random.default_rng(seed)
    tables = {
        "units": {
            "unit": ["A", "B", "C"],
            "bus": ["far", rng.choice(["far", "near", "town"]), "town"],
            "p_min": [*rng.choice([0, 5, 15], 2), 0],
            "p_max": [*rng.integers(40, 90, 2), 100],
            "cost_no_load": [*rng.integers(0, 600, 2), 0],
            "cost_linear": [*rng.integers(1, 20, 2), 40],
        },
        "lines": {
            "line": ["step_up", "feeder"],
            "from_bus": ["far", "town"],
            "to_bus": ["near", "near"],
            "reactance": [0.1, 0.2],
            "limit": rng.integers(15, 40, 2),
        },
        "demand": {"period": [1, 2], "town": rng.integers(45, 90, 2), "far": rng.choice([0, 9], 2)},
        "settings": {},
    }
    if rng.random() < 0.4:
        tables["units"]["must_run"] = [*rng.choice([0, 1], 2), 0]
    if rng.random() < 0.5:
        tables["lines"]["overload_price"] = rng.choice([5, 25, 900], 2)
    if rng.random() < 0.3:
        tables["settings"] = {"surplus_price": 2.0, "unserved_price": 500.0}
    if rng.random() < 0.3:
        store = {"bus": "far", "charge_max": 12, "discharge_max": 12, "energy_max": 20}
        tables["storage"] = {"store": ["S"], **{key: [value] for key, value in store.items()}}
    return scuc.Case.from_tables(**tables)


@pytest.mark.parametrize("seed", range(40))
def test_no_schedule_is_cut_off(seed):
    case = drawn(seed)
    reference = Reference(case)
    best = min(reference.least_cost(on) for on in all_schedules(case))
    assert any(name.startswith("outlet") for _, name in tight_formulation(case, 0.0).rows)
    assert scuc.solve(case, gap=0).cost == pytest.approx(best)
    assert scuc.solve(case, method="lagrangian", gap=0).bound <= best + 1e-6 * abs(best)


@pytest.mark.parametrize("method", ["milp", "lagrangian"])
def test_a_fraction_of_a_unit_cannot_fill_its_outlet(method):
    # A fifth of A would carry 20 MW for 220, and so bound the cost by 2,020.
    history = scuc.solve(case_from_text(**FAR), method=method, gap=1e-4).history
    relaxed = history[history.stage.isin(["relaxation", "dual"])]
    assert relaxed.bound.max() == pytest.approx(1000 + 20 + 30 * 60, rel=1e-3)


def test_a_load_that_the_user_puts_behind_the_outlet_widens_it():
    model = scuc.build_model(case_from_text(**FAR), injection_buses=["far"])
    model.uc.injection["far", 1].fix(-70)
    pyo.SolverFactory("scuc").solve(model)
    assert pyo.value(model.uc.cost) == pytest.approx(1000 + 90 + 30 * 60)


def test_a_changed_demand_behind_the_outlet_widens_it():
    model = scuc.build_model(case_from_text(**FAR), mutable=True)
    model.uc.demand["far", 1] = 70
    pyo.SolverFactory("scuc").solve(model)
    assert pyo.value(model.uc.cost) == pytest.approx(1000 + 90 + 30 * 60)


def test_without_line_limits_there_is_no_outlet():
    model = scuc.build_model(case_from_text(**FAR))
    model.uc.transmission.deactivate()
    pyo.SolverFactory("scuc").solve(model)
    assert pyo.value(model.uc.cost) == pytest.approx(1000 + 50)
