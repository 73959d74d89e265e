"""The cases with devices that were worked out on paper, by every route, and what they report."""

import json
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import scuc_pyomo as scuc
from scuc_pyomo import blocks
from scuc_pyomo.results.checker import Operation, violations
from scuc_validation import Reference, random_case
from tests.blocks.helpers import cost_of, optimum
from tests.support import WITH_DEVICES, all_schedules, case_from_text, known_optima


def on_paper(name):
    return scuc.read_case(WITH_DEVICES / name)


@known_optima(WITH_DEVICES)
@pytest.mark.sweep
def test_every_route_gives_the_cost_worked_out_on_paper(folder, cost, tmp_path):
    scuc.write_case(scuc.read_case(folder), tmp_path / "case.xlsx")
    case = scuc.read_case(tmp_path / "case.xlsx")
    expected, schedules = pytest.approx(cost), all_schedules(case)
    assert cost_of(scuc.solve(case, gap=0)) == expected
    assert min(cost_of(scuc.dispatch(case, on)) for on in schedules) == expected
    result = scuc.Prefilter(case).evaluate(schedules, gap=0)
    assert (result.cost.min(), result.bound.min(), result.fallbacks) == (expected, expected, 0)
    assert scuc.repair(case, np.zeros(case.units.status.shape)).feasible == np.isfinite(cost)
    for lines, solver in ("screened", "highs"), ("all", "scuc"), ("lazy", "scuc"):
        assert optimum(scuc.build_model(case, lines=lines), solver) == expected
    assert min(Reference(case).least_cost(on) for on in schedules) == expected
    assert (scuc.solve(case, method="lagrangian", gap=1e-6).cost or np.inf) == expected
    assert (scuc.simulate(case, step=1, look_ahead=case.periods, gap=0).cost or np.inf) == expected
    solution = scuc.solve(case, gap=0)
    solution.write(tmp_path / "result")
    scuc.report.write_report(solution, tmp_path / "result" / "report.html")
    assert json.loads((tmp_path / "result" / "summary.json").read_text())["cost"] == solution.cost


@pytest.mark.parametrize(
    ("name", "schedule", "rule", "names", "shortfall", "words"),
    [
        ("storage_runs_dry", [[1, 1, 1]], "storage", ("S",), 20 / 3, "store S runs dry"),
        ("storage_shifts_energy", [[1, 1], [0, 0]], "demand", ("S",), 21.2, "store S runs dry"),
        ("zonal_reserve", [[1], [0]], "reserve", ("south",), 10, "product south falls 10 MW short"),
        ("down_reserve", [[1], [1]], "reserve", ("fall",), 10, "Would help: A off"),
        ("offline_reserve", [[1], [1]], "reserve", ("quick",), 30, "Would help: B off"),
        ("interface", [[1], [0]], "constraint", ("export",), 30, "30 above its max of 70"),
        ("emission_cap", [[1, 1], [0, 0]], "constraint", ("co2",), 60, "over the horizon"),
        ("line_out_for_a_period", [[1, 1], [0, 0]], "line", (), 40, "Period 2: line L1"),
        ("two_lines_lost_together", [[1], [0]], "outage", (), 40, "L3 after the loss of tower"),
        ("reserve_behind_a_line", [[1], [0], [1]], "contingency", ("trip",), 40, "be delivered"),
        ("reserve_behind_a_line", [[0], [0], [1]], "contingency", ("trip",), 100, "make up"),
    ],
)
def test_a_reason_names_the_device(name, schedule, rule, names, shortfall, words):
    verdict = scuc.Prefilter(on_paper(name)).check(schedule)
    (reason,) = verdict.reasons
    assert (reason.rule, reason.names, reason.shortfall) == (rule, names, pytest.approx(shortfall))
    assert words in reason.message and verdict.decided_by != "highs"


def test_a_store_that_runs_dry_passes_each_period_and_is_named_for_every_schedule():
    case = on_paper("storage_runs_dry")
    assert scuc.Prefilter(case).screen([[1, 1, 1]]).passed.all()
    assert "whichever units run, store S runs dry" in scuc.solve(case).reasons[0].message


