"""`Case.replace` gives the case that the tables would, on a grid that is factorised once."""

import dataclasses
import gc
import pickle
import warnings
import weakref
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import scuc_pyomo as scuc
from scuc_pyomo.network import flows
from scuc_pyomo.results import power_flow
from scuc_validation import random_case
from tests.support import TINY, all_schedules, case_from_text

pytestmark = pytest.mark.filterwarnings("ignore::scuc_pyomo.InputWarning")


def through_tables(case, demand, reserve, **series):
    tables, periods = case.to_tables(), np.arange(1, case.periods + 1)
    tables["demand"] = pd.DataFrame(demand.T, columns=case.bus_names).assign(period=periods)
    tables["reserve"] = pd.DataFrame({"period": periods, "reserve": reserve})
    series["status"] = np.where(case.units.status < 0, np.nan, case.units.status)
    index = pd.MultiIndex.from_product([case.unit_names, periods], names=["unit", "period"])
    columns = {name: values.ravel() for name, values in series.items()}
    tables["profiles"] = pd.DataFrame(columns, index).reset_index()
    kept = {name: table for name, table in tables.items() if name not in ("p_min", "p_max")}
    return scuc.Case.from_tables(**kept)


@pytest.mark.parametrize("seed", range(12))
def test_results_are_those_of_a_case_from_tables(seed):
    case = random_case(seed, units=3, periods=3, buses=1 + seed % 4, penalties=seed % 3 == 0)
    scuc.solve(case)  # so that there is something stale to inherit
    units, rng = case.units, np.random.default_rng(seed)
    new = {
        "demand": case.demand * rng.uniform(0.9, 1.05, case.demand.shape),
        "reserve": case.reserve / 2,
        "p_min": np.minimum(units.p_min, 0.8 * units.p_min),
        "p_max": np.maximum(units.p_max, 1.1 * units.p_max),
        "cost_linear": units.cost_linear * rng.uniform(0.5, 2, units.p_max.shape),
    }
    cheap, rebuilt, schedules = (
        case.replace(**new),
        through_tables(case, **new),
        all_schedules(case),
    )
    assert cheap == rebuilt != case
    verdicts = [scuc.Prefilter(each).check_many(schedules).feasible for each in (cheap, rebuilt)]
    np.testing.assert_array_equal(*verdicts)
    one, other = scuc.solve(cheap), scuc.solve(rebuilt)
    assert (one.status, one.cost) == (other.status, other.cost)
    if one.feasible:
        pd.testing.assert_frame_equal(one.flows, other.flows)


@pytest.mark.parametrize("price", [np.inf, 500.0])
def test_the_grid_is_factorised_once_and_warned_of_once(price, monkeypatch):
    calls = Counter()

    def count(owner, name):
        def counting(*arguments, real=getattr(owner, name), **options):  # noqa: B008
            calls[owner, name] += 1
            return real(*arguments, **options)

        monkeypatch.setattr(owner, name, counting)

    for module in flows, power_flow:
        for name in "splu", "find_bridges", "find_islands":
            count(module, name)
    count(flows.OutageShares, "_screened")
    tables = scuc.read_case(TINY / "outage_that_splits_the_grid").to_tables()
    tables["lines"]["overload_price"] = price
    base = scuc.Case.from_tables(**tables)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for share in 1.0, 0.9, 0.8:
            case = base.replace(demand=share * base.demand)
            on = scuc.solve(case).commitment
            assert scuc.solve(case, method="lagrangian").feasible
            assert scuc.repair(case, on).feasible and scuc.dispatch(case, on).feasible
            scuc.Prefilter(case).check(on)
            scuc.build_model(case)
    assert list(calls.values()) == [1] * 7
    assert sum("split the grid" in str(each.message) for each in caught) == 1


def test_another_grid_shares_nothing_and_other_limits_are_the_case_s_own(guo31, table6):
    before = scuc.dispatch(guo31, table6)
    for change in (
        {"reactance": guo31.lines.reactance[::-1]},
        {"phase_shift": guo31.lines.phase_shift + 1},
        {"limit": 0.9 * np.abs(before.flows.to_numpy()).max(axis=1)},
    ):
        lines = dataclasses.replace(guo31.lines, overload_price=np.full(43, 9.0), **change)
        case = dataclasses.replace(guo31, lines=lines)
        found, fresh = (scuc.dispatch(c, table6) for c in (case, pickle.loads(pickle.dumps(case))))
        pd.testing.assert_frame_equal(found.flows, fresh.flows)
        assert found.cost == fresh.cost and not found.flows.equals(before.flows)


def test_old_cases_are_freed_and_pickles_hold_only_data(table6):
    case = scuc.read_case("guo31")
    size, old = len(pickle.dumps(case)), []
    for _ in range(3):
        assert scuc.dispatch(case, table6).feasible and scuc.Prefilter(case).check(table6).feasible
        old.append(weakref.ref(case))
        case = case.replace(demand=case.demand)
    gc.collect()
    assert [each() for each in old] == [None] * 3
    assert len(pickle.dumps(case)) == size


def test_arrays_are_copied(guo31):
    demand, p_max = guo31.demand.copy(), guo31.units.p_max.copy()
    case = guo31.replace(demand=demand, p_max=p_max)
    demand[:], p_max[:] = 0, 0
    assert case == guo31 and not case.demand.flags.writeable


def test_linear_costs_are_checked():
    case = case_from_text(
        units="unit,p_max\nA,50\nB,50",
        demand="period,1\n1,5",
        cost_curves="unit,power,cost\nB,0,0\nB,50,90",
    )
    assert case.replace(cost_linear={"A": -3}).units.cost_linear.tolist() == [[-3], [0]]
    with pytest.raises(scuc.InputError, match=r"cost_linear: unit B, period 1: .* cost curve"):
        case.replace(cost_linear=7)
    with pytest.raises(scuc.InputError, match=r"cost_linear: unit A, period 1: 1e\+14 is not"):
        case.replace(cost_linear=[1e14, 0])
