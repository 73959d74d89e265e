"""Turn a Pyomo model into a program, without reading the rows that a case already describes."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from pyomo.core import Constraint
from pyomo.repn import generate_standard_repn
from scipy import sparse

from scuc_pyomo._arrays import Floats, Ints
from scuc_pyomo._errors import InputError
from scuc_pyomo.blocks._components import current_bounds
from scuc_pyomo.solvers._milp._lazy import LazyRows
from scuc_pyomo.solvers._milp._program import Program, RowSet, stacked
from scuc_pyomo.solvers._milp._pyomo._block_part import BlockPart
from scuc_pyomo.solvers._milp._pyomo._contents import Contents


class Handover:
    """A model as a program that minimises. `variables` are its columns, and `read` its first rows.

    With `compact`, the intact families of each `SCUCBlock` are formulated afresh from its case.
    """

    def __init__(self, contents: Contents, gap: float, *, compact: bool = True) -> None:
        self.variables: list[Any] = []
        self._parts: list[BlockPart] = []
        for block, intact in contents.blocks.items():
            self._parts.append(BlockPart(block, intact, len(self.variables), gap, compact))
            self.variables += self._parts[-1].variables
        self._column = {id(variable): at for at, variable in enumerate(self.variables)}

        self.read: list[Any] = []
        self._entries: tuple[list[float], list[int], list[int]] = [], [], [0]
        self._sides: list[tuple[float, float]] = []
        covered = {id(one) for part in self._parts for one in part.covered}
        self._read(one for one in contents.constraints if id(one) not in covered)
        objective = contents.objective
        self.sense = 1 if objective is None else int(objective.sense)
        costs = ([], [], 0.0) if objective is None else self._linear(objective.expr, objective)
        for part in self._parts:
            if part.needs_flows(self._column):
                self._read(part.take_flow_equations())
        self.program = self._program(*costs)
        self.lazy: list[LazyRows] = [family for part in self._parts for family in part.lazy]

    def values(self, x: Floats) -> list[tuple[Any, float]]:
        """Pair each variable with its value at a point, flows and angles included."""
        x = np.where(self.program.integer, np.round(x), x) + 0.0
        pairs = list(zip(self.variables, x.tolist(), strict=True))
        return pairs + [pair for part in self._parts for pair in part.flows(x)]

    def held_integers(self) -> tuple[Ints, Floats] | None:
        """Return the values that the integer variables hold, as a start for the search."""
        columns = np.flatnonzero(self.program.integer)
        # Starts and stops follow from the statuses, and may be left over from another schedule.
        for part in self._parts:
            columns = np.setdiff1d(columns, part.switch_columns(), assume_unique=True)
        values = np.array([self.variables[at].value for at in columns.tolist()], dtype=float)
        held = ~np.isnan(values)
        free = (self.program.lower < self.program.upper)[columns]
        return (columns[held], np.round(values[held])) if (held & free).any() else None

    def _read(self, components: Iterable[Constraint]) -> None:
        values, columns, ends = self._entries
        for row in (row for component in components for row in component.values() if row.active):
            lower, body, upper = row.to_bounded_expression(evaluate_bounds=True)
            coefficients, at, constant = self._linear(body, row)
            values += coefficients
            columns += at
            ends.append(len(values))
            lower, upper = -np.inf if lower is None else lower, np.inf if upper is None else upper
            self._sides.append((lower - constant, upper - constant))
            self.read.append(row)

    def _linear(self, expression: Any, owner: Any) -> tuple[list[float], list[int], float]:
        terms = generate_standard_repn(expression, quadratic=False)
        if not terms.is_linear():
            raise InputError(f"{owner.name} is not linear; the 'scuc' solver takes linear models")
        for variable in terms.linear_vars:
            if id(variable) not in self._column:
                self._column[id(variable)] = len(self.variables)
                self.variables.append(variable)
        columns = [self._column[id(variable)] for variable in terms.linear_vars]
        return list(terms.linear_coefs), columns, float(terms.constant)

    def _program(self, coefficients: list[float], columns: list[int], offset: float) -> Program:
        width = len(self.variables)
        cost = np.zeros(width)
        cost[columns] = coefficients
        if not np.isfinite(cost).all():
            name = self.variables[np.isfinite(cost).argmin()].name
            raise InputError(f"the objective's coefficient of {name} is not a finite number")
        lower, upper = current_bounds(self.variables)
        matrix = sparse.csr_array(self._entries, shape=(len(self.read), width), dtype=float)
        read = RowSet(matrix, *np.array(self._sides, dtype=float).reshape(-1, 2).T)
        rows = stacked([read, *(part.rows(width) for part in self._parts)])
        floors = sum(
            (part.floors(lower, upper) for part in self._parts), sparse.csr_array((width, width))
        )
        integer = _integers(self.variables) & (lower != upper)
        statuses = tuple(part.statuses() for part in self._parts)
        cost, offset = self.sense * cost, self.sense * offset
        return Program(cost, lower, upper, integer, rows, offset, floors, statuses)


def _integers(variables: list[Any]) -> Any:
    examples = {id(variable.domain): variable for variable in variables}
    for variable in examples.values():
        if not (variable.is_integer() or variable.is_continuous()):
            raise InputError(f"{variable.name} is neither integer nor continuous")
    whole = {domain: variable.is_integer() for domain, variable in examples.items()}
    return np.array([whole[id(variable.domain)] for variable in variables], dtype=bool)
