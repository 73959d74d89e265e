"""PyPSA networks keep their meaning, from every kind of source, or are refused by name."""

import copy
import gzip
import logging
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import scuc_pyomo as scuc

pypsa = pytest.importorskip("pypsa")

from tests.formats.pypsa_networks import add, compare, random_network  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")

# PyPSA 1.4.0's `pypsa_cost` of some seeds. It takes seconds to build each model.
COSTS = {18: 17_285.3334, 45: 12_477.0377}
DEFAULTS = Path(__file__).parents[1] / "data" / "defaults"
FOLDER = {
    "snapshots": "name\n2030-01-01 00:00\n2030-01-01 01:00\n",
    "buses": "name\nA\nB\n",
    "generators": "name,bus,p_nom,marginal_cost\nG,A,50,10\n",
    "loads": "name,bus\nL,B\n",
    "loads-p_set": "name,L\n0,10\n1,20\n",
    "lines": "name,bus0,bus1,s_nom\nAB,A,B,40\n",
}


def folder_with(path, changes):
    for name, text in (FOLDER | changes).items():
        (path / f"{name}.csv").write_text(text)
    return path


def bare_network():
    network = pypsa.Network(ignore_standard_types=True)
    network.set_snapshots(pd.date_range("2030-01-01", periods=2, freq="h"))
    network.add("Bus", ["A", "B"])
    return network


def test_a_random_network_costs_what_it_did_in_pypsa():
    solution = scuc.solve(scuc.read_case(random_network(45)), gap=1e-7)
    assert solution.cost == pytest.approx(COSTS[45], rel=1e-6)


def test_every_source_gives_the_case_that_has_pypsas_optimum(tmp_path, monkeypatch, caplog):
    network = random_network(18)
    tables = copy.deepcopy([(each.static, each.dynamic) for each in network.components])
    case = scuc.read_case(network)
    for (static, dynamic), after in zip(tables, network.components, strict=True):
        assert static.equals(after.static)
        assert all(table.equals(after.dynamic[key]) for key, table in dynamic.items())
    assert list(case.times) == list(network.snapshots)
    assert case.units.fuel[0] == network.generators.carrier.iloc[0]
    assert set(case.units.area) == {"NO"}

    network.export_to_csv_folder(tmp_path / "folder")
    network.export_to_netcdf(tmp_path / "grid.nc")
    (tmp_path / "packed").write_bytes(gzip.compress((tmp_path / "grid.nc").read_bytes()))
    requests = []
    monkeypatch.setattr("urllib.request.urlopen", requests.append)
    caplog.clear()
    with caplog.at_level(logging.DEBUG):
        for name in "folder", "packed":
            read = scuc.read_case(tmp_path / name)
            assert read == case
            assert read.times.equals(case.times)
    assert not requests
    assert not [record for record in caplog.records if record.name.startswith("pypsa")]
    assert scuc.solve(case, gap=1e-7).cost == pytest.approx(COSTS[18], rel=1e-6)


def test_the_installed_pypsa_has_the_same_floor_in_a_start():
    network = bare_network()
    add(network, "Load", "L", bus="A", p_set=np.array([5.0, 9.0]))
    unit = {"committable": [True, False], "ramp_limit_down": [0.2, np.nan], "up_time_before": 0}
    network.add("Generator", ["G", "H"], bus="A", p_nom=10, marginal_cost=[1, 7], **unit)
    assert compare(network) == "optimal"
    assert network.model.objective.value == pytest.approx(5 * 7 + 9)


def test_a_folder_written_by_hand_is_read_and_leaves_logging_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(logging.getLogger(), "handlers", [])
    changes = {"notes": "a\n1\n", "loads": "name,bus,owner\nL,B,me\n"}
    with pytest.warns(scuc.InputWarning) as caught:
        case = scuc.read_case(folder_with(tmp_path, changes))
    assert not logging.getLogger().handlers
    assert scuc.solve(case).cost == pytest.approx(300)
    assert case.times[1] == pd.Timestamp("2030-01-01 01:00")
    said = "\n".join(str(each.message) for each in caught)
    assert all(words in said for words in ("not read: notes.csv", "not read: owner"))


