"""What people call the tables and their columns, and the units of measure that they state.

A name is listed only if it has one meaning.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from scuc_pyomo.case.column import Column
from scuc_pyomo.case.tables.problems import Problems, suggestion
from scuc_pyomo.case.tables.schema import TABLES, WIDE_TABLES, spelling

TABLE_NAMES = {
    "units": "unit, generators, generator, gens, gen, generating units, plants",
    "demand": "demands, load, loads",
    "reserve": "reserves, reserve requirement, reserve requirements",
    "lines": "line, branches, branch, transmission lines",
    "profiles": "profile",
    "cost_curves": "cost curve",
    "heat_curves": "heat curve",
    "startup_costs": "startup cost, start costs",
    "storage": "batteries",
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
    "startup_heat": "start heat",
    "co2_price": "carbon price",
    "demand": "load",
    "reserve": "spinning reserve, reserve requirement, requirement",
    "line": "name, line name, line id, branch, branch name, uid",
    "from_bus": "from, from node",
    "to_bus": "to, to node",
    "reactance": "x",
    "limit": "rating, normal rating, cont rating, flow limit, thermal limit, capacity, rate a",
    "emergency_limit": "emergency rating",
    "store": "name",
    "link": "name",
    "product": "name",
    "constraint": "name",
    "contingency": "name",
    "periods_off": "time off",
    "period_hours": "period length",
    "unserved_price": "value of lost load, VOLL",
}

_OWN_TABLES = {spelling(name): name for name in (*TABLES, *WIDE_TABLES)}
_OTHER_TABLES = {spelling(n): name for name, all_ in TABLE_NAMES.items() for n in all_.split(",")}
_OTHER_COLUMNS = {name: set(map(spelling, all_.split(","))) for name, all_ in COLUMN_NAMES.items()}
_ELSEWHERE = {
    "storage|batter": "storage",
    "hvdc|dcline": "links",
    "interface": "constraints",
    "zone": "reserve_products",
    "contingenc": "contingencies",
}
"""Tables in a layout of their own, and the table that can hold what they say."""
_MODEL_WORDS = re.compile(
    r"cost|price|ramp|limit|rating|capacit|start|shut|stop|init|reserve|heat|vom|status|outage|"
    r"avail|commit|must|react|shift|service|period|hour|demand|load|^(?!q).*(?:min|max)|"
    r"effici|energy|charge|weight|^(?:from|to|end|until)$"
)
_POWER = {"w": Fraction(1, 10**6), "kw": Fraction(1, 1000), "mw": Fraction(1), "gw": Fraction(1000)}
_TIME = {"s": Fraction(1, 3600), "min": Fraction(1, 60), "h": Fraction(1), "d": Fraction(24)}
_MONEY = {"$": Fraction(1), "k$": Fraction(1000)}
_HEAT = {"mmbtu": Fraction(1), "btu": Fraction(1, 10**6), "gj": Fraction(10**11, 105_505_585_262)}
_HEAT |= {"mj": _HEAT["gj"] / 1000, "kj": _HEAT["gj"] / 10**6, "therm": Fraction(1, 10)}
_MASS = {"t": Fraction(1), "tonne": Fraction(1), "kg": Fraction(1, 1000)}
_MASS["lb"] = Fraction(45_359_237, 10**11)
_SYMBOLS = {"usd": "$", "eur": "€", "euro": "€", "gbp": "£"}
_CURRENCY = re.compile(r"[$€£¥₹]|usd|euro?|gbp|chf|cad|aud|nzd|jpy|cny|inr|brl|zar|sek|nok|dkk|pln")
_ABBREVIATIONS = {
    r"\bper[ _]unit\b": "pu",
    r"(?:^|[ _])per[ _]": "/",
    r"[\s_.^*·()-]": "",
    r"(?:([kmg])(?:ilo|ega|iga))?watts?": r"\1w",
    r"(?<=w)e(?:l)?$": "",
    r"(?:hours?|hrs?)$": "h",
    r"(?:minutes?|mins)$": "min",
    r"(?:seconds?|secs?)$": "s",
    r"days?$": "d",
    r"periods$": "period",
    r"(?:degrees?|°)$": "deg",
}
_FULL_WIDTH = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")
_BRACKETED = re.compile(r"(.*?)[(\[](?:in )?([^)\]]+)[)\]]", re.DOTALL)
_MEASURE = re.compile(
    r"(?:(?:[kmgt]?wh?|[kmg]?va|[kmg]var|(?:mm)?btu|[kmg]j|k?\$|%|pu|percent)(?:/.+)?|h|min|period|deg)"
)
_POWER_WORD = re.compile(
    r"(?<![a-z])(?:[kg]wh?|(?:kilo|giga)watt\w*|mw ?(?:/|per) ?min|mw ?[x*] ?10+|10{3,} ?mw)"
    r"(?![a-z\d])",
    re.IGNORECASE,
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
        return self.stem == spelling(self.names[0]).replace(".", "")


def column_named(title: object, schema: Mapping[str, Column]) -> Heading | None:
    """Match a heading in any letter case, by any of its names, with or without a unit."""
    text, by_stem = str(title).strip(), _columns_by_stem(tuple(schema))
    for name, unit in ((text, None), *splits(text)):
        if names := by_stem.get(stem := spelling(name).replace(".", "")):
            # Of several columns of names, "name" is the row's own, which comes first.
            return Heading(names[:1] if stem == "name" else names, stem, unit)
    return None


@lru_cache(maxsize=256)
def _columns_by_stem(columns: tuple[str, ...]) -> dict[str, tuple[str, ...]]:
    """A column's own name goes before the other names of the rest."""
    own: dict[str, tuple[str, ...]] = defaultdict(tuple)
    other = own.copy()
    for column in columns:
        own[spelling(column).replace(".", "")] += (column,)
        for stem in set(_OTHER_COLUMNS.get(column, ())):
            other[stem] += (column,)
    return {**other, **own}


