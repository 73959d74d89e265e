"""Turn a Pyomo model into a program, without reading the rows that a case already describes."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Block, Constraint, Objective, Suffix, Var
from pyomo.core.base.component import ActiveComponent
from pyomo.core.expr import replace_expressions
from pyomo.repn import generate_standard_repn
from scipy import sparse

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.blocks.changes import require_true_lines
from scuc_pyomo.blocks.families import TransmissionBlockData
from scuc_pyomo.blocks.hooks import current_bounds, integers_among, is_switched_on, members, survey
from scuc_pyomo.blocks.parts import BlockPart, Memory, Standing, lines_in
from scuc_pyomo.blocks.scuc import BOUNDS, ImpliedBlockData, SCUCBlockData
from scuc_pyomo.errors import InputError
from scuc_pyomo.model.formulation import RowSet
from scuc_pyomo.solvers.milp.lazy import LazyRows, line_rows_for
from scuc_pyomo.solvers.milp.program import Program
from scuc_pyomo.text import listing


class ModelContents:
    """The active constraints and objective, and each `SCUCBlock` with what is intact in it."""

    def __init__(self, model: Any) -> None:
        self.blocks: dict[Any, frozenset[str]] = {}
        self.constraints: list[Any] = []
        self._objectives: list[Any] = []
        self._visit(model)
        if len(self._objectives) > 1:
            names = listing(one.name for one in self._objectives)
            raise InputError(f"the model has more than one active objective: {names}")
        self.objective = self._objectives[0] if self._objectives else None

    def _visit(self, block: Any) -> None:
        if isinstance(block, SCUCBlockData) and not block._is_rescaled():
            self.blocks[block] = block._intact()
            if BOUNDS not in self.blocks[block]:
                block._require_built_bounds()
        if isinstance(block, TransmissionBlockData):
            # Lazy line rows are made from the case, so they stand only for the block's own lines.
            parent = block.parent_block()
            is_own = "transmission" in self.blocks.get(parent, ()) and parent.transmission is block
            require_true_lines(block, completed=is_own)
        for component in block.component_objects(descend_into=False):
            if not isinstance(component, ActiveComponent) or not is_switched_on(component):
                continue
            if component.ctype is Constraint:
                self.constraints.append(component)
            elif component.ctype is Objective:
                self._objectives += [one for one in component.values() if one.active]
            elif component.ctype is Block:
                for child in component.values():
                    if self._is_active(child, block):
                        self._visit(child)
            elif component.ctype is not Suffix and any(one.active for one in component.values()):
                raise InputError(
                    f"{component.name} is a {component.ctype.__name__}; the 'scuc' solver takes "
                    "only linear constraints, so transform it first"
                )

    def _is_active(self, child: Any, parent: Any) -> bool:
        if isinstance(child, ImpliedBlockData) and parent in self.blocks:
            return child._premises <= self.blocks[parent] and child._has_its_data()
        return child.active


class SplitCosts(NamedTuple):
    """A linear expression as the weight of each family's `cost` in it, and its other terms."""

    weights: dict[Any, float]
    factors: list[float]
    variables: list[Any]
    constant: float


