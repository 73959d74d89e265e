"""Seeded random PyPSA networks, and their comparison with PyPSA's own optimum.

`python -m tests.formats.pypsa_networks 0 500` compares those of a range of seeds.
"""

import logging
import sys
import warnings
from collections import Counter

import numpy as np
import pandas as pd
import pypsa
import pytest

import scuc_pyomo as scuc


class Dice:
    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.periods = self.pick(1, 3, 4, 5, 6, 6)

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def chance(self, odds):
        return self.rng.random() < odds

    def number(self, least, most):
        return round(self.rng.uniform(least, most), 2)

    def series(self, least, most):
        return self.rng.uniform(least, most, self.periods).round(2)

    def either(self, least, most):
        return self.pick(self.number, self.series)(least, most)

    def point(self, value):
        """A set point in one snapshot."""
        return np.where(np.arange(self.periods) == self.rng.integers(self.periods), value, np.nan)

    def some(self, odds, **attributes):
        return {key: value for key, value in attributes.items() if self.chance(odds)}


def add(network, kind, name, **attributes):
    for key, value in attributes.items():
        if isinstance(value, np.ndarray):
            attributes[key] = pd.Series(value, network.snapshots)
    network.add(kind, name, **attributes)


def random_network(seed):
    dice, network = Dice(seed), pypsa.Network(name=f"seed {seed}")
    hours = dice.pick(1, 1, 0.5, 3)
    network.set_snapshots(pd.date_range("2030-01-01", periods=dice.periods, freq=f"{hours}h"))
    weightings = {"stores": hours} | {
        key: hours * dice.pick(1, 1, 1, 2.5) for key in ("objective", "generators")
    }
    network.snapshot_weightings = network.snapshot_weightings.assign(**weightings)
    network.add("Carrier", ["gas", "coal", "wind"], co2_emissions=[0.2, 0.35, 0])
    buses = add_grid(network, dice)
    # HiGHS takes quadratic costs only without integers.
    quadratic = dice.chance(0.12)
    for k in range(dice.pick(2, 3, 4)):
        add_generator(network, dice, f"G{k}", dice.pick(*buses), quadratic)
    for bus in buses:
        add(network, "Load", bus, bus=bus, p_set=dice.series(5, 150 / len(buses)))
    for name, sign, price in ("shed", 1, 200), ("dump", -1, 30):
        sizes = [300 if dice.chance(0.93) else 1 for _ in buses]
        row = {"bus": buses, "p_nom": sizes, "sign": sign, "marginal_cost": price}
        network.add("Generator", [f"{name} {bus}" for bus in buses], **row)
    if dice.chance(0.2):
        add(network, "Load", "odd", bus=buses[0], p_set=7, **dice.some(0.5, sign=1, active=False))
    add_storage(network, dice, buses)
    add_limits(network, dice)
    return network


def add_grid(network, dice):
    buses, carrier = [f"B{k}" for k in range(dice.pick(1, 2, 3, 3, 4))], dice.pick("AC", "AC", "DC")
    voltages = [dice.pick(110, 220) for _ in buses]
    network.add("Bus", buses, carrier=carrier, v_nom=voltages, country="NO")
    for k in range(dice.pick(0, 1, 3, 4, 5, 6) if len(buses) > 1 else 0):
        ends = dict(zip(("bus0", "bus1"), map(str, dice.rng.permutation(buses)), strict=False))
        ends |= dice.some(0.08, active=False)
        dice.pick(add_line, add_line, add_transformer, add_link)(network, dice, str(k), ends)
    return buses


def add_line(network, dice, name, row):
    row |= {"s_nom": dice.number(10, 60), "x": dice.number(5, 40), "r": dice.number(1, 9)}
    if dice.chance(0.25):
        row |= {"type": "243-AL1/39-ST1A 110.0", "length": 50, "num_parallel": dice.pick(1, 2)}
    row |= dice.some(0.3, s_max_pu=dice.either(0.4, 1), v_ang_max=dice.number(0.3, 3))
    add(network, "Line", name, **row)


def add_transformer(network, dice, name, row):
    row |= {"s_nom": dice.number(20, 70), "x": dice.number(0.05, 0.2), "r": 0.02}
    row |= dice.some(0.4, tap_ratio=1.08, phase_shift=dice.number(-1, 1), b=0.02, v_ang_max=2)
    row |= dice.some(0.2, type="100 MVA 220/110 kV", tap_position=3, s_max_pu=dice.either(0.3, 1))
    add(network, "Transformer", name, **row)


def add_link(network, dice, name, row):
    row |= dice.pick({"efficiency": 0.9}, {"p_min_pu": dice.either(-1, 0)}, {"p_min_pu": 0.1})
    row |= dice.some(0.4, marginal_cost=dice.number(-2, 6), p_max_pu=dice.either(0.5, 1))
    add(
        network,
        "Link",
        name,
        p_nom=dice.number(15, 50),
        **row,
        **dice.some(0.2, p_set=dice.point(6)),
    )


