"""Turn a Pyomo model into a program, without reading the rows that a case already describes."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Block, Constraint, Objective, Suffix
from pyomo.core.base.component import ActiveComponent
from pyomo.repn import generate_standard_repn
from scipy import sparse
from scipy.sparse.linalg import splu

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.blocks.families import TransmissionBlockData, injection_buses_of
from scuc_pyomo.blocks.hooks import current_bounds, is_switched_on, members
from scuc_pyomo.blocks.scuc import ESSENTIAL, ImpliedBlockData, SCUCBlockData
from scuc_pyomo.errors import InputError
from scuc_pyomo.model.families import formulate
from scuc_pyomo.model.formulation import Formulation, RowSet
from scuc_pyomo.model.thermal import unit_ranges
from scuc_pyomo.model.tightening import tight_formulation
from scuc_pyomo.model.transmission import add_flows
from scuc_pyomo.solvers.milp.program import Program, output_floors
from scuc_pyomo.solvers.milp.search import LazyRows, lazy_rows
from scuc_pyomo.text import listing
from scuc_pyomo.tolerances import FEASIBILITY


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
        if isinstance(block, TransmissionBlockData):
            block._warn_of_changed_balance()
            _require_known_injections(block, self.blocks)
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
            return child._premises <= self.blocks[parent]
        return child.active


def _require_known_injections(lines: Any, blocks: Any) -> None:
    """Lazy line rows are made from the case, so they need the variables as the case has them."""
    parent = lines.parent_block()
    in_force = parent in blocks and parent._families["transmission"] is lines
    if lines._is_lazy and lines._limits_flows and not (in_force and lines._is_intact()):
        raise InputError(
            f"{lines.name}: lines='lazy' needs an SCUCBlock's own variables, neither scaled nor "
            "renamed; build with lines='screened'"
        )


class Handover:
    """A model, as it is now, as a program that minimises. `variables` are its columns.

    With `relaxed`, no variable is integer.
    """

    def __init__(self, contents: ModelContents, gap: float, *, relaxed: bool = False) -> None:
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


class Placed(NamedTuple):
    """Lazy rows whose formulation's columns are `columns` of a larger program."""

    rows: LazyRows
    columns: Ints

    def new_rows(self, x: Floats, margin: float = 0.0, negligible: float = 0.0) -> RowSet:
        return self.rows.new_rows(x[self.columns], margin, negligible).placed(self.columns, len(x))

    def settle(self, x: Floats) -> bool:
        own = x[self.columns]
        holds = self.rows.settle(own)
        x[self.columns] = own
        return holds


class BlockPart:
    """Stands in for the constraints in `covered`. Later changes to the block do not reach it."""

    def __init__(
        self,
        block: Any,
        intact: frozenset[str],
        columns_of: Callable[[list[Any]], Ints],
        relaxed: bool,
    ) -> None:
        self._case, self._buses = block.case, injection_buses_of(block)
        self._families = [one for name, one in block._families.items() if name in intact]
        self._columns = {
            name: columns_of(members(owner.component(name)))
            for owner in (block, *self._families)
            for name in owner._variables
        }
        self.is_relaxed = relaxed or not _has_whole_statuses(block)
        tightening = block.component("tightening")
        untouched = tightening is not None and tightening._is_intact()
        self._tight = untouched and intact >= ESSENTIAL and not self.is_relaxed
        # Whole statuses make the tightening rows redundant, so that 0 is a true dual for them.
        self.redundant: list[Any] = []
        if untouched and tightening._premises <= intact:
            if self.is_relaxed:
                self._families.append(tightening)
            else:
                self.redundant = _members(tightening)
        self.rows = [row for family in self._families for row in _members(family)]
        """The constraints that `own_rows` stands for, in its order."""
        covered = [*self._families, *([tightening] if self.redundant else [])]
        self.covered = [one.component(name) for one in covered for name in one._expressions]
        squares = "running_cost" in intact and not block.running_cost._options["cost_tolerance"]
        self._options: dict[str, Any] = {"cost_tolerance": 0} if squares else {}
        self.statuses = self._columns["on"].reshape(-1, self._case.periods)
        self.switches = np.append(self._columns["start"], self._columns["stop"])
        self.flows = np.concatenate(
            [self._columns.get(n, self.switches[:0]) for n in ("angle", "flow")]
        )

    def own_rows(self, width: int) -> tuple[RowSet, list[LazyRows]]:
        """Return the rows as the block has them, and the lazy rows."""
        return self._placed([block._formulate() for block in self._families], width)

    def fastest_rows(
        self, width: int, gap: float, with_flows: bool
    ) -> tuple[RowSet, list[LazyRows]]:
        """Return rows that admit the same points and that solve fastest, and the lazy rows."""
        if not self._tight:
            return self.own_rows(width)
        kept = [block._family for block in self._families]
        form = tight_formulation(
            self._case, gap, kept, injection_buses=self._buses, **self._options
        )
        if with_flows:
            add_flows(form)
        return self._placed([form], width)

    def needs_flows(self, used: Any, lower: Floats, upper: Floats) -> bool:
        """Tell whether the user has bounded a flow or an angle, or has one in an expression."""
        bounded = np.isfinite(lower[self.flows]).any() or np.isfinite(upper[self.flows]).any()
        return bool(len(self.flows) and (bounded or used[self.flows].any() or not self._tight))

    def floors(self, lower: Floats, upper: Floats) -> Any:
        """Return `Program.floors`, for the outputs whose bounds are still the case's."""
        form = self._new_form()
        columns = self._positions(form)
        power = columns[form.power]
        ranges = unit_ranges(self._case)
        as_built = (lower[power] == ranges.least_power) & (upper[power] == ranges.most_power)
        own = output_floors(form, as_built & self._tight).tocoo()
        entries = own.data, (columns[own.row], columns[own.col])
        return sparse.csr_array(entries, shape=(len(lower), len(lower)))

    def fill_flows(self, x: Floats) -> None:
        """Work out the flows and angles that were left out of the program."""
        form = self._new_form()
        known = x[self._positions(form)]
        add_flows(form)
        matrix, sides, _ = form.stated_rows()
        left, right = matrix[:, : len(known)], matrix[:, len(known) :]
        x[self.flows] = splu(right.tocsc()).solve(sides - left @ known)

    def _new_form(self) -> Formulation:
        return formulate(self._case, injection_buses=self._buses)

    def _positions(self, form: Formulation) -> Ints:
        return np.concatenate([self._columns[name] for name in form.columns])

    def _placed(self, forms: list[Formulation], width: int) -> tuple[RowSet, list[LazyRows]]:
        rows, lazy = [], list[LazyRows]()
        for form in forms:
            columns = self._positions(form)
            rows.append(form.stated_rows().placed(columns, width))
            lazy += [Placed(one, columns) for one in lazy_rows(form)]
        return RowSet.stacked(rows, width), lazy


def _has_whole_statuses(block: Any) -> bool:
    statuses = members(block.on)
    lower, upper = current_bounds(statuses)
    free = np.array([one.is_integer() for one in statuses])
    return bool(np.where(lower == upper, np.abs(lower - lower.round()) <= FEASIBILITY, free).all())


def _members(family: Any) -> list[Any]:
    return [row for name in family._expressions for row in members(family.component(name))]
