"""The dispatch of some consecutive periods as an LP in outputs, reserves and bus angles."""

from typing import Any

import numpy as np

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.case import Case
from scuc_validation.reference.devices import devices_in, has_separate_buses
from scuc_validation.reference.grid import Excess, grid_of
from scuc_validation.reference.matrix import Matrix
from scuc_validation.reference.rules import Limits

NONE = -1
"""In place of a column."""

_OVERLOAD = 1e-8
_ROWS_PER_ROUND = 30
_DEVEX = 1


class Program:
    """The rows that every use shares. A subclass says what gives way, and at what cost."""

    def __init__(self, case: Case, periods: Ints, matrix: Matrix) -> None:
        self.case, self.periods, self.matrix = case, periods, matrix
        self.grid = grid_of(case, 0)
        # Exact pricing weights would be recomputed, bus by bus, after every added row.
        matrix.highs.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX)
        shape = len(case.unit_names), len(periods)
        self.power, self.reserve = matrix.columns(shape), matrix.columns(shape)
        swing = np.full((len(case.bus_names), 1), np.inf)
        swing[self.grid.first_buses] = 0
        self._angle = matrix.columns((len(swing), len(periods)), -swing, swing)
        self._caps = matrix.rows(shape, (self.power, 1), (self.reserve, 1))
        self.devices = [
            (device, matrix.columns((len(device.low), len(periods)), device.low, device.high))
            for device in devices_in(case)
        ]
        self._line_rows: set[tuple[int, int, float, int]] = set()

    def add_rows(
        self, supplies: list[tuple[Ints, Ints, float]], shortfall: Any, overload: Any, ramp: Any
    ) -> None:
        """Add balance, reserve and ramps, given the columns that ease each kind of row.

        `supplies` holds (buses, (bus, period) columns, sign) beside the units' outputs.
        """
        case, count = self.case, len(self.periods)
        ends = [(at, columns, share) for each, columns in self.devices for at, share in each.ends]
        self._add_balance([(case.units.bus, self.power, 1.0), *supplies, *ends])
        held = np.arange(count), self.reserve, 1
        self.matrix.rows(count, held, (shortfall, 1), low=case.reserve[self.periods])
        self._overload = np.broadcast_to(overload, (len(case.line_names), count))
        self.add_ramps(ramp)

    def add_ramps(self, ramp: Any) -> None:
        """Add the rows between periods, which `set_limits` turns on where a unit stays on."""
        now, before = self.power[:, 1:], self.power[:, :-1]
        reserve = self.reserve[:, 1:], int(self.case.settings.reserve_within_ramp)
        self._ups = self.matrix.rows(now.shape, (now, 1), (before, -1), reserve, (ramp, -1))
        self._downs = self.matrix.rows(now.shape, (now, -1), (before, 1), (ramp, -1))

    def set_limits(self, limits: Limits) -> None:
        """Bound the units. A range that is empty shrinks to its lowest output."""
        matrix, units = self.matrix, self.case.units
        matrix.bound_columns(self.power, limits.low, np.maximum(limits.low, limits.high))
        matrix.bound_columns(self.reserve, 0.0, limits.reserve)
        matrix.bound_rows(self._caps, -np.inf, np.maximum(limits.low, limits.cap))
        if len(self.periods) > 1:
            for rows, ramp in ((self._ups, units.ramp_up), (self._downs, units.ramp_down)):
                most = np.where(limits.ramping[:, 1:], ramp[:, None], np.inf)
                matrix.bound_rows(rows, -np.inf, most)

    def solve(self) -> Floats | None:
        """Solve, adding line rows until the solution meets them all."""
        while (values := self.matrix.solve()) is not None:
            flows = self.grid.per_angle @ values[self._angle] + self.grid.shift_flow[:, None]
            eased = np.where(self._overload == NONE, 0.0, values[self._overload]) + _OVERLOAD
            added = [self._add_lines(k, flows[:, k], eased[:, k]) for k in range(flows.shape[1])]
            if not any(added):
                return values
        return None

    def _add_balance(self, supplies: list[tuple[Ints, Ints, Any]]) -> None:
        case, count = self.case, len(self.periods)
        buses = len(case.bus_names)
        node = np.arange(buses) if has_separate_buses(case) else np.zeros(buses, dtype=int)
        demand = np.zeros((node[-1] + 1, count))
        np.add.at(demand, node, case.demand[:, self.periods] + self.grid.shift_outflow[:, None])
        row = np.arange(demand.size).reshape(demand.shape)[node]
        links = self.grid.admittance.tocoo()
        outflow = row[links.row], self._angle[links.col], -links.data[:, None]
        terms = [(row[at], columns, sign) for at, columns, sign in supplies]
        self.matrix.rows(demand.shape, outflow, *terms, low=demand, high=demand)

    def _add_lines(self, k: int, flow: Floats, eased: Floats) -> bool:
        found = self.grid.excess(flow, 0, eased)
        keys = [(*row, k) for row in zip(found.line, found.lost, found.sign, strict=True)]
        new = [i for i in np.argsort(-found.excess) if keys[i] not in self._line_rows]
        if not (new := new[:_ROWS_PER_ROUND]):
            return False
        self._line_rows.update(keys[i] for i in new)
        line, lost, share, sign, limit, _ = Excess._make(column[new] for column in found)
        lines, terms = self.case.lines, [(self._overload[line, k], np.array(-1.0))]
        for which, weight in ((line, sign), (lost, sign * share)):
            slope = weight / lines.reactance[which]
            terms.append((self._angle[lines.from_bus[which], k], slope))
            terms.append((self._angle[lines.to_bus[which], k], -slope))
            limit = limit - weight * self.grid.shift_flow[which]
        self.matrix.rows(len(new), *terms, high=limit)
        return True


class ViolationProgram(Program):
    """Minimises the most MW by which any balance, reserve, line or ramp row is missed."""

    def __init__(self, case: Case, periods: Ints) -> None:
        super().__init__(case, periods, matrix := Matrix())
        self._miss = matrix.columns((), cost=1.0)
        imbalance = matrix.columns((len(self.grid.first_buses), len(periods)), low=-np.inf)
        for sign in (1, -1):
            matrix.rows(imbalance.shape, (imbalance, sign), (self._miss, -1), high=0.0)
        self.add_rows([(self.grid.first_buses, imbalance, 1.0)], *[self._miss] * 3)

    def violation(self, limits: Limits) -> float:
        self.set_limits(limits)
        if (values := self.solve()) is None:
            raise ArithmeticError("HiGHS called an LP infeasible in which every row gives way")
        return max(limits.overlap(), float(values[self._miss]))
