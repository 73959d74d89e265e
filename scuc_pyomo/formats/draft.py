"""What the readers of other formats share: tables under construction, and common rules."""

from collections import Counter
from collections.abc import Collection, Container, Iterable, Mapping, Sequence
from itertools import count
from math import inf, isnan
from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.arrays import Bools, Floats
from scuc_pyomo.case.clock import Clock
from scuc_pyomo.case.column import UNLIMITED_FROM
from scuc_pyomo.case.devices import DEVICE_TABLES, QUANTITIES
from scuc_pyomo.case.tables.cells import Table, object_array
from scuc_pyomo.case.tables.problems import Problems
from scuc_pyomo.case.tables.schema import FURTHER_TABLES, PROFILE_OF, TABLES, is_series
from scuc_pyomo.case.tables.writing import usual_and_others
from scuc_pyomo.case.units import Units
from scuc_pyomo.errors import check_series_size, check_size
from scuc_pyomo.formats.nodes import Node

Points = list[tuple[float, float]]


class Term(NamedTuple):
    """Of a constraint. Its weight may be a series, by the period of the sum."""

    quantity: str
    element: str
    weight: Any = 1.0
    lag: int = 0
    product: str = ""


class Draft:
    """Collects rows, each with its place in the user's file, so that the checks can name it.

    `field_names` gives what the format calls each column; "cost_curves" and "startup_costs"
    name those tables' columns as a whole.
    """

    def __init__(self, problems: Problems, periods: int, field_names: Mapping[str, str]) -> None:
        check_size(problems.source, "periods", periods)
        self.problems, self.periods, self._field_names = problems, periods, field_names
        self._rows: dict[str, list[tuple[str, dict[str, Any]]]] = {name: [] for name in TABLES}
        self._names: dict[str, dict[str, None]] = {name: {} for name in TABLES}
        self._device_fields: dict[str, dict[str, str]] = {}
        self._fuels: dict[tuple[str, bytes], tuple[str, float]] = {}
        self.requirements: dict[str, Floats] = {}
        """The series of each reserve product."""
        self.clock: Clock | None = None

    def names(self, table: str) -> Collection[str]:
        """Return what the rows so far have in the table's first column."""
        return self._names[table].keys()

    @property
    def any_unit(self) -> str:
        return next(iter(self._names["units"]), "")

    @property
    def any_bus(self) -> str | None:
        return next((row.get("bus") for _, row in self._rows["units"]), None)

    def name_fields(self, table: str, **field_names: str) -> None:
        """Say what the format calls the columns of a table beyond units and lines."""
        self._device_fields.setdefault(table, {}).update(field_names)

    def add(self, table: str, place: str, **row: Any) -> None:
        """Add a row or, to a table with periods, one row per period."""
        rows = self._rows[table]
        rows.append((place, row))
        self._names[table][row.get(next(iter(TABLES[table])), "")] = None
        if (
            table in FURTHER_TABLES
            and table not in ("contingencies", "constraint_terms")
            and "period" not in row
        ):
            check_size(self.problems.source, "devices x periods", len(rows) * self.periods)
        if table in ("units", "demand"):
            what = "units" if table == "units" else "buses"
            check_series_size(self.problems.source, what, len(rows), self.periods)

    def add_unit(
        self,
        place: str,
        unit: str,
        curve: Iterable[Sequence[float]] = (),
        tiers: Iterable[Sequence[float]] = (),
        **row: Any,
    ) -> None:
        """Add a unit. Its limits, status and costs may be series. A tier may end with its heat."""
        given = [name for name in (*Units._series, "startup_cost") if row.get(name) is not None]
        given = [name for name in given if name == "status" or not isinstance(row[name], float)]
        series = {name: row.pop(name) for name in given if _varies(row[name], name)}
        row |= {name: np.ravel(row[name])[0] for name in given if name in row}
        if series:
            # An empty cell would stand for the unit's own limit.
            finite = {
                name: np.where(np.isposinf(v), UNLIMITED_FROM, v) for name, v in series.items()
            }
            self.add("profiles", place, unit=unit, **finite)
        # Each period's limits are checked in the profile, which can name the period.
        if "p_min" in series:
            row["p_min"] = min(max(np.min(series["p_min"]), 0), np.max(row.get("p_max", 0)))
        if "p_max" in series:
            row["p_max"] = max(np.max(series["p_max"]), row.get("p_min", 0))
        self.add("units", place, unit=unit, **row)
        self.add_points("cost_curves", place, unit, [list(curve)])
        self.add_points("startup_costs", place, unit, [list(tiers)])

    def add_points(self, table: str, place: str, unit: str, by_period: Sequence[Any]) -> None:
        """Add a unit's points, given once or for every period."""
        columns = list(TABLES[table])[1:]
        for period, points in usual_and_others([tuple(map(tuple, own)) for own in by_period]):
            keys: dict[str, Any] = {"unit": unit} | ({} if isnan(period) else {"period": period})
            where = place if isnan(period) else f"{place}, period {period}"
            for point in points:
                self.add(table, where, **keys, **dict(zip(columns, point, strict=False)))

    def add_by_period(self, table: str, place: str, series: Mapping[str, Any], **keys: Any) -> None:
        """Add a row to a table with an optional period, and one for each period that differs."""
        by_period = list(
            zip(
                *(
                    each.tolist()
                    for each in np.broadcast_arrays(*map(np.atleast_1d, series.values()))
                ),
                strict=True,
            )
        )
        usual = Counter(by_period).most_common(1)[0][0]
        self.add(table, place, **keys, **dict(zip(series, usual, strict=True)))
        for period, values in enumerate(by_period, 1):
            if values != usual:
                own = dict(zip(series, values, strict=True))
                self.add(table, f"{place}, period {period}", period=period, **keys, **own)

    def add_fuel(self, place: str, label: str, price: Any, co2: float = 0.0) -> dict[str, Any]:
        """Return the cells of a unit that burns a fuel. A label's further prices are numbered."""
        key = label, np.broadcast_to(price, self.periods).tobytes()
        if key not in self._fuels:
            names = (f"{label or 'fuel'}{f' {k}' if k > 1 else ''}" for k in count(1))
            self._fuels[key] = next(n for n in names if n not in self.names("fuels")), co2
            add_with_profile(self, "fuels", place, fuel=self._fuels[key][0], price=price, co2=co2)
        name, usual = self._fuels[key]
        return {"fuel": name, "co2": None if co2 == usual else co2}

    def keep_apart(self, buses: Sequence[Any]) -> None:
        """Join the buses of a grid with no line by lines of limit 0, or they would be one bus."""
        if self._rows["lines"] or len(buses) < 2:
            return
        self.problems.warn("no branch is in service, so lines of limit 0 keep the buses apart")
        for k, bus in enumerate(buses[1:], 1):
            ends = {"from_bus": buses[0], "to_bus": bus}
            self.add("lines", "branch", line=f"open {k}", reactance=1, limit=0, **ends)

    def set(self, place: str, **settings: float) -> None:
        for setting, value in settings.items():
            self.add("settings", place, setting=setting, value=value)

    def tables(self) -> dict[str, Table]:
        if not (self._rows["units"] and self._rows["demand"]):
            self.problems.stop_on_errors()
        if self.requirements and not self._rows["reserve"]:
            self.add("reserve", "reserve", reserve=0.0)
        return {name: self._table(name) for name in TABLES}

    def _table(self, name: str) -> Table:
        places, rows = [p for p, _ in self._rows[name]], [row for _, row in self._rows[name]]
        repeat = self.periods if is_series(TABLES[name]) else 1
        columns: list[Any] = []
        for title, column in TABLES[name].items():
            cells = [row.get(title) for row in rows]
            if title == "period" and column.default is None:
                columns.append(np.tile(np.arange(1, repeat + 1), len(rows)))
            elif column.kind == "name":
                columns.append(np.repeat(object_array(cells), repeat))
            else:
                values = np.empty((len(rows), repeat))
                for k, cell in enumerate(cells):
                    values[k] = np.nan if cell is None else cell
                columns.append(values.ravel())

        def place(row: int) -> str:
            return places[row // repeat] + (f", period {row % repeat + 1}" if repeat > 1 else "")

        names, header = self._field_names, list(TABLES[name])
        if name in ("cost_curves", "heat_curves", "startup_costs"):
            names = dict.fromkeys(TABLES[name], names.get(name, name))
        elif name in FURTHER_TABLES and name != "line_profiles":
            owner = next((table for table in PROFILE_OF if PROFILE_OF[table] == name), name)
            fields = self._device_fields.get(owner, {})
            names = {title: fields.get(title, title) for title in header}
        elif name == "reserve":
            header, columns = [*header, *self.requirements], [*columns, *self.requirements.values()]
        times = (self.clock, self.periods) if self.clock else None
        return Table(self.problems.source, header, columns, place, names, times=times)


def _varies(value: float | Floats, name: str) -> bool:
    # A fixed status has no column among the units, so even a constant one needs a profile.
    if name == "status":
        return not np.isnan(value).all()
    return bool((np.ravel(value) != np.ravel(value)[0]).any())


def within_reach(points: Points, least: float, most: float) -> Points:
    """Leave out the stretches of a cost curve on which the unit never runs."""
    if len(points) < 2:
        return points
    points = sorted(points)
    powers = [power for power, _ in points]
    first = max((p for p in powers if p <= least and p < powers[-1]), default=-inf)
    last = min((p for p in powers if p >= most and p > max(first, powers[0])), default=inf)
    return [point for point in points if first <= point[0] <= last]


def refuse_early_starts(unit: Node, key: str, tiers: Points, min_down: float) -> None:
    """Some tools charge the coldest tier before the first, so that the cost falls with time off."""
    if len(tiers) > 1 and tiers[0][0] > max(min_down, 1) and tiers[0][1] < tiers[-1][1]:
        why = "not modelled: a start before the first of these times pays the coldest cost"
        unit.problems.unmodelled("early_starts", unit.where(key), why)


# These refer to the draft's units and lines, so a reader calls them after adding those.


def add_with_profile(draft: Draft, table: str, place: str, **row: Any) -> None:
    """Add a line, link, store, fuel or constraint, any of whose limits may be a series."""
    profile = "line_profiles" if table == "lines" else PROFILE_OF[table]
    kind, differing = DEVICE_TABLES.get(profile) or DEVICE_TABLES[table], {}
    for column in (each for each in kind._series if each in row):
        values = np.atleast_1d(row[column])
        # The widest limit is the usual one, so that no profile need say "unlimited".
        row[column] = values.min() if column.endswith("min") else values.max()
        if (values != row[column]).any():
            differing[column] = np.where(values == row[column], np.nan, values)
    draft.add(table, place, **row)
    if differing:
        draft.add(profile, place, **{kind._label: row[kind._label]}, **differing)


def free_name(draft: Draft, name: str, taken: Container[str], kind: str) -> str:
    """Tell apart two things that the source may name alike, and the tables may not."""
    if name not in taken:
        return name
    others = (f"{name} ({kind}{f' {k}' if k > 1 else ''})" for k in count(1))
    name = next(other for other in others if other not in taken)
    draft.problems.warn(f"the name of a {kind} is taken, so it becomes", [name])
    return name


def add_planned_outage(draft: Draft, place: str, out: Bools, **element: str) -> None:
    steps = np.diff(np.pad(out, 1).astype(int))
    for first, last in zip(np.flatnonzero(steps > 0) + 1, np.flatnonzero(steps < 0), strict=True):
        draft.add("planned_outages", place, first=first, last=last, **element)


def add_contingency(
    draft: Draft,
    place: str,
    name: str,
    units: Iterable[str],
    lines: Iterable[str],
    links: Iterable[str] = (),
) -> None:
    """Add a loss of several elements, less those that are out of service."""
    if name in draft.names("lines"):
        taken = {*draft.names("lines"), *draft.names("contingencies")}
        name = free_name(draft, name, taken, "contingency")
    for kind, lost in ("unit", units), ("line", lines), ("link", links):
        for element in dict.fromkeys(lost):
            if element in draft.names(f"{kind}s"):
                draft.add("contingencies", place, contingency=name, **{kind: element})


def add_constraint(
    draft: Draft,
    place: str,
    name: str,
    quantity: str,
    weights: Mapping[str, float],
    **row: Floats | float,
) -> None:
    """Add limits on a sum in each period. What is out of service adds nothing to it."""
    present = draft.names(f"{QUANTITIES[quantity]}s")
    terms = [(quantity, each, weight) for each, weight in weights.items() if each in present]
    if not terms:
        draft.problems.warn("nothing that is in service counts, so the sum is 0 in", [name])
        terms = [("power", draft.any_unit, 0.0)]
    add_sum(draft, place, name, terms, **row)


def add_sum(draft: Draft, place: str, name: str, terms: Iterable[Sequence[Any]], **row: Any) -> str:
    """Add a constraint and return its name. Terms are like `Term`, and equal ones are added up."""
    name = free_name(draft, name, draft.names("constraints"), "constraint")
    add_with_profile(draft, "constraints", place, constraint=name, **row)
    weights: dict[Term, Any] = {}
    for term in (Term(*each) for each in terms):
        if abs(term.lag) < draft.periods:
            key = term._replace(weight=None)
            weights[key] = weights.get(key, 0.0) + term.weight
    for key, weight in (weights or {Term("power", draft.any_unit): 0.0}).items():
        cells = {column: cell for column, cell in key._asdict().items() if column != "weight"}
        draft.add_by_period("constraint_terms", place, {"weight": weight}, constraint=name, **cells)
    return name


def add_switch_cap(
    draft: Draft, place: str, unit: str, event: str, cap: Any, p_max: Any, *, with_reserve: bool
) -> None:
    """Cap output, and perhaps `reserve`, in a run's first period or last. Awards stay free."""
    if np.any(lowered := np.clip(p_max - np.asarray(cap), 0, None)):
        terms = [Term("power", unit), *[Term("reserve", unit)] * with_reserve]
        terms += [Term("on", unit, -p_max), Term(event, unit, lowered, -(event == "stop"))]
        add_sum(draft, place, f"{unit} {event} cap", terms, max=0.0)


def add_ramps(
    draft: Draft,
    place: str,
    name: str,
    terms: Sequence[Term],
    ramps: Sequence[float],
    initial: float,
) -> None:
    """Limit the rise and the fall of a sum. Before period 1 it was `initial`, or NaN if unknown."""
    before, (rise, fall) = np.zeros(draft.periods), ramps
    before[0] = initial
    sides = {
        "min": np.nan_to_num(before - fall, nan=-inf, neginf=-inf),
        "max": np.nan_to_num(before + rise, nan=inf, posinf=inf),
    }
    earlier = [term._replace(weight=-term.weight, lag=1) for term in terms]
    if np.isfinite(list(sides.values())).any():
        add_sum(draft, place, name, [*terms, *earlier], **sides)
