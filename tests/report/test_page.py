"""A page says what was enforced and what was not, and where the energy and the money went."""

import re
from dataclasses import replace
from html import unescape

import pytest
from matplotlib.colors import to_hex

import scuc_pyomo as scuc
from scuc_pyomo import report
from scuc_pyomo.report.dispatch import fuel_colours
from scuc_pyomo.report.page import Page
from scuc_pyomo.results.progress import Progress
from tests.support import DATA, case_from_text

pytestmark = pytest.mark.filterwarnings("ignore::scuc_pyomo.InputWarning")


@pytest.fixture
def words(tmp_path, monkeypatch):
    """Give a page's text, with the titles of its plots, as drawing them is slow."""
    monkeypatch.setattr(Page, "figure", lambda page, f: page.text(f.axes[0].get_title("left")))

    def read(result):
        report.write_report(result, tmp_path / "page.html")
        page = (tmp_path / "page.html").read_text("utf-8").split("</style>")[1]
        return unescape(" ".join(re.sub("<[^>]*>", " ", page).split()))

    return read


def grid(limit=100, price=""):
    """Two lines side by side and a spur, whose loss would split the grid."""
    case = case_from_text(
        units="unit,bus,p_max,cost_linear\nA,a,100,10",
        demand="time,c\n2030-01-31 00:00,40\n2030-01-31 01:00,60",
        lines=f"""line,from_bus,to_bus,reactance,limit,outage,overload_price
            L,a,b,1,{limit},0,{price}
            M,a,b,1,100,1,
            spur,b,c,1,100,1,""",
    )
    return replace(case, _notes=("link <X> is ignored",))


def test_every_page_says_what_is_not_secured(words):
    solved, checked = scuc.dispatch(grid(), [[1, 1]]), scuc.Prefilter(grid()).check([[1, 1]])
    failed = scuc.dispatch(grid(limit=50), [[1, 1]])
    for result, verb in (solved, "is"), (checked, "is"), (failed, "must be"):
        page = words(result)
        assert "Thu 31 Jan 2030, 00:00 to Thu 31 Jan 2030, 02:00: 2 periods of 1 hour." in page
        assert f"1 line outage {verb} secured" in page
        assert re.search(r"Not secured: 1 outage that would split the grid.*spur", page)
        assert "the loss of 1 of the 3 lines or any unit" in page
        assert "In the input: link <X> is ignored." in page
    assert failed.summary()["cost_by_day"] is None


def test_a_violation_has_its_time_and_contingency(words):
    page = words(scuc.dispatch(grid(limit=50, price=7), [[1, 1]]))
    assert "breaks some limits" in page and "Not kept: the limits of 1 line, in 1 period" in page
    assert "is secured" not in page
    assert "2 2030-01-31 01:00 overload L M 10.00" in page


@pytest.fixture(scope="module")
def windy():
    case = case_from_text(
        units="""unit,p_max,cost_linear,cost_no_load,committable,fuel,area
            G,100,30,50,1,Natural Gas,north
            W,80,0,0,0,wind,south""",
        demand="period,d\n1,50\n2,120",
        storage="store,charge_max,discharge_max,energy_max,initial_energy\nS,10,10,10,0",
    )
    return scuc.dispatch(case, [[0, 1], [1, 1]])


def test_flexible_load_is_shown_as_load(tmp_path):
    solution = scuc.solve(scuc.read_case(DATA / "defaults" / "flexible_load_shown_as_generation"))
    report.write_report(solution, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "Energy served<b>150</b>" in page and "Value of bids<b>5,000</b>" in page
    assert "Production cost<b>3,000</b><small>20.00 per MWh served" in page
    assert "Average price<b>20.00</b>" in page
    axes = report.plot_dispatch(solution).axes[0]
    assert axes.get_ylim()[0] == 0 and axes.get_ylim()[1] >= 150


def test_the_stack_has_fuels_charging_and_curtailment(windy):
    (axes,) = report.plot_dispatch(windy).axes
    names = [text.get_text() for text in axes.get_legend().get_texts()]
    assert names == ["demand", "curtailed", "storage", "wind", "Natural Gas", "charging"]
    tops = [patch.get_data().values.round(6).tolist() for patch in axes.patches]
    assert tops == [[-10, 0], [0, 30], [60, 110], [60, 120], [80, 120], [50, 120]]
    assert to_hex(axes.patches[1].get_facecolor()) == fuel_colours(["NG"])["NG"]


def test_fuels_keep_their_order_and_are_told_apart():
    colours = fuel_colours(["Pumped hydro", "Gas CT", "tidal", "gas_cc", "HYDRO", "Nuclear"])
    assert list(colours) == ["Nuclear", "HYDRO", "Gas CT", "gas_cc", "tidal", "Pumped hydro"]
    assert len(set(colours.values())) == 6


def test_the_figures_of_a_page(words, windy):
    page = words(windy)
    assert "Total cost 950 5.59 per MWh served Energy served 170 MWh; peak 120 MW" in page
    assert "Average price 21.18" in page and "Curtailment 20 MWh" in page
    assert "only its dispatch was optimised" in page and "No outage is secured" in page
    assert "wind 140.00 82.35 20.00" in page and "north 30.00 17.65 0.00" in page
    assert "day 1 2 950.00 950.00" in page
    assert "make whole G 900.00 0.00 950.00 50.00" in page


def test_convergence_is_shown_only_where_there_was_some(words, windy):
    def after(*steps):
        history = (Progress(stage, k, *values) for k, (stage, *values) in enumerate(steps))
        return replace(windy, _history=tuple(history))

    assert "Convergence" in words(after(("milp", 990, 900), ("milp", 950, 940)))
    at_once = after(("relaxation", None, 900), ("milp", 950, 900))
    assert "Convergence" not in words(at_once) and report.plot_convergence(at_once).axes
    rolled = after(("window 1 of 2", 400, None), ("window 2 of 2", 950, None))
    assert "Convergence" not in words(rolled)
    with pytest.raises(scuc.InputError, match="no convergence"):
        report.plot_convergence(rolled)
