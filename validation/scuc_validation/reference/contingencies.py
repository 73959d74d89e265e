"""The rows of `contingencies`, each with the grid that it leaves behind."""

from typing import NamedTuple

import numpy as np

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import derived
from scuc_pyomo.case.devices.table import positions_in
from scuc_validation.reference.grid import Grid, grid_of


class Aftermath(NamedTuple):
    """What one contingency does in one period. Its grid has the period's islands."""

    name: str
    units: Ints
    """Those that are lost."""
    grid: Grid

    def lost_output(self, power: Floats) -> Floats:
        """Turn (unit,) outputs into what each bus loses."""
        case = self.grid.case
        at = case.units.bus[self.units]
        return np.bincount(at, power[self.units], len(case.bus_names)).astype(float)


def aftermaths(case: Case, t: int) -> list[Aftermath]:
    """List the contingencies that are not skipped in a period, which counts from 0."""
    known, grid = derived(case, _by_grid), grid_of(case, t)
    if grid not in known:
        known[grid] = _aftermaths(case, grid)
    return known[grid]


def _by_grid(_: Case) -> dict[Grid, list[Aftermath]]:
    return {}


def _aftermaths(case: Case, grid: Grid) -> list[Aftermath]:
    table, found = case.contingencies, []
    unit = positions_in(case.unit_names, table.unit)
    line = positions_in(case.line_names, table.line)
    for name in dict.fromkeys(table.names):
        own, absent = np.array(table.names) == name, grid.absent.copy()
        absent[line[own & (line >= 0)]] = True
        units = unit[own & (unit >= 0)]
        after = Grid(case, absent) if (absent != grid.absent).any() else grid
        splits = len(after.first_buses) > len(grid.first_buses)
        if not splits and (len(units) or after is not grid):
            found.append(Aftermath(name, units, after))
    return found
