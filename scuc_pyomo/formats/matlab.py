"""The assignments of a MATPOWER case file. The file is parsed and never run."""

import re
from dataclasses import dataclass

from scuc_pyomo.case.tables.problems import Problems, quoted
from scuc_pyomo.errors import InputError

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
    """What was assigned to one field of the case, and on which line."""

    name: str
    text: str
    line: int

    @property
    def is_empty(self) -> bool:
        return not self.text.strip("[]{} \t\n;")

    def place(self, problems: Problems) -> str:
        return f"{problems.source}, line {self.line}, {self.name}"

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
                    place = f"line {line}, {self.name} row {len(rows) + 1}"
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
                "and this file is never run; load it in MATPOWER and write it with savecase"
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
