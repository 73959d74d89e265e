"""Reading and writing cases and schedules."""

from pathlib import Path
from typing import Any

import pandas as pd

from scuc_pyomo.case import Case
from scuc_pyomo.case._commitments import as_schedule, period_frame

_BUNDLED = Path(__file__).parent.parent / "data"


def read_case(source: Any) -> Case:
    folder = _BUNDLED / "guo31" if source == "guo31" else Path(source)
    tables = {path.stem: pd.read_csv(path, dtype=str) for path in folder.glob("*.csv")}
    return Case.from_tables(name=folder.name, **tables)


def read_schedule(source: Any, case: Case) -> pd.DataFrame:
    path = _BUNDLED / "guo31_table6.csv" if source == "guo31_table6" else source
    return period_frame(as_schedule(case, pd.read_csv(path)), case.unit_names)
