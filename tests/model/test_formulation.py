"""Every family matters, and the routes follow a family that none of them has heard of."""

import numpy as np
import pytest

import scuc_pyomo as scuc
from scuc_pyomo.model.families import FAMILIES, formulate, hard_limits
from scuc_pyomo.model.formulation import earlier
from scuc_pyomo.model.links import links
from scuc_validation import random_case
from tests.blocks.helpers import cost_of, optimum, set_commitment
from tests.support import all_schedules

FEATURE_OF = {name: name for name in ("storage", "constraints", "contingencies")}
FEATURE_OF["reserve_products"] = "products"


@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.name)
@pytest.mark.sweep
def test_the_optimum_changes_without_a_family(family):
    devices = [FEATURE_OF.get(family.name, "links")]
    for seed in range(12):
        case = random_case(seed, units=4, periods=4, quadratic=False, devices=devices)
        model = scuc.build_model(case, lines="all")
        if family.name == "balance":  # The line limits rest on it.
            model.uc.transmission.deactivate()
        whole = optimum(model)
        model.uc.component(family.name).deactivate()
        if np.isfinite(whole) and abs(optimum(model) - whole) > 0.01:
            return
    pytest.fail("no case misses it")


@pytest.mark.parametrize("seed", range(8))
def test_hard_limits_leave_no_price(seed):
    case = random_case(seed, penalties=True, links=True)
    assert formulate(case, FAMILIES).of_kind("penalty").any()
    assert not formulate(hard_limits(case), FAMILIES).of_kind("penalty").any()


@pytest.fixture
def more_rows(monkeypatch):
    """Give the links a ramp, which ties periods, and a limit that they share with the units."""
    released = links.add

    def add(form):
        released(form)
        flow, labels = form.link_flow, form.by_period(form.case.links.names)
        change = [(1, flow), (-1, earlier(flow, 1))]
        form.add_rows("ramp", form.periods > 1, labels, terms=change, lower=-8, upper=8)
        total = form.add_rows("total", True, [form.periods], upper=70, coupling=True)
        total.add(1, flow)
        total.add(0.5, form.power[0])

    monkeypatch.setitem(vars(links), "add", add)


@pytest.mark.parametrize("seed", [0, 2, 3, 5])
@pytest.mark.sweep
def test_new_rows_reach_every_route(seed, more_rows):
    case = random_case(seed, units=2, periods=3, quadratic=False, links=True)
    schedules, model, costs = all_schedules(case), scuc.build_model(case), []
    for on in schedules:
        set_commitment(model.uc, on)
        costs.append(optimum(model))
        assert cost_of(scuc.dispatch(case, on)) == pytest.approx(costs[-1])
    feasible = np.isfinite(costs)
    verdicts = scuc.Prefilter(case).check_many(schedules)
    assert (verdicts.feasible == feasible).all() and (verdicts.rejected != feasible).all()
    for on, verdict in zip(schedules, verdicts, strict=True):
        for cut in verdict.cuts:
            assert cut.value(case, on) < 0
            assert (cut.value(case, schedules[feasible]) > -1e-6).all()
    assert cost_of(scuc.solve(case, gap=0)) == pytest.approx(min(costs))
    relaxed = scuc.solve(case, method="lagrangian")
    assert relaxed.feasible == feasible.any()
    assert not relaxed.feasible or relaxed.bound - 1e-6 <= min(costs) <= relaxed.cost + 1e-6
    assert optimum(scuc.build_model(case), "scuc") == pytest.approx(min(costs))
