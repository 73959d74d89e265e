"""Days, times and labels follow the clock, however the input tells of a change."""

import pickle

import numpy as np
import pandas as pd
import pytest

import scuc_pyomo as scuc
from scuc_pyomo.case.clock import clock_of
from scuc_pyomo.cli.what_if import changed
from scuc_pyomo.report.figure import Timeline
from scuc_pyomo.results.market import day_of_periods
from tests.formats.sampling import refusal

UNITS = {"unit": ["A"], "p_max": 500}
BERLIN, NEW_YORK = "Europe/Berlin", "America/New_York"
CHANGES = {"2030-03-31": 23, "2030-10-27": 25}
FORMS = ["zoned", "offsets", "local", "local and zone", "UTC and zone"]


def three_days(day, form, step="h"):
    """Return tables from the day before a change to the day after, and their true times."""
    first, end = (pd.Timestamp(day) + pd.Timedelta(days=days) for days in (-1, 2))
    times = pd.date_range(first, end, freq=step, tz=BERLIN, inclusive="left")
    labels = {
        "zoned": times,
        "offsets": [time.isoformat() for time in times],
        "local": times.strftime("%d.%m.%Y %H:%M"),
        "UTC": times.tz_convert("UTC"),
    }[form.split()[0]]
    demand = pd.DataFrame({"period": labels, "town": np.arange(len(times))})
    settings = {"time_zone": "europe/berlin" if form.endswith("and zone") else None}
    return {"units": UNITS, "demand": demand, "settings": settings}, times


def day_lengths(case):
    return day_of_periods(case).value_counts(sort=False).tolist()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("day", CHANGES)
def test_days_follow_the_clock_through_tables_files_and_pickles(day, form, tmp_path):
    case = scuc.read_case(three_days(day, form)[0])
    copies = [case, scuc.Case.from_tables(**case.to_tables()), pickle.loads(pickle.dumps(case))]
    for path in tmp_path / "folder", tmp_path / "book.xlsx":
        scuc.write_case(case, path)
        copies.append(scuc.read_case(path))
    for copy in copies:
        assert day_lengths(copy) == [24, CHANGES[day], 24]
        assert copy.demand[0].tolist() == list(range(case.periods))
        assert copy.settings.time_zone == (BERLIN if "zone" in form else "")


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("day", CHANGES)
def test_the_times_that_users_give_are_local(day, form):
    tables, times = three_days(day, form, "30min")
    case, noon = scuc.read_case(tables), times.get_loc(pd.Timestamp(f"{day} 12:00", tz=BERLIN))
    part = scuc.read_case(tables, start=day, end=f"{day} 12:00")
    assert part.demand[0].tolist() == list(range(48, noon))
    later = case.slice(f"{day} 12:00", case.periods)
    assert (later.demand[0, 0], day_lengths(later)) == (noon, [24, 48])
    assert str(later.times[0]).startswith(f"{day} 12:00")
    out = changed(case, [["A", f"{day} 12:00", f"{day} 12:30"]], {})
    assert np.flatnonzero(out.units.status[0] == 0).tolist() == [noon, noon + 1]
    assert day_lengths(out) == day_lengths(case)
    with pytest.raises(scuc.InputError, match="skip" if CHANGES[day] == 23 else "twice"):
        case.slice(f"{day} 02:30", case.periods)


def market_days(day, hours):
    days = pd.date_range(end=pd.Timestamp(day) + pd.Timedelta(days=1), periods=3).astype(str)
    by_day = zip(days, (range(1, 25), hours, range(1, 25)), strict=True)
    rows = [(date, hour) for date, own in by_day for hour in own]
    return pd.DataFrame(rows, columns=["Date", "Hour Ending"]).assign(town=range(len(rows)))


