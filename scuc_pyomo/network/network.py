"""A case's grids: one for each set of planned outages, and one after each contingency."""

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import derived, derived_from_grid, line_limits, outage_names
from scuc_pyomo.errors import InputWarning
from scuc_pyomo.network.flows import INTACT, FlowMap
from scuc_pyomo.network.topology import Absent, stages_of, why_skipped
from scuc_pyomo.text import listing, printable


def network_of(case: Case) -> "Network":
    """Return the case's network, factorised once."""
    return derived(case, Network)


class StageGrids(NamedTuple):
    """The grid of some periods, and the grids after each of `contingencies` that it withstands."""

    periods: Ints
    grid: FlowMap
    after: dict[int, FlowMap]


class _Shared:
    """What the cases with one grid have factorised and warned of."""

    def __init__(self, _: Case) -> None:
        self.grids: dict[tuple[Absent, bool], FlowMap] = {}
        self.warned: set[str] = set()

    def grid(self, case: Case, absent: Absent, with_outages: bool) -> FlowMap:
        if (key := (absent, with_outages)) not in self.grids:
            self.grids[key] = FlowMap(case, *key)
        return self.grids[key]


class Network:
    """The grids with one case's demand and limits. Islands count by their first bus, by period."""

    def __init__(self, case: Case) -> None:
        self.case, shared = case, derived_from_grid(case, _Shared)
        self.limit, self.emergency_limit = line_limits(case)
        self.stages: list[StageGrids] = []
        self.stage_of = np.zeros(case.periods, dtype=np.int64)
        skipped: set[int] = set()
        for k, stage in enumerate(stages_of(case)):
            grid = shared.grid(case, stage.absent, True)
            after = {
                number: grid if absent == stage.absent else shared.grid(case, absent, False)
                for number, absent in stage.after.items()
            }
            self.stages.append(StageGrids(stage.periods, grid, after))
            self.stage_of[stage.periods] = k
            skipped.update(grid.skipped_outages.tolist(), stage.splitting)
        names = outage_names(case)
        self.skipped = [names[number] for number in sorted(skipped)]
        self._warn_of_skipped(why_skipped(case, skipped), shared.warned)
        self.island_demand = np.zeros((max(s.grid.islands for s in self.stages), case.periods))
        for periods, grid, _ in self.stages:
            at = np.ix_(grid.island_of_bus, periods)
            np.add.at(self.island_demand, at, case.demand[:, periods])

    @property
    def grid(self) -> FlowMap:
        """The grid of a case in which no line has a planned outage."""
        (stage,) = self.stages
        return stage.grid

    def grid_in(self, t: int) -> FlowMap:
        return self.stages[self.stage_of[t]].grid

    def by_period(self, attribute: str) -> Any:
        """Return an array of the grids', by bus or by line, with a last axis of periods."""
        values = np.transpose([getattr(stage.grid, attribute) for stage in self.stages])
        shape = len(values), self.case.periods
        return np.broadcast_to(values, shape) if values.shape[1] == 1 else values[:, self.stage_of]

    def among(self, periods: Ints) -> Iterator[tuple[StageGrids, Ints]]:
        """Yield each stage that some of these periods have, with their positions."""
        for k, stage in enumerate(self.stages):
            if len(at := np.flatnonzero(self.stage_of[periods] == k)):
                yield stage, at

    def row_factors(self, lines: Ints, outages: Ints, periods: Ints) -> tuple[Floats, Floats]:
        """Return (row, bus) shift factors and offsets: flow = factors @ injections + offset."""
        factors, offsets = np.zeros((len(lines), len(self.case.bus_names))), np.zeros(len(lines))
        named = np.where(outages >= len(self.case.line_names), outages, INTACT)
        for stage, rows in self.among(periods):
            for number in np.unique(named[rows]).tolist():
                at = rows[named[rows] == number]
                keys = [lines[at], outages[at] if number == INTACT else np.full(len(at), INTACT)]
                distinct, which = np.unique(keys, axis=1, return_inverse=True)
                grid = stage.grid if number == INTACT else stage.after[number]
                factors[at], offsets[at] = (x[which.ravel()] for x in grid.row_factors(*distinct))
        return factors, offsets

    def row_limits(self, lines: Ints, outages: Ints, periods: Ints) -> Floats:
        at = lines, periods
        return np.where(outages == INTACT, self.limit[at], self.emergency_limit[at])

    def enforced(self, t: int) -> dict[str, int]:
        """Return the outages of a period by name."""
        stage, names = self.stages[self.stage_of[t]], outage_names(self.case)
        return {names[k]: k for k in [*stage.grid.outages.tolist(), *stage.after]}

    def _warn_of_skipped(self, why: str, warned: set[str]) -> None:
        if self.skipped and (names := listing(self.skipped, most=20)) not in warned:
            warned.add(names)
            when = ", in the periods in which it would" if len(self.stages) > 1 else ""
            message = f"{self.case.name}: skipped each outage that would {why}{when}: "
            warnings.warn(printable(message + names), InputWarning, stacklevel=3)
