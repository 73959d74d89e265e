"""`simulate(actual=)`: costs and payments on paper, no foresight, and books that balance."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import scuc_pyomo as scuc
from scuc_pyomo.cli import main
from scuc_validation import Reference, random_case
from scuc_validation.random_devices.features import FEATURES, OFFERS
from tests.support import exit_code, public_data


def town(demand, hours=1.0, fast=0, start=None, units=None, **tables):
    labels = range(1, len(demand) + 1)
    if start:
        labels = pd.date_range(start, periods=len(demand), freq=pd.Timedelta(hours=hours))
    own = {"unit": ["base", "peak"], "p_max": [100, 50], "cost_linear": [10, 50]}
    own |= {"cost_no_load": [0, 100], "initial_status": [100, -100], "fast_start": [0, fast]}
    return scuc.Case.from_tables(
        units=own | (units or {}),
        demand={"period": labels, "a": demand},
        settings={"period_hours": hours},
        **tables,
    )


PLAN = town([80, 90])
ACTUAL = [80, 80, 90, 120]


def test_without_a_fast_start_load_is_shed_at_a_price_that_is_named():
    found = scuc.simulate(PLAN, actual=town(ACTUAL, 0.5))
    assert found.day_ahead.cost == pytest.approx(1700) and found.day_ahead.case is PLAN
    assert found.cost == pytest.approx(0.5 * (3500 + 20 * 10_000))
    assert (found.status, found.bound) == ("feasible", None)
    assert "in real time it costs 10,000 per MWh" in str(found)
    assert found.summary()["day_ahead_cost"] == found.day_ahead.cost


def test_the_plan_settles_at_its_prices_and_deviations_at_the_actual_ones():
    found = scuc.simulate(PLAN, actual=town(ACTUAL, 0.5, fast=1))
    assert found.commitment.loc["peak"].tolist() == [0, 0, 0, 1]
    assert found.cost == pytest.approx(0.5 * (3500 + 100 + 20 * 50))
    assert found.prices.loc["a"].tolist() == pytest.approx([10, 10, 10, 50])
    books = found.settlement
    assert books["day_ahead_revenue"].tolist() == pytest.approx([1700, 0])
    assert books["energy_revenue"].tolist() == pytest.approx([1700 + 5 * 50, 10 * 50])
    assert books["make_whole"].tolist() == pytest.approx([0, 50])
    assert found.load_payments.loc["a"].tolist() == pytest.approx([400, 400, 450, 450 + 15 * 50])


def test_wind_that_falls_short_buys_back_and_is_not_made_whole():
    wind = {"committable": [1, 0], "cost_linear": [10, 0], "cost_no_load": 0, "initial_status": 9}
    plan = town([80], units=wind)
    found = scuc.simulate(plan, actual=plan.replace(p_max={"peak": 0}, demand=[110]))
    assert found.settlement.loc["peak", "energy_revenue"] == pytest.approx(50 * (10 - 10_000))
    assert found.settlement.loc["peak", "make_whole"] == 0


def test_a_unit_ramps_down_in_time_for_a_stop_that_no_window_sees():
    def case(parts):
        slow = {"ramp_down": [np.inf, 20 / parts], "shutdown_limit": [np.inf, 10]}
        slow |= {"initial_status": [99, 99], "cost_linear": [50, 10], "initial_power": [0, 40]}
        out = [{"unit": "peak", "first": 3 * parts + 1, "last": 4 * parts}]
        return town([90] * 4 * parts, 1 / parts, units=slow, planned_outages=out)

    actual = replace(case(4), planned_outages=town([90] * 16).planned_outages)
    actual = replace(actual, units=replace(actual.units, status=np.full((2, 16), -1)))
    found = scuc.simulate(case(1), actual=actual, real_time_step=1, real_time_look_ahead=0)
    assert found.dispatch.loc["peak"].tolist() == pytest.approx(
        [50, 50, 50, 50, 45, 40, 35, 30, 25, 20, 15, 10, 0, 0, 0, 0]
    )


def test_a_unit_trips_from_any_output_and_is_not_seen_to_before():
    rules = {"min_up": [200, 1], "min_down": [5, 1], "shutdown_limit": [10, np.inf]}
    plan, trip = town([80] * 4, units=rules), [{"unit": "base", "first": 3, "last": 3}]
    found = scuc.simulate(plan, actual=town([80] * 4, fast=1, units=rules, planned_outages=trip))
    assert found.dispatch.to_numpy().tolist() == [[80, 80, 0, 80], [0, 0, 50, 0]]
    assert "The actual statuses of base overrode the plan" in str(found)


def test_a_store_keeps_to_the_plan_until_prices_rise():
    store = [{"store": "s", "charge_max": 20, "discharge_max": 20, "energy_max": 20}]
    store[0]["initial_energy"] = 20
    dear = {"cost_no_load": 0, "initial_status": 9, "must_run": 1}
    plan = town([50, 50, 50, 140, 50], storage=store, units=dear)
    short = {"real_time_look_ahead": 0}
    assert scuc.simulate(plan, actual=plan, **short).cost == pytest.approx(scuc.solve(plan).cost)
    found = scuc.simulate(plan, actual=plan.replace(demand=[50, 165, 50, 90, 50]), **short)
    assert found.storage_discharge.loc["s", 2] >= 15 - 1e-6 and not found.unserved.any().any()
    assert found.stored_energy.loc["s", 3] == pytest.approx(20)


def test_warm_up_saved_windows_and_a_time_out(tmp_path):
    actual = town(ACTUAL, 0.5, fast=1)
    first = scuc.simulate(PLAN, actual=actual, warm_up=1, out=tmp_path)
    assert (first.case.periods, first.day_ahead.case.periods) == (2, 1)
    assert first.settlement["day_ahead_revenue"].sum() == pytest.approx(900)
    again = scuc.simulate(PLAN, actual=actual, warm_up=1, out=tmp_path)
    assert again.cost == first.cost and "2 windows came from an earlier run." in again.notes
    assert scuc.simulate(PLAN, actual=actual, time_limit=0).status == "unknown"


def test_a_hard_limit_that_real_time_cannot_keep_stops_it_with_the_reason():
    least = {
        "constraints": [{"constraint": "c", "min": 60}],
        "constraint_terms": [{"constraint": "c", "quantity": "power", "element": "base"}],
    }
    plan = town([80] * 4, **least)
    actual = plan.replace(p_max=[[100, 100, 100, 50], [50] * 4])
    found = scuc.simulate(plan, actual=actual)
    assert found.status == "unknown" and found.reasons[0].period == 4
    assert found.completed.case.periods == 2 and found.day_ahead.feasible


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"actual": "folder"}, "actual must be a Case, not str"),
        (
            {"actual": town([1, 2], units={"unit": ["base", "x"]})},
            "only one of them has peak and x",
        ),
        ({"actual": town([1, 2], units={"unit": ["peak", "base"]})}, "their order differs"),
        ({"actual": town([1, 2, 3], 2 / 3)}, "periods of 40 min do not divide the plan's of 60"),
        ({"actual": town([1], 2)}, "periods of 120 min do not divide"),
        ({"actual": town([1, 2, 3], 0.5)}, "it covers 1.5 hours, and the plan 2"),
        (
            {"actual": town([1, 2], start="2030-01-02")},
            "it starts at 2030-01-02 00:00, and the plan",
        ),
        ({"actual": PLAN, "real_time_step": 0}, "real_time_step must be 1 or more"),
        ({"real_time_look_ahead": 2}, "need an actual case"),
    ],
)
def test_an_actual_case_that_does_not_fit_is_refused(options, cause):
    with pytest.raises(scuc.InputError, match=cause):
        scuc.simulate(town([80, 90], start="2030-01-01"), **options)


def books_balance(solution):
    paid, books = solution.load_payments.to_numpy().sum(), solution.settlement
    earned = books["energy_revenue"].sum() + solution.congestion_rent.sum()
    return paid == pytest.approx(earned, rel=1e-6, abs=1e-2)


def off_the_forecast(case, rng, since=0):
    later, units = np.arange(case.periods) >= since, case.units
    demand = case.demand * (1 + later * rng.uniform(-0.2, 0.2, case.demand.shape))
    lost = later * rng.uniform(0, 0.5, units.p_max.shape) * (units.p_max - units.p_min)
    actual = case.replace(demand=demand, p_max=np.maximum(units.p_max - lost, units.p_min))
    if case.storage.names:
        inflow = case.storage.inflow * (1 - later * rng.uniform(0, 1))
        actual = replace(actual, storage=replace(case.storage, inflow=inflow))
    return actual


@pytest.mark.parametrize("seed", range(30))
def test_real_time_is_blind_to_what_comes_later_and_its_books_balance(seed):
    rng = np.random.default_rng(seed)
    devices = [name for name in (*OFFERS, *FEATURES) if rng.random() < 0.3]
    case = random_case(seed, units=4, periods=7, buses=3, devices=devices, penalties=seed % 2)
    case = replace(
        case, units=replace(case.units, fast_start=rng.random(len(case.unit_names)) < 0.5)
    )
    actual, ahead = off_the_forecast(case, rng), seed % 3
    runs = [
        scuc.simulate(case, actual=each, real_time_look_ahead=ahead)
        for each in (actual, off_the_forecast(actual, rng, since=5))
    ]
    if runs[0].day_ahead is None:
        assert not scuc.solve(case).feasible
        return
    done = [run if run.feasible else run.completed for run in runs]
    early = [None if run is None else run.dispatch.to_numpy()[:, : 5 - ahead] for run in done]
    assert np.array_equal(*early)
    if runs[0].feasible:
        found, planned = runs[0], runs[0].day_ahead.commitment.to_numpy()
        on = found.commitment.to_numpy()
        assert (on >= planned).all() and (on == planned)[~case.units.fast_start].all()
        assert found.cost >= Reference(found.case).least_cost(on) - 1e-3 * abs(found.cost) - 1e-3
        assert books_balance(found)
    else:
        assert case.constraints.names or case.storage.names or case.contingencies.names


def test_a_day_of_prescients_five_buses_from_one_command(tmp_path, capsys):
    source, day = public_data("public/prescient/5bus"), ("--start=2020-01-01", "--end=2020-01-02")
    fast = "--fast-start", "*_CT", "--outage", "4_STEAM", "2", "3"
    assert exit_code(main, "simulate", source, *day, "--real-time", *fast, "--out", tmp_path) == 0
    summary, plan = (
        json.loads((tmp_path / d / "summary.json").read_text()) for d in ("", "day_ahead")
    )
    assert (summary["periods"], plan["periods"]) == (288, 24)
    assert summary["day_ahead_cost"] == plan["cost"]
    market = summary["market"]
    earned = market["energy_revenue"] + market["congestion_rent"]
    assert market["load_payments"] == pytest.approx(earned)
    assert "4_STEAM is taken out from period 13 (2020-01-01 01:00) to 36" in str(summary["notes"])
    assert "Earned by deviations" in (tmp_path / "report.html").read_text()


def test_the_real_time_series_are_read_in_their_own_periods():
    source, day = public_data("public/prescient/5bus"), {"start": "2020-01-01", "end": "2020-01-02"}
    with pytest.warns(scuc.InputWarning):
        hourly, short = (
            scuc.read_case(source, market=m, **day) for m in ("day_ahead", "real_time")
        )
    load = pd.read_csv(source / "REAL_TIME_load.csv", nrows=288)[["1", "2"]].sum(axis=1)
    assert short.demand.sum(axis=0) == pytest.approx(load.to_numpy())
    assert short.units.min_up[:4].tolist() == (12 * hourly.units.min_up[:4]).tolist()
    assert short.units.ramp_up[:4, 0] == pytest.approx(hourly.units.ramp_up[:4, 0] / 12)


@pytest.mark.parametrize(
    "market, cause", [("real_time", "only data in RTS-GMLC's layout"), ("spot", "market must be")]
)
def test_other_formats_have_no_real_time(market, cause):
    with pytest.raises(scuc.InputError, match=cause):
        scuc.read_case("guo31", market=market)


def test_any_case_may_be_the_actual_one_of_a_command(tmp_path, capsys):
    scuc.write_case(PLAN, tmp_path / "plan")
    scuc.write_case(town(ACTUAL, 0.5), tmp_path / "actual")
    command = "simulate", tmp_path / "plan", "--actual", tmp_path / "actual", "--fast-start"
    assert exit_code(main, *command, "peak", "--out", tmp_path / "out") == 0
    assert "cost 2,300.00" in capsys.readouterr().out
    assert "Earned day ahead" in (tmp_path / "out" / "report.html").read_text()
    assert exit_code(main, *command, "peek") == 2
    assert "did you mean 'peak'" in capsys.readouterr().err
    assert exit_code(main, *command[:2], "--out", tmp_path / "out") == 0
    assert not (tmp_path / "out" / "day_ahead").exists()
