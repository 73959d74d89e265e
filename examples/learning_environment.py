"""An environment for reinforcement learning, in which an agent commits one period at a time.

It has Gymnasium's interface, and `evaluate_states` dispatches each step with the grid's limits.
"""

import gymnasium
import numpy as np

import scuc_pyomo as scuc

BROKEN = 1e7  # The cost of a step that has no dispatch at any price.


class Commitment(gymnasium.Env):
    """An action is the statuses that are wanted. A unit that may not switch stays as it is."""

    def __init__(self, case, demand_error=0.02):
        self.case, self.error, self.prefilter = case, demand_error, scuc.Prefilter(case)
        units = len(case.unit_names)
        self.action_space = gymnasium.spaces.MultiBinary(units)
        # The period, its forecast, and each unit's time on or off and its last output.
        self.observation_space = gymnasium.spaces.Box(-1e6, 1e6, (2 + 2 * units,), np.float64)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        draw = int(self.np_random.integers(2**32))
        futures = scuc.sample_scenarios(self.case, 1, demand_error=self.error, seed=draw)
        self.demand, self.t, self.power = futures.demand[0], 0, None
        self.held = self.case.units.initial_status.copy()
        return self.observe(), {}

    def observe(self):
        forecast = self.case.demand[:, self.t : self.t + 1].sum()
        power = 0.0 * self.held if self.power is None else self.power
        return np.r_[self.t, forecast, self.held, power]

    def step(self, action):
        units, t, was_on = self.case.units, self.t, self.held > 0
        may_switch = np.where(was_on, self.held >= units.min_up, -self.held >= units.min_down)
        if self.power is not None:
            may_switch &= self.power <= units.shutdown_limit[:, t - 1] + 1e-6
        on = np.where(may_switch, np.asarray(action) > 0, was_on)
        starts = on & ~was_on
        found = self.prefilter.evaluate_states(
            on, t + 1, previous=self.power, first=starts, demand=self.demand, dispatch=True
        )
        cost = min(found.cost[0], BROKEN) + units.shutdown_cost[was_on & ~on, t].sum()
        for unit in np.flatnonzero(starts):
            tiers = units.startup_costs[unit] or [(0, 0.0)]
            cost += max([tiers[0][1], *(c for off, c in tiers if off <= -self.held[unit])])
        self.held = np.where(on == was_on, self.held, 0) + np.where(on, 1, -1)
        self.t, self.power = t + 1, np.nan_to_num(found.dispatch[0])
        ended = self.t == self.case.periods or not found.feasible[0]
        return self.observe(), -float(cost), bool(ended), False, {"unserved": found.unserved[0]}


def play(environment, policy, seed):
    (seen, _), total, ended = environment.reset(seed=seed), 0.0, False
    while not ended:
        seen, reward, ended, _, _ = environment.step(policy(seen))
        total -= reward
    return total


tables = scuc.read_case("guo31").to_tables()
tables["settings"] = {"unserved_price": 1000, "surplus_price": 100, "reserve_shortfall_price": 100}
case = scuc.Case.from_tables(name="guo31", **tables)
environment, plan = Commitment(case), scuc.solve(case).commitment.to_numpy()
policies = {
    "All on": lambda seen: np.ones(len(plan)),
    "The plan": lambda seen: plan[:, int(seen[0])],
}
for name, policy in policies.items():
    print(f"{name} costs {np.mean([play(environment, policy, seed) for seed in range(20)]):,.0f}")
