"""What one `scuc` solver keeps from a solve of a model for the next."""

from typing import Any

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.blocks.parts import BlockPart, Standing
from scuc_pyomo.model.line_rows import LineKeys
from scuc_pyomo.solvers.milp.warm import WarmProgram


class Memory:
    """All of it speeds a solve up, and none is trusted: the model is looked at anew each time."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self.parts: list[BlockPart] = []
        self.variables: list[Any] = []
        """Those of the parts, which are the program's first columns."""
        self.column: dict[int, int] = {}
        self.lines: dict[int, LineKeys] = {}
        """The line rows that were found, by the part's position."""
        self.schedule: tuple[Ints, Floats] | None = None
        self.held: list[bytes] = []
        """The lower bounds of each block's statuses."""
        self.program = WarmProgram()

    def fits(self, standings: dict[Any, Standing]) -> bool:
        known = [(id(part.block), part.standing) for part in self.parts]
        return known == [(id(block), standing) for block, standing in standings.items()]

    def __reduce__(self) -> tuple[Any, ...]:
        return Memory, ()
