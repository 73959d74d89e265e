from math import inf

import pytest

import scuc_pyomo as scuc
from tests.formats.foreign import told
from tests.formats.sampling import SAMPLES, read_quietly, refusal

GRID = SAMPLES / "grid.m"


def changed(folder, old, new):
    text = GRID.read_text()
    assert old in text
    (folder / "grid.m").write_text(text.replace(old, new))
    return folder / "grid.m"


def test_a_snapshot():
    with pytest.warns(scuc.InputWarning) as caught:
        case = scuc.read_case(GRID)
    concerned = [str(w.message).rpartition(": ")[2] for w in caught]
    assert concerned == ["8 (25 MW)", "spare", "L2", "L4"]
    units, lines = case.units, case.lines
    assert (case.bus_names, case.demand.tolist()) == (("10", "20", "7"), [[0], [102], [-10]])
    assert (case.unit_names, case.settings.base_mva) == (("steam 100%", "Joe's", "pump"), 50)
    assert (units.committable.tolist(), units.ramp_up.tolist()) == ([1, 1, 0], [80, inf, inf])
    assert units.cost_quadratic.tolist() == [0.01, 0, 0]
    assert (units.cost_linear[:, 0].tolist(), units.cost_no_load[0]) == ([12, 0, 25], -5)
    assert (units.startup_costs[0], units.shutdown_cost[0]) == (((1, 30),), 9)
    assert units.cost_curves[1] == ((0, 0), (60, 1800))
    assert (case.line_names, lines.reactance.tolist()) == (("L1", "L3", "L4"), [0.1, 0.5, -0.05])
    assert lines.limit.tolist() == [80, inf, 60]
    assert lines.emergency_limit.tolist() == [110, inf, inf]
    assert (lines.phase_shift.tolist(), lines.outage.any()) == ([0, 3, 0], False)


def test_options_make_a_horizon():
    case = read_quietly(GRID, demand_profile=[0.5, 1.25], reserve=0.25, n_minus_1=True)
    assert case.demand.tolist() == [[0, 0], [52, 127], [-5, -12.5]]
    assert case.reserve.tolist() == [47 / 4, 114.5 / 4]
    assert case.lines.outage.all()


@pytest.mark.parametrize(
    "text", ["0.5\n1.25\n", "factor\n0,5\n1,25", "0.5, 1.25", "0,5;1,25", "hour,f\n2,1.25\n1,0.5"]
)
def test_a_profile_from_a_file(tmp_path, text):
    (tmp_path / "profile.csv").write_text(text)
    case = read_quietly(GRID, demand_profile=tmp_path / "profile.csv")
    assert case.demand[1].tolist() == [52, 127]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"demand_profile": [900, 1100]}, "900 is not a factor"),
        ({"demand_profile": []}, "no periods"),
        ({"demand_profile": [1, float("nan")]}, "period 2"),
        ({"demand_profile": 0.5}, "expected factors"),
        ({"reserve": 5}, "a share of demand"),
        ({"reserve": float("nan")}, "a share of demand"),
    ],
)
def test_bad_options(options, message):
    assert message in refusal(GRID, **options)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("mpc.gen_name", "mpc.bus(:, 3) = 0;\nmpc.gen_name", "line 33: 'mpc.bus(:, 3) = 0;' is an"),
        ("= 50;", "= 50 * 2;", "executable statement"),
        ("\t200\t", "\t400/2\t", "line 15, gen row 1: '400/2' is not a plain number"),
        ("\t200\t", "\tNaN\t", "gen row 1, PMAX: NaN"),
        ("\t200\t", "\t5\t", "line 15, gen row 1, PMIN: p_min 20 is above p_max 5"),
        ("\t20\t7\t", "\t21\t7\t", "branch row 3, F_BUS: unknown bus 21"),
        ("\t8\t4\t", "\t8\t5\t", "bus row 4, BUS_TYPE: 5 is not one of"),
        ("110, 0, 0, 1,", "110, 0, 0, -1,", "branch row 1, BR_STATUS: -1 is not one of"),
        ("-0.05", "0", "line 25, branch row 4, BR_X: reactance 0"),
        ("-0.05\t", "", "the row has 12 columns, not 13"),
        ("3\t0.01", "4\t0.01", "gencost row 1: a cubic"),
        ("0.01", "-0.01", "makes the cost concave"),
        ("function mpc", "function [baseMVA, bus]", "version 1"),
        ("mpc.gen_name", "mpc.dcline = [10 20 1];\nmpc.gen_name", "dcline row 1: the row has 3"),
        ("mpc.gen_name", "mpc.reserves.req = [5];\nmpc.gen_name", "it needs reserves.zones and"),
        ("mpc.gen_name", "mpc.busdc = [1];\nmpc.gen_name", "'hvdc' is not modelled"),
    ],
)
def test_refusals(tmp_path, old, new, message):
    assert message in refusal(changed(tmp_path, old, new))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("-360, 360", "-360, 0", "angle differences are not modelled"),
        ("\t20\t1\t100\t", "\t20\t3\t100\t", "fixes the angle of every reference bus"),
    ],
)
def test_a_rule_that_differs_is_told(tmp_path, old, new, message):
    assert message not in told(GRID)
    assert message in told(changed(tmp_path, old, new))


def test_an_unlimited_unit_can_cover_load_pumps_and_reserve(tmp_path):
    path = changed(tmp_path, "\t200\t", "\tInf\t")
    case = read_quietly(path, demand_profile=[1, 2], reserve=0.5)
    assert case.units.p_max[0].tolist() == [202 * 1.5 + 15] * 2


def test_a_misspelt_table_is_not_offered_for_dropping(tmp_path):
    message = refusal(changed(tmp_path, "mpc.gencost", "mpc.gencosts"))
    assert "did you mean 'gencost'" in message
    assert "ignore=" not in message


def test_an_idle_link_changes_nothing(tmp_path):
    path = changed(tmp_path, "mpc.gen_name", "mpc.dcline = [10 20 0];\nmpc.gen_name")
    assert read_quietly(path) == read_quietly(GRID)
