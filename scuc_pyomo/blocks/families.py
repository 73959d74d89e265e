"""A Pyomo block for each of the model's families, and the variables that they share."""

import sys
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Expression, RangeSet, Set, Var, quicksum
from pyomo.core.base.block import BlockData, declare_custom_block
from pyomo.core.expr import LinearExpression

from scuc_pyomo.blocks.hooks import (
    add_constraint,
    add_variable,
    holds_exactly,
    is_read_by_another_solver,
    is_switched_on,
    linear_terms,
)
from scuc_pyomo.case import Case
from scuc_pyomo.case.case import require_case
from scuc_pyomo.errors import InputError, InputWarning
from scuc_pyomo.model.commitment import COMMITMENT
from scuc_pyomo.model.families import FAMILIES, formulate
from scuc_pyomo.model.formulation import COST_TOLERANCE, Columns, Family, Formulation
from scuc_pyomo.network.screening import has_line_limits
from scuc_pyomo.text import listing

_UNIT_VARIABLES = (*COMMITMENT, "power", "reserve")


def add_variables(block: Any, case: Case, *, injection_buses: Iterable[str] = ()) -> None:
    """Give a block the sets `units` and `periods` and the variables that the families share.

    | Variable | Meaning |
    |---|---|
    | `on`, `start`, `stop` [unit, period] | binary; `stop` is 1 in the first period off |
    | `power` [unit, period] | MW, from `min(p_min, 0)` to `p_max` |
    | `reserve` [unit, period] | MW, from 0 to `reserve_max` |
    | `injection` [bus, period] | MW into each of `injection_buses`; free, for you to constrain |
    | `unserved`, `surplus` [bus, period] | MW; they have members only under a penalty price |

    A case with devices gets their variables too, as each device's block describes them.
    """
    form = formulate(require_case(case), injection_buses=checked_buses(case, injection_buses))
    block.units = Set(initialize=case.unit_names, dimen=1)
    block.periods = RangeSet(case.periods)
    with PauseGC():
        for name, columns in form.columns.items():
            index = (block.units, block.periods) if name in _UNIT_VARIABLES else ()
            add_variable(block, name, columns, index)


def injection_buses_of(block: Any) -> tuple[str, ...]:
    """Return the buses at which a block has an `injection` variable."""
    injection = block.component("injection")
    if injection is None or injection.ctype is not Var or injection.dim() != 2:
        return ()
    return tuple(dict.fromkeys(bus for bus, _ in injection))


def checked_buses(case: Case, buses: Any) -> list[str]:
    one = isinstance(buses, str) or not isinstance(buses, Iterable)
    names = [str(bus) for bus in ([buses] if one else buses)]
    if unknown := [name for name in names if name not in case.bus_names]:
        raise InputError(
            f"injection_buses: not buses of {case.name}: {listing(unknown)}; "
            f"its buses are {listing(case.bus_names)}"
        )
    return names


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
        self._case, self._options = case, {"injection_buses": injection_buses_of(host), **options}
        form = self._formulate()
        stated = {
            name: (rows, rows.as_set(form.width).matrix) for (_, name), rows in form.rows.items()
        }
        cost = form.cost(self._family) * self._family.has_cost
        used = cost != 0
        for _, matrix in stated.values():
            used[matrix.indices] = True

        with PauseGC():
            found = np.empty(form.width, dtype=object)
            self._variables = () if owners else tuple(form.columns)[len(form.shared) :]
            for name, columns in form.columns.items():
                if name in self._variables:
                    add_variable(self, name, columns)
                if used[columns.span].any():
                    sources = [self] if name in self._variables else [*owners, host]
                    found[columns.span] = _find_variables(sources, name, columns)
            self._expressions = {
                name: add_constraint(self, name, *rows, found) for name, rows in stated.items()
            }
            if self._family.has_cost:
                terms = linear_terms(cost[cost != 0], found[cost != 0])
                self.cost = Expression(expr=LinearExpression(terms) if terms else 0.0)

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


def _find_variables(sources: Sequence[Any], name: str, columns: Columns) -> Any:
    """Return the Pyomo variables behind columns, from the first block that has their name."""
    found = (source.component(name) for source in sources)
    variable = next((one for one in found if one is not None and one.ctype is Var), None)
    if variable is None:
        raise InputError(f"block {sources[-1].name!r} needs a Var named {name!r}")
    try:
        return np.fromiter(map(variable.__getitem__, columns.keys()), object, columns.size)
    except KeyError as error:
        raise InputError(f"Var {variable.name!r} does not fit the case: {error.args[0]}") from None


class TransmissionBlockData(FamilyData):
    def _build(
        self, *index: Any, case: Any, variables: Any = None, lines: str = "screened"
    ) -> None:
        case = case_at(case, index)
        self._limits_flows, self._is_lazy = has_line_limits(case), lines == "lazy"
        self._materialise(case, variables, lines=lines)

    @property
    def active(self) -> bool:
        """Every solver asks this, so it is the moment to say what that solver would get wrong."""
        matters = is_switched_on(self) and getattr(self, "_limits_flows", False)
        if matters and is_read_by_another_solver():
            if self._is_lazy:
                message = (
                    f"{self.name} was built with lines='lazy', so this solver or file gets no line "
                    "limits; use the 'scuc' solver, or build with lines='screened'"
                )
                warnings.warn(message, InputWarning, stacklevel=1)
            else:
                self._warn_of_changed_balance()
        return is_switched_on(self)

    def _warn_of_changed_balance(self) -> None:
        families = getattr(self.parent_block(), "_families", {})
        changed = "balance" in families and not self.parent_block()._holds("balance")
        if changed and self._limits_flows and self._is_intact():
            message = (
                f"the balance of {self.parent_block().name} was changed, but the line limits still "
                "use the case's demand; change the case, or add your terms through injection_buses"
            )
            warnings.warn(message, InputWarning, stacklevel=1)


class RunningCostBlockData(FamilyData):
    def _build(
        self, *index: Any, case: Any, variables: Any = None, cost_tolerance: float = COST_TOLERANCE
    ) -> None:
        self._materialise(case := case_at(case, index), variables, cost_tolerance=cost_tolerance)
        if cost_tolerance == 0:
            power = (self.parent_block() if variables is None else variables).power
            factors = (case.settings.period_hours * case.units.cost_quadratic).tolist()
            self.cost.expr += quicksum(
                factor * power[unit, period] ** 2
                for unit, factor in zip(case.unit_names, factors, strict=True)
                for period in range(1, case.periods + 1)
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
