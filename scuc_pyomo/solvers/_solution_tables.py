"""The tables of a solution that take more than a label to make."""

from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from scuc_pyomo._arrays import Bools, Floats, Ints
from scuc_pyomo._tolerances import FEASIBILITY
from scuc_pyomo.case._commitments import transitions
from scuc_pyomo.case._data import LONG
from scuc_pyomo.network._flows import INTACT, network_of
from scuc_pyomo.solvers._costs import periods_held
from scuc_pyomo.solvers._options import Progress
from scuc_pyomo.solvers._verify import Operation


class Duals(NamedTuple):
    """Prices per MWh, and the line rows with a shadow price as parallel arrays."""

    prices: Floats
    """(bus, period)"""
    reserve_prices: Floats
    line: Ints
    outage: Ints
    period: Ints
    flow: Floats
    shadow_price: Floats
    """What one more MW of the limit saves per hour; above 0."""


def period_series(values: Floats, name: str) -> pd.Series:
    periods = pd.RangeIndex(1, len(values) + 1, name="period")
    return pd.Series(values, index=periods, name=name, copy=True)


def binding(operation: Operation, duals: Duals | None) -> pd.DataFrame:
    """List the priced rows, and each line's intact and worst outage row if at its limit."""
    keys = ["period", "line", "outage"]
    columns = [*keys, "flow", "shadow_price"]
    rows = pd.DataFrame(operation.tight_rows._asdict())
    rows["shadow_price"] = np.nan if duals is None else 0.0
    if duals is not None:
        priced = pd.DataFrame({column: getattr(duals, column) for column in columns})
        rows = pd.concat([priced, rows[columns]]).drop_duplicates(keys)
    rows = rows[columns].sort_values(keys, ignore_index=True)
    line, outage = rows["line"].to_numpy(), rows["outage"].to_numpy()
    rows.insert(4, "limit", network_of(operation.case).row_limits(line, outage))
    names = np.array(operation.case.line_names, dtype=object)
    lost = pd.Series(np.where(outage == INTACT, None, names[outage]), dtype=object)  # type: ignore[call-overload]
    return rows.assign(period=rows["period"] + 1, line=names[line], outage=lost)


def changes(operation: Operation, candidate: Bools) -> pd.DataFrame:
    unit, period = np.nonzero(operation.on != candidate)
    names = np.array(operation.case.unit_names, dtype=object)
    return pd.DataFrame(
        {"unit": names[unit], "period": period + 1, "on": operation.on[unit, period]}
    )


def history(steps: tuple[Progress, ...]) -> pd.DataFrame:
    kinds: dict[str, Any] = {"stage": str} | dict.fromkeys(
        ["seconds", "cost", "bound", "gap"], float
    )
    frame = pd.DataFrame([asdict(step) | {"gap": step.gap} for step in steps], columns=list(kinds))
    return frame.astype(kinds).set_axis(pd.RangeIndex(1, len(steps) + 1, name="step"))


def state_after(operation: Operation, period: int) -> pd.DataFrame:
    case, on = operation.case, operation.on
    switched = np.logical_or(*transitions(case, on))[:, period]
    held = np.minimum(np.where(switched, 1, periods_held(case, on)[:, period] + 1), LONG)
    state = {
        "initial_status": np.where(on[:, period], held, -held),
        "initial_power": np.where(on[:, period], operation.power[:, period], 0.0),
    }
    if (reserve := _reserve_that_bars_a_stop(operation, period, held)).any():
        state["initial_reserve"] = reserve
    return pd.DataFrame(state, index=pd.Index(case.unit_names, name="unit"))


def _reserve_that_bars_a_stop(operation: Operation, period: int, held: Ints) -> Floats:
    """Return the reserve of the fewest units that must stay on for the requirement to hold.

    A stop caps the period before it at `shutdown_limit`, reserve included.
    """
    units, reserve = operation.case.units, operation.reserve[:, period]
    if_stopping = units.shutdown_limit - operation.power[:, period]
    stays_on = ~units.committable | units.must_run | (held < units.min_up)
    stays_on |= if_stopping < -FEASIBILITY
    at_stake = np.where(stays_on, 0.0, np.maximum(reserve - if_stopping.clip(0), 0.0))
    spare = max(reserve.sum() - operation.case.reserve[period], 0.0)
    order = np.argsort(at_stake, kind="stable")
    needed = np.zeros(len(order), dtype=bool)
    needed[order] = at_stake[order].cumsum() > spare + FEASIBILITY / 2
    return reserve * needed
