"""The columns and rows of a program that come from one `SCUCBlock`'s case."""

from collections.abc import Container
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from scuc_pyomo._arrays import Floats, Ints
from scuc_pyomo.blocks._components import current_bounds, members
from scuc_pyomo.blocks._formulation import Formulation
from scuc_pyomo.blocks._implied import ESSENTIAL
from scuc_pyomo.blocks._transmission import add_flows, add_overloads
from scuc_pyomo.blocks._variables import injection_buses_of
from scuc_pyomo.solvers._milp._compact import SYSTEM_AND_COSTS, add_compact_rows, output_floors
from scuc_pyomo.solvers._milp._lazy import lazy_rows
from scuc_pyomo.solvers._milp._program import RowSet, rows_of
from scuc_pyomo.solvers._milp._variants import UNIT_RULES, without_rules

_OWNERS = {
    "shortfall": "reserve_requirement",
    "restart": "start_stop_cost",
    "excess": "running_cost",
    "quadratic": "running_cost",
    "overload": "transmission",
}


class BlockPart:
    """Stands in for the Pyomo constraints in `covered`. Its columns begin at `first`."""

    def __init__(
        self, block: Any, intact: frozenset[str], first: int, gap: float, compact: bool
    ) -> None:
        self._block, self._first, case = block, first, block.case
        self._form = form = Formulation(case, injection_buses_of(block))
        tightening = block.component("tightening")
        untouched = tightening is not None and tightening._is_intact()
        self._strong = compact and untouched and intact >= ESSENTIAL
        self.covered = _constraints(tightening) if untouched else []

        tangents = "running_cost" in intact and block.running_cost._tolerance > 0
        if self._strong:
            families = intact if tangents else intact - {"running_cost"}
            lost = [rule for name in UNIT_RULES.keys() - intact for rule in UNIT_RULES[name]]
            add_compact_rows(form, without_rules(case, lost), gap, families)
            for name in families & {"logic", "generation_limits", *UNIT_RULES, *SYSTEM_AND_COSTS}:
                self.covered += _constraints(block.component(name))
        elif tangents:
            form.add_columns("quadratic", case.units.cost_quadratic[:, None] > 0)

        self._flow_variables: list[Any] = []
        if "transmission" in intact:
            add_overloads(form, case)
            if compact and block.transmission._lines != "lazy":
                self.covered += _constraints(block.transmission)
                lines = block.transmission
                self._flow_variables = members(lines.angle) + members(lines.flow)

        self.variables: list[Any] = []
        for name in form.columns:
            owner = block.component(_OWNERS[name]) if name in _OWNERS else block
            self.variables += members(owner.component(name))
        self.lazy = lazy_rows(form, case, first)

    def rows(self, width: int) -> RowSet:
        return rows_of(self._form).placed(self._first, width)

    def floors(self, lower: Floats, upper: Floats) -> Any:
        """Return `Program.floors`, for the outputs whose bounds are still the case's."""
        form, power = self._form, self._form.power + self._first
        as_built = (lower[power] == form.least_power) & (upper[power] == form.most_power)
        own = output_floors(form, self._block.case, as_built & self._strong).tocoo()
        entries = own.data, (own.row + self._first, own.col + self._first)
        return sparse.csr_array(entries, shape=(len(lower), len(lower)))

    def statuses(self) -> Ints:
        return self._first + self._form.on

    def switch_columns(self) -> Ints:
        return self._first + np.concatenate([self._form.start, self._form.stop], axis=None)

    def needs_flows(self, used: Container[int]) -> bool:
        """Tell whether the user has bounded a flow or an angle, or has one in an expression."""
        if any(id(variable) in used for variable in self._flow_variables):
            return True
        return bool(np.isfinite(current_bounds(self._flow_variables)).any())

    def take_flow_equations(self) -> list[Any]:
        """Hand back the constraints that define the flows, which then are the caller's columns."""
        self._flow_variables = []
        return [self._block.transmission.line_flow, self._block.transmission.bus_flow]

    def flows(self, x: Floats) -> list[tuple[Any, float]]:
        """Work out the flows and angles that were left out of the program."""
        if not self._flow_variables:
            return []
        form = Formulation(self._block.case, injection_buses_of(self._block))
        shared = form.width
        add_flows(form, self._block.case)
        matrix, sides, _ = rows_of(form)
        known = matrix[:, :shared] @ x[self._first : self._first + shared]
        values = splu(matrix[:, shared:].tocsc()).solve(sides - known)
        return list(zip(self._flow_variables, values.tolist(), strict=True))


def _constraints(family: Any) -> list[Any]:
    return [family.component(name) for name in family._expressions]
