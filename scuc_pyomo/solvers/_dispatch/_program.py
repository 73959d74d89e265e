"""The dispatch LP of a case. A new schedule changes only its bounds and the chords' slopes."""

import numpy as np
from scipy import sparse

from scuc_pyomo._arrays import Bools, Floats
from scuc_pyomo.case import Case
from scuc_pyomo.network._flows import network_of
from scuc_pyomo.solvers._dispatch._columns import Columns
from scuc_pyomo.solvers._dispatch._line_rows import LineRows
from scuc_pyomo.solvers._dispatch._unit_rows import NOISE, UnitRows
from scuc_pyomo.solvers._dispatch._windows import Windows, available_reserve
from scuc_pyomo.solvers._highs import add_rows, column_values, make_model, run, set_options
from scuc_pyomo.solvers._solution import Solution, checked
from scuc_pyomo.solvers._solution_tables import Duals
from scuc_pyomo.solvers._verify import Operation, without_noise

STRICT = 1e-7
"""HiGHS's own tolerance, in MW."""

_PRICE_TOLERANCE = 1e-6
_MOST_REFINEMENTS = 60


class Program:
    """Starts with the balance and reserve rows alone, and keeps every row that it had to add."""

    def __init__(self, case: Case) -> None:
        self._case, self._network = case, network_of(case)
        self._columns = Columns(case)
        self._loaded = np.zeros((3, self._columns.count))
        # Presolve would throw the basis away, and shift factors may be small yet matter.
        self.highs = make_model(*self._loaded, presolve="off", small_matrix_value=1e-12)
        self._unit_rows = UnitRows(case, self._columns, self.highs)
        self._line_rows = LineRows(case, self._columns, self.highs)
        self._add_system_rows()

    def solve(
        self, on: Bools, windows: Windows, deadline: float, tolerance: float = STRICT
    ) -> Solution:
        """Add violated rows and refine the chords until the dispatch is optimal."""
        set_options(self.highs, primal_feasibility_tolerance=tolerance)
        self._unit_rows.set_schedule(windows)
        self._columns.spread(windows)
        self._load_columns(windows)
        refinements = 0
        while (outcome := run(self.highs, deadline)) == "optimal":
            values = column_values(self.highs)
            operation = self._operation(on, windows, values)
            if self._add_violated_rows(operation, values):
                continue
            error = self._price_error(windows, operation.power)
            if error <= _PRICE_TOLERANCE:
                return checked(operation, self._duals(operation), bound=operation.cost)
            if (refinements := refinements + 1) > _MOST_REFINEMENTS:
                return checked(operation, self._duals(operation))
            self._columns.focus(operation.power, error / 3)
            self._load_columns(windows)
        return Solution(self._case, "infeasible" if outcome == "infeasible" else "unknown")

    def _add_system_rows(self) -> None:
        case, network, columns = self._case, self._network, self._columns
        each_period = sparse.eye_array(case.periods)
        buses = np.arange(len(case.bus_names))
        in_island = sparse.csr_array((np.ones(len(buses)), (network.island_of_bus, buses)))
        balance = sparse.kron(in_island, each_period, format="csr") @ self._line_rows.supply
        add_rows(self.highs, balance, network.island_demand.ravel(), network.island_demand.ravel())
        all_units = sparse.kron(np.ones((1, len(case.unit_names))), each_period, format="csr")
        add_rows(self.highs, all_units @ columns.reserve + columns.shortfall, case.reserve, np.inf)

    def _load_columns(self, windows: Windows) -> None:
        wanted = np.array(self._columns.costs_and_bounds(windows))
        changed = wanted != self._loaded
        if len(at := np.flatnonzero(changed[0]).astype(np.int32)):
            self.highs.changeColsCost(len(at), at, wanted[0, at])
        if len(at := np.flatnonzero(changed[1] | changed[2]).astype(np.int32)):
            self.highs.changeColsBounds(len(at), at, wanted[1, at], wanted[2, at])
        self._loaded = wanted

    def _operation(self, on: Bools, windows: Windows, values: Floats) -> Operation:
        case, columns = self._case, self._columns
        power = np.clip((columns.power @ values).reshape(on.shape), windows.low, windows.high) + 0.0
        unserved, surplus = (
            without_noise(slack @ values, 1e-9).reshape(case.demand.shape)
            for slack in (columns.unserved, columns.surplus)
        )
        reserve = available_reserve(case, windows, power)
        return Operation(case, on, power, reserve, unserved, surplus)

    def _add_violated_rows(self, operation: Operation, values: Floats) -> int:
        """Look at the units first, since the scan of all outages costs far more."""
        case, columns = self._case, self._columns
        held = operation.reserve.sum(axis=0) + columns.shortfall @ values
        if added := self._unit_rows.add_violated(operation.power, held < case.reserve - NOISE):
            return added
        overload = (columns.overload @ values).reshape(-1, case.periods)
        return self._line_rows.add_violated(operation.tight_rows, overload)

    def _price_error(self, windows: Windows, power: Floats) -> float:
        if not self._columns.has_chords:
            return 0.0
        earnings = self._loaded[0] - self.highs.getSolution().col_dual
        return float(self._columns.price_errors(windows, power, earnings).max())

    def _duals(self, operation: Operation) -> Duals:
        network, periods = self._network, self._case.periods
        duals = np.array(self.highs.getSolution().row_dual)
        system = duals[: (network.islands + 1) * periods].reshape(-1, periods)
        energy, reserve = system[network.island_of_bus], np.maximum(system[-1], 0.0) + 0.0
        return self._line_rows.duals(duals, energy, reserve, operation.injections)
