"""Collect everything that is wrong with an input, so that one message can tell it all."""

import difflib
import re
import warnings
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from fractions import Fraction
from typing import Any

import numpy as np

from scuc_pyomo.case.tables.schema import spelling
from scuc_pyomo.errors import InputError, InputWarning
from scuc_pyomo.text import counted, listing, printable, quoted

Place = Callable[[int], str]
"""Words the place of a row, for a message."""
Cause = str | Callable[[int], str]

_MOST_OF_A_KIND = 10
_MOST_SHOWN = 60
_HINT = " (did you mean "
_IN_PERIOD = re.compile(r", period \d+")
_NOTES: ContextVar[list[str] | None] = ContextVar("notes", default=None)


@contextmanager
def noting() -> Iterator[list[str]]:
    """Collect how the names and units met in this block were read."""
    notes: list[str] = []
    token = _NOTES.set(notes)
    try:
        yield notes
    finally:
        _NOTES.reset(token)


class Problems:
    """The errors, unmodelled features and doubts met while reading one source."""

    def __init__(self, source: str, ignore: Iterable[str] = ()) -> None:
        self.source = source
        self.count = 0
        self._ignored = {spelling(name) for name in ignore}
        self._errors: dict[tuple[str, str], tuple[str, int]] = {}
        self._features: dict[str, tuple[str, list[str]]] = {}
        self._needed: set[str] = set()
        self._doubts: dict[str, list[str]] = {}

    def ignores(self, name: str) -> bool:
        return spelling(name) in self._ignored

    def error(self, place: str, cause: str, times: int = 1) -> None:
        """Record an error. The same one in another period of that place only counts up."""
        key = _IN_PERIOD.sub("", place), cause
        first, before = self._errors.get(key, (place, 0))
        self.count += not before
        if before or len(self._errors) < _MOST_SHOWN:
            self._errors[key] = first, max(before, times) if first == place else before + times

    def refuse(self, wrong: Any, place: Place, cause: Cause, owners: Any = None) -> None:
        """Record one kind of error at the rows that a mask marks.

        Rows with the same owner, such as the hours of one unit, make one error.
        """
        if not wrong.any():
            return
        rows = np.flatnonzero(wrong).tolist()
        owners = rows if owners is None else np.broadcast_to(owners, wrong.shape)[wrong].tolist()
        times, first = Counter(owners), dict(zip(reversed(owners), reversed(rows), strict=True))
        for owner in list(times)[:_MOST_OF_A_KIND]:
            row = first[owner]
            self.error(place(row), cause if isinstance(cause, str) else cause(row), times[owner])
        self.count += max(len(times) - _MOST_OF_A_KIND, 0)

    def unmodelled(
        self, feature: str, place: str, why: str = "not modelled", droppable: bool = True
    ) -> None:
        """Refuse a feature by name, unless the user asked to have it dropped.

        The message offers to drop it only if it is `droppable` and does not look misspelt.
        """
        self._features.setdefault(feature, (why, []))[1].append(place)
        if not droppable or _HINT in why:
            self._needed.add(feature)

    def refuse_slip(self, word: str, choices: Collection[str], place: str) -> bool:
        """Where any word is legal, refuse one that nearly is a choice. Tell whether it was."""
        hint = "" if word in choices else suggestion(word, choices)
        if hint:
            self.unmodelled(word, place, f"not known{hint}")
        return bool(hint)

    @property
    def dropped(self) -> list[str]:
        """What has been met so far and dropped as asked."""
        return [name for name in self._features if self.ignores(name)]

    def drops(self, feature: str, place: str) -> bool:
        """Tell whether the user asked to drop a feature that could be read, and record that."""
        if self.ignores(feature):
            self.unmodelled(feature, place)
        return self.ignores(feature)

    def note(self, place: str, given: object, meaning: str, scale: Fraction | int = 1) -> None:
        """Record how a name or a unit of measure was read, for `noting`."""
        if (notes := _NOTES.get()) is not None:
            times = "" if scale == 1 else f", times {float(scale):g}"
            place = place.removeprefix(self.source).lstrip(",/\\ ") or place
            notes.append(printable(f"{place}: {quoted(given)} as {meaning}{times}"))

    def warn(self, doubt: str, names: Iterable[object] | None = None) -> None:
        """Record a doubt, once for all that it concerns. With no one to concern, it is dropped."""
        concerned = [] if names is None else [str(name) for name in names]
        if concerned or names is None:
            self._doubts.setdefault(doubt, []).extend(concerned)

    def stop_on_errors(self) -> None:
        refused = {name: found for name, found in self._features.items() if not self.ignores(name)}
        lines = [f"{_first_of(at)}: {name!r} is {why}" for name, (why, at) in refused.items()]
        lines = lines[:_MOST_SHOWN] + [
            f"{place}: {cause}" + (f" (and {times - 1:,} more like it)" if times > 1 else "")
            for (_, cause), (place, times) in self._errors.items()
        ]
        total = self.count + len(refused)
        if not total:
            return
        if total > len(lines):
            lines.append(f"and {total - len(lines):,} more")
        if total > 1:
            lines.insert(0, f"{self.source}: {counted(total, 'problem')}:")
        if names := [name for name in refused if name not in self._needed][:_MOST_SHOWN]:
            listed = listing(map(repr, names))
            lines.append(f"To drop {listed}, pass ignore={names} or use --ignore.")
        raise InputError(printable("\n  ".join(lines)))

    def conclude(self) -> tuple[str, ...]:
        """Raise the errors or, if there are none, issue the warnings and return them."""
        self.stop_on_errors()
        for name, (_, places) in self._features.items():
            self.warn(f"dropped {name!r} as asked, at {_first_of(places)}")
        notes = tuple(
            printable(f"{doubt}: {listing(dict.fromkeys(names))}" if names else doubt)
            for doubt, names in self._doubts.items()
        )
        for note in notes:
            warnings.warn(f"{printable(self.source)}: {note}", InputWarning, stacklevel=4)
        return notes


