"""What the readers of other formats share: tables under construction, and common rules.

In a source, one award may meet several requirements, while a product here counts toward one other.
That is exact if the requirements nest or lie apart.
"""

from collections.abc import Collection, Container, Iterable, Mapping, Sequence
from itertools import count
from math import inf
from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.arrays import Bools, Floats
from scuc_pyomo.case.clock import Clock
from scuc_pyomo.case.devices import DEVICE_TABLES, QUANTITIES
from scuc_pyomo.case.tables.cells import Table, object_array
from scuc_pyomo.case.tables.devices import heading_key, is_other_heading
from scuc_pyomo.case.tables.problems import Problems
from scuc_pyomo.case.tables.schema import FURTHER_TABLES, PROFILE_OF, TABLES
from scuc_pyomo.case.units import Units
from scuc_pyomo.errors import check_series_size, check_size

Points = list[tuple[float, float]]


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
        self.requirements: dict[str, Floats] = {}
        """The series of each reserve product."""
        self.clock: Clock | None = None

    def names(self, table: str) -> Collection[str]:
        """Return what the rows so far have in the table's first column."""
        return self._names[table].keys()

    @property
    def any_unit(self) -> str:
        return next(iter(self._names["units"]), "")

    def name_fields(self, table: str, **field_names: str) -> None:
        """Say what the format calls the columns of a table beyond units and lines."""
        self._device_fields.setdefault(table, {}).update(field_names)

    def add(self, table: str, place: str, **row: Any) -> None:
        """Add a row or, to a table with periods, one row per period."""
        rows = self._rows[table]
        rows.append((place, row))
        self._names[table][row.get(next(iter(TABLES[table])), "")] = None
        if table in FURTHER_TABLES and table not in ("contingencies", "constraint_terms"):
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
        """Add a unit. Its limits, status and linear cost may be series."""
        given = [name for name in Units._series if row.get(name) is not None]
        series = {name: row.pop(name) for name in given if _varies(row[name], name)}
        row |= {name: np.ravel(row[name])[0] for name in given if name in row}
        if series:
            self.add("profiles", place, unit=unit, **series)
        # Each period's limits are checked in the profile, which can name the period.
        if "p_min" in series:
            row["p_min"] = min(max(np.min(series["p_min"]), 0), np.max(row.get("p_max", 0)))
        if "p_max" in series:
            row["p_max"] = max(np.max(series["p_max"]), row.get("p_min", 0))
        self.add("units", place, unit=unit, **row)
        for power, cost in curve:
            self.add("cost_curves", place, unit=unit, power=power, cost=cost)
        for periods_off, cost in tiers:
            self.add("startup_costs", place, unit=unit, periods_off=periods_off, cost=cost)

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
        repeat = self.periods if "period" in TABLES[name] else 1
        columns: list[Any] = []
        for title, column in TABLES[name].items():
            cells = [row.get(title) for row in rows]
            if title == "period":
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
        if name in ("cost_curves", "startup_costs"):
            names = dict.fromkeys(TABLES[name], names[name])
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
    return not isinstance(value, float) and bool(np.ptp(value) > 0)


def one_limit(caps: Floats, p_max: Floats) -> tuple[float, bool]:
    """Find the least start or stop limit that allows all `caps`; say if it allows no more."""
    binding = caps < p_max - 1e-9
    if not binding.any():
        return inf, True
    limit = float(np.minimum(caps, p_max).max())
    return limit, bool((np.minimum(limit, p_max) <= caps + 1e-9).all())


def within_reach(points: Points, least: float, most: float) -> Points:
    """Leave out the stretches of a cost curve on which the unit never runs."""
    if len(points) < 2:
        return points
    points = sorted(points)
    powers = [power for power, _ in points]
    first = max((p for p in powers if p <= least and p < powers[-1]), default=-inf)
    last = min((p for p in powers if p >= most and p > max(first, powers[0])), default=inf)
    return [point for point in points if first <= point[0] <= last]


def start_cost(tiers: Sequence[tuple[float, float]], off: float, early: int) -> float:
    """Price a start. One that comes before the first lag pays the tier at position `early`."""
    return next((cost for lag, cost in reversed(tiers) if lag <= off), tiers[early][1])


# These refer to the draft's units and lines, so a reader calls them after adding those.


def add_with_profile(draft: Draft, table: str, place: str, **row: Any) -> None:
    """Add a line, link, store or constraint, any of whose limits may be a series."""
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


