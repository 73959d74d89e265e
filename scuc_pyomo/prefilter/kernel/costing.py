"""The least cost of a schedule, by the same dual simplex, with a column for each piece of cost.

Each period is solved alone, from its merit order. Where the ramps cannot join it to the stretch of
periods before, the two become one stretch and the simplex goes on from both bases. Rows are added
in the order of time, so the present stretch has the last ones, and only they are in play.
"""

from typing import NamedTuple

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.compiling import by_reference, compiled, entry_point
from scuc_pyomo.prefilter.kernel.basis import (
    append_row,
    first_column,
    move,
    overshoot,
    resume_rows,
    set_column,
    turn_round,
)
from scuc_pyomo.prefilter.kernel.data import (
    FEASIBLE,
    FIRST_ROW,
    FIRST_STEP,
    MOST_ROUNDS,
    PIVOTS,
    ROWS,
    ZOOM,
    Costs,
    Days,
    Fleet,
    Grid,
    Ledger,
    Margins,
    Windows,
    Workspace,
)
from scuc_pyomo.prefilter.kernel.days import load_day
from scuc_pyomo.prefilter.kernel.prices import dispatch_cost, dual_bound, switching_cost
from scuc_pyomo.prefilter.kernel.rows import draft_balance, knee, reserve_at
from scuc_pyomo.prefilter.kernel.simplex import aimed, minimise, pivot
from scuc_pyomo.prefilter.kernel.violations import breaks_ramps
from scuc_pyomo.prefilter.kernel.windows import close_windows, load_schedule, reach

# The periods share the gap, so one is solved again only if it takes well over its part.
_OWN_GAP = 1.5
_STUCK, _SOLVED, _CUT_OFF = range(3)


class Problem(NamedTuple):
    """All that the costing of one schedule reads and writes."""

    grid: Grid
    fleet: Fleet
    days: Days
    costs: Costs
    windows: Windows
    work: Workspace
    ledger: Ledger


@entry_point
def cost_schedules(
    problem: Problem,
    schedules: Bools,
    margins: Margins,
    gap: float,
    cutoff: float,
    figures: Floats,
    pivots: Ints,
) -> None:
    """Write the cost and the bound of feasible schedules, or NaN where they are not proved."""
    problem = by_reference(problem)
    fleet, work = problem.fleet, problem.work
    for schedule in range(len(schedules)):
        load_day(problem.days, schedule, problem.grid, fleet)
        work.tally[PIVOTS] = 0
        load_schedule(fleet, schedules[schedule], work.on, margins.tolerance)
        reach(fleet, work.on, problem.windows, True, True)
        for t in range(len(work.on)):
            close_windows(problem.windows, t, margins.tolerance)
        switching = switching_cost(fleet, problem.costs, schedules[schedule])
        cost, bound = _least_cost(problem, margins, gap, cutoff, switching)
        figures[schedule, 0], figures[schedule, 1] = cost, bound
        pivots[schedule] = work.tally[PIVOTS]


@compiled
def _least_cost(
    problem: Problem, margins: Margins, gap: float, cutoff: float, switching: float
) -> tuple[float, float]:
    """Draw the chords together until the gap is met. The cost is infinite beyond the cutoff."""
    windows, work, ledger = problem.windows, problem.work, problem.ledger
    periods, step = len(work.on), FIRST_STEP
    attempt = 0
    for t in range(periods):
        for unit in range(work.on.shape[1]):
            ledger.centre[t, unit] = 0.5 * (windows.lo[t, unit] + windows.hi[t, unit])
        ledger.bound[t] = _merit_order_bound(problem, t, step) if cutoff < np.inf else 0.0
    for _ in range(MOST_ROUNDS):
        outcome = _dispatch(problem, aimed(margins, attempt), step, gap, cutoff - switching)
        if outcome == _CUT_OFF:
            return np.inf, switching + _sum(ledger.bound)
        # The ledger now holds the bounds of stretches, which another round may draw differently.
        cutoff = np.inf
        if outcome == _STUCK:
            if attempt == 1:
                break
            attempt += 1  # The schedule may be feasible only within the tolerance.
            continue
        work.tally[FIRST_ROW] = 0
        cost = switching + dispatch_cost(problem.costs, work, 0, periods)
        bound = switching + dual_bound(problem.costs, windows, work, 0, periods)
        if cost - bound <= gap * max(abs(cost), 1.0):
            return cost, min(bound, cost)
        for t in range(periods):
            for unit in range(work.on.shape[1]):
                ledger.centre[t, unit] = work.power[t, unit]
        step *= ZOOM
    return np.nan, np.nan


@compiled
def _dispatch(problem: Problem, margins: Margins, step: float, gap: float, cutoff: float) -> int:
    grid, fleet, windows, work = problem.grid, problem.fleet, problem.windows, problem.work
    ledger, work.tally[ROWS] = problem.ledger, 0
    for t in range(len(work.on)):
        if _sum(ledger.bound) > cutoff:
            return _CUT_OFF
        first = t
        ledger.first_row[t] = work.tally[FIRST_ROW] = work.tally[ROWS]
        if not _dispatch_alone(problem, t, margins, step, gap):
            return _STUCK
        while first > 0 and breaks_ramps(grid, fleet, windows, work, first, margins.tolerance):
            work.sums_stale[first], first = True, ledger.stretch[first - 1]
            resume_rows(work, ledger.first_row[first])
            if minimise(grid, fleet, windows, work, (first, t + 1), margins) != FEASIBLE:
                return _STUCK
        ledger.stretch[t] = first
        if cutoff < np.inf:
            for later in range(first + 1, t + 1):
                ledger.bound[later] = 0.0
            ledger.bound[first] = dual_bound(problem.costs, windows, work, first, t + 1)
    return _SOLVED


