"""Collect everything that is wrong with an input, so that one message can tell it all."""

import difflib
import warnings
from collections.abc import Callable, Iterable, Sequence

from scuc_pyomo._errors import InputError, InputWarning
from scuc_pyomo._text import counted, listing, printable
from scuc_pyomo.case._schema import spelling

_MOST_OF_A_KIND = 10
_MOST_SHOWN = 60


class Problems:
    """The errors, unmodelled features and doubts met while reading one source."""

    def __init__(self, source: str, ignore: Iterable[str] = ()) -> None:
        self.source = source
        self.count = 0
        self._ignored = {spelling(name) for name in ignore}
        self._errors: list[str] = []
        self._features: dict[str, tuple[str, list[str]]] = {}
        self._doubts: dict[str, list[str]] = {}

    def ignores(self, name: str) -> bool:
        return spelling(name) in self._ignored

    def error(self, place: str, cause: str) -> None:
        self.count += 1
        if len(self._errors) < _MOST_SHOWN:
            self._errors.append(f"{place}: {cause}")

    def errors(self, at: Sequence[int], describe: Callable[[int], tuple[str, str]]) -> None:
        """Record one kind of error at many positions; `describe` gives a place and a cause."""
        for position in at[:_MOST_OF_A_KIND]:
            self.error(*describe(position))
        self.count += max(len(at) - _MOST_OF_A_KIND, 0)

    def unmodelled(self, feature: str, place: str, why: str = "not modelled") -> None:
        """Refuse a feature by name, unless the user asked to have it dropped."""
        self._features.setdefault(feature, (why, []))[1].append(place)

    def warn(self, doubt: str, names: Iterable[object] | None = None) -> None:
        """Record a doubt, once for all that it concerns. With no one to concern, it is dropped."""
        concerned = [] if names is None else [str(name) for name in names]
        if concerned or names is None:
            self._doubts.setdefault(doubt, []).extend(concerned)

    def stop_on_errors(self) -> None:
        refused = {name: found for name, found in self._features.items() if not self.ignores(name)}
        lines = [f"{_first_of(at)}: {name!r} is {why}" for name, (why, at) in refused.items()]
        lines = lines[:_MOST_SHOWN] + self._errors
        total = self.count + len(refused)
        if not total:
            return
        if total > len(lines):
            lines.append(f"and {total - len(lines):,} more")
        if total > 1:
            lines.insert(0, f"{self.source}: {counted(total, 'problem')}:")
        if refused:
            names = list(refused)[:_MOST_SHOWN]
            lines.append(f"To drop what is named above, pass ignore={names} or use --ignore.")
        raise InputError(printable("\n  ".join(lines)))

    def conclude(self) -> None:
        """Raise the errors or, if there are none, issue the warnings."""
        self.stop_on_errors()
        for name, (_, places) in self._features.items():
            self.warn(f"dropped {name!r} as asked, at {_first_of(places)}")
        for doubt, names in self._doubts.items():
            concerned = f": {listing(dict.fromkeys(names))}" if names else ""
            message = printable(f"{self.source}: {doubt}{concerned}")
            warnings.warn(message, InputWarning, stacklevel=4)


def _first_of(places: list[str]) -> str:
    return places[0] + (f" and {counted(len(places) - 1, 'other place')}" if places[1:] else "")


def nearest(word: str, choices: Iterable[str], cutoff: float = 0.6) -> str | None:
    """Return the choice that `word` most likely misspells."""
    spelt = {spelling(choice): choice for choice in choices}
    close = difflib.get_close_matches(spelling(word)[:100], spelt, n=1, cutoff=cutoff)
    return spelt[close[0]] if close else None


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Word the nearest choice as the end of a message."""
    close = nearest(word, choices)
    return f" (did you mean {close!r}?)" if close else ""


def quoted(value: object) -> str:
    """Show a user's value in a message, cut short if it is long."""
    text = repr(value) if isinstance(value, str) else str(value)
    return text if len(text) <= 60 else f"{text[:57]}..."
