"""How a command runs and speaks: exit codes, common options, plain output and progress."""

import json
import os
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from scuc_pyomo.cli.case_options import with_outages_joined
from scuc_pyomo.errors import InputError, InputWarning
from scuc_pyomo.text import printable

NEGATIVE, BAD_INPUT, FAILED, INTERRUPTED = 1, 2, 3, 130
"""Exit codes. `NEGATIVE` is an answer: infeasible, no solution, or a disagreement."""

REPORT = "report.html"

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Write CSV files and report.html here.")
]
Workers = Annotated[int, typer.Option(metavar="N", help="Processes on this machine.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]


class _Commands(TyperGroup):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        return super().parse_args(ctx, with_outages_joined(args))

    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except (EOFError, BrokenPipeError) as error:
            # Typer would turn these into exit code 1, which is an answer here.
            raise RuntimeError(repr(error)) from error


class _GuardedStream:
    """Notes a failed write in `error` and goes on, so that a command still saves its results."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream
        self.error: OSError | None = None
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        self._attempt("write", text)
        return len(text)

    def flush(self) -> None:
        self._attempt("flush")

    def close(self) -> None:
        """Leave the stream open: it is the process's."""

    def _attempt(self, method: str, *arguments: str) -> None:
        if self._stream is None or self.error is not None:
            return
        try:
            getattr(self._stream, method)(*arguments)
        except OSError as error:
            self.error = error
            # Python would try what is left in the buffer again as it exits, and complain.
            with suppress(OSError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self._stream.fileno())


def new_app(summary: str) -> typer.Typer:
    return typer.Typer(
        cls=_Commands,
        help=summary,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )


def run(app: typer.Typer, arguments: list[str] | None = None) -> None:
    """Run a command and exit with its code. Whatever fails gives a message, not a traceback."""
    arguments = sys.argv[1:] if arguments is None else arguments
    out, err = _GuardedStream(sys.stdout), _GuardedStream(sys.stderr)
    with redirect_stdout(out), redirect_stderr(err), warnings.catch_warnings():
        warnings.simplefilter("default", InputWarning)
        warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
        code = _exit_code(app, arguments)
        out.flush()
        # A reader that closes its pipe, as `head` does, has had all that it wants.
        if out.error is not None and not isinstance(out.error, BrokenPipeError):
            tell(f"error: cannot write to standard output: {out.error.strerror or out.error}")
            code = max(code, BAD_INPUT)
    sys.exit(code)


def _exit_code(app: typer.Typer, arguments: list[str]) -> int:
    try:
        app(args=arguments)
    except SystemExit as end:
        return int(end.code or 0)
    except KeyboardInterrupt:
        return INTERRUPTED
    except Exception as error:
        code, message = _explained(error)
        tell(f"error: {message}")
        if "--json" in arguments:
            print_json({"error": message})
        return code
    return 0


def _explained(error: Exception) -> tuple[int, str]:
    if isinstance(error, InputError):
        return BAD_INPUT, str(error)
    if isinstance(error, MemoryError):
        return BAD_INPUT, "not enough memory"
    if sys.flags.dev_mode:
        traceback.print_exception(error)
    cause = f"{type(error).__name__}: {error}"
    return FAILED, f"unexpected failure ({cause}); PYTHONDEVMODE=1 shows where"


def say(text: object = "") -> None:
    """Print a result."""
    print(printable(str(text)))


def tell(text: object) -> None:
    """Print what is not a result."""
    print(printable(str(text)), file=sys.stderr)


def tell_written(out: Path) -> None:
    tell(f"Wrote the tables and {out / REPORT}")


def print_json(result: dict[str, Any]) -> None:
    print(json.dumps(result, allow_nan=False))


def require_folder(out: Path | None) -> None:
    """Find out before the work, not after it, that its results cannot be written."""
    if out is None:
        return
    from scuc_pyomo.formats.tables import holds_case

    existing = next(path for path in (out, *out.absolute().parents) if os.path.lexists(path))
    if not existing.is_dir():
        raise InputError(f"--out {out}: {existing} is not a folder")
    if out.is_dir() and holds_case(out):
        raise InputError(f"--out {out}: this folder holds a case; name another for the results")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"--out {out}: no permission to write in {existing}")


@contextmanager
def progress_bar(description: str) -> Iterator[Callable[[int, int | None], None]]:
    """Yield a function of (done, total) that draws a bar, if standard error is a terminal."""
    from rich import progress

    with _display(progress.BarColumn(), progress.MofNCompleteColumn()) as display:
        task = display.add_task(printable(description), total=None)
        yield lambda done, total: display.update(task, completed=done, total=total)


@contextmanager
def solver_progress() -> Iterator[Callable[[Any], None]]:
    """Yield a function that shows a solver's `Progress`: live in a terminal, else now and then."""
    from rich import progress

    with _display(progress.BarColumn(bar_width=12)) as display:
        task, next_line = display.add_task("starting", total=None), 5.0

        def show(step: Any) -> None:
            nonlocal next_line
            forms = {"cost": ",.2f", "bound": ",.2f", "gap": ".3%"}
            known = {name: value for name in forms if (value := getattr(step, name)) is not None}
            text = ", ".join([step.stage, *(f"{n} {v:{forms[n]}}" for n, v in known.items())])
            display.update(task, description=text)
            if display.disable and step.seconds >= next_line:
                tell(f"{step.seconds:.0f} s: {text}")
                next_line = step.seconds + 5.0

        yield show


def _display(*columns: Any) -> Any:
    from rich import console, progress

    terminal = console.Console(stderr=True)
    terminal.quiet = not terminal.is_terminal  # Older versions print a blank line even if disabled.
    return progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        *columns,
        progress.TimeElapsedColumn(),
        console=terminal,
        transient=True,
        redirect_stdout=False,
        disable=not terminal.is_terminal,
    )
