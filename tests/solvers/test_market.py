"""Market results: figures worked out on paper, and books that balance."""

import json

import numpy as np
import pandas as pd
import pytest

import scuc_pyomo as scuc
from scuc_validation import random_case
from tests.support import DATA, case_from_text

DEFAULTS = DATA / "defaults"

TWO_BUSES = {
    "units": """
        unit,bus,p_min,p_max,cost_linear,cost_no_load,startup_cost,committable,fuel,area,reserve_max
        coal,west,0,200,10,0,0,0,coal,W,0
        gas,east,0,100,40,50,300,1,gas,E,0
        wind,west,0,90,0,0,0,0,wind,W,0
    """,
    "demand": "period,west,east\n2030-01-31 00:00,20,40\n2030-01-31 00:30,100,100",
    "lines": "line,from_bus,to_bus,reactance,limit\ntie,west,east,0.1,60",
}


def test_the_figures_of_two_buses_in_half_hours(tmp_path):
    solution = scuc.solve(case_from_text(**TWO_BUSES), gap=0)
    assert solution.energy_by_fuel.round(6).T.to_dict("list") == {
        "coal": [0, 35],
        "gas": [0, 20],
        "wind": [30, 45],
    }
    assert solution.energy_by_area[2].to_dict() == pytest.approx({"W": 80, "E": 20})
    assert solution.curtailment.to_numpy() == pytest.approx(np.array([[0, 0], [0, 0], [30, 0]]))
    assert solution.energy_prices[2].tolist() == pytest.approx([25, 25])
    assert solution.congestion_prices[2].tolist() == pytest.approx([-15, 15])
    assert solution.load_payments[2].tolist() == pytest.approx([500, 2000])
    assert solution.congestion_rent.tolist() == pytest.approx([0, 900])
    expected = [[350, 0, 350, 0], [800, 0, 1125, 325], [450, 0, 0, 0]]
    assert solution.settlement.to_numpy() == pytest.approx(np.array(expected))
    assert solution.violations.empty

    solution.write(tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["start"], summary["end"]) == ("2030-01-31 00:00", "2030-01-31 01:00")
    assert summary["market"]["make_whole"] == pytest.approx(325)
    assert summary["curtailment_mwh"] == pytest.approx(15)
    assert any("period_hours is 0.5" in note for note in summary["notes"])
    assert pd.read_csv(tmp_path / "times.csv")["time"][1] == "2030-01-31 00:30"
    assert pd.read_csv(tmp_path / "settlement.csv", index_col="unit").shape == (3, 4)


def test_reserve_is_paid_the_price_of_all_that_it_counts_toward():
    case = case_from_text(
        units="unit,p_max,cost_linear,reserve_max\ncheap,100,10,0\ndear,100,30,0",
        demand="period,load\n1,100",
        reserve="period,fast,slow\n1,10,25",
        reserve_products="product,direction,counts_toward\nfast,up,slow\nslow,up,",
        reserve_offers="product,unit,limit,price\nfast,cheap,50,1\nslow,dear,50,4",
    )
    settlement = scuc.solve(case, gap=0).settlement
    assert settlement["reserve_revenue"].tolist() == pytest.approx([10 * 21, 15 * 4])
    assert settlement["cost"].tolist() == pytest.approx([900 + 10, 300 + 60])


def test_violations_name_their_contingency():
    case = case_from_text(
        units="unit,bus,p_max,cost_linear\nG,a,90,10",
        demand="period,a,b\n1,0,50\n2,0,100",
        lines="line,from_bus,to_bus,reactance,limit,outage\nL1,a,b,1,70,0\nL2,a,b,1,200,1",
        settings="setting,value\nunserved_price,1000\noverload_price,5",
    )
    rows = scuc.solve(case).violations.round(6).to_numpy().tolist()
    assert rows == [[2, "overload", "L1", "L2", 20], [2, "unserved", "b", None, 10]]


def test_opposed_lossy_links_that_run_at_once_are_noted():
    case = scuc.read_case(DEFAULTS / "cable_runs_both_ways_unnoted")
    assert scuc.solve(case).notes == (
        "Links ab and ba run against each other at once in periods 1 and 2, by up to 81 MW, and "
        "burn power as losses. One link with a negative p_min runs one way at a time.",
    )
    assert scuc.solve(case.replace(cost_linear=20)).notes == ()


@pytest.mark.parametrize(("ends", "flow"), [("a,b", 50), ("b,a", -50)])
def test_a_lossy_link_buys_at_the_end_that_sends(ends, flow):
    case = case_from_text(
        units="unit,bus,p_max,cost_linear\ncheap,a,100,10\ndear,b,100,40",
        demand="period,a,b\n1,0,100",
        links=f"link,from_bus,to_bus,p_max,efficiency\ncable,{ends},50,0.9",
    )
    solution = scuc.solve(case)
    assert solution.link_flows.loc["cable", 1] == pytest.approx(flow)
    assert solution.congestion_rent[1] == pytest.approx(45 * 40 - 50 * 10)
    assert solution.settlement["energy_revenue"].tolist() == pytest.approx([500, 55 * 40])
    assert solution.energy_by_fuel[1].sum() == pytest.approx(105)
    assert solution.summary()["served_mwh"] == 100 and solution.notes == ()


def test_an_import_that_is_too_dear_is_not_curtailed():
    solution = scuc.solve(scuc.read_case(DEFAULTS / "import_called_curtailment"))
    assert (solution.cost, solution.summary()["curtailment_mwh"]) == (2000, 0)


