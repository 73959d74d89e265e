"""What people call the tables and their columns. A name is listed only if it has one meaning."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from scuc_pyomo.case.devices import DEVICE_TABLES
from scuc_pyomo.case.records import Column
from scuc_pyomo.case.tables.measures import is_measure, splits
from scuc_pyomo.case.tables.problems import Problems, suggestion
from scuc_pyomo.case.tables.schema import TABLES, WIDE_TABLES, spelling

TABLE_NAMES = {
    "units": "unit, generators, generator, gens, gen, generating units, plants",
    "demand": "demands, load, loads",
    "reserve": "reserves, reserve requirement, reserve requirements",
    "lines": "line, branches, branch, transmission lines",
    "profiles": "profile",
    "cost_curves": "cost curve",
    "startup_costs": "startup cost, start costs",
}
COLUMN_NAMES = {
    "unit": "name, unit name, unit id, generator, generator name, gen, gen uid",
    "bus": "node, bus id, bus name, bus number",
    "p_min": "min power, minimum power, min output, minimum output, min stable level",
    "p_max": "max power, maximum power, max output, maximum output, max capacity, capacity",
    "ramp_up": "ramp up limit, ramp up rate, ramp rate up, ramp rate, ramp",
    "ramp_down": "ramp down limit, ramp down rate, ramp rate down, ramp rate, ramp",
    "min_up": "min up time, minimum up time, min run time, minimum run time",
    "min_down": "min down time, minimum down time",
    "initial_power": "initial output, initial MW",
    "cost_no_load": "no load cost",
    "cost_linear": "marginal cost, variable cost, linear cost",
    "cost_quadratic": "quadratic cost",
    "startup_cost": "start cost",
    "shutdown_cost": "stop cost",
    "fuel": "fuel type",
    "demand": "load",
    "reserve": "spinning reserve, reserve requirement, requirement",
    "line": "name, line name, line id, branch, branch name, uid",
    "from_bus": "from, from node",
    "to_bus": "to, to node",
    "reactance": "x",
    "limit": "rating, normal rating, cont rating, flow limit, thermal limit, capacity, rate a",
    "emergency_limit": "emergency rating",
    "periods_off": "time off",
    "period_hours": "period length",
    "unserved_price": "value of lost load, VOLL",
}

_OWN_TABLES = {spelling(name): name for name in (*TABLES, *WIDE_TABLES)}
_OTHER_TABLES = {spelling(n): name for name, all_ in TABLE_NAMES.items() for n in all_.split(",")}
_OTHER_COLUMNS = {name: set(map(spelling, all_.split(","))) for name, all_ in COLUMN_NAMES.items()}
_NOT_MODELLED = re.compile("storage|batter|hvdc|dcline|interface|zone|contingenc")
_MODEL_WORDS = re.compile(
    r"cost|price|ramp|limit|rating|capacit|start|shut|stop|init|reserve|heat|vom|status|outage|"
    r"avail|commit|must|react|shift|service|period|hour|demand|load|^(?!q).*(?:min|max)"
)


class Heading(NamedTuple):
    """A heading, understood."""

    names: tuple[str, ...]
    """The columns that it fills: "ramp rate" fills two."""
    stem: str
    """Its spelling, less the unit."""
    unit: str | None

    @property
    def is_own(self) -> bool:
        return self.stem == spelling(self.names[0])


def column_named(title: object, schema: Mapping[str, Column]) -> Heading | None:
    """Match a heading in any letter case, by any of its names, with or without a unit."""
    text = str(title).strip()
    for name, unit in ((text, None), *splits(text)):
        stem = spelling(name).replace(".", "")
        own = tuple(column for column in schema if spelling(column) == stem)
        if names := own or tuple(c for c in schema if stem in _OTHER_COLUMNS.get(c, ())):
            return Heading(names, stem, unit)
    return None


def refuse_column(title: str, place: str, known: Iterable[str], problems: Problems) -> None:
    """Refuse a column or setting. Dropping is offered unless it may bear on the result."""
    matters = _MODEL_WORDS.search(spelling(title)) or any(is_measure(u) for _, u in splits(title))
    what = "setting" if "format_version" in known else "column"
    hint = suggestion(title, known) or f" (known: {', '.join(known)})"
    problems.unmodelled(title, place, f"not a known {what}{hint}", droppable=not matters)


def own_table(title: object) -> str | None:
    """Return the case table whose own name this is."""
    return _OWN_TABLES.get(spelling(title))


def table_named(title: object) -> str | None:
    return own_table(title) or _OTHER_TABLES.get(spelling(title))


def tables_among(titles: Iterable[str], problems: Problems | None = None) -> dict[str, str]:
    """Name the tables, by title. Another name yields to the table's own, and to `ignore`."""
    names = {title: name for title in titles if (name := table_named(title))}
    own = set(map(own_table, names))
    return {
        title: name
        for title, name in names.items()
        if (own_table(title) in TABLES and name not in DEVICE_TABLES)
        or ((own_table(title) or name not in own) and not (problems and problems.ignores(title)))
    }


def refuse_table(title: str, place: str, problems: Problems, hint: str = "") -> None:
    """Refuse a table. Dropping is offered only for what the model has no place for."""
    if (name := table_named(title)) and not own_table(title):
        hint = f": it is another name for {name!r}; keep one table of that name"
    known = list(_OWN_TABLES.values())
    droppable = bool(_NOT_MODELLED.match(spelling(title)))
    if droppable:
        hint = ", and the model has no place for it"
    hint = hint or suggestion(title, known) or f" (known: {', '.join(known)})"
    problems.unmodelled(title, place, f"not a known table{hint}", droppable=droppable)
