"""Recognise a case's format from its content, and read it."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from scuc_pyomo.case import Case
from scuc_pyomo.case.parts import part_of
from scuc_pyomo.case.tables.assembly import assemble, case_from_frames
from scuc_pyomo.case.tables.cells import Table
from scuc_pyomo.case.tables.grid import with_every_outage
from scuc_pyomo.case.tables.headings import table_named
from scuc_pyomo.case.tables.problems import Problems, nearest
from scuc_pyomo.errors import InputError, require_flag
from scuc_pyomo.files import BUNDLED, as_path, attempt, decode, is_zip, read_bytes
from scuc_pyomo.formats.egret.reader import read_egret
from scuc_pyomo.formats.foreign import refuse_foreign_file, refuse_foreign_object
from scuc_pyomo.formats.matpower.matlab import is_mat_file, load_mat_file, parse_matlab
from scuc_pyomo.formats.matpower.reader import read_matpower
from scuc_pyomo.formats.nodes import Node, Source, parse_json
from scuc_pyomo.formats.pglib_uc import read_pglib_uc
from scuc_pyomo.formats.pypsa import sources as pypsa_sources
from scuc_pyomo.formats.pypsa.reader import read_pypsa
from scuc_pyomo.formats.rts_gmlc.reader import read_rts_gmlc, source_folder
from scuc_pyomo.formats.rts_gmlc.sheets import MARKETS
from scuc_pyomo.formats.tables import holds_case, read_folder, read_workbook
from scuc_pyomo.formats.ucjl.reader import read_ucjl
from scuc_pyomo.text import quoted

_BUNDLED_CASES = ("guo31", "template")
_MATPOWER = re.compile(r"^[ \t]*+(?:function\b|\w++\.(?:bus|baseMVA|version)[ \t]*=)", re.MULTILINE)
_JSON_READERS = {
    "thermal_generators": read_pglib_uc,
    "time_periods": read_pglib_uc,
    "Parameters": read_ucjl,
    "Generators": read_ucjl,
    "elements": read_egret,
}
_FORMATS = (
    "a folder or workbook of case tables, JSON from pglib-uc, UnitCommitment.jl or Egret, "
    "RTS-GMLC's tables, a PyPSA network, or a MATPOWER file"
)


def read_case(
    source: Any,
    *,
    ignore: Iterable[str] = (),
    demand_profile: Any = None,
    reserve: float | None = None,
    n_minus_1: bool = False,
    start: Any = None,
    end: Any = None,
    market: str = "day_ahead",
) -> Case:
    """Read and check a case. Every problem is named in one `InputError`.

    Args:
        source: "guo31" or "template"; a folder or workbook of case tables; a dict of DataFrames;
            RTS-GMLC's source tables; a PyPSA `Network`, netCDF file or CSV folder; or a pglib-uc,
            UnitCommitment.jl, Egret or MATPOWER file, which may be gzipped.
        ignore: Features, tables, columns or fields to drop with a warning, by the names under
            which they are otherwise refused.
        demand_profile: For MATPOWER only: one factor per hour on every bus's load, or the path
            of a file that lists them, alone or beside a `period` column.
        reserve: For MATPOWER only: the reserve as a share of each period's demand, such as 0.05.
        n_minus_1: Whether to guard against the loss of each line and each link, in any format.
        start: In a case with dates, the time from which to read, such as "2020-07-06". The
            units' initial state ages by the time that is skipped.
        end: The time up to which to read. The period that starts then is left out. A part of
            the horizon gets its share of each limit over the horizon.
        market: For RTS-GMLC's layout only: "real_time" reads its second set of series.
    """
    names = _ignored(ignore)
    require_flag("n_minus_1", n_minus_1)
    if not (isinstance(market, str) and market.upper() in MARKETS):
        raise InputError(f'market must be "day_ahead" or "real_time", not {quoted(market)}')
    snapshot, market = {"demand_profile": demand_profile, "reserve": reserve}, market.upper()
    unread, has_markets = 0, False
    if isinstance(source, Mapping):
        _refuse_options("case", snapshot)
        refuse_foreign_object(source)
        case = case_from_frames(Case, source, "case", names)
    elif pypsa_sources.is_network(source):
        problems = Problems(str(source.name or "network"), names)
        _refuse_options(problems.source, snapshot)
        with np.errstate(all="ignore"):
            case = assemble(Case, read_pypsa(source, problems), problems.source, problems)
    else:
        path = _locate(source)
        problems = Problems(str(source), names)
        # Absurd numbers may overflow on their way to the check that refuses them.
        with np.errstate(all="ignore"):
            if path.is_dir() and (folder := source_folder(path)):
                _refuse_options(problems.source, snapshot)
                # Only the span is read, of a year's series.
                draft, unread = read_rts_gmlc(folder, problems, market, start, end)
                tables, has_markets = draft.tables(), True
            else:
                tables = _read_tables(path, problems, snapshot, n_minus_1)
            case = assemble(Case, tables, _case_name(path), problems)
    if market != MARKETS[0] and not has_markets:
        raise InputError(f"{case.name}: only data in RTS-GMLC's layout have real-time series")
    if start is not None or end is not None:
        case = part_of(case, case._clock.span(start, end, case.periods, case.name), unread)
    return with_every_outage(case) if n_minus_1 else case


def _ignored(ignore: Any) -> list[str]:
    several = isinstance(ignore, Iterable) and not isinstance(ignore, str)
    names = list(ignore) if several else [ignore]
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"ignore must be a list of names, not {quoted(ignore)}")
    return names


def _locate(source: Any) -> Path:
    """Prefer the user's own case to a bundled one of the same name."""
    path = as_path(source)
    with attempt("read", path):
        if str(source) in _BUNDLED_CASES and not (path.is_dir() and holds_case(path)):
            return BUNDLED / str(source)
        if path.exists():
            return path
    close = nearest(str(path), _BUNDLED_CASES)
    hint = f" (did you mean {close!r}?)" if close else ""
    raise InputError(f"{path}: no such file or folder{hint}")


