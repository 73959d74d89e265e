"""One warm HiGHS model for the least cost of feasible schedules, in which only bounds change."""

from itertools import pairwise

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.model.costs import cost_segments, hourly_costs, switching_cost
from scuc_validation.bench.baselines import add_lines, new_matrix, solution
from scuc_validation.bench.line_rows import LineRows
from scuc_validation.reference import rules

# About the fewest that keep guo31 within 1e-4.
_CHORDS = 20


class CostLP:
    """Has shift factors and lazy line rows, and chords for a quadratic cost."""

    def __init__(self, case: Case) -> None:
        self._case, self._lines, matrix = case, LineRows(case), new_matrix()
        self._matrix, self._added = matrix, set[tuple[int, int, int]]()
        shape, periods = case.units.status.shape, np.arange(case.periods)
        self._power = power = matrix.columns(shape)
        self._reserve = reserve = matrix.columns(shape)
        unit, length, slope = _pieces(case)
        pieces = matrix.columns(length.shape, 0.0, length, slope)
        own = unit[:, None] * case.periods + periods
        self._least = matrix.rows(shape, (power, 1), (own, pieces, -1))
        self._caps = matrix.rows(shape, (power, 1), (reserve, 1))
        network = self._lines.network
        balance, demand = (
            network.grid.island_of_bus[case.units.bus][:, None] * case.periods,
            network.island_demand,
        )
        matrix.rows(demand.shape, (balance + periods, power, 1), low=demand, high=demand)
        matrix.rows(case.periods, (periods, reserve, 1), low=case.reserve)
        now, before, within = power[:, 1:], power[:, :-1], int(case.settings.reserve_within_ramp)
        self._ups = matrix.rows(now.shape, (now, 1), (before, -1), (reserve[:, 1:], within))
        self._downs = matrix.rows(now.shape, (now, -1), (before, 1))

    def cost(self, on: Bools) -> float:
        case, matrix, units = self._case, self._matrix, self._case.units
        low, high, cap, most, ramping = rules.schedule_limits(case, on)[:5]
        matrix.bound_columns(self._power, low, np.maximum(low, high))
        matrix.bound_columns(self._reserve, 0.0, np.where(case.reserve > 0, most, 0.0))
        matrix.bound_rows(self._least, units.p_min * on, units.p_min * on)
        matrix.bound_rows(self._caps, -np.inf, np.maximum(low, cap))
        for rows, ramp in (self._ups, units.ramp_up), (self._downs, units.ramp_down):
            matrix.bound_rows(rows, -np.inf, np.where(ramping[:, 1:], ramp[:, None], np.inf))
        while (values := solution(matrix, on.size)) is not None:
            power, columns = values.reshape(on.shape), self._power
            if not sum(
                add_lines(matrix, self._lines, self._added, columns[:, t], power[:, t], t)
                for t in self._lines.overloaded_periods(power)
            ):
                running = case.settings.cost_hours * hourly_costs(case, power)[on].sum()
                return float(running + switching_cost(case, on))
        return np.inf


def _pieces(case: Case) -> tuple[Ints, Floats, Floats]:
    """Return the unit of each piece, and its (piece, period) length and slope."""
    units, segments, found = case.units, cost_segments(case), []
    for unit, start, end, slope in zip(*segments[:3], segments.slope, strict=True):
        ends = np.clip([[start], [end]], units.p_min[unit], units.p_max[unit])
        quadratic = units.cost_quadratic[unit]
        edges = np.linspace(ends[0], ends[1], (_CHORDS if quadratic else 1) + 1)
        for left, right in pairwise(edges):
            chord = slope + units.cost_linear[unit] + quadratic * (left + right)
            found.append((unit, right - left, chord))
    owner, length, slopes = map(np.array, zip(*found, strict=True))
    return owner, length, slopes
