import csv
import gzip
import io
import re
import subprocess
import sys
import warnings
from math import inf, nan
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import scuc_pyomo as scuc
from scuc_pyomo.case import Settings
from scuc_pyomo.errors import MOST
from scuc_pyomo.files import BYTES
from tests.formats.sampling import SAMPLES, TABLES, changed_tables, read_quietly, refusal
from tests.support import case_from_text


@pytest.fixture(scope="module")
def case():
    return scuc.read_case(TABLES)


def test_format_version_1_opens_whole():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        case = scuc.read_case(TABLES)
    expected = {
        "units": {
            "names": ["Köln", "NA", "wind"],
            "bus": [0, 1, 2],
            "committable": [1, 1, 0],
            "must_run": [1, 0, 0],
            "status": [[1, 1, 1], [-1, 1, -1], [1, 1, 1]],
            "p_min": [[300] * 3, [20] * 3, [0, -5, -5]],
            "p_max": [[1350] * 3, [80] * 3, [30.5, 60, 10]],
            "reserve_max": [[100] * 3, [inf] * 3, [0] * 3],
            "ramp_up": [[200] * 3, [inf] * 3, [inf] * 3],
            "ramp_down": [[250] * 3, [inf] * 3, [inf] * 3],
            "startup_limit": [[400] * 3, [inf] * 3, [inf] * 3],
            "shutdown_limit": [[450] * 3, [inf] * 3, [inf] * 3],
            "min_up": [3, 1, 1],
            "min_down": [2, 1, 1],
            "initial_status": [5, -2, 1_000_000],
            "initial_power": [500.5, nan, nan],
            "cost_no_load": [[120] * 3, [0] * 3, [0] * 3],
            "cost_linear": [[8.75] * 3, [0] * 3, [0.5, 0.5, 1.5]],
            "cost_quadratic": [[0.0015] * 3, [0] * 3, [0] * 3],
            "shutdown_cost": [[0] * 3, [15] * 3, [0] * 3],
            "cost_curves": [(), ((20, 600), (50, 1200.5), (80, 2100)), ()],
            "startup_costs": [(), ((1, 50), (4, 90.5)), ()],
            "fuel": [""] * 3,
            "area": [""] * 3,
            "initial_reserve": [0] * 3,
            "initial_shutdown_limit": [nan] * 3,
            **dict.fromkeys(["heat_rate", "no_load_heat", "startup_heat"], (0, 0, 0)),
            **dict.fromkeys(["forced_outage_rate", "fast_start"], (0, 0, 0)),
            **dict.fromkeys(["co2", "repair_hours"], (nan, nan, nan)),
            "heat_curves": [()] * 3,
        },
        "lines": {
            "names": ["A", "B", "C"],
            "from_bus": [0, 1, 2],
            "to_bus": [1, 2, 0],
            "reactance": [0.1, 0.2, -0.05],
            "limit": [150, inf, 120],
            "emergency_limit": [180, inf, 120],
            "phase_shift": [0, -2.5, 0],
            "outage": [1, 0, 1],
            "overload_price": [900, 900, 75],
        },
    }
    for part, fields in expected.items():
        np.testing.assert_equal({k: getattr(getattr(case, part), k) for k in fields}, fields)
    assert case.bus_names == ("1", "2", "north")
    assert case.demand.tolist() == [[400.5, 1200, 900], [100, 150.25, 120], [-10, 0, 10]]
    assert case.reserve.tolist() == [40, 50.5, 45]
    assert case.settings == Settings(0.5, 50, True, 3000, 200, 400, 900)


def by_rows(change, **dialect):
    def rewrite(text):
        out = io.StringIO()
        csv.writer(out, **dialect).writerows(change(list(csv.reader(io.StringIO(text)))))
        return out.getvalue()

    return rewrite


def with_periods(labels):
    def change(rows):
        if "period" in rows[0]:
            at = rows[0].index("period")
            for row in rows[1:]:
                row[at] = labels[int(row[at]) - 1]
        return rows

    return by_rows(change)


