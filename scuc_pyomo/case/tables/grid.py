"""The buses, which the other tables name, and the lines between them."""

from collections.abc import Mapping, Sequence

import numpy as np

from scuc_pyomo.arrays import Ints
from scuc_pyomo.case.data import Settings
from scuc_pyomo.case.devices import Lines
from scuc_pyomo.case.tables.columns import TableRows, find_names
from scuc_pyomo.case.tables.device_rows import build
from scuc_pyomo.case.tables.problems import Cause, Problems, quoted, suggestion
from scuc_pyomo.case.tables.schema import TABLES
from scuc_pyomo.case.tables.series import Demand


def named_ends(tables: Mapping[str, TableRows]) -> list[str]:
    """List the bus at each end of each line and link."""
    branches = (rows for name, rows in tables.items() if "to_bus" in TABLES[name])
    return [bus for rows in branches for bus in _ends(rows)]


def _ends(rows: TableRows) -> list[str]:
    return [*rows["from_bus"], *rows["to_bus"]]


def _link_ends(tables: Mapping[str, TableRows], with_demand: Sequence[str]) -> list[str]:
    """Take the lines' spelling of a bus that only links write in another letter case."""
    given, on_lines = _ends(tables["links"]), list(dict.fromkeys(_ends(tables["lines"])))
    own = {*with_demand, *tables["units"]["bus"], *tables["storage"]["bus"]}
    found = zip(given, find_names(given, on_lines) if given else (), strict=True)
    return [name if k < 0 or name in own else on_lines[k] for name, k in found]


class Buses:
    """Every bus, in the order of first mention: by demand, then by units, branches and stores."""

    def __init__(self, demand: Demand | None, tables: Mapping[str, TableRows]) -> None:
        units = tables["units"]
        link_ends = _link_ends(tables, demand.buses if demand else [])
        ends = [*_ends(tables["lines"]), *link_ends]
        self._on_lines = list(dict.fromkeys(ends))
        self.names = self._as_on_lines(demand.buses if demand else [])
        self.of_units = self.positions(self._as_on_lines(list(units["bus"]))).clip(0)
        self._ends = self.positions(ends)
        self.of_links = self.positions(link_ends).reshape(2, -1)
        self.of_stores = self.positions(self._as_on_lines(list(tables["storage"]["bus"]))).clip(0)
        branches = [rows for name, rows in tables.items() if "to_bus" in TABLES[name] and len(rows)]
        if branches and all(rows.complete for rows in branches) and demand:
            self._check_reach(demand, units, "unit", self.of_units)
            self._check_reach(demand, tables["storage"], "store", self.of_stores)
            self._check_connections(demand, units.problems)

    def _as_on_lines(self, names: list[str]) -> list[str]:
        """Take the lines' spelling of a name that differs from it only in letter case."""
        found, own = find_names(names, self._on_lines), set(names)
        spelt = [self._on_lines[k] if k >= 0 else n for n, k in zip(names, found, strict=True)]
        return [name if other in own else other for name, other in zip(names, spelt, strict=True)]

    def positions(self, names: Sequence[str]) -> Ints:
        at = {name: position for position, name in enumerate(self.names)}
        for name in names:
            if name and name not in at:
                at[name] = len(self.names)
                self.names.append(name)
        return np.array([at.get(name, -1) for name in names], dtype=np.int64)

    def _check_reach(self, demand: Demand, rows: TableRows, label: str, buses: Ints) -> None:
        """A bus that only one table names is a slip of the pen, or can never balance."""
        given = rows["bus"]
        rows.refuse(given == "", "bus", "a bus is required in a case with lines")
        stranded = ~np.isin(buses, self._ends) & (given != "")
        unknown = self._unknown(given, "has no line and no demand column")
        rows.refuse(stranded & (buses >= len(demand.buses)), "bus", unknown)
        rows.problems.warn("no line reaches the bus of", rows[label][stranded])

    def _check_connections(self, demand: Demand, problems: Problems) -> None:
        buses, sources = np.arange(len(demand.buses)), [*self.of_units, *self.of_stores]
        ends = np.bincount(self._ends[self._ends >= 0], minlength=len(self.names))
        dead = np.setdiff1d(np.flatnonzero(ends == 1), [*buses, *sources])
        # Numbered grids are full of such stubs, but a worded name is more likely misspelt.
        for bus in (k for k in dead if not self.names[k][-1].isdigit()):
            branch = "link" if bus in self.of_links else "line"
            problems.warn(f"a {branch} ends at a bus that nothing else names", [self.names[bus]])
        alone = ~np.isin(buses, self._ends) & ~np.isin(buses, sources)
        loaded = demand.values.any(axis=1) & (np.array(demand.buses) != "")
        unknown = self._unknown(demand.buses, "has demand, but no line and no unit")
        problems.refuse(alone & loaded, demand.place, unknown)

    def _unknown(self, names: Sequence[str], cause: str) -> Cause:
        return lambda k: f"bus {quoted(names[k])} {cause}{suggestion(names[k], self._on_lines)}"


def read_lines(rows: TableRows, buses: Buses, settings: Settings) -> Lines:
    from_bus, to_bus = (buses.positions(rows[end]) for end in ("from_bus", "to_bus"))
    check_branches(rows, "line")
    price = np.where(
        np.isnan(rows["overload_price"]), settings.overload_price, rows["overload_price"]
    )
    return build(Lines, rows, 1, from_bus=from_bus, to_bus=to_bus, overload_price=price)


def check_branches(rows: TableRows, label: str) -> None:
    rows.refuse_repeats(label)
    ends = rows["to_bus"]
    looped = (rows["from_bus"] == ends) & (ends != "")
    rows.refuse(looped, "to_bus", lambda k: f"the {label} starts and ends at bus {quoted(ends[k])}")
