"""Write the manual's reference pages from the code: `python -m tests.reference_pages`."""

import ast
import importlib
import inspect
import re
import sys
from functools import cached_property
from itertools import pairwise
from pathlib import Path

import typer

from scuc_pyomo.blocks.descriptions import VARIABLES
from scuc_pyomo.case.column import MOST_COST, MOST_POWER, UNLIMITED_FROM
from scuc_pyomo.case.tables.headings import COLUMN_NAMES, TABLE_NAMES
from scuc_pyomo.case.tables.schema import REQUIRED_TABLES, SETTINGS, TABLES
from scuc_pyomo.errors import MOST
from scuc_pyomo.uncertainty.reading import COLUMNS as SCENARIO_COLUMNS
from tests.support import ROOT

PACKAGES = [f"scuc_pyomo{part}" for part in ("", ".case", ".prefilter", ".blocks", ".report")]
PACKAGES.append("scuc_validation")
PROGRAMS = {"scuc": "scuc_pyomo.cli", "scuc-validate": "scuc_validation.cli"}
BUILT_BY_USERS = {"Prefilter", "Reference", "Multipliers", "Scenarios"}
TYPES = {"limit": "number or `-`", "whole": "whole number", "flag": "0 or 1", "name": "text"}


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    escaped = ([cell.replace("|", r"\|") for cell in cells] for cells in lines)
    return "\n".join(f"| {' | '.join(cells)} |" for cells in escaped)


def columns_table(columns, first):
    def row(column):
        kind, unit = TYPES.get(column.kind, column.kind), column.unit.replace("$", r"\$")
        return f"`{column.name}`", kind, unit, column.shown_default, column.meaning

    return table([first, "Type", "Unit", "Default", "Meaning"], map(row, columns.values()))


def tables_page():
    yield "# Table reference"
    yield (
        "Every column of the [case tables](tables.md). An empty cell takes the default. "
        r"\$ stands for any one currency."
    )
    for name, columns in TABLES.items():
        yield f"## {name}" + (" (required)" if name in REQUIRED_TABLES else "")
        if name == "demand":
            yield "Either `period` and one column per bus, headed by its name, or:"
        if name == "reserve":
            yield (
                "Each of `reserve_products` may have a column of its own, and `reserve` is then "
                "optional. An empty cell or a missing column is 0."
            )
        yield columns_table(columns, "Column")
    yield columns_table(SETTINGS, "Setting")
    yield "## p_max and p_min"
    yield (
        "The wide forms of those columns of `profiles`: `period`, then one column per unit, headed "
        "by its name. An empty cell takes the unit's value."
    )
    yield "## Scenarios"
    yield "The table of `read_scenarios`, which is no part of a case."
    yield columns_table(SCENARIO_COLUMNS, "Column")
    yield "## Other names"
    for first, names in ("Table", TABLE_NAMES), ("Column or setting", COLUMN_NAMES):
        yield table([first, "Also called"], ((f"`{name}`", names[name]) for name in names))
    yield "## Limits"
    yield (
        f"Powers lie within ±{MOST_POWER:g} MW and costs within ±{MOST_COST:g}. A limit or penalty "
        f"price of {UNLIMITED_FROM:g} or more means unlimited or hard. In any format, input beyond "
        "these sizes is refused:"
    )
    yield table(["What", "At most"], ((what, f"{most:,}") for what, most in MOST.items()))


def as_markdown(doc):
    """Turn the section `Args:` into a list. Other indented text is an equation."""

    def as_list(section):
        items = re.split(r"\n    (?=\w)", section[1])[1:]
        pairs = (" ".join(item.split()).split(": ", 1) for item in items)
        return "\n".join(f"- `{'`, `'.join(names.split(', '))}`: {text}" for names, text in pairs)

    return re.sub(r"^Args:((?:\n    .*)+)", as_list, doc or "", flags=re.MULTILINE)


def call(name, function):
    parameters = [
        each.replace(annotation=each.empty)
        for each in inspect.signature(function).parameters.values()
        if each.name != "self" and (each.name, each.kind) != ("index", each.VAR_POSITIONAL)
    ]
    return f"`{name}{inspect.Signature(parameters)}`"


