"""A Pyomo block for each of the model's families."""

import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Expression, quicksum
from pyomo.core.base.block import BlockData, declare_custom_block
from pyomo.core.expr import LinearExpression

from scuc_pyomo.blocks.changes import require_true_lines
from scuc_pyomo.blocks.hooks import (
    add_constraint,
    add_variable,
    holds_exactly,
    is_read_by_another_solver,
    is_switched_on,
    linear_terms,
    once_a_solve,
)
from scuc_pyomo.blocks.parameters import Followers
from scuc_pyomo.blocks.variables import find_variables, injection_buses_of
from scuc_pyomo.case import Case
from scuc_pyomo.case.case import require_case
from scuc_pyomo.errors import InputError
from scuc_pyomo.model.costs import costs_of
from scuc_pyomo.model.families import FAMILIES, formulate
from scuc_pyomo.model.formulation import COST_TOLERANCE, Family, Formulation
from scuc_pyomo.network.network import has_line_limits


def custom_block(data: type) -> Any:
    """Declare the component `X` for the class `XData`, built by its `_build`, and return it."""
    name = data.__name__.removesuffix("Data")
    declare_custom_block(name=name, rule="_build")(data)
    component = getattr(sys.modules[data.__module__], name)
    for prefix in "", "Scalar", "Indexed":  # so that `help` on any of them starts with this
        getattr(sys.modules[data.__module__], prefix + name).__doc__ = data.__doc__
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

    _family: Family

    def _build(self, *index: Any, case: Any, variables: Any = None) -> None:
        self._materialise(case_at(case, index), variables)

    def _formulate(self) -> Formulation:
        return formulate(self._case, [self._family], **self._options)

    def _materialise(
        self, case: Case, host: Any, owners: Sequence[Any] = (), **options: Any
    ) -> None:
        """Add the family's components. With `owners`, its variables are those blocks' own."""
        host = self.parent_block() if host is None else host
        parameters: Any = (
            getattr(host, "_parameters", None) if getattr(host, "_case", None) is case else None
        )
        shared: dict[str, Any] = {
            "injection_buses": injection_buses_of(host),
            "injection_limits": getattr(host, "_injection_limits", None),
            "mutable": parameters is not None,
        }
        self._case, self._options, self._hosts = case, shared | options, [host]
        form = self._formulate()
        stated = [(rows, rows.as_set(form.width).matrix) for rows in form.rows.values()]
        cost = form.cost(self._family) * self._family.has_cost
        used = cost != 0
        for _, matrix in stated:
            used[matrix.indices] = True
        followers = None if parameters is None else Followers(form)
        used[form.on] |= parameters is not None

        with PauseGC():
            found = np.empty(form.width, dtype=object)
            self._variables = () if owners else tuple(form.columns)[len(form.shared) :]
            for name, columns in form.columns.items():
                if name in self._variables:
                    add_variable(self, name, columns)
                if used[columns.span].any():
                    sources = [self] if name in self._variables else [*owners, host]
                    found[columns.span] = find_variables(sources, name, columns)
            self._expressions = {}
            for rows, matrix in stated:
                moving = (
                    followers.moving(rows.span, parameters.members, found) if followers else None
                )
                self._expressions[rows.name] = add_constraint(self, rows, matrix, found, moving)
            if self._family.has_cost:
                terms = linear_terms(cost[cost != 0], found[cost != 0])
                expression = LinearExpression(terms) if terms else 0.0
                self.cost = Expression(expr=expression, doc="This family's share of the cost")
                self._built_cost = [self.cost.expr]

    @once_a_solve
    def _is_intact(self) -> bool:
        """Tell whether the block is active and no row was deactivated, removed or rewritten."""
        built, parts = self._expressions, (*self._variables, *self._expressions)
        whole = is_switched_on(self) and all(self.component(name) is not None for name in parts)
        return whole and all(holds_exactly(self.component(name), built[name]) for name in built)

    def deactivate(self) -> None:
        """Switch off the rows, and set the block's `cost` to 0 until it is activated again."""
        if self._family.has_cost and self.active:
            self._dormant_cost = [self.cost.expr]
            self.cost.set_value(0.0)
        super().deactivate()

    def activate(self) -> None:
        """Switch the rows and the cost on again."""
        if dormant := getattr(self, "_dormant_cost", None):
            self.cost.set_value(dormant.pop())
        super().activate()


class TransmissionBlockData(FamilyData):
    def _build(
        self, *index: Any, case: Any, variables: Any = None, lines: str = "screened"
    ) -> None:
        case = case_at(case, index)
        self._limits_flows = has_line_limits(case)
        self._materialise(case, variables, lines=lines)

    @property
    def active(self) -> bool:
        """Every solver asks this, so it is the moment to refuse what that one would get wrong."""
        if is_switched_on(self) and is_read_by_another_solver():
            require_true_lines(self, completed=False)
        return is_switched_on(self)


class RunningCostBlockData(FamilyData):
    def _build(
        self, *index: Any, case: Any, variables: Any = None, cost_tolerance: float = COST_TOLERANCE
    ) -> None:
        self._materialise(case := case_at(case, index), variables, cost_tolerance=cost_tolerance)
        if cost_tolerance == 0:
            power = (self.parent_block() if variables is None else variables).power
            factors = (case.settings.cost_hours * costs_of(case).quadratic).tolist()
            self.cost.expr += quicksum(
                factor * power[unit, period] ** 2
                for unit, by_period in zip(case.unit_names, factors, strict=True)
                for period, factor in enumerate(by_period, 1)
                if factor
            )


def _block_of(family: Family) -> Any:
    """Declare a family's block in this module, where pickles look for it."""
    name = f"{family.block}Data"
    data = globals().setdefault(name, type(name, (FamilyData,), {"__module__": __name__}))
    data._family, data.__doc__ = family, family.add.__doc__
    return custom_block(data)


BLOCKS = {family: _block_of(family) for family in FAMILIES}


def __getattr__(name: str) -> Any:
    """Tell type checkers that this module has names beyond those that they can see."""
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
