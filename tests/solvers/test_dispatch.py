from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import scuc_pyomo as scuc
from scuc_pyomo import highs
from scuc_pyomo.solvers.dispatch import Dispatcher
from scuc_validation import Reference
from scuc_validation.random_cases import planted_case
from tests.support import TINY, case_from_text, public_data


def with_more_demand(case, bus, period, amount):
    demand = case.demand.copy()
    demand[bus, period] += amount
    return replace(case, demand=demand)


def assert_between_slopes(price, cost_with, step, hours=1.0, slack=1e-3):
    """The cost is convex, so a right price lies between the slopes on either side."""
    below, at, above = (cost_with(amount) for amount in (-step, 0.0, step))
    assert below is None or (at - below) / step / hours <= price + slack
    assert above is None or price - slack <= (above - at) / step / hours


def test_table_6(guo31, table6):
    solution = scuc.dispatch(guo31, table6)
    assert solution.status == "optimal"
    assert solution.cost == pytest.approx(1_111_965, abs=0.5)


@pytest.mark.parametrize(
    ("path", "schedule", "cost"),
    [
        ("cases/guo31", "guo31_best", 1_110_676),
        ("cases/ieee118", "ieee118_best", 1_703_132.5),
        ("cases/rts73", "rts73_best", 2_072_211),
        ("public/pglib-uc/rts_gmlc_2020-07-06.json", "pglib_rts_gmlc_2020-07-06", 3_729_240.37),
        (
            "public/pglib-uc/ca_2014-09-01_reserves_3.json",
            "pglib_ca_2014-09-01_reserves_3",
            48_408.83,
        ),
    ],
)
def test_known_schedules_have_their_known_costs(path, schedule, cost):
    case = scuc.read_case(public_data(path))
    on = scuc.read_schedule(public_data(f"schedules/{schedule}.csv"), case)
    assert scuc.dispatch(case, on).cost == pytest.approx(cost, rel=2e-7)


def test_quadratic_cost_is_met_exactly():
    solution = scuc.dispatch(scuc.read_case(TINY / "quadratic_cost"), np.ones((2, 2)))
    assert solution.cost == pytest.approx(4400, abs=1e-6)
    assert solution.dispatch[1].tolist() == pytest.approx([40, 20], abs=1e-5)


@pytest.mark.parametrize("steep", [0.01, 500.0])
def test_price_is_the_marginal_cost_of_quadratic_units(steep):
    case = case_from_text(
        units=f"unit,p_max,cost_linear,cost_quadratic\nA,900,10,{steep}\nB,900,12,{3 * steep}",
        demand="period,1\n1,333",
        settings="setting,value\nperiod_hours,0.25",
    )
    solution = scuc.dispatch(case, [[1], [1]])
    assert solution.status == "optimal"
    assert solution.prices.iloc[0, 0] == pytest.approx(10.5 + 1.5 * 333 * steep, rel=1e-7)


@pytest.mark.filterwarnings("ignore::scuc_pyomo.InputWarning")
@pytest.mark.parametrize("penalties", [False, True])
@pytest.mark.parametrize("seed", range(20))
def test_warm_lp_agrees_with_the_reference(seed, penalties):
    case, planted = planted_case(seed, 5, 4, 1 + seed % 5, penalties=penalties)
    reference, rng = Reference(case), np.random.default_rng(seed)
    for flips in (0.0, 0.05, 0.1, 0.05, 0.1, 0.0):
        on = planted ^ (rng.random(planted.shape) < flips)
        solution, cost = scuc.dispatch(case, on), reference.least_cost(on)
        if np.isinf(cost):
            assert solution.status == "infeasible"
            assert solution.reasons
        else:
            assert solution.status == "optimal"
            assert solution.cost == pytest.approx(cost, rel=1e-6, abs=1e-4)


@pytest.mark.parametrize("seed", [412, 430])
def test_a_warm_basis_that_stalls_is_dropped(seed):
    case, on = planted_case(seed, 3 + seed % 8, 1 + seed % 9, 1 + seed % 7)
    assert scuc.dispatch(case, on).cost == pytest.approx(Reference(case).least_cost(on))


@pytest.mark.parametrize("seed", range(12))
def test_prices_are_slopes_of_the_cost_on_random_cases(seed):
    case, on = planted_case(seed, 5, 3, 4, penalties=seed % 2 == 1)
    solution, hours = scuc.dispatch(case, on), case.settings.period_hours
    if not solution.feasible:
        assert np.isinf(Reference(case).least_cost(on))
        return

    def cost_of(variant):
        return Dispatcher(variant).solve(on, explain=False).cost

    for bus in np.flatnonzero(case.demand[:, 1] > 0.1):
        assert_between_slopes(
            solution.prices.iloc[bus, 1],
            lambda more, bus=bus: cost_of(with_more_demand(case, bus, 1, more)),
            0.05,
            hours,
        )
    assert_between_slopes(
        solution.reserve_prices[2],
        lambda more: cost_of(replace(case, reserve=case.reserve + np.array([0, more, 0]))),
        0.05,
        hours,
    )


