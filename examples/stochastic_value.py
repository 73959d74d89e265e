"""The value of the stochastic solution: what committing for many futures saves on fresh ones.

Judged on the futures that it was made for, a commitment would look better than it is.
"""

import scuc_pyomo as scuc

tables = scuc.read_case("guo31").to_tables()
tables["settings"] = {"unserved_price": 1000, "surplus_price": 100, "reserve_shortfall_price": 100}
case = scuc.Case.from_tables(name="guo31", **tables)

planned_for = scuc.sample_scenarios(case, 50, demand_error=0.08, seed=1)
fresh = scuc.sample_scenarios(case, 2000, demand_error=0.08, seed=2)

risks = {}
for name, scenarios in {"the forecast": None, "50 futures": planned_for}.items():
    solution = scuc.solve(case, scenarios=scenarios, gap=0.005)
    risks[name] = risk = scuc.assess(case, solution.commitment, fresh, keep_reserve=True)
    print(
        f"Committed for {name}: promised {solution.cost:,.0f}, cost {risk.expected_cost:,.0f}, "
        f"and shed load on {risk.lolp:.1%} of the days"
    )

# Both meet the same futures, so their difference is known far better than either cost.
saved = risks["the forecast"].cost - risks["50 futures"].cost
error = 1.96 * saved.std() / len(saved) ** 0.5
print(f"The stochastic solution saves {saved.mean():,.0f}, give or take {error:,.0f}")
