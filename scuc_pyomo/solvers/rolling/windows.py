"""The case that each window solves, its result as bare arrays, and many results joined."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from scuc_pyomo.arrays import Floats
from scuc_pyomo.case import Case
from scuc_pyomo.case.records import among
from scuc_pyomo.model.constraints import ties_periods, without_limits
from scuc_pyomo.model.families import UNIT_RULES, without_rules
from scuc_pyomo.model.formulation import ABSENT
from scuc_pyomo.results.checker import Operation, without_noise
from scuc_pyomo.results.duals import Duals
from scuc_pyomo.results.solution import Solution, checked
from scuc_pyomo.results.tables import state_after
from scuc_pyomo.solvers.rolling.guide import Guide
from scuc_pyomo.solvers.rolling.limits import Limit, Traps, WindowTerm, with_limits
from scuc_pyomo.solvers.rolling.sums import Ledger
from scuc_pyomo.tolerances import FEASIBILITY


class Stand(NamedTuple):
    """Where a simulation stands: the periods that are done, and what they hand on."""

    done: int
    state: pd.DataFrame | None
    used: Any
    """What they have added to the constraints' sums, as the `Ledger` keeps it."""
    opening: Floats
    """Each store's energy before period 1, with which a cyclic one has to end."""


class Window(NamedTuple):
    """Some periods of the horizon, from `first`, counted from 0."""

    first: int
    plain: Case
    """Has the case's own constraints, and so the true costs."""
    case: Case
    """The one to solve, which has `limits` too."""
    limits: list[Limit]

    @property
    def stop(self) -> int:
        return self.first + self.plain.periods


class WindowCutter:
    """Cuts the windows of one case. Without a guide, it gives them only what must hold."""

    def __init__(self, case: Case, guide: Guide | None = None) -> None:
        self.case, self.guide, self._ledger = case, guide, Ledger(case)
        self._lasting_levels = lru_cache(maxsize=1)(partial(_lasting_levels, case))

    def start(self) -> Stand:
        stores = self.case.storage
        least = np.maximum(stores.energy_min[:, -1], stores.final_energy)
        cycle = (least + stores.energy_max[:, -1]) / 2
        if self.guide is not None:
            cycle = self.guide.levels[:, -1].clip(least, stores.energy_max[:, -1])
        opening = np.where(stores.cyclic, cycle, stores.initial_energy)
        return Stand(0, None, self._ledger.start(), opening)

    def after(self, stand: Stand, plan: Operation, periods: int) -> Stand:
        """Commit the first periods of a plan that starts where a simulation stands."""
        closes = plan.case.storage.cyclic  # Only a window that has the whole horizon is cyclic.
        return Stand(
            done=stand.done + periods,
            state=state_after(plan, periods - 1),
            used=self._ledger.after(stand.used, plan, stand.done, periods),
            opening=np.where(closes, plan.by_device.energy[:, -1], stand.opening),
        )

    def cut(self, stand: Stand, stop: int) -> Window:
        """Return the window from where a simulation stands to just before the period `stop`."""
        case = plain = self.part(stand, stop)
        limits = list(self._for_later(self._closing_limits(stand, plain, stop), plain))
        limits += self._ledger.earlier_sums(plain, stand.used, stand.done)
        if stop < self.case.periods:
            case = self._traps.with_last_statuses(plain, stop)
            limits += self._for_later(self._traps.limits(plain, stop), plain)
            if self.guide is not None:
                sums = self._ledger.open_sums(stand.used, stand.done, stop)
                limits += self.guide.limits(plain, stop, sums)
                case = self._without_what_the_guide_charges(case, stop)
        clock = replace(case._clock, before=self.case._clock.before + stand.done)
        return Window(stand.done, plain, replace(with_limits(case, limits), _clock=clock), limits)

    def _without_what_the_guide_charges(self, window: Case, stop: int) -> Case:
        """Its prices include those of open sums and of final energy, which are not paid twice."""
        sums, stores = self.case.constraints, window.storage
        if stores.final_value.any():
            window = replace(window, storage=replace(stores, final_value=0.0 * stores.final_value))
        is_open = sums._closing[:, stop - window.periods : stop] >= stop
        return without_limits(window, is_open & np.isfinite(sums.price)[:, None])

    def part(self, stand: Stand, stop: int) -> Case:
        """Return some periods with their initial state, and what they must leave for the rest."""
        if stand.done == 0 and stop == self.case.periods:
            return self._slice(slice(0, stop))
        part = self._slice(slice(stand.done, stop))
        if stand.state is not None:
            part = part.with_initial_state(stand.state)
        if (stores := part.storage).names:
            initial = stores.initial_energy if stand.done else stand.opening
            least = self._lasting_levels(stand.opening.tobytes())[0, :, stop - 1]
            part = _with_ends(part, initial, np.minimum(least, stores.energy_max[:, -1]))
        return self._ledger.with_what_is_left(part, stand.used, stand.done)

    def so_far(self, stand: Stand) -> Case:
        """Return the case of the periods that are done, without what holds only at the end."""
        if stand.done == self.case.periods:
            return self.case
        part = self.case.slice(1, stand.done)
        part = without_limits(part, self._ledger.incomplete(stand.done))
        return _with_ends(part, stand.opening, np.zeros_like(stand.opening))

    def is_relaxation(self, window: Window) -> bool:
        """Tell whether the whole case has no schedule if this window has none."""
        is_whole = window.plain.periods == self.case.periods
        return is_whole or not (window.first or self.case.storage.cyclic.any())

    @cached_property
    def _traps(self) -> Traps:
        return Traps(self.case)

    def _slice(self, span: slice) -> Case:
        is_whole = span.stop - span.start == self.case.periods
        return self.case if is_whole else self.case._periods(span)

    def _for_later(self, limits: Iterator[Limit], window: Case) -> Iterator[Limit]:
        """Return the limits that serve later periods, as the window gets them."""
        return limits

    def _closing_limits(self, stand: Stand, part: Case, stop: int) -> Iterator[Limit]:
        stores = self.case.storage
        if not stores.names or part is self.case:
            return
        most = self._lasting_levels(stand.opening.tobytes())[1, :, stop - 1]
        # Lowering energy_max instead would take away the room for downward reserve.
        for k in np.flatnonzero(most < part.storage.energy_max[:, -1] - FEASIBILITY).tolist():
            energy = WindowTerm.last(part, "energy", stores.names[k])
            yield Limit(
                f"the most that store {stores.names[k]} can end with", [energy], most=most[k]
            )


