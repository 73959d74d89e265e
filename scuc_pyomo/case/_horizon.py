"""Parts of a case's horizon, and new initial states, for rolling horizons."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from scuc_pyomo._errors import InputError
from scuc_pyomo._text import listing
from scuc_pyomo.case._commitments import as_outputs, period_index
from scuc_pyomo.case._data import LONG, SERIES, Case
from scuc_pyomo.case._limits import MOST_POWER

_STATE = ("initial_status", "initial_power")


def slice_case(case: Case, first: int, last: int) -> Case:
    span = slice(period_index(case, first), period_index(case, last) + 1)
    if first > last:
        raise InputError(f"the first period, {first}, comes after the last, {last}")
    units = replace(case.units, **{name: getattr(case.units, name)[:, span] for name in SERIES})
    return replace(case, units=units, demand=case.demand[:, span], reserve=case.reserve[span])


def with_initial_state(case: Case, state: Any) -> Case:
    if not isinstance(state, pd.DataFrame) or any(list(state).count(c) != 1 for c in _STATE):
        raise InputError(f"initial state: expected a DataFrame with the columns {listing(_STATE)}")
    state = state.set_index("unit") if "unit" in state.columns else state
    status = as_outputs(case, state["initial_status"].fillna(0), "initial_status")[0]
    unknown = as_outputs(case, state["initial_power"].isna(), "initial_power")[0] > 0
    power = as_outputs(case, state["initial_power"].fillna(0), "initial_power")[0]
    held = state.get("initial_reserve", pd.Series(0.0, state.index))
    if held.ndim > 1:
        raise InputError("initial state: the column initial_reserve is given twice")
    reserve = as_outputs(case, held.fillna(0), "initial_reserve")[0]

    status = np.where(case.units.committable, status.clip(-LONG, LONG), LONG)
    faults = {
        "initial_status must be a whole number other than 0": (status == 0) | (status % 1 != 0),
        f"initial_power must lie within {MOST_POWER:g} MW of 0": np.abs(power) > MOST_POWER,
        f"initial_reserve must lie from 0 to {MOST_POWER:g} MW": (
            (reserve < 0) | (reserve > MOST_POWER)
        ),
    }
    for rule, wrong in faults.items():
        if wrong.any():
            raise InputError(f"initial state: {listing(np.array(case.unit_names)[wrong])}: {rule}")
    units = replace(
        case.units,
        initial_status=status.astype(np.int64),
        initial_power=np.where(unknown, np.nan, power),
        initial_reserve=reserve,
    )
    return replace(case, units=units)