SAVED = {
    "semicolons": lambda text: text.replace(",", ";").replace(".", ","),
    "quoted commas": by_rows(lambda rows: [[c.replace(".", ",") for c in row] for row in rows]),
    "tabs": lambda text: text.replace(",", "\t"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "titles": lambda text: f"sep=,\nWinter study, units and period\nUnit:,MW\n\n{text}# end\n",
    "blank rows": lambda text: text.replace("\n", "\n\n,,\n"),
    "spaces": lambda text: text.replace(",", " ,\u00a0").replace("\n", " \n"),
    "trailing commas": lambda text: text.replace("\n", ",,\n"),
    "upper case": by_rows(lambda rows: [[c.upper().replace("_", " ") for c in rows[0]], *rows[1:]]),
    "units in headings": lambda text: text.replace("p_max", "Pmax (MW)"),
    "row counter": by_rows(lambda rows: [[k - 1 if k else "", *r] for k, r in enumerate(rows)]),
    "dash": lambda text: text.replace("1,0,,,,,,1", "1,0,-,-,inf,1e30,-,1"),
    "words": lambda text: text.replace("1350,1,1", "1350,TRUE,on").replace("60,0,0", "60,no,Off"),
    "split accents": lambda text: text.replace("ö", "o\u0308"),
    "bus 1.0": lambda text: text.replace("A,1,2", "A,1.0,2.00"),
    "thousands": lambda text: text.replace("1350", '"1,350"').replace("1200.5", '"1,200.50"'),
    "ISO times": with_periods([f"2030-01-01T{t}:00+01:00" for t in ("00:00", "00:30", "01:00")]),
    "day first": with_periods(["01.02.2030 23:00", "01.02.2030 23:30", "02.02.2030 00:00"]),
    "month first": with_periods(["2/1/2030 11:00 PM", "2/1/2030 11:30 PM", "2/2/2030 12:00 AM"]),
    "clock": with_periods(["23:00", "23:30", "24:00"]),
}


@pytest.mark.parametrize("form", SAVED)
def test_tables_as_people_save_them(case, tmp_path, form):
    assert scuc.read_case(changed_tables(tmp_path, SAVED[form])) == case


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_encodings(case, tmp_path, encoding):
    assert scuc.read_case(changed_tables(tmp_path, str, encoding)) == case


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf_16_needs_its_byte_order_mark(tmp_path, encoding):
    with pytest.raises(scuc.InputError, match="UTF-16 without a byte order mark"):
        scuc.read_case(changed_tables(tmp_path, str, encoding))


@pytest.mark.parametrize(
    ("table", "change"),
    [
        ("units", lambda rows: [row[::-1] for row in rows]),
        ("demand", lambda rows: [rows[0], *rows[:0:-1]]),
        ("cost_curves", lambda rows: [rows[0], *rows[:0:-1]]),
    ],
)
def test_order_is_free(case, tmp_path, table, change):
    assert scuc.read_case(changed_tables(tmp_path, by_rows(change), only=table)) == case


@pytest.mark.parametrize(
    ("table", "old", "new", "message"),
    [
        (
            "units",
            "ramp_up",
            "ramp_upp",
            "'ramp_upp' is not a known column (did you mean 'ramp_up'",
        ),
        ("units", "ramp_up", "ramp_up (%/min)", "'%/min' cannot be converted to MW/period"),
        ("units", "8.75", "8,75", "units.csv, row 2: more cells than the 19 of the header"),
        ("units", "NA,2,20", "NA,2,#REF!", "units.csv, row 3, column p_min: '#REF!' is not a"),
        ("units", "\nwind", "\nTotal,1,0,1490\nwind", "this row adds up the others"),
        ("demand", "150.25", "NaN", "demand.csv, row 3, column 2: 'NaN' is not a number"),
        ("demand", "north", "nort", "bus 'nort' has demand, but no line and no unit (did you mean"),
        ("reserve", "50.5", '"1,234"', "'1,234' may mean 1234 or a fraction"),
        ("settings", "version,1", "version,4", "format_version 4 is newer"),
        ("settings", "base_mva", "base_mwa", "did you mean 'base_mva'"),
    ],
)
def test_faults_are_named_with_their_place(tmp_path, table, old, new, message):
    folder = changed_tables(tmp_path, lambda text: text.replace(old, new), only=table)
    assert message in refusal(folder)


def test_a_point_among_decimal_commas_is_not_guessed(tmp_path):
    folder = changed_tables(tmp_path, lambda t: SAVED["semicolons"](t).replace("1350", "1.350"))
    assert "'1.350' may mean 1350 or a fraction" in refusal(folder)


def test_stray_tables(case, tmp_path):
    folder = changed_tables(tmp_path, str)
    (folder / "plan.csv").write_text("a,b\n")
    with pytest.warns(scuc.InputWarning, match="not read: plan"):
        assert scuc.read_case(folder) == case
    (folder / "reserve.csv").rename(folder / "resreve.csv")
    (folder / "storage.csv").write_text("a,b\n")
    assert re.search(r"columns of 'reserve'.*storage.csv", refusal(folder), re.DOTALL)
    with pytest.warns(scuc.InputWarning, match="dropped '(resreve|storage)' as asked"):
        assert not scuc.read_case(folder, ignore=["resreve", "storage", "plan"]).reserve.any()


@pytest.mark.parametrize("name", ["copy", "copy.xlsx"])
@pytest.mark.parametrize("sample", ["version_1", "pglib.json", "ucjl.json", "egret.json", "grid.m"])
def test_every_format_reads_back_equal(tmp_path, sample, name):
    case = read_quietly(SAMPLES / sample)
    scuc.write_case(case, tmp_path / name)
    assert read_quietly(tmp_path / name) == case


@pytest.mark.parametrize("name", ["copy", "copy.xlsx"])
@pytest.mark.parametrize("bus", ["=bus", "Period", "time"])
def test_awkward_names_and_every_digit_survive(tmp_path, name, bus):
    names = ["=1+1", "'=1", "-x", "@a", "007", "1.0", "#N/A", 'a;b,"c"', "nan", "TRUE"]
    units = pd.DataFrame({"unit": names, "p_max": 0.1 + 0.2, "cost_linear": 1 / 3})
    case = scuc.Case.from_tables(
        units=units, demand=pd.DataFrame({"period": [1], "bus": [bus], "demand": [1.125]})
    )
    assert case.unit_names == tuple(names)
    scuc.write_case(case, tmp_path / name)
    assert scuc.read_case(tmp_path / name) == case
    if name == "copy":
        assert "\n'=1+1," in (tmp_path / name / "units.csv").read_text()
    else:
        assert openpyxl.load_workbook(tmp_path / name)["units"]["A2"].data_type == "s"


def test_a_formula_without_a_result_is_not_an_empty_cell(case, tmp_path):
    scuc.write_case(case, tmp_path / "case.xlsx")
    book = openpyxl.load_workbook(tmp_path / "case.xlsx")
    book["units"]["C2"] = "=D2/2"
    book.save(tmp_path / "case.xlsx")
    assert "sheet units, cell C2: the formula has no stored" in refusal(tmp_path / "case.xlsx")


def test_merged_cells_hold_their_value_throughout(case, tmp_path):
    scuc.write_case(case, tmp_path / "case.xlsx")
    book = openpyxl.load_workbook(tmp_path / "case.xlsx")
    book["units"].merge_cells("H2:I3")
    book.save(tmp_path / "case.xlsx")
    units = scuc.read_case(tmp_path / "case.xlsx").units
    assert units.ramp_up[:, 0].tolist() == units.ramp_down[:, 0].tolist() == [200, 200, inf]


def test_an_empty_table_is_not_passed_over(tmp_path):
    assert "lines.csv: the file is empty" in refusal(
        changed_tables(tmp_path, lambda _: "", only="lines")
    )
    with pytest.warns(scuc.InputWarning, match="no rows: reserve"):
        scuc.read_case(changed_tables(tmp_path, lambda _: "period,reserve", only="reserve"))


def small_case():
    return case_from_text(units="unit,p_max\nA,5", demand="period,1\n1,3")


def test_overwriting_leaves_no_stale_table_and_keeps_other_files(tmp_path):
    changed_tables(tmp_path, str)
    (tmp_path / "lines.csv").rename(tmp_path / "Lines.CSV")
    (tmp_path / "notes.txt").write_text("mine")
    scuc.write_case(small_case(), tmp_path)
    assert scuc.read_case(tmp_path) == small_case()
    left = {"units.csv", "demand.csv", "reserve.csv", "settings.csv", "notes.txt"}
    assert {path.name for path in tmp_path.iterdir()} == left


def test_a_folder_without_a_case_keeps_its_namesakes(tmp_path):
    (tmp_path / "lines.csv").write_text("poetry")
    with pytest.raises(scuc.InputError, match=r"lines\.csv would be lost"):
        scuc.write_case(small_case(), tmp_path)


@pytest.mark.parametrize("failing_move", [2, 7, 15])
def test_a_failed_write_loses_nothing(case, tmp_path, monkeypatch, failing_move):
    changed_tables(tmp_path, str)
    before, moves, move = set(tmp_path.iterdir()), [], Path.replace

    def fail_once(origin, target):
        moves.append(origin)
        if len(moves) == failing_move:
            raise OSError(28, "No space left on device")
        return move(origin, target)

    monkeypatch.setattr(Path, "replace", fail_once)
    with pytest.raises(scuc.InputError, match="No space left"):
        scuc.write_case(small_case(), tmp_path)
    assert set(tmp_path.iterdir()) == before
    assert scuc.read_case(tmp_path) == case


def test_content_decides_the_format(tmp_path):
    (tmp_path / "case.dat").write_bytes(gzip.compress((SAMPLES / "pglib.json").read_bytes()))
    assert scuc.read_case(tmp_path / "case.dat") == scuc.read_case(SAMPLES / "pglib.json")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty; expected"),
        (b"[1]", "this JSON is not a case"),
        (b"[" * 5000, "32 levels of nesting"),
        (b'{"a": 1, "a": 2}', "'a' is given twice"),
        (b'{"a": 1}}', "line 1, column 9: not valid JSON"),
        (b'{"time_periods": 1e15}', "200,000 periods"),
        (b"PK\x03\x04 cut short", "not a readable .xlsx"),
        (gzip.compress(b"{}")[:-6], "damaged gzip"),
        (b" " * 20_000, "bytes in a file"),
        (gzip.compress(b" " * 20_000), "bytes in a file"),
    ],
    ids=range(10),
)
def test_unusable_files(tmp_path, monkeypatch, content, message):
    monkeypatch.setitem(MOST, BYTES, 10_000)
    (tmp_path / "case").write_bytes(content)
    assert message in refusal(tmp_path / "case")


def test_wrong_sources_and_options():
    assert "did you mean 'guo31'" in refusal("guo13")
    assert "give its folder" in refusal(TABLES / "units.csv")
    assert "expected a path" in refusal(None)
    assert "only for MATPOWER" in refusal("guo31", reserve=0.1)
    assert "only for MATPOWER" in refusal(SAMPLES / "ucjl.json", demand_profile=[1])
    assert "needs lines" in refusal(SAMPLES / "pglib.json", n_minus_1=True)
    assert scuc.read_case("guo31", n_minus_1=True).lines.outage.all()


def test_reading_loads_no_heavy_package():
    code = "import sys, scuc_pyomo as s; s.read_case('guo31'); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"pyomo", "numba", "openpyxl"} & set(loaded.stdout.split())
