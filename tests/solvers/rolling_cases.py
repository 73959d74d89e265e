"""Seeded cases in which what a window leaves behind matters later.

`python -m tests.solvers.rolling_cases drawn COUNT`, or `year SEED`, measures `simulate` on them.
"""

import sys

import numpy as np
import pandas as pd

import scuc_pyomo as scuc
from scuc_pyomo.model.tightening import tight_formulation
from scuc_pyomo.solvers.milp.lazy import lazy_rows
from scuc_pyomo.solvers.milp.program import Program
from scuc_pyomo.solvers.milp.search import Search
from scuc_pyomo.solvers.options import SolveOptions


def drawn_case(seed, days=6, hours=4):
    """Draw a small system with a reservoir, a battery, a cap, a limit on starts and outages.

    Each is there only now and then. A day has `hours` periods, and some cases cannot be served.
    """
    rng, periods = np.random.default_rng(seed), days * hours
    t = np.arange(periods)
    level = np.repeat(rng.uniform(120, 230, days), hours)
    demand = (level * (1 + 0.2 * np.sin(2 * np.pi * t / hours))).round()
    size = rng.integers(70, 130, 4)
    units = pd.DataFrame({"unit": ["coal", "cc", "gas", "oil"], "p_max": size})
    units["p_min"] = (size * rng.choice([0, 0.3, 0.5], 4) * [1, 1, 0.5, 0]).round()
    units["cost_linear"] = [20, 30, 45, 90] * rng.uniform(0.85, 1.15, 4)
    units["cost_no_load"], units["startup_cost"] = rng.choice([0, 100, 400], (2, 4))
    units["min_up"], units["min_down"] = rng.choice([1, 3, 3 * hours], (2, 4)) ** [1, 1, 0, 0]
    units["ramp_up"] = units["ramp_down"] = size * rng.choice([0.1, 0.5, 1], 4) ** [1, 1, 0, 0]
    units["shutdown_limit"] = np.where(rng.random(4) < 0.5, np.maximum(units["p_min"], 40), size)
    units["initial_status"] = rng.choice([-50, 50], 4)
    rows = {name: [] for name in ("storage", "storage_profiles", "constraints", "constraint_terms")}
    rows["planned_outages"] = []

    def limit(name, quantity, weights, **sides):
        rows["constraints"].append({"constraint": name, "span": "horizon", **sides})
        for unit, weight in weights.items():
            term = {"quantity": quantity, "element": unit, "weight": weight}
            rows["constraint_terms"].append({"constraint": name, **term})

    def store(name, takes, gives, holds, **more):
        held = {"cyclic": 1} if rng.random() < 0.4 else {"initial_energy": holds * rng.random()}
        limits = {"charge_max": takes, "discharge_max": gives, "energy_max": holds}
        rows["storage"].append({"store": name, **limits, **held, **more})

    if rng.random() < 0.7:
        store("lake", 0, 80, rng.choice([10, 30]) * periods)
        inflow = np.repeat(rng.choice([0, 0, 20, 70], days), hours)
        rows["storage_profiles"] = [
            {"store": "lake", "period": k + 1, "inflow": mw} for k, mw in enumerate(inflow)
        ]
    if rng.random() < 0.5:
        store("battery", 30, 30, 90, charge_efficiency=0.85, standing_loss=rng.choice([0, 0.01]))
    if rng.random() < 0.6:
        weights = {"coal": 1.0, "cc": 0.4, "gas": 0.55, "oil": 0.8}
        limit("co2", "power", weights, max=demand.sum() * rng.uniform(0.45, 0.8))
    if rng.random() < 0.3:
        limit("take", "power", {"gas": 1}, min=periods * rng.uniform(5, 30))
    if rng.random() < 0.4:
        limit("starts", "start", {rng.choice(["cc", "gas"]): 1}, max=rng.integers(1, 3))
    for unit in rng.choice(units["unit"], rng.integers(3), replace=False):
        first = rng.integers(hours, periods)
        last = min(first + rng.integers(2 * hours), periods)
        rows["planned_outages"].append({"unit": unit, "first": first, "last": last})
    tables = {name: pd.DataFrame(own) for name, own in rows.items() if own}
    if rng.random() < 0.5:
        tables["settings"] = pd.DataFrame({"setting": ["unserved_price"], "value": 2000})
    demand = pd.DataFrame({"period": t + 1, "town": demand})
    return scuc.Case.from_tables(units=units, demand=demand, **tables)


