"""The reference, its audits and the baseline keep the modes, and judge the library's."""

from itertools import product

import numpy as np
import pytest

import scuc_pyomo as scuc
from scuc_pyomo.prefilter import Certificate, Multipliers
from scuc_validation import Reference, random_case, run_campaign
from scuc_validation.bench.device_baseline import DeviceScheduleLP
from scuc_validation.random_cases import planted_case
from scuc_validation.reference.audit import Auditor
from scuc_validation.reference.dispatch_audit import DispatchAudit, Witness
from scuc_validation.reference.extent import Extent
from scuc_validation.reference.modes import Modes
from scuc_validation.reference.reference import WithoutModes
from scuc_validation.reference.rules import schedule_limits
from scuc_validation.schedule_samplers import switched_runs
from tests.support import all_schedules, case_from_text
from tests.validation.test_device_audits import changed

pytestmark = [pytest.mark.filterwarnings("ignore::scuc_pyomo.InputWarning"), pytest.mark.sweep]

ON = np.ones((1, 1), dtype=bool)


def with_store(p_min, energy=10, simultaneous=0, power=50):
    """The unit is paid to run, 100 MW are wanted, and the store keeps half of what it takes."""
    return case_from_text(
        units=f"unit,p_min,p_max,cost_linear\nA,{p_min},200,-1",
        demand="period,a\n1,100",
        storage="store,charge_max,discharge_max,energy_max,initial_energy,charge_efficiency,"
        f"simultaneous\nS,{power},{power},10,{energy},0.5,{simultaneous}",
    )


def with_link(p_min):
    """Bus a wants 40 MW from the unit at b, which has to send 50 backward."""
    return case_from_text(
        units=f"unit,bus,p_min,p_max,cost_linear\nA,b,{p_min},200,-1",
        demand="period,a,b\n1,40,0",
        links="link,from_bus,to_bus,p_max,efficiency,cost\nK,a,b,100,0.8,0.1",
    )


@pytest.mark.parametrize(
    ("case", "violation", "cost", "cost_without_modes"),
    [
        (with_store(0), 0, -100, -125),
        (with_store(0, energy=5), 0, -110, -130),
        (with_store(0, simultaneous=1), 0, -125, -125),
        (with_store(106), 2, np.inf, -125),  # 2 MW off the balance, and 4 MW make 2 MWh too many
        (with_store(113, energy=5), 1, np.inf, -130),
        (with_link(0), 0, -55, -74),  # without modes, 100 MW go back and 40 MW forward
        (with_link(59), 4, np.inf, -74),  # 55 MW are sent and 44 arrive
    ],
)
def test_nothing_burns_energy(case, violation, cost, cost_without_modes):
    reference, relaxed = Reference(case), WithoutModes(case)
    assert reference.violation(ON) == pytest.approx(violation)
    assert reference.least_cost(ON) == pytest.approx(cost)
    assert relaxed.least_cost(ON) == pytest.approx(cost_without_modes)
    assert DeviceScheduleLP(case).accepts(ON) == (violation == 0)


def test_the_period_test_keeps_the_modes():
    assert Reference(with_store(106)).state_violation([1], 1) == pytest.approx(6)
    assert Reference(with_link(59)).state_violation([1], 1) == pytest.approx(4)


def test_no_energy_leaks_past_a_binary_that_is_nearly_whole():
    case = with_store(100.00003, power=1e6)
    assert Reference(case).violation(ON) == pytest.approx(1e-5)


def every_choice(self, linear, keep=True):
    choices = product([False, True], repeat=self._most.shape[1])
    found = (self._with_closed(linear, np.array([c, np.logical_not(c)], bool)) for c in choices)
    return min(filter(None, found), key=lambda each: each.objective, default=None)


@pytest.mark.parametrize("seed", range(1, 5))
def test_the_milp_finds_the_best_of_all_choices_and_the_baseline_its_verdict(seed, monkeypatch):
    case, planted = planted_case(seed, 3, 2, 3, devices=["modes", "contingencies"][: 1 + seed % 2])
    schedules = [planted, *switched_runs(case, planted, np.random.default_rng(0), 2, most=1)]

    def answers(reference):
        return np.array([[reference.violation(on), reference.least_cost(on)] for on in schedules])

    found, baseline = answers(Reference(case)), DeviceScheduleLP(case)
    assert [baseline.accepts(on) for on in schedules] == np.isfinite(found[:, 1]).tolist()
    monkeypatch.setattr(Modes, "solve", every_choice)
    assert found == pytest.approx(answers(Reference(case)), rel=1e-8, abs=1e-7)