def test_an_objective_weighting_multiplies_money_and_leaves_prices(tmp_path):
    case = scuc.read_case(DEFAULTS / "pypsa_prices_times_objective_weight" / "grid.nc")
    scuc.write_case(case, tmp_path / "tables")
    assert scuc.read_case(tmp_path / "tables") == case
    solution = scuc.solve(case)
    assert solution.cost == pytest.approx(365 * (140 * 20 + 20 * 50))
    assert solution.prices.loc["b"].tolist() == pytest.approx([20, 50])
    paid = 365 * (40 * 20 + 120 * 50)
    assert solution.load_payments.to_numpy().sum() == pytest.approx(paid)
    assert solution.settlement["energy_revenue"].sum() == pytest.approx(paid)
    assert solution.settlement["cost"].sum() == pytest.approx(solution.cost)


def test_only_the_components_that_have_it_heed_active(tmp_path):
    changes = {
        "generators": (
            "name,bus,p_nom,marginal_cost,carrier,active\n"
            "G,A,50,10,coal,True\nH,B,50,30,gas,True\nI,B,50,1,gas,False\n"
        ),
        "buses": "name,active\nA,False\nB,True\n",
        "carriers": "name,co2_emissions,active\ncoal,1,False\n",
        "global_constraints": "name,sense,constant,active\nco2,<=,5,False\n",
    }
    with pytest.warns(scuc.InputWarning, match="are not read: active"):
        case = scuc.read_case(folder_with(tmp_path, changes))
    assert scuc.solve(case).cost == pytest.approx(5 * 10 + 25 * 30)


def test_a_price_beside_a_cost_curve_is_refused():
    network = bare_network()
    add(network, "Generator", "G", bus="A", p_nom=10, marginal_cost={0.0: 0.0, 1.0: 5.0})
    network.generators_t.marginal_cost["G"] = [1.0, 2.0]
    with pytest.raises(scuc.InputError, match="G, marginal_cost: 'price_beside_curve' is"):
        scuc.read_case(network)


def unlimited_network(additions):
    """B needs 10 and then 20 MW, which cost 100 there."""
    network = bare_network()
    add(network, "Load", "L", bus="B", p_set=np.array([10.0, 20.0]))
    add(network, "Generator", "shed", bus="B", p_nom=np.inf, marginal_cost=100)
    for k, (kind, attributes) in enumerate(additions):
        add(network, kind, str(k), **attributes)
    return network


ENDS = {"bus0": "A", "bus1": "B"}
CHEAP = "Generator", {"bus": "A", "p_nom": np.inf, "marginal_cost": 2}
EARLY = "Generator", CHEAP[1] | {"bus": "B", "p_max_pu": np.array([1.0, 0.0])}
UNLIMITED = {
    "ramps": ([("Generator", CHEAP[1] | {"bus": "B", "ramp_limit_up": 1e-6})], 60),
    "share": ([("Generator", CHEAP[1] | {"bus": "B", "p_nom": 1, "p_max_pu": np.inf})], 60),
    "beside a huge one": (
        [
            CHEAP,
            ("Link", ENDS | {"p_nom": np.inf}),
            ("Generator", {"bus": "A", "p_nom": 1e9, "marginal_cost": 900}),
        ],
        60,
    ),
    "line": ([CHEAP, ("Line", ENDS | {"s_nom": np.inf, "x": 1})], 60),
    "transformer": ([CHEAP, ("Transformer", ENDS | {"s_nom": np.inf, "x": 1})], 60),
    "link": ([CHEAP, ("Link", ENDS | {"p_nom": np.inf, "efficiency": 0.025})], 2400),
    "store": ([EARLY, ("Store", {"bus": "B", "e_nom": np.inf, "standing_loss": 0.5})], 100),
    "p_nom": (
        [EARLY, ("StorageUnit", {"bus": "B", "p_nom": np.inf, "efficiency_store": 0.1})],
        420,
    ),
    "max_hours": ([EARLY, ("StorageUnit", {"bus": "B", "p_nom": 15, "max_hours": np.inf})], 550),
    "trade": (
        [
            ("Generator", {"bus": "A", "p_nom": np.inf, "p_min_pu": -1, "marginal_cost": 101}),
            ("Line", ENDS | {"s_nom": 5000, "x": 1}),
        ],
        3000 - 2 * 5000,
    ),
}


