"""Seeded random Egret files, and what Egret itself makes of them."""

import json
import random

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.solvers.highs import Highs


class _Draw(random.Random):
    periods = 1

    def one(self, *values):
        return self.choice(values)

    def series(self, *values):
        extra = self.random() < 0.05
        return {"data_type": "time_series", "values": self.choices(values, k=self.periods + extra)}

    def varying(self, chance, *values):
        return self.series(*values) if self.random() < chance else self.choice(values)

    def some(self, chance, **fields):
        return {key: value for key, value in fields.items() if self.random() < chance}


def random_file(seed):
    draw = _Draw(seed)
    draw.periods = draw.randint(1, 5)
    buses = "ABC"[: draw.one(1, 1, 2, 3, 3)]
    system = {
        "time_keys": [str(t) for t in range(draw.periods)],
        "time_period_length_minutes": draw.one(60, 60, 60, 30, 15, 20, 120),
        "baseMVA": draw.one(100, 1, 64),
        "load_mismatch_cost": draw.one(300, 1000, 5000),
    } | draw.some(
        0.4,
        reserve_requirement=draw.varying(0.5, 0, 10, 40),
        reserve_shortfall_cost=draw.one(0, 20, 900),
        contingency_flow_violation_cost=draw.one(5, 200),
    )
    system |= draw.some(0.05, spinning_reserve_requirement=0, flexible_ramp_up_requirement=0)
    shares = {"data_type": "load_distribution_factor", "values": dict.fromkeys(buses, 0.4)}
    elements = {
        "bus": {bus: {"base_kv": 100} for bus in buses},
        "load": {
            "town": {"bus": draw.one(*buses, shares), "p_load": draw.series(0, 30, 80, 130, 190)},
        }
        | draw.some(0.2, farm={"bus": buses[0], "p_load": draw.varying(0.5, -15, 25)}),
        "generator": {f"G{k}": _thermal(draw, buses) for k in range(draw.randint(2, 3))}
        | draw.some(0.3, wind=_renewable(draw, buses)),
        "shunt": draw.some(
            0.15,
            S={
                "bus": draw.choice(buses),
                "shunt_type": draw.one("fixed", "fixed", "variable"),
                "gs": draw.one(6, 6, -3),
                "bs": 0,
            },
        ),
    }
    ends = {1: [], 2: ["AB", "BA"], 3: ["AB", "BC", "CA"]}[len(buses)]
    meshed = draw.random() < 0.6
    elements["branch"] = {pair: _branch(draw, pair) for pair in (ends if meshed else ends[:-1])}
    if meshed and ends:
        lost = draw.sample(ends, draw.one(0, 1, 1, 2))
        elements["contingency"] = {f"lose {name}": {"branch_contingency": name} for name in lost}
        if not lost:
            out = draw.varying(0.3, False, True)
            elements["branch"]["AB"] |= draw.some(0.2, planned_outage=out, in_service=False)
    return {"system": system, "elements": elements}


def _thermal(draw, buses):
    down, before = draw.one(0, 0.5, 1, 1, 1.2, 2, 2.6), draw.one(0.1, 0.75, 1, 1.3, 1.75, 2.5, 9)
    unit = {
        "generator_type": "thermal",
        "bus": draw.choice(buses),
        "p_min": draw.varying(0.2, 0, 10, 20, 35),
        "p_max": draw.varying(0.2, 35, 60, 100, 120),
        "ramp_up_60min": draw.one(25, 60, 500),
        "ramp_down_60min": draw.one(25, 60, 500),
        "min_up_time": draw.one(0, 1, 1.5, 2, 3, 30),
        "min_down_time": down,
        "initial_status": before * draw.one(1, -1),
        "initial_p_output": draw.one(30, 35, 40),
        "fuel_cost": draw.varying(0.02, 1.5, 3),
    }
    price = draw.randint(5, 40)
    points = draw.one(
        [[0, 50], [120, 50 + 120 * price]],
        [[20, 300], [50, 300 + 30 * price], [90, 500 + 70 * price]],
        [[-5, 0], [0, 900], [60, 900 + 60 * price], [130, 1500 + 130 * price], [200, 1501]],
    )
    terms = {"0": draw.one(-20, 90), "1": price} | draw.some(0.5, **{"2": 0.125})
    piecewise = {"data_type": "cost_curve", "cost_curve_type": "piecewise", "values": points}
    unit |= draw.one(
        {"p_cost": piecewise},
        {"p_cost": piecewise | {"cost_curve_type": "polynomial", "values": terms}},
        {"p_cost": piecewise, "p_fuel": {"data_type": "fuel_curve", "values": points}},
    )
    lags = [down, down + draw.one(0.2, 1, 1.5), down + 3][: draw.randint(1, 3)]
    tiers = [list(tier) for tier in zip(lags, (40, 300, 700), strict=False)]
    unit |= draw.some(0.5, startup_cost=draw.one(tiers, tiers, 150), startup_fuel=tiers)
    unit |= draw.some(
        0.3,
        startup_capacity=draw.varying(0.2, 35, 50, 300),
        shutdown_capacity=draw.varying(0.2, 35, 50, 300),
        shutdown_cost=70,
        non_fuel_startup_cost=33,
        non_fuel_no_load_cost=draw.varying(0.02, 10, 80),
        initial_q_output=0,
    )
    return unit | draw.some(
        0.06,
        fixed_commitment=draw.varying(0.7, None, None, 0, 1),
        in_service=draw.one(False, None, 1),
        must_run=True,
    )


