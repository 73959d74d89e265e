"""A case with the outages, prices and demand that were asked for on the command line."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd

from scuc_pyomo.arrays import Floats
from scuc_pyomo.case import Case
from scuc_pyomo.case.clock import is_time
from scuc_pyomo.case.commitments import period_span
from scuc_pyomo.case.data import elements_of
from scuc_pyomo.case.tables.problems import suggestion
from scuc_pyomo.errors import InputError, InputWarning
from scuc_pyomo.text import listing, printable, quoted

_KINDS = ("unit", "store", "line", "link")


def changed(
    case: Case,
    outages: Sequence[Sequence[str]],
    prices: Mapping[str, float],
    plan: Case | None = None,
) -> Case:
    """Edit the case's tables, so that the changes pass the checks that a file would."""
    if not (outages or prices):
        return case
    plan = plan or case
    each = max(case.periods // plan.periods, 1)
    tables, rows = case.to_tables(), [_outage_row(plan, outage, each) for outage in outages]
    if rows:
        earlier = tables.get("planned_outages", pd.DataFrame()).to_dict("records")
        tables["planned_outages"] = pd.DataFrame([*earlier, *rows], dtype=object)
    settings = tables["settings"].set_index("setting")["value"].to_dict()
    for name, price in prices.items():
        if not price >= 0:
            raise InputError(f"--{name.replace('_', '-')} must be at least 0, not {price:g}")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        new = Case.from_tables(name=case.name, **tables | {"settings": settings | dict(prices)})
    doubts = [note for note in new._notes if note not in case._notes]
    for doubt in doubts:
        warnings.warn(f"{printable(case.name)}: {doubt}", InputWarning, stacklevel=2)
    asked = [_worded(case, row) for row in rows]
    asked += [f"{name} is set to {price:,g}, as asked" for name, price in prices.items()]
    return replace(new, _notes=(*case._notes, *doubts, *asked))


def repriced(
    case: Case, fuel_prices: Sequence[str], co2_price: float | None, demand_scale: float | None
) -> Case:
    """Apply `Case.replace`, and note in the case what was asked."""
    asked, seen = [], set()
    for text in fuel_prices:
        with _blaming(f"--fuel-price {text}"):
            fuel, prices, words = _fuel_price(case, text)
            if fuel in seen:
                raise InputError("this fuel is given twice")
            seen.add(fuel)
            case = case.replace(fuel_prices=prices)
        asked.append(printable(f"the price of {fuel} is {words}, as asked"))
    for name, value in {"co2_price": co2_price, "demand_scale": demand_scale}.items():
        if value is not None:
            with _blaming(f"--{name.replace('_', '-')} {value:g}"):
                case = case.replace(**{name: value})
            asked.append(f"{name} is set to {value:,g}, as asked")
    return replace(case, _notes=(*case._notes, *asked)) if asked else case


def with_fast_starts(case: Case, patterns: Sequence[str]) -> Case:
    is_fast = case.units.fast_start
    for pattern in patterns:
        fits = np.array([n == pattern or fnmatchcase(n, pattern) for n in case.unit_names])
        if not (fits := fits & case.units.committable).any():
            cause = f"no committable unit has such a name{suggestion(pattern, case.unit_names)}"
            raise InputError(printable(f"--fast-start {pattern}: {cause}"))
        is_fast = is_fast | fits
    return replace(case, units=replace(case.units, fast_start=is_fast))


@contextmanager
def _blaming(option: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(printable(f"{option}: {error}")) from None


def _fuel_price(case: Case, text: str) -> tuple[str, Floats, str]:
    """Return the fuel, the new prices of all fuels, and the change in words."""
    fuel, _, value = (part.strip() for part in text.rpartition("="))
    is_factor, names = value.lower().endswith("x"), case.fuels.names
    number = pd.to_numeric(value[:-1] if is_factor else value, errors="coerce")
    if not (fuel and np.isfinite(number)):
        raise InputError("expected a fuel with a price or a factor, such as gas=8.5 or gas=2x")
    if fuel not in names:
        known = f"its fuels are {listing(names)}" if names else "its costs are not stated as fuel"
        raise InputError(f"the case prices no fuel {quoted(fuel)}; {known}")
    prices, row = case.fuels.price.copy(), names.index(fuel)
    prices[row] = prices[row] * number if is_factor else number
    return fuel, prices, f"{'multiplied by' if is_factor else 'set to'} {number:,g}"


def _outage_row(case: Case, words: Sequence[str], parts: int) -> dict[str, Any]:
    """Return the row for a case that has so many parts of each period."""
    with _blaming(f"--outage {' '.join(words)}"):
        if len(words) != 3:
            raise InputError("expected a name, a first period and a last")
        name, first, last = words
        span = period_span(case, *(each if is_time(each) else int(each) for each in (first, last)))
        return _element(case, name) | {"first": parts * span.start + 1, "last": parts * span.stop}


def _element(case: Case, name: str) -> dict[str, str]:
    """Find an element by name. "line:1" tells a line from a unit of the same name."""
    known = {kind: elements_of(case, kind) for kind in _KINDS}
    kinds = [kind for kind in _KINDS if name in known[kind]]
    if len(kinds) == 1:
        return {kinds[0]: name}
    if kinds:
        choices = " or ".join(f"{kind}:{name}" for kind in kinds)
        raise InputError(f"a {' and a '.join(kinds)} have this name; write {choices}")
    kind, _, rest = name.partition(":")
    if rest in known.get(kind, ()):
        return {kind: rest}
    if rest and kind in known:
        raise InputError(f"the case has no {kind} {quoted(rest)}{suggestion(rest, known[kind])}")
    hint = suggestion(name, [each for names in known.values() for each in names])
    raise InputError(f"the case has no unit, store, line or link {quoted(name)}{hint}")


def _worded(case: Case, row: Mapping[str, Any]) -> str:
    kind = next(kind for kind in _KINDS if kind in row)
    first, last = (case._clock.label(row[end]) for end in ("first", "last"))
    return printable(f"{kind} {row[kind]} is taken out from period {first} to {last}, as asked")
