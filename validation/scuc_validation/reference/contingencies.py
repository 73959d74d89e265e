"""The rows of `contingencies`, each with the grid that it leaves behind."""

from typing import NamedTuple

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import derived
from scuc_pyomo.case.records import positions_in
from scuc_validation.reference.grid import Grid, grid_of, planned_absence


class Aftermath(NamedTuple):
    """What one contingency does in one period. Its grid has the period's islands."""

    name: str
    units: Ints
    links: Ints
    """Those that are lost."""
    grid: Grid

    @property
    def rerouting(self) -> Floats:
        """What each (bus, link) gains for a MW sent: a lost link's delivery stays at its source."""
        links, lost = self.grid.case.links, self.links
        gains = np.zeros((len(self.grid.island), len(links.names)))
        gains[links.from_bus[lost], lost] = links.efficiency[lost]
        gains[links.to_bus[lost], lost] = -links.efficiency[lost]
        return gains

    def lost_output(self, power: Floats) -> Floats:
        """Turn (unit,) outputs into what each bus loses."""
        case = self.grid.case
        at = case.units.bus[self.units]
        return np.bincount(at, power[self.units], len(case.bus_names)).astype(float)


def aftermaths(case: Case, t: int) -> list[Aftermath]:
    """List the contingencies that are not skipped in a period, which counts from 0."""
    known, grid = derived(case, _by_grid), grid_of(case, t)
    if grid not in known:
        known[grid] = _aftermaths(case, grid, planned_absence(case, "link")[t])
    return known[grid]


def _by_grid(_: Case) -> dict[Grid, list[Aftermath]]:
    return {}


def _aftermaths(case: Case, grid: Grid, idle_links: Bools) -> list[Aftermath]:
    table, found = case.contingencies, []
    names = np.array(table.names)
    unit = positions_in(case.unit_names, table.unit)
    line = positions_in(case.line_names, table.line)
    link = positions_in(case.links.names, table.link)
    for name in dict.fromkeys(table.names):
        own, absent = names == name, grid.absent.copy()
        absent[line[own & (line >= 0)]] = True
        units = unit[own & (unit >= 0)]
        links = np.setdiff1d(link[own & (link >= 0)], np.flatnonzero(idle_links))
        after = Grid(case, absent) if (absent != grid.absent).any() else grid
        splits = len(after.first_buses) > len(grid.first_buses)
        ends = grid.island[case.links.from_bus[links]], grid.island[case.links.to_bus[links]]
        if not splits and np.array_equal(*ends) and (len(units) or len(links) or after is not grid):
            found.append(Aftermath(name, units, links, after))
    return found
