"""The buses, which the other tables name, and the lines between them."""

from typing import Any

import numpy as np

from scuc_pyomo._arrays import Ints
from scuc_pyomo.case._columns import Rows, find_names, refuse
from scuc_pyomo.case._data import Lines, Settings
from scuc_pyomo.case._demand import Demand
from scuc_pyomo.case._problems import quoted, suggestion

_LEAST_REACTANCE = 1e-10


class Buses:
    """Every bus, in the order of first mention: by demand, then by units, then by lines."""

    def __init__(self, demand: Demand | None, units: Rows, lines: Rows) -> None:
        ends = [*lines["from_bus"], *lines["to_bus"]]
        self._on_lines = list(dict.fromkeys(ends))
        self.names = self._as_on_lines(demand.buses if demand else [])
        self.of_units = self._add(self._as_on_lines(list(units["bus"]))).clip(0)
        self.of_ends = self._add(ends).reshape(2, -1)
        if len(lines) and lines.complete and demand:
            self._check_connections(demand, units)

    def _as_on_lines(self, names: list[str]) -> list[str]:
        """Take the lines' spelling of a name that differs from it only in letter case."""
        found, own = find_names(names, self._on_lines), set(names)
        spelt = [self._on_lines[k] if k >= 0 else n for n, k in zip(names, found, strict=True)]
        return [name if other in own else other for name, other in zip(names, spelt, strict=True)]

    def _add(self, names: list[str]) -> Ints:
        at = {name: position for position, name in enumerate(self.names)}
        for name in names:
            if name and name not in at:
                at[name] = len(self.names)
                self.names.append(name)
        return np.array([at.get(name, -1) for name in names], dtype=np.int64)

    def _check_connections(self, demand: Demand, units: Rows) -> None:
        """A bus that only one table names is a slip of the pen, or can never balance."""
        given, buses = units["bus"], np.arange(len(demand.buses))
        units.refuse(given == "", "bus", lambda _: "a bus is required in a case with lines")
        stranded = ~np.isin(self.of_units, self.of_ends) & (given != "")
        units.refuse(
            stranded & (self.of_units >= len(buses)),
            "bus",
            lambda k: self._unknown(given[k], "has no line and no demand column"),
        )
        units.problems.warn("no line reaches the bus of", units["unit"][stranded])
        ends = np.bincount(self.of_ends[self.of_ends >= 0], minlength=len(self.names))
        dead = np.setdiff1d(np.flatnonzero(ends == 1), [*buses, *self.of_units])
        # Numbered grids are full of such stubs, but a worded name is more likely misspelt.
        worded = (self.names[k] for k in dead if not self.names[k][-1].isdigit())
        units.problems.warn("a line ends at a bus that nothing else names", worded)
        alone = ~np.isin(buses, self.of_ends) & ~np.isin(buses, self.of_units)
        refuse(
            units.problems,
            alone & demand.values.any(axis=1) & (np.array(demand.buses) != ""),
            demand.place,
            lambda k: self._unknown(demand.buses[k], "has demand, but no line and no unit"),
        )

    def _unknown(self, name: str, cause: str) -> str:
        return f"bus {quoted(name)} {cause}{suggestion(name, self._on_lines)}"


def read_lines(rows: Rows, buses: Buses, settings: Settings) -> Lines:
    (from_bus, to_bus), reactance = buses.of_ends, rows["reactance"]
    rows.refuse_repeats("line")
    rows.refuse(
        (from_bus == to_bus) & (to_bus >= 0),
        "to_bus",
        lambda k: f"the line starts and ends at bus {quoted(rows['to_bus'][k])}",
    )
    rows.refuse(
        np.abs(reactance) < _LEAST_REACTANCE,
        "reactance",
        lambda k: f"reactance {reactance[k]:g} is zero or too near it; merge the two buses",
    )
    return Lines(
        names=tuple(rows["line"]),
        from_bus=from_bus,
        to_bus=to_bus,
        reactance=reactance,
        limit=rows["limit"],
        emergency_limit=_filled(rows["emergency_limit"], rows["limit"]),
        phase_shift=rows["phase_shift"],
        outage=rows["outage"] == 1,
        overload_price=_filled(rows["overload_price"], settings.overload_price),
    )


def _filled(values: Any, default: Any) -> Any:
    return np.where(np.isnan(values), default, values)
