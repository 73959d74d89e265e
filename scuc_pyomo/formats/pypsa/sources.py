"""Recognise a PyPSA network, and have PyPSA load it. PyPSA is imported only when one is met."""

import logging
import re
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd

from scuc_pyomo.case.tables.problems import Problems
from scuc_pyomo.errors import InputError, check_size
from scuc_pyomo.files import BYTES, attempt
from scuc_pyomo.text import printable

_LEAST_VERSION = (1, 4)
_INSTALL = 'pip install "pypsa>=1.4,<2"'
_NETCDF = (b"\x89HDF\r\n\x1a\n", b"CDF\x01", b"CDF\x02", b"CDF\x05")
_TELLING = {
    "generators": ("p_nom", "p_max"),
    "lines": ("bus0", "from_bus"),
    "links": ("bus0", "from_bus"),
}
"""For each file that may also be a case table: a column of PyPSA's, and ours in its place."""
_OWN_FILES = ("network", "snapshots", "investment_periods", "scenarios")


def is_network(source: Any) -> bool:
    """Whoever holds a network has imported PyPSA already."""
    return isinstance(source, getattr(sys.modules.get("pypsa"), "Network", ()))


def is_netcdf(content: bytes) -> bool:
    return content.startswith(_NETCDF)


def is_pypsa_folder(folder: Path) -> bool:
    if "pypsa_version" in _headings(folder / "network.csv"):
        return True
    # A folder that PyPSA did not write itself need not have that file.
    return bool(_headings(folder / "buses.csv")) and any(
        _headings(folder / f"{name}.csv") & {theirs, ours} == {theirs}
        for name, (theirs, ours) in _TELLING.items()
    )


def _headings(path: Path) -> set[str]:
    with suppress(OSError):
        if path.is_file():
            with path.open(encoding="utf-8", errors="replace") as file:
                return set(re.findall(r"\w+", file.readline(10_000)))
    return set()


@contextmanager
def quiet_pypsa(source: str) -> Iterator[Any]:
    """Yield PyPSA, kept silent and off the internet, and turn its failures into messages."""
    with _silence():
        pypsa = _imported(source)
        try:
            with pypsa.option_context("general.allow_network_requests", False):
                yield pypsa
        except InputError:
            raise
        except Exception as error:  # Bad data surface as almost any type.
            raise InputError(f"{source}: PyPSA cannot read this: {_brief(error)}") from None


@contextmanager
def _silence() -> Iterator[None]:
    root, theirs, idle = logging.getLogger(), logging.getLogger("pypsa"), logging.NullHandler()
    with ExitStack() as way_back, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # A new Network sets up the whole program's logging, unless that has a handler already.
        root.addHandler(idle)
        way_back.callback(root.removeHandler, idle)
        way_back.callback(theirs.setLevel, theirs.level)
        theirs.setLevel(logging.CRITICAL)
        yield


def _imported(source: str) -> Any:
    try:
        import pypsa
    except ImportError as error:
        cause = f"reading a PyPSA network needs PyPSA ({error})"
        raise InputError(f"{source}: {cause}; run {_INSTALL}") from None
    if tuple(map(int, re.findall(r"\d+", pypsa.__version__)[:2])) < _LEAST_VERSION:
        raise InputError(f"{source}: PyPSA {pypsa.__version__} is too old; run {_INSTALL}")
    return pypsa


def _brief(error: Exception) -> str:
    words = str(getattr(error, "strerror", None) or error).strip() or type(error).__name__
    return printable(words.splitlines()[0][:200])


def load_netcdf(content: bytes, source: str) -> Any:
    """Load from a copy: the file may have been gzipped, and PyPSA fetches what looks like a URL."""
    scratch = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
    with scratch as folder, quiet_pypsa(source) as pypsa:
        copy, network = Path(folder, "network.nc"), pypsa.Network()
        copy.write_bytes(content)
        network.import_from_netcdf(copy)
    if network.components["buses"].static.empty:
        advice = "write it with PyPSA's export_to_netcdf"
        raise InputError(f"{source}: this netCDF or HDF5 file holds no PyPSA buses; {advice}")
    return network


def load_folder(folder: Path, problems: Problems) -> Any:
    with attempt("read", folder):
        files = sorted(path for path in folder.glob("*.csv") if not path.name.startswith("."))
        for path in files:
            if not path.is_file():
                raise InputError(f"{path}: not a file")
            check_size(str(path), BYTES, path.stat().st_size)
    if folder / "units.csv" in files:
        raise InputError(f"{folder}: holds both a PyPSA network and case tables; keep them apart")
    if folder / "buses.csv" not in files:
        raise InputError(f"{folder}: this PyPSA network lacks buses.csv")
    with quiet_pypsa(problems.source) as pypsa:
        network = pypsa.Network()
        try:
            network.import_from_csv_folder(folder)
        except Exception:
            _find_fault(files, network, problems)
            raise
    components = list(network.components.keys())
    tables = {path.stem for path in files}.intersection(components)
    for path in files:
        if path.stem in _OWN_FILES or _owner(path) in tables:
            continue
        if not problems.refuse_slip(_owner(path), [*_OWN_FILES, *components], str(path)):
            problems.warn("as in PyPSA, these files are not read", [path.name])
    return network


def _owner(path: Path) -> str:
    """Name the components of a file such as generators.csv or generators-p_max_pu.csv."""
    return path.stem.partition("-")[0]


def _find_fault(files: list[Path], network: Any, problems: Problems) -> None:
    """Name the file that PyPSA failed on, if it can be found; PyPSA's own error does not."""
    components = set(network.components.keys())
    for path in files:
        if path.stem not in _OWN_FILES and _owner(path) not in components:
            continue
        try:
            table = pd.read_csv(path, index_col=0)
        except ValueError as error:
            problems.error(str(path), _brief(error))
            problems.stop_on_errors()
        if _owner(path) in components and not path.stem.endswith("-pw"):
            _check_table(path, table, network, problems)
    problems.stop_on_errors()


def _check_table(path: Path, table: pd.DataFrame, network: Any, problems: Problems) -> None:
    is_series, snapshots = "-" in path.stem, len(network.snapshots)
    if is_series and len(table) != snapshots:
        problems.error(str(path), f"the number of rows is {len(table)}, of snapshots {snapshots}")
    kinds = network.components[_owner(path)].defaults["typ"]
    for column, cells in table.items():
        if is_series or kinds.get(column) in (float, int):
            words = cells[cells.notna() & pd.to_numeric(cells, errors="coerce").isna()]
            for row, word in words.head(1).items():
                problems.error(f"{path}, {row}, {column}", f"{word!r:.60} is not a number")
