"""A simulation looks past its window: by a guide, and by the rules that come later."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import scuc_pyomo as scuc
from scuc_pyomo.report.dispatch import plot_storage
from scuc_pyomo.solvers.rolling import guide
from tests.solvers.rolling_cases import drawn_case, relaxation_of, seasonal_case
from tests.support import DATA

HOME = DATA / "rolling"
ROWS = pd.read_csv(HOME / "expected.csv", keep_default_na=False)


def revised(solution):
    return any("solved again" in note for note in solution.notes)


@pytest.mark.parametrize("row", list(ROWS.itertuples()), ids=ROWS["input"].tolist())
def test_a_simulation_gets_the_cost_worked_out_on_paper(row):
    options = {name: int(value) for name, value in (p.split("=") for p in row.options.split())}
    found = scuc.simulate(scuc.read_case(HOME / row.input), **options)
    assert found.cost == pytest.approx(row.right, abs=1e-3)
    assert revised(found) == (row.input == "long_minimum_down")


def test_lagrangian_relaxation_rolls_by_the_same_loop():
    found = scuc.solve(scuc.read_case(HOME / "start_limit_sheds_load"), method="lagrangian")
    assert (found.cost, found.bound) == pytest.approx((108_000, 108_000))


def test_the_result_shows_the_guide_and_the_spill(tmp_path):
    case = scuc.read_case(HOME / "reservoir_drained")
    lake = replace(case.storage, inflow=np.where(np.arange(72) < 10, 130.0, 0.0)[None])
    found = scuc.simulate(replace(case, storage=lake))
    assert any(note.startswith("A guide from the whole horizon") for note in found.notes)
    assert found.guide_levels.loc["lake", [48, 72]].tolist() == pytest.approx([2400, 0])
    assert 31 - 1e-6 <= found.water_values.loc["lake", 30] <= 300 + 1e-6
    assert found.summary()["storage_spill_mwh"] == pytest.approx(10 * 30)
    assert found.cost == pytest.approx(218_400 - 1000 * 31)
    assert found.costs.loc["running"].sum() == pytest.approx(found.cost)
    found.write(tmp_path)
    for table in "guide_levels", "water_values", "storage_spill":
        saved = pd.read_csv(tmp_path / f"{table}.csv", index_col=0)
        assert saved.to_numpy() == pytest.approx(getattr(found, table).to_numpy())
    legend = plot_storage(found).axes[0].get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["lake", "the guide's levels"]


@pytest.mark.parametrize("seed", range(10))
def test_a_case_that_can_be_served_is_simulated_to_its_end(seed):
    case = drawn_case(seed, days=5, hours=2)
    best, found = scuc.solve(case, gap=0.01), scuc.simulate(case, step=2, look_ahead=seed % 3)
    assert found.feasible == best.feasible
    if best.feasible:
        assert found.cost >= best.bound - 1e-6
        assert found.unserved.round(4).any().any() <= best.unserved.round(4).any().any()


def test_a_coarse_guide_keeps_a_season_near_its_relaxation(monkeypatch):
    monkeypatch.setattr(guide, "_MERGES_FROM", 170)
    case = seasonal_case(5)
    found = scuc.simulate(case, look_ahead=6)
    assert "in periods of 5 h" in found.notes[1]
    assert found.cost <= 1.03 * relaxation_of(case)


def test_a_killed_run_with_a_guide_resumes_to_the_same_result(tmp_path):
    def kill(step):
        if step.stage == "window 3 of 5":
            raise KeyboardInterrupt

    case, options = drawn_case(3, days=5, hours=2), {"step": 2, "look_ahead": 1}
    assert scuc.simulate(case, out=tmp_path, progress=kill, **options).completed.feasible
    resumed = scuc.simulate(case, out=tmp_path, **options)
    assert "3 windows came from an earlier run." in resumed.notes
    assert resumed.dispatch.equals(scuc.simulate(case, **options).dispatch)


def unit_with_later_rules(seed, periods=9):
    """One unit that is cheap and dear by turns, beside one that can do anything."""
    rng = np.random.default_rng(seed)
    slow = {"unit": "slow", "p_min": 20, "p_max": 100, "ramp_up": 30, "ramp_down": 20}
    slow |= {"min_up": rng.integers(1, 5), "min_down": rng.integers(1, 5)}
    slow |= {"shutdown_limit": rng.choice([20, 100]), "initial_status": rng.choice([-9, 9])}
    profile = pd.DataFrame({"unit": "slow", "period": range(1, periods + 1)})
    profile["cost_linear"] = np.repeat(rng.choice([10, 90], 3), periods // 3)
    late = rng.integers(3, periods)
    column, value = [("status", 0), ("status", 1), ("p_max", 30), ("p_min", 95)][seed % 4]
    profile.loc[late, column] = value
    return scuc.Case.from_tables(
        units=pd.DataFrame([slow, {"unit": "free", "p_max": 200, "cost_linear": 50}]),
        demand=pd.DataFrame({"period": profile["period"], "town": 150}),
        profiles=profile,
    )


@pytest.mark.parametrize("seed", range(12))
def test_no_window_leaves_a_unit_unable_to_keep_its_later_rules(seed):
    found = scuc.simulate(unit_with_later_rules(seed), step=1 + seed // 6, look_ahead=0)
    # Before a high p_min, a unit must be low enough to stop or high enough to go on. No linear
    # limit bars the outputs between, so there the loop may have to go back.
    assert found.feasible and (seed % 4 == 3 or not revised(found))
