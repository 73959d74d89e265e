"""The units of measure that a heading may state, and their conversion to the schema's."""

import re
import unicodedata
from collections.abc import Iterator
from fractions import Fraction
from functools import lru_cache

_POWER = {"w": Fraction(1, 10**6), "kw": Fraction(1, 1000), "mw": Fraction(1), "gw": Fraction(1000)}
_TIME = {"s": Fraction(1, 3600), "min": Fraction(1, 60), "h": Fraction(1), "d": Fraction(24)}
_MONEY = {"$": Fraction(1), "k$": Fraction(1000)}
_SYMBOLS = {"usd": "$", "eur": "€", "euro": "€", "gbp": "£"}
_CURRENCY = re.compile(r"[$€£¥₹]|usd|euro?|gbp|chf|cad|aud|nzd|jpy|cny|inr|brl|zar|sek|nok|dkk|pln")
_WORDS = {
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
    r"(?:(?:[kmgt]?wh?|[kmg]?va|[kmg]var|k?\$|%|pu|percent)(?:/.+)?|h|min|period|deg)"
)
_POWER_WORD = re.compile(
    r"(?<![a-z])(?:[kg]wh?|(?:kilo|giga)watt\w*|mw ?(?:/|per) ?min|mw ?[x*] ?10+|10{3,} ?mw)"
    r"(?![a-z\d])",
    re.IGNORECASE,
)


@lru_cache(maxsize=1024)
def _plain(unit: str) -> str:
    unit = _CURRENCY.sub("$", unicodedata.normalize("NFKC", unit).casefold())
    for pattern, short in _WORDS.items():
        unit = re.sub(pattern, short, unit)
    return unit


def is_measure(unit: str) -> bool:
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
        if is_measure(unit := title[gap.end() :]):
            yield title[: gap.start()], unit


def currency(unit: str) -> str | None:
    found = _CURRENCY.search(unit.casefold())
    return _SYMBOLS.get(found[0], found[0].upper()) if found else None


def factor(stated: str, own: str, hours: float = 1.0) -> Fraction | None:
    """Return what turns `stated` into the schema's unit `own`, or None if nothing does."""
    if _plain(stated) == _plain(own):
        return Fraction(1)
    return _factors(hours).get(own, {}).get(_plain(stated))


@lru_cache(maxsize=8)
def _factors(hours: float) -> dict[str, dict[str, Fraction]]:
    # 0.0833 stands for five minutes, of which an hour has exactly twelve.
    minutes = Fraction(round(hours * 60), 60)
    period = minutes if abs(minutes - hours) < 5e-3 * hours else Fraction(hours)
    times = _TIME | {"period": period}
    priced = [(m, p, money / power) for m, money in _MONEY.items() for p, power in _POWER.items()]
    return {
        "MW": _POWER | {f"{p}h": power / period for p, power in _POWER.items()},
        "MW/period": _POWER
        | {f"{p}/{t}": _POWER[p] * period / times[t] for p in _POWER for t in times},
        "periods": {t: time / period for t, time in times.items()},
        "h": _TIME,
        "$": _MONEY | {f"{m}/{event}": _MONEY[m] for m in _MONEY for event in ("start", "stop")},
        "$/h": {f"{m}/{t}": _MONEY[m] / times[t] for m in _MONEY for t in times},
        "$/MWh": {f"{m}/{p}h": price for m, p, price in priced},
        "$/MW²h": {f"{m}/{p}2h": price / _POWER[p] for m, p, price in priced},
        "": dict.fromkeys(("0/1", "1/0", "yes/no", "y/n", "true/false"), Fraction(1)),
        "MVA": {"kva": Fraction(1, 1000)},
        "p.u.": {"%": Fraction(1, 100)},
        "degrees": {"rad": Fraction(57.29577951308232)},
    }
