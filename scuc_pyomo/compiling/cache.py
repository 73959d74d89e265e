"""Compiled code on disk, under a checksum."""

import hashlib
import logging
import pickle
import secrets
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numba

_log = logging.getLogger("scuc_pyomo")


class CheckedFiles(NamedTuple):
    """One file for each compiled signature. One that is missing or damaged is compiled again."""

    folder: Path
    name: str
    dumps: Callable[[Any], bytes]

    def load(self, key: Any) -> Any:
        path = self._path(key)
        try:
            checksum, _, content = path.read_bytes().partition(b"\n")
        except OSError:
            return None
        if checksum != _checksum(path, content):
            _log.warning("scuc-pyomo: the cache file %s is damaged, and will be replaced.", path)
            return None
        return pickle.loads(content)

    def save(self, key: Any, code: Any) -> None:
        path, content = self._path(key), self.dumps(code)
        scratch = self.folder / f".{secrets.token_hex(4)}.{path.name}"
        try:
            scratch.write_bytes(_checksum(path, content) + b"\n" + content)
            scratch.replace(path)
        except OSError as error:
            _log.warning("scuc-pyomo: cannot cache compiled code in %s: %s", self.folder, error)
            with suppress(OSError):
                scratch.unlink()

    def _path(self, key: Any) -> Path:
        """The key names the argument types and the processor."""
        setting = repr((key, numba.__version__, sys.implementation.cache_tag))
        return self.folder / f"{self.name}.{hashlib.sha256(setting.encode()).hexdigest()[:16]}.nbc"


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).hexdigest().encode()
