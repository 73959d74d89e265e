"""A genetic search for a cheap schedule, in which `evaluate` is the whole fitness function."""

import numpy as np

import scuc_pyomo as scuc

SURVIVORS, CHILDREN, GENERATIONS = 20, 200, 60

case = scuc.read_case("guo31")
prefilter = scuc.Prefilter(case)
rng = np.random.default_rng(0)


def child_of(mother: np.ndarray, father: np.ndarray) -> np.ndarray:
    """Take each unit's day from one parent, then set a few hours of one unit on or off."""
    child = np.where(rng.random((len(mother), 1)) < 0.5, mother, father)
    first = rng.integers(case.periods)
    child[rng.integers(len(child)), first : first + rng.integers(1, 13)] = rng.random() < 0.3
    return child


# The search starts from an infeasible schedule, and the grades lead it to feasible ones.
population = np.ones((1, len(case.unit_names), case.periods), dtype=bool)
population[:, ::3] = False
cutoff, judged = None, 0

for _ in range(GENERATIONS):
    parents = population[rng.integers(len(population), size=(CHILDREN, 2))]
    pool = np.unique([*population, *(child_of(*pair) for pair in parents)], axis=0)
    result = prefilter.evaluate(pool, cutoff=cutoff)
    judged += len(pool)

    # By cost; the rejected come last, by their broken rules and then by the MW that they miss.
    order = np.lexsort((result.violation.sum(axis=1), result.broken_rules, result.bound))
    population, costs = pool[order[:SURVIVORS]], result.cost[order[:SURVIVORS]]
    # A child that is dearer than every survivor need not be costed to the end.
    cutoff = costs.max()

print(f"After {judged:,} candidates, the best costs {costs.min():,.0f}.")
