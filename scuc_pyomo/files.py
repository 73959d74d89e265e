"""Read files within limits, and write them whole or not at all, with users' text kept as text."""

import gzip
import io
import os
import re
import secrets
import shutil
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
from bs4.dammit import UnicodeDammit

from scuc_pyomo.errors import MOST, InputError, check_size
from scuc_pyomo.text import quoted

BYTES = "bytes in a file, packed or unpacked"
BUNDLED = Path(__file__).parent / "data"

_ENCODINGS = ("utf-8", "windows-1252")
"""Those of text without a byte order mark."""
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"

# Text that a spreadsheet would run, behind any apostrophes that guard it already.
FORMULA = re.compile(r"'*[=+\-@\t\r]")


def as_path(source: Any) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"expected a path, not a {type(source).__name__}")
    text = os.fsdecode(source)
    if not text or "\0" in text or max(map(len, Path(text).parts), default=0) > 255:
        raise InputError(f"{quoted(text)} is not a path")
    return Path(os.path.expanduser(text))  # noqa: PTH111  (pathlib's raises on an unknown user)


@contextmanager
def attempt(action: str, path: Path) -> Iterator[None]:
    """Turn the system's refusal to "read" or "write" into a message."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot {action}: {error.strerror or error}") from None


def read_bytes(path: Path) -> bytes:
    """Return a file's content, unpacked if it is gzip."""
    with attempt("read", path):
        size = path.stat().st_size
        if not path.is_file():
            raise InputError(f"{path}: not a file")
        check_size(str(path), BYTES, size)
        content = path.read_bytes()
    if content.startswith(b"\x1f\x8b"):
        try:
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MOST[BYTES] + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{path}: damaged gzip file: {error}") from None
        check_size(str(path), BYTES, len(content))
    if content.startswith(_OLD_OFFICE):
        raise InputError(f"{path}: an .xls or password-protected workbook; save it as plain .xlsx")
    return content


def is_zip(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04")


def decode(content: bytes, path: Path) -> str:
    """Return the text, with every line ending in a line feed."""
    text = UnicodeDammit(content, user_encodings=_ENCODINGS).unicode_markup or ""
    if "\0" in text:
        raise InputError(f"{path}: not text, or UTF-16 without a byte order mark; save it as UTF-8")
    return io.StringIO(text.lstrip("\ufeff").rstrip("\x1a"), newline=None).read()


@contextmanager
def atomic_file(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` once the block has ended well."""
    path = Path(path)
    scratch = path.parent / f".{secrets.token_hex(4)}.{path.name}"
    with attempt("write", path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)


@contextmanager
def atomic_files(folder: Path, stale: Sequence[str] = ()) -> Iterator[Path]:
    """Yield a scratch folder whose files move to `folder` once the block has ended well.

    Their namesakes and the `stale` files all go before the first arrives, so that two runs never
    mix, and come back if a move fails. JSON files go first and arrive last, so a summary marks a
    whole result.
    """
    scratch = folder / f".{secrets.token_hex(4)}"
    new, old = scratch / "new", scratch / "old"
    with attempt("write", folder):
        for each in folder, new, old:
            each.mkdir(parents=True, exist_ok=True)
        try:
            yield new
            _exchange(folder, new, old, stale)
        except BaseException as error:
            # Should even the way back fail, the old files survive in the scratch folder.
            if not any(old.iterdir()):
                shutil.rmtree(scratch, ignore_errors=True)
            if isinstance(error, InputError):
                raise InputError(str(error).replace(str(new), str(folder))) from None
            raise
        shutil.rmtree(scratch, ignore_errors=True)


def _exchange(folder: Path, new: Path, old: Path, stale: Sequence[str]) -> None:
    """Move files from `folder` to `old`, then from `new` to `folder`: all of them or none."""
    staged = sorted((path.name for path in new.iterdir()), key=lambda name: name.endswith(".json"))
    leaving = [folder / name for name in (*staged[::-1], *stale)]
    if blocked := [path for path in leaving if path.is_dir()]:
        raise InputError(f"{blocked[0]}: cannot write: a folder has this name")
    with ExitStack() as way_back:
        for path in leaving:
            if os.path.lexists(path):
                path.replace(old / path.name)
                way_back.callback((old / path.name).replace, path)
        for name in staged:
            (new / name).replace(folder / name)
            way_back.callback((folder / name).unlink)
        way_back.pop_all()


def write_csv(frame: pd.DataFrame, path: str | os.PathLike[str], *, index: bool = False) -> None:
    """Write a table as UTF-8, with an apostrophe before text that looks like a formula."""
    frame = frame.copy().reset_index() if index else frame.copy()  # A copy joins pandas's blocks.
    for position, dtype in enumerate(frame.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            frame.isetitem(position, frame.iloc[:, position].map(_guarded))
    with atomic_file(path) as scratch:
        frame.rename(columns=_guarded).to_csv(scratch, index=False, lineterminator="\n")


def _guarded(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and FORMULA.match(cell) else cell
