"""What the earlier states of a batch teach: certificates to try first, and where to start.

No verdict depends on them. They only settle states that are so clearly feasible or infeasible that
the test from scratch could not say otherwise.
"""

from scuc_pyomo.arrays import Bools
from scuc_pyomo.compiling import compiled
from scuc_pyomo.prefilter.kernel.data import (
    CLEARLY_FEASIBLE,
    CLEARLY_INFEASIBLE,
    FEASIBLE,
    PERIOD_FAILS,
    PIVOTS,
    UNDECIDED,
    Fleet,
    Grid,
    Margins,
    ProofPool,
    Windows,
    Workspace,
)
from scuc_pyomo.prefilter.kernel.rows import best_output, dual_value, reserve_at, rows_in_play
from scuc_pyomo.prefilter.kernel.simplex import balance_dispatch, decide
from scuc_pyomo.tolerances import SUM_ROUNDING

# The shares of each correction that are learnt, the best of those timed on the benchmark cases.
_USUAL_RATE, _SHIFT_RATE = 0.5, 1.2


@compiled
def recalls_certificate(pool: ProofPool, on: Bools, now: int) -> bool:
    """Try the stored certificates. Each one's c is linear in the state."""
    for unit in range(len(on)):
        pool.state[unit] = on[unit]
    for stored in range(len(pool.last_used)):
        if pool.last_used[stored] == 0:
            break
        value = pool.constant[stored]
        for unit in range(len(on)):
            value += pool.gains[stored, unit] * pool.state[unit]
        if value < 0.0:
            pool.last_used[stored] = now
            return True
    return False


@compiled
def decide_from_pool(
    grid: Grid,
    fleet: Fleet,
    windows: Windows,
    work: Workspace,
    pool: ProofPool,
    t: int,
    margins: Margins,
) -> int:
    """Judge the loaded state from the learnt start. Near the boundary it stays undecided."""
    _predict(pool, windows, work, t)
    balance_dispatch(grid, windows, work, t)
    for unit in range(len(pool.start)):
        pool.start[unit] = work.power[t, unit]
    strict = Margins(CLEARLY_FEASIBLE * margins.tolerance, margins.lines, 0.0, 0.0)
    outcome = decide(grid, fleet, windows, work, (t, t + 1), strict)
    if outcome == FEASIBLE and work.tally[PIVOTS] > 0:
        _learn_correction(pool, work, t)
    if outcome == PERIOD_FAILS:
        value = dual_value(windows, work, margins.tolerance)[0]
        return PERIOD_FAILS if value < -CLEARLY_INFEASIBLE * margins.tolerance else UNDECIDED
    return outcome


@compiled
def _predict(pool: ProofPool, windows: Windows, work: Workspace, t: int) -> None:
    for unit in range(len(pool.usual)):
        work.power[t, unit] = pool.usual[unit]
    for position in range(len(pool.large)):
        if pool.state[pool.large[position]] == 0.0:
            for unit in range(len(pool.usual)):
                work.power[t, unit] += pool.shift[position, unit]
    for unit in range(len(pool.usual)):
        power = max(work.power[t, unit], windows.lo[t, unit])
        work.power[t, unit] = min(power, windows.hi[t, unit])


@compiled
def _learn_correction(pool: ProofPool, work: Workspace, t: int) -> None:
    """Move the start the way that the simplex had to, as a perceptron learns."""
    sharers = 1.0
    for position in range(len(pool.large)):
        sharers += 1.0 - pool.state[pool.large[position]]
    for unit in range(len(pool.usual)):
        pool.usual[unit] += _USUAL_RATE * (work.power[t, unit] - pool.start[unit])
    for position in range(len(pool.large)):
        rate = _SHIFT_RATE * (1.0 - pool.state[pool.large[position]]) / sharers
        for unit in range(len(pool.usual)):
            pool.shift[position, unit] += rate * (work.power[t, unit] - pool.start[unit])


@compiled
def store_certificate(
    pool: ProofPool, if_on: Windows, work: Workspace, t: int, tolerance: float, now: int
) -> None:
    """Put the certificate just found in the place of the one that has lain unused the longest."""
    if len(pool.last_used) == 0:
        return
    oldest, constant, magnitude = 0, 0.0, 0.0
    for stored in range(len(pool.last_used)):
        oldest = stored if pool.last_used[stored] < pool.last_used[oldest] else oldest
    for row in rows_in_play(work):
        weight, side = work.rows.weight[row], work.rows.constant[row]
        constant += weight * side + abs(weight) * CLEARLY_INFEASIBLE * tolerance
        magnitude += abs(weight * side)
    for unit in range(len(pool.usual)):
        alpha, mu = work.alpha[t, unit], max(work.mu[t, unit], 0.0)
        power = best_output(if_on, 0, unit, alpha, mu)
        pool.gains[oldest, unit] = gain = alpha * power + mu * reserve_at(if_on, 0, unit, power)
        magnitude += abs(gain)
    pool.constant[oldest], pool.last_used[oldest] = constant + SUM_ROUNDING * magnitude, now
