"""Each tiny case is aimed at a fault that tools of this kind have had."""

import pytest

import scuc_pyomo as scuc
from tests.blocks.helpers import cost_of, optimum
from tests.support import TINY, known_optima

pytestmark = pytest.mark.filterwarnings("ignore::scuc_pyomo.InputWarning")


@known_optima(TINY)
def test_every_route_gives_the_expected_cost(folder, cost):
    case = scuc.read_case(folder)
    expected = pytest.approx(cost, rel=1e-6)
    assert cost_of(scuc.solve(case, gap=1e-7)) == expected
    assert optimum(scuc.build_model(case), "scuc") == expected
    assert optimum(scuc.build_model(case, cost_tolerance=1e-7)) == expected


def test_an_initial_power_out_of_reach_is_named():
    (reason,) = scuc.solve(scuc.read_case(TINY / "initial_power_out_of_reach")).reasons
    assert (reason.rule, reason.period, reason.units) == ("ramp", 1, ("A",))
    assert "no less than 120 MW" in reason.message
    assert "p_max of 100 MW" in reason.message


def test_ramps_that_couple_periods_are_named():
    (reason,) = scuc.solve(scuc.read_case(TINY / "each_period_passes_alone")).reasons
    assert (reason.rule, reason.period, reason.units) == ("ramp_coupling", 2, ("A",))
    assert reason.shortfall == pytest.approx(22.5)
    assert reason.message.startswith("No schedule is feasible.")
    assert "the ramps of A cannot link these periods" in reason.message


def test_an_outage_that_splits_the_grid_is_named():
    with pytest.warns(scuc.InputWarning, match="L4"):
        scuc.solve(scuc.read_case(TINY / "outage_that_splits_the_grid"))
