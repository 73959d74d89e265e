"""The manual's examples run, and its links lead somewhere."""

import re
import runpy
import shutil

import pytest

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


OPTIMUM = 1_110_675.84
# What each example prints of its cost, and the range in which that must lie.
COSTS = {
    "battery": ("Cost with the battery: ", 0.99 * OPTIMUM, 0.997 * OPTIMUM),
    "benders": ("The gap closed at a cost of ", OPTIMUM, 1.005 * OPTIMUM),
    "genetic_search": ("the best costs ", OPTIMUM, 1.005 * OPTIMUM),
    "repair_prediction": ("The fewest changes are 42, at a cost of ", OPTIMUM, 1.02 * OPTIMUM),
    "rolling_horizon": ("guo31: optimal, cost ", OPTIMUM, 1.01 * OPTIMUM),
    "scenarios": ("one commitment for all days: ", 502_000, 503_500),
}


@pytest.mark.parametrize("example", sorted(ROOT.glob("examples/*.py")), ids=name_of)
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