@compiled
def _dispatch_alone(problem: Problem, t: int, margins: Margins, step: float, gap: float) -> bool:
    """The first round guesses where to draw the chords, and solves again if it guessed badly."""
    grid, windows, work, costs = problem.grid, problem.windows, problem.work, problem.costs
    guessing = step == FIRST_STEP and _sum(costs.quadratic) > 0.0
    if guessing and t > 0:
        _guess_centre(problem, t)
    while True:
        _open_pieces(problem, t, step)
        if minimise(grid, problem.fleet, windows, work, (t, t + 1), margins) != FEASIBLE:
            return False
        if not guessing:
            return True
        cost = dispatch_cost(costs, work, t, t + 1)
        if cost - dual_bound(costs, windows, work, t, t + 1) <= _OWN_GAP * gap * abs(cost):
            return True
        for unit in range(work.on.shape[1]):
            problem.ledger.centre[t, unit] = work.power[t, unit]
        guessing, work.tally[ROWS] = False, work.tally[FIRST_ROW]


@compiled
def _guess_centre(problem: Problem, t: int) -> None:
    """Take the outputs of the period before, and share out the change of demand by curvature."""
    lo, hi, centre = problem.windows.lo[t], problem.windows.hi[t], problem.ledger.centre[t]
    quadratic, share = problem.costs.quadratic, problem.work.power[t]
    for unit in range(len(centre)):
        centre[unit] = min(max(problem.work.power[t - 1, unit], lo[unit]), hi[unit])
    for _ in range(2):
        missing, total = _sum(problem.grid.demand[t]) - _sum(centre), 0.0
        for unit in range(len(centre)):
            moves = lo[unit] < centre[unit] < hi[unit] and quadratic[unit] > 0.0
            share[unit] = 1.0 / quadratic[unit] if moves else 0.0
            total += share[unit]
        for unit in range(len(centre) if total > 0.0 else 0):
            moved = centre[unit] + missing * share[unit] / total
            centre[unit] = min(max(moved, lo[unit]), hi[unit])


@compiled
def _sum(values: Floats) -> float:
    total = 0.0
    for at in range(len(values)):
        total += values[at]
    return total


@compiled
def _merit_order_bound(problem: Problem, t: int, step: float) -> float:
    """Bound a period's cost by its balances alone, each of which takes one pivot."""
    work = problem.work
    work.tally[ROWS] = work.tally[FIRST_ROW] = 0
    _open_pieces(problem, t, step)
    for island in range(problem.grid.demand.shape[1]):
        draft_balance(problem.grid, work, t, island)
        append_row(work, 0.0)
        if overshoot(work, island) != 0.0:
            pivot(work, island, 0.0)
    return dual_bound(problem.costs, problem.windows, work, t, t + 1)


@compiled
def _open_pieces(problem: Problem, t: int, step: float) -> None:
    """Start each unit at its cheapest output, with a strip for each piece of its cost.

    The piece that holds the knee is split, and its upper part lies in one more strip. A last strip
    lets units hold less reserve than they have, if their ramps may demand that.
    """
    windows, work, pieces = problem.windows, problem.work, len(problem.costs.slope)
    units, first = work.on.shape[1], first_column(work, t)
    work.columns.strips[t] = pieces + 1 + problem.fleet.reserve_within_ramp
    work.sums_stale[t] = work.flows_stale[t] = True
    for unit in range(units):
        lo = work.power[t, unit] = windows.lo[t, unit]
        held = work.reserve[t, unit] = reserve_at(windows, t, unit, lo)
        set_column(work.columns, first + pieces * units + unit, (1.0, -1.0), 0.0, 0.0)
        set_column(work.columns, first + (pieces + 1) * units + unit, (0.0, -1.0), held, 0.0)
    for piece in range(pieces):
        for unit in range(units):
            _open_piece(problem, t, piece, unit, step)
    for column in range(first, first + (pieces + 1) * units):
        if work.columns.cost[column] < 0.0:
            move(work, t, (column - first) % units, column, work.columns.room[column])
            turn_round(work.columns, column)


@compiled
def _open_piece(problem: Problem, t: int, piece: int, unit: int, step: float) -> None:
    costs, windows, work = problem.costs, problem.windows, problem.work
    lo, hi, bend = windows.lo[t, unit], windows.hi[t, unit], knee(windows, t, unit)
    left, right = costs.edges[piece, unit], costs.edges[piece + 1, unit]
    quadratic, slope = costs.quadratic[unit], costs.linear[t, unit] + costs.slope[piece, unit]
    if quadratic > 0.0:
        centre, width = problem.ledger.centre[t, unit], step * (hi - lo)
        left, right = centre + left * width, centre + right * width
    left, right = min(max(left, lo), hi), min(max(right, lo), hi)
    units, first = work.on.shape[1], first_column(work, t) + unit
    if left < bend < right:
        column, cost = first + len(costs.slope) * units, slope + quadratic * (bend + right)
        set_column(work.columns, column, (1.0, -1.0), right - bend, cost)
        right = bend
    slopes, cost = (1.0, -1.0 if left >= bend else 0.0), slope + quadratic * (left + right)
    set_column(work.columns, first + piece * units, slopes, right - left, cost)
