"""Wording shared by messages."""

from collections.abc import Iterable


def listing(names: Iterable[object], most: int = 6) -> str:
    """Join names as "A, B and C", cutting a long list short."""
    words = [str(name) for name in names]
    if len(words) > most:
        return f"{', '.join(words[:most])} and {len(words) - most:,} more"
    if len(words) > 1:
        return f"{', '.join(words[:-1])} and {words[-1]}"
    return "".join(words)


def counted(count: int, noun: str) -> str:
    """Write "1 period" or "3 periods"."""
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def megawatts(value: float) -> str:
    """Write a power to two decimals, or to three digits where that would hide it."""
    if value != 0 and abs(value) < 0.1:
        return f"{value:.3g} MW"
    return f"{value + 0.0:,.2f}".rstrip("0").rstrip(".") + " MW"


def printable(text: str) -> str:
    """Escape control characters, so that a user's name cannot steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def quoted(value: object) -> str:
    """Show a user's value in a message, cut short if it is long."""
    text = repr(value) if isinstance(value, str) else str(value)
    return text if len(text) <= 60 else f"{text[:57]}..."