class Handover:
    """A model, as it is now, as a program that minimises. `variables` are its columns.

    With `relaxed`, no variable is integer.
    """

    def __init__(
        self, contents: ModelContents, memory: Memory | None = None, *, relaxed: bool = False
    ) -> None:
        self._memory = memory or Memory()
        self.parts = self._parts_of(contents, relaxed)
        self.read_rows: list[Any] = []
        self._entries: tuple[list[float], list[int], list[int]] = [], [], [0]
        self._sides: list[tuple[float, float]] = []
        covered = {id(one) for part in self.parts for one in part.covered}
        self._read(one for one in contents.constraints if id(one) not in covered)
        self.objective = contents.objective
        self.sense = 1 if contents.objective is None else int(contents.objective.sense)
        self.weights: dict[Any, float] = {}
        """Of each family's `cost` in what is minimised."""
        self.bare = self._program_of_read_rows(*self._own_costs(contents.objective), relaxed)
        """The model without the blocks' rows and the families' costs."""
        cost = self.bare.cost.copy()
        for part in self.parts:
            for family in (one for one in part.families if one in self.weights):
                columns, factors = part.cost_terms(family, self._columns_of)
                cost[columns] += self.weights[family] * factors
        self._costed = replace(self.bare, cost=cost)
        self._without_flows: list[BlockPart] = []
        self._lazy_by_part: list[list[LazyRows]] = []

    def _parts_of(self, contents: ModelContents, relaxed: bool) -> list[BlockPart]:
        memory = self._memory
        standings = {b: Standing.of(b, intact, relaxed) for b, intact in contents.blocks.items()}
        if not memory.fits(standings):
            memory.forget()
        self.variables: list[Any] = memory.variables.copy()
        self._column: dict[int, int] = memory.column.copy()
        if not memory.parts:
            parts = [BlockPart(*each, self._columns_of) for each in standings.items()]
            memory.variables, memory.column = self.variables.copy(), self._column.copy()
            memory.parts = parts
        return [part.now() for part in memory.parts]

    def fastest(self, gap: float) -> tuple[Program, list[LazyRows]]:
        """Return the program that solves fastest, and its lazy rows."""
        program, width = self._with_lazy_modes(), len(self.variables)
        stated, bounds = [program.rows], (program.lower, program.upper)
        floors = sparse.csr_array((width, width))
        for part in self.parts:
            with_flows, lazy_modes = part.needs_flows(self._used, *bounds), self._can_wait(part)
            if (values := part.fixed_commitment(*bounds)) is not None:
                settled = np.r_[part.statuses.ravel(), part.switches]
                program = program.fixed(settled, values)
                program = replace(
                    program, integer=program.integer & ~np.isin(np.arange(width), settled)
                )
            if part.is_tight and values is None:
                program = replace(program, upper=program.upper.copy())
                rows, lazy = part.fastest_rows(
                    gap, program.upper, with_flows=with_flows, lazy_modes=lazy_modes
                )
                floors = floors + part.floors(*bounds)
            else:
                rows, lazy = part.own_rows(width, lazy_modes=lazy_modes, stated_lines=with_flows)
            stated.append(rows)
            self._lazy_by_part.append(lazy)
            if len(part.flows) and not with_flows:
                self._without_flows.append(part)
                program = program.fixed(part.flows, 0.0)
        program = replace(program, rows=RowSet.stacked(stated, width), floors=floors)
        return program, [one for of_part in self._lazy_by_part for one in of_part]

    @cached_property
    def _used(self) -> Bools:
        """Mark the columns that have a cost, or stand in a row of the user's."""
        in_rows = np.bincount(self.bare.rows.matrix.indices, minlength=len(self.variables)) > 0
        return in_rows | (self._costed.cost != 0)

    def _can_wait(self, part: BlockPart) -> bool:
        """Tell whether a block's modes are as they were built, and so needed only at a clash."""
        bare = self.bare
        as_built = bare.integer & (bare.lower == 0) & (bare.upper == 1) & ~self._used
        return bool(len(part.modes) and as_built[part.modes].all())

    def _with_lazy_modes(self) -> Program:
        modes = np.zeros(len(self.variables), dtype=bool)
        for part in filter(self._can_wait, self.parts):
            modes[part.modes] = True
        return replace(self._costed, integer=self._costed.integer & ~modes, modes=modes)

    def known_lines(self) -> RowSet:
        """Return the line rows that the last solve found, with the present data."""
        rows, width = [], len(self.variables)
        for at, keys in self._memory.lines.items():
            rows.append(line_rows_for(self._lazy_by_part[at], keys, width))
        return RowSet.stacked(rows, width)

    def remember(self, x: Floats | None) -> None:
        found = (lines_in(lazy) for lazy in self._lazy_by_part)
        self._memory.lines = {at: lines[0].given for at, lines in enumerate(found) if lines}
        if x is not None and self.parts:
            columns = np.unique(np.concatenate([part.statuses.ravel() for part in self.parts]))
            self._memory.schedule = columns, x[columns].round()

    def with_own_rows(
        self, lazy_modes: bool
    ) -> tuple[Program, list[list[LazyRows]], list[Any], list[Any]]:
        """Return the program of the model's own rows and each part's lazy rows, then the
        constraints in the order of those rows, and the ones left out as redundant.
        """
        program = self._with_lazy_modes() if lazy_modes else self._costed
        lazy, constraints, redundant = [], self.read_rows[:], []
        for part in self.parts:
            waiting = lazy_modes and self._can_wait(part)
            rows, more = part.own_rows(len(self.variables), lazy_modes=waiting)
            program = program.with_rows(rows)
            lazy.append(more)
            constraints += part.rows
            redundant += part.redundant
        return program, lazy, constraints, redundant

    def values(self, x: Floats) -> Floats:
        """Return each variable's value at a point, flows and angles included."""
        x = np.where(self.bare.integer, np.round(x), x) + 0.0
        for part in self._without_flows:
            part.fill_flows(x)
        return x

    def held_integers(self) -> tuple[Ints, Floats] | None:
        """Return the values that the integer variables hold, as a start for the search."""
        columns = np.flatnonzero(self.bare.integer)
        # Starts, stops and modes follow from the rest, and may be left over from another schedule.
        for part in self.parts:
            columns = np.setdiff1d(columns, np.r_[part.switches, part.modes], assume_unique=True)
        values = np.array([self.variables[at].value for at in columns.tolist()], dtype=float)
        held = ~np.isnan(values)
        free = (self.bare.lower < self.bare.upper)[columns]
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
            self.read_rows.append(row)

    def _own_costs(self, objective: Any) -> tuple[list[float], list[int], float]:
        """Read the objective but for the families' costs, of which only the weights are needed."""
        if objective is None:
            return [], [], 0.0
        if (split := self.split_costs(objective.expr)) is None:
            return self._linear(objective.expr, objective)
        self.weights = {family: self.sense * weight for family, weight in split.weights.items()}
        if not np.isfinite(list(self.weights.values())).all():
            raise InputError("the objective's coefficient of a block's cost is not a finite number")
        return split.factors, self._columns_of(split.variables).tolist(), split.constant

    def split_costs(self, expression: Any) -> SplitCosts | None:
        """Return None if a cost of 0, or one of fixed variables, is a factor in the expression."""
        families, stand_ins, swaps = self._stand_ins
        terms = generate_standard_repn(replace_expressions(expression, swaps), quadratic=False)
        if not terms.is_linear():
            return None
        split = SplitCosts({}, [], [], float(terms.constant))
        for factor, variable in zip(terms.linear_coefs, terms.linear_vars, strict=True):
            if variable.parent_component() is stand_ins:
                split.weights[families[variable.index()]] = float(factor)
            else:
                split.factors.append(factor)
                split.variables.append(variable)
        return split

    @cached_property
    def _stand_ins(self) -> tuple[list[Any], Any, dict[int, Any]]:
        """The families whose `cost` is as built, and a variable to put in the place of each."""
        built = (f for part in self.parts for f in part.families if f._family.has_cost)
        families = [family for family in built if family.cost.expr is family._built_cost[0]]
        stand_ins = Var(range(len(families)))
        stand_ins.construct()
        costs = (id(family.cost) for family in families)
        return families, stand_ins, dict(zip(costs, members(stand_ins), strict=True))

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

    def _survey(self) -> tuple[Floats, Floats, Any]:
        """Return each column's bounds, and whether it is integer."""
        found, first = np.empty((3, len(self.variables))), len(self._memory.variables)
        for part in self.parts:
            for name, variable in part.variables.items():
                found[:, part.columns[name]] = survey(variable)
        others = self.variables[first:]
        found[:, first:] = *current_bounds(others), integers_among(others)
        return found[0], found[1], found[2] > 0

    def _program_of_read_rows(
        self, coefficients: list[float], columns: list[int], offset: float, relaxed: bool
    ) -> Program:
        width = len(self.variables)
        cost = np.zeros(width)
        cost[columns] = coefficients
        if not np.isfinite(cost).all():
            name = self.variables[np.isfinite(cost).argmin()].name
            raise InputError(f"the objective's coefficient of {name} is not a finite number")
        lower, upper, whole = self._survey()
        matrix = sparse.csr_array(self._entries, shape=(len(self._sides), width), dtype=float)
        rows = RowSet(matrix, *np.array(self._sides, dtype=float).reshape(-1, 2).T)
        integer = whole & (lower != upper) & (not relaxed)
        statuses = tuple(part.statuses for part in self.parts)
        cost, offset = self.sense * cost, self.sense * offset
        return Program(cost, lower, upper, integer, rows, offset, statuses=statuses)
