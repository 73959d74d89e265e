"""Planned outages, contingencies, and line limits by period."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from scuc_pyomo.case.column import check_size
from scuc_pyomo.case.data import CaseData
from scuc_pyomo.case.devices import Contingencies, LineProfiles, Lines, Links, PlannedOutages
from scuc_pyomo.case.records import among, positions_in
from scuc_pyomo.case.tables.columns import TableRows
from scuc_pyomo.case.tables.device_rows import (
    build,
    one_element,
    periods_in,
    read_profiles,
    refuse_twice,
    with_profiles,
)
from scuc_pyomo.case.tables.periods import Horizon, is_bare_date
from scuc_pyomo.case.tables.problems import quoted
from scuc_pyomo.case.units import Units
from scuc_pyomo.errors import InputError

_Case = TypeVar("_Case", bound=CaseData)


def read_planned_outages(
    rows: TableRows, units: Units, lines: Lines, links: Links, horizon: Horizon | None
) -> PlannedOutages:
    known: Mapping[str, Sequence[str]] = {
        "unit": units.names,
        "line": lines.names,
        "link": links.names,
    }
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


def with_outages(table: PlannedOutages, units: Units, links: Links) -> tuple[Units, Links]:
    """Fix the units off, or at 0 MW if they are not committable, and hold the links at 0."""
    unit_out, link_out = np.zeros(units.status.shape, bool), np.zeros(links.p_max.shape, bool)
    for kind, names, out in ("unit", units.names, unit_out), ("link", links.names, link_out):
        if (rows := among(table.kind, kind)).any():
            out[positions_in(names, table.names)[rows]] = table.out[rows]
    idle = unit_out & ~units.committable[:, None]
    units = replace(
        units,
        status=np.where(unit_out & ~idle, 0, units.status),
        p_min=np.where(idle, 0.0, units.p_min),
        p_max=np.where(idle, 0.0, units.p_max),
    )
    p_min, p_max = np.where(link_out, 0.0, [links.p_min, links.p_max])
    return units, replace(links, p_min=p_min, p_max=p_max)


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
