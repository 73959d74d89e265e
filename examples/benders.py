"""Benders decomposition: a master problem without lines, and `evaluate` for the grid.

A rejected schedule gives feasibility cuts, and a feasible one a cost cut. Name another case on the
command line to solve that.
"""

import sys

import numpy as np
import pyomo.environ as pyo

import scuc_pyomo as scuc

GAP = 0.002

case = scuc.read_case(sys.argv[1] if len(sys.argv) > 1 else "guo31")
prefilter = scuc.Prefilter(case)

master = scuc.build_model(case, lines="lazy", cost_tolerance=1e-3)
uc = master.uc
uc.transmission.deactivate()
master.running = pyo.Var()
master.cuts = pyo.ConstraintList()
master.cuts.add(master.running >= uc.running_cost.cost)
master.objective.expr = master.running + uc.start_stop_cost.cost

best, bound, solver = np.inf, -np.inf, pyo.SolverFactory("scuc")
while not bound >= best * (1 - GAP):
    results = solver.solve(master, rel_gap=GAP / 4, prefilter=False)
    bound = max(bound, results.problem.lower_bound)
    schedule = np.reshape([on.value for on in uc.on.values()], (-1, case.periods)).round()
    result = prefilter.evaluate(schedule, gap=GAP / 100)
    if result.feasible[0]:
        best = min(best, result.cost[0])
        master.cuts.add(master.running >= result.cost_cut(0).expression(uc))
    for cut in result[0].cuts:
        master.cuts.add(cut.expression(uc) >= 0)
    print(f"{len(master.cuts) - 1} cuts: bound {bound:,.0f}, best {best:,.0f}", flush=True)
print(f"The gap closed at a cost of {best:,.0f}.")
