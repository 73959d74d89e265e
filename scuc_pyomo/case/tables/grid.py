"""The grid's tables: buses, lines, their limits by period, planned outages and contingencies."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from scuc_pyomo.arrays import Bools, Ints
from scuc_pyomo.case.data import CaseData, Settings
from scuc_pyomo.case.devices import (
    BusLimits,
    Contingencies,
    LineProfiles,
    Lines,
    Links,
    PlannedOutages,
    Storage,
)
from scuc_pyomo.case.records import among, positions_in
from scuc_pyomo.case.tables.columns import TableRows, find_names
from scuc_pyomo.case.tables.device_rows import (
    RowsByPeriod,
    build,
    one_element,
    periods_in,
    read_profiles,
    referred,
    refuse_twice,
    with_profiles,
)
from scuc_pyomo.case.tables.periods import Horizon, is_bare_date
from scuc_pyomo.case.tables.problems import Cause, Problems, suggestion
from scuc_pyomo.case.tables.schema import TABLES
from scuc_pyomo.case.tables.series import Demand
from scuc_pyomo.case.units import Units
from scuc_pyomo.errors import InputError, check_size
from scuc_pyomo.text import quoted


def named_ends(tables: Mapping[str, TableRows]) -> list[str]:
    """List the bus at each end of each line and link."""
    branches = (rows for name, rows in tables.items() if "to_bus" in TABLES[name])
    return [bus for rows in branches for bus in _ends(rows)]


def _ends(rows: TableRows) -> list[str]:
    return [*rows["from_bus"], *rows["to_bus"]]


def _link_ends(tables: Mapping[str, TableRows], with_demand: Sequence[str]) -> list[str]:
    """Take the lines' spelling of a bus that only links write in another letter case."""
    given, on_lines = _ends(tables["links"]), list(dict.fromkeys(_ends(tables["lines"])))
    known = {*with_demand, *tables["units"]["bus"], *tables["storage"]["bus"]}
    found = zip(given, find_names(given, on_lines) if given else (), strict=True)
    return [name if k < 0 or name in known else on_lines[k] for name, k in found]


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
        found, taken = find_names(names, self._on_lines), set(names)
        spelt = [self._on_lines[k] if k >= 0 else n for n, k in zip(names, found, strict=True)]
        return [name if other in taken else other for name, other in zip(names, spelt, strict=True)]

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


_Case = TypeVar("_Case", bound=CaseData)


def read_planned_outages(
    rows: TableRows, units: Units, known: Mapping[str, Sequence[str]], horizon: Horizon | None
) -> PlannedOutages:
    elements, periods = one_element(rows, known), np.arange(units.status.shape[1])
    first, last = (periods_in(rows, end, horizon) for end in ("first", "last"))
    if horizon and (horizon.hours or 24) < 24 and len(rows) and rows.complete:
        whole_day = np.array([is_bare_date(cell) for cell in rows.cells["last"]]) & (last >= 0)
        cause = "a date alone may mean its first period or the whole day; add the time"
        rows.refuse(whole_day, "last", cause)
        last[whole_day] = -1
    rows.refuse((first > last) & (last >= 0), "last", "the outage ends before it starts")
    check_size(rows.table.source, "devices x periods", len(rows) * len(periods))
    during = (first[:, None] <= periods) & (periods <= last[:, None]) & (first[:, None] >= 0)

    unit = positions_in(units.names, elements["unit"])
    held = np.zeros_like(during)
    held[unit >= 0] = ((units.status == 1) & (units.committable & ~units.must_run)[:, None])[
        unit[unit >= 0]
    ]
    clash, cause = held & during, "profiles fixes {} on in period {}"
    rows.refuse(
        clash.any(axis=1),
        "unit",
        lambda k: cause.format(units.names[unit[k]], clash[k].argmax() + 1),
    )
    merged = [
        (names[k], kind, during[at == k].any(axis=0))
        for kind, names in known.items()
        for at in [positions_in(names, elements[kind])]
        for k in np.unique(at[at >= 0])
    ]
    if not merged:
        return PlannedOutages()
    names, kinds, out = zip(*merged, strict=True)
    return PlannedOutages(names, kinds, np.array(out))


