"""The tables beyond units and lines, as the frames that build them again."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from scuc_pyomo.arrays import Floats
from scuc_pyomo.case.data import CaseData
from scuc_pyomo.case.devices import PROFILE_OF
from scuc_pyomo.case.devices.outages import LineProfiles, PlannedOutages
from scuc_pyomo.case.devices.table import DeviceTable
from scuc_pyomo.case.records import UNLIMITED_FROM


def device_tables(case: CaseData) -> dict[str, pd.DataFrame]:
    frames = {}
    for name, table in case._tables.items():
        if isinstance(table, PlannedOutages):
            frames[name] = _spells(table)
        elif isinstance(table, LineProfiles):
            # An empty cell would stand for the line's own limit.
            limits = {c: np.minimum(getattr(table, c), UNLIMITED_FROM) for c in table._SERIES}
            frames[name] = _by_period(table, limits)
        else:
            frames[name], differing = _rows(table, case.bus_names)
            if differing:
                frames[PROFILE_OF[name]] = _by_period(table, differing)
    return frames


def _rows(table: DeviceTable, buses: tuple[str, ...]) -> tuple[pd.DataFrame, dict[str, Floats]]:
    """Return the table, and its series with NaN wherever they are as in the table."""
    label, *others = table._COLUMNS
    columns: dict[str, Any] = {label.name: list(table.names)}
    differing = {}
    for column in others:
        values = getattr(table, column.name)
        if column.name in table._SERIES:
            # The widest limit is the usual one, so that no profile need say "unlimited".
            usual = values.min(axis=1) if column.name.endswith("min") else values.max(axis=1)
            differing[column.name] = np.where(values == usual[:, None], np.nan, values)
            values = usual
        if column.kind == "name":
            values = [buses[k] for k in values] if column.name.endswith("bus") else list(values)
        elif column.kind == "flag":
            values = values.astype(int)
        else:
            values = np.where(np.isinf(values), np.nan, values)
        columns[column.name] = values
    return pd.DataFrame(columns), differing


def _by_period(table: DeviceTable, series: Mapping[str, Floats]) -> pd.DataFrame:
    row, period = np.nonzero(~np.isnan(list(series.values())).all(axis=0))
    keys = {table._COLUMNS[0].name: [table.names[k] for k in row], "period": period + 1}
    return pd.DataFrame(keys | {name: values[row, period] for name, values in series.items()})


def _spells(table: PlannedOutages) -> pd.DataFrame:
    steps = np.diff(np.pad(table.out, ((0, 0), (1, 1))).astype(int))
    (row, first), (_, end) = np.nonzero(steps > 0), np.nonzero(steps < 0)
    names = {
        kind: [table.names[k] if table.kind[k] == kind else "" for k in row]
        for kind in ("unit", "line", "link")
    }
    return pd.DataFrame({**names, "first": first + 1, "last": end})
