"""The best dispatch that keeps the modes, found by branching above a linear program.

The program's owner solves it with some columns closed, adding its lazy rows as it goes. A MILP on a
copy, with binaries for just the modes that have clashed, chooses the columns and proves the bound.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from scuc_pyomo import highs
from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.model.modes import Modes
from scuc_pyomo.tolerances import SMALLEST_COEFFICIENT

_MOST_NODES = 20_000
"""Where a limit ends the search, the result carries the gap that is left."""
_MOST_ROUNDS = 30

_Result = TypeVar("_Result")

_OPTIONS: dict[str, Any] = {
    "presolve": "off",  # It would take the counts out again.
    "mip_rel_gap": 0.0,
    "mip_feasibility_tolerance": 1e-9,
    "mip_max_nodes": _MOST_NODES,
    "small_matrix_value": SMALLEST_COEFFICIENT,
}
_TANGENT_STEPS = np.array([0, 1 / 16, -1 / 16, 1 / 4, -1 / 4, 1, -1])


class LinearProgram(NamedTuple):
    """A solved HiGHS model, and the true objective, for which its own may be an approximation."""

    model: Any
    to_point: Any
    """Maps its columns to the formulation's."""
    costs: Floats
    """By its own columns."""
    squares: Floats
    """The cost of the square of each of the formulation's columns."""

    def columns(self) -> Floats:
        return highs.column_values(self.model)

    def objective(self, columns: Floats) -> float:
        return float(self.costs @ columns + self.squares @ (self.to_point @ columns) ** 2)


class Branching(Generic[_Result]):
    """Starts from a program whose optimum has the `value` given, and clashes.

    `solve` closes the columns that it is given, opens all others, and returns None if that leaves
    no dispatch. `best` is the cheapest of its results that keeps the modes.
    """

    def __init__(
        self,
        program: LinearProgram,
        modes: Modes,
        solve: Callable[[Ints], _Result | None],
        value: float,
        tolerance: float,
    ) -> None:
        self._program, self._modes, self._solve, self._tolerance = program, modes, solve, tolerance
        self._point = program.to_point @ program.columns()
        self._offset = value - program.objective(program.columns())
        self._open_bounds = highs.column_bounds(program.model)
        self._most = program.to_point @ self._open_bounds[1]
        self._curved = np.flatnonzero(program.squares)
        self.clashed = modes.clashes(self._point, tolerance)
        """Marks the modes that were branched on."""
        self.best: _Result | None = None
        self.value, self.bound = math.inf, -math.inf
        # The outputs will move by about as much as a device can.
        steps = _TANGENT_STEPS * self._most[modes.first[self.clashed]].max()
        self._tangents = [self._point[self._curved] + step for step in steps]

    def run(self, bound: float, gap: float, least_gap: float, deadline: float = math.inf) -> None:
        """Raise a bound until `value` exceeds it by at most the share `gap`, or by `least_gap`."""
        self.bound, point = bound, self._point
        known, outcome = None, "optimal"
        for _ in range(_MOST_ROUNDS):
            self._dive(point)
            scale = abs(self.bound if self.best is None else self.value)
            allowed = max(gap * scale, least_gap)
            now = self.clashed.sum(), self._program.model.getNumRow()
            nothing_new = now == known and not len(self._curved)
            if self.value - self.bound <= allowed or outcome != "optimal" or nothing_new:
                return
            known = now
            outcome, found = self._choose(gap / 2, least_gap / 2, deadline)
            if found is None:
                return
            point = found

    def follow(self, point: Floats) -> None:
        """Settle every clash as a point does that keeps the modes. `best` is then no dearer."""
        self._dive(point, keeps_modes=True)

    def _dive(self, point: Floats, keeps_modes: bool = False) -> None:
        """Close what a point uses less, and so on for each new clash, until there is none."""
        program, modes = self._program, self._modes
        closed, lesser = np.empty(0, dtype=np.int64), modes.lesser(point)
        settling = self.clashed | modes.clashes(point, self._tolerance)
        while settling.any():
            self.clashed = self.clashed | settling
            closed = np.r_[closed, lesser[settling]]
            if (result := self._solve(closed)) is None:
                return
            point = program.to_point @ program.columns()
            lesser = lesser if keeps_modes else modes.lesser(point)
            is_open = ~np.isin(lesser, closed)
            settling = modes.clashes(point, self._tolerance) & is_open
        self._tangents.append(point[self._curved])
        if (value := self._offset + program.objective(program.columns())) < self.value:
            self.best, self.value = result, value

    def _choose(
        self, gap: float, least_gap: float, deadline: float
    ) -> tuple[highs.Outcome, Floats | None]:
        """Solve the MILP, take its bound, and return how it ended and its point."""
        milp = self._milp()
        highs.set_options(milp, mip_rel_gap=gap, mip_abs_gap=least_gap)
        outcome = highs.run(milp, deadline)
        if outcome == "infeasible" and self.best is None:
            self.bound = math.inf
        elif outcome in ("optimal", "stopped") and milp.getInfo().mip_node_count >= 0:
            self.bound = max(self.bound, milp.getInfo().mip_dual_bound)
        if not highs.has_solution(milp):
            return outcome, None
        point = self._program.to_point @ highs.column_values(milp)[: len(self._program.costs)]
        self._tangents.append(point[self._curved])
        return outcome, point

    def _milp(self) -> Any:
        """Copy the program, and add the binaries, their running counts and the squares' tangents.

        At one price a store's periods are alike, and branching on them one by one would try all
        their orders. Branching on how often it has charged so far settles them at once.
        """
        program, modes = self._program, self._modes.select(self.clashed)
        sizes = len(program.costs), len(modes.first), len(modes.first), len(self._curved)
        least, most = self._open_bounds
        milp = highs.make_model(
            np.r_[program.costs, np.repeat([0.0, 0.0, 1.0], sizes[1:])],
            np.r_[least, np.zeros(sum(sizes[1:]))],
            np.r_[most, np.repeat([1.0, len(modes.first), np.inf], sizes[1:])],
            integer=np.repeat([False, True, True, False], sizes),
            offset=self._offset,
            **_OPTIONS,
        )
        every, ends = sparse.eye_array(sum(sizes), format="csr"), np.cumsum([0, *sizes])
        own, binary, count, square = (every[first:end] for first, end in pairwise(ends))
        matrix, lower, upper = highs.rows_of(program.model)
        highs.add_rows(milp, matrix @ own, lower, upper)

        x = program.to_point @ own
        most_first, most_second = self._most[modes.first], self._most[modes.second]
        highs.add_rows(milp, x[modes.first] - binary * most_first[:, None], -np.inf, 0.0)
        highs.add_rows(milp, x[modes.second] + binary * most_second[:, None], -np.inf, most_second)
        goes_on = np.r_[False, modes.device[1:] == modes.device[:-1]]
        count_before = count[np.arange(len(goes_on)) - 1] * goes_on[:, None]
        highs.add_rows(milp, count - count_before - binary, 0.0, 0.0)
        factor = program.squares[self._curved]
        for at in self._tangents:
            tangent = x[self._curved] * (2 * factor * at)[:, None]
            highs.add_rows(milp, square - tangent, -factor * at**2, np.inf)
        return milp