def test_a_store_that_cannot_keep_its_own_limits_is_blamed():
    case = case_from_text(
        units="unit,p_max\nA,100",
        demand="period,town\n1,5\n2,5",
        storage="store,charge_max,discharge_max,energy_max,final_energy\nS,10,10,50,50",
    )
    assert "store S runs dry" in scuc.Prefilter(case).check([[1, 1]]).reasons[0].message
    assert scuc.solve(case).reasons[0].names == ("S",)


def test_prices_and_tables_worked_out_on_paper():
    nested = scuc.solve(on_paper("nested_reserve"), gap=0)
    assert nested.product_prices[1].to_dict() == pytest.approx({"fast": 5, "slow": 5})
    assert nested.awards[1].to_dict() == pytest.approx({("fast", "B"): 15, ("slow", "B"): 15})
    capped = scuc.solve(on_paper("emission_cap"), gap=0)
    assert capped.constraint_values.loc["co2"].sum() == pytest.approx(100)
    assert capped.constraint_prices.loc["co2"].tolist() == pytest.approx([80, 80])
    stored = scuc.solve(on_paper("storage_shifts_energy"), gap=0)
    tables = stored.storage_charge, stored.stored_energy, stored.storage_discharge
    assert np.ravel(tables) == pytest.approx([40, 0, 36, 0, 0, 28.8])
    assert scuc.solve(on_paper("reserve_behind_a_line")).deployment.sum().item() == pytest.approx(
        70
    )


def nudged(case, table, column, step):
    data = getattr(case, table)
    return replace(case, **{table: replace(data, **{column: getattr(data, column) + step})})


@pytest.mark.filterwarnings("ignore:.*split the grid")
@pytest.mark.parametrize("seed", range(12))
def test_each_price_is_a_slope_of_the_cost(seed):
    """The cost is convex in each of these, so it lies above the line that its price gives."""
    case = random_case(seed, quadratic=False, penalties=seed % 2 == 1, devices=True)
    if not (best := scuc.solve(case, gap=0.01)).feasible:
        return
    rng, hours, on = np.random.default_rng(seed), case.settings.period_hours, best.commitment
    data, products = case.constraints, case.reserve_products
    whole = data._over_horizon[:, None]
    more = rng.uniform(0, 0.1, case.demand.shape) * (case.demand > 0)
    shift = rng.uniform(0, 0.1, (len(whole), 1))
    saving = best.constraint_prices.to_numpy() * np.where(whole, 1 / case.periods, hours)
    own = best.product_prices - best.product_prices.reindex(products.counts_toward).fillna(0).values
    own[np.array(products.counts_toward) == "reserve"] = best.product_prices - best.reserve_prices
    extra = rng.uniform(0, 0.1, products.requirement.shape) * (products.requirement > 0)
    for sign in 1, -1:
        shifted = nudged(
            nudged(case, "constraints", "min", sign * shift), "constraints", "max", sign * shift
        )
        for other, slope in (
            (case.replace(demand=case.demand + sign * more), hours * best.prices * more),
            (shifted, -saving * shift),
            (nudged(case, "reserve_products", "requirement", sign * extra), hours * own * extra),
        ):
            assert (
                cost_of(scuc.dispatch(other, on))
                >= best.cost + sign * np.sum(np.asarray(slope)) - 1e-5
            )


def test_stored_energy_rolls_on():
    case = on_paper("storage_shifts_energy")
    state = scuc.solve(case, gap=0).state_after(1)
    assert state.loc["S", "initial_energy"] == pytest.approx(36)
    assert scuc.solve(case.slice(2, 2).with_initial_state(state), gap=0).cost == pytest.approx(2060)
    with pytest.raises(scuc.InputError, match="initial_energy is missing for S"):
        case.with_initial_state(state.drop(index="S"))


def test_an_award_beyond_the_shutdown_limit_bars_the_stop_that_follows():
    case = case_from_text(
        units="unit,p_max,shutdown_limit,cost_no_load,reserve_max\nA,100,,0,0\nB,100,10,5,0",
        demand="period,town\n1,50\n2,50",
        reserve="period,fast\n1,30\n2,0",
        reserve_products="product,direction\nfast,up",
        reserve_offers="product,unit,price\nfast,B,1",
    )
    state = scuc.solve(case.slice(1, 1)).final_state
    assert scuc.solve(case.slice(2, 2).with_initial_state(state)).commitment.loc["B", 1]