def missed(case, **amounts):
    tables = dict.fromkeys(Witness._fields[:-1], np.zeros((0, 1))) | {"reserve": np.zeros((1, 1))}
    tables |= {name: np.full((1, 1), float(value)) for name, value in amounts.items()}
    witness = Witness(**tables, deployed={})
    misses = DispatchAudit(case, schedule_limits(case, ON), Extent.horizon(case), witness).misses()
    return {rule for rule, miss in misses if miss.max(initial=0) > 1e-9}


def test_a_dispatch_is_audited_for_its_modes():
    burning = {"power": 106, "charge": 12, "discharge": 6, "energy": 10}
    assert missed(with_store(0), **burning) == {"a store's mode"}
    assert not missed(with_store(0, simultaneous=1), **burning)
    assert not missed(with_link(0), power=50, sent=-50)
    assert missed(with_link(0), power=32, sent=-40) == {"the demand"}


@pytest.mark.parametrize("simultaneous", [0, 1])
def test_a_certificate_may_count_on_the_modes(simultaneous):
    case = with_store(106, simultaneous=simultaneous)
    surplus = Certificate({1: Multipliers(balance=(-1.0,))}, -6.0)
    auditor = Auditor(case, 1e-6)
    fault = auditor.certificate_fault(schedule_limits(case, ON), Extent.horizon(case), surplus)
    assert "but c = 19" in fault if simultaneous else fault is None


def coal_and_gas(p_min, simultaneous=0):
    """Coal is paid to run. The store is half full, and has room for 10 MW over the three hours."""
    return case_from_text(
        units=f"unit,p_min,p_max,cost_linear,must_run\ncoal,{p_min},200,-1,1\ngas,1,200,50,0",
        demand="period,a\n1,100\n2,100\n3,100",
        storage="store,charge_max,discharge_max,energy_max,initial_energy,charge_efficiency,"
        f"simultaneous\nS,50,50,10,5,0.5,{simultaneous}",
    )


def campaign_on(case):
    return run_campaign(case, samples=0, schedules=8, near=[[1, 1, 1], [0, 0, 0]])


def test_a_campaign_counts_branching_and_what_the_modes_change():
    result = campaign_on(coal_and_gas(103))
    checked = result.agreement.query("test == 'check'").groupby("cause")["infeasible"].sum()
    assert result.agrees and checked["branching"] == result.summary["schedules_failing_by_modes"]
    assert result.summary["costs_raised_by_modes"] == result.summary["costs_compared"] > 0
    states = run_campaign(with_link(59), samples=8)
    assert states.agrees and "branching" in set(states.agreement["cause"])
    assert states.summary["states_failing_by_modes"] > 0


@pytest.mark.parametrize(
    ("p_min", "simultaneous", "expected"),
    [(104, 0, "false_accept"), (104, 1, "false_reject"), (0, 0, "bad_proof")],
)
def test_a_filter_that_mistakes_the_modes_is_caught(p_min, simultaneous, expected, monkeypatch):
    changed("storage", "simultaneous", np.logical_not)(monkeypatch)
    assert campaign_on(coal_and_gas(p_min, simultaneous)).agreement[expected].sum() > 0


def test_modes_matter_in_a_random_campaign():
    result = run_campaign("random", samples=0, schedules=5, seed=1, modes=True)
    assert result.agrees and result.summary["costs_raised_by_modes"] > 0


@pytest.mark.parametrize("seed", [6, 7])
def test_the_solvers_agree_with_the_reference_on_every_schedule(seed):
    case = random_case(seed, units=2, periods=2, buses=2, penalties=seed % 2, devices=["modes"])
    schedules, reference = all_schedules(case), Reference(case)
    costs = np.array([reference.least_cost(on) for on in schedules])
    assert min(map(WithoutModes(case).least_cost, schedules)) < costs.min() - 1
    dispatched = (scuc.dispatch(case, on) for on in schedules)
    found = [solution.cost if solution.feasible else np.inf for solution in dispatched]
    assert found == pytest.approx(costs, rel=1e-5)
    assert scuc.solve(case, gap=1e-7).cost == pytest.approx(costs.min(), rel=1e-5)
    relaxed = scuc.solve(case, method="lagrangian")
    assert relaxed.cost == pytest.approx(reference.least_cost(relaxed.commitment), rel=1e-5)
    assert relaxed.bound <= costs.min() + 1e-3

    feasible = schedules[[reference.feasible(on) for on in schedules]]
    for candidate in schedules[[0, -1]]:
        repaired = scuc.repair(case, candidate, minimal=True).commitment.to_numpy()
        assert reference.feasible(repaired)
        assert (repaired != candidate).sum() == (feasible != candidate).sum(axis=(1, 2)).min()
