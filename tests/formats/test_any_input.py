"""Whatever a file holds, reading gives a result or an `InputError`."""

import json
import re
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import scuc_pyomo as scuc
from tests.formats.sampling import SAMPLES, TABLES, changed_tables

pytestmark = pytest.mark.filterwarnings("ignore::scuc_pyomo.InputWarning", "error::RuntimeWarning")

EXAMPLES = 60
WORDS = st.sampled_from(
    [
        *(
            "",
            "0",
            "1",
            "2",
            "-1",
            "0.5",
            "1e9",
            "1e400",
            "1e-320",
            "-1e30",
            "9" * 30,
            "NaN",
            "Inf",
        ),
        *("-Inf", "-", "NA", "unit", "period", "bus", "12:00", "2030-01-01", "31/12/9999", "1,234"),
        *('"', "'", ";", ",", "\n", "[", "]", "%", "...", "\x1b", "\u0663", "candidate"),
    ]
) | st.text(max_size=4)
VALUES = st.recursive(
    st.sampled_from([None, True, 0, 1, -1, 0.3, 1e300, 1e-320, "", "east", "time_series"])
    | st.floats()
    | st.text(max_size=3),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["values", "data_type", "a"]), inner, max_size=2)
    ),
    max_leaves=4,
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("any_input")


def garbled(text, data):
    parts = re.split(r"([,;\s]+)", text)
    for _ in range(data.draw(st.integers(1, 3))):
        parts[data.draw(st.sampled_from(range(len(parts))))] = data.draw(WORDS)
    return "".join(parts)


def slots(node):
    for key in node if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from slots(node[key])


def read_or_refuse(path):
    """A case that is accepted must also pass its own checks again, unchanged."""
    try:
        case = scuc.read_case(path)
    except scuc.InputError as error:
        assert path.name in str(error)
    else:
        assert scuc.Case.from_tables(**case.to_tables()) == case


@pytest.mark.parametrize("sample", ["pglib.json", "ucjl.json", "egret.json"])
@settings(max_examples=EXAMPLES)
@given(data=st.data())
@pytest.mark.sweep
def test_json(folder, sample, data):
    document = json.loads((SAMPLES / sample).read_text())
    for _ in range(data.draw(st.integers(1, 2))):
        node, key = data.draw(st.sampled_from(list(slots(document))))
        node[key] = data.draw(VALUES)
    (folder / sample).write_text(json.dumps(document))
    read_or_refuse(folder / sample)


@settings(max_examples=EXAMPLES)
@given(data=st.data())
def test_matpower(folder, data):
    (folder / "grid.m").write_bytes(garbled((SAMPLES / "grid.m").read_text(), data).encode())
    read_or_refuse(folder / "grid.m")


@settings(max_examples=2 * EXAMPLES)
@given(table=st.sampled_from(sorted(path.stem for path in TABLES.iterdir())), data=st.data())
@pytest.mark.sweep
def test_tables(folder, table, data):
    read_or_refuse(changed_tables(folder / "case", lambda text: garbled(text, data), only=table))


@settings(max_examples=EXAMPLES)
@given(data=st.data())
def test_tables_with_units_and_times(folder, data):
    tables = {
        "gens": "Name,Pmin (kW),Pmax MW,Ramp (MW/min),Min Up Time (h),Initial Status\nA,5,9,1,2,on",
        "load": "Date,HE,a (kW),b,Total\n2030-01-31,23,1000,2,3\n2030-01-31,24,2000,2,4",
        "p_max": "time,A (GW)\n2030-01-31 23:00,0\n2030-01-31 24:00,1",
        "wind": "hour,B\n1,5",
    }
    changed = data.draw(st.sampled_from(list(tables)))
    (folder / "typed").mkdir(exist_ok=True)
    for name, text in (tables | {changed: garbled(tables[changed], data)}).items():
        (folder / "typed" / f"{name}.csv").write_bytes(text.encode())
    read_or_refuse(folder / "typed")


@settings(max_examples=EXAMPLES)
@given(data=st.data())
def test_schedules(folder, data):
    text = garbled((SAMPLES / "schedule.csv").read_text(encoding="utf-8"), data)
    (folder / "plan.csv").write_bytes(text.encode())
    with suppress(scuc.InputError):
        assert scuc.read_schedule(folder / "plan.csv", scuc.read_case(TABLES)).shape == (3, 3)


@settings(max_examples=EXAMPLES)
@given(
    start=st.sampled_from([b"", b"{", b"\x1f\x8b", b"PK\x03\x04", b"\xff\xfe"]), rest=st.binary()
)
def test_bytes(folder, start, rest):
    (folder / "bytes").write_bytes(start + rest)
    read_or_refuse(folder / "bytes")
