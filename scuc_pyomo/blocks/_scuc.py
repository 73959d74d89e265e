"""The block that composes all constraint families, and the model made of it."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Block, ConcreteModel, Expression, Objective, Var
from pyomo.core.base.block import BlockData

from scuc_pyomo.blocks._balance import BalanceBlock
from scuc_pyomo.blocks._components import current_bounds, members, was_scaled
from scuc_pyomo.blocks._family import case_at, custom_block
from scuc_pyomo.blocks._fixed_status import FixedStatusBlock
from scuc_pyomo.blocks._formulation import Formulation
from scuc_pyomo.blocks._generation_limits import GenerationLimitsBlock
from scuc_pyomo.blocks._implied import BOUNDS, TighteningBlock
from scuc_pyomo.blocks._logic import LogicBlock
from scuc_pyomo.blocks._minimum_times import MinimumTimesBlock
from scuc_pyomo.blocks._ramps import RampsBlock
from scuc_pyomo.blocks._reserve import ReserveBlock
from scuc_pyomo.blocks._running_cost import COST_TOLERANCE, RunningCostBlock, check_cost_tolerance
from scuc_pyomo.blocks._start_stop_cost import StartStopCostBlock
from scuc_pyomo.blocks._start_stop_limits import ROUNDING, StartStopLimitsBlock
from scuc_pyomo.blocks._transmission import TransmissionBlock, check_lines
from scuc_pyomo.blocks._variables import add_variables, checked_buses
from scuc_pyomo.case import Case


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
        families = {
            "logic": LogicBlock(case=case),
            "fixed_status": FixedStatusBlock(case=case),
            "minimum_times": MinimumTimesBlock(case=case),
            "generation_limits": GenerationLimitsBlock(case=case),
            "start_stop_limits": StartStopLimitsBlock(case=case),
            "ramps": RampsBlock(case=case),
            "balance": BalanceBlock(case=case),
            "reserve_requirement": ReserveBlock(case=case),
            "transmission": TransmissionBlock(case=case, lines=lines),
            "running_cost": RunningCostBlock(case=case, cost_tolerance=cost_tolerance),
            "start_stop_cost": StartStopCostBlock(case=case),
        }
        self._families = families
        with PauseGC():
            add_variables(self, case, injection_buses=injection_buses)
            self._variables = tuple(self.component_map(Var))
            for name, family in families.items():
                self.add_component(name, family)
            self.tightening = TighteningBlock(case=case)
        self.cost = Expression(expr=sum(one.cost for one in families.values() if one._has_cost))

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
        for name, columns in Formulation(self._case).columns.items():
            if name in ("power", "reserve", "unserved", "surplus"):
                chosen = slice(None)
            elif columns.binary:
                # The rows hold the other binaries between 0 and 1.
                chosen = (columns.lower == columns.upper) & (name != "on")
            else:
                continue
            variables = np.fromiter(members(self.component(name)), object)[chosen]
            lower, upper = current_bounds(variables)
            wider = (lower < columns.lower[chosen] - ROUNDING) | (
                upper > columns.upper[chosen] + ROUNDING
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
    check_lines(lines)
    check_cost_tolerance(cost_tolerance)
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