def seasonal_case(days, seed=0):
    """Make a year, or a shorter one, with a spring flood, a winter peak and a cap on CO2."""
    rng, t = np.random.default_rng(seed), np.arange(24 * days)
    season = 2 * np.pi * t / len(t)
    weather = np.repeat(rng.normal(0, 0.04, days), 24)
    demand = 1000 * (1 + 0.2 * np.cos(season) + weather) * (1 - 0.18 * np.cos(2 * np.pi * t / 24))
    wind = 400 * np.interp(t, np.arange(0, len(t) + 12, 12), rng.beta(1.2, 2, 2 * days + 1))
    inflow = 40 + 700 * np.exp(-(((t / len(t) - 0.42) / 0.08) ** 2))
    units = pd.DataFrame(
        [
            ("coal1", 120, 300, 19, 900, 6000, 8, 0.95),
            ("coal2", 120, 300, 22, 900, 6000, 8, 1.0),
            ("cc1", 100, 250, 33, 700, 3000, 4, 0.37),
            ("cc2", 100, 250, 36, 700, 3000, 4, 0.39),
            ("gas", 20, 150, 58, 200, 400, 1, 0.55),
            ("oil", 0, 150, 140, 100, 200, 1, 0.8),
        ],
        columns="unit p_min p_max cost_linear cost_no_load startup_cost min_up co2".split(),  # noqa: SIM905
    )
    terms = {"constraint": "co2", "quantity": "power", "element": units["unit"]}
    terms = pd.DataFrame(terms | {"weight": units.pop("co2")})
    units = units.assign(min_down=units["min_up"], initial_status=24, committable=1)
    farm = pd.DataFrame([{"unit": "wind", "p_max": 400, "committable": 0}])
    lake = {"store": "lake", "charge_max": 0, "discharge_max": 450, "cyclic": 1}
    return scuc.Case.from_tables(
        units=pd.concat([units, farm]),
        demand=pd.DataFrame({"period": t + 1, "town": demand.round(1)}),
        profiles=pd.DataFrame({"unit": "wind", "period": t + 1, "p_max": wind.round(1)}),
        storage=pd.DataFrame([lake | {"energy_max": 70 * len(t)}]),
        storage_profiles=pd.DataFrame({"store": "lake", "period": t + 1, "inflow": inflow.round()}),
        constraints=pd.DataFrame([{"constraint": "co2", "max": 450 * len(t), "span": "horizon"}]),
        constraint_terms=terms,
        settings=pd.DataFrame({"setting": ["unserved_price"], "value": 5000}),
    )


def relaxation_of(case):
    """Return the value of the whole case's linear relaxation, with all of its rules."""
    form = tight_formulation(case, 0.0, modes="hull")
    program = Program.of(form)
    return Search(program, lazy_rows(form), SolveOptions()).relax(program)[0].bound


def compare_drawn_cases(count):
    ratios, stopped, shedding, revised = {}, 0, 0, 0
    for seed in range(count):
        best = scuc.solve(case := drawn_case(seed), gap=0.005)
        if best.feasible and not best.unserved.to_numpy().round(4).any():
            found = scuc.simulate(case, step=4, look_ahead=4)
            stopped += not found.feasible
            if found.feasible:
                ratios[seed] = found.cost / best.cost
                shedding += found.unserved.to_numpy().round(4).any()
                revised += any("solved again" in note for note in found.notes)
    print(f"{len(ratios)} simulated, {stopped} stopped, {shedding} shed, {revised} went back")
    print("median, 90%, 99%, worst:", np.percentile(list(ratios.values()), [50, 90, 99, 100]))
    print(
        "worst seeds:",
        [(seed, round(ratios[seed], 3)) for seed in sorted(ratios, key=ratios.get)[-6:]],
    )


def compare_year(seed):
    found = scuc.simulate(case := seasonal_case(365, seed))
    bound, guide_seconds = relaxation_of(case), found.history["seconds"].iloc[0]
    print(f"cost {found.cost:,.0f} over the relaxation's {bound:,.0f}: {found.cost / bound:.4f}")
    print(f"the guide took {guide_seconds:.1f} of {found.seconds:.1f} s", *found.notes, sep="\n")


if __name__ == "__main__":
    {"drawn": compare_drawn_cases, "year": compare_year}[sys.argv[1]](int(sys.argv[2]))
