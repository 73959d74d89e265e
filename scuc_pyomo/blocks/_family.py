"""What the blocks of all constraint families have in common."""

import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Expression
from pyomo.core.base.block import BlockData, declare_custom_block
from pyomo.core.expr import LinearExpression

from scuc_pyomo._errors import InputError
from scuc_pyomo.blocks._components import (
    add_constraint,
    add_variable,
    find_variables,
    holds_exactly,
    linear_terms,
)
from scuc_pyomo.blocks._formulation import Formulation
from scuc_pyomo.blocks._variables import injection_buses_of
from scuc_pyomo.case import Case
from scuc_pyomo.case._data import require_case


def custom_block(data: type) -> Any:
    """Declare the component `X` for the class `XData`, built by its `_build`, and return it."""
    name = data.__name__.removesuffix("Data")
    declare_custom_block(name=name, rule="_build")(data)
    component = getattr(sys.modules[data.__module__], name)
    component.__doc__ = data.__doc__
    return component


def case_at(case: Any, index: tuple[Any, ...]) -> Case:
    """Return the case of one member of a block: `case` itself, or its entry for the index."""
    key = index[0] if len(index) == 1 else index
    if isinstance(case, Mapping):
        if key not in case:
            raise InputError(f"case: no entry for the block's index {key!r}")
        case = case[key]
    return require_case(case)


class FamilyData(BlockData):
    """A block of rows over the shared variables, with its own variables and `cost` if it has any.

    `case` is a `Case`, or a mapping from the block's index to one. `variables` is the block that
    holds `on`, `start`, `stop`, `power` and `reserve`; by default it is the parent block.
    """

    _has_cost = False

    def _formulate(self, form: Formulation, case: Case) -> None:
        raise NotImplementedError

    def _build(self, *index: Any, case: Any, variables: Any = None) -> None:
        self._materialise(case_at(case, index), variables)

    def _materialise(self, case: Case, variables: Any, lenders: Sequence[Any] = ()) -> None:
        """Add the family's components. Variables that one of `lenders` has are taken from it."""
        host = self.parent_block() if variables is None else variables
        form = Formulation(case, injection_buses_of(host))
        self._formulate(form, case)
        matrices = {name: rows.matrix(form.width) for name, rows in form.rows}
        cost = form.cost() if self._has_cost else np.zeros(form.width)
        used = cost != 0
        for matrix in matrices.values():
            used[matrix.indices] = True

        with PauseGC():
            found = np.empty(form.width, dtype=object)
            self._variables = () if lenders else tuple(form.columns)[len(form.shared) :]
            for name, columns in form.columns.items():
                own = name not in form.shared and not lenders
                if own:
                    add_variable(self, name, columns)
                if used[columns.span].any():
                    sources = [self] if own else [*lenders, host]
                    found[columns.span] = find_variables(sources, name, columns)
            self._expressions = {
                name: add_constraint(self, name, rows, matrices[name], found)
                for name, rows in form.rows
            }
            if self._has_cost:
                terms = linear_terms(cost[cost != 0], found[cost != 0])
                self.cost = Expression(expr=LinearExpression(terms) if terms else 0.0)

    def _is_intact(self) -> bool:
        """Tell whether the block is active and no row was deactivated, removed or rewritten."""
        return (
            self._active
            and all(map(self._has, self._variables))
            and all(
                (constraint := self.component(name)) is not None and holds_exactly(constraint, rows)
                for name, rows in self._expressions.items()
            )
        )

    def _has(self, name: str) -> bool:
        return self.component(name) is not None

    def deactivate(self) -> None:
        """Switch off the rows, and set the block's `cost` to 0 until it is activated again."""
        if self._has_cost and self.active:
            self._dormant_cost = [self.cost.expr]
            self.cost.set_value(0.0)
        super().deactivate()

    def activate(self) -> None:
        """Switch the rows and the cost on again."""
        if dormant := getattr(self, "_dormant_cost", None):
            self.cost.set_value(dormant.pop())
        super().activate()
