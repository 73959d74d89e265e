"""On a large case the MILP carries on from Lagrangian relaxation; here any case is large."""

import numpy as np
import pytest

import scuc_pyomo as scuc
from scuc_pyomo.case.units import FREE
from scuc_pyomo.solvers import head_start
from scuc_pyomo.solvers.milp.fixing import SwitchBounds
from scuc_pyomo.solvers.options import SolveOptions
from scuc_validation import random_case
from scuc_validation.random_cases import planted_case


def with_head_start(monkeypatch, case, **options):
    with monkeypatch.context() as patch:
        patch.setattr("scuc_pyomo.solvers.head_start.LEAST_STATUSES", 0)
        return scuc.solve(case, **options)


@pytest.mark.sweep
def test_a_head_start_changes_no_optimum(monkeypatch):
    carried_on = 0
    for seed in range(12):
        case = random_case(seed, units=5, periods=5, penalties=seed % 3 == 0)
        plain, found = scuc.solve(case, gap=1e-6), with_head_start(monkeypatch, case, gap=1e-6)
        assert found.status == plain.status
        if plain.feasible:
            assert found.cost == pytest.approx(plain.cost, rel=3e-6)
            assert found.history["bound"].dropna().is_monotonic_increasing
            carried_on += {"dual", "milp"} <= set(found.history["stage"])
    assert carried_on >= 3


@pytest.mark.parametrize("seed", range(10))
def test_no_schedule_with_a_switched_status_is_cheaper_than_its_bound(seed):
    case, _ = planted_case(seed, 4, 3, 1 + seed % 3, False, seed % 3 == 0, devices=seed % 2 == 1)
    on, bounds = head_start.run(case, SolveOptions(gap=0)).switch_bounds()
    assert np.isfinite(bounds).any()
    for at in zip(*np.nonzero(case.units.status == FREE), strict=True):
        fixed = np.full(on.shape, np.nan)
        fixed[at] = not on[at]
        least = scuc.solve(case, fixed=fixed, gap=0).cost
        assert least is None or bounds[at] <= least + 1e-6 * abs(least)


def test_the_bound_covers_the_schedules_that_fixing_left_out(monkeypatch, guo31):
    rests, narrowed = [], SwitchBounds.narrowed

    def spy(*arguments):
        program, rest = narrowed(*arguments)
        rests.append(rest)
        return program, rest

    monkeypatch.setattr(SwitchBounds, "narrowed", spy)
    found = with_head_start(monkeypatch, guo31, gap=2e-5)
    assert found.status == "optimal" and rests and np.isfinite(rests).all()
    assert found.bound <= min(max(rests), scuc.solve(guo31, gap=0).cost * (1 + 1e-9))


def test_ctrl_c_in_the_head_start_ends_the_whole_call(monkeypatch, guo31):
    pressed = []

    def press_once(step):
        if step.cost is not None and not pressed:
            pressed.append(step)
            raise KeyboardInterrupt

    found = with_head_start(monkeypatch, guo31, gap=1e-7, progress=press_once)
    assert (found.status, found.cost) == ("feasible", pressed[0].cost)
