"""The `scuc` command. Each command imports what it needs, so that `--help` starts at once."""

from typing import Annotated

import typer

from scuc_pyomo import __version__
from scuc_pyomo.cli import assess, cases, check, kernels, solutions
from scuc_pyomo.cli.case_options import with_case_options
from scuc_pyomo.cli.console import new_app, run, say

_app = new_app(
    "Check, solve, simulate, repair and assess security-constrained unit commitments.\n\n"
    "Exit codes: 0 fine, 1 infeasible or no solution, 2 bad input, 3 unexpected failure "
    "(PYTHONDEVMODE=1 adds the traceback), 130 Ctrl-C. Progress and warnings go to standard error."
)
_SOLVERS = solutions.solve, solutions.simulate, solutions.repair
for _command in check.check, *_SOLVERS, assess.assess, cases.info, cases.convert:
    _app.command()(with_case_options(_command))
_app.command("compile")(kernels.compile_kernels)


def _show_version(asked: bool) -> None:
    if asked:
        say(f"scuc-pyomo {__version__}")
        raise typer.Exit


@_app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass


def main(arguments: list[str] | None = None) -> None:
    run(_app, arguments)