def _lasting_levels(case: Case, opening: bytes) -> Floats:
    """Return the least and the most that each (store, period) may end with.

    From those, full charge or discharge just meets the later limits, and a cycle's `opening`.
    """
    stores, hours, cycle = case.storage, case.settings.period_hours, np.frombuffer(opening)
    least, most = levels = np.empty((2, *stores.energy_max.shape))
    least[:, -1] = np.where(stores.cyclic, cycle, stores.final_energy)
    most[:, -1] = np.where(stores.cyclic, cycle, np.inf)
    gains = hours * (stores.charge_efficiency[:, None] * stores.charge_max + stores.inflow)
    losses = hours * stores.discharge_max / stores.discharge_efficiency[:, None]
    left = (1 - stores.standing_loss) ** hours
    for t in reversed(range(1, case.periods)):
        lacking = (np.maximum(least[:, t], stores.energy_min[:, t]) - gains[:, t]).clip(0)
        needed = np.divide(lacking, left, out=np.zeros_like(lacking), where=left > 0)
        least[:, t - 1] = np.minimum(needed, stores.energy_max[:, t - 1])
        room = np.minimum(most[:, t], stores.energy_max[:, t]) + losses[:, t]
        most[:, t - 1] = np.divide(room, left, out=np.full_like(room, np.inf), where=left > 0)
    return levels


