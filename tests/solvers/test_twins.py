"""Summing identical units changes neither the least cost nor the verdict."""

from dataclasses import replace

import numpy as np
import pytest

import scuc_pyomo as scuc
from scuc_pyomo.model.tightening import tight_formulation
from scuc_pyomo.solvers.milp import search, twins
from scuc_pyomo.solvers.milp.program import Program
from scuc_validation import random_case
from tests.support import case_from_text

FLEET = """
unit, p_min, p_max, ramp_up, min_up, cost_linear, cost_no_load, initial_status
A,    10,    50,    20,      2,      10,          100,          -5
B,    10,    50,    20,      2,      10,          100,          -9
C,    10,    50,    20,      2,      10,          100,          1
D,    10,    50,    21,      2,      10,          100,          -5
E,    10,    50,    20,      2,      10.001,      100,          -5
"""


def doubled(case):
    copies = replace(case.units, names=tuple(f"{name} too" for name in case.unit_names))
    lines = case.lines
    lines = replace(lines, limit=2 * lines.limit, emergency_limit=2 * lines.emergency_limit)
    units = case.units._joined(copies)
    return replace(case, units=units, lines=lines, demand=2 * case.demand, reserve=case.reserve)


@pytest.fixture
def rounds(monkeypatch):
    """The results of the rounds on sums, which have to find the schedule themselves."""
    found = []

    def recorded(*arguments):
        found.extend(filter(None, [result := twins.twins_round(*arguments)]))
        return result

    monkeypatch.setattr(search, "twins_round", recorded)
    monkeypatch.setattr(search.Search, "_search_near", lambda *_: None)
    return found


def test_only_units_that_no_row_tells_apart_are_summed():
    case = case_from_text(units=FLEET, demand="period, bus 1\n1, 60\n2, 90\n3, 120\n4, 70")
    form = tight_formulation(case, 0.0)
    columns, _ = twins.alike(Program.of(form))
    a, b, *others = columns[form.on]
    assert a.tolist() == b.tolist()
    assert len(np.unique([a, *others])) == 4 * case.periods


def test_a_fleet_without_twins_is_left_alone(guo31):
    assert twins.alike(Program.of(tight_formulation(guo31, 0.0))) is None


@pytest.mark.sweep
def test_random_fleets_cost_the_same_summed_or_not(rounds, monkeypatch):
    cases = [
        doubled(random_case(seed, units=3, periods=5, buses=1 + seed % 3, quadratic=seed % 4 == 0))
        for seed in range(30)
    ]
    summed = [scuc.solve(case, gap=1e-7) for case in cases]
    assert len(rounds) >= 20
    monkeypatch.setattr(twins, "_SUMMED_UP_TO", 0)
    for case, found in zip(cases, summed, strict=True):
        plain = scuc.solve(case, gap=1e-7)
        assert found.status == plain.status
        assert found.cost == (plain.cost and pytest.approx(plain.cost, rel=1e-6))


def test_a_sum_that_no_twins_can_share_out_is_not_taken_for_a_schedule(rounds):
    # If B starts in period 6, A is at its 50 MW, and together they can rise by only 10 MW. Their
    # sum may rise by 20. So B really has to start a period sooner.
    units = (
        "unit, p_min, p_max, ramp_up, startup_limit, cost_linear, cost_no_load, initial_status"
        "\nA, 10, 50, 10, 10, 1, 7, -5\nB, 10, 50, 10, 10, 1, 7, -5"
    )
    demand = [10, 20, 30, 40, 50, 60, 80]
    rows = "".join(f"\n{t}, {mw}" for t, mw in enumerate(demand, start=1))
    found = scuc.solve(case_from_text(units=units, demand="period, bus 1" + rows), gap=0)
    assert rounds[0].bound == pytest.approx(sum(demand) + 9 * 7)
    assert (found.status, found.cost) == ("optimal", pytest.approx(sum(demand) + 10 * 7))


def test_ctrl_c_keeps_the_best_solution_of_the_sums(rounds, monkeypatch):
    case, run = doubled(random_case(1, units=3, buses=1, quadratic=False)), twins.highs_round
    least, calls = scuc.solve(case, gap=0).cost, []

    def interrupted_once(*arguments):
        calls.append(result := run(*arguments))
        if len(calls) == 1:
            raise KeyboardInterrupt
        return result

    monkeypatch.setattr(twins, "highs_round", interrupted_once)
    assert scuc.solve(case, gap=0).cost == pytest.approx(least)
    assert len(calls) == 2