def _renewable(draw, buses):
    return {
        "generator_type": draw.one("renewable", "virtual"),
        "bus": draw.choice(buses),
        "p_max": draw.varying(0.7, 10, 45),
    } | draw.some(0.5, p_min=draw.varying(0.5, -10, 0, 10), p_cost=draw.varying(0.5, -4, 0, 25))


def _branch(draw, ends):
    return {
        "from_bus": ends[0],
        "to_bus": ends[1],
        "reactance": draw.one(0.1, 0.2, 0.35),
        "resistance": 0.01,
        "branch_type": draw.one("line", "line", "transformer"),
        "transformer_tap_ratio": draw.one(1, 1.1),
        "transformer_phase_shift": draw.one(0, 2),
        "rating_long_term": draw.one(None, None, 30, 70),
    } | draw.some(0.4, rating_emergency=draw.one(40, 90), violation_penalty=draw.one(3, 60))


def random_file_with_devices(seed):
    """Add a few features beyond units and lines, each drawn so that it often binds."""
    data, draw = random_file(seed), _Draw(f"wider {seed}")
    draw.periods, elements = len(data["system"]["time_keys"]), data["elements"]
    features = [_add_store, _add_responsive_load, _add_security_constraint, *[_add_services] * 3]
    if elements["branch"]:
        features += [_add_link, _add_interface, _add_line_outage]
    features += [_add_trajectories, _add_fuel_supply]
    if draw.random() < 0.3:
        elements["shunt"] = {}
        data["system"].pop("reserve_requirement", None)
        for unit in elements["generator"].values():
            if unit["generator_type"] == "thermal":
                unit |= {"p_min": draw.one(0, 20), "p_max": draw.one(60, 120)}
                unit |= {"startup_capacity": 900, "shutdown_capacity": 900}
    for add in dict.fromkeys(draw.sample(features, draw.one(1, 2, 3))):
        add(draw, data["system"], elements)
    return data


def _add_store(draw, _, elements):
    ramps = [f"ramp_{a}_{b}_60min" for a in ("up", "down") for b in ("input", "output")]
    store = {
        "bus": draw.choice(list(elements["bus"])),
        "energy_capacity": draw.one(20, 90),
        "max_charge_rate": draw.one(10, 40),
        "max_discharge_rate": draw.one(15, 40),
    } | dict.fromkeys(ramps, draw.one(900, 12))
    store |= draw.some(
        0.4,
        initial_state_of_charge=draw.one(0.2, 1),
        end_state_of_charge=draw.one(0, 0.4),
        minimum_state_of_charge=0.15,
        retention_rate_60min=0.9,
        charge_cost=draw.one(-1, 2),
        discharge_cost=3,
    )
    store |= draw.some(0.2, charge_efficiency=0.8, discharge_efficienty=0.9)
    store |= draw.some(0.06, discharge_efficiency=0.7, in_service=False)
    store |= draw.some(0.3, min_charge_rate=8, min_discharge_rate=12, initial_charge_rate=10)
    elements["storage"] = {draw.one("S", "S", "G0"): store}


def _add_responsive_load(draw, _, elements):
    elements["load"][draw.one("mill", "mill", "G1")] = {
        "bus": draw.choice(list(elements["bus"])),
        "p_load": draw.varying(0.5, 0, 20, 60),
        "p_price": draw.varying(0.5, -5, 0, 25, 90),
    }


def _add_security_constraint(draw, _, elements):
    live = [name for name, unit in elements["generator"].items() if unit.get("in_service", 1)]
    weights = {name: draw.one(1, 0.5, -1) for name in live[: draw.randint(1, 3)]}
    constraint = {
        "security_constraint_type": "pg",
        "coefs": {"data_type": "coefs", "values": {"generator": weights}},
        "upper_bound": draw.varying(0.4, 25, 60),
    } | draw.some(0.5, lower_bound=draw.varying(0.4, -30, 10), violation_penalty=draw.one(2, 80))
    elements["security_constraint"] = {"C": constraint}


def _add_trajectories(draw, _, elements):
    for unit in elements["generator"].values():
        if unit["generator_type"] == "thermal":
            curves = {"startup_curve": [12, 5, 2], "shutdown_curve": draw.one([9], [9, 9, 4])}
            unit |= draw.some(0.6, **curves, future_status=draw.one(1, 1.5, -2))


def _add_fuel_supply(draw, _, elements):
    available = draw.varying(0.6, 500, 1500, 4000)
    elements["fuel_supply"] = {
        "pipe": {"fuel_supply_type": "instantaneous", "fuel_available": available}
    }
    for unit in elements["generator"].values():
        if "p_fuel" in unit:
            unit["fuel_supply"] = "pipe"
            unit.pop("startup_cost", None)


