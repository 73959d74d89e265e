"""Turn a Pyomo model into a program, without reading the rows that a case already describes."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core import Constraint
from pyomo.repn import generate_standard_repn
from scipy import sparse

from scuc_pyomo._arrays import Floats, Ints
from scuc_pyomo._errors import InputError
from scuc_pyomo.blocks._components import current_bounds
from scuc_pyomo.solvers._milp._lazy import LazyRows
from scuc_pyomo.solvers._milp._program import Program, RowSet
from scuc_pyomo.solvers._milp._pyomo._block_part import BlockPart
from scuc_pyomo.solvers._milp._pyomo._contents import Contents


class Handover:
    """A model, as it is now, as a program that minimises. `variables` are its columns.

    With `relaxed`, no variable is integer.
    """

    def __init__(self, contents: Contents, gap: float, *, relaxed: bool = False) -> None:
        self.variables: list[Any] = []
        self._column: dict[int, int] = {}
        self._parts = [
            BlockPart(block, intact, self._columns_of, relaxed)
            for block, intact in contents.blocks.items()
        ]
        self._read_rows: list[Any] = []
        self._entries: tuple[list[float], list[int], list[int]] = [], [], [0]
        self._sides: list[tuple[float, float]] = []
        covered = {id(one) for part in self._parts for one in part.covered}
        self._read(one for one in contents.constraints if id(one) not in covered)
        objective = contents.objective
        self.sense = 1 if objective is None else int(objective.sense)
        costs = ([], [], 0.0) if objective is None else self._linear(objective.expr, objective)
        self._bare = bare = self._program_of_read_rows(*costs, relaxed)

        width, bounds = len(self.variables), (bare.lower, bare.upper)
        used = (bare.cost != 0) | (np.bincount(bare.rows.matrix.indices, minlength=width) > 0)
        self.program, self.lazy = bare, list[LazyRows]()
        self._without_flows: list[BlockPart] = []
        floors = sparse.csr_array((width, width))
        for part in self._parts:
            with_flows = part.needs_flows(used, *bounds)
            rows, lazy = part.fastest_rows(width, gap, with_flows)
            self.program, floors = self.program.with_rows(rows), floors + part.floors(*bounds)
            self.lazy += lazy
            if len(part.flows) and not with_flows:
                self._without_flows.append(part)
                self.program = self.program.fixed(part.flows, 0.0)
        self.program = replace(self.program, floors=floors)

    def with_own_rows(self) -> tuple[Program, list[LazyRows], list[Any], list[Any]]:
        """Return the program of the model's own rows and its lazy rows, then the constraints in
        the order of those rows, and the ones left out as redundant.
        """
        program, lazy, constraints, redundant = self._bare, [], self._read_rows[:], []
        for part in self._parts:
            rows, more = part.own_rows(len(self.variables))
            program = program.with_rows(rows)
            lazy += more
            constraints += part.rows
            redundant += part.redundant
        return program, lazy, constraints, redundant

    def values(self, x: Floats) -> Floats:
        """Return each variable's value at a point, flows and angles included."""
        x = np.where(self.program.integer, np.round(x), x) + 0.0
        for part in self._without_flows:
            part.fill_flows(x)
        return x

    def held_integers(self) -> tuple[Ints, Floats] | None:
        """Return the values that the integer variables hold, as a start for the search."""
        columns = np.flatnonzero(self.program.integer)
        # Starts and stops follow from the statuses, and may be left over from another schedule.
        for part in self._parts:
            columns = np.setdiff1d(columns, part.switches, assume_unique=True)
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
            self._read_rows.append(row)

    def _linear(self, expression: Any, owner: Any) -> tuple[list[float], list[int], float]:
        terms = generate_standard_repn(expression, quadratic=False)
        if not terms.is_linear():
            raise InputError(f"{owner.name} is not linear; the 'scuc' solver takes linear models")
        columns = self._columns_of(terms.linear_vars).tolist()
        return list(terms.linear_coefs), columns, float(terms.constant)

    def _columns_of(self, variables: Iterable[Any]) -> Ints:
        columns = []
        for variable in variables:
            columns.append(at := self._column.setdefault(id(variable), len(self.variables)))
            if at == len(self.variables):
                self.variables.append(variable)
        return np.array(columns, dtype=np.int64)

    def _program_of_read_rows(
        self, coefficients: list[float], columns: list[int], offset: float, relaxed: bool
    ) -> Program:
        width = len(self.variables)
        cost = np.zeros(width)
        cost[columns] = coefficients
        if not np.isfinite(cost).all():
            name = self.variables[np.isfinite(cost).argmin()].name
            raise InputError(f"the objective's coefficient of {name} is not a finite number")
        lower, upper = current_bounds(self.variables)
        matrix = sparse.csr_array(self._entries, shape=(len(self._sides), width), dtype=float)
        rows = RowSet(matrix, *np.array(self._sides, dtype=float).reshape(-1, 2).T)
        integer = _integers(self.variables) & (lower != upper) & (not relaxed)
        statuses = tuple(part.statuses for part in self._parts)
        cost, offset = self.sense * cost, self.sense * offset
        return Program(cost, lower, upper, integer, rows, offset, statuses=statuses)


def _integers(variables: list[Any]) -> Any:
    examples = {id(variable.domain): variable for variable in variables}
    for variable in examples.values():
        if not (variable.is_integer() or variable.is_continuous()):
            raise InputError(f"{variable.name} is neither integer nor continuous")
    whole = {domain: variable.is_integer() for domain, variable in examples.items()}
    return np.array([whole[id(variable.domain)] for variable in variables], dtype=bool)
