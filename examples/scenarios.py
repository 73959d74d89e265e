"""One commitment for three days that may come, against the commitment for their average."""

import pyomo.environ as pyo

import scuc_pyomo as scuc

tables = scuc.read_case("guo31").slice(7, 14).to_tables()
tables["settings"] = {"unserved_price": 1000, "reserve_shortfall_price": 100}
case = scuc.Case.from_tables(**tables)
days = {"low": 0.9, "expected": 1.0, "high": 1.1}
scenarios = {name: case.replace(demand=share * case.demand) for name, share in days.items()}
probabilities = {"low": 0.25, "expected": 0.5, "high": 0.25}

m = scuc.build_model(scenarios, probabilities=probabilities, lines="lazy")
solver = pyo.SolverFactory("scuc")
pyo.assert_optimal_termination(solver.solve(m))
print(f"Expected cost with one commitment for all days: {pyo.value(m.objective):,.0f}")
for name in scenarios:
    solution = scuc.solution_of(m.uc[name])
    print(f"  {name:9} cost {solution.cost:10,.0f}, top price {solution.prices.max().max():6.2f}")

planned = scuc.solve(case).commitment
for (unit, period), on in m.uc["low"].on.items():  # the same variables in every scenario
    on.fix(int(planned.loc[unit, period]))
pyo.assert_optimal_termination(solver.solve(m))
print(f"Expected cost with the average day's commitment: {pyo.value(m.objective):,.0f}")
