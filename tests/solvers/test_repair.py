import itertools
from functools import cache

import numpy as np
import pandas as pd
import pytest

import scuc_pyomo as scuc
from scuc_pyomo.solvers.repair import search, switching
from scuc_pyomo.solvers.repair.patterns import nearest_patterns
from scuc_pyomo.solvers.repair.search import repair_schedule
from scuc_pyomo.solvers.repair.switching import CutPool
from scuc_validation import Reference, random_case
from scuc_validation.random_cases import planted_case
from scuc_validation.reference import rules
from tests.support import TINY, all_schedules, case_from_text, public_data


@cache
def enumerated(seed):
    """Return a tiny case, all of its feasible schedules and a few random candidates."""
    case = random_case(seed, units=3, periods=4, buses=1 + seed % 4)
    schedules = all_schedules(case)
    feasible = schedules[scuc.Prefilter(case).check_many(schedules).feasible]
    return case, feasible, np.random.default_rng(seed).random((3, 3, 4)) < 0.5


@pytest.mark.parametrize("seed", range(15))
def test_nearest_pattern_by_enumeration(seed):
    case, planted = planted_case(seed, 2, 6, 1)

    def obeys(row):
        on = np.array([row, planted[1]])
        return rules.unit_rule_excess(case, on) <= 1e-6

    rows = np.array(list(itertools.product([False, True], repeat=6)))
    allowed = rows[[obeys(row) for row in rows]]
    found = nearest_patterns(case, np.zeros(len(rows), dtype=int), rows)
    assert found.possible.all()
    assert all(map(obeys, found.on))
    least = (rows[:, None] != allowed).sum(axis=2).min(axis=1)
    assert (found.on != rows).sum(axis=1).tolist() == least.tolist()


@pytest.mark.parametrize("switches", [True, False])
@pytest.mark.parametrize("seed", range(16))
def test_repair_by_enumeration(seed, switches, monkeypatch):
    if not switches:
        monkeypatch.setattr(search, "switch_until_feasible", lambda *_: None)
    case, feasible, candidates = enumerated(seed)
    for candidate, minimal in itertools.product(candidates, [False, True]):
        solution = scuc.repair(case, candidate, minimal=minimal)
        if not len(feasible):
            assert solution.status == "infeasible"
            continue
        on = solution.commitment.to_numpy()
        assert Reference(case).feasible(on)
        assert len(solution.changes) == (on != candidate).sum()
        assert solution.fewest_changes or not minimal
        if solution.fewest_changes:
            assert len(solution.changes) == (feasible != candidate).sum(axis=(1, 2)).min()


def test_a_feasible_candidate_comes_back_unchanged(guo31, table6):
    solution = scuc.repair(guo31, table6)
    assert solution.commitment.equals(table6)
    assert solution.changes.empty
    assert (solution.status, solution.bound) == ("feasible", None)


def test_the_candidate_is_left_alone(guo31):
    candidate = np.zeros((16, 24), dtype=bool)
    assert scuc.repair(guo31, candidate).feasible
    assert not candidate.any()


def test_the_cheapest_help_is_switched_on():
    case = case_from_text(
        units="unit,p_max,cost_linear,cost_no_load\nA,100,1,0\ndear,50,9,900\ncheap,50,9,40",
        demand="period,1\n1,90\n2,130",
    )
    changes = scuc.repair(case, [[1, 1], [0, 0], [0, 0]]).changes
    assert changes.to_dict("records") == [{"unit": "cheap", "period": 2, "on": True}]


def test_units_are_switched_off_too():
    case = case_from_text(units="unit,p_min,p_max\nA,60,70\nB,40,45", demand="period,1\n1,65")
    solution = scuc.repair(case, [[1], [1]])
    assert solution.changes.to_dict("records") == [{"unit": "B", "period": 1, "on": False}]
    assert "B off in period 1" in str(solution)


def test_cost_decides_between_equally_near_patterns():
    case = case_from_text(
        units="unit,p_max,min_up,cost_no_load,cost_linear\nA,100,1,0,1\nB,50,2,70,5",
        demand="period,1\n1,10\n2,10\n3,10",
    )
    assert not scuc.repair(case, [[1, 1, 1], [0, 1, 0]]).commitment.loc["B"].any()


