"""The manual's examples run, its signatures and commands are true, and its links lead somewhere."""

import importlib
import inspect
import re
import runpy
import shutil
import tomllib
from collections import defaultdict

import pytest

from scuc_pyomo.blocks.scuc import SCUCBlockData
from scuc_pyomo.model.dispatch import DispatchModel
from tests.reference_pages import PACKAGES, pages
from tests.support import DATA, ROOT

PAGES = sorted([ROOT / "README.md", *ROOT.glob("docs/**/*.md")])


def name_of(path):
    return path.relative_to(ROOT).as_posix()


def python_blocks(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", list(filter(python_blocks, PAGES)), ids=name_of)
def test_a_pages_examples_run_in_order(page, tmp_path, monkeypatch):
    shutil.copytree(DATA / "manual", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("import scuc_pyomo as scuc\n" + "\n".join(python_blocks(page)), names)
    assert len(names) > 2


def test_the_reference_pages_are_current():
    for path, text in pages().items():
        assert path.read_text("utf-8") == text, "run python -m tests.reference_pages"


OPTIMUM = 1_110_675.84
# What each example prints of its cost, and the range in which that must lie.
COSTS = {
    "battery": ("Cost with the battery: ", 0.99 * OPTIMUM, 0.997 * OPTIMUM),
    "benders": ("The gap closed at a cost of ", OPTIMUM, 1.005 * OPTIMUM),
    "genetic_search": ("the best costs ", OPTIMUM, 1.005 * OPTIMUM),
    "learning_environment": ("The plan costs ", 0.99 * OPTIMUM, 1.02 * OPTIMUM),
    "repair_prediction": ("The fewest changes are 42, at a cost of ", OPTIMUM, 1.02 * OPTIMUM),
    "rolling_horizon": ("guo31: optimal, cost ", OPTIMUM, 1.01 * OPTIMUM),
    "stochastic_value": ("The stochastic solution saves ", 80_000, 120_000),
}


@pytest.mark.parametrize("example", sorted(ROOT.glob("examples/*.py")), ids=name_of)
@pytest.mark.sweep
def test_an_example_reaches_its_cost(example, capsys, monkeypatch):
    monkeypatch.setattr("sys.argv", [str(example)])
    runpy.run_path(str(example), run_name="__main__")
    words, least, most = COSTS[example.stem]
    printed = re.search(words + r"([\d,]+)", capsys.readouterr().out)
    assert least - 1 <= float(printed[1].replace(",", "")) <= most


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


# The calls in the manual that are Python's own, or another tool's.
FOREIGN = {"bool", "help", "min", "axvline", "set_axis", "Client", "save", "psse2mpc", "optimize"}
FOREIGN |= {"fix_optimal_capacities"}


def functions_by_name():
    """Return the public functions, classes and methods. Several may share a name."""
    found = defaultdict(list, at=[DispatchModel.at])
    for module in map(importlib.import_module, PACKAGES):
        for name in module.__all__:
            found[name].append(value := getattr(module, name))
            if inspect.isclass(value) and not name.endswith("Block"):
                for method, function in inspect.getmembers(value, inspect.isroutine):
                    found[method].append(function)
    return found | {"SCUCBlock": [SCUCBlockData._build]}


def fits(shown, function):
    """Tell whether the arguments have these names, these places and, if shown, these defaults."""
    parameters = dict(inspect.signature(function).parameters)
    parameters.pop("self", None)
    kinds = {each.kind for each in parameters.values()}
    placed = [name for name, each in parameters.items() if each.kind < each.VAR_POSITIONAL]
    for place, argument in enumerate(shown):
        name, is_keyword, value = argument.partition("=")
        if is_keyword and name not in parameters:
            if inspect.Parameter.VAR_KEYWORD not in kinds:
                return False
        elif is_keyword:
            if value == "None" and parameters[name].default is not None:
                return False
        elif place >= len(placed):
            if name != "..." and inspect.Parameter.VAR_POSITIONAL not in kinds:
                return False
        elif name.isidentifier() and name != placed[place]:
            return False
    return True


def test_every_signature_in_the_manual_is_the_codes():
    functions, wrong, count = functions_by_name(), [], 0
    for page in set(PAGES) - set(pages()):
        prose = re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)
        for span in re.findall(r"`([^`]+)`", prose):
            if call := re.match(r"(?:\w+\.)*(\w+)\(([^()]*)\)", span):
                shown = re.findall(r"[^,\s][^,]*", re.sub(r"\[.*?\]|\{.*?\}", "", call[2]))
                candidates, count = functions.get(call[1], ()), count + 1
                if call[1] not in FOREIGN and not any(fits(shown, one) for one in candidates):
                    actual = [list(inspect.signature(one).parameters) for one in candidates]
                    wrong.append(f"{name_of(page)}: {span} is not {actual}")
    assert not wrong, "\n".join(wrong)
    assert count > 10


def test_every_advice_to_install_names_a_clone_or_a_declared_requirement():
    """The project itself is on no package index."""
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"][
        "optional-dependencies"
    ]
    known = {".", *(f".[{name}]" for name in extras), *(x for own in extras.values() for x in own)}
    sources = [*ROOT.glob("scuc_pyomo/**/*.py"), *ROOT.glob("validation/**/*.py")]
    text = "\n".join(path.read_text("utf-8") for path in [*PAGES, *sources])
    assert "scuc-pyomo[" not in text
    advised = set(re.findall(r'pip install (?:-\w )*"?([^"\s`]+)', text))
    assert {".[test]", *extras["pypsa"], *extras["dask"]} <= advised <= known
