"""The line and outage rows that some schedule has violated, and what their duals mean."""

from typing import Any

import numpy as np
from scipy import sparse

from scuc_pyomo._arrays import Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.network._flows import Overloads, network_of
from scuc_pyomo.solvers._dispatch._columns import Columns
from scuc_pyomo.solvers._dispatch._unit_rows import NOISE
from scuc_pyomo.solvers._highs import add_rows
from scuc_pyomo.solvers._solution_tables import Duals

# Mending the worst overloads clears most others, and these rows are dense.
_MOST_PER_PERIOD = 25
_NO_FACTOR = 1e-12
_NO_PRICE = 1e-9


class LineRows:
    """Rows of the form `direction * flow - overload <= limit`."""

    def __init__(self, case: Case, columns: Columns, highs: Any) -> None:
        self._case, self._highs, self._columns = case, highs, columns
        self._network = network_of(case)
        units, buses = len(case.unit_names), len(case.bus_names)
        at_bus = sparse.csr_array(
            (np.ones(units), (case.units.bus, np.arange(units))), shape=(buses, units)
        )
        generation = sparse.kron(at_bus, sparse.eye_array(case.periods), format="csr")
        self.supply = generation @ columns.power + columns.unserved - columns.surplus
        """Maps the columns to each (bus, period)'s injection before demand."""
        self._position: dict[tuple[int, ...], int] = {}

    def add_violated(self, found: Overloads, overload: Floats) -> int:
        """Add the rows that exceed their limit by more than the paid `overload`."""
        unpaid = found.excess > overload[found.line, found.period] + NOISE
        keys = np.column_stack([found.line, found.outage, found.period, np.sign(found.flow)])
        room = [_MOST_PER_PERIOD] * self._case.periods
        first = self._highs.getNumRow()
        new: list[tuple[int, ...]] = []
        for key in map(tuple, keys[unpaid].astype(np.int64).tolist()):
            if room[key[2]] and key not in self._position:
                room[key[2]] -= 1
                self._position[key] = first + len(new)
                new.append(key)
        if new:
            self._add(*np.array(new).T)
        return len(new)

    def duals(
        self, row_duals: Floats, energy: Floats, reserve: Floats, injections: Floats
    ) -> Duals:
        """Add the congestion in `row_duals` to the (bus, period) prices of `energy`."""
        shadow = -row_duals[list(self._position.values())]
        priced = shadow > _NO_PRICE
        keys = np.array(list(self._position), dtype=np.int64).reshape(-1, 4)
        line, outage, period, direction = keys[priced].T
        factors, offsets = self._factors(line, outage)
        prices = energy.copy()
        np.subtract.at(prices.T, period, (direction * shadow[priced])[:, None] * factors)
        flow = np.einsum("rb,br->r", factors, injections[:, period]) + offsets
        # More demand at a bus can always be shed there.
        ceiling = np.where(self._case.demand >= 0, self._case.settings.unserved_price, np.inf)
        prices = np.minimum(prices, ceiling) + 0.0
        return Duals(prices, reserve, line, outage, period, flow, shadow[priced])

    def _add(self, line: Ints, outage: Ints, period: Ints, direction: Ints) -> None:
        case = self._case
        factors, offsets = self._factors(line, outage)
        base_flow = offsets - np.einsum("rb,br->r", factors, case.demand[:, period])
        row, bus = np.nonzero(np.abs(factors) > _NO_FACTOR)
        weights = sparse.csr_array(
            (direction[row] * factors[row, bus], (row, bus * case.periods + period[row])),
            shape=(len(line), case.demand.size),
        )
        matrix = weights @ self.supply - self._columns.overload[line * case.periods + period]
        limits = self._network.row_limits(line, outage)
        add_rows(self._highs, matrix, -np.inf, limits - direction * base_flow)

    def _factors(self, line: Ints, outage: Ints) -> tuple[Floats, Floats]:
        """Return each row's shift factors, computing those that periods share only once."""
        pairs, inverse = np.unique([line, outage], axis=1, return_inverse=True)
        factors, offsets = self._network.row_factors(*pairs)
        return factors[inverse.ravel()], offsets[inverse.ravel()]