def add_generator(network, dice, name, bus, quadratic):
    size = dice.number(40, 110)
    row = {"p_nom": size, "marginal_cost": dice.either(5, 70), "efficiency": dice.number(0.3, 0.6)}
    row |= dice.some(0.4, p_max_pu=dice.either(0.6, 1.1), p_init=round(size * 0.55, 2))
    row |= dice.some(0.4, ramp_limit_up=dice.number(0.25, 0.7))
    row |= dice.some(0.4, ramp_limit_down=dice.number(0.25, 0.7))
    row |= dice.some(0.07, active=False, sign=0.5, p_set=dice.point(dice.pick(0, 0.55 * size)))
    if not quadratic and dice.chance(0.1):
        row["marginal_cost"] = {0.0: 0.0, 0.4: dice.number(5, 30), 1.0: dice.number(30, 70)}
    if row.get("active", True):
        row |= dice.some(0.1, e_sum_min=dice.number(5, 40), e_sum_max=dice.number(60, 200))
    if quadratic or dice.chance(0.25):
        row |= dice.some(0.3, p_min_pu=dice.either(-0.3, 0))
        row |= dice.some(0.15, sign=-1, ramp_limit_start_up=0.5, stand_by_cost=50)
        row |= dice.some(0.8 * quadratic, marginal_cost_quadratic=dice.number(0.02, 0.3))
    else:
        row |= commitment(dice, row)
    add(network, "Generator", name, bus=bus, carrier=dice.pick("gas", "coal", "wind"), **row)


def commitment(dice, row):
    own = {"committable": True, "p_min_pu": dice.pick(0, *[dice.either(0.2, 0.5)] * 4)}
    own |= dice.some(0.5, min_up_time=dice.pick(1, 2, 4), min_down_time=dice.pick(1, 2, 4))
    own |= dice.some(0.4, up_time_before=dice.pick(0, 0, 2, 5), down_time_before=dice.pick(1, 3))
    own |= dice.some(0.5, start_up_cost=300, shut_down_cost=120, stand_by_cost=dice.number(0, 300))
    own |= dice.some(0.4, ramp_limit_shut_down=dice.number(0.3, 0.9))
    if "ramp_limit_up" in row or dice.chance(0.3):
        # Any higher, and PyPSA's floor on the output before a stop would be refused.
        most = row.get("ramp_limit_up", 1) + np.min(own["p_min_pu"])
        own["ramp_limit_start_up"] = dice.pick(round(most, 2), dice.number(0.2, most))
    if "p_set" not in row and dice.chance(0.15):
        own["p_max_pu"] = np.nan_to_num(dice.point(dice.pick(0, 0.1)), nan=1)
    return own


def add_storage(network, dice, buses):
    def shared():
        row = dice.some(0.4, standing_loss=0.05, marginal_cost=dice.number(0, 9))
        return row | dice.some(0.05, active=False) | {"bus": dice.pick(*buses)}

    if dice.chance(0.5):
        row = dice.some(0.5, efficiency_store=0.9, efficiency_dispatch=0.85)
        row |= dice.some(0.4, cyclic_state_of_charge=True, state_of_charge_initial=25)
        row |= dice.some(0.3, inflow=dice.either(0, 30), state_of_charge_set=dice.point(9))
        row |= dice.some(0.3, p_min_pu=dice.either(-1, 0), p_max_pu=dice.either(0.3, 1))
        add(network, "StorageUnit", "G0", p_nom=25, max_hours=dice.pick(1, 3), **row, **shared())
    if dice.chance(0.3):
        row = dice.some(0.4, e_cyclic=True, e_initial=dice.number(0, 60), e_set=dice.point(20))
        row |= dice.some(0.4, e_min_pu=dice.either(0, 0.3), e_max_pu=dice.either(0.5, 1))
        add(network, "Store", "tank", e_nom=50, **row, **shared())


def add_limits(network, dice):
    hours = float(network.snapshot_weightings["generators"].sum())
    if dice.chance(0.35):
        most = round(hours * dice.number(8, 40), 2)
        add(network, "GlobalConstraint", "co2", sense=dice.pick("<=", "<=", "=="), constant=most)
    if dice.chance(0.25):
        row = {"type": "operational_limit", "carrier_attribute": "gas", "constant": 20 * hours}
        add(network, "GlobalConstraint", "gas", sense=dice.pick("<=", ">=", "=="), **row)


def pypsa_cost(network):
    """Return PyPSA's optimum, or None if it proves that there is none."""
    model = network.optimize.create_model(include_objective_constant=False)
    options = {"mip_rel_gap": 0, "output_flag": False, "threads": 1, "time_limit": 20}
    _, condition = model.solve("highs", io_api="direct", **options)
    assert condition in ("optimal", "infeasible"), condition
    return model.objective.value if condition == "optimal" else None


def compare(network):
    """Assert that both find the same, and say what that is."""
    solution = scuc.solve(scuc.read_case(network), gap=1e-7)
    if (cost := pypsa_cost(network)) is None:
        assert solution.status == "infeasible"
        return "infeasible"
    assert solution.cost == pytest.approx(cost, rel=1e-6, abs=1e-4)
    return "optimal"


def sweep(seeds):
    outcomes = Counter()
    for seed in seeds:
        try:
            outcomes[compare(random_network(seed))] += 1
        except Exception as error:
            outcomes[type(error).__name__] += 1
            print(f"seed {seed}: {type(error).__name__}: {error}", flush=True)
    return outcomes


if __name__ == "__main__":
    logging.disable(logging.CRITICAL)
    warnings.simplefilter("ignore")
    print(dict(sweep(range(*map(int, sys.argv[1:])))))
