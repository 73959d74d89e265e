"""The `scuc-validate` command. Each subcommand imports what it needs only when it runs."""

from scuc_pyomo.cli.console import new_app, run
from scuc_validation.cli.bench import bench
from scuc_validation.cli.paper import paper
from scuc_validation.cli.theorem import replay, theorem

_app = new_app("Check the pre-filter against HiGHS, and time the library beside its baselines.")
for _command in (theorem, replay, paper, bench):
    _app.command()(_command)


def main(arguments: list[str] | None = None) -> None:
    run(_app, arguments)
