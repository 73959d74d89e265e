"""A rolling simulation gives one checked solution, or stops honestly with what is done."""

import gc
import weakref

import numpy as np
import pytest

import scuc_pyomo as scuc
from scuc_pyomo.simulation import rolling
from scuc_pyomo.solvers.rolling import loop
from scuc_validation import Reference, random_case
from scuc_validation.random_devices.features import OFFERS
from tests.support import case_from_text

UNITS = """
    unit,p_min,p_max,cost_linear,cost_no_load,min_down,initial_status
    base,40,100,10,100,3,on
    peak,0,60,50,1,1,off
"""


def with_demand(*demand, units=UNITS, **tables):
    rows = "".join(f"{t},{value}\n" for t, value in enumerate(demand, 1))
    return case_from_text(units=units, demand="period,load\n" + rows, **tables)


@pytest.mark.parametrize("seed", range(24))
def test_a_simulation_is_true_to_the_whole_case(seed):
    devices = ["unit_profiles"] if seed >= 14 else seed > 2
    devices = ["storage", *OFFERS] if seed >= 18 else devices
    case = random_case(seed, periods=6, quadratic=False, devices=devices, penalties=seed % 4 == 0)
    best = scuc.solve(case, gap=0)
    found = scuc.simulate(case, step=1 + seed % 3, look_ahead=seed % 4, gap=0)
    assert found.feasible == best.feasible
    if found.feasible:
        least = Reference(case).least_cost(found.commitment.to_numpy())
        assert found.cost + 1e-4 >= least >= best.cost - 1e-4
        market = found.summary()["market"]
        paid = market["load_payments"] - market["congestion_rent"]
        assert paid == pytest.approx(market["energy_revenue"], abs=1e-3)
    else:
        assert "The simulation stopped" in found.notes[-1] and found.status == "infeasible"
        assert found.completed is None or found.completed.feasible
    if best.feasible:
        foreseen = scuc.simulate(case, step=2, look_ahead=4, gap=0)
        assert foreseen.cost == pytest.approx(best.cost, abs=1e-4)


def test_the_look_ahead_is_planned_and_not_paid_for():
    case = with_demand(50, 0, 50, 50, 150, 50)
    found = scuc.simulate(case, step=2, look_ahead=3, gap=0)
    assert (found.status, found.bound) == ("feasible", None)
    assert found.cost == pytest.approx(scuc.solve(case, gap=0).cost)
    assert found.history["cost"].iloc[-1] == pytest.approx(found.cost)
    assert scuc.simulate(case).status == "optimal"


def dead_end(*demand, **tables):
    """The dear base unit stops when it can, and then cannot come back in time."""
    return with_demand(*demand, units=UNITS.replace("10,100,3", "10,3000,3"), **tables)


@pytest.mark.parametrize("tables", [{}, {"settings": "setting,value\nunserved_price,9000"}])
def test_a_dead_end_is_solved_again_with_the_windows_before_it(tables):
    case = dead_end(100, 100, 50, 41, 150, **tables)
    found = scuc.simulate(case, step=1, look_ahead=0, gap=0)
    assert found.cost == pytest.approx(scuc.solve(case, gap=0).cost)
    assert "Window 5 was solved again, together with those before it." in found.notes
    assert found.history["cost"].iloc[-1] == pytest.approx(found.cost)


def test_shedding_that_no_earlier_choice_avoids_stands():
    case = with_demand(50, 50, 170, settings="setting,value\nunserved_price,9000")
    found = scuc.simulate(case, step=1, look_ahead=0)
    assert found.unserved.to_numpy().sum() == pytest.approx(10)
    assert not any("solved again" in note for note in found.notes)


@pytest.mark.parametrize(("demand", "period"), [((50, 50, 170), 3), ((50, 20, 150), 3)])
def test_infeasible_is_said_with_a_proof_for_the_whole_case(demand, period):
    found = scuc.simulate(with_demand(*demand), step=2, look_ahead=0)
    assert found.status == scuc.solve(with_demand(*demand)).status == "infeasible"
    assert found.reasons[0].period in (period - 1, period) and found.completed.case.periods == 2
    assert "as the case has no schedule" in found.notes[-1]


def test_a_dead_end_beyond_reach_is_not_called_infeasible(monkeypatch):
    monkeypatch.setattr(loop, "_MOST_STATUSES", 0)
    monkeypatch.setattr(loop, "_MOST_WINDOWS", 1)
    found = scuc.simulate(dead_end(50, 41, 150), step=2, look_ahead=0)
    assert (found.status, found.reasons[0].period) == ("unknown", 3)
    assert "a longer look-ahead may help. Period 3:" in found.reasons[0].message
    assert found.completed.dispatch.sum().tolist() == pytest.approx([50, 41])


