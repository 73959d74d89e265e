"""Random links."""

import numpy as np

from scuc_validation.random_devices.plant import Plant, some_periods, stretch


def add_links(rng: np.random.Generator, plant: Plant, profiles: bool, outages: bool) -> None:
    """Plant a flow on each link, with which the lines carry what they did without it."""
    for k in range(rng.integers(1, 3)):
        origin, target = rng.choice(len(plant.bus_names), 2, replace=False)
        name, efficiency = f"K{k + 1}", rng.choice([1, 1, 0.9])
        sent = rng.integers(-20 * (efficiency == 1), 40, plant.periods).astype(float)
        limits = {"p_min": sent.min() // 5 * 5, "p_max": sent.max() + rng.integers(10)}
        ends = {"from_bus": plant.bus_names[origin], "to_bus": plant.bus_names[target]}
        cost = rng.integers(-1, 5)
        plant.add("links", link=name, **ends, **limits, efficiency=efficiency, cost=cost)
        for t in some_periods(rng, plant.periods) if profiles else ():
            least = sent[t] // 5 * 5 if rng.random() < 0.5 else np.nan
            most = sent[t] + rng.integers(6)
            plant.add("link_profiles", link=name, period=t + 1, p_min=least, p_max=most)
        if outages and rng.random() < 0.4:
            out = stretch(rng, plant.periods)
            sent[out] = 0
            plant.add("planned_outages", link=name, first=out.start + 1, last=out.stop)
        plant.sent[name] = sent
        plant.feed(origin, -sent)
        plant.feed(target, efficiency * sent)
