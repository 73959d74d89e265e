from math import inf, radians

import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

import scuc_pyomo as scuc
from scuc_pyomo.case.tables.problems import Problems
from scuc_pyomo.formats.matpower.matlab import parse_matlab
from tests.formats.sampling import SAMPLES, read_quietly, refusal
from tests.support import DATA

GRID = SAMPLES / "grid.m"
DEFAULTS = DATA / "defaults"


def changed(folder, old, new, source=GRID):
    text = source.read_text()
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
    assert (units.committable.tolist(), units.ramp_up[:, 0].tolist()) == ([1, 1, 0], [80, inf, inf])
    assert units.cost_quadratic[:, 0].tolist() == [0.01, 0, 0]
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
        ("-360, 360", "20, 10", "branch row 1, ANGMIN: 20 is above ANGMAX 10"),
        ("= 50;", "= 0;", "baseMVA: expected one number above 0"),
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


def with_branch(folder, ends="1 2", x=0.5, rating=500, tap=0, shift=0, angles="-10 10"):
    """Bus 2 has 60 MW of load. Power costs 10 at bus 1, and 50 at bus 2."""
    row = f"{ends} 0 {x} 0 {rating} 0 0 {tap} {shift} 1 {angles}"
    source = DEFAULTS / "mp_angle_limit/grid.m"
    return changed(folder, "1 2 0 0.5 0 500 500 500 0 0 1 -10 10", row, source)


@pytest.mark.parametrize(
    ("branch", "carried", "constraints"),
    [
        ({}, 200 * radians(10), 0),
        ({"rating": 0}, 200 * radians(10), 0),
        ({"rating": 20, "shift": 2}, 20, 0),
        ({"tap": 2}, 100 * radians(10), 0),
        ({"shift": 4}, 200 * radians(6), 1),
        ({"shift": -4}, 200 * radians(14), 1),
        ({"x": -0.5, "angles": "-5 10"}, 200 * radians(5), 1),
        ({"ends": "2 1", "angles": "-5 10"}, 200 * radians(5), 1),
        ({"angles": "0 0"}, 60, 0),
        ({"angles": "-360 0"}, 0, 1),
        ({"ends": "2 1", "angles": "0 400"}, 0, 1),
        ({"x": 50, "angles": "-360 360"}, 60, 0),
        ({"x": 50, "angles": "-10 360"}, 2 * radians(360), 1),
        ({"x": 50, "angles": "-10 361"}, 60, 1),
    ],
)
def test_angle_limits(tmp_path, branch, carried, constraints):
    case = read_quietly(with_branch(tmp_path, **branch))
    assert scuc.dispatch(case, np.ones((2, 1))).cost == pytest.approx(3000 - 40 * carried)
    assert len(case.constraints.names) == constraints


def test_angle_limits_do_not_hold_after_an_outage_and_can_be_dropped(tmp_path):
    path = with_branch(tmp_path)
    assert read_quietly(path).lines.emergency_limit.tolist() == [500]
    assert read_quietly(path, ignore="angle_limits").lines.limit.tolist() == [500]


def test_each_reference_bus_keeps_its_angle(tmp_path):
    path = DEFAULTS / "mp_two_references/grid.m"
    assert scuc.solve(read_quietly(path)).cost == pytest.approx(30 * 10 + 30 * 50)
    behind = changed(tmp_path, "2 3 0 0 0 0 1 1 0", "2 3 0 0 0 0 1 1 -1", path)
    assert scuc.solve(read_quietly(behind)).cost == pytest.approx(1800 - 40 * 500 * radians(1))
    assert "bus row 2: 'reference_angles' is not modelled" in refusal(path, n_minus_1=True)
    assert scuc.solve(read_quietly(path, ignore="reference_angles")).cost == pytest.approx(600)


def test_reference_buses_of_two_islands_are_not_tied(tmp_path):
    path = changed(
        tmp_path,
        "2 3 0 0.1 0 500 500 500 0 0 1 -360 360;",
        "",
        DEFAULTS / "mp_two_references/grid.m",
    )
    assert read_quietly(path).line_names == ("L1",)


def test_pandapowers_rounding_leaves_a_unit_committable():
    units = read_quietly(DEFAULTS / "pandapower_pmin_epsilon/grid.m").units
    assert (units.committable.all(), units.p_min.tolist()) == (True, [[0], [0]])


def matrices():
    fields = parse_matlab(GRID.read_text(), "")
    tables = ("baseMVA", "bus", "gen", "branch", "gencost")
    names = np.array([[name, "CT"] for name in fields["gen_name"].names()], dtype=object)
    rows = {name: [row for _, row in fields[name].rows(Problems(""))] for name in tables}
    return rows | {"version": "2", "gen_name": names}


@pytest.mark.parametrize("in_struct", [True, False])
def test_a_mat_file_is_the_same_case(tmp_path, in_struct):
    case = matrices() | {"internal": {"gen_is": [True]}, "bus_dc": [], "branch_g": [1e-3]}
    case |= {"branch": np.array(case["branch"], dtype=complex), "A": sparse.csc_array((0, 4))}
    savemat(tmp_path / "grid.mat", {"mpc": case} if in_struct else case, do_compression=in_struct)
    assert read_quietly(tmp_path / "grid.mat") == read_quietly(GRID)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"dcline": [[0.5, 1.2]]}, "grid.mat, dcline: pandapower's to_mpc loses DC lines"),
        ({"vsc": [[1, 2]]}, "'hvdc' is not modelled"),
        ({"A": sparse.csc_array([[0, 1]])}, "'user_constraints' is not modelled"),
        ({"if": {"map": [[1, 9]], "lims": [[1, 0, 5]]}}, "mat, if.map row 1: unknown branch 9"),
        ({"bus": "text"}, "grid.mat, bus row 1: the row has 1 columns"),
    ],
)
def test_faults_in_a_mat_file(tmp_path, fields, message):
    savemat(tmp_path / "grid.mat", {"mpc": matrices() | fields})
    assert message in refusal(tmp_path / "grid.mat")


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
