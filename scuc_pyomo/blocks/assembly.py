"""Families that a user has put round shared variables by hand, seen as an `SCUCBlock` is."""

from typing import Any

from pyomo.core import Block

from scuc_pyomo.blocks.families import FamilyData
from scuc_pyomo.blocks.hooks import is_switched_on, was_scaled
from scuc_pyomo.blocks.scuc import BOUNDS, ImpliedBlockData, SCUCBlockData
from scuc_pyomo.blocks.variables import widened_variable
from scuc_pyomo.case import Case
from scuc_pyomo.errors import InputError
from scuc_pyomo.model.families import formulate


class Assembly:
    """The families of one case whose variables are those of one block."""

    def __init__(self, host: Any, case: Case) -> None:
        self.host, self.case = host, case
        self._families: dict[str, Any] = {}

    def _is_rescaled(self) -> bool:
        return was_scaled(self.host)

    def _intact(self) -> frozenset[str]:
        return frozenset(filter(self._holds, [*self._families, BOUNDS]))

    def _holds(self, name: str) -> bool:
        if self._is_rescaled():
            return False
        if name == BOUNDS:
            try:
                return widened_variable(self.host, formulate(self.case), own_order=False) is None
            except InputError:  # A variable is missing.
                return False
        block = family = self._families[name]
        while block.parent_block() is not None and is_switched_on(block):
            block = block.parent_block()
        return block is self.host.model() and family._is_intact()


def host_of(subject: Any) -> Any:
    """Return the block that has the variables of an `SCUCBlock` or an `Assembly`."""
    return subject.host if isinstance(subject, Assembly) else subject


def subjects_in(model: Any) -> list[Any]:
    """Find the active `SCUCBlock`s in a model, which may be one itself, and the assemblies."""
    if model.is_indexed():
        return [subject for member in model.values() for subject in subjects_in(member)]
    found: list[Any] = []
    for block in model.block_data_objects(descend_into=Block):
        if isinstance(block, SCUCBlockData) and _is_in_force(block, model):
            found.append(block)
        elif isinstance(block, FamilyData) and not isinstance(block, ImpliedBlockData):
            (host,) = block._hosts
            if not isinstance(host, SCUCBlockData) and _is_in_force(block, model):
                same = (a for a in found if host_of(a) is host and a.case == block._case)
                if (assembly := next(same, None)) is None:
                    found.append(assembly := Assembly(host, block._case))
                assembly._families.setdefault(block._family.name, block)
    return found


def _is_in_force(block: Any, model: Any) -> bool:
    while block is not model and is_switched_on(block):
        block = block.parent_block()
    return is_switched_on(block)
