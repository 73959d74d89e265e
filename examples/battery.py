"""Put the unit commitment blocks inside a model of your own, with a battery at one bus.

The table `storage` would do for this one. The same way serves any device that no table describes.
"""

import pyomo.environ as pyo

import scuc_pyomo as scuc

BUS, MEGAWATTS, MEGAWATT_HOURS, EFFICIENCY = "21", 400.0, 1600.0, 0.97

case = scuc.read_case("guo31")
hours = case.settings.period_hours

m = pyo.ConcreteModel()
m.uc = scuc.SCUCBlock(case=case, injection_buses={BUS: (-MEGAWATTS, MEGAWATTS)}, lines="lazy")
m.charge = pyo.Var(m.uc.periods, bounds=(0, MEGAWATTS))
m.discharge = pyo.Var(m.uc.periods, bounds=(0, MEGAWATTS))
m.energy = pyo.Var(m.uc.periods, bounds=(0, MEGAWATT_HOURS))


@m.Constraint(m.uc.periods)
def connection(m, t):
    return m.uc.injection[BUS, t] == m.discharge[t] - m.charge[t]


@m.Constraint(m.uc.periods)
def storage(m, t):
    # The day ends with the energy that it began with.
    before = m.energy[m.uc.periods.prevw(t)]
    return m.energy[t] == before + hours * (EFFICIENCY * m.charge[t] - m.discharge[t] / EFFICIENCY)


m.objective = pyo.Objective(expr=m.uc.cost)
pyo.assert_optimal_termination(pyo.SolverFactory("scuc").solve(m))

print(f"Cost with the battery: {pyo.value(m.objective):,.0f}")
prices = scuc.solution_of(m.uc).prices.loc[BUS]
print("period  MW to the grid  MWh stored   price")
for t in m.uc.periods:
    print(
        f"{t:6}  {m.uc.injection[BUS, t].value:14.1f}  {m.energy[t].value:10.1f}  {prices[t]:6.2f}"
    )