def test_fixing_a_unit_off_keeps_its_offline_offer_but_an_outage_does_not():
    case = on_paper("offline_reserve")
    assert scuc.solve(case, fixed={"B": 0}).cost == pytest.approx(630)
    outage = {"unit": ["B"], "first": 1, "last": 1}
    assert scuc.solve(scuc.Case.from_tables(**case.to_tables(), planned_outages=outage)).reasons


def test_the_notes_tell_of_a_skipped_contingency_and_a_store_that_runs_both_ways(tmp_path):
    case = case_from_text(
        units="unit,bus,p_min,p_max,must_run\nA,a,55,100,1",
        demand="period,b\n1,50\n2,55",
        lines="line,from_bus,to_bus,reactance\nL,a,b,1\nM,a,b,1",
        contingencies="contingency,line\nfault,L",
        planned_outages="line,first,last\nM,2,2",
        storage="store,bus,charge_max,discharge_max,energy_max,charge_efficiency,simultaneous\n"
        "S,a,20,20,0,0.5,1",
    )
    with pytest.warns(scuc.InputWarning, match="in the periods in which it would: fault"):
        solution = scuc.solve(case)
    skipped, both_ways = solution.notes
    assert (
        skipped
        == "1 contingency is not secured in period 2, as the loss would split the grid: fault."
    )
    assert both_ways.startswith("Store S charges and discharges at once in period")
    scuc.report.write_report(solution, tmp_path / "page.html")
    for shown in str(solution), str(solution.summary()), (tmp_path / "page.html").read_text():
        assert skipped in shown


@pytest.mark.parametrize(
    ("name", "table", "change", "rule"),
    [
        ("storage_shifts_energy", "stored_energy", [[1, 0]], "storage"),
        ("storage_shifts_energy", "stored_energy", [[-1, -1]], "storage"),
        ("nested_reserve", "awards", [[-1], [0]], "reserve"),
        ("nested_reserve", "awards", [[0], [1]], "reserve"),
        ("down_reserve", "awards", [[0], [61]], "output"),
        ("interface", "power", [[1], [-1]], "constraint"),
        ("emission_cap", "power", [[1, 1], [-1, -1]], "constraint"),
        ("line_out_for_a_period", "power", [[0, 1], [0, -1]], "line"),
        ("two_lines_lost_together", "power", [[1], [-1]], "outage"),
        ("reserve_behind_a_line", "deployment", [[-1], [0]], "contingency"),
        ("reserve_behind_a_line", "deployment", [[1], [-1]], "contingency"),
        ("reserve_behind_a_line", "deployment", [[-1], [1]], "outage"),
    ],
)
def test_the_checker_sees_each_rule_broken(name, table, change, rule):
    best = scuc.solve(on_paper(name), gap=0)._operation
    tables = {"power": best.power, "reserve": best.reserve, **best.devices}
    assert violations(Operation.of(best.case, best.on, **tables)) == []
    tables[table] = tables[table] + change
    assert rule in {each.rule for each in violations(Operation.of(best.case, best.on, **tables))}


@pytest.mark.parametrize(
    ("name", "block", "aim", "most"),
    [
        ("storage_shifts_energy", "StorageBlock", lambda m: m.energy["S", 2], 72),
        ("down_reserve", "ReserveProductsBlock", lambda m: -sum(m.award.values()), -20),
        ("emission_cap", "ConstraintsBlock", lambda m: sum(m.power["A", :]), 100),
        ("reserve_behind_a_line", "ContingenciesBlock", lambda m: -sum(m.reserve.values()), -40),
    ],
)
def test_each_block_works_alone(name, block, aim, most):
    case, model = on_paper(name), pyo.ConcreteModel()
    blocks.add_variables(model, case)
    model.family = getattr(blocks, block)(case=case)
    if "D" in case.unit_names:
        model.power["D", 1].fix(40)
    model.objective = pyo.Objective(expr=aim(model), sense=pyo.maximize)
    assert optimum(model) == pytest.approx(most)
