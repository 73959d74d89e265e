import numpy as np
import pandas as pd
import pytest

import scuc_pyomo as scuc
from tests.formats.sampling import SAMPLES, TABLES

ON = [[True, True, True], [False, True, False], [True, True, True]]


@pytest.fixture(scope="module")
def case():
    return scuc.read_case(TABLES)


def read_text(text, case, folder):
    (folder / "plan.csv").write_text(text, encoding="utf-8")
    return scuc.read_schedule(folder / "plan.csv", case)


def test_a_schedule_is_a_labelled_frame_of_bool(case):
    schedule = scuc.read_schedule(SAMPLES / "schedule.csv", case)
    assert (tuple(schedule.index), list(schedule.columns)) == (case.unit_names, [1, 2, 3])
    assert (schedule.dtypes == "bool").all()
    assert schedule.to_numpy().tolist() == ON
    for frame in (schedule.T, schedule.reset_index(), schedule.T.rename_axis(None)):
        assert scuc.read_schedule(frame, case).equals(schedule)


def test_the_filter_takes_every_frame_that_can_be_read(case):
    schedule, prefilter = scuc.read_schedule(SAMPLES / "schedule.csv", case), scuc.Prefilter(case)
    by_status = schedule.stack().rename("status")
    frames = [schedule.T, schedule.iloc[::-1, ::-1], schedule.reset_index(), by_status.to_frame()]
    frames += [by_status.reset_index(), schedule.map({True: "on", False: "off"}.get)]
    for frame in frames:
        assert prefilter.check(frame).commitment.equals(schedule)
    both = pd.concat({"b": schedule, "a": schedule | True})
    assert [each.commitment.sum().sum() for each in prefilter.check_many(both)] == [7, 9]
    shares = schedule * np.array([0.2, 0.5, 0.9])
    expected = prefilter.soft_violation(shares.to_numpy()).value
    assert expected.any() and prefilter.soft_violation(shares.T).value == pytest.approx(expected)


@pytest.mark.parametrize(
    "text",
    [
        "Plan B\n\n Unit ;3;1;2\r\nNA;off;FALSE;On\r\nKöln;1,0;0,99999;1\r\n",
        ",t1,t2,t3\nKöln,1,1,1\nNA,0,1,0",
        "period,NA,Köln,Notes\n1,0,1,\n2,1,1,peak\n3,0,1,",
        "period,NA,Köln\n1,0,1\n2,1,1\n3,0,1",
        ",NA,Köln\n2030-01-01 00:30,1,1\n2030-01-01 00:00,0,1\n2030-01-01 01:00,0,1",
        "unit\t00:00\t00:30\t01:00\nKöln\t1\t1\t1\nNA\t0\t1\t0",
        "period,unit,on\n1,NA,0\n2,NA,1\n3,NA,0\n1,Köln,1\n2,Köln,1\n3,Köln,1",
    ],
)
def test_layouts(case, tmp_path, text):
    assert read_text(text, case, tmp_path).to_numpy().tolist() == ON


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("unit,1,2,3\nKöln,1,0.5,1\nNA,0,1,0", "row 2, column 2: 0.5 is not 0 or 1"),
        ("unit,1,2,3\nKöln,1,1,1\nNA,0,1,", "row 3, column 3: a value is required"),
        ("unit,1,2,3\nKoln,1,1,1\nNA,0,1,0", "did you mean 'Köln'"),
        ("unit,1,2,3\nKöln,1,1,1", "units missing: NA"),
        ("unit,1,2,3\nKöln,1,1,1\nNA,0,1,0\nNA,0,1,0", "row 4, column 1: period 1 of NA is given"),
        ("unit,1,2\nKöln,1,1\nNA,0,1", "it has 2 periods, and the case 3"),
        ("unit,0,1,2\nKöln,1,1,1\nNA,0,1,0", "numbered from 1"),
        ("unit,1:00,2:00,3:00\nKöln,1,1,1\nNA,0,1,0", "its periods last 1 h"),
        ("unit,period,on\nNA,1,0\nNA,3,0\nKöln,2,1", "periods missing for NA: 2"),
        ("1,1,1\n0,1,0\n1,1,1", "cannot tell the units from the periods"),
        ("", "there is no schedule"),
    ],
)
def test_faults(case, tmp_path, text, message):
    with pytest.raises(scuc.InputError, match=message):
        read_text(text, case, tmp_path)


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".npy"])
def test_written_schedules_read_back(guo31, table6, tmp_path, suffix):
    path = tmp_path / f"plan{suffix}"
    scuc.write_schedule(table6, path, guo31)
    assert scuc.read_schedule(path, guo31).equals(table6)
    assert list(scuc.read_schedules(path, guo31)) == ["plan"]

    scuc.write_schedule({"=z": table6, "a": ~table6}, path, guo31)
    many = scuc.read_schedules(path, guo31)
    assert list(many) == (["1", "2"] if suffix == ".npy" else ["=z", "a"])
    assert pd.concat(many.values()).equals(pd.concat([table6, ~table6]))
    with pytest.raises(scuc.InputError, match="holds 2 schedules"):
        scuc.read_schedule(path, guo31)


def test_arrays(guo31, table6, tmp_path):
    path = tmp_path / "plan.npy"
    np.save(path, table6.to_numpy(dtype=">f4").T)
    assert scuc.read_schedule(path, guo31).equals(table6)
    np.save(path, table6.to_numpy(dtype=object))
    with pytest.raises(scuc.InputError, match="not a readable array of numbers"):
        scuc.read_schedule(path, guo31)