def _first_of(places: list[str]) -> str:
    return places[0] + (f" and {counted(len(places) - 1, 'other place')}" if places[1:] else "")


def nearest(word: str, choices: Iterable[str], cutoff: float = 0.6) -> str | None:
    """Return the choice that `word` most likely misspells."""
    spelt = {spelling(choice): choice for choice in choices}
    close = difflib.get_close_matches(spelling(word)[:100], spelt, n=1, cutoff=cutoff)
    return spelt[close[0]] if close else None


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Word the choices that are a slip of the pen away, as the end of a message.

    A choice that is merely similar, as G1 is to G7 or p_max to q_max, would mislead.
    """
    typed = spelling(word)
    slips = {choice: _slip(typed, spelling(choice)) for choice in choices}
    close = [c for c, slip in slips.items() if slip is not None and _same_marks(word, c)]
    if len(close) > 3 or not any(map(slips.get, close)):
        return ""
    return f"{_HINT}{' or '.join(map(repr, close))}?)"


def _same_marks(word: str, choice: str) -> bool:
    """Compare what tells like things apart: numbers, brackets and words of a letter or two."""
    marks = [re.findall(r"\d+|[(\[].*", spelling(each)) for each in (word, choice)]
    parts, meant = (re.findall(r"[^\W\d_]+", each.casefold()) for each in (word, choice))
    short = {part for part in parts if len(part) <= 2 and len(parts) > 1}
    return marks[0] == marks[1] and short <= set(meant)


def _slip(typed: str, meant: str) -> bool | None:
    """None if the words are more than one edit apart; else whether that looks like a slip."""
    if abs(len(typed) - len(meant)) > 1:
        return None
    start = _shared(typed, meant)
    end = _shared(typed[start:][::-1], meant[start:][::-1])
    wrong, right = typed[start : len(typed) - end], meant[start : len(meant) - end]
    if max(len(wrong), len(right)) > 1:
        return True if len(wrong) == 2 and wrong == right[::-1] else None
    # Another first or last letter tends to name another thing.
    return not wrong or bool(start and end) or (not right and wrong in ("s", meant[-1:]))


def _shared(one: str, other: str) -> int:
    """Count the letters that both start with."""
    pairs = enumerate(zip(one, other, strict=False))
    return next((k for k, (a, b) in pairs if a != b), min(len(one), len(other)))
