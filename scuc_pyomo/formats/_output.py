"""Write files whole or not at all, with users' text kept as text."""

import os
import re
import secrets
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from scuc_pyomo._errors import InputError

# Text that a spreadsheet would run, behind any apostrophes that guard it already.
FORMULA = re.compile(r"'*[=+\-@\t\r]")


@contextmanager
def atomic_file(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` once the block has ended well."""
    path = Path(path)
    scratch = path.parent / f".{secrets.token_hex(4)}.{path.name}"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror or error}") from None


@contextmanager
def atomic_files(folder: Path, stale: Sequence[str] = ()) -> Iterator[Path]:
    """Yield a scratch folder whose files move to `folder` once the block has ended well.

    Their namesakes and the `stale` files all go before the first arrives, so that two runs never
    mix. JSON files go first and arrive last, so a summary marks a whole result.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".", dir=folder) as scratch:
            try:
                yield Path(scratch)
            except InputError as error:
                inner = str(folder / Path(scratch).name)
                message = str(error).replace(scratch, inner).replace(inner, str(folder))
                raise InputError(message) from None
            staged = sorted(Path(scratch).iterdir(), key=lambda path: path.suffix == ".json")
            old = [folder / name for name in (*(path.name for path in staged[::-1]), *stale)]
            if blocked := [path for path in old if path.is_dir()]:
                raise InputError(f"{blocked[0]}: cannot write: a folder has this name")
            for path in old:
                path.unlink(missing_ok=True)
            for path in staged:
                path.replace(folder / path.name)
    except OSError as error:
        raise InputError(f"{folder}: cannot write: {error.strerror or error}") from None


def write_csv(frame: pd.DataFrame, path: str | os.PathLike[str], *, index: bool = False) -> None:
    """Write a table as UTF-8, with an apostrophe before text that looks like a formula."""
    frame = frame.reset_index() if index else frame.copy()
    for position, dtype in enumerate(frame.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            frame.isetitem(position, frame.iloc[:, position].map(_guarded))
    with atomic_file(path) as scratch:
        frame.rename(columns=_guarded).to_csv(scratch, index=False, lineterminator="\n")


def _guarded(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and FORMULA.match(cell) else cell
