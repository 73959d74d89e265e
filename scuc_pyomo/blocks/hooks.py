"""Every use of Pyomo's private parts, each with what it gains.

Going through the public setters would take most of the time of a build, and the public getters
most of the time of seeing whether a block was changed.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from itertools import pairwise, repeat
from operator import is_
from traceback import walk_stack
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np
from pyomo.contrib.solver.common.base import LegacySolverWrapper
from pyomo.core import Any as AnyIndex
from pyomo.core import Binary, Constraint, Reals, Set, Var, value
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.param import ParamData
from pyomo.core.expr import (
    EqualityExpression,
    InequalityExpression,
    LinearExpression,
    MonomialTermExpression,
    RangedExpression,
)
from pyomo.core.staleflag import StaleFlagManager

from scuc_pyomo.arrays import Floats
from scuc_pyomo.blocks.descriptions import VARIABLES, equation_of
from scuc_pyomo.errors import InputError

if TYPE_CHECKING:
    from scuc_pyomo.model.formulation import Columns, Rows

Moving = Callable[[int, list[Any], Any, Any], tuple[list[Any], Any, Any]]
"""Puts parameters into a row, given its position, its terms and its two sides."""

_PLAIN = {float, int, bool, np.float64, np.int64, type(None)}
_SOLVER_MODULES = (
    "pyomo.contrib.appsi.",
    "pyomo.contrib.solver.",
    "pyomo.repn.plugins.",
    "pyomo.solvers.",
)

_Method = TypeVar("_Method", bound=Callable[..., Any])

_SEEN: ContextVar[dict[Any, Any] | None] = ContextVar("seen", default=None)


@contextmanager
def unchanging() -> Iterator[None]:
    """Pyomo's wrapper walks a model eight times, and each walk asks every block if it holds."""
    token = _SEEN.set({} if (seen := _SEEN.get()) is None else seen)
    try:
        yield
    finally:
        _SEEN.reset(token)


def once_a_solve(method: _Method) -> _Method:
    @wraps(method)
    def remembered(owner: Any, *arguments: Any) -> Any:
        if (seen := _SEEN.get()) is None:
            return method(owner, *arguments)
        if (key := (method, id(owner), arguments)) not in seen:
            seen[key] = method(owner, *arguments)
        return seen[key]

    return cast(_Method, remembered)


def add_variable(block: Any, name: str, columns: Columns, index: Sequence[Any] = ()) -> None:
    """Add columns as one `Var`, with unchecked bounds. One that has only one value starts at it."""
    index = index or [Set(initialize=columns.keys(), dimen=len(columns.labels))]
    domain = Binary if columns.kind in ("commitment", "mode") else Reals
    block.add_component(name, variable := Var(*index, domain=domain, doc=VARIABLES.get(name)))
    bounds = zip(_bounds(columns.lower), _bounds(columns.upper), strict=True)
    for member, (lower, upper) in zip(members(variable), bounds, strict=True):
        member._lb, member._ub = lower, upper
        if lower == upper:
            member._value = lower


def add_constraint(
    block: Any, rows: Rows, matrix: Any, variables: Any, moving: Moving | None = None
) -> list[Any]:
    """Add rows as one `Constraint`, unchecked; return their expressions."""
    block.add_component(rows.name, constraint := Constraint(AnyIndex, doc=equation_of(rows)))
    terms = linear_terms(matrix.data, variables[matrix.indices])
    ends = matrix.indptr.tolist()
    bodies = (terms[first:last] for first, last in pairwise(ends))
    sides: Any = _shared(rows.lower), _shared(rows.upper)
    expressions = []
    for at, (key, own, lower, upper) in enumerate(zip(rows.keys(), bodies, *sides, strict=True)):
        equal, no_lower, no_upper = lower == upper, lower == -np.inf, upper == np.inf
        if moving is not None:
            own, lower, upper = moving(at, own, lower, upper)
        body = LinearExpression(own or [0])
        if equal:
            expression = EqualityExpression((body, upper))
        elif no_lower:
            expression = InequalityExpression((body, upper), False)
        elif no_upper:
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
    active = [row._expr for row in constraint._data.values() if row._active]
    same_size = len(active) == len(constraint._data) == len(expressions)
    return constraint.active and same_size and all(map(is_, active, expressions))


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


def variable_of(block: Any, name: str) -> Any:
    """Return a block's `Var` or None. For a reference it is the original, which is far faster."""
    found = block.component(name)
    if found is None or found.ctype is not Var:
        return None
    original = getattr(found, "referent", None) if found.is_reference() else None
    return original if isinstance(original, Var) else found


def current_values(data: Sequence[Any]) -> Floats:
    """Return the values of variables or parameters, with NaN for none."""
    return _numbers([one._value for one in data], np.nan)


def current_bounds(variables: Sequence[Any]) -> tuple[Floats, Floats]:
    """Return the variables' bounds; those of a fixed variable are its value."""
    lower = _numbers([one._lb for one in variables], -np.inf)
    upper = _numbers([one._ub for one in variables], np.inf)
    for domain, members_at in _by_domain(variables):
        least, most = domain.bounds()
        lower[members_at] = np.maximum(lower[members_at], -np.inf if least is None else least)
        upper[members_at] = np.minimum(upper[members_at], np.inf if most is None else most)
    fixed = [at for at, one in enumerate(variables) if one._fixed]
    held = current_values([variables[at] for at in fixed])
    lower[fixed], upper[fixed] = (np.where(np.isnan(held), end, held) for end in (-np.inf, np.inf))
    return lower, upper


@once_a_solve
def survey(variable: Any) -> tuple[Floats, Floats, Any]:
    """Return the bounds of a `Var`'s members, and which of them are integer. Do not change them."""
    return *current_bounds(variables := members(variable)), integers_among(variables)


def integers_among(variables: Sequence[Any]) -> Any:
    whole = np.zeros(len(variables), dtype=bool)
    for _, which in _by_domain(variables):
        variable = variables[which.argmax()]
        if not (variable.is_integer() or variable.is_continuous()):
            raise InputError(f"{variable.name} is neither integer nor continuous")
        whole[which] = variable.is_integer()
    return whole


def _by_domain(variables: Sequence[Any]) -> list[tuple[Any, Any]]:
    """Return each domain with the mask of the variables that have it."""
    domains = [one._domain for one in variables]
    if domains and all(map(is_, domains, repeat(domains[0]))):
        return [(domains[0], np.ones(len(domains), dtype=bool))]
    ids = np.fromiter(map(id, domains), np.int64, len(domains))
    distinct, first = np.unique(ids, return_index=True)
    return [
        (variables[at]._domain, ids == domain_id)
        for domain_id, at in zip(distinct, first, strict=True)
    ]


def load_values(variables: Sequence[Any], values: Floats) -> None:
    """Give the variables that are not fixed their values, and mark all others as stale."""
    StaleFlagManager.mark_all_as_stale()
    fresh = StaleFlagManager.get_flag(0)
    for variable, found in zip(variables, values.tolist(), strict=True):
        if not variable._fixed:
            variable._value, variable._stale = found, fresh
    StaleFlagManager.mark_all_as_stale(delayed=True)


def _numbers(given: list[Any], missing: float) -> Floats:
    if not set(map(type, given)) <= _PLAIN:
        given = [one._value if type(one) is ParamData else one for one in given]
        if not set(map(type, given)) <= _PLAIN:
            given = [one if type(one) in _PLAIN else value(one) for one in given]
    if given.count(None) == len(given):
        return np.full(len(given), missing)
    numbers = np.array(given, dtype=float)
    numbers[np.isnan(numbers)] = missing
    return numbers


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
