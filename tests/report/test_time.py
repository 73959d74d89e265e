"""Dates reach the axes and the costs by day, and long horizons stay small."""

import numpy as np
import pandas as pd
import pytest

import scuc_pyomo as scuc
from scuc_pyomo import report
from scuc_pyomo.results.checker import Operation
from scuc_pyomo.results.market import daily_costs
from scuc_pyomo.results.solution import checked


def served(periods, start=None, step="1h", zone=None, demand=10.0):
    """One unit meets the demand at 2 per MWh."""
    labels = range(1, periods + 1)
    if start:
        labels = pd.date_range(start, periods=periods, freq=step, tz=zone)
    case = scuc.Case.from_tables(
        units=pd.DataFrame({"unit": ["A"], "p_max": 100, "cost_linear": 2}),
        demand=pd.DataFrame({"period": labels, "d": demand}),
        settings={"period_hours": pd.Timedelta(step) / pd.Timedelta("1h")},
    )
    return checked(Operation.of(case, case.demand > 0, case.demand, 0 * case.demand))


def ticks_of(solution):
    (axes,) = report.plot_dispatch(solution).axes
    return {label.get_text(): label.get_position()[0] for label in axes.get_xticklabels()}


def test_a_day_follows_the_clocks_when_they_change():
    solution = served(28, "2030-10-26 22:00", zone="Europe/Oslo")
    assert solution.summary()["cost_by_day"] == {
        "2030-10-26": 2 * 20,
        "2030-10-27": 25 * 20,
        "2030-10-28": 20,
    }
    ticks = ticks_of(solution)
    assert (ticks["00:00\n27 Oct 2030"], ticks["06:00"]) == (2.5, 9.5)
    assert report.plot_commitment(solution).axes[0].get_xlabel() == "Time (Europe/Oslo)"


def test_days_without_dates_follow_the_length_of_a_period():
    costs = daily_costs(served(300, step="5min"))
    assert costs["running"].to_dict() == pytest.approx({"day 1": 480, "day 2": 20})


@pytest.mark.parametrize(
    ("periods", "start", "step", "expected"),
    [
        (1, "2030-01-31 06:10", "1h", {"06:10\n31 Jan 2030": 0.5, "07:10": 1.5}),
        (2, "2030-01-31 23:55", "5min", {"00:00\n1 Feb 2030": 1.5, "00:05": 2.5}),
        (168, "2030-01-31", "1h", {"Thu\n31 Jan": 0.5, "Fri\n1 Feb": 24.5}),
    ],
)
def test_ticks_stand_where_their_time_starts(periods, start, step, expected):
    assert ticks_of(served(periods, start, step)).items() >= expected.items()


def test_a_year_is_drawn_by_day_and_listed_by_month(tmp_path):
    solution = served(8760, "2030-01-01", demand=np.tile(np.arange(1.0, 25), 365))
    (axes,) = report.plot_dispatch(solution).axes
    assert axes.patches[0].get_data().values == pytest.approx([12.5] * 365)
    assert axes.get_xlabel() == "Time; means over 24 hours"
    report.write_report(solution, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert len(page) < 300_000 and '2030-02</td><td class="number">16,800<' in page