@pytest.mark.filterwarnings("ignore::scuc_pyomo.InputWarning")
@pytest.mark.parametrize("name", UNLIMITED)
def test_an_infinite_capacity_never_binds(name):
    additions, cost = UNLIMITED[name]
    case = scuc.read_case(unlimited_network(additions))
    assert case.units.p_max[0].max() <= 1e5
    assert scuc.Case.from_tables(**case.to_tables()) == case
    solution = scuc.solve(case)
    assert solution.cost == pytest.approx(cost)
    assert scuc.solve(case, method="lagrangian").cost == pytest.approx(cost)
    assert scuc.Prefilter(case).evaluate([solution.commitment]).cost == pytest.approx([cost])
    assert case.storage.simultaneous.all()


def test_what_the_model_lacks_is_refused_by_name_and_can_be_dropped():
    network, varying = bare_network(), np.array([1.0, 2.0])
    network.snapshot_weightings.loc[:, "generators"] = [1, 2]
    add(network, "Load", "L", bus="A", p_set=30)
    unit = {"bus": "A", "p_nom": 10, "committable": True, "marginal_cost": 5}
    add(network, "Generator", "G", **unit, p_nom_extendable=True, p_nom_mod=5, ramp_limit_up=0.2)
    add(network, "Generator", "H", **unit, p_min_pu=-1, maintainable=True, efficiency={0: 0, 1: 1})
    add(network, "Generator", "I", **unit, stand_by_cost=varying)
    add(network, "Generator", "idle", **unit, active=False, p_nom_extendable=True)
    store = {"bus": "B", "sign": 2, "p_set": varying, "marginal_cost_storage": 1}
    add(network, "StorageUnit", "S", **store, inflow=varying - 1.5, spill_cost=1, carrier="water")
    add(network, "Store", "T", bus="B", e_nom=1, e_min_pu=-1, marginal_cost_quadratic=1)
    ends = {"bus0": "A", "bus1": "B"}
    link = {"bus2": "A", "efficiency": 3, "committable": True, "delay": 1, "ramp_limit_up": 0.5}
    add(network, "Link", "K", **ends, **link)
    add(network, "Process", "P", **ends)
    add(network, "Transformer", "X", **ends, x=0.1, s_nom=9, phase_shift_max=5)
    kinds = {"type": ["operational_limit", "mine"], "carrier_attribute": "water"}
    network.add("GlobalConstraint", ["C", "D"], **kinds)
    # An input that a later release of PyPSA might add.
    loads = network.components["loads"]
    loads.static["novelty"] = 1.0
    loads.defaults.loc["novelty"] = loads.defaults.loc["sign"]
    try:
        with pytest.raises(scuc.InputError) as caught:
            scuc.read_case(network)
        names = re.findall(r"'(\w+)'", str(caught.value).partition("ignore=")[2])
        with pytest.warns(scuc.InputWarning) as warned:
            case = scuc.read_case(network, ignore=names)
    finally:
        loads.defaults.drop("novelty", inplace=True)
    assert " ".join(sorted(names)) == (
        "capacity_expansion committable_consumers committable_links link_delays link_efficiency "
        "link_ramps maintenance marginal_cost_quadratic marginal_cost_storage modular_commitment "
        "multi_port_links negative_energy negative_inflow novelty other_constraints "
        "phase_shift_control piecewise processes storage_in_constraints "
        "storage_set_points storage_sign uneven_weightings"
    )
    assert "generators, G, p_nom_extendable: 'capacity_expansion' is" in str(caught.value)
    assert sum("dropped" in str(each.message) for each in warned) == len(names)
    assert case.units.p_max.tolist() == [[10, 10]] * 3
    assert scuc.solve(case).cost == pytest.approx(2 * 30 * 5 + (1 + 2) + 0.5)  # stand-by, spill


