"""MATPOWER's DC lines, reserve zones and interfaces, and PowerModels' stores, costed on paper.

Bus 2 has 100 MW of load. G1 at bus 1 costs 10 per MWh, and G2 and G3 at bus 2 cost 50 and 60.
The one branch in service carries 40 MW.
"""

import pytest

import scuc_pyomo as scuc
from tests.formats.foreign import told
from tests.formats.sampling import read_quietly, refusal

GRID = """function mpc = two
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 7 1 0 230 1 1.1 0.9; 2 1 100 0 0 0 8 1 0 230 1 1.1 0.9];
mpc.gen = [
    1 0 0 0 0 1 100 1 120 0 0 0 0 0 0 0 0 12 0 0 0;
    2 0 0 0 0 1 100 1 70 0 0 0 0 0 0 0 0 0 0 0 0;
    2 0 0 0 0 1 100 1 70 0 0 0 0 0 0 0 0 0 0 0 0;
];
mpc.branch = [1 2 0 0.1 0 40 0 40 0 0 1; 1 2 0 0.1 0 40 0 40 0 0 0];
mpc.gencost = [2 0 0 2 10 0; 2 0 0 2 50 0; 2 0 0 2 60 0];
mpc.genfuel = {'coal'; 'ng'; 'oil'};
"""


def dcline(ends="1 2", limits="0 50", losses="0 0"):
    return f"mpc.dcline = [{ends} 1 0 0 0 0 1 1 {limits} 0 0 0 0 {losses}];"


def zones(zones, req, cost="1; 2; 3", qty=""):
    parts = {"zones": zones, "req": req, "cost": cost, "qty": qty}
    return "".join(f"mpc.reserves.{name} = [{text}];" for name, text in parts.items() if text)


def interface(branches="1 -1; 1 2", limits="1 -25 90"):
    return f"mpc.if.map = [{branches}]; mpc.if.lims = [{limits}];"


def store(bus=2, energy=20, thermal=100, loss=0, status=1):
    """It holds 80 MWh, takes 30 MW with an efficiency of 0.8, and gives 25 MW with 0.9."""
    ratings = f"80 30 25 0.8 0.9 {thermal}"
    return f"mpc.storage = [{bus} 0 0 {energy} {ratings} -50 70 0.1 0 {loss} 0 {status}];"


def extended(folder, text):
    (folder / "two.m").write_text(GRID + text)
    return folder / "two.m"


@pytest.mark.parametrize(
    ("text", "cost", "warning"),
    [
        (dcline(), 900 + 10 * 50, "only after toggle_dcline"),
        (dcline("2 1", "-30 5"), 700 + 30 * 50, ""),
        (dcline(losses="2 0.1"), 900 + (60 - 43) * 50, "LOSS0 is added to the demand"),
        # Bus 1 may give the line 30 MW, of which 2 are lost.
        (dcline("2 1", "-30 5", "2 0"), 700 + 32 * 50, ""),
        (dcline("2 1", "-30 5", "0 0.1"), 700 + 33 * 50, "becomes a gain when the flow reverses"),
        (dcline() + "mpc.dclinecost = [2 0 0 2 3 9];", 1400 + 50 * 3 + 9, "constant part"),
        (dcline() + "mpc.dclinecost = [1 0 0 4 -5 0 0 7 50 107 60 900];", 1400 + 107, ""),
        # The far end may give 1 MW at most, so 1 MW of the constant loss must come from bus 2.
        (dcline("2 1", "-1 5", "2 0.5"), 410 + 62 * 50, ""),
        (store(), 3400 - 18 * 50, ""),
        (store(energy=80), 3400 - 25 * 50, ""),
        (store(energy=80, thermal=10, loss=2), 3400 - 10 * 50, "p_loss is added to the demand"),
        (store(loss=2, status=0), 3400, "left out the stores that are out of service: S1"),
        (store(energy=10) + "mpc.time_elapsed = 0.5", (3400 - 18 * 50) / 2, ""),
        (dcline() + "mpc.dclinecost = [1 0 0 2 0 0 10 20];", 1400 + 50 * 2, ""),
        (interface(), 250 + 70 * 50 + 5 * 60, "only after toggle_iflims"),
        # G1 holds its RAMP_10 of 12 MW, G2 its spare 10 MW, and G3 the rest.
        (zones("1 1 1", "30"), 3400 + 12 + 10 * 2 + 8 * 3, "only after toggle_reserves"),
        (zones("1 1 1; 0 0 1", "30; 15"), 3400 + 12 + 3 * 2 + 15 * 3, ""),
        (zones("0 1 1", "9", cost="2; 3", qty="4; 50"), 3400 + 4 * 2 + 5 * 3, ""),
        (zones("1 1 0; 0 1 1", "5; 5"), 3400 + 5 * 2, ""),
    ],
)
def test_costs(tmp_path, text, cost, warning):
    path = extended(tmp_path, text)
    case = read_quietly(path)
    assert scuc.solve(case, gap=1e-9).cost == pytest.approx(cost)
    assert warning in told(path)
    assert (case.units.fuel[:3], case.units.area[:3]) == (("coal", "ng", "oil"), ("7", "8", "8"))


