"""A file's bytes and text, within the size limit, whatever its packing and encoding."""

import codecs
import gzip
import io
import os
import zlib
from pathlib import Path
from typing import Any

from scuc_pyomo._errors import InputError
from scuc_pyomo.case._limits import MOST, check_size
from scuc_pyomo.case._problems import quoted

BYTES = "bytes in a file, packed or unpacked"
BUNDLED = Path(__file__).parent.parent / "data"

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"


def as_path(source: Any) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"expected a path, not a {type(source).__name__}")
    text = os.fsdecode(source)
    if not text or "\0" in text or max(map(len, Path(text).parts), default=0) > 255:
        raise InputError(f"{quoted(text)} is not a path")
    return Path(os.path.expanduser(text))  # noqa: PTH111  (pathlib's raises on an unknown user)


def read_bytes(path: Path) -> bytes:
    """Return a file's content, unpacked if it is gzip."""
    try:
        size = path.stat().st_size
        if not path.is_file():
            raise InputError(f"{path}: not a file")
        check_size(str(path), BYTES, size)
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror or error}") from None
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
    """Decode UTF-8, UTF-16 or Windows-1252, with every line ending in a line feed."""
    for encoding in _encodings(content):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{path}: not text in UTF-8, UTF-16 or Windows-1252")


def _encodings(content: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return (encoding,)
    if b"\0" in content[:2]:
        return ("utf-16-be" if content[0] == 0 else "utf-16-le",)
    return "utf-8", "cp1252"