@pytest.mark.parametrize(
    ("feature", "labels"), [("investment_periods", [2030, 2040]), ("scenarios", ["wet", "dry"])]
)
def test_further_dimensions_cannot_be_dropped(feature, labels):
    network = bare_network()
    getattr(network, f"set_{feature}")(labels)
    with pytest.raises(scuc.InputError, match=f"'{feature}' is not modelled; [^\n]*$"):
        scuc.read_case(network)
    with pytest.raises(scuc.InputError, match="cannot be dropped"):
        scuc.read_case(network, ignore=[feature])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"generators": "name,bus,p_nom\nG,A,lots\n", "loads-p_set": "name,L\n0,10\n"},
            "(?s)generators.csv, G, p_nom: 'lots' is not a.*p_set.csv: the number of rows is 1",
        ),
        ({"loads-p_set": "name,M\n0,1\n1,2\n"}, "loads, p_set: 'M' has a series, but no row"),
        (
            {"generators": "name,bus,p_nom,p_set\nG,C,5,9\n", "loads-p_set": "name,L\n0,1\n1,\n"},
            "(?s)L, p_set, period 2: a number is required.*unknown bus 'C'.*9 lies outside",
        ),
        ({"generators": "name,bus,p_nom,Marginal_Cost\nG,A,50,10\n"}, "mean 'marginal_cost'"),
        ({"loads-pset": "name,L\n0,1\n1,2\n"}, "mean 'p_set'"),
        ({"storage_unit": "name,bus\nS,A\n"}, "mean 'storage_units'"),
        (
            {"generators": "name,bus,p_nom,carrier\nG,A,50,Coal\n"}
            | {"carriers": "name,co2_emissions\ncoal,1\n"}
            | {"global_constraints": "name,sense,constant\nco2,<=,5\n"},
            "G, carrier: 'Coal' is not known .did you mean 'coal'",
        ),
        ({"generators": "name,bus,p_nom,committable\nG,A,inf,True\n"}, "G, p_nom: .* be finite"),
        ({"generators": "name,bus,p_nom,p_min_pu\nG,A,inf,0.1\n"}, "demands an infinite amount"),
        (
            {"generators": "name,bus,p_nom,sign,marginal_cost\nG,A,inf,1,10\nH,A,inf,-1,-11\n"},
            "generators, H: .* earn without limit",
        ),
        ({"units": "unit,p_max\nG,1\n"}, "both a PyPSA network and case tables"),
    ],
    ids=[
        *("PyPSA fails", "no row", "values", "column", "series", "file", "carrier"),
        *("infinite and committable", "infinite minimum", "unbounded", "two cases"),
    ],
)
def test_a_fault_in_a_folder_is_placed(changes, words, tmp_path):
    with pytest.raises(scuc.InputError, match=words):
        scuc.read_case(folder_with(tmp_path, changes))


def test_a_damaged_netcdf_file_is_named(tmp_path):
    (tmp_path / "grid.nc").write_bytes(b"\x89HDF\r\n\x1a\n" + bytes(200))
    with pytest.raises(scuc.InputError, match=r"grid\.nc: PyPSA cannot read this: NetCDF"):
        scuc.read_case(tmp_path / "grid.nc")
