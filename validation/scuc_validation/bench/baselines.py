"""Plain, competent uses of HiGHS for the questions that the pre-filter answers."""

from dataclasses import replace

import highspy
import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_validation.bench.job import TOLERANCE
from scuc_validation.bench.line_rows import LineRows
from scuc_validation.reference import rules
from scuc_validation.reference.matrix import USUAL_THRESHOLD, Matrix


def one_period(case: Case, t: int) -> Case:
    """Cut out a period and drop every rule that ties it to the others, as a bare state does."""
    part = case.slice(t + 1, t + 1)
    ones = np.ones(len(case.unit_names), dtype=np.int64)
    ties = ("ramp_up", "ramp_down", "startup_limit", "shutdown_limit")
    free = dict.fromkeys(ties, ones * np.inf) | {"initial_power": ones * np.nan}
    loose = replace(part.units, min_up=ones, min_down=ones, initial_status=ones, **free)  # type: ignore[arg-type]
    return replace(part, units=loose)


class WarmStateLP:
    """One model for all states of a one-period case. Only bounds change; line rows stay."""

    def __init__(self, case: Case) -> None:
        self._lines, self._matrix = LineRows(case), (matrix := new_matrix())
        units, network = case.units, self._lines.network
        low, high = units.p_min[:, 0], units.p_max[:, 0]
        most = np.minimum(units.reserve_max[:, 0], high - low)
        holders = np.flatnonzero((most > 0) & (case.reserve[0] > 0))
        self._power, reserve = matrix.columns(len(low)), matrix.columns(len(holders))
        demand = network.island_demand[:, 0]
        matrix.rows(
            len(demand),
            (network.grid.island_of_bus[case.units.bus], self._power, 1),
            low=demand,
            high=demand,
        )
        if case.reserve[0] > 0:
            matrix.rows(1, (0, reserve, 1), low=case.reserve[0])
            matrix.rows(len(holders), (self._power[holders], 1), (reserve, 1), high=high[holders])
        self._owner = np.concatenate([self._power, holders])
        self._low = np.concatenate([low, np.zeros(len(holders))])
        self._high = np.concatenate([high, most[holders]])
        self._columns = np.arange(len(self._owner), dtype=np.int32)
        self._added: set[tuple[int, int, int]] = set()

    def accepts(self, on: Bools) -> bool:
        running, highs = on[self._owner], self._matrix.highs
        highs.changeColsBounds(
            len(running), self._columns, self._low * running, self._high * running
        )
        while (power := solution(self._matrix, len(on))) is not None:
            if not add_lines(self._matrix, self._lines, self._added, self._power, power, 0):
                return True
        return False


def limits_within_rules(case: Case, on: Bools) -> rules.Limits | None:
    """Return the units' limits under a schedule, or None if it breaks a unit rule."""
    if not (rules.keeps_status(case, on) and rules.keeps_minimum_times(case, on)):
        return None
    limits = rules.schedule_limits(case, on)
    return None if max(limits.overlap(), rules.first_stop_excess(case, on)) > TOLERANCE else limits


class ScheduleLP:
    """Builds and solves a new LP for each schedule, with columns only where a unit is on."""

    def __init__(self, case: Case) -> None:
        self._case, self._lines = case, LineRows(case)

    def accepts(self, on: Bools) -> bool:
        if (limits := limits_within_rules(self._case, on)) is None:
            return False
        matrix, columns = self._build(on, limits)
        added: set[tuple[int, int, int]] = set()
        while (values := solution(matrix, int(on.sum()))) is not None:
            power = np.zeros(on.shape)
            power[on] = values
            periods = self._lines.overloaded_periods(power)
            if not sum(
                add_lines(matrix, self._lines, added, columns[:, t], power[:, t], t)
                for t in periods
            ):
                return True
        return False

    def _build(self, on: Bools, limits: rules.Limits) -> tuple[Matrix, Ints]:
        case, network, matrix = self._case, self._lines.network, new_matrix()
        low, high, cap, most, ramping = limits[:5]
        holds = on & (most > 0) & (cap > low) & (case.reserve > 0)
        power, reserve = np.full((2, *on.shape), -1)
        power[on] = matrix.columns(on.sum(), low[on], np.maximum(low, high)[on])
        reserve[holds] = matrix.columns(holds.sum(), 0.0, most[holds])
        if not on.any():
            matrix.columns(1, 0.0, 0.0)  # HiGHS does not judge the rows of a model with no column
        demand, periods = network.island_demand, np.arange(case.periods)
        balance = network.grid.island_of_bus[case.units.bus][:, None] * case.periods + periods
        matrix.rows(demand.shape, (balance, power, 1), low=demand, high=demand)
        matrix.rows(case.periods, (periods, reserve, 1), low=case.reserve)
        matrix.rows(holds.sum(), (power[holds], 1), (reserve[holds], 1), high=cap[holds])

        unit, t = np.nonzero(ramping[:, 1:])
        now, before = (unit, t + 1), (unit, t)
        within = int(case.settings.reserve_within_ramp)
        for sign, ramp, held, widest in (
            (1, case.units.ramp_up[now], within, cap[now] - low[before]),
            (-1, case.units.ramp_down[now], 0, high[before] - low[now]),
        ):
            binds = ramp < widest
            terms = (power[now], sign), (power[before], -sign), (reserve[now], held)
            matrix.rows(binds.sum(), *((at[binds], by) for at, by in terms), high=ramp[binds])
        return matrix, power


def new_matrix() -> Matrix:
    """Small shift factors would only slow the baseline."""
    return Matrix(USUAL_THRESHOLD)


def solution(matrix: Matrix, count: int) -> Floats | None:
    """Solve and read the first columns, sparing the careful path for when HiGHS stumbles."""
    matrix.highs.run()
    status = matrix.highs.getModelStatus()
    if status == highspy.HighsModelStatus.kOptimal:
        return np.array(matrix.highs.getSolution().col_value[:count])
    values = None if status == highspy.HighsModelStatus.kInfeasible else matrix.solve()
    return None if values is None else values[:count]


def add_lines(
    matrix: Matrix,
    lines: LineRows,
    added: set[tuple[int, int, int]],
    columns: Ints,
    power: Floats,
    t: int,
) -> int:
    """Add one period's violated rows and return how many there were."""
    keys = [key for key in lines.violated(power, t) if (*key, t) not in added]
    if keys:
        added.update((*key, t) for key in keys)
        factors, low, high = lines.rows(keys, t)
        kept = (np.abs(factors) > 1e-9) & (columns >= 0)
        sizes = kept.sum(axis=1)
        entries = columns[np.nonzero(kept)[1]], factors[kept]
        matrix.highs.addRows(len(keys), low, high, sizes.sum(), sizes.cumsum() - sizes, *entries)
    return len(keys)
