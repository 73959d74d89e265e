"""The restarting kernel: what was asked before changes no verdict, and no cost beyond the gap."""

from dataclasses import replace

import numpy as np
import pytest

import scuc_pyomo as scuc
from scuc_pyomo.prefilter.programs import solver
from scuc_validation import Reference
from scuc_validation.random_cases import planted_case
from tests.support import case_from_text, public_data


def workspace_of(prefilter):
    (space,) = prefilter._evaluator(True).engine.programs(None).solver()._free[1e-4]
    return space


def assert_costs(result, least):
    least = np.asarray(least)
    assert result.feasible.tolist() == np.isfinite(least).tolist() and result.fallbacks == 0
    assert result.cost == pytest.approx(least, rel=1e-4, abs=1e-4)
    assert (result.bound <= least + 1e-7 * np.abs(least) + 1e-6).all()


def some_neighbours(case, on, count, seed=0):
    return np.concatenate(
        [[on], np.random.default_rng(seed).permutation(scuc.neighbours(case, on))]
    )[:count]


@pytest.mark.parametrize("seed", range(4))
def test_a_long_chain_of_references_does_not_drift(seed):
    case, here = planted_case(seed, 10, 8, 5, penalties=True, devices=True, quadratic=seed == 3)
    prefilter, rng = scuc.Prefilter(case), np.random.default_rng(seed)
    for _ in range(150):
        near = rng.permutation(scuc.neighbours(case, here))[:10]
        result = prefilter.evaluate(near)
        here = near[result.feasible.argmax()] if result.feasible.any() else here
    assert workspace_of(prefilter).state.adoptions > 30
    assert_costs(result, list(map(Reference(case).least_cost, near)))


def test_the_reference_follows_a_search_that_asks_one_at_a_time(guo31, table6):
    near, prefilter = some_neighbours(guo31, table6.to_numpy(), 60), scuc.Prefilter(guo31)
    assert scuc.Prefilter(guo31).evaluate(near[0]).pivots[0] > 100
    for on in near[1:]:
        prefilter.evaluate(on)
    assert (workspace_of(prefilter).reference.schedule == near[0]).all()
    assert prefilter.evaluate(near[0]).pivots.tolist() == [0]


@pytest.mark.parametrize("seed", range(6))
def test_no_verdict_depends_on_the_past_even_at_the_very_edge(seed):
    case, on = planted_case(seed, 6, 4, 4, devices=["storage", "links", "products"])
    prefilter, inside, outside = scuc.Prefilter(case), 1.0, 4.0
    assert prefilter.check(on).feasible
    for _ in range(50):
        middle = (inside + outside) / 2
        if prefilter.check_many(on, demand=middle * case.demand).feasible[0]:
            inside = middle
        else:
            outside = middle
    steps = np.outer([-1, 1], 10.0 ** np.arange(-12, -2)).ravel()
    days = np.r_[inside, outside, inside + steps][:, None, None] * case.demand
    alone = [scuc.Prefilter(case).check_many(on, demand=day) for day in days]
    expected = np.concatenate([each.feasible for each in alone])
    assert expected[0] and not expected[1] and not any(each.undecided[0] for each in alone)
    for order in np.random.default_rng(seed).permuted([range(len(days))] * 3, axis=1):
        assert (prefilter.check_many(on, demand=days[order]).feasible == expected[order]).all()


@pytest.mark.parametrize("seed", range(4))
def test_threads_and_orders_give_the_same_verdicts_and_reasons(seed):
    case, on = planted_case(seed, 8, 6, 5, devices=True)
    near = np.resize(some_neighbours(case, on, 40), (12_000, *on.shape))
    first = scuc.Prefilter(case).evaluate(some_neighbours(case, on, 40))
    second = scuc.Prefilter(case, threads=2).evaluate(near[::-1])
    assert (second.feasible[::-1] == np.resize(first.feasible, len(near))).all()
    assert second.cost[::-1] == pytest.approx(np.resize(first.cost, len(near)), rel=1e-4)
    for k in np.flatnonzero(first.rejected)[:3]:
        assert str(first[k]) == str(second[-1 - k])


def test_ties_everywhere_do_not_stall_it():
    units = "\n".join(f"G{k},{'abc'[k % 3]},10,50,20,20" for k in range(24))
    case = case_from_text(
        units=f"unit,bus,p_min,p_max,ramp_up,ramp_down\n{units}",
        demand="period,a,b,c\n" + "\n".join(f"{t},{t % 4 * 100},200,100" for t in range(1, 13)),
        lines="line,from_bus,to_bus,reactance,limit,outage\n"
        + "\n".join(f"{a}{b}{k},{a},{b},1,20,1" for a, b in ("ab", "bc", "ca") for k in range(2)),
        storage="store,bus,charge_max,discharge_max,energy_max\nS,a,20,20,40\nT,a,20,20,40",
    )
    schedules = np.random.default_rng(0).random((25, 24, 12)) < 0.85
    result = scuc.Prefilter(case).evaluate(schedules)
    assert_costs(result, list(map(Reference(case).least_cost, schedules)))
    assert 0 < result.feasible.sum() < len(schedules)


