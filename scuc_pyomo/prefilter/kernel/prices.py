"""What a dispatch costs, and the bound that multipliers put on the cost of every dispatch.

Both are summed anew from the costs, the windows and the rows, so neither trusts the simplex.
"""

from scuc_pyomo.arrays import Bools
from scuc_pyomo.compiling import compiled
from scuc_pyomo.prefilter.kernel.basis import weigh_by_duals
from scuc_pyomo.prefilter.kernel.data import Costs, Fleet, Windows, Workspace
from scuc_pyomo.prefilter.kernel.rows import (
    include_period,
    knee,
    price_units,
    reserve_at,
    rows_in_play,
)


@compiled
def switching_cost(fleet: Fleet, costs: Costs, schedule: Bools) -> float:
    total = 0.0
    for unit in range(schedule.shape[0]):
        time_off = max(-fleet.initial_status[unit], 0)
        for t in range(schedule.shape[1]):
            if schedule[unit, t] == (time_off > 0):
                total += _start_cost(costs, unit, time_off) if time_off else costs.shutdown[unit]
            time_off = 0 if schedule[unit, t] else time_off + 1
    return total


@compiled
def _start_cost(costs: Costs, unit: int, time_off: int) -> float:
    tier = 0
    for colder in range(1, costs.tier_from.shape[1]):
        tier += time_off >= costs.tier_from[unit, colder]
    return costs.tier_cost[unit, tier]


@compiled
def running_cost(costs: Costs, t: int, unit: int, power: float) -> float:
    curve = costs.intercept[0, unit] + costs.slope[0, unit] * power
    for piece in range(1, len(costs.slope)):
        curve = max(curve, costs.intercept[piece, unit] + costs.slope[piece, unit] * power)
    marginal = costs.linear[t, unit] + costs.quadratic[unit] * power
    return costs.no_load[unit] + curve + marginal * power


@compiled
def dispatch_cost(costs: Costs, work: Workspace, first: int, end: int) -> float:
    total = 0.0
    for t in range(first, end):
        for unit in range(work.on.shape[1]):
            if work.on[t, unit]:
                total += running_cost(costs, t, unit, work.power[t, unit])
    return total


@compiled
def output_at(costs: Costs, t: int, unit: int, price: float) -> float:
    """Return the output, limits aside, up to which the marginal cost is below a price."""
    margin, output = price - costs.linear[t, unit], costs.edges[0, unit]
    if costs.quadratic[unit] > 0.0:
        return margin / (2.0 * costs.quadratic[unit])
    for piece in range(len(costs.slope)):
        output = costs.edges[piece + 1, unit] if costs.slope[piece, unit] < margin else output
    return output


@compiled
def _least_net_cost(costs: Costs, windows: Windows, work: Workspace, t: int, unit: int) -> float:
    """Return the least `cost(p) - alpha * p - mu * r` in a window. Beyond the knee, r falls."""
    alpha, mu, bend = work.alpha[t, unit], max(work.mu[t, unit], 0.0), knee(windows, t, unit)
    power = max(output_at(costs, t, unit, alpha), windows.lo[t, unit])
    if power > bend:
        power = min(max(output_at(costs, t, unit, alpha - mu), bend), windows.hi[t, unit])
    earned = alpha * power + mu * reserve_at(windows, t, unit, power)
    return running_cost(costs, t, unit, power) - earned


@compiled
def dual_bound(costs: Costs, windows: Windows, work: Workspace, first: int, end: int) -> float:
    """Bound the running cost of some periods, by the duals of their rows, which are in play."""
    weigh_by_duals(work)
    price_units(work)
    total = 0.0
    for row in rows_in_play(work):
        total -= work.rows.weight[row] * work.rows.constant[row]
    for t in range(first, end):
        include_period(work, t)
        for unit in range(work.on.shape[1]):
            if work.on[t, unit]:
                total += _least_net_cost(costs, windows, work, t, unit)
    return total