@pytest.mark.filterwarnings("ignore::scuc_pyomo.InputWarning")
@pytest.mark.parametrize("name", ["each_period_passes_alone", "initial_power_out_of_reach"])
def test_a_case_without_a_schedule_is_proved_so(name):
    case = scuc.read_case(TINY / name)
    solution = scuc.repair(case, np.ones(case.units.status.shape))
    assert solution.status == "infeasible"
    assert solution.reasons[0].rule == "no_schedule"
    assert len(solution.reasons) > 1


def test_the_hopeless_period_is_the_one_named():
    case = case_from_text(units="unit,p_max\nA,50\nB,50", demand="period,1\n1,80\n2,130\n3,80")
    reasons = scuc.repair(case, np.zeros((2, 3))).reasons
    assert {reason.period for reason in reasons} == {2}


@pytest.mark.parametrize(("demand", "unserved"), [(90, 0), (130, 30)])
def test_load_is_shed_only_if_no_schedule_serves_it(demand, unserved):
    case = case_from_text(
        units="unit,p_max,cost_linear\nA,50,1\nB,50,2",
        demand=f"period,1\n1,{demand}",
        settings="setting,value\nunserved_price,1000",
    )
    solution = scuc.repair(case, [[1], [demand > 100]])
    assert solution.unserved.iloc[0, 0] == pytest.approx(unserved)


def test_time_out_is_unknown_rather_than_infeasible_and_builds_no_milp(guo31, monkeypatch):
    monkeypatch.delattr(search, "_search_over_cuts")
    assert scuc.repair(guo31, np.zeros((16, 24)), time_limit=0).status == "unknown"


def test_minimal_must_be_a_flag(guo31, table6):
    with pytest.raises(scuc.InputError, match="minimal"):
        scuc.repair(guo31, table6, minimal="yes")


def test_noisy_copies_of_the_best_rts73_schedule():
    case = scuc.read_case(public_data("cases/rts73"))
    best = scuc.read_schedule(public_data("schedules/rts73_best.csv"), case).to_numpy()
    entries = np.flatnonzero(np.repeat(case.units.committable, case.periods))
    rng, costs = np.random.default_rng(0), []
    for _ in range(100):
        candidate = best.copy()
        candidate.flat[rng.choice(entries, round(0.03 * len(entries)), replace=False)] ^= True
        costs.append(scuc.repair(case, candidate).cost)
    assert None not in costs
    assert np.median(costs) <= 1.03 * 2_072_211
    assert scuc.Prefilter(case).check(repair_schedule(case, candidate).on).feasible


def test_passing_cuts_with_something_to_spare_saves_checks_where_ramps_are_tight(monkeypatch):
    rng, periods, running = np.random.default_rng(12), np.arange(1, 49), np.arange(12) < 5
    size = rng.uniform(20, 100, 12).round()
    ramp = (size * rng.choice([0.02, 0.05, 0.1], 12)).round(1)
    units = pd.DataFrame({"unit": range(12), "p_max": size, "ramp_up": ramp, "ramp_down": ramp})
    units[["p_min", "startup_limit", "shutdown_limit"]] = np.tile(0.3 * size[:, None], 3)
    units = units.assign(min_up=6, min_down=6, initial_status=np.where(running, 9, -9))
    units = units.assign(cost_linear=rng.uniform(10, 30, 12), cost_no_load=100)
    load = size[:5].sum() * 0.8 * (1 + 0.12 * np.sin(periods / 2) + periods / 120)
    case = scuc.Case.from_tables(units=units, demand={"period": periods, "load": load})

    def cuts_needed():
        pool = CutPool(case)
        on = switching.switch_until_feasible(pool, np.tile(running[:, None], 48), np.inf)
        assert scuc.dispatch(case, on).feasible
        return len(pool.constants)

    with_spare = cuts_needed()
    monkeypatch.setattr(switching, "_PLAIN_FAILURES", 1000)
    assert with_spare < cuts_needed()
