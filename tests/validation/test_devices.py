"""Random cases, the period test's reference, campaigns and the baseline, with devices."""

import json
from collections import Counter

import numpy as np
import pytest

import scuc_pyomo as scuc
from scuc_pyomo.case.tables.schema import FURTHER_TABLES
from scuc_validation import Reference, random_case, run_campaign
from scuc_validation.bench import schedule_suite, shift_factors
from scuc_validation.bench.device_baseline import DeviceScheduleLP
from scuc_validation.bench.job import Job
from scuc_validation.campaign.distinct import fingerprint
from scuc_validation.random_cases import planted_case
from scuc_validation.random_devices.features import FEATURES, OFFERS
from scuc_validation.reference.contingencies import aftermaths
from scuc_validation.reference.grid import grid_of
from scuc_validation.schedule_samplers import switched_runs
from scuc_validation.state_samplers import numbered_states, passes_capacity_sums
from tests.support import WITH_DEVICES, case_from_text

pytestmark = pytest.mark.sweep

TABLE_OF = dict(zip(FEATURES, FEATURES, strict=True))
TABLE_OF |= {"products": "reserve_products", "outages": "planned_outages"}
TABLE_OF |= {"profiles": "line_profiles"}

quietly = pytest.mark.filterwarnings("ignore::scuc_pyomo.InputWarning")


def drawn_with(devices):
    sizes = ((seed, 2 + seed % 5, 1 + seed % 4, 1 + seed % 7) for seed in range(40))
    return [planted_case(*each, penalties=True, devices=devices) for each in sizes]


@pytest.fixture(scope="module")
def drawn():
    return drawn_with(FEATURES)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("feature", FEATURES)
def test_a_named_feature_is_there_and_no_other(feature):
    for seed in range(3):
        case = random_case(seed, devices=[feature])
        present = {name for name, table in TABLE_OF.items() if getattr(case, table).names}
        assert present == {feature}


@pytest.mark.parametrize("devices", ["storage", ["stores"], [["storage"]], 1, None])
def test_bad_devices_are_refused(devices):
    with pytest.raises(scuc.InputError, match=r"devices must be .* and profiles"):
        random_case(0, devices=devices)


def test_the_planted_schedule_mostly_stays_feasible(drawn):
    assert sum(Reference(case).feasible(on) for case, on in drawn) >= 32


def edges_of(case):
    stores, offers, products = case.storage, case.reserve_offers, case.reserve_products
    out = [case.unit_names.index(n) for n in case.planned_outages.names if n in case.unit_names]
    periods, lost = range(case.periods), case.contingencies
    return {
        "cyclic": stores.cyclic.any(),
        "losses": stores.standing_loss.any(),
        "reservoir": (stores.inflow > stores.charge_max).any(),
        "final energy": stores.final_energy.any(),
        "offer by a store": any(offers.store),
        "offline beside online": len(offers._pairs) < len(offers.names),
        "reserve counts toward": "reserve" in products.names,
        "counts toward reserve": "reserve" in products.counts_toward,
        "downward": "down" in products.direction,
        "priced product": np.isfinite(products.shortfall_price).any(),
        "priced horizon": np.isfinite(case.constraints.price[case.constraints._over_horizon]).any(),
        "long periods": case.settings.period_hours > 1,
        "new islands": len({len(grid_of(case, t).first_buses) for t in periods}) > 1,
        "must-run unit out": case.units.must_run[out].any(),
        "fixed unit out": not case.units.committable[out].all(),
        "several lost": len(set(lost.names)) < len(lost.names),
        "skipped": any(len(aftermaths(case, t)) < len(set(lost.names)) for t in periods),
    } | {
        name: name in (*case.constraint_terms.quantity, *tables)
        for tables in [case.to_tables()]
        for name in ("power", "on", "start", "flow", "link", *FURTHER_TABLES)
    }


def test_random_cases_reach_every_edge(drawn):
    reached = Counter()
    for case, _ in [*drawn, *drawn_with(OFFERS)]:
        reached.update({edge: int(there) for edge, there in edges_of(case).items()})
    assert not [edge for edge, count in reached.items() if not count]