def test_a_lossy_line_that_runs_both_ways_is_one_link(tmp_path):
    links = read_quietly(extended(tmp_path, dcline(limits="-30 50", losses="0 0.1"))).links
    assert (links.names, links.efficiency.tolist()) == (("DC1",), [0.9])
    assert (links.p_min.tolist(), links.p_max.tolist()) == ([[-30]], [[50]])


def test_a_store_carries_energy_between_the_hours_of_a_profile(tmp_path):
    path = extended(tmp_path, store(energy=0, thermal=22, loss=2) + "mpc.time_elapsed = 0.5")
    case = read_quietly(path, demand_profile=[0, 1])
    assert scuc.solve(case, gap=1e-9).cost == pytest.approx(220 + 3500 - 20 * 0.8 * 0.9 * 50)


def test_each_is_dropped_on_request(tmp_path):
    plain = read_quietly(extended(tmp_path, ""))
    path = extended(tmp_path, dcline(losses="2 0.1") + interface() + zones("1 1 1", "30") + store())
    assert read_quietly(path, ignore=["hvdc", "interfaces", "zonal_reserves", "storage"]) == plain


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (dcline("1 9"), "dcline row 1, T_BUS: unknown bus 9"),
        (dcline(limits="9 5"), "dcline row 1, PMIN: 9 is above PMAX 5"),
        (dcline(losses="0 2"), "dcline row 1, LOSS1: 2 is not a share"),
        (dcline(losses="NaN 0"), "dcline row 1: NaN is not a number"),
        (dcline() + "mpc.dclinecost = [2 0 0 3 1 3 0];", "'hvdc' is modelled only with a linear"),
        (dcline() + "mpc.dclinecost = [2 0 0 3 1];", "dclinecost row 1: expected model 1 or 2"),
        (dcline() + "mpc.dclinecost = [1 0 0 3 0 0 9 9 50 99];", "only with a linear cost"),
        (store(bus=9), "storage row 1, storage_bus: unknown bus 9"),
        (store(energy=-1), "storage row 1, energy: "),
        ("mpc.storage = [2 0 0];", "storage row 1: the row has 3 columns, not 17"),
        (store() + "mpc.time_elapsed = 0;", "time_elapsed: expected one number above 0"),
        (interface("1 3"), "if.map row 1: unknown branch 3"),
        (interface(limits="2 0 5"), "if.lims row 1: interface 2 has no rows in if.map"),
        (interface(limits="1 9 5"), "if.lims row 1, lower limit: min 9 is above max 5"),
        (zones("1 1", "30"), "zones row 1: expected 0 or 1 for each of the 3 generators"),
        (zones("1 1 1", "30; 5"), "reserves.req: it needs one value per zone"),
        (zones("1 1 1", "30", cost="1"), "reserves.cost: it needs one value per generator"),
        (zones("1 1 1", "30") + "mpc.reserves.down = [1];", "'zonal_reserves' is not modelled"),
    ],
)
def test_faults(tmp_path, text, message):
    found = refusal(extended(tmp_path, text))
    assert message in found
    assert "problems:" not in found
