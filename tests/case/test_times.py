"""A case keeps its dates, wherever it goes."""

import datetime as dt
import pickle

import numpy as np
import pandas as pd
import pytest

import scuc_pyomo as scuc

UNITS = pd.DataFrame({"unit": ["A", "B"], "p_max": [100, 50], "cost_linear": [10, 30]})
DAY = pd.date_range("2030-01-31", periods=24, freq="h")
AUTUMN = pd.date_range("2030-10-27", periods=25, freq="h", tz="Europe/Berlin")


def dated(labels, heading="period", **tables):
    demand = pd.DataFrame({heading: labels, "load": np.linspace(60, 140, len(labels))})
    return scuc.Case.from_tables(units=UNITS, demand=demand, **tables)


@pytest.mark.parametrize(
    ("labels", "heading"),
    [
        (DAY, "period"),
        (DAY[::-1], "time"),
        (DAY.strftime("%d/%m/%Y %H:%M"), "time"),
        (DAY.strftime("%m/%d/%Y %I:%M %p"), "time"),
        (DAY + pd.Timedelta(hours=1), "Hour Ending"),
        ([f"2030-01-31 {hour:02}:00" for hour in range(1, 25)], "time"),
    ],
)
def test_times_are_the_starts_of_the_periods(labels, heading):
    assert list(dated(labels, heading).times) == list(DAY)


def test_a_midnight_that_ends_its_own_date_marks_the_labels_as_ends():
    with pytest.warns(scuc.InputWarning, match="ends it"):
        case = dated([f"2030-01-31 {hour % 24:02}:00" for hour in range(1, 25)])
    assert list(case.times) == list(DAY)


@pytest.mark.parametrize(
    "labels", [[1, 2, 3], ["00:00", "01:00"], ["03/04/2030 00:00", "03/04/2030 01:00"]]
)
def test_no_date_is_made_up(labels):
    case = dated(labels)
    assert case.times is None
    with pytest.raises(scuc.InputError, match="has no dates"):
        case.slice("2030-03-04", 2)


@pytest.mark.filterwarnings("ignore:.*period_hours")
@pytest.mark.parametrize(
    "times", [DAY, DAY[:1], AUTUMN, pd.date_range("2030-01-31 23:59", periods=5, freq="30s")]
)
def test_times_outlive_tables_files_and_pickles(times, tmp_path):
    case = dated(times)
    tables = case.to_tables()
    assert list(tables["demand"]["period"]) == list(range(1, len(times) + 1))
    copies = [scuc.Case.from_tables(**tables), pickle.loads(pickle.dumps(case))]
    copies.append(case.replace(demand=70))
    assert all(str(copy.times.tz) == str(times.tz) for copy in copies)
    for path in tmp_path / "folder", tmp_path / "book.xlsx":
        scuc.write_case(case, path)
        copies.append(scuc.read_case(path))
        assert copies[-1] == case
    assert all(list(copy.times) == list(times) for copy in copies)


def test_edited_tables_keep_the_times_only_while_they_fit():
    tables = dated(DAY).to_tables()
    outage = {"unit": ["B"], "first": ["2030-01-31 02:00"], "last": ["2030-01-31 03:00"]}
    case = scuc.Case.from_tables(**tables, planned_outages=outage)
    assert np.flatnonzero(case.units.status[1] == 0).tolist() == [2, 3]
    assert scuc.Case.from_tables(**tables | {"settings": {"period_hours": 2}}).times is None
    assert scuc.Case.from_tables(units=UNITS, demand=tables["demand"][:5]).times is None


def test_slices_take_times():
    case = dated(DAY)
    part = case.slice("2030-01-31 06:00", dt.datetime(2030, 1, 31, 8))
    assert part == case.slice(7, 9) == case.slice(DAY.to_numpy()[6], 9)
    assert list(part.times) == list(DAY[6:9])
    read = scuc.read_case(case.to_tables(), start="2030-01-31 06:00", end="2030-02-01")
    assert (read, read.times[0]) == (case.slice(7, 24), DAY[6])
    assert dated(AUTUMN).slice("2030-10-27 02:00+01:00", "2030-10-27 04:00").periods == 3


@pytest.mark.parametrize(
    ("times", "first", "last", "cause"),
    [
        (DAY, "2030-01-30", 3, "outside the case, which runs from 2030-01-31 00:00 to 2030-02-01"),
        (DAY, "2030-01-31 06:30", 9, r"inside period 7 \(2030-01-31 06:00\)"),
        (DAY, 1, "2030-01-31", "that day's start or its end"),
        (DAY, "01/02/2030", 3, "must be a time, such as"),
        (DAY, "2030-01-31 00:00Z", 3, "has a UTC offset"),
        (AUTUMN, "2030-10-27 02:00", 9, "the clocks change"),
    ],
)
def test_a_time_that_names_no_period_is_refused(times, first, last, cause):
    with pytest.raises(scuc.InputError, match=cause):
        dated(times).slice(first, last)


def test_an_end_must_follow_its_start():
    with pytest.raises(scuc.InputError, match="it is left out"):
        scuc.read_case(dated(DAY).to_tables(), start="2030-01-31", end="2030-01-31")


def test_reasons_carry_the_date():
    case, on = dated(DAY), np.ones((2, 24))
    on[1, -1] = 0
    (reason,) = scuc.Prefilter(case).check(on).reasons
    assert reason.period == 24
    assert reason.message.startswith("Period 24 (2030-01-31 23:00): ")
    (reason, *_) = scuc.solve(case.replace(demand=500)).reasons
    assert reason.message.startswith("Period 1 (2030-01-31 00:00): ")


def test_a_schedule_with_other_dates_gets_a_warning(tmp_path):
    case = dated(DAY)
    own = pd.DataFrame(1, index=["A", "B"], columns=DAY)
    late = own.set_axis(DAY + pd.Timedelta(days=1), axis=1)
    doubt = "starts at 2030-02-01 00:00 and the case at 2030-01-31 00:00"
    for name, frame in ("own", own), ("late", late):
        frame.T.rename_axis("time").to_csv(tmp_path / f"{name}.csv")
    assert scuc.Prefilter(case).check(own).feasible
    assert scuc.read_schedule(tmp_path / "own.csv", case).all(axis=None)
    with pytest.warns(scuc.InputWarning, match=doubt):
        scuc.Prefilter(case).check(late)
    with pytest.warns(scuc.InputWarning, match=doubt):
        scuc.read_schedule(tmp_path / "late.csv", case)
