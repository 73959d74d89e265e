"""Benders decomposition: a master problem of statuses alone, and the pre-filter for all the rest.

A rejected schedule gives feasibility cuts, and a feasible one cost cuts: one for the day and one
for each period. Name another case on the command line to solve that.
"""

import sys

import numpy as np
import pyomo.environ as pyo

import scuc_pyomo as scuc
from scuc_pyomo import blocks

GAP = 0.005

case = scuc.read_case(sys.argv[1] if len(sys.argv) > 1 else "guo31")
prefilter = scuc.Prefilter(case)

master = pyo.ConcreteModel()
blocks.add_variables(master, case)
master.logic = blocks.LogicBlock(case=case)
master.fixed_status = blocks.FixedStatusBlock(case=case)
master.minimum_times = blocks.MinimumTimesBlock(case=case)
master.switching = blocks.StartStopCostBlock(case=case)
master.hourly = pyo.Var(master.periods)
master.objective = pyo.Objective(expr=sum(master.hourly.values()) + master.switching.cost)
master.cuts = pyo.ConstraintList()

best, bound, schedule = np.inf, -np.inf, np.ones(case.units.status.shape)
while not bound >= best * (1 - GAP):
    for cut in prefilter.check(schedule).cuts:
        master.cuts.add(cut.expression(master) >= 0)
    # Near a rejected schedule lies a feasible one, so that every round learns of the costs too.
    result = prefilter.evaluate(scuc.repair(case, schedule).commitment)
    best = min(best, result.cost[0])
    master.cuts.add(sum(master.hourly.values()) >= result.cost_cut(0).expression(master))
    for period, cost in master.hourly.items():
        master.cuts.add(cost >= result.cost_cut(0, period).expression(master))

    # Early masters are not worth solving exactly.
    gap = np.clip((1 - bound / best) / 3, GAP / 2, 0.02)
    results = pyo.SolverFactory("scuc").solve(master, rel_gap=gap)
    bound = max(bound, results.problem.lower_bound)
    schedule = np.reshape([on.value for on in master.on.values()], schedule.shape).round()
    print(f"{len(master.cuts)} cuts: bound {bound:,.0f}, best {best:,.0f}", flush=True)
print(f"The gap closed at a cost of {best:,.0f}.")
