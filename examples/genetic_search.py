"""A genetic search for a cheap schedule, which dispatches only what the filter lets through."""

import numpy as np

import scuc_pyomo as scuc

case = scuc.read_case("guo31")
prefilter = scuc.Prefilter(case)
rng = np.random.default_rng(0)


def child_of(mother: np.ndarray, father: np.ndarray) -> np.ndarray:
    """Take each unit's day from one parent, then set a few hours of one unit on or off."""
    child = np.where(rng.random((len(mother), 1)) < 0.5, mother, father)
    first = rng.integers(case.periods)
    child[rng.integers(len(child)), first : first + rng.integers(1, 13)] = rng.random() < 0.3
    return child


start = scuc.repair(case, np.ones((len(case.unit_names), case.periods)))
population = [(start.cost, start.commitment.to_numpy())]
cuts: list[scuc.Cut] = []
seen = set()
cut_off = rejected = 0

for _ in range(8):
    parents = rng.integers(len(population), size=(40, 2))
    children = np.array([child_of(population[a][1], population[b][1]) for a, b in parents])

    # A cut holds for every feasible schedule, so what one rejection taught applies to all others.
    for cut in cuts:
        allowed = cut.value(case, children) >= -prefilter.tolerance
        cut_off += (~allowed).sum()
        children = children[allowed]

    verdicts = prefilter.check_many(children)
    rejected += verdicts.rejected.sum()
    for index in np.flatnonzero(verdicts.decided_by == "period_test")[:2]:
        cuts += verdicts[index].cuts

    for child in children[verdicts.feasible]:
        if child.tobytes() not in seen:
            seen.add(child.tobytes())
            population.append((scuc.dispatch(case, child).cost, child))
    population = sorted(population, key=lambda member: member[0])[:6]

print(f"{cut_off} children fell to {len(cuts)} cuts and {rejected} to the filter.")
print(f"{len(seen)} dispatches took the cost from {start.cost:,.0f} to {population[0][0]:,.0f}.")
assert population[0][0] < start.cost
