"""The block that composes all families, the rows that they imply, and the model made of it."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Block, ConcreteModel, Expression, Objective, Var
from pyomo.core.base.block import BlockData

from scuc_pyomo.blocks.families import (
    BLOCKS,
    FamilyData,
    add_variables,
    case_at,
    checked_buses,
    custom_block,
)
from scuc_pyomo.blocks.hooks import current_bounds, is_switched_on, members, was_scaled
from scuc_pyomo.case import Case
from scuc_pyomo.model.families import FAMILIES, families_of, formulate
from scuc_pyomo.model.formulation import COST_TOLERANCE, ModelOptions
from scuc_pyomo.model.tightening import TIGHTENED, tightening
from scuc_pyomo.tolerances import SOLVER

BOUNDS = "bounds"
"""Stands beside the families' names for the bounds of the shared variables."""

ESSENTIAL = frozenset({BOUNDS, *(each.name for each in FAMILIES if each.essential)})
"""Without these, a block's variables do not mean what the case says they do."""


class ImpliedBlockData(FamilyData):
    """A child of an `SCUCBlock` that is active only while the families it rests on are intact.

    Pyomo has no notice of a row being deactivated or rewritten, so `active` looks each time.
    """

    _family = tightening

    def _build(self, *index: Any, premises: frozenset[str]) -> None:  # type: ignore[override]
        self._premises = premises

    @property
    def active(self) -> bool:
        parent, premises = self.parent_block(), getattr(self, "_premises", ())
        return is_switched_on(self) and parent is not None and all(map(parent._holds, premises))


class TighteningBlockData(ImpliedBlockData):
    __doc__ = tightening.add.__doc__

    def _build(self, *index: Any, case: Case) -> None:  # type: ignore[override]
        parent = self.parent_block()
        self._materialise(case, parent, [parent.running_cost, parent.start_stop_cost])
        self._premises = ESSENTIAL.union(each.name for each in TIGHTENED)


ImpliedBlock, TighteningBlock = custom_block(ImpliedBlockData), custom_block(TighteningBlockData)


class SCUCBlockData(BlockData):
    """A whole unit commitment problem, for use in a Pyomo model.

    It holds the variables of `add_variables`, one child block for each constraint family, and the
    expression `cost`.

    Args:
        case: A `Case`, or a mapping from the block's index to one.
        lines: "screened" builds every line row that can bind, "all" screens none out, and "lazy"
            leaves them all to the `scuc` solver.
        injection_buses: The buses that get an `injection` variable, which the balance and the
            line rows both see.
        cost_tolerance: How closely tangents follow a quadratic cost; 0 keeps the squares.
    """

    def _build(
        self,
        *index: Any,
        case: Any,
        lines: str = "screened",
        injection_buses: Iterable[str] = (),
        cost_tolerance: float = COST_TOLERANCE,
    ) -> None:
        self._case = case = case_at(case, index)
        options: dict[str, dict[str, Any]] = {
            "transmission": {"lines": lines},
            "running_cost": {"cost_tolerance": cost_tolerance},
        }
        families = {
            f.name: BLOCKS[f](case=case, **options.get(f.name, {})) for f in families_of(case)
        }
        self._families = families
        with PauseGC():
            add_variables(self, case, injection_buses=injection_buses)
            self._variables = tuple(self.component_map(Var))
            for name, family in families.items():
                self.add_component(name, family)
            self.tightening = TighteningBlock(case=case)
        costs = (one.cost for one in families.values() if one._family.has_cost)
        self.cost = Expression(expr=sum(costs))

    @property
    def case(self) -> Case:
        """The case that the block was built from."""
        return self._case

    def del_component(self, name_or_object: Any) -> None:
        """Remove a component. A family takes its share of `cost` with it."""
        component = self.component(name_or_object)
        if any(component is family for family in getattr(self, "_families", {}).values()):
            component.deactivate()
        super().del_component(name_or_object)

    def _intact(self) -> frozenset[str]:
        """Name the families that are as they were built, and `BOUNDS` if none was widened."""
        return frozenset(filter(self._holds, [*self._families, BOUNDS]))

    def _is_rescaled(self) -> bool:
        """Tell whether a transformation has renamed the variables or changed their units."""
        return any(self.component(name) is None for name in self._variables) or was_scaled(self)

    def _holds(self, name: str) -> bool:
        if self._is_rescaled():
            return False
        if name == BOUNDS:
            return self._bounds_hold()
        family = self._families[name]
        return self.component(name) is family and family._is_intact()

    def _bounds_hold(self) -> bool:
        for name, columns in formulate(self._case).columns.items():
            # The rows hold the other binaries between 0 and 1.
            fixed = (columns.lower == columns.upper) & (name != "on")
            if not (chosen := fixed | (columns.kind != "commitment")).any():
                continue
            variables = np.fromiter(members(self.component(name)), object)[chosen]
            lower, upper = current_bounds(variables)
            wider = (lower < columns.lower[chosen] - SOLVER) | (
                upper > columns.upper[chosen] + SOLVER
            )
            if wider.any():
                return False
        return True


SCUCBlock = custom_block(SCUCBlockData)


def build_model(
    case: Case,
    *,
    lines: str = "screened",
    injection_buses: Iterable[str] = (),
    cost_tolerance: float = COST_TOLERANCE,
) -> Any:
    """Return a Pyomo model that minimises the cost of an `SCUCBlock` named `uc`.

    The options are the block's. Unless `lines` is "lazy", any MILP solver can solve the model.
    """
    # Pyomo logs a traceback for an error inside a block, so bad options are refused out here.
    case = case_at(case, (None,))
    ModelOptions(lines=lines, cost_tolerance=cost_tolerance)
    buses = checked_buses(case, injection_buses)
    model = ConcreteModel()
    model.uc = SCUCBlock(
        case=case, lines=lines, injection_buses=buses, cost_tolerance=cost_tolerance
    )
    model.objective = Objective(expr=model.uc.cost)
    return model


def scuc_blocks(model: Any) -> list[SCUCBlockData]:
    """Find the active `SCUCBlock`s in a model, which may be one itself."""
    if model.is_indexed():
        return [block for member in model.values() for block in scuc_blocks(member)]
    blocks = model.block_data_objects(active=True, descend_into=Block)
    return [block for block in blocks if isinstance(block, SCUCBlockData)]
