"""What the manual shows is a promise. `python -m tests.test_interface` records additions to it."""

import dataclasses
import importlib
import inspect
import json
import pickle
import re
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
import typer
from pyomo.contrib.solver.common.config import BranchAndBoundConfig

import scuc_pyomo as scuc
from scuc_validation import random_case
from scuc_validation.campaign.distinct import fingerprint
from tests.reference_pages import BUILT_BY_USERS, PACKAGES
from tests.support import (
    DATA,
    ROOT,
    TINY,
    WITH_DEVICES,
    all_schedules,
    case_from_text,
    without_kernels,
)

RECORD = DATA / "interface.txt"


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


def names():
    for package in PACKAGES:
        module = importlib.import_module(package)
        for name in module.__all__:
            label, value = f"{package}.{name}", getattr(module, name)
            yield label
            if package != "scuc_pyomo" and name in scuc.__all__:
                continue  # It is described there.
            if inspect.isfunction(value):
                yield from arguments(label, value)
            elif name.endswith("Block"):
                yield from arguments(label, value._ComponentDataClass._build)
            elif inspect.isclass(value):
                yield from members(label, value)
    for program, package in ("scuc", "scuc_pyomo"), ("scuc-validate", "scuc_validation"):
        app = importlib.import_module(f"{package}.cli")._app
        for name, command in typer.main.get_command(app).commands.items():
            flags = (flag for each in command.params for flag in each.opts if flag[0] == "-")
            yield from (f"{program} {name} {flag}" for flag in flags)
    own = set(pyo.SolverFactory("scuc").config) - set(BranchAndBoundConfig())
    yield from (f"solver scuc: {name}" for name in own)
    yield from (
        f"scuc.prefilter: {name}" for name in pyo.TransformationFactory("scuc.prefilter").CONFIG
    )


def sample_cases():
    """Between them, these have every kind of row and break every rule."""
    yield from (random_case(seed, units=6, periods=7, penalties=seed < 4) for seed in range(12))
    yield random_case(0, links=True)
    yield from (random_case(seed, devices=True, penalties=seed < 3) for seed in range(6))
    for folder in *sorted(TINY.iterdir()), *sorted(WITH_DEVICES.iterdir()):
        if folder.is_dir():
            yield scuc.read_case(folder)


def components(case, mutable=False):
    """Describe each component of a model, with what each place of its index stands for."""
    model = scuc.build_model(case, injection_buses=case.bus_names[:1], lines="all", mutable=mutable)
    names_by_kind = {kind: getattr(case, f"{kind}_names") for kind in ("bus", "line", "unit")} | {
        "link": case.links.names,
        "store": case.storage.names,
        "product": ("reserve", *case.reserve_products.names),
        "constraint": case.constraints.names,
        "contingency": case.contingencies.names,
    }
    kinds = {name: kind for kind, listed in names_by_kind.items() for name in listed}
    for component in model.component_objects():
        if ".tightening." in component.name:
            continue
        yield f"model.{component.name}: {component.ctype.__name__}"
        for key in component if component.is_indexed() else ():
            places = key if isinstance(key, tuple) else (key,)
            yield f"model.{component.name}[{', '.join(kinds.get(p, 'int') for p in places)}]"
            break


def whole_number_places():
    """Tell apart the places of an index that hold whole numbers, by the values that they take."""
    case = case_from_text(
        units="unit,bus,p_max,cost_quadratic\nA,a,50,0\nB,b,90,1",
        demand="period,b\n1,5\n2,5\n3,5\n4,5",
        lines="line,from_bus,to_bus,reactance,limit,outage\nL,a,b,1,9,1\nM,a,b,1,9,1",
        cost_curves="unit,power,cost\nA,0,0\nA,20,20\nA,50,80",
        startup_costs="unit,periods_off,cost\nA,1,1\nA,3,9",
    )
    for component in scuc.build_model(case, lines="all", cost_tolerance=0.1).component_objects():
        shown = component.ctype is not pyo.Set and ".tightening." not in component.name
        if shown and component.is_indexed() and len(component):
            keys = [key if isinstance(key, tuple) else (key,) for key in component]
            ranges = (f"{min(place)}..{max(place)}" for place in zip(*keys, strict=True))
            yield f"model.{component.name} runs over [{', '.join(ranges)}]"


def words_in_verdicts(case):
    rng = np.random.default_rng(0)
    few = case.units.status.size <= 10
    schedules = all_schedules(case) if few else rng.random((20, *case.units.status.shape)) < 0.9
    for method in ["exact"] if case._devices else ["exact", "subgradient"]:
        for verdict in scuc.Prefilter(case, method=method).check_many(schedules[:64]):
            yield f"decided_by: {verdict.decided_by}"
            yield from (f"rule: {reason.rule}" for reason in verdict.reasons)


