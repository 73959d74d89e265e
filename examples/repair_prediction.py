"""Repair a noisy schedule, such as a machine-learning model might predict."""

import numpy as np

import scuc_pyomo as scuc

case = scuc.read_case("guo31")
truth = scuc.read_schedule("guo31_table6", case)

# A stand-in for a predictor: the paper's schedule with one status in five wrong.
prediction = truth ^ (np.random.default_rng(1).random(truth.shape) < 0.2)
print(f"The prediction is {scuc.dispatch(case, prediction).status}.\n")

solution = scuc.repair(case, prediction)
print(solution)

fewest = scuc.repair(case, prediction, minimal=True)
print(f"\nThe fewest changes are {len(fewest.changes)}, at a cost of {fewest.cost:,.0f}.")
print(f"The paper's schedule costs {scuc.dispatch(case, truth).cost:,.0f}.")