def without_memory(window: Case) -> Case:
    """Drop all that ties a window to other periods. No earlier choice can help if that fails."""
    case = without_rules(window, [rule for rule in UNIT_RULES if rule != "status"])
    if (stores := case.storage).names:
        # An inflow that fills a store in any period, and may be spilt, frees its level.
        drawn = stores.discharge_max / stores.discharge_efficiency[:, None]
        inflow = stores.inflow + drawn + stores.energy_max / case.settings.period_hours
        case = replace(case, storage=replace(stores, inflow=inflow, spill_cost=0.0 * inflow))
        case = _with_ends(case, *np.zeros((2, len(stores.names))))
    terms = case.constraint_terms
    of_levels = np.array(terms.names, dtype=object)[among(terms.quantity, "energy")]
    return without_limits(case, ties_periods(case) | among(case.constraints.names, *of_levels))


def _with_ends(case: Case, initial: Floats, final: Floats) -> Case:
    not_cyclic = np.zeros_like(case.storage.cyclic)
    stores = replace(case.storage, initial_energy=initial, final_energy=final, cyclic=not_cyclic)
    return replace(case, storage=stores)


_BY_ROW = ("line", "outage", "period", "flow", "limit", "shadow_price")
"""The fields of `Duals` that are not by period."""


@dataclass(frozen=True)
class Plan:
    """It holds no case, and so none of the solvers that a case keeps."""

    outputs: dict[str, Any]
    duals: dict[str, Any]
    """Empty if there are no prices."""
    bound: float
    """NaN if there is none."""
    within_gap: bool

    @classmethod
    def of(cls, solution: Solution) -> Self:
        operation, duals = solution._operation, solution._duals
        assert operation is not None
        outputs = {
            n: getattr(operation, n) for n in ("on", "power", "reserve", "unserved", "surplus")
        }
        prices = {} if duals is None else duals._asdict()
        bound = np.nan if solution.bound is None else solution.bound
        return cls(outputs | dict(operation.devices), prices, bound, solution.status == "optimal")

    def operation(self, case: Case) -> Operation:
        return Operation.of(case, **self.outputs)

    def shed(self, first: int = 0) -> float:
        """Return the MW that it sheds, summed over its periods from `first` on."""
        return float(without_noise(self.outputs["unserved"][:, first:]).sum())

    def with_prices_of(self, limits: Sequence[Limit]) -> Self:
        """Fold the prices of a window's own limits, which come last, into those of the case's."""
        if not (self.duals and limits):
            return self
        prices, added = np.split(self.duals["constraint_prices"].copy(), [-len(limits)])
        for limit, price in zip(limits, added, strict=True):
            if limit.part_of != ABSENT:
                prices[limit.part_of, limit.since :] += price[limit.since :]
        return replace(self, duals=self.duals | {"constraint_prices": prices})

    def part(self, first: int, end: int, shift: int) -> Self:
        """Copy some periods, so that the others can be freed, and add `shift` to their numbers."""
        outputs = {name: values[:, first:end].copy() for name, values in self.outputs.items()}
        periods = self.duals.get("period", np.zeros(0))
        rows = (periods >= first) & (periods < end)
        duals = {
            name: values[rows] if name in _BY_ROW else values[..., first:end].copy()
            for name, values in self.duals.items()
        }
        if duals:
            duals["period"] += shift
        return replace(self, outputs=outputs, duals=duals)


def stitched(case: Case, plans: Sequence[Plan], **details: Any) -> Solution:
    """Join committed plans, and check and cost the whole. `details` go to `checked`."""

    def joined(parts: Sequence[dict[str, Any]]) -> dict[str, Any]:
        return {name: np.concatenate([part[name] for part in parts], -1) for name in parts[0]}

    operation = _within_stop_limits(Operation.of(case, **joined([plan.outputs for plan in plans])))
    priced = all(plan.duals for plan in plans)
    duals = Duals(**joined([plan.duals for plan in plans])) if priced else None
    return checked(operation, duals, **details)


def _within_stop_limits(operation: Operation) -> Operation:
    """Take back the spare reserve of each unit that the next window went on to stop."""
    stops = np.zeros_like(operation.on)
    stops[:, :-1] = operation.on[:, :-1] & ~operation.on[:, 1:]
    taken = operation.power + operation.by_device.held(True)
    room = (operation.case.units.shutdown_limit - taken).clip(0)
    return replace(operation, reserve=np.minimum(operation.reserve, np.where(stops, room, np.inf)))
