"""The fields of a MATPOWER case, from a MAT-file or from a script, which is never run."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.io import loadmat

from scuc_pyomo.case.tables.problems import Problems
from scuc_pyomo.errors import InputError
from scuc_pyomo.text import quoted

_STRING = r"""'(?:[^'\n]|'')*+'|"[^"\n]*+\""""
_COMMENT_OR_STRING = re.compile(rf"(?P<string>{_STRING})|(?P<dots>\.\.\.)[^\n]*|[%#][^\n]*")
_GAP = re.compile(r"[\s;,]*+")
_HEADER = re.compile(r"function\b[ \t]*(?:(\w+)|\[[ \t]*(\w+)[ \t]*\])?[^\n]*")
_ASSIGNMENT = re.compile(
    rf"""(\w+)\.([\w.]++)[ \t]*+=[ \t]*+
    (\[[^\]]*+\] | \{{(?:{_STRING}|[^}}'"])*+\}} | {_STRING} | [\w.+-]++)[ \t]*+(?=[;,\n]|\Z)""",
    re.VERBOSE,
)
_END = re.compile(r"(?:end|endfunction|return)[\s;]*+\Z")


@dataclass(frozen=True)
class Field:
    """What was assigned to one field of the case, and on which line: 0 in a MAT-file."""

    name: str
    text: str
    line: int

    @property
    def is_empty(self) -> bool:
        return not self.text.strip("[]{} \t\n;")

    def place(self, problems: Problems) -> str:
        return f"{problems.source}, {self._at(self.line)}"

    def _at(self, line: int) -> str:
        return f"line {line}, {self.name}" if self.line else self.name

    def rows(self, problems: Problems) -> list[tuple[str, list[float]]]:
        """Read a matrix: each row's place in the file, and its numbers."""
        rows: list[tuple[str, list[float]]] = []
        held = ""
        for line, text in enumerate(self.text.strip("[]").split("\n"), self.line):
            if text.endswith("..."):
                held += f"{text[:-3]} "
                continue
            for row in (held + text).replace(",", " ").split(";"):
                if words := row.split():
                    place = f"{self._at(line)} row {len(rows) + 1}"
                    rows.append((place, _numbers(words, place, problems)))
            held = ""
        return rows

    def names(self) -> list[str]:
        """Read the first string of each row of a cell array."""
        names, fresh = [], True
        for token in re.findall(rf"{_STRING}|[;\n]", self.text):
            if fresh and len(token) > 1:
                names.append(token[1:-1].replace("''", "'").strip())
            fresh = len(token) == 1
        return names


def is_mat_file(content: bytes) -> bool:
    return content.startswith(b"MATLAB 5.0 MAT-file")


def load_mat_file(content: bytes, source: str) -> dict[str, Field]:
    """Read the struct `mpc` or, as MATPOWER does without one, the variables themselves."""
    try:
        variables = loadmat(io.BytesIO(content))
    except Exception as error:  # Damage surfaces as almost any type.
        raise InputError(f"{source}: damaged MAT-file: {quoted(error)}") from None
    named = {name: value for name, value in variables.items() if not name.startswith("__")}
    case = _members(named["mpc"]) if "mpc" in named else named
    return {field.name: field for field in _fields(case, "")}


def _members(value: Any) -> dict[str, Any]:
    """Return what a struct holds, and nothing for any other value."""
    struct = np.asarray(value)
    names = struct.dtype.names if struct.size == 1 else None
    return {name: struct[name].item() for name in names or ()}


def _fields(values: dict[str, Any], prefix: str) -> Iterator[Field]:
    for name, value in values.items():
        if members := _members(value):
            yield from _fields(members, f"{prefix}{name}.")
        else:
            yield Field(prefix + name, "" if 0 in np.shape(value) else _literal(value), 0)


def _literal(value: Any) -> str:
    """Write an array as a script would, so that both kinds of file are read alike."""
    array = np.atleast_2d(value)
    if array.dtype.kind in "biufc":
        # Some releases of pandapower store their real tables as complex numbers.
        return ";".join(" ".join(map(repr, row)) for row in array.real.astype(float).tolist())
    texts = ("".join(map(str, np.ravel(cell))) for cell in array[:, :1].flat)
    return ";".join("'" + text.replace("'", "''") + "'" for text in texts)


def parse_matlab(text: str, source: str) -> dict[str, Field]:
    code = _COMMENT_OR_STRING.sub(lambda m: m["string"] or m["dots"] or "", _without_blocks(text))
    fields: dict[str, Field] = {}
    variable, position, counted, line = "mpc", 0, 0, 1
    while (position := _GAP.match(code, position).end()) < len(code):  # type: ignore[union-attr]
        line, counted = line + code.count("\n", counted, position), position
        if not fields and (found := _HEADER.match(code, position)):
            if not (variable := found[1] or found[2]):
                cause = "MATPOWER's version 1 is not read; save it as version 2"
                raise InputError(f"{source}: {cause}")
        elif (found := _ASSIGNMENT.match(code, position)) and found[1] == variable:
            if found[2] in fields:
                raise InputError(f"{source}, line {line}: {variable}.{found[2]} is assigned twice")
            fields[found[2]] = Field(found[2], found[3], line)
        elif not (found := _END.match(code, position)):
            statement = quoted(code[position : position + 80].partition("\n")[0].strip())
            raise InputError(
                f"{source}, line {line}: {statement} is an executable statement or is cut short, "
                "and this file is never run; in MATPOWER, run mpc = loadcase('grid.m') and "
                "save('-v7', 'grid.mat', 'mpc'), and read grid.mat"
            )
        position = found.end()
    return fields


def _without_blocks(text: str) -> str:
    """Blank the lines from %{ to %}, keeping the line numbers."""
    if "%{" not in text:
        return text
    lines, depth = [], 0
    for line in text.split("\n"):
        depth += line.strip() == "%{"
        lines.append("" if depth else line)
        depth -= depth > 0 and line.strip() == "%}"
    return "\n".join(lines)


def _numbers(words: list[str], place: str, problems: Problems) -> list[float]:
    try:
        return list(map(float, words))
    except ValueError as error:
        word = quoted(str(error).partition(": ")[2].strip("'"))
        problems.error(f"{problems.source}, {place}", f"{word} is not a plain number")
        return [0.0] * len(words)
