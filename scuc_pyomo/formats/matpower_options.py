"""The options that make a horizon of a MATPOWER snapshot: a demand profile and a reserve share."""

import os
import re
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from scuc_pyomo.arrays import Floats
from scuc_pyomo.case.tables.cells import Table, object_array, table_from_frame
from scuc_pyomo.case.tables.problems import Problems, quoted
from scuc_pyomo.case.tables.schema import period_column
from scuc_pyomo.case.tables.series import read_demand
from scuc_pyomo.errors import InputError
from scuc_pyomo.formats.files import as_path, decode, is_zip, read_bytes
from scuc_pyomo.formats.tables import parse_table

_LARGEST_FACTOR = 10


def load_factors(profile: Any) -> Floats:
    """Return one factor per hour from numbers, a file of them, or a table with a `period`."""
    if profile is None:
        return np.ones(1)
    problems = Problems("demand_profile")
    demand = read_demand(_as_table(profile, problems), problems)
    problems.conclude()
    assert demand is not None  # Its absence was an error.
    if len(demand.values) != 1 or demand.horizon.hours not in (None, 1):
        raise InputError("demand_profile: expected one column, with one factor per hour")
    factors = demand.values[0]
    if (wrong := (factors < 0) | (factors > _LARGEST_FACTOR)).any():
        raise InputError(
            f"demand_profile, period {wrong.argmax() + 1}: {factors[wrong][0]:g} is not a factor "
            f"from 0 to {_LARGEST_FACTOR}; 1 stands for the load in the case file"
        )
    return factors


def reserve_share(reserve: Any) -> float:
    if reserve is None:
        return 0.0
    if isinstance(reserve, bool) or not isinstance(reserve, Real) or not 0 <= float(reserve) < 1:
        raise InputError(f"reserve is a share of demand, such as 0.05, not {quoted(reserve)}")
    return float(reserve)


def _as_table(profile: Any, problems: Problems) -> Table:
    if isinstance(profile, str | os.PathLike):
        path = as_path(profile)
        content = read_bytes(path)
        if is_zip(content) or (profile := _bare_list(decode(content, path))) is None:
            return parse_table(content, path, lambda cell: period_column([cell]) == 0, problems)
    if isinstance(profile, pd.DataFrame):
        return table_from_frame("demand", profile)
    if not pd.api.types.is_list_like(profile, allow_sets=False) or isinstance(profile, dict):
        raise InputError(f"demand_profile: expected factors or a path, not {quoted(profile)}")
    factors = object_array(list(profile))
    columns = [np.arange(1, len(factors) + 1), factors]
    return Table("demand_profile", ["period", "factor"], columns, lambda row: f"period {row + 1}")


def _bare_list(text: str) -> list[str] | None:
    """Read factors on one line, or one to a line under an optional heading."""
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    if len(lines) == 1:
        commas_separate = "." in text or ", " in text or text.count(",") > 1
        return re.findall(r"[^,\s]+" if commas_separate and ";" not in text else r"[^;\s]+", text)
    headed = bool(lines) and re.fullmatch(r"[^\W\d][\w ]*", lines[0]) is not None
    # Without a heading, "1,1" may be a period and its factor.
    number = r"\d*[.,]?\d+" if headed else r"\d*\.?\d+|0,\d+"
    return lines[headed:] if all(re.fullmatch(number, line) for line in lines[headed:]) else None