def _read_tables(
    path: Path, problems: Problems, snapshot: dict[str, Any], n_minus_1: bool
) -> dict[str, Table]:
    if path.is_dir():
        _refuse_options(problems.source, snapshot)
        if pypsa_sources.is_pypsa_folder(path):
            return read_pypsa(pypsa_sources.load_folder(path, problems), problems)
        return read_folder(path, problems)
    content = read_bytes(path)
    refuse_foreign_file(content, path)
    if pypsa_sources.is_netcdf(content):
        _refuse_options(problems.source, snapshot)
        return read_pypsa(pypsa_sources.load_netcdf(content, problems.source), problems)
    if is_zip(content):
        _refuse_options(problems.source, snapshot)
        return read_workbook(content, path, problems)
    if is_mat_file(content):
        fields = load_mat_file(content, problems.source)
        return read_matpower(fields, problems, n_minus_1, **snapshot).tables()
    text = decode(content, path)
    if re.match(r"\s*[{\[]", text):
        _refuse_options(problems.source, snapshot)
        return _read_json(parse_json(text, problems.source), problems)
    if _MATPOWER.search(text):
        fields = parse_matlab(text, problems.source)
        return read_matpower(fields, problems, n_minus_1, **snapshot).tables()
    if table_named(path.stem):
        raise InputError(f"{path}: this is one table of a case; give its folder, {path.parent}")
    raise InputError(f"{path}: {'not a case' if text.strip() else 'empty'}; expected {_FORMATS}")


def _read_json(document: Any, problems: Problems) -> dict[str, Table]:
    for key, reader in _JSON_READERS.items():
        if isinstance(document, dict) and key in document:
            return reader(Node(document, "", Source(problems))).tables()
    raise InputError(f"{problems.source}: this JSON is not a case; expected {_FORMATS}")


def _refuse_options(source: str, snapshot: dict[str, Any]) -> None:
    for option, value in snapshot.items():
        if value is not None:
            cause = f"{option} is only for MATPOWER files; this case has its own"
            raise InputError(f"{source}: {cause}")


def _case_name(path: Path) -> str:
    if path.is_dir():
        # RTS-GMLC's folders have the same names in every system.
        return next(
            p for p in reversed(path.resolve().parts) if p not in ("SourceData", "RTS_Data")
        )
    return Path(path.name.removesuffix(".gz")).stem
