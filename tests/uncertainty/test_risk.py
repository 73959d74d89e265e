"""The sampler and the indices against closed forms, and the costs against the reference."""

import itertools
import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import scuc_pyomo as scuc
from scuc_pyomo.cli import main
from scuc_validation import Reference
from scuc_validation.random_cases import planted_case
from tests.support import case_from_text, exit_code

SIZES, RATES = np.array([100, 100, 50]), np.array([0.1, 0.2, 0.05])
FLEET = case_from_text(
    units="""unit,p_max,cost_linear,forced_outage_rate,repair_hours
        A,100,10,0.1,2
        B,100,10,0.2,4
        C,50,10,0.05,1""",
    demand="period,a\n1,120\n2,220\n3,40",
    reserve="period,reserve\n1,30\n2,30\n3,30",
    settings="setting,value\nperiod_hours,0.5",
)
ALL_ON = np.ones((3, 3))
# The capacity outage table.
STATES = np.array(list(itertools.product([0, 1], repeat=3)))
CHANCES = np.where(STATES, 1 - RATES, RATES).prod(axis=1)
SHORT = (FLEET.demand - (STATES @ SIZES)[:, None]).clip(0)


def test_the_indices_of_a_listed_outage_table_are_exact():
    futures = scuc.Scenarios(available=np.repeat(STATES[..., None], 3, 2), probabilities=CHANCES)
    risk = scuc.assess(FLEET, ALL_ON, futures, unserved_price=1000)
    costs = 0.5 * (10 * 380 + 990 * SHORT.sum(axis=1))
    assert risk.unserved == pytest.approx(SHORT) and risk.cost == pytest.approx(costs)
    assert risk.expected_cost == pytest.approx(CHANCES @ costs)
    assert risk.lolp == pytest.approx(1 - 0.9 * 0.8 * 0.95)
    assert risk.lole == pytest.approx(0.5 * CHANCES @ (SHORT > 0).sum(axis=1))
    assert risk.eens == pytest.approx(0.5 * CHANCES @ SHORT.sum(axis=1))
    each_in_1000 = np.sort(np.repeat(costs, (1000 * CHANCES).round().astype(int)))
    assert risk.summary()["tail_cost"] == pytest.approx(each_in_1000[-50:].mean())


def test_sampled_outages_meet_the_outage_table_in_every_period():
    risk = scuc.assess(FLEET, ALL_ON, scuc.sample_scenarios(FLEET, 8000, forced_outages=True))
    table = risk.by_period
    for name, right in ("lolp", CHANCES @ (SHORT > 0)), ("eens", 0.5 * CHANCES @ SHORT):
        width = table[f"{name}_high"] - table[f"{name}_low"]
        assert (abs(table[name] - right) < width).all()
    assert "10,000 per MWh, as the case has no price" in str(risk)


def test_an_outage_ends_at_the_rate_of_repair():
    out = ~scuc.sample_scenarios(FLEET, 20_000, forced_outages=True).available
    repair = 1 / FLEET.units.repair_hours
    stays = RATES + (1 - RATES) * np.exp(-0.5 * (repair + repair * RATES / (1 - RATES)))
    assert (out[..., 1:] & out[..., :-1]).sum((0, 2)) / out[..., :-1].sum((0, 2)) == pytest.approx(
        stays, abs=0.03
    )


def test_demand_errors_are_normal_and_correlated():
    futures = scuc.sample_scenarios(FLEET, 8000, demand_error=0.1)
    errors = futures.demand[:, 0] / FLEET.demand - 1
    assert errors.std(axis=0) == pytest.approx([0.1] * 3, rel=0.03)
    assert np.corrcoef(errors.T)[0] == pytest.approx([1, 0.9**0.5, 0.9], abs=0.01)
    for keep_reserve, room in (False, 30), (True, 0):
        risk = scuc.assess(FLEET, ALL_ON, futures, keep_reserve=keep_reserve)
        assert risk.by_period["lolp"][2] == pytest.approx(stats.norm.sf(room / 22), abs=0.015)


def test_the_intervals_cover_the_truth_as_often_as_they_say():
    def covers(seed):
        futures = scuc.sample_scenarios(FLEET, 300, forced_outages=True, seed=seed)
        low, high = scuc.assess(FLEET, ALL_ON, futures).summary()["intervals"]["eens"]
        return low <= 0.5 * CHANCES @ SHORT.sum(axis=1) <= high

    assert 52 <= sum(map(covers, range(60))) < 60


def test_renewables_stay_within_their_capacity_and_others_stay_put():
    case = case_from_text(
        units="unit,p_max,committable,fuel\nW,80,0,wind\nR,50,0,solar\nH,40,0,hydro\nG,99,1,",
        demand="period,a\n1,50\n2,50",
        profiles="unit,period,p_min,p_max\nW,1,0,20\nR,1,10,10\nR,2,50,50\nH,1,0,10",
    )
    futures = scuc.sample_scenarios(case, 2000, renewable_error=0.2)
    assert futures.p_max[:, 0, 0].std() == pytest.approx(4, rel=0.05)
    assert futures.p_max.max(axis=(0, 2)).tolist() == [80, 50, 40, 99]
    assert (futures.p_min[:, 1] == futures.p_max[:, 1]).all()
    assert (futures.p_max[:, 2:] == case.units.p_max[2:]).all() and futures.demand is None