@pytest.mark.parametrize("zone", [None, NEW_YORK])
@pytest.mark.parametrize(
    ("day", "hours"),
    [
        ("2030-11-03", range(1, 26)),
        ("2030-11-03", [1, 2, *range(2, 25)]),
        ("2030-11-03", [1, 2, "02X", *range(3, 25)]),
        ("2030-11-03", [1, 2, 25, *range(3, 25)]),
        ("2030-03-10", range(1, 24)),
        ("2030-03-10", [1, 2, *range(4, 25)]),
        ("2030-03-10", [1, *range(3, 25)]),
    ],
)
def test_market_days_of_23_and_25_hours(day, hours, zone, tmp_path):
    demand = market_days(day, hours)
    reserve = demand.rename(columns={"town": "reserve"})[::-1]
    tables = {"demand": demand, "reserve": reserve, "settings": {"time_zone": zone}}
    case = scuc.Case.from_tables(units=UNITS, **tables)
    assert case.demand[0].tolist() == case.reserve.tolist() == list(range(len(demand)))
    assert case.slice(f"{day} 23:00", case.periods).periods == 25
    scuc.write_case(case, tmp_path)
    assert day_lengths(case) == day_lengths(scuc.read_case(tmp_path)) == [24, len(hours), 24]


@pytest.mark.parametrize("by", ["bus", "order"])
def test_each_series_of_a_long_table_passes_the_repeated_hour(by, tmp_path):
    tables, times = three_days("2030-10-27", "local and zone")
    wide = tables["demand"].assign(port=lambda table: 2 * table["town"], order=range(len(times)))
    long = wide.melt(["period", "order"], var_name="bus", value_name="demand")
    long = long.sort_values(by, kind="stable", ascending=by == "order").drop(columns="order")
    case = scuc.read_case(tables | {"demand": long})
    assert case == scuc.read_case(tables | {"demand": wide.drop(columns="order")})
    on = np.arange(len(times)) != 27
    pd.DataFrame({"time": wide["period"], "A": on}).to_csv(tmp_path / "plan.csv", index=False)
    assert scuc.read_schedule(tmp_path / "plan.csv", case).loc["A"].tolist() == on.tolist()


@pytest.mark.parametrize("form", ["zoned", "local and zone"])
def test_a_row_names_a_period_by_local_time_or_with_an_offset(form):
    def with_outage(day, first):
        outage = {"unit": ["A"], "first": first, "last": f"{day} 04:00"}
        return three_days(day, form)[0] | {"planned_outages": outage}

    case = scuc.read_case(with_outage("2030-10-27", "2030-10-27 02:00+01:00"))
    assert np.flatnonzero(case.units.status[0] == 0).tolist() == [27, 28, 29]
    assert "the periods 27 and 28" in refusal(with_outage("2030-10-27", "2030-10-27 02:00"))
    assert "and skip '2030-03-31 02:00'" in refusal(with_outage("2030-03-31", "2030-03-31 02:00"))


def test_what_follows_no_clock_is_refused():
    def refused(demand, zone=None):
        return refusal({"units": UNITS, "demand": demand, "settings": {"time_zone": zone}})

    assert "set time_zone" in refused(market_days("2030-06-05", range(1, 24)))
    assert "set time_zone" in refused(market_days("2030-06-05", range(1, 26)))
    assert "do not follow" in refused(market_days("2030-11-03", range(1, 25)), NEW_YORK)
    assert "did you mean 'Europe/Berlin'" in refused({"period": [1], "town": 5}, "Europe/Berlni")


@pytest.mark.parametrize("form", ["offsets", "local"])
def test_the_time_axis_follows_a_clock_without_a_zone(form):
    case = scuc.read_case(three_days("2030-10-27", form)[0])
    _, axes = Timeline(case).new_plot("", "", 2)
    noons = [text.get_position()[0] for text in axes.get_xticklabels() if "12:" in text.get_text()]
    assert noons == [12.5, 37.5, 61.5]


def test_the_labels_of_other_formats_keep_their_offsets():
    tables, times = three_days("2030-10-27", "offsets")
    local = clock_of(tables["demand"]["period"], 1).local(len(times))
    assert list(local) == list(times.tz_localize(None))
