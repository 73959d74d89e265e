"""The public interface is a promise. `python -m tests.test_interface` records additions to it."""

import dataclasses
import importlib
import inspect

import typer

from tests.support import DATA

RECORD = DATA / "interface.txt"
PACKAGES = [f"scuc_pyomo{part}" for part in ("", ".blocks", ".case", ".prefilter", ".report")]
BUILT_BY_USERS = {"Prefilter", "Reference", "Multipliers"}


def arguments(label, function):
    """Describe each argument apart, so that a new option changes no line."""
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        place = position if each.kind == each.POSITIONAL_OR_KEYWORD else each.kind.name.lower()
        default = "" if each.default is each.empty else f" = {each.default!r}"
        if each.name != "self":
            yield f"{label}({place}: {each.name}{default})"


def members(label, kind):
    if kind.__name__ in BUILT_BY_USERS:
        yield from arguments(label, kind)
    own = [base for base in kind.__mro__ if base.__module__.startswith("scuc_")]
    fields = (
        [each.name for each in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    )
    for name in {*fields, *(name for base in own for name in vars(base))}:
        if not name.startswith("_"):
            yield f"{label}.{name}"
            if callable(member := getattr(kind, name, None)):
                yield from arguments(f"{label}.{name}", member)


def interface():
    for package in [*PACKAGES, "scuc_validation"]:
        module = importlib.import_module(package)
        for name in module.__all__:
            label, value = f"{package}.{name}", getattr(module, name)
            yield label
            if inspect.isfunction(value):
                yield from arguments(label, value)
            elif inspect.isclass(value) and not name.endswith("Block"):
                yield from members(label, value)
    for program, package in ("scuc", "scuc_pyomo"), ("scuc-validate", "scuc_validation"):
        app = importlib.import_module(f"{package}.cli")._app
        for name, command in typer.main.get_command(app).commands.items():
            flags = (flag for each in command.params for flag in each.opts if flag[0] == "-")
            yield from (f"{program} {name} {flag}" for flag in flags)


def test_nothing_promised_has_gone_and_nothing_is_public_by_accident():
    promised, present = set(RECORD.read_text("utf-8").splitlines()), set(interface())
    assert not promised - present, "these were promised to keep working"
    assert not present - promised, "make these private, or record them"


if __name__ == "__main__":
    promised = RECORD.read_text("utf-8").splitlines() if RECORD.exists() else []
    RECORD.write_text("\n".join(sorted({*promised, *interface()})) + "\n", "utf-8")