def refuse_column(title: str, place: str, known: Iterable[str], problems: Problems) -> None:
    """Refuse a column or setting. Dropping is offered unless it may bear on the result."""
    matters = _MODEL_WORDS.search(spelling(title)) or any(_is_measure(u) for _, u in splits(title))
    what = "setting" if "format_version" in known else "column"
    hint = suggestion(title, known) or f" (known: {', '.join(known)})"
    if "reserve" in known and hint.startswith(" (known"):
        hint, matters = f"{hint}; a product needs a row in reserve_products", True
    problems.unmodelled(title, place, f"not a known {what}{hint}", droppable=not matters)


def own_table(title: object) -> str | None:
    """Return the case table whose own name this is."""
    return _OWN_TABLES.get(spelling(title))


def table_named(title: object) -> str | None:
    return own_table(title) or _OTHER_TABLES.get(spelling(title))


def tables_among(titles: Iterable[str], problems: Problems | None = None) -> dict[str, str]:
    """Name the tables, by title. Another name yields to the table's own, and to `ignore`."""
    names = {title: name for title in titles if (name := table_named(title))}
    present = set(map(own_table, names))
    return {
        title: name
        for title, name in names.items()
        if (own_table(title) or name not in present) and not (problems and problems.ignores(title))
    }


def refuse_table(title: str, place: str, problems: Problems, hint: str = "") -> None:
    """Refuse a table. Dropping is offered only for what a case can do without."""
    if (name := table_named(title)) and not own_table(title):
        hint = f": it is another name for {name!r}; keep one table of that name"
    known = list(_OWN_TABLES.values())
    home = next(
        (table for words, table in _ELSEWHERE.items() if re.match(words, spelling(title))), ""
    )
    hint = hint or (home and f"; its data belong in the table {home!r}")
    hint = hint or suggestion(title, known) or f" (known: {', '.join(known)})"
    problems.unmodelled(title, place, f"not a known table{hint}", droppable=bool(home))


@lru_cache(maxsize=1024)
def _plain(unit: str) -> str:
    unit = _CURRENCY.sub("$", unicodedata.normalize("NFKC", unit).casefold())
    for pattern, short in _ABBREVIATIONS.items():
        unit = re.sub(pattern, short, unit)
    return unit


def _is_measure(unit: str) -> bool:
    """Tell a unit of measure from a remark such as "(north)"."""
    return bool(_MEASURE.fullmatch(_plain(unit)))