def test_prices_match_finite_differences_under_n_minus_1_congestion():
    case = scuc.read_case(public_data("cases/ieee118"))
    on = scuc.read_schedule(public_data("schedules/ieee118_best.csv"), case)
    solution, step = scuc.dispatch(case, on), 0.01
    row = solution.binding.sort_values("shadow_price").iloc[-1]
    assert row.outage is not None
    assert abs(row.flow) == pytest.approx(row.limit)

    prices = solution.prices[row.period].to_numpy()
    assert np.ptp(prices) > 5
    for bus in np.argsort(prices)[[0, 40, 80, -1]]:
        more = scuc.dispatch(with_more_demand(case, bus, row.period - 1, step), on)
        assert (more.cost - solution.cost) / step == pytest.approx(prices[bus], abs=1e-3)

    limits = case.lines.emergency_limit + step * (np.array(case.line_names) == row.line)
    eased = scuc.dispatch(replace(case, lines=replace(case.lines, emergency_limit=limits)), on)
    rows = solution.binding.dropna().query("line == @row.line")
    assert (solution.cost - eased.cost) / step == pytest.approx(rows.shadow_price.sum(), rel=1e-4)


@pytest.mark.filterwarnings("ignore::scuc_pyomo.InputWarning")
@pytest.mark.parametrize(
    ("number", "cost", "prices"),
    [(1, 5000, [50, 50]), (2, 5600, [50, 60]), (3, 11500, [50, 70, 100])],
)
def test_prices_match_unitcommitment_jl(number, cost, prices):
    case = scuc.read_case(public_data(f"public/unitcommitment-jl/lmp_simple_test_{number}.json.gz"))
    solution = scuc.dispatch(case, np.ones(case.units.status.shape))
    assert solution.cost == pytest.approx(cost)
    assert solution.prices[1].tolist() == pytest.approx(prices)


def test_a_fully_shed_bus_costs_the_penalty_and_no_more():
    case = case_from_text(
        units="unit,bus,p_max,cost_linear\nA,1,500,10",
        demand="period,1,2,3\n1,0,5,300",
        lines="line,from_bus,to_bus,reactance,limit\nL12,1,2,0.1,50\nL13,1,3,0.1,\nL23,2,3,0.1,",
        settings="setting,value\nunserved_price,1000",
    )
    solution = scuc.dispatch(case, [[1]])
    assert solution.unserved[1].tolist() == pytest.approx([0, 5, 150])
    assert solution.prices[1].tolist() == pytest.approx([10, 1000, 1000])


def test_reasons_leave_out_limits_that_have_a_price():
    case = case_from_text(
        units="unit,p_min,p_max\nA,30,50",
        demand="period,1\n1,80\n2,20",
        settings="setting,value\nunserved_price,1000",
    )
    solution = scuc.dispatch(case, [[1, 1]])
    assert solution.status == "infeasible"
    assert [(reason.rule, reason.period) for reason in solution.reasons] == [("minimum_output", 2)]
    assert solution.dispatch is None


def test_a_schedule_within_the_filters_tolerance_is_dispatched():
    case = case_from_text(units="unit,p_max,cost_linear\nA,50,2", demand="period,1\n1,50.0000004")
    assert scuc.Prefilter(case).check([[1]]).feasible
    assert scuc.dispatch(case, [[1]]).cost == pytest.approx(100)


def test_the_lp_is_built_once_and_shared_between_threads(table6, monkeypatch):
    case, built, make_model = scuc.read_case("guo31"), [], highs.make_model
    monkeypatch.setattr(highs, "make_model", lambda *a, **k: built.append(1) or make_model(*a, **k))
    other = table6.copy()
    other.loc["G13", 24] = True
    expected = [scuc.dispatch(case, on).cost for on in (table6, other)]
    with ThreadPoolExecutor(4) as pool:
        costs = list(pool.map(lambda on: scuc.dispatch(case, on).cost, [table6, other] * 3))
    assert expected[0] != pytest.approx(expected[1])
    assert costs == pytest.approx(expected * 3, rel=1e-9)
    assert built == [1]


def test_time_out_and_interrupt_leave_the_case_usable(table6, monkeypatch):
    case = scuc.read_case("guo31")
    assert scuc.dispatch(case, table6, time_limit=0).status == "unknown"

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("scuc_pyomo.highs.add_rows", interrupt)
        scuc.dispatch(case, table6)
    assert scuc.dispatch(case, table6).cost == pytest.approx(1_111_965, abs=0.5)


def test_bad_arguments_are_named(guo31, table6):
    with pytest.raises(scuc.InputError, match="expected a Case"):
        scuc.dispatch("guo31", table6)
    with pytest.raises(scuc.InputError, match="time_limit"):
        scuc.dispatch(guo31, table6, time_limit=-1)
    with pytest.raises(scuc.InputError, match="neither 0 nor 1"):
        scuc.dispatch(guo31, table6 * 0.5)


def test_a_model_of_one_row():
    units = "unit,p_max,reserve_max,committable,cost_linear\nA,100,0,0,2"
    case = case_from_text(units=units, demand="period,a\n1,10")
    assert scuc.dispatch(case, [[1]]).cost == pytest.approx(20)
    stored = scuc.Case.from_tables(
        **case.to_tables(),
        constraints={"constraint": ["c"], "max": 50},
        constraint_terms={"constraint": ["c"], "quantity": "power", "element": "A"},
    )
    assert scuc.Prefilter(stored).evaluate([[1]]).cost == pytest.approx([20])