def with_outages(
    table: PlannedOutages, units: Units, links: Links, stores: Storage
) -> tuple[Units, Links, Storage]:
    """Fix the units off, or at 0 MW if they are not committable, and hold the others at 0 MW."""

    def out_of(kind: str, names: Sequence[str], shape: tuple[int, ...]) -> Bools:
        out = np.zeros(shape, dtype=bool)
        if (rows := among(table.kind, kind)).any():
            out[positions_in(names, table.names)[rows]] = table.out[rows]
        return out

    unit_out = out_of("unit", units.names, units.status.shape)
    link_out = out_of("link", links.names, links.p_max.shape)
    if (store_out := out_of("store", stores.names, stores.charge_max.shape)).any():
        takes, gives = np.where(store_out, 0.0, [stores.charge_max, stores.discharge_max])
        stores = replace(stores, charge_max=takes, discharge_max=gives)
    idle = unit_out & ~units.committable[:, None]
    units = replace(
        units,
        status=np.where(unit_out & ~idle, 0, units.status),
        p_min=np.where(idle, 0.0, units.p_min),
        p_max=np.where(idle, 0.0, units.p_max),
    )
    p_min, p_max = np.where(link_out, 0.0, [links.p_min, links.p_max])
    return units, replace(links, p_min=p_min, p_max=p_max), stores


def read_contingencies(
    rows: TableRows, elements: Mapping[str, Sequence[str]], lines: Lines
) -> Contingencies:
    names, lost = rows["contingency"], one_element(rows, elements)
    refuse_twice(rows, "loss", names, *lost.values())
    taken = among(names, *(lines.names[k] for k in np.flatnonzero(lines.outage)))
    cause = "already names the loss of that line, whose outage is 1"
    taken &= (names != "") & ~pd.Index(names).duplicated()
    rows.refuse(taken, "contingency", lambda k: f"{quoted(names[k])} {cause}")
    distinct = pd.Index(names).unique()
    alike = pd.Index([name.casefold() for name in distinct]).duplicated(keep=False)
    rows.problems.warn("these differ only in letter case, and are separate losses", distinct[alike])
    return build(Contingencies, rows, 1, **lost)


def with_every_outage(case: _Case) -> _Case:
    """Guard against the loss of each line and each link, beside the case's own contingencies."""
    if not case.line_names:
        raise InputError(f"{case.name}: n_minus_1 needs lines, and this case has none")
    table = case.contingencies
    # A line's `outage` is named after it, so a line whose name is taken needs a contingency too.
    outage = ~among(case.line_names, *table.names)
    wanted = [(case.line_names[k], "") for k in np.flatnonzero(~outage)]
    wanted += [("", link) for link in case.links.names]
    sizes = Counter(table.names)
    lost_alone = {
        (line, link)
        for name, line, link in zip(table.names, table.line, table.link, strict=True)
        if sizes[name] == 1
    }
    for line, link in (loss for loss in wanted if loss not in lost_alone):
        name = line or link
        while name in case.line_names or name in table.names:
            name += " (line)" if line else " (link)"
        table = table._joined(Contingencies((name,), ("",), (line,), (link,)))
    return replace(case, lines=replace(case.lines, outage=outage), contingencies=table)


def read_bus_limits(rows: TableRows, buses: Sequence[str], horizon: Horizon | None) -> BusLimits:
    names = referred(rows, "bus", buses)
    by_period = RowsByPeriod(rows, "bus", horizon, names)
    limits: Any = {name: by_period.series(name) for name in BusLimits._series}
    periods = horizon.periods if horizon else 1
    return by_period.merged(build(BusLimits, rows, periods, names=names, **limits))


def read_line_profiles(
    tables: Mapping[str, TableRows], lines: Lines, horizon: Horizon | None
) -> LineProfiles:
    rows = tables["line_profiles"]
    profiles = read_profiles(rows, lines.names, horizon)
    element = profiles[0].element
    named = np.unique(element[element >= 0])
    if not (horizon and len(named)):
        return LineProfiles()
    check_size(rows.table.source, "devices x periods", len(named) * horizon.periods)
    among_named = positions_in(list(named), list(element))
    profiles = [each._replace(element=among_named) for each in profiles]
    limit, emergency = (
        with_profiles(name, tables["lines"][name][named], horizon.periods, profiles)
        for name in LineProfiles._series
    )
    emergency = np.where(np.isnan(emergency), limit, emergency)
    return LineProfiles(tuple(lines.names[k] for k in named), limit, emergency)
