"""What a horizon hands on to the next."""

import numpy as np
import pandas as pd

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.case.column import LONG
from scuc_pyomo.case.devices import PLAIN
from scuc_pyomo.results.checker import Operation
from scuc_pyomo.tolerances import FEASIBILITY


def state_after(operation: Operation, period: int) -> pd.DataFrame:
    case, on = operation.case, operation.on
    before, lasted = operation.history
    held = np.minimum(np.where(before != on, 1, lasted + 1)[:, period], LONG)
    state = {
        "initial_status": np.where(on[:, period], held, -held),
        "initial_power": np.where(on[:, period], operation.power[:, period], 0.0),
    }
    if (reserve := _reserve_that_bars_a_stop(operation, period, held)).any():
        state["initial_reserve"] = reserve
    frame = pd.DataFrame(state, index=pd.Index(case.unit_names, name="unit"))
    if not case.storage.names:
        return frame
    energy = {"initial_energy": operation.by_device.energy[:, period].clip(0)}
    return pd.concat([frame, pd.DataFrame(energy, index=pd.Index(case.storage.names, name="unit"))])


def _reserve_that_bars_a_stop(operation: Operation, period: int, held: Ints) -> Floats:
    """Return the reserve of the fewest units that must stay on for the requirement to hold.

    A stop caps the period before it at `shutdown_limit`, reserve included. Only the system's own
    requirement can spare some: an award, or reserve that other rules count on, is always kept.
    """
    case, awarded = operation.case, operation.by_device.held(True)[:, period]
    units, reserve = case.units, operation.reserve[:, period] + awarded
    if_stopping = units.shutdown_limit[:, period] - operation.power[:, period]
    stays_on = ~units.committable | units.must_run | (held < units.min_up)
    stays_on |= if_stopping < -FEASIBILITY
    at_stake = np.where(stays_on, 0.0, np.maximum(reserve - if_stopping.clip(0), 0.0))
    spare = max(operation.by_device.provided(PLAIN)[period] - case.reserve[period], 0.0)
    if awarded.any() or any(case.contingencies.unit) or case.reserve_products._chain(PLAIN)[1:]:
        spare = 0.0
    order = np.argsort(at_stake, kind="stable")
    needed = np.zeros(len(order), dtype=bool)
    needed[order] = at_stake[order].cumsum() > spare + FEASIBILITY / 2
    return reserve * needed