def words_in_rare_results():
    impossible = scuc.read_case(TINY / "each_period_passes_alone")
    yield f"rule: {scuc.repair(impossible, np.ones((2, 2))).reasons[0].rule}"
    with without_kernels():
        yield from words_in_verdicts(scuc.read_case(WITH_DEVICES / "storage_makes_it_feasible"))


def keys_of(label, value):
    if isinstance(value, list):
        for item in value:
            yield from keys_of(f"{label}[]", item)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield f"{label}.{key}"
            yield from keys_of(f"{label}.{key}", item)


def files(folder):
    case = case_from_text(
        units="unit,bus,p_min,p_max,must_run\nA,a,40,90,1\nB,b,0,10,0",
        demand="period,b\n1,20\n2,150",
        reserve="period,reserve\n1,0\n2,10",
        lines="line,from_bus,to_bus,reactance,limit\nL,a,b,1,50",
        settings="setting,value\nunserved_price,9\nsurplus_price,9\n"
        "reserve_shortfall_price,1\noverload_price,1",
    )
    scuc.solve(case).write(folder / "solve")
    for path in WITH_DEVICES.glob("*/units.csv"):
        scuc.solve(scuc.read_case(path.parent)).write(folder / f"solve.{path.parent.name}")
    guo31 = scuc.read_case("guo31")
    broken = scuc.read_schedule("guo31_table6", guo31)
    broken.loc["G7", 8:] = False
    scuc.repair(guo31.slice(1, 2), np.zeros((16, 2))).write(folder / "repair")
    scuc.dispatch(guo31, broken).write(folder / "dispatch")
    scuc.write_schedule(broken, folder / "broken.csv", guo31)
    command = "check", "guo31", folder / "broken.csv", "--json", "--out", folder / "check"
    program = sys.executable, "-c", "from scuc_pyomo.cli import main; main()"
    printed = subprocess.run([*program, *command], capture_output=True, text=True).stdout
    yield from keys_of("scuc check --json", json.loads(printed))
    for path in sorted(folder.glob("*/*")):
        label = f"{'check' if path.parent.name == 'check' else 'solution'}/{path.name}"
        yield label
        if path.suffix == ".json":
            yield from keys_of(label, json.loads(path.read_text("utf-8")))
        elif path.suffix == ".csv":
            header = path.read_text("utf-8-sig").splitlines()[0].split(",")
            yield from (f"{label}, column {at}: {name}" for at, name in enumerate(header, 1))


def interface():
    yield from names()
    with warnings.catch_warnings(action="ignore"), tempfile.TemporaryDirectory() as folder:
        for case in sample_cases():
            yield from components(case)
            yield from words_in_verdicts(case)
        yield from components(scuc.read_case(WITH_DEVICES / "interface"), mutable=True)
        yield from whole_number_places()
        yield from words_in_rare_results()
        yield from files(Path(folder))


def shown_in_the_manual(lines):
    """Keep the lines whose last name the manual has."""
    pages = (path.read_text("utf-8") for path in ROOT.glob("docs/**/*.md"))
    words = set(re.findall(r"\w+", " ".join(pages)))
    for line in lines:
        name = re.sub(r"(\[| runs over| = |: (?=[A-Z])|\.csv$|\.json$|\.html$).*", "", line)
        if re.findall(r"\w+", name)[-1] in words and not re.search(r"column \d+: \d+$", line):
            yield line


@pytest.mark.sweep
def test_nothing_promised_has_gone_and_nothing_is_public_by_accident():
    promised, present = set(RECORD.read_text("utf-8").splitlines()), set(interface())
    assert not promised - present, "these were promised to keep working"
    assert not set(shown_in_the_manual(present)) - promised, "make these private, or record them"


def test_a_case_pickled_by_the_first_release_loads():
    stored = pickle.loads((DATA / "case_version_1.pickle").read_bytes())
    assert stored == random_case(3, units=5, periods=4, buses=4, penalties=True)
    assert scuc.solve(stored).status == "optimal"
    assert pickle.loads(pickle.dumps(stored)) == stored


@pytest.mark.parametrize(
    ("devices", "released"), [(False, "73391b0a93c76f80"), (True, "423c7ca5f43c6eb6")]
)
@pytest.mark.sweep
def test_each_released_seed_gives_the_case_that_it_gave(devices, released):
    cases = (random_case(seed, penalties=seed % 2 == 1, devices=devices) for seed in range(40))
    assert fingerprint([fingerprint(case) for case in cases]) == released


if __name__ == "__main__":
    promised = RECORD.read_text("utf-8").splitlines() if RECORD.exists() else []
    RECORD.write_text(
        "\n".join(sorted({*promised, *shown_in_the_manual(interface())})) + "\n", "utf-8"
    )