@pytest.mark.parametrize(
    ("fuel", "price", "p_max", "limit", "curtailed"),
    [
        ("", 0, (90, 90), 10, 160),
        ("", -5, (90, 90), 10, 160),
        ("", 2, (90, 80), 10, 150),  # held back by the line
        ("", 2, (90, 80), 999, 130),  # by the least output of coal
        ("", 25, (90, 80), 10, 0),  # dearer than coal, though the peaker is on
        ("", 2, (90, 90), 10, 0),  # nothing tells it from a thermal unit
        ("onwind", 2, (90, 90), 10, 160),
        ("PV", 25, (90, 80), 10, 170),
        ("hydro", 0, (90, 90), 10, 160),
        ("hydro", 60, (90, 80), 10, 0),
        ("import", -5, (90, 80), 10, 0),
        ("nuclear", 2, (90, 80), 10, 0),
    ],
)
def test_curtailment_follows_the_fuel_or_else_the_price(fuel, price, p_max, limit, curtailed):
    case = case_from_text(
        units=f"""
            unit,bus,p_min,p_max,committable,must_run,cost_linear,fuel
            far,hill,0,90,0,0,{price},{fuel}
            coal,town,25,100,1,1,20,
            peaker,town,5,100,1,1,100,
        """,
        profiles=f"unit,period,p_max\nfar,1,{p_max[0]}\nfar,2,{p_max[1]}",
        demand="period,town\n1,50\n2,50",
        lines=f"line,from_bus,to_bus,reactance,limit\nL,hill,town,0.1,{limit}",
    )
    unused = scuc.dispatch(case, np.ones((3, 2))).curtailment.sum(axis=1)
    assert unused.tolist() == pytest.approx([curtailed, 0, 0])


def test_flexible_load_is_load_served_and_its_bids_stand_apart():
    solution = scuc.solve(scuc.read_case(DEFAULTS / "flexible_load_shown_as_generation"))
    summary = solution.summary()
    keys = "cost", "served_mwh", "flexible_load_mwh", "production_cost", "bid_value"
    assert [summary[key] for key in keys] == pytest.approx([-2000, 150, 50, 3000, 5000])
    assert solution.costs[1][["running", "bids"]].tolist() == pytest.approx([3000, -5000])
    assert summary["energy_by_fuel_mwh"] == pytest.approx({"other": 150})
    assert summary["market"]["load_payments"] == summary["market"]["energy_revenue"] == 3000
    assert solution.settlement.round(6).T.to_dict("list") == {
        "coal": [3000, 0, 3000, 0, 0, 0],
        "smelter": [0, 0, 0, 0, 1000, 5000],
    }
    assert "running 3,000.00, bids -5,000.00" in str(solution)
    assert "150.00 MWh served, of which 50.00 flexible" in str(solution)
    assert "1 of 1 on over 1 period, 1 start; 1 not committable" in str(solution)


def test_a_unit_that_trades_both_ways_and_a_load_that_must_be_met():
    case = case_from_text(
        units="""
            unit,p_min,p_max,committable,cost_linear,fuel
            coal,0,100,1,20,coal
            border,-30,30,0,50,import
            pump,-10,-10,0,0,water
        """,
        demand="period,town\n1,40\n2,110",
    )
    solution = scuc.solve(case)
    assert solution.energy_by_fuel.T.to_dict("list") == {"coal": [80, 100], "import": [0, 20]}
    assert solution.settlement.loc["border"].tolist() == [1000, 0, 1000, 0, 600, 1500]
    assert solution.settlement.loc["pump"].tolist() == [0, 0, 0, 0, 700, 0]
    assert not solution.curtailment.to_numpy().any()


@pytest.mark.parametrize("route", [scuc.solve, scuc.simulate])
def test_a_good_day_does_not_pay_for_a_bad_one(route):
    solution = route(scuc.read_case(DEFAULTS / "make_whole_nets_days"), gap=0)
    assert solution.settlement["make_whole"].to_dict() == pytest.approx({"mid": 2400, "peaker": 0})


def test_a_store_is_not_made_whole_for_energy_that_it_sells_the_next_day():
    case = case_from_text(
        units="unit,p_max,cost_linear\nbase,100,10\npeak,100,50",
        demand="period,town\n1,50\n2,150",
        storage="store,charge_max,discharge_max,energy_max,initial_energy\nS,10,10,240,0",
        settings="setting,value\nperiod_hours,24",
    )
    assert scuc.solve(case).settlement.loc["S"].tolist() == pytest.approx([240 * 40, 0, 0, 0])


@pytest.mark.parametrize("seed", [*range(7), 8, 9, 10])
def test_the_books_balance(seed):
    with_devices = seed % 2 == 0
    case = random_case(seed, buses=5, devices=with_devices, penalties=seed % 3 == 0)
    solution = scuc.solve(case, gap=0.05)
    settlement, rent = solution.settlement, solution.congestion_rent.sum()
    paid = solution.load_payments.to_numpy().sum()
    assert paid == pytest.approx(settlement["energy_revenue"].sum() + rent, abs=1e-3)
    own = solution.costs.filter(["running", "startup", "shutdown", "storage", "awards"], axis=0)
    assert settlement["cost"].sum() == pytest.approx(own.to_numpy().sum())
    margin = settlement.eval("energy_revenue + reserve_revenue + make_whole - cost")
    assert (margin > -1e-6).all() and (margin * settlement["make_whole"]).abs().max() < 1e-3
    hours, binding = case.settings.period_hours, solution.binding
    assert solution.energy_by_fuel.sum().tolist() == pytest.approx(solution.energy_by_area.sum())
    weighted = solution.congestion_prices * case.demand.clip(0)
    assert weighted.sum().abs().max() < 1e-4
    if not (with_devices or case.lines.phase_shift.any()):
        # The duals of the lines give the rent without the prices of the buses.
        assert rent == pytest.approx(
            hours * (binding["shadow_price"] * binding["flow"].abs()).sum(), abs=1e-3
        )
