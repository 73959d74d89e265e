"""What a Pyomo model holds, gathered in one walk."""

from typing import Any

from pyomo.core import Block, Constraint, Objective, Suffix
from pyomo.core.base.component import ActiveComponent

from scuc_pyomo._errors import InputError
from scuc_pyomo._text import listing
from scuc_pyomo.blocks._implied import ImpliedBlockData
from scuc_pyomo.blocks._scuc import SCUCBlockData
from scuc_pyomo.blocks._transmission import TransmissionBlockData


class Contents:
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
            if not isinstance(component, ActiveComponent) or not component._active:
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
    if lines._lines == "lazy" and lines._limits_flows and not (in_force and lines._is_intact()):
        raise InputError(
            f"{lines.name}: lines='lazy' needs an SCUCBlock's own variables, neither scaled nor "
            "renamed; build with lines='screened'"
        )
