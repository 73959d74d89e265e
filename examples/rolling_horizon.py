"""Commit a day eight hours at a time, each time looking four hours further."""

import pandas as pd

import scuc_pyomo as scuc

STEP, LOOK_AHEAD = 8, 4

day = scuc.read_case("guo31")
state, commitments = None, []
for first in range(1, day.periods + 1, STEP):
    window = day.slice(first, min(first + STEP + LOOK_AHEAD - 1, day.periods))
    if state is not None:
        window = window.with_initial_state(state)
    plan = scuc.solve(window, gap=0.01)
    if not plan.feasible:
        raise SystemExit(str(plan))

    state = plan.state_after(STEP)
    commitments.append(plan.commitment.loc[:, :STEP])
    print(f"Periods {first} to {first + STEP - 1} cost {plan.costs.loc[:, :STEP].sum().sum():,.0f}")

print(scuc.dispatch(day, pd.concat(commitments, axis=1).to_numpy()))
