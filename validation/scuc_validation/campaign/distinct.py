"""Tell cases and candidates apart by digests, and count them in bounded memory."""

import base64
import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import is_dataclass
from typing import Any, Self

import numpy as np

from scuc_pyomo.arrays import Floats
from scuc_pyomo.case.devices import DEVICE_TABLES
from scuc_pyomo.case.migration import stored_fields
from scuc_pyomo.case.units import Units

MOST_DIGESTS = 2_000_000

_NO_DATA = ("_clock", "_notes")
_LABELS = ("name", "fuel", "area", "time_zone", "currency")
_ADDED = ("initial_reserve",)
"""Fields that stored campaigns may predate. They count only where they are not 0."""


def fingerprint(value: Any) -> str:
    """Digest a case or an array by its values, which a pickle's bytes do not do."""
    if is_dataclass(value):
        parts = {
            name: part
            for name, part in stored_fields(value).items()
            if name not in (*_LABELS, *_NO_DATA) and (name not in DEVICE_TABLES or part.names)
        }
        if isinstance(value, Units) and value._burns.any():
            parts["fuel"] = value.fuel  # It is then more than a label.
        kept = (part for name, part in parts.items() if name not in _ADDED or np.any(part))
        content = "".join(map(fingerprint, kept)).encode()
    else:
        content = value.tobytes() if isinstance(value, np.ndarray) else repr(value).encode()
    return hashlib.sha256(content).hexdigest()[:16]


def digest(*parts: bytes) -> int:
    return int.from_bytes(hashlib.blake2b(b"".join(parts), digest_size=8).digest())


def column_digests(seed: int, *tables: Floats) -> Any:
    """Digest each column of some (row, k) tables together, to 64 bits."""
    rng, total = np.random.default_rng(seed), np.zeros(tables[0].shape[1], np.uint64)
    total += rng.integers(2**64, dtype=np.uint64)
    for table in tables:
        bits = (table + 0.0).view(np.uint64)  # The sum is a copy, in which -0 has become 0.
        for factors in rng.integers(2**64, size=(2, len(table), 1), dtype=np.uint64):
            bits ^= bits >> np.uint64(32)
            bits *= factors | np.uint64(1)
        total += bits.sum(axis=0)
    return total


class AllDigests:
    """Keeps every digest, in 8 bytes. Two states that share one can only lower the count."""

    def __init__(self) -> None:
        self._parts: list[Any] = [np.empty(0, "<u8")]
        self._unmerged = 0

    def update(self, digests: Any) -> None:
        self._parts.append(digests)
        self._unmerged += len(digests)
        if self._unmerged > len(self._parts[0]):
            self.merged()

    def merged(self) -> Any:
        """Return each digest once."""
        if self._unmerged:
            values = np.concatenate(self._parts, dtype="<u8")
            values.sort()
            self._parts, self._unmerged = [values[np.append(True, values[1:] != values[:-1])]], 0
        return self._parts[0]

    def to_text(self) -> str:
        return base64.b64encode(self.merged().tobytes()).decode()

    @classmethod
    def from_text(cls, text: str) -> Self:
        digests = cls()
        digests.update(np.frombuffer(base64.b64decode(text, validate=True), "<u8"))
        return digests


class Distinct:
    """Exact up to `MOST_DIGESTS`. Beyond, it keeps one digest in 2, 4, 8... and scales up."""

    def __init__(self) -> None:
        self._kept: set[int] = set()
        self._one_in = 1

    def update(self, digests: Iterable[int]) -> None:
        self._kept.update(each for each in digests if each % self._one_in == 0)
        while len(self._kept) > MOST_DIGESTS:
            self._one_in *= 2
            self._kept = {each for each in self._kept if each % self._one_in == 0}

    def __iter__(self) -> Iterator[int]:
        return iter(self._kept)

    @property
    def count(self) -> int:
        return len(self._kept) * self._one_in

    @property
    def estimated(self) -> bool:
        return self._one_in > 1
