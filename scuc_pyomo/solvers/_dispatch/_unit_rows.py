"""The rows for ramps and reserve capacity. Few bind, so each joins the LP once it is needed."""

from typing import Any

import numpy as np
from scipy import sparse

from scuc_pyomo._arrays import Bools, Floats
from scuc_pyomo.case import Case
from scuc_pyomo.solvers._dispatch._columns import Columns
from scuc_pyomo.solvers._dispatch._windows import Windows
from scuc_pyomo.solvers._highs import add_rows

NOISE = 2e-7
"""MW of violation that call for no new row."""


class UnitRows:
    """Three families by (unit, period): the ramp, `p + r <= cap`, and reserve within the ramp."""

    def __init__(self, case: Case, columns: Columns, highs: Any) -> None:
        self._case, self._highs = case, highs
        power = columns.power
        change = power - sparse.eye_array(power.shape[0], k=-1) @ power
        families = [change, power + columns.reserve, change + columns.reserve]
        self._matrix = sparse.vstack(families, format="csr")
        self._position = np.full(self._matrix.shape[0], -1, dtype=np.int32)

    def set_schedule(self, windows: Windows) -> None:
        """Give the rows the bounds of a new schedule, which frees those that do not apply."""
        self._windows = windows
        unbounded = np.full_like(windows.fall, -np.inf)
        self._lower = np.ravel([-windows.fall, unbounded, unbounded])
        self._upper = np.ravel([windows.rise, windows.cap, windows.rise])
        if len(rows := np.flatnonzero(self._position >= 0)):
            bounds = self._lower[rows], self._upper[rows]
            self._highs.changeRowsBounds(len(rows), self._position[rows], *bounds)

    def add_violated(self, power: Floats, short_of_reserve: Bools) -> int:
        """Add the broken ramps, and the reserve rows of the marked periods. Return the count."""
        windows = self._windows
        change = np.diff(power, prepend=0.0)
        too_steep = (change > windows.rise + NOISE) | (change < -windows.fall - NOISE)
        can_rise_too_fast = windows.high - np.roll(windows.low, 1, axis=1) > windows.rise
        can_fall_too_fast = np.roll(windows.high, 1, axis=1) - windows.low > windows.fall
        # Mending one ramp tends to break the next, so a unit gets all of its rows together.
        ramps = too_steep.any(axis=1, keepdims=True) & (can_rise_too_fast | can_fall_too_fast)

        holds = short_of_reserve & (windows.reserve > 0)
        most = np.minimum(windows.high + windows.reserve, windows.cap)
        capacity = holds & (windows.high + windows.reserve > windows.cap)
        reach = holds & (most - np.roll(windows.low, 1, axis=1) > windows.rise)
        reach &= self._case.settings.reserve_within_ramp

        rows = np.flatnonzero(np.ravel([ramps, capacity, reach]) & (self._position < 0))
        if len(rows):
            self._position[rows] = self._highs.getNumRow() + np.arange(len(rows))
            add_rows(self._highs, self._matrix[rows], self._lower[rows], self._upper[rows])
        return len(rows)