@pytest.mark.parametrize("seed", range(6))
def test_sizes_and_costs_many_powers_of_ten_apart(seed):
    rng = np.random.default_rng(seed)
    size, cost = 10 ** rng.uniform(-3, 5, 12), 10 ** rng.uniform(-3, 5, 12)
    units = {"unit": [f"G{k}" for k in range(12)], "bus": rng.choice(list("abc"), 12)}
    units |= {"p_min": size / 10, "p_max": size, "ramp_up": size / 3, "cost_linear": cost}
    share = rng.uniform(0.05, 0.25, (3, 5)) * size.sum()
    lines = {"line": list("LMN"), "from_bus": list("abc"), "to_bus": list("bca")}
    lines |= {
        "reactance": 10 ** rng.uniform(-4, 1, 3),
        "limit": size.sum() * rng.uniform(0.05, 0.3, 3),
    }
    store = {
        "store": ["S"],
        "bus": "b",
        "charge_max": 1e-2,
        "discharge_max": 1e3,
        "energy_max": 1e6,
    }
    case = scuc.Case.from_tables(
        units=units,
        demand={"period": range(1, 6), **dict(zip("abc", share, strict=True))},
        lines=lines,
        storage=store | {"initial_energy": 1e3, "discharge_efficiency": 0.05},
        settings={"setting": ["unserved_price", "surplus_price"], "value": [1e6, 1e-2]},
    )
    schedules = rng.random((12, 12, 5)) < 0.8
    assert_costs(
        scuc.Prefilter(case).evaluate(schedules), list(map(Reference(case).least_cost, schedules))
    )


@pytest.mark.parametrize("part", ["factors", "values", "prices"])
def test_a_damaged_workspace_gives_no_wrong_answer(part, guo31, table6):
    near, prefilter = some_neighbours(guo31, table6.to_numpy(), 25), scuc.Prefilter(guo31)
    expected = prefilter.evaluate(near)
    space, rng = workspace_of(prefilter), np.random.default_rng(0)
    adoptions, columns = space.state.adoptions, space.program.columns
    damaged = {
        "factors": space.reference.factors.pivot,
        "values": space.reference.factors.upper.value[: space.reference.factors.size[0] // 2],
        "prices": space.point.price[:columns],
    }[part]
    damaged *= rng.uniform(0.5, 1.5, len(damaged))
    assert_costs(prefilter.evaluate(near[::-1]), expected.cost[::-1])
    assert space.state.adoptions > adoptions


def test_a_workspace_that_is_full_grows(monkeypatch, guo31, table6):
    near = some_neighbours(guo31, table6.to_numpy(), 30)
    expected = scuc.Prefilter(guo31).evaluate(near).cost
    monkeypatch.setattr(solver, "_POOL", (1, 1))
    prefilter = scuc.Prefilter(guo31)
    assert_costs(prefilter.evaluate(near), expected)
    assert len(workspace_of(prefilter).lines.rows) > guo31.periods


def test_a_hundred_stores_take_thousands_of_pivots_and_no_fallback():
    case = scuc.read_case(public_data("cases/many_stores"))
    result = scuc.Prefilter(case).evaluate(np.ones(case.units.status.shape))
    assert_costs(result, [2_176_814.41])
    assert result.pivots[0] > 2000  # So it has paused and gone on.


@pytest.mark.parametrize("seed", range(6))
def test_a_cutoff_stops_just_the_candidates_above_it(seed):
    case, on = planted_case(seed, 8, 6, 4, penalties=seed % 2 == 1, devices=True)
    near, prefilter = some_neighbours(case, on, 40), scuc.Prefilter(case)
    whole = prefilter.evaluate(near)
    cutoff = np.median(whole.cost[whole.feasible])
    for schedules in near, iter(near):
        result = prefilter.evaluate(schedules, cutoff=cutoff)
        stopped = np.isinf(result.cost)
        assert stopped[whole.bound > cutoff + 1e-4 * abs(cutoff)].all()
        assert (result.bound[stopped] > cutoff).all() and (result.bound <= whole.cost + 1e-6).all()
        assert result.cost[~stopped] == pytest.approx(whole.cost[~stopped], rel=1e-4)
        assert result.decided_by.tolist() == whole.decided_by.tolist()
        assert result.violation == pytest.approx(whole.violation, abs=1e-5)
        assert np.isnan(result.unserved[stopped]).all()
    assert result.pivots.sum() < whole.pivots.sum()


@pytest.mark.parametrize("seed", range(8))
def test_the_kernel_branches_on_modes(seed):
    case, on = planted_case(seed, 4, 3, 3, devices=["modes"], quadratic=False)
    near = some_neighbours(case, on, 10)
    assert_costs(scuc.Prefilter(case).evaluate(near), list(map(Reference(case).least_cost, near)))


def test_an_outage_that_moves_little_flow_is_still_guarded_against():
    """Each of sixty parallel lines passes on less than 2% of its flow, which is not listed."""
    lines = "\n".join(f"L{k},a,b,1,1,1" for k in range(60))
    case = case_from_text(
        units="unit,bus,p_max,cost_linear\nA,a,100,1\nB,b,100,10",
        demand="period,b\n1,70",
        lines=f"line,from_bus,to_bus,reactance,limit,outage\n{lines}",
    )
    assert scuc.Prefilter(case).evaluate([[1], [1]]).cost == pytest.approx(59 + 110)
    priced = replace(case, lines=replace(case.lines, overload_price=np.full(60, 2.0)))
    result = scuc.Prefilter(priced).evaluate([[1], [1]])
    assert result.overload[0] == pytest.approx(60 * (70 / 59 - 1))
    assert result.cost == pytest.approx(70 + 2 * result.overload[0])
