"""Plots show the result's own numbers, and pages keep users' names as text."""

import base64
import re
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

import scuc_pyomo as scuc
from scuc_pyomo import report
from tests.support import case_from_text


def legend_of(figure):
    return [text.get_text() for text in figure.axes[0].get_legend().get_texts()]


def test_a_verdict_marks_failing_periods_and_units(guo31, table6):
    table6.loc["G7", 8:] = table6.loc["G8", 3] = False
    (axes,) = report.plot_commitment(scuc.Prefilter(guo31).check(table6)).axes
    assert np.array_equal(axes.images[0].get_array(), table6)
    assert [band.get_x() + 0.5 for band in axes.patches] == [10, 11, 12, 13, 18, 19]
    assert axes.collections[0].get_offsets().tolist() == [[4, 8]]


def test_a_repair_marks_its_changes(guo31, table6):
    table6.loc["G8", 3] = False
    figure = report.plot_commitment(scuc.repair(guo31, table6))
    assert figure.axes[0].collections[0].get_offsets().tolist() == [[3, 8]]
    assert legend_of(figure) == ["on", "off", "switched on"]


def test_the_stack_meets_demand_and_the_lines_their_limits(guo31, table6):
    solution = scuc.dispatch(guo31, table6)
    layers = report.plot_dispatch(solution).axes[0].patches
    assert layers[-4].get_data().values == pytest.approx(guo31.demand.sum(axis=0))
    loading = (solution.flows.abs().max(axis=1) / guo31.lines.limit * 100).nlargest(12)
    bars = report.plot_lines(solution).axes[0].containers[0]
    assert [bar.get_width() for bar in bars] == pytest.approx(loading.tolist())
    assert legend_of(report.plot_prices(solution)) == ["all buses", "median bus", "reserve"]


def test_a_thousand_units_stay_readable():
    rows = "\n".join(f"U{k},10,{k + 1}" for k in range(1000))
    case = case_from_text(
        units=f"unit,p_max,cost_linear\n{rows}", demand="period,d\n1,3000\n2,8000"
    )
    solution = scuc.dispatch(case, np.arange(1000)[:, None] < [400, 900])
    assert "400 always on, 100 never" in report.plot_commitment(solution).axes[0].get_title("right")
    bands = legend_of(report.plot_dispatch(solution))[1:]
    assert len(bands) == 5 and bands[-1] == "1.00 to 110.00 (110 units)"


def test_names_stay_text_and_the_page_stands_alone(guo31, tmp_path):
    names = tuple(f"_<script>$\\x{k}$發\x1b" for k in range(16))
    case = replace(guo31, name="<img src=x>", units=replace(guo31.units, names=names))
    report.write_report(scuc.solve(case.slice(1, 6)), tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "<script" not in page and "&lt;img src=x&gt;" in page and "http:" not in page
    plots = [base64.b64decode(data) for data in re.findall(r'base64,([^"]+)"', page)]
    assert len(plots) == page.count("<img") >= 4
    assert "_<script>$\\x5$發\\x1b" in "".join(ElementTree.fromstring(plots[0]).itertext())


def test_what_is_missing_is_named(guo31, table6):
    with pytest.raises(scuc.InputError, match="Verdict has no dispatch"):
        report.plot_dispatch(scuc.Prefilter(guo31).check(~table6))
    with pytest.raises(scuc.InputError, match="a Solution or a Verdict, not DataFrame"):
        report.plot_commitment(table6)
