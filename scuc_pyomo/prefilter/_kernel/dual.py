"""The theorem's c(lambda), for the multipliers in `rows.weight`."""

from scuc_pyomo._compile import compiled
from scuc_pyomo.prefilter._kernel.data import (
    BALANCE,
    LINE,
    RAY_BLOCKS,
    RESERVE,
    ROUNDING,
    ROWS,
    Windows,
    Workspace,
)
from scuc_pyomo.prefilter._kernel.rows import ramp_slopes


@compiled
def knee(windows: Windows, t: int, unit: int) -> float:
    """Return the output above which each MW costs one MW of reserve."""
    free = windows.cap[t, unit] - windows.reserve_max[t, unit]
    return min(max(free, windows.lo[t, unit]), windows.hi[t, unit])


@compiled
def reserve_at(windows: Windows, t: int, unit: int, power: float) -> float:
    return min(windows.reserve_max[t, unit], windows.cap[t, unit] - power)


@compiled
def best_output(windows: Windows, t: int, unit: int, alpha: float, mu: float) -> float:
    """Return the output that maximises `alpha * p + mu * r`, for `mu >= 0`."""
    if alpha <= 0.0:
        return windows.lo[t, unit]
    return knee(windows, t, unit) if alpha <= mu else windows.hi[t, unit]


@compiled
def price_units(work: Workspace) -> None:
    """Sum the weighted rows into each unit's alpha and mu, in the periods they touch."""
    rows = work.rows
    for position in range(work.tally[RAY_BLOCKS]):
        work.in_ray[work.ray_blocks[position]] = False
    work.tally[RAY_BLOCKS] = 0
    for row in range(work.tally[ROWS]):
        kind, t, weight = rows.kind[row], rows.period[row], rows.weight[row]
        if weight == 0.0:
            continue
        _include_period(work, t)
        if kind == RESERVE:
            for unit in range(rows.coefficients.shape[1]):
                work.mu[t, unit] += weight
        elif kind <= LINE:
            for unit in range(rows.coefficients.shape[1]):
                work.alpha[t, unit] += weight * rows.coefficients[row, unit]
        else:
            _include_period(work, t - 1)
            on_rise, on_reserve = ramp_slopes(kind)
            work.alpha[t, rows.subject[row]] += weight * on_rise
            work.alpha[t - 1, rows.subject[row]] -= weight * on_rise
            work.mu[t, rows.subject[row]] += weight * on_reserve


@compiled
def _include_period(work: Workspace, t: int) -> None:
    if not work.in_ray[t]:
        work.in_ray[t] = True
        work.ray_blocks[work.tally[RAY_BLOCKS]] = t
        work.tally[RAY_BLOCKS] += 1
        for unit in range(work.rows.coefficients.shape[1]):
            work.alpha[t, unit] = work.mu[t, unit] = 0.0


@compiled
def dual_value(windows: Windows, work: Workspace, tolerance: float) -> tuple[float, bool]:
    """Return c for the multipliers scaled to sum to 1, and whether it proves infeasibility.

    Only the windows and rows enter. A proof must survive rounding, and the easing of every row by
    a quarter of the tolerance.
    """
    rows = work.rows
    value = magnitude = total_weight = 0.0
    for row in range(work.tally[ROWS]):
        if rows.kind[row] != BALANCE:
            rows.weight[row] = max(rows.weight[row], 0.0)
        value += rows.weight[row] * rows.constant[row]
        magnitude += abs(rows.weight[row] * rows.constant[row])
        total_weight += abs(rows.weight[row])
    price_units(work)
    for position in range(work.tally[RAY_BLOCKS]):
        t = work.ray_blocks[position]
        for unit in range(windows.lo.shape[1]):
            alpha, mu = work.alpha[t, unit], max(work.mu[t, unit], 0.0)
            power = best_output(windows, t, unit, alpha, mu)
            term = alpha * power + mu * reserve_at(windows, t, unit, power)
            value += term
            magnitude += abs(term)
    proved = value < -(0.25 * tolerance * total_weight + ROUNDING * magnitude)
    return (value / total_weight if total_weight > 0.0 else 0.0), proved