def is_energy(unit: str) -> bool:
    return _plain(unit).endswith("wh")


def other_measure(text: str) -> str | None:
    """Find in free text a unit that would change what the numbers mean."""
    found = _POWER_WORD.search(text)
    return found[0] if found else None


def splits(title: str) -> Iterator[tuple[str, str]]:
    """Yield the ways to read a heading as a name and a unit: "P (kW)", "p_kw", "P in kW"."""
    if len(title) > 200:
        return
    title = title.translate(_FULL_WIDTH)
    if bracketed := _BRACKETED.fullmatch(title):
        yield bracketed[1].strip(), bracketed[2].strip()
        return
    for gap in re.finditer(r"^|[\s_,/]+(?:in[ _])?|(?<=[a-z])(?=[kMG]W)", title):
        if _is_measure(unit := title[gap.end() :]):
            yield title[: gap.start()], unit


def stated_measure(title: str) -> tuple[str, str | None]:
    """Split "North (kW)". Without brackets only a power counts, since "Zone W" is a name.

    A unit that stands elsewhere than at the end comes back beside the whole title.
    """
    for name, unit in splits(title):
        is_power = len(unit) > 1 and factor(unit, "MW") is not None
        if is_power or (_is_measure(unit) and not title[-1].isalnum() and unit.upper() != "H"):
            return name, unit
    return title, other_measure(title)


def currency(unit: str) -> str | None:
    found = _CURRENCY.search(unit.casefold())
    return _SYMBOLS.get(found[0], found[0].upper()) if found else None


def factor(stated: str, wanted: str, hours: float = 1.0) -> Fraction | None:
    """Return what turns `stated` into the schema's unit `own`, or None if nothing does."""
    if _plain(stated) == _plain(wanted):
        return Fraction(1)
    return _factors(hours).get(wanted, {}).get(_plain(stated))


@lru_cache(maxsize=8)
def _factors(hours: float) -> dict[str, dict[str, Fraction]]:
    # 0.0833 stands for five minutes, of which an hour has exactly twelve.
    minutes = Fraction(round(hours * 60), 60)
    period = minutes if abs(minutes - hours) < 5e-3 * hours else Fraction(hours)
    times = _TIME | {"period": period}
    priced = [(m, p, money / power) for m, money in _MONEY.items() for p, power in _POWER.items()]
    heats = _HEAT | {"mwh": _HEAT["gj"] * Fraction(18, 5)}

    def per(above: Mapping[str, Fraction], below: Mapping[str, Fraction]) -> dict[str, Fraction]:
        return {f"{a}/{b}": above[a] / below[b] for a in above for b in below}

    return {
        "MMBtu": _HEAT | per(_HEAT, {"start": Fraction(1)}),
        "MMBtu/h": per(_HEAT, times),
        "MMBtu/MWh": per(_HEAT, {f"{p}h": power for p, power in _POWER.items()}),
        "$/MMBtu": per(_MONEY, heats),
        "t/MMBtu": per(_MASS, heats),
        "$/t": per(_MONEY, _MASS),
        "MW": _POWER | {f"{p}h": power / period for p, power in _POWER.items()},
        "MWh": {f"{p}h": power for p, power in _POWER.items()},
        "MW/period": _POWER
        | {f"{p}/{t}": _POWER[p] * period / times[t] for p in _POWER for t in times},
        "periods": {t: time / period for t, time in times.items()},
        "h": _TIME,
        "$": _MONEY | {f"{m}/{event}": _MONEY[m] for m in _MONEY for event in ("start", "stop")},
        "$/h": {f"{m}/{t}": _MONEY[m] / times[t] for m in _MONEY for t in times},
        "$/MWh": {f"{m}/{p}{h}": price for m, p, price in priced for h in ("h", "/h")},
        "$/MW²h": {f"{m}/{p}2h": price / _POWER[p] for m, p, price in priced},
        "": dict.fromkeys(("0/1", "1/0", "yes/no", "y/n", "true/false"), Fraction(1)),
        "MVA": {"kva": Fraction(1, 1000)},
        "p.u.": {"%": Fraction(1, 100)},
        "degrees": {"rad": Fraction(57.29577951308232)},
    }
