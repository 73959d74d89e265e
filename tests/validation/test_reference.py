"""The reference against known answers and against grids with a line really removed."""

from dataclasses import fields, replace

import numpy as np
import pytest

import scuc_pyomo as scuc
from scuc_validation import Reference, random_case
from scuc_validation.random_cases import planted_case
from scuc_validation.reference.grid import Grid
from scuc_validation.reference.matrix import Matrix
from tests.support import (
    TINY,
    WITH_DEVICES,
    all_schedules,
    case_from_text,
    known_optima,
    public_data,
)

pytestmark = pytest.mark.filterwarnings("ignore::scuc_pyomo.InputWarning")


@known_optima(TINY, WITH_DEVICES)
def test_enumeration_finds_the_known_optimum(folder, cost):
    case = scuc.read_case(folder)
    reference, schedules = Reference(case), all_schedules(case)
    costs = [reference.least_cost(on) for on in schedules]
    assert min(costs) == pytest.approx(cost)
    assert [reference.feasible(on) for on in schedules] == np.isfinite(costs).tolist()


def test_table_6_costs_what_the_paper_case_gives(guo31, table6):
    assert Reference(guo31).least_cost(table6) == pytest.approx(1_111_965, abs=0.5)


@pytest.mark.parametrize(("name", "cost"), [("ieee118", 1_703_132.5), ("rts73", 2_072_211)])
def test_best_known_costs_with_outages(name, cost):
    case = scuc.read_case(public_data(f"cases/{name}"))
    schedule = scuc.read_schedule(public_data(f"schedules/{name}_best.csv"), case)
    assert Reference(case).least_cost(schedule) == pytest.approx(cost, abs=0.5)


def test_state_violations_are_the_megawatts_missed():
    reference = Reference(
        case_from_text(
            units="unit,p_min,p_max,ramp_up,startup_limit\nA,20,100,10,\nB,0,50,,5",
            demand="period,B1\n1,110",
        )
    )
    assert reference.state_violation([1, 1], 1) == 0
    assert reference.state_violation([1, 0], 1) == pytest.approx(10)
    assert reference.state_violation([1, 1], 1, first=[0, 1]) == pytest.approx(5)
    assert reference.state_violation([1, 1], 1, previous=[30, 0]) == pytest.approx(20)


def test_penalties_are_costed_but_do_not_make_a_schedule_feasible():
    case = case_from_text(
        units="unit,p_max,cost_linear\nA,100,10",
        demand="period,B1\n1,110",
        settings="setting,value\nunserved_price,500\nperiod_hours,0.5",
    )
    assert Reference(case).least_cost([[1]]) == pytest.approx((1000 + 5000) / 2)
    assert not Reference(case).feasible([[1]])


def without_line(case, line):
    kept = np.arange(len(case.line_names)) != line
    arrays = {f.name: np.asarray(getattr(case.lines, f.name))[kept] for f in fields(case.lines)}
    arrays["names"] = tuple(arrays["names"])
    return replace(case, lines=replace(case.lines, **arrays))


@pytest.mark.parametrize("seed", range(12))
def test_bridges_and_outage_flows_match_a_grid_without_the_line(seed):
    case = random_case(seed, buses=7)
    case = replace(case, lines=replace(case.lines, outage=np.ones(len(case.line_names), bool)))
    grid = Grid(case)
    injections = np.random.default_rng(seed).normal(size=(7, 1)) * 50
    flow = grid.flows(injections)[:, 0]
    for line in range(len(case.line_names)):
        cut = Grid(without_line(case, line))
        assert (line in grid.outages) == (len(cut.first_buses) == len(grid.first_buses))
        if line in grid.outages:
            after = flow + grid.shares[:, list(grid.outages).index(line)] * flow[line]
            assert np.delete(after, line) == pytest.approx(cut.flows(injections)[:, 0], abs=1e-8)


def test_random_cases_follow_from_the_seed_and_are_mostly_solvable():
    assert random_case(3) == random_case(3) != random_case(4)
    planted = [planted_case(seed, 1 + seed % 6, 1 + seed % 5, 1 + seed % 7) for seed in range(40)]
    assert 32 <= sum(Reference(case).feasible(on) for case, on in planted) < 40


@pytest.mark.parametrize("arguments", [{"seed": -1}, {"seed": 1.5}, {"seed": 0, "units": 0}])
def test_bad_sizes_are_refused(arguments):
    with pytest.raises(scuc.InputError, match="whole number"):
        random_case(**arguments)


def test_a_coefficient_that_highs_would_drop_counts():
    matrix = Matrix()
    large, paid = matrix.columns(2, [1e11, 0], [1e11, 100], cost=[0, 1])
    matrix.rows(1, (paid, 1), low=5)
    assert matrix.solve()[paid] == 5
    matrix.rows(1, (large, 1e-10), (paid, 1), low=20)
    assert matrix.solve()[paid] == pytest.approx(10)
