"""The case that each window solves, given all that the windows before it have done."""

from dataclasses import replace

import numpy as np
import pandas as pd

from scuc_pyomo.arrays import Bools, Floats
from scuc_pyomo.case import Case
from scuc_pyomo.model.families import UNIT_RULES, without_rules
from scuc_pyomo.results.checker import Operation
from scuc_pyomo.results.state import state_after


class Roll:
    """Where a simulation stands: the periods that are done, and what they hand on."""

    def __init__(self, case: Case, step: int, look_ahead: int) -> None:
        self.case, self._step, self.look_ahead = case, step, look_ahead
        self.done = 0
        self.guess: Bools | None = None
        """The last window's plan for the next."""
        self._state: pd.DataFrame | None = None
        self._used = np.zeros(len(case.constraints.names))
        self._closing: Floats | None = None
        """What each store must end with, if it is cyclic."""

    @property
    def windows(self) -> int:
        return -(-self.case.periods // self._step)

    @property
    def kept(self) -> int:
        """How many periods the next window commits."""
        return min(self._step, self.case.periods - self.done)

    @property
    def _stop(self) -> int:
        return min(self.done + self._step + self.look_ahead, self.case.periods)

    @property
    def rations(self) -> bool:
        """Whether the next window gets only a share of some limits over the horizon."""
        return self._stop < self.case.periods and bool(self.case.constraints._over_horizon.any())

    @property
    def is_relaxation(self) -> bool:
        """Whether the whole case has no schedule if the next window has none."""
        closes_early = self._stop < self.case.periods and bool(self.case.storage.cyclic.any())
        return not (self.done or self.rations or closes_early)

    def window(self, rationed: bool = True) -> Case:
        part = self.case.slice(self.done + 1, self._stop)
        if self._state is not None:
            part = part.with_initial_state(self._state)
        part = replace(part, _clock=replace(part._clock, before=self.done))
        return self._with_budgets(self._with_final_energy(part), rationed)

    def advance(self, plan: Operation) -> None:
        """Commit the first periods of the next window's plan."""
        kept = self.kept
        if self._closing is None:
            self._closing = plan.by_device.energy[:, -1]
        self._state = state_after(plan, kept - 1)
        self._used += plan.constraint_values[:, :kept].sum(axis=1)
        self.done += kept
        # Beyond the look-ahead, each period repeats the one a step before it.
        ahead, planned = np.arange(kept, kept + self._stop - self.done), plan.on.shape[1]
        self.guess = plan.on[:, np.where(ahead < planned, ahead, ahead - kept)]

    def so_far(self, periods: int) -> Case:
        """Return the case of the first periods, without the limits that hold only at the end."""
        part = _without_budgets(self.case.slice(1, periods))
        stores = part.storage
        if not stores.names:
            return part
        assert self._closing is not None
        return _with_open_end(part, np.where(stores.cyclic, self._closing, stores.initial_energy))

    def _with_final_energy(self, part: Case) -> Case:
        stores = self.case.storage
        if not stores.names:
            return part
        final, most = stores.final_energy, part.storage.energy_max.copy()
        if self._closing is not None:
            final = np.where(stores.cyclic, self._closing, final)
        least = self._least_that_reaches(final)
        if self._closing is None:
            # A cyclic store closes its first window, and is to end the horizon at that level.
            least = np.where(stores.cyclic, np.maximum(final, stores.energy_min[:, -1]), least)
        elif self._stop == self.case.periods:
            closing = np.clip(final, stores.energy_min[:, -1], most[:, -1])
            most[:, -1] = np.where(stores.cyclic, closing, most[:, -1])
        least = np.minimum(least, most[:, -1])
        return replace(part, storage=replace(part.storage, final_energy=least, energy_max=most))

    def _least_that_reaches(self, final: Floats) -> Floats:
        """Return what stores must hold at the window's end to meet later limits at full charge."""
        stores, hours, least = self.case.storage, self.case.settings.period_hours, final
        gains = hours * (stores.charge_efficiency[:, None] * stores.charge_max + stores.inflow)
        left = (1 - stores.standing_loss) ** hours
        for t in reversed(range(self._stop, self.case.periods)):
            lacking = (np.maximum(least, stores.energy_min[:, t]) - gains[:, t]).clip(0)
            least = np.divide(lacking, left, out=np.zeros_like(lacking), where=left > 0)
            least = np.minimum(least, stores.energy_max[:, t - 1])
        return least

    def _with_budgets(self, part: Case, rationed: bool) -> Case:
        """Give the window its share by length of what is left of each limit over the horizon."""
        whole, own = self.case.constraints, part.constraints
        if not (spans := whole._over_horizon[:, None]).any():
            return part
        share = part.periods / (self.case.periods - self.done)
        least, most = (limit[:, -1:] - self._used[:, None] for limit in (whole.min, whole.max))
        least, most = (share * least, share * most) if rationed else (least - np.inf, most)
        least, most = np.where(spans, least, own.min), np.where(spans, most, own.max)
        return replace(part, constraints=replace(own, min=least, max=most))


def without_memory(window: Case) -> Case | None:
    """Drop all that ties a window to earlier periods, or return None if that cannot be done."""
    if "start" in window.constraint_terms.quantity:
        return None
    case = without_rules(window, [rule for rule in UNIT_RULES if rule != "status"])
    if (stores := case.storage).names:
        # An inflow that fills a store in any period, and may be spilt, frees its level.
        drawn = stores.discharge_max / stores.discharge_efficiency[:, None]
        inflow = stores.inflow + drawn + stores.energy_max / case.settings.period_hours
        case = replace(case, storage=replace(stores, inflow=inflow))
        case = _with_open_end(case, np.zeros(len(stores.names)))
    return _without_budgets(case)


def _with_open_end(case: Case, initial: Floats) -> Case:
    stores = replace(case.storage, initial_energy=initial, final_energy=np.zeros_like(initial))
    return replace(case, storage=replace(stores, cyclic=np.zeros_like(stores.cyclic)))


def _without_budgets(case: Case) -> Case:
    sums = case.constraints
    if not (spans := sums._over_horizon[:, None]).any():
        return case
    least, most = np.where(spans, -np.inf, sums.min), np.where(spans, np.inf, sums.max)
    return replace(case, constraints=replace(sums, min=least, max=most))
