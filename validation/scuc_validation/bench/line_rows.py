"""The line rows of the HiGHS baselines: screened, scanned with NumPy and added when violated."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.network.flows import INTACT
from scuc_pyomo.network.network import Network, flow_ranges, outage_pairs, unit_windows
from scuc_validation.bench.job import TOLERANCE

_ROWS_PER_ROUND = 20
_DENSE_PER_BUS = 150
"""Shift factors per bus, up to which a dense product is quicker than a sparse solve."""


class LineRows:
    """Drops the rows that cannot bind by the same screening as the filter has."""

    def __init__(self, case: Case) -> None:
        self.case, self.network = case, Network(case)
        self._rows: dict[tuple[int, int], tuple[Floats, Floats, float]] = {}
        self._watched = np.empty(0, dtype=np.int64)
        if np.isfinite([case.lines.limit, case.lines.emergency_limit]).any():
            self._screen()

    def violated(self, power: Floats, t: int) -> list[tuple[int, int]]:
        """Return the worst (line, outage) rows, one for a line, of one period's outputs."""
        if not len(self._watched):
            return []
        flow = self._flows(power, t)
        excess = np.abs(flow) - self._limit
        over = np.flatnonzero(excess > TOLERANCE)
        if len(over):
            worst = over[np.argsort(-excess[over])[:_ROWS_PER_ROUND]]
            return [(line, INTACT) for line in self._watched[worst].tolist()]
        # The far longer scan of the outages waits until the intact grid is within its limits.
        excess = np.abs(self._after_outage @ flow) - self._emergency_limit
        over = np.flatnonzero(excess > TOLERANCE)
        if not len(over):
            return []
        over = over[np.argsort(-excess[over])]
        worst = over[np.sort(np.unique(self._pairs.line[over], return_index=True)[1])]
        rows = self._pairs.line[worst].tolist(), self._pairs.outage[worst].tolist()
        return list(zip(*rows, strict=True))[:_ROWS_PER_ROUND]

    def overloaded_periods(self, power: Floats) -> list[int]:
        """Scan (unit, period) outputs at one go."""
        if not len(self._watched):
            return []
        if self._dense is not None:
            flows = self._dense[0] @ power + self._dense[1]
        else:
            flows = self.network.grid.flows(self._unit_buses @ power - self.case.demand)[
                self._watched
            ]
        intact = np.abs(flows) > self._limit[:, None] + TOLERANCE
        after = np.abs(self._after_outage @ flows) > self._emergency_limit[:, None] + TOLERANCE
        return np.flatnonzero(intact.any(axis=0) | after.any(axis=0)).tolist()

    def rows(self, keys: list[tuple[int, int]], t: int) -> tuple[Floats, Floats, Floats]:
        """Return (row, unit) coefficients, and each row's lower and upper bound."""
        if new := [key for key in keys if key not in self._rows]:
            lines, outages = np.array(new).T
            limits = self.network.row_limits(lines, outages, 0 * lines)
            parts = zip(*self._factors(lines, outages), limits, strict=True)
            self._rows.update(zip(new, parts, strict=True))
        columns = zip(*(self._rows[key] for key in keys), strict=True)
        factors, constant, limit = map(np.array, columns)
        return factors, -limit - constant[:, t], limit - constant[:, t]

    @cached_property
    def _unit_buses(self) -> Any:
        bus = self.case.units.bus
        entries = np.ones(len(bus)), (bus, np.arange(len(bus)))
        return sparse.csr_array(entries, shape=(len(self.case.bus_names), len(bus)))

    def _screen(self) -> None:
        case, lines = self.case, self.case.lines
        reach = np.abs(flow_ranges(self.network, *unit_windows(case))).max(axis=(0, 2))
        self._pairs = pairs = outage_pairs(
            self.network, self.network.stages[0], np.minimum(reach, lines.limit)
        )
        watched = reach > lines.limit
        watched[pairs.line] = watched[pairs.outage] = True
        self._watched, position = np.flatnonzero(watched), np.cumsum(watched) - 1
        self._limit, self._emergency_limit = lines.limit[watched], lines.emergency_limit[pairs.line]
        count = len(pairs.line)
        values = np.column_stack([np.ones(count), pairs.share]).ravel()
        columns = position[np.column_stack([pairs.line, pairs.outage])].ravel().astype(np.int32)
        starts = np.arange(0, 2 * count + 1, 2, dtype=np.int32)
        self._after_outage = sparse.csr_array((values, columns, starts), (count, watched.sum()))
        self._dense = None
        if watched.sum() * len(case.unit_names) <= _DENSE_PER_BUS * len(case.bus_names) + 1e5:
            self._dense = self._factors(self._watched, np.full(watched.sum(), INTACT))

    def _factors(self, lines: Ints, outages: Ints) -> tuple[Floats, Floats]:
        """Return (row, unit) shift factors and the (row, period) flows that demand causes."""
        factors, offsets = self.network.grid.row_factors(lines, outages)
        by_unit = np.ascontiguousarray(factors[:, self.case.units.bus])
        return by_unit, offsets[:, None] - factors @ self.case.demand

    def _flows(self, power: Floats, t: int) -> Floats:
        if self._dense is not None:
            return self._dense[0] @ power + self._dense[1][:, t]
        case = self.case
        injections = np.bincount(case.units.bus, power, len(case.bus_names)) - case.demand[:, t]
        return self.network.grid.flows(injections[:, None])[self._watched, 0]