def field_docs(kind):
    """Return the strings that follow the annotated attributes of a class."""
    body = definition(kind).body
    return {
        field.target.id: after.value.value if is_text(after) else ""
        for field, after in pairwise([*body, None])
        if isinstance(field, ast.AnnAssign)
    }


def is_text(node):
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def definition(kind):
    """Stored classes give their package as their module, so the search starts from there."""
    file = Path(inspect.getfile(kind))
    paths = file.parent.glob("*.py") if file.stem == "__init__" else [file]
    nodes = (node for path in paths for node in ast.parse(path.read_text("utf-8")).body)
    return next(n for n in nodes if isinstance(n, ast.ClassDef) and n.name == kind.__name__)


def members(kind):
    """Return each public attribute's description, and the methods."""
    attributes, methods = {}, {}
    for base in reversed([each for each in kind.__mro__ if each.__module__.startswith("scuc_")]):
        attributes |= field_docs(base)
        for name, member in vars(base).items():
            if isinstance(member, property | cached_property):
                attributes[name] = inspect.getdoc(member) or ""
            elif inspect.isroutine(member) and name not in attributes:
                methods[name] = getattr(kind, name)
    return ({k: v for k, v in each.items() if k[0] != "_"} for each in (attributes, methods))


def public_names():
    """Yield each package, name and value, under the first package that exports it."""
    seen = []
    for package in PACKAGES:
        module = importlib.import_module(package)
        for name in sorted(module.__all__, key=str.casefold):
            value = getattr(module, name)
            if not inspect.ismodule(value) and value not in seen:
                seen.append(value)
                yield package, name, value


def described(name, value):
    if name.endswith("Block"):
        yield call(name, value._ComponentDataClass._build)
        if family := getattr(value._ComponentDataClass, "_family", None):
            yield f"In an `SCUCBlock`, this is the child `{family.name}`."
    elif inspect.isfunction(value) or name in BUILT_BY_USERS:
        yield call(name, value)
    yield as_markdown(inspect.getdoc(value))
    if inspect.isclass(value) and not name.endswith("Block"):
        attributes, methods = members(value)
        rows = [(f"`{key}`", " ".join(doc.split())) for key, doc in attributes.items() if doc]
        if plain := [key for key, doc in attributes.items() if not doc]:
            rows.append((", ".join(f"`{key}`" for key in plain), ""))
        if rows:
            yield table(["Attribute", "Holds"], rows)
        for key, method in methods.items():
            yield f"#### {name}.{key}"
            yield call(key, method)
            yield as_markdown(inspect.getdoc(method))


def interface_page():
    yield "# Interface reference"
    yield (
        "These names, with the [commands](commands.md) and the [tables](formats/reference.md), "
        "keep working in later releases. Everything else is private, as are the constructors that "
        "are not shown. A pickled case loads in later releases; other pickles hold for one only."
    )
    last = None
    for package, name, value in public_names():
        if package != last:
            yield f"## {package}"
            yield as_markdown(inspect.getdoc(sys.modules[last := package]))
            if package.endswith("blocks"):
                yield "### Variables"
                yield table(["Name", "Meaning"], ((f"`{k}`", v) for k, v in VARIABLES.items()))
        yield f"### {name}"
        yield from described(name, value)


def commands_page():
    yield "# Command reference"
    for program, package in PROGRAMS.items():
        group = typer.main.get_command(importlib.import_module(package)._app)
        yield f"## {program}"
        yield inspect.cleandoc(group.help)
        for name, command in group.commands.items():
            yield f"### {program} {name}"
            yield inspect.cleandoc(command.help)
            yield table(["Argument", "Default", "Meaning"], map(argument_row, command.params))


def argument_row(argument):
    name = ", ".join(f"`{each}`" for each in argument.opts)
    shown = isinstance(argument.default, int | float | str) and argument.default is not False
    label = name if argument.opts[0][0] == "-" else f"`{argument.name.upper()}`"
    return label, str(argument.default) if shown else "", argument.help or ""


def pages():
    notice = (
        "<!-- Made from the schema and the docstrings by `python -m tests.reference_pages`. -->"
    )
    made = {
        "formats/reference.md": tables_page(),
        "reference.md": interface_page(),
        "commands.md": commands_page(),
    }
    return {
        ROOT / "docs" / name: "\n\n".join(filter(None, [notice, *parts])) + "\n"
        for name, parts in made.items()
    }


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
