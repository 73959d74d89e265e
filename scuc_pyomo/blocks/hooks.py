"""Every use of Pyomo's private parts, each with what it gains.

Going through the public setters would take most of the time of a build, and the public getters
most of the time of seeing whether a block was changed.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from operator import attrgetter, is_
from traceback import walk_stack
from typing import TYPE_CHECKING, Any

import numpy as np
from pyomo.contrib.solver.common.base import LegacySolverWrapper
from pyomo.core import Any as AnyIndex
from pyomo.core import Binary, Constraint, Reals, Set, Var
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.expr import (
    EqualityExpression,
    InequalityExpression,
    LinearExpression,
    MonomialTermExpression,
    RangedExpression,
)

from scuc_pyomo.arrays import Floats

if TYPE_CHECKING:
    from scuc_pyomo.model.formulation import Columns, Rows

_SOLVER_MODULES = (
    "pyomo.contrib.appsi.",
    "pyomo.contrib.solver.",
    "pyomo.repn.plugins.",
    "pyomo.solvers.",
)


def add_variable(block: Any, name: str, columns: Columns, index: Sequence[Any] = ()) -> None:
    """Add columns as one `Var`, with unchecked bounds. One that has only one value starts at it."""
    index = index or [Set(initialize=columns.keys(), dimen=len(columns.labels))]
    variable = Var(*index, domain=Binary if columns.kind == "commitment" else Reals)
    block.add_component(name, variable)
    bounds = zip(_bounds(columns.lower), _bounds(columns.upper), strict=True)
    for member, (lower, upper) in zip(members(variable), bounds, strict=True):
        member._lb, member._ub = lower, upper
        if lower == upper:
            member._value = lower


def add_constraint(block: Any, name: str, rows: Rows, matrix: Any, variables: Any) -> list[Any]:
    """Add rows as one `Constraint`, unchecked; return their expressions."""
    constraint = Constraint(AnyIndex)
    block.add_component(name, constraint)
    terms = linear_terms(matrix.data, variables[matrix.indices])
    ends = matrix.indptr.tolist()
    sides = _shared(rows.lower), _shared(rows.upper)
    expressions = []
    for key, first, last, lower, upper in zip(rows.keys(), ends, ends[1:], *sides, strict=False):
        body = LinearExpression(terms[first:last] or [0])
        if lower == upper:
            expression = EqualityExpression((body, upper))
        elif lower == -np.inf:
            expression = InequalityExpression((body, upper), False)
        elif upper == np.inf:
            expression = InequalityExpression((lower, body), False)
        else:
            expression = RangedExpression((lower, body, upper), (False, False))
        member = constraint._data[key] = ConstraintData(component=constraint)
        member._index, member._expr = key, expression
        expressions.append(expression)
    return expressions


def linear_terms(coefficients: Floats, variables: Any) -> list[Any]:
    """Return the arguments of a `LinearExpression`."""
    return [
        variable if coefficient == 1 else MonomialTermExpression((coefficient, variable))
        for coefficient, variable in zip(_shared(coefficients), variables.tolist(), strict=True)
    ]


def members(component: Any) -> list[Any]:
    """Return a component's members in the order of their making, without sorting its index."""
    return list(component._data.values())


def holds_exactly(constraint: Any, expressions: list[Any]) -> bool:
    """Tell whether a constraint still consists of these very expressions, all active."""
    rows = constraint._data.values()
    return (
        constraint.active
        and len(rows) == len(expressions)
        and all(map(is_, map(attrgetter("_expr"), rows), expressions))
        and all(map(attrgetter("_active"), rows))
    )


def is_switched_on(component: Any) -> bool:
    """Read a component's own flag, without the checks that `active` runs on our blocks."""
    return component._active


def was_scaled(block: Any) -> bool:
    """Tell whether `core.scale_model` was applied to a block or to one above it."""
    while block is not None and "component_scaling_factor_map" not in vars(block):
        block = block.parent_block()
    return block is not None


def is_read_by_another_solver() -> bool:
    """Tell whether the present call comes from a Pyomo solver or writer other than `scuc`.

    Pyomo tells a block nothing of who is reading it, so the callers' modules must.
    """
    callers = [frame.f_globals.get("__name__", "") for frame, _ in walk_stack(None)]
    reading = any(name.startswith(_SOLVER_MODULES) for name in callers)
    # Loading a solution walks the model too, whichever solver found it.
    ours = f"{__package__}.plugin", "pyomo.contrib.solver.common.solution_loader"
    return reading and not any(name in callers for name in ours)


def current_bounds(variables: Iterable[Any]) -> tuple[Floats, Floats]:
    """Return the variables' bounds; those of a fixed variable are its value."""
    pairs = [(one.value, one.value) if one.fixed else one.bounds for one in variables]
    lower, upper = np.array(pairs, dtype=float).reshape(-1, 2).T
    return np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)


def _bounds(values: Floats) -> list[float | None]:
    return [None if abs(value) == np.inf else value for value in _shared(values)]


def _shared(values: Floats) -> list[float]:
    """Return a list in which equal numbers are one object, to save memory."""
    distinct, which = np.unique(values + 0.0, return_inverse=True)
    return distinct.astype(object)[which].tolist()


class WithReasons(LegacySolverWrapper):
    """Passes the reasons on to the older interface, whose results have no public hook."""

    def _map_results(self, model: Any, results: Any) -> tuple[Any, Any]:
        legacy, solution = super()._map_results(model, results)
        legacy.reasons = results.extra_info.reasons
        if legacy.reasons:
            legacy.solver.termination_message = "\n".join(map(str, legacy.reasons))
        return legacy, solution
