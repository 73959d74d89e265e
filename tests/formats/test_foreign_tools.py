"""Files of tools that have no reader, and PyPSA's files where PyPSA is missing."""

import gzip
import json
import pickle
import sys

import openpyxl
import pytest

import scuc_pyomo as scuc

RAW = "0, 100.00, 33, 0, 1, 60.00 / PSS(R)E-33\n\n\n1,'A', 230.0, 3\n0 / END OF BUS DATA\n"
RAWX = {"network": {"caseid": {"fields": ["ic", "sbase", "rev"], "data": [0, 100, 35]}}}
NET = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": {"bus": {}}}
XML = '<?xml version="1.0"?>\n<MasterDataSet><t_object/></MasterDataSet>'


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (RAW.encode(), "PSS/E RAW file.*psse2mpc"),
        (gzip.compress(f"@!IC,SBASE,REV\n{RAW}".encode(), mtime=0), "PSS/E RAW file"),
        (json.dumps(RAWX).encode(), "PSS/E RAWX file.*as a RAW file.*psse2mpc"),
        (b"FuP_pHyS\x00\x01\x02", "binary PSS/E file.*as a RAW file"),
        (json.dumps(NET, indent=2).encode(), "pandapower JSON.*from_json.*import to_mpc.*DC lines"),
        (b"MATLAB 7.3 MAT-file, Platform: GLNXA64", "version 7.3.*-v7"),
        (b"# Created by Octave 7.3.0\n# name: mpc\n", "Octave's own format.*-v7"),
        (b"MATLAB 5.0 MAT-file, cut short", "damaged MAT-file"),
        (pickle.dumps({"bus": {}, "ext_grid": {}}, 2), "pandapower pickle.*from_pickle"),
        (XML.encode(), "PLEXOS XML.*case tables"),
        (XML.encode("utf-16"), "PLEXOS XML"),
        (b"0, 100\n1, 120\n", "not a case"),
        (b"<html>MasterDataSet</html>", "not a case"),
    ],
    ids=lambda value: value[:18] if isinstance(value, str) else "",
)
def test_a_file_is_known_by_its_content(content, words, tmp_path):
    (tmp_path / "grid").write_bytes(content)
    with pytest.raises(scuc.InputError, match=words):
        scuc.read_case(tmp_path / "grid")


@pytest.mark.parametrize(
    ("sheets", "words"),
    [
        ("bus load gen ext_grid line", "pandapower workbook.*from_excel"),
        ("network snapshots buses", "PyPSA workbook.*export_to_netcdf"),
    ],
)
def test_a_workbook_is_known_by_its_sheets(sheets, words, tmp_path):
    book = openpyxl.Workbook()
    for title in sheets.split():
        book.create_sheet(title)
    book.save(tmp_path / "grid.xlsx")
    with pytest.raises(scuc.InputError, match=words):
        scuc.read_case(tmp_path / "grid.xlsx")


def test_a_pandapower_net_is_not_taken_for_case_tables():
    with pytest.raises(scuc.InputError, match=r"pandapower net.*to_mpc"):
        scuc.read_case(type("pandapowerNet", (dict,), {})(bus=None))


def test_without_pypsa_its_files_say_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pypsa", None)
    (tmp_path / "grid").write_bytes(b"\x89HDF\r\n\x1a\n")
    (tmp_path / "buses.csv").write_text("name\nA\n")
    (tmp_path / "generators.csv").write_text("name,bus,p_nom\nG,A,10\n")
    for source in tmp_path / "grid", tmp_path:
        with pytest.raises(scuc.InputError, match='pip install "pypsa>='):
            scuc.read_case(source)


def test_case_tables_with_pypsas_file_names_are_still_case_tables(tmp_path):
    (tmp_path / "buses.csv").write_text("name,v_nom\nA,380\n")
    (tmp_path / "generators.csv").write_text("name,bus,p_max,p_nom\nG,A,10,12\n")
    (tmp_path / "loads.csv").write_text("period,A\n1,5\n")
    assert scuc.read_case(tmp_path, ignore=["p_nom"]).units.p_max.tolist() == [[10]]


def test_nothing_is_written_into_a_pypsa_folder(guo31, tmp_path):
    files = {"network.csv": "name,pypsa_version\nx,1.4.0\n", "lines.csv": "name,bus0,bus1\n"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    with pytest.raises(scuc.InputError, match="holds a PyPSA network"):
        scuc.write_case(guo31, tmp_path)
    with pytest.raises(scuc.InputError, match="holds a case"):
        scuc.solve(guo31.slice(1, 1)).write(tmp_path)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == files