@quietly
@pytest.mark.parametrize(
    ("store", "violations"),
    [
        ("0,0,0", [20, 15]),  # empty at first, and then what one period can charge
        ("20,15,0", [10, 10]),  # 15 MWh must be left, of which 5 can be charged
        ("0,0,1", [0, 0]),  # cyclic, so any energy will do
        ("0,30,0", [20, 10]),  # out of reach, so period 2 may start with any energy
    ],
)
def test_the_period_test_gives_a_store_its_reachable_energy(store, violations):
    case = case_from_text(
        units="unit,p_max\nA,100",
        demand="period,a\n1,120\n2,120",
        storage="store,charge_max,discharge_max,energy_max,initial_energy,final_energy,cyclic\n"
        f"S,5,30,40,{store}",
    )
    assert [Reference(case).state_violation([1], t) for t in (1, 2)] == pytest.approx(violations)


def test_the_period_test_leaves_out_the_horizon_and_starts_even_in_one_period():
    for row, term in ("N,0,horizon", "power"), ("N,0,period", "start"):
        case = case_from_text(
            units="unit,p_max\nA,100",
            demand="period,a\n1,2",
            constraints=f"constraint,max,span\n{row}",
            constraint_terms=f"constraint,quantity,element\nN,{term},A",
        )
        assert Reference(case).state_violation([1], 1, first=[1]) == 0
        assert Reference(case).violation([[1]]) == pytest.approx(1)


def test_the_capacity_sums_refuse_no_feasible_state(drawn):
    refused = 0
    for case, _ in drawn[:20]:
        states = numbered_states(case, 0, 0, 2 ** (case.units.status[:, 0] < 0).sum())
        reference = Reference(case)
        for on in states[~passes_capacity_sums(case, 0, states)]:
            refused += 1
            assert reference.state_violation(on, 1) > 0
    assert refused > 20


def test_a_campaign_with_devices_agrees_and_keeps_to_its_own_folder(tmp_path):
    counts = {"samples": 80, "schedules": 10, "milp": 3, "seed": 1}
    result = run_campaign("random", **counts, devices=True, out=tmp_path / "wide")
    assert result.agrees
    assert {"product", "constraint", "contingency"} & set(result.agreement["cause"])
    with pytest.raises(scuc.InputError, match="differs in its case"):
        run_campaign("random", **counts, out=tmp_path / "wide")
    with pytest.raises(scuc.InputError, match="differs in its case"):
        run_campaign("random", **counts, devices=True, modes=True, out=tmp_path / "wide")

    run_campaign("random", samples=4, out=tmp_path / "plain")
    released = {"case": fingerprint("random"), "schedule": fingerprint(None), "seed": 0}
    released |= {"period": None, "exhaustive": False, "tolerance": 1e-6}
    assert json.loads((tmp_path / "plain" / "campaign.json").read_text()) == released


def test_only_random_cases_take_devices(guo31):
    with pytest.raises(scuc.InputError, match="only to random cases"):
        run_campaign(guo31, devices=True)
    with pytest.raises(scuc.InputError, match="True or False"):
        run_campaign("random", devices=["storage"])


@pytest.mark.parametrize("dense", [True, False])
def test_the_baseline_agrees_with_the_reference(drawn, dense, monkeypatch):
    if not dense:
        monkeypatch.setattr(shift_factors, "_DENSE_PER_BUS", -np.inf)
    verdicts = set()
    for case, planted in drawn[dense::2]:
        reference, baseline = Reference(case), DeviceScheduleLP(case)
        for on in [planted, *switched_runs(case, planted, np.random.default_rng(0), 4, most=1)]:
            verdicts.add(accepted := baseline.accepts(on))
            assert accepted == reference.feasible(on)
    assert verdicts == {True, False}


def test_the_schedule_suite_takes_devices():
    case = scuc.read_case(WITH_DEVICES / "reserve_behind_a_line")
    job = Job(source=case.name, case=case, read=lambda: case, samples=6)
    row = schedule_suite.measure(job, np.ones((3, 1), dtype=bool))
    assert row["agrees"] and 0 < row["feasible_share"] < 1