@pytest.mark.parametrize("warm_up", [1, 2, 5])
def test_a_warm_up_is_left_out_of_every_result(warm_up, tmp_path):
    case = with_demand(
        *(50, 120, 50, 50, 150, 50),
        storage="store,charge_max,discharge_max,energy_max,cyclic\nS,10,20,20,1",
        constraints="constraint,max,span\nfuel,440,horizon",
        constraint_terms="constraint,quantity,element\nfuel,power,base",
    )
    whole, rest = (scuc.simulate(case, step=2, look_ahead=1, warm_up=k) for k in (0, warm_up))
    assert rest.case.periods == 6 - warm_up and "warm-up" in rest.notes[-1]
    for table in "dispatch", "costs", "prices", "stored_energy", "guide_levels":
        assert getattr(rest, table).to_numpy() == pytest.approx(
            getattr(whole, table).to_numpy()[:, warm_up:]
        )
    assert scuc.Prefilter(rest.case).check(rest.commitment).feasible


def test_a_stop_at_a_join_takes_back_spare_reserve():
    units = "unit,p_min,p_max,shutdown_limit,cost_linear\nA,10,100,30,1\nB,0,50,,9"
    found = scuc.simulate(with_demand(20, 5, units=units), step=1, look_ahead=0)
    assert found.reserve.loc["A"].tolist() == pytest.approx([10, 0])


@pytest.mark.parametrize("ending", ["0,40,40", "1,0,0"])
def test_stores_end_as_the_case_asks(ending):
    columns = "store,charge_max,discharge_max,energy_max,cyclic,initial_energy,final_energy"
    case = with_demand(150, 50, 150, 60, storage=f"{columns}\nS,10,40,40,{ending}")
    found = scuc.simulate(case, step=2, look_ahead=0, gap=0)
    assert found.feasible
    assert found.storage_discharge.to_numpy().sum() >= 10


@pytest.mark.parametrize(("demand", "most"), [((90,) * 4, 240), ((150, 150, 50, 50), 240)])
def test_a_limit_over_the_horizon_is_used_up_and_has_its_price(demand, most):
    case = with_demand(
        *demand,
        constraints=f"constraint,max,span\nfuel,{most},horizon",
        constraint_terms="constraint,quantity,element\nfuel,power,base",
    )
    found = scuc.simulate(case, step=2, look_ahead=0, gap=0)
    assert found.constraint_values.to_numpy().sum() == pytest.approx(most)
    assert found.constraint_prices.to_numpy() == pytest.approx(40)


def test_an_interrupted_run_resumes_and_a_changed_or_damaged_window_is_solved_anew(tmp_path):
    def run(case, stop_in="", **options):
        solved = set()

        def progress(step):
            window, _, stage = step.stage.partition(":")
            solved.update([int(window.split()[1])] if stage else [])
            if window == stop_in:
                raise KeyboardInterrupt

        found = scuc.simulate(
            case, step=2, look_ahead=1, out=tmp_path, progress=progress, **options
        )
        return found, sorted(solved)

    case = with_demand(50, 120, 50, 50, 150, 50)
    stopped, solved = run(case, "window 2 of 3")
    assert (stopped.status, stopped.completed.case.periods, solved) == ("unknown", 2, [1, 2])
    assert "interrupted" in stopped.notes[-1]
    resumed, solved = run(case)
    assert solved == [2, 3]
    assert resumed.dispatch.equals(scuc.simulate(case, step=2, look_ahead=1).dispatch)
    assert run(case)[0].prices.equals(resumed.prices)
    (tmp_path / "windows" / "0002.npz").write_bytes(b"PK cut short")
    assert run(case)[1] == [2]
    assert run(with_demand(50, 120, 50, 50, 150, 55))[1] == [3]
    assert run(case, gap=0)[1] == [1, 2, 3]


def test_no_window_outlives_its_turn(monkeypatch):
    seen, alive, solve = [], [], rolling.find_schedule

    def watched(window, *arguments):
        alive.append(sum(each() is not None for each in seen))
        seen.append(weakref.ref(window))
        return solve(window, *arguments)

    monkeypatch.setattr(rolling, "find_schedule", watched)
    gc.disable()
    try:
        assert scuc.simulate(with_demand(*np.full(8, 50)), step=2).feasible
    finally:
        gc.enable()
    assert alive == [0] * 4


def test_no_time_gives_no_claim():
    found = scuc.simulate(with_demand(50, 50), step=1, time_limit=0)
    assert (found.status, found.completed) == ("unknown", None)
    assert "the time ran out" in found.notes[-1]


@pytest.mark.parametrize(
    "bad",
    [
        {"step": 0},
        {"step": 1.5},
        {"look_ahead": -1},
        {"method": "x"},
        {"warm_up": -1},
        {"warm_up": 1},
    ],
)
def test_bad_options_are_named(bad):
    with pytest.raises(scuc.InputError, match=f"{next(iter(bad))} must be"):
        scuc.simulate(with_demand(50), **bad)