def test_a_future_depends_on_its_seed_and_number_alone():
    options = {"demand_error": 0.1, "forced_outages": True, "seed": 5}
    many, few = (scuc.sample_scenarios(FLEET, count, **options) for count in (1200, 7))
    assert (many.demand[:7] == few.demand).all()
    assert (many.demand != scuc.sample_scenarios(FLEET, 1200, demand_error=0.1).demand).all()
    listed = scuc.Scenarios(demand=many.demand, available=many.available)
    with ThreadPoolExecutor(2) as pool:
        apart = scuc.assess(FLEET, ALL_ON, many, executor=pool)
    assert apart.cost == pytest.approx(scuc.assess(FLEET, ALL_ON, listed).cost)


@pytest.mark.filterwarnings("ignore::scuc_pyomo.InputWarning")
@pytest.mark.parametrize("seed", range(12))
def test_each_future_costs_what_the_reference_says(seed):
    case, on = planted_case(seed, 4, 4, 3, devices=True)
    futures = scuc.sample_scenarios(case, 8, demand_error=0.2)
    risk = scuc.assess(case, on, futures, unserved_price=900, keep_reserve=True, gap=1e-7)
    priced = replace(case, settings=replace(case.settings, unserved_price=900, surplus_price=900))
    right = [Reference(priced.replace(demand=each)).least_cost(on) for each in futures.demand]
    assert risk.cost == pytest.approx(right, rel=1e-5)

    tables = priced.to_tables()
    tables["reserve"].iloc[:, 1:] = 0.0
    free = scuc.Case.from_tables(**tables)
    right = [Reference(free.replace(demand=each)).least_cost(on) for each in futures.demand[:2]]
    risk = scuc.assess(case, on, futures, unserved_price=900, gap=1e-7)
    assert risk.cost[:2] == pytest.approx(right, rel=1e-5)


def test_a_future_without_a_dispatch_is_not_passed_over(tmp_path):
    tables = FLEET.to_tables() | {"constraints": [{"constraint": "least", "min": 10}]}
    terms = [{"constraint": "least", "quantity": "power", "element": "A"}]
    case = scuc.Case.from_tables(**tables, constraint_terms=terms)
    with pytest.warns(scuc.InputWarning, match="1 of the futures have no dispatch"):
        risk = scuc.assess(case, ALL_ON, scuc.Scenarios(available=[ALL_ON, 0 * ALL_ON]))
    assert (risk.expected_cost, risk.lolp) == (np.inf, 0.5) and np.isnan(
        [risk.eens, risk.lole]
    ).all()
    risk.write(tmp_path)
    scuc.report.write_report(risk, tmp_path / "page.html")
    assert json.loads((tmp_path / "risk.json").read_text())["expected_cost"] is None


TWO = [FLEET.demand] * 2


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: scuc.Scenarios(), "need one of demand"),
        (lambda: scuc.Scenarios(demand=TWO, probabilities=[0.5, 0.6]), "sum to 1.1, not to 1"),
        (lambda: scuc.Scenarios(demand=TWO, probabilities=[2, -1]), "-1 is not a number from 0"),
        (lambda: scuc.Scenarios(demand=TWO, probabilities=[1]), "expected 2, got shape"),
        (
            lambda: scuc.Scenarios(demand=TWO, available=[ALL_ON]),
            "demand has 2 and available has 1",
        ),
        (lambda: scuc.Scenarios(available=ALL_ON), "available: expected a leading axis"),
        (lambda: scuc.Scenarios(demand=np.ones((2, 1, 4))), "demand: expected shape"),
        (lambda: scuc.sample_scenarios(FLEET, 5, demand_error=3), "a share from 0 to 1"),
        (lambda: scuc.sample_scenarios(FLEET, 5, renewable_error=0.1), "no unit has a wind"),
        (lambda: scuc.sample_scenarios(FLEET.slice(1, 2), 5), "whose periods differ"),
        (lambda: TWO, "futures must be Scenarios"),
    ],
)
def test_faulty_futures(make, cause):
    with pytest.raises(scuc.InputError, match=cause):
        scuc.assess(FLEET, ALL_ON, make())


def test_a_schedule_that_breaks_a_units_rule_is_refused():
    case = case_from_text(units="unit,p_max,min_up\nA,100,2", demand="period,a\n1,5\n2,5")
    with pytest.raises(scuc.InputError, match="breaks a unit's own rule"):
        scuc.assess(case, [[1, 0]], scuc.sample_scenarios(case, 3, demand_error=0.1))


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.sweep)])
def test_the_command(tmp_path, capsys, workers):
    scuc.write_case(FLEET, tmp_path / "case")
    np.save(tmp_path / "on.npy", ALL_ON)
    command = "assess", tmp_path / "case", tmp_path / "on.npy", "--futures", 600, "--json"
    assert exit_code(main, *command) == 2
    capsys.readouterr()
    assert (
        exit_code(main, *command, "--forced-outages", "--workers", workers, "--out", tmp_path) == 0
    )
    risk = scuc.assess(FLEET, ALL_ON, scuc.sample_scenarios(FLEET, 600, forced_outages=True))
    assert json.loads(capsys.readouterr().out)["eens"] == pytest.approx(risk.eens)
    assert "with foresight" in (tmp_path / "risk.html").read_text("utf-8")
