"""The energy that a store may hold, over the horizon and as the period test sees it."""

import numpy as np

from scuc_pyomo.arrays import Floats
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import derived
from scuc_validation.reference.scope import Scope

_ROUNDING = 1e-9


def retained(case: Case) -> Floats:
    """The share of each store's energy that is left after a period."""
    return (1 - case.storage.standing_loss) ** case.settings.period_hours


def energy_range(case: Case, scope: Scope) -> Floats:
    """Return the least and the most energy at the end of each period, as (2, store, k)."""
    return derived(case, _plain if scope.whole else _reachable)[:, :, scope.periods]


def opening_range(case: Case, scope: Scope) -> Floats:
    """Return the (2, store) range of the energy before the first period."""
    stores, t = case.storage, scope.periods[0]
    before = derived(case, _plain if scope.whole else _reachable)[:, :, t - 1]
    return before if t else np.where(stores.cyclic, before, stores.initial_energy)


def _plain(case: Case) -> Floats:
    stores = case.storage
    both = np.empty((2, len(stores.names), case.periods))
    both[0], both[1] = stores.energy_min, stores.energy_max
    both[0, :, -1] = np.maximum(both[0, :, -1], stores.final_energy)
    return both


def _reachable(case: Case) -> Floats:
    stores, hours, ranges = case.storage, case.settings.period_hours, _plain(case)
    for store in np.flatnonzero(~stores.cyclic):
        gain = stores.charge_efficiency[store] * stores.charge_max[store] + stores.inflow[store]
        loss = stores.discharge_max[store] / stores.discharge_efficiency[store]
        gain, loss, kept = hours * gain, hours * loss, retained(case)[store]
        low, high = ranges[:, store].copy()
        least = most = stores.initial_energy[store]
        for t in range(case.periods):
            low[t] = least = max(low[t], kept * least - loss[t])
            high[t] = most = min(high[t], kept * most + gain[t])
        for t in range(case.periods - 1, 0, -1) if kept else ():
            low[t - 1] = max(low[t - 1], (low[t] - gain[t]) / kept)
            high[t - 1] = min(high[t - 1], (high[t] + loss[t]) / kept)
        if (low <= high + _ROUNDING).all():
            ranges[:, store] = np.minimum(low, high), high
    return ranges
