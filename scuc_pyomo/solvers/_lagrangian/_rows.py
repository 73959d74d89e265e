"""The relaxed constraints, each as `bus_factors @ supply + reserve >= need` in every period.

A *kind* is the reserve, an island's balance (an equality) or one direction of a line row.
Multipliers are (kind, period) arrays in money per MW and period.
"""

from collections.abc import Mapping

import numpy as np

from scuc_pyomo._arrays import Bools, Floats
from scuc_pyomo.case import Case
from scuc_pyomo.network._flows import INTACT, network_of
from scuc_pyomo.prefilter._proofs import Multipliers

RESERVE = 0
"""The first kind. The islands follow, and then the line rows in the order of their finding."""

_NEW_ROWS_PER_PERIOD = 8
_NOTICED_OVERLOAD = 1e-3


class Rows:
    """The kinds found so far, and the periods in which each is relaxed at present."""

    def __init__(self, case: Case) -> None:
        self.case, self.network = case, network_of(case)
        islands = self.network.island_of_bus == np.arange(self.network.islands)[:, None]
        self.bus_factors = np.vstack([np.zeros(len(case.bus_names)), islands])
        self.need = np.vstack([case.reserve, self.network.island_demand])
        self.active = np.ones(self.need.shape, dtype=bool)
        self.active[RESERVE] = case.reserve > 0
        self.first_line = len(self.need)
        self.line_kinds: dict[tuple[int, int, int], int] = {}
        """By (line, outage, direction)."""

    @property
    def is_inequality(self) -> Bools:
        kinds = np.arange(len(self.need))
        return (kinds == RESERVE) | (kinds >= self.first_line)

    def padded(self, multipliers: Floats) -> Floats:
        """Give zeros to the kinds found since."""
        return np.pad(multipliers, ((0, len(self.need) - len(multipliers)), (0, 0)))

    def bus_prices(self, multipliers: Floats) -> Floats:
        return self.bus_factors.T @ multipliers

    def activate_overloaded(self, supply: Floats, search: bool) -> bool:
        """Relax the worst rows that a (bus, period) supply breaks; `search` looks for new kinds."""
        if search and self.case.line_names:
            self._find_kinds(supply)
        excess = np.where(self.active, 0.0, self.need - self.bus_factors @ supply)
        excess[: self.first_line] = 0.0
        rank = np.argsort(np.argsort(-excess, axis=0, kind="stable"), axis=0)
        chosen = (excess > _NOTICED_OVERLOAD) & (rank < _NEW_ROWS_PER_PERIOD)
        self.active |= chosen
        return bool(chosen.any())

    def deactivate_slack(self, supply: Floats, multipliers: Floats) -> Floats:
        """Drop the line rows that are far from binding, and return the multipliers without them."""
        limits = np.zeros(len(self.need))
        if self.line_kinds:
            lines, outages, _ = np.array(list(self.line_kinds)).T
            limits[self.first_line :] = self.network.row_limits(lines, outages)
        slack = self.bus_factors @ supply - self.need > 0.05 * limits[:, None]
        slack &= multipliers <= 1e-7 * np.abs(multipliers).max()
        slack[: self.first_line] = False
        self.active &= ~slack
        return multipliers * self.active

    def named(self, multipliers: Floats) -> Mapping[int, Multipliers]:
        """Return multipliers as the dual test takes them, by period from 1."""
        names, by_period = self.case.line_names, {}
        for period, column in enumerate(self.padded(multipliers).T.tolist(), start=1):
            lines: dict[tuple[str, str | None], float] = {}
            for (line, outage, direction), kind in self.line_kinds.items():
                if column[kind] > 0.0:
                    row = names[line], None if outage == INTACT else names[outage]
                    lines[row] = lines.get(row, 0.0) + direction * column[kind]
            balance = tuple(column[RESERVE + 1 : self.first_line])
            by_period[period] = Multipliers(balance, column[RESERVE], lines)
        return by_period

    def _find_kinds(self, supply: Floats) -> None:
        network = self.network
        found = network.overloads(network.flows(supply - self.case.demand), _NOTICED_OVERLOAD)
        keys = np.column_stack([found.line, found.outage, np.sign(found.flow)]).astype(int)
        known, new = len(self.line_kinds), np.zeros(self.case.periods, dtype=int)
        for (line, outage, direction), period in zip(keys.tolist(), found.period, strict=True):
            key = line, outage, direction
            if key not in self.line_kinds and new[period] < _NEW_ROWS_PER_PERIOD:
                self.line_kinds[key] = self.first_line + len(self.line_kinds)
                new[period] += 1
        if not new.any():
            return
        lines, outages, directions = np.array(list(self.line_kinds)[known:]).T
        factors, offsets = network.row_factors(lines, outages)
        unsupplied_flow = offsets[:, None] - factors @ self.case.demand
        need = directions[:, None] * unsupplied_flow - network.row_limits(lines, outages)[:, None]
        self.bus_factors = np.vstack([self.bus_factors, -directions[:, None] * factors])
        self.need = np.vstack([self.need, need])
        self.active = np.vstack([self.active, np.zeros(need.shape, dtype=bool)])
