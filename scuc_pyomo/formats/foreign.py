"""Recognise the files of tools that have no reader here, and say how to convert them."""

import re
from pathlib import Path
from typing import Any

from scuc_pyomo.errors import InputError

_HEAD = 16_384

_FROM_RAW = (
    "in MATPOWER, run psse2mpc('grid.raw', 'grid.m'), and read grid.m. PSS/E's power flow data "
    "have no costs, so put yours in mpc.gencost"
)
_TO_RAW = f"save it from PSS/E as a RAW file of version 33; then, {_FROM_RAW}"
PANDAPOWER_DC_LINES = (
    "pandapower's to_mpc loses DC lines; to keep them, see docs/formats/other-tools.md"
)
_FROM_NET = (
    "run `from pandapower.converter.matpower import to_mpc` and "
    f"`to_mpc(net, 'grid.mat', init='flat', mode='opf')`, and read grid.mat. "
    f"But {PANDAPOWER_DC_LINES}"
)
_TO_MAT_7 = "load it in MATLAB or Octave, run save('-v7', 'grid.mat', 'mpc'), and read grid.mat"
_FROM_PLEXOS = (
    "list its generators, nodes and lines with their properties, in PLEXOS or with the Python "
    "package plexosdb, and copy them into case tables: Max Capacity is p_max, and Min Stable "
    "Level is p_min. `scuc convert template case.xlsx` writes a workbook to fill in"
)
_TO_NETCDF = "call pypsa.Network('grid.xlsx').export_to_netcdf('grid.nc'), and read grid.nc"

# A RAW file opens with a change code and the base power, after any lines of comment.
_RAW_START = re.compile(rb"(?:@![^\n]*\n)*+ *[01] *[, ] *\d+\.?\d* *[,/\r\n]")
_RAW_WORDS = re.compile(rb"PSS.{0,3}E|END OF [A-Z -]+ DATA", re.IGNORECASE)
_RAWX = re.compile(rb'\s*\{.*"caseid"\s*:\s*\{\s*"fields"', re.DOTALL)
_PANDAPOWER_JSON = re.compile(rb'\s*\{[^{]*"_class"\s*:\s*"pandapowerNet"')
_PICKLE = re.compile(rb"\x80[\x02-\x05]")
_PLEXOS = re.compile(rb"\s*(?:<[?!][^>]*>\s*)*+<MasterDataSet\b")


def refuse_foreign_file(content: bytes, path: Path) -> None:
    if found := _plain_file(content, path):
        raise _refusal(str(path), *found)


def refuse_foreign_workbook(sheets: set[str], path: Path) -> None:
    if "units" in sheets:
        return
    if "bus" in sheets and sheets & {"ext_grid", "dtypes"}:
        raise _refusal(str(path), "a pandapower workbook", _from_pandapower("excel"))
    if {"network", "snapshots", "buses"} <= sheets:
        raise _refusal(str(path), "a PyPSA workbook", _TO_NETCDF)


def refuse_foreign_object(source: Any) -> None:
    """A pandapower net is a dict of DataFrames, and would be taken for case tables."""
    if type(source).__name__ == "pandapowerNet":
        raise _refusal("case", "a pandapower net", _FROM_NET)


def _refusal(source: str, kind: str, advice: str) -> InputError:
    return InputError(f"{source}: this is {kind}, which is not read. To convert it, {advice}.")


def _plain_file(content: bytes, path: Path) -> tuple[str, str] | None:
    # Without byte order marks and zeros, the signs read the same in UTF-8 and UTF-16.
    head = content[:_HEAD].lstrip(b"\xef\xbb\xbf\xff\xfe").replace(b"\0", b"")
    if head.startswith(b"FuP_pHyS"):
        return "a binary PSS/E file", _TO_RAW
    if head.startswith(b"MATLAB 7.3 MAT-file"):
        return "a MAT-file of version 7.3", _TO_MAT_7
    if head.startswith((b"# Created by Octave", b"Octave-1-")):
        return "a file in Octave's own format", _TO_MAT_7
    if _RAWX.match(head):
        return "a PSS/E RAWX file", _TO_RAW
    if _RAW_START.match(head) and (_RAW_WORDS.search(head) or ".raw" in path.name.lower()):
        return "a PSS/E RAW file", _FROM_RAW
    if _PANDAPOWER_JSON.match(head):
        return "a pandapower JSON file", _from_pandapower("json")
    # Unpickling runs code, so only the bytes are searched.
    if _PICKLE.match(content) and (b"pandapower" in content or b"ext_grid" in content):
        return "a pandapower pickle", _from_pandapower("pickle")
    return ("a PLEXOS XML file", _FROM_PLEXOS) if _PLEXOS.match(head) else None


def _from_pandapower(kind: str) -> str:
    return f"load it as net with pandapower.from_{kind}, {_FROM_NET}"