def add_sum(
    draft: Draft, place: str, name: str, terms: Iterable[tuple[str, str, float]], **row: Any
) -> None:
    """Add a constraint with its terms: each a quantity, its element and its weight."""
    name = free_name(draft, name, draft.names("constraints"), "constraint")
    add_with_profile(draft, "constraints", place, constraint=name, **row)
    for quantity, element, weight in terms:
        cells = {"quantity": quantity, "element": element, "weight": weight}
        draft.add("constraint_terms", place, constraint=name, **cells)


class SourceOffer(NamedTuple):
    place: str
    unit: str
    service: str
    limit: float = inf
    price: float = 0.0
    offline: bool = False


class SourceRequirement(NamedTuple):
    place: str
    name: str
    service: str
    amount: Floats
    offers: Sequence[SourceOffer]
    """All that count toward it, of its own service or of a better one."""
    price: float = inf
    direction: str = "up"
    adds_to: Sequence[str] = ()
    """The requirements that its offers must cover as well."""


def add_products(draft: Draft, requirements: Sequence[SourceRequirement], tool: str) -> None:
    """Add a product for each requirement. One that lies within another must come before it."""
    names = [_product_name(draft, each.name) for each in requirements]
    chains = _chains(requirements)
    for k, each in enumerate(requirements):
        if (each.amount < 0).any():
            cause = f"the requirement {each.amount.min():g} is negative"
            draft.problems.error(f"{draft.problems.source}, {each.place}", cause)
        inner = [
            other.amount
            for other, chain in zip(requirements, chains, strict=True)
            if k in chain and other.name in each.adds_to
        ]
        draft.requirements[names[k]] = np.where(each.amount > 0, each.amount + sum(inner), 0.0)
        draft.problems.warn(
            f"{tool} charges a shortfall once; this model charges it again in a requirement that "
            "includes it, so a shortfall can cost more in",
            [names[k]] if inner else [],
        )
        target = names[chains[k][1]] if chains[k][1:] else None
        row = {"direction": each.direction, "shortfall_price": each.price, "counts_toward": target}
        draft.add("reserve_products", each.place, product=names[k], **row)
    _add_offers(draft, requirements, names, chains, tool)


def _chains(requirements: Sequence[SourceRequirement]) -> list[list[int]]:
    """List for each requirement itself and all that it is to count toward."""
    offers, chains = [set(each.offers) for each in requirements], [[0]] * len(requirements)
    for k in reversed(range(len(offers))):
        wider = (chains[j] for j in range(k + 1, len(offers)) if set() < offers[k] <= offers[j])
        chains[k] = [k, *next(wider, [])]
    return chains


def _add_offers(
    draft: Draft,
    requirements: Sequence[SourceRequirement],
    names: list[str],
    chains: list[list[int]],
    tool: str,
) -> None:
    reached: dict[SourceOffer, set[int]] = {}
    for k, each in enumerate(requirements):
        # A unit has one offer for a product, so a better service needs a product of its own.
        products = {each.service: names[k]}
        for offer in each.offers:
            if k in reached.setdefault(offer, set()):
                continue
            draft.problems.warn(
                f"{tool} counts one award toward requirements that overlap without nesting; this "
                "model needs a separate award, with the offer's whole limit, for",
                [names[k]] if reached[offer] else [],
            )
            reached[offer].update(chains[k])
            if offer.service not in products:
                name = _product_name(draft, f"{offer.service} for {names[k]}")
                products[offer.service] = name
                row = {"direction": each.direction, "counts_toward": names[k]}
                draft.add("reserve_products", each.place, product=name, **row)
            terms = {"limit": offer.limit, "price": offer.price, "offline": offer.offline}
            product = products[offer.service]
            draft.add("reserve_offers", offer.place, product=product, unit=offer.unit, **terms)
        if not each.offers:
            # The source keeps such a requirement, and the tables take none without an offer.
            short = [names[k]] if each.amount.any() else []
            draft.problems.warn("no unit can provide it, so all is short of", short)
            draft.add("reserve_offers", each.place, product=names[k], unit=draft.any_unit, limit=0)


def _product_name(draft: Draft, wanted: str) -> str:
    """Claim a name that can head a column of the table `reserve`."""
    name, taken = wanted, {heading_key(each) for each in ("reserve", *draft.requirements)}
    while heading_key(name) in taken or is_other_heading(name):
        name += " product"
    if name != wanted:
        draft.problems.warn("the name of a reserve is taken, so it becomes", [name])
    draft.requirements[name] = np.zeros(draft.periods)
    return name