def _add_link(draw, _, elements):
    ends = dict(zip(("from_bus", "to_bus"), draw.sample(list(elements["bus"]), 2), strict=True))
    link = ends | {"rating_long_term": draw.randint(0, 60)}
    elements["dc_branch"] = {"D": link | draw.some(0.5, planned_outage=draw.series(False, True))}


def _add_interface(draw, _, elements):
    lines = draw.sample(list(elements["branch"]), min(draw.one(1, 2), len(elements["branch"])))
    interface = {
        "lines": lines,
        "line_orientation": [draw.one(1, 1, -1, -1, 0) for _ in lines],
        "minimum_limit": draw.one(-50, -15, -15, 5),
        "maximum_limit": draw.one(15, 50),
    }
    elements["interface"] = {"I": interface | draw.some(0.5, violation_penalty=draw.one(2, 80))}


def _add_line_outage(draw, _, elements):
    elements.pop("contingency", None)
    elements["branch"]["AB"]["planned_outage"] = draw.series(False, True)


def _add_services(draw, system, elements):
    services = draw.sample(
        [
            *("spinning_reserve", "non_spinning_reserve", "supplemental_reserve"),
            *(
                f"{kind}_{way}"
                for kind in ("regulation", "flexible_ramp")
                for way in ("up", "down")
            ),
        ],
        draw.one(1, 2, 3, 7),
    )
    elements["area"], elements["zone"] = {"N": {}, "S": {}}, {"Z": {}}
    for service in services:
        regions = [system, system, *elements["area"].values(), elements["zone"]["Z"]]
        for region in draw.sample(regions, draw.one(1, 1, 2)):
            region[f"{service}_requirement"] = draw.varying(0.5, 0, 4, 15, 40)
            if service.endswith(("up", "down")):  # Egret fails on a region with only one way.
                for way in "up", "down":
                    region.setdefault(f"{service.rpartition('_')[0]}_{way}_requirement", 0)
    kinds = ("regulation", "flexible_ramp", "spinning_reserve", "supplemental_reserve")
    system |= draw.some(0.3, **{f"{kind}_penalty_price": draw.one(8, 150) for kind in kinds})
    system |= draw.some(0.4, reserve_ramping_constraints=True)
    for unit in elements["generator"].values():
        if unit["generator_type"] == "thermal":
            unit |= {"zone": draw.one("Z", "Y")} | draw.some(0.9, area=draw.one("N", "N", "S"))
            unit |= _service_terms(draw, unit)


def _service_terms(draw, unit):
    terms = {
        "agc_capable": draw.random() < 0.8,
        "ramp_agc": draw.one(1, 6),
        "p_min_agc": draw.one(*[unit["p_min"]] * 5, 35),
        "p_max_agc": unit["p_max"],
        "fast_start": draw.random() < 0.6,
        "non_spinning_capacity": draw.one(10, 30),
    }
    return (
        terms
        | draw.some(0.15, agc_fixed_cost=30, fixed_regulation=draw.one(0, 1))
        | draw.some(
            0.4,
            agc_marginal_cost=draw.one(1, 6),
            spinning_capacity=draw.one(5, 30),
            spinning_cost=draw.one(1, 4),
            non_spinning_cost=2,
            supplemental_start=True,
            supplemental_non_spinning_capacity=draw.one(20, 35),
            supplemental_spinning_capacity=draw.one(12, 50),
            supplemental_cost=0.5,
        )
    )


def egret_answer(path):
    """Solve with every limit in place. Return the cost, or None."""
    from egret.common import lazy_ptdf_utils as lazy
    from egret.data.model_data import ModelData
    from egret.models.unit_commitment import create_tight_unit_commitment_model

    try:
        model = create_tight_unit_commitment_model(ModelData(json.loads(path.read_text())))
    except (ValueError, TypeError, KeyError, RuntimeError):  # Its checks, a series, no thermal unit
        return None
    options = model._ptdf_options
    while True:
        result = Highs().solve(
            model, rel_gap=1e-9, load_solutions=False, raise_exception_on_nonoptimal_result=False
        )
        if result.incumbent_objective is None:
            return None
        result.solution_loader.load_vars()
        added = 0
        for t, block in model.TransmissionBlock.items():
            data, factors = model.model_data, block._PTDF
            # Egret would otherwise skip the outages of a period that has a priced overload.
            factors.enforced_branch_limits = np.full(len(factors.branches_keys), np.inf)
            factors.enforced_interface_max_limits = np.full(len(factors.interface_keys), np.inf)
            factors.enforced_interface_min_limits = -factors.enforced_interface_max_limits
            flows, _, _, found = lazy.check_violations(block, data, factors, 99, time=t)
            lazy.add_violations(found, flows, block, data, None, options, factors, time=t)
            added += len(found)
        if not added:
            return pyo.value(model.TotalCostObjective)
