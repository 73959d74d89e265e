"""Write docs/formats/reference.md from the schema: `python -m tests.formats.table_reference`."""

from scuc_pyomo.case.column import MOST_COST, MOST_POWER, UNLIMITED_FROM
from scuc_pyomo.case.tables.headings import COLUMN_NAMES, TABLE_NAMES
from scuc_pyomo.case.tables.schema import REQUIRED_TABLES, SETTINGS, TABLES
from scuc_pyomo.errors import MOST
from tests.support import ROOT

PAGE = ROOT / "docs" / "formats" / "reference.md"
TYPES = {"limit": "number or `-`", "whole": "whole number", "flag": "0 or 1", "name": "text"}


def describe(columns, first):
    lines = [f"| {first} | Type | Unit | Default | Meaning |", "|---|---|---|---|---|"]
    for c in columns.values():
        default = "required" if c.default is None else c.default_text or f"{c.default:g}"
        unit = c.unit.replace("$", r"\$")
        lines.append(
            f"| `{c.name}` | {TYPES.get(c.kind, c.kind)} | {unit} | {default} | {c.meaning} |"
        )
    return "\n".join(lines)


def other_names(names, first):
    rows = (f"| `{name}` | {others} |" for name, others in names.items())
    return "\n".join([f"| {first} | Also called |", "|---|---|", *rows])


def page():
    parts = [
        "<!-- Made from the schema by `python -m tests.formats.table_reference`. -->",
        "# Table reference",
        "Every column of the [case tables](tables.md). An empty cell takes the default. "
        r"\$ stands for any one currency.",
    ]
    for name, columns in TABLES.items():
        parts.append(f"## {name}" + (" (required)" if name in REQUIRED_TABLES else ""))
        if name == "demand":
            parts.append("Either `period` and one column per bus, headed by its name, or:")
        if name == "reserve":
            parts.append(
                "Each of `reserve_products` may have a column of its own, and `reserve` is then "
                "optional. An empty cell or a missing column is 0."
            )
        parts.append(describe(columns, "Column"))
    parts += [
        describe(SETTINGS, "Setting"),
        "## p_max and p_min",
        "The wide forms of those columns of `profiles`: `period`, then one column per unit, headed "
        "by its name. An empty cell takes the unit's value.",
        "## Other names",
        other_names(TABLE_NAMES, "Table"),
        other_names(COLUMN_NAMES, "Column or setting"),
        "## Limits",
        f"Powers lie within ±{MOST_POWER:g} MW and costs within ±{MOST_COST:g}. A limit or penalty "
        f"price of {UNLIMITED_FROM:g} or more means unlimited or hard. In any format, input beyond "
        "these sizes is refused:",
        "| What | At most |\n|---|--:|\n" + "\n".join(f"| {k} | {n:,} |" for k, n in MOST.items()),
    ]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
