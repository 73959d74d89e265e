"""Tell cases and candidates apart by digests, and count them in bounded memory."""

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from scuc_pyomo.case.devices import DEVICE_TABLES

MOST_DIGESTS = 2_000_000

_LABELS = ("name", "fuel", "area")
_ADDED = ("initial_reserve",)
"""Fields that stored campaigns may predate. They count only where they are not 0."""


def fingerprint(value: Any) -> str:
    """Digest a case or an array by its values, which a pickle's bytes do not do."""
    if is_dataclass(value):
        parts = {f.name: getattr(value, f.name) for f in fields(value) if f.name not in _LABELS}
        parts = {
            name: part for name, part in parts.items() if name not in DEVICE_TABLES or part.names
        }
        kept = (part for name, part in parts.items() if name not in _ADDED or np.any(part))
        content = "".join(map(fingerprint, kept)).encode()
    else:
        content = value.tobytes() if isinstance(value, np.ndarray) else repr(value).encode()
    return hashlib.sha256(content).hexdigest()[:16]


def digest(*parts: bytes) -> int:
    return int.from_bytes(hashlib.blake2b(b"".join(parts), digest_size=8).digest())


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
