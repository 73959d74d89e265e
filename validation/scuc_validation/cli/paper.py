"""`scuc-validate paper`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from scuc_pyomo.cli import console
from scuc_validation.cli.tables import print_table


def paper(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Write Figure 2, CSV files and report.html here.")
    ] = Path("scuc-paper"),
    as_json: console.Json = False,
) -> None:
    """Reproduce the paper's Table 6 and Figure 2."""
    console.require_folder(out)
    with console.progress_bar("Checking, dispatching and solving guo31"):
        from scuc_pyomo.files import atomic_files
        from scuc_validation.paper import reproduce, write_results

        results = reproduce()
        with atomic_files(out) as folder:
            write_results(results, folder, console.REPORT)
    if as_json:
        tables = {"hours": results.hours, "costs": results.costs}
        records = {
            name: json.loads(table.to_json(orient="records")) for name, table in tables.items()
        }
        console.print_json(
            {"agrees": results.agrees, "microseconds": results.microseconds, **records}
        )
    else:
        for name, fact in results.facts():
            console.say(f"{name:<11}{fact}")
        console.say()
        costs = results.costs.astype(object).where(results.costs.notna(), None)
        print_table(list(costs), costs.itertuples(index=False))
    console.tell_written(out)
    if not results.agrees:
        raise typer.Exit(console.NEGATIVE)
