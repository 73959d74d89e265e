"""Operate a plan on the actual series, in windows that know nothing of what comes after them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from scuc_pyomo.arrays import Bools
from scuc_pyomo.case import Case
from scuc_pyomo.case.devices import EVENTS
from scuc_pyomo.case.units import FREE
from scuc_pyomo.errors import InputError
from scuc_pyomo.model.formulation import earlier
from scuc_pyomo.model.storage import reachable_energy
from scuc_pyomo.results.solution import Solution
from scuc_pyomo.solvers.dispatch import Dispatcher
from scuc_pyomo.solvers.milp.case_solver import solve_milp
from scuc_pyomo.solvers.options import SolveOptions
from scuc_pyomo.solvers.rolling.guide import guide_along, needs_guide
from scuc_pyomo.solvers.rolling.limits import Limit
from scuc_pyomo.solvers.rolling.loop import Rolling, Store
from scuc_pyomo.solvers.rolling.windows import Stand, WindowCutter
from scuc_pyomo.text import counted, listing
from scuc_pyomo.tolerances import CHECK
from scuc_pyomo.uncertainty.assessment import with_imbalance_priced

_RESERVE_SHARE = 0.1
"""Of the price of shedding, for missing reserve, so that reserve is used before load is shed."""
_FORESIGHT_FACTOR = 10.0
"""Times the price of shedding, for missing what the forecast says that later periods need."""
_WIDEST_GAP = 1e-3
"""Most of a window's cost is settled, so a wider gap would hide a fast start."""
_RAMPS = "ramp_up", "ramp_down"


def periods_in_each(case: Case, actual: Any) -> int:
    """Return how many of the actual periods make one of the plan's, or say why they cannot."""
    if not isinstance(actual, Case):
        raise InputError(f"actual must be a Case, not {type(actual).__name__}")
    for what, own, other in (
        ("units", case.unit_names, actual.unit_names),
        ("stores", case.storage.names, actual.storage.names),
        ("buses", case.bus_names, actual.bus_names),
        ("lines", case.line_names, actual.line_names),
        ("links", case.links.names, actual.links.names),
    ):
        if own != other:
            odd = sorted(set(own) ^ set(other))
            cause = f"only one of them has {listing(odd)}" if odd else "their order differs"
            raise InputError(f"actual: its {what} are not those of {case.name}: {cause}")
    if (odd_ones := case.units.committable != actual.units.committable).any():
        names = listing(np.array(case.unit_names)[odd_ones])
        raise InputError(f"actual: committable differs from {case.name} for {names}")
    # In whole seconds, so that twelve periods of 0.0833 hours make one.
    long, short = (max(round(3600 * each.settings.period_hours), 1) for each in (case, actual))
    if long % short:
        cause = f"its periods of {short / 60:g} min do not divide the plan's of {long / 60:g} min"
        raise InputError(f"actual: {cause}")
    if case._clock.doubt(actual._clock.start):
        starts = actual._clock.text(0), case._clock.text(0)
        raise InputError("actual: it starts at {}, and the plan at {}".format(*starts))
    if actual.periods * short != case.periods * long:
        hours = (each.periods * each.settings.period_hours for each in (actual, case))
        raise InputError("actual: it covers {:,.4g} hours, and the plan {:,.4g}".format(*hours))
    return long // short


def real_time(
    plan: Solution,
    actual: Case,
    lengths: tuple[int, int],
    options: SolveOptions,
    store: Store | None,
) -> Rolling:
    """`lengths` are the periods that a window commits, and those that it looks further."""
    narrower = replace(options, gap=min(options.gap, _WIDEST_GAP))
    rolling = Rolling(actual, *lengths, _operate, narrower, store, RealTimeWindows(plan, actual))
    rolling.name = "real-time window"
    return rolling


def real_time_notes(rolling: Rolling, plan: Solution) -> Iterator[str]:
    yield (
        f"Operated in real time, in {counted(rolling.count, 'window')} that each saw "
        f"{counted(rolling.step + rolling.look_ahead, 'period')}. The plan cost {plan.cost:,.2f}."
    )
    if rolling.commits and isinstance(windows := rolling.windows, RealTimeWindows):
        yield from windows.notes(windows.so_far(rolling.commits[-1].stand))


def _operate(window: Case, _: Bools | None, options: SolveOptions) -> Solution:
    if (window.units.status == FREE).any():
        return solve_milp(window, options)
    with options.until_stopped():
        dispatcher = Dispatcher(window, search_gap=options.gap)
        return dispatcher.solve(window.units.status == 1, deadline=options.deadline)
    return Solution(window, "unknown")


class RealTimeWindows(WindowCutter):
    """A window has the actual series. All that it knows of later periods comes from the plan."""

    def __init__(self, plan: Solution, actual: Case) -> None:
        assert plan._operation is not None
        planned, each = plan._operation, actual.periods // plan.case.periods
        self._given, self._actual = actual, _with_opening(_priced(actual), planned.by_device.energy)
        on, is_fast = planned.on.repeat(each, axis=1), _fast_starts(plan.case, actual)
        may_start = is_fast[:, None] & (plan.case.units.status != 0).repeat(each, axis=1)
        statuses = np.where(on, 1, np.where(may_start, FREE, 0))
        self._statuses = np.where(actual.units.status == FREE, statuses, actual.units.status)
        self._surprises = self._statuses != statuses
        foreseen = _foreseen(self._actual, plan.case, statuses)
        self._operated = _yielding(self._actual, foreseen, self._surprises)
        guide = guide_along(planned, plan._duals, foreseen) if needs_guide(actual) else None
        super().__init__(foreseen, guide)

    def part(self, stand: Stand, stop: int) -> Case:
        window = super().part(stand, stop)
        if not (stores := window.storage).names:
            return window
        # What the forecast asks of a store may be out of reach by now.
        free = replace(window, storage=replace(stores, final_energy=0.0 * stores.final_energy))
        final = np.minimum(stores.final_energy, reachable_energy(free, stores.inflow)[1][:, -1])
        return replace(window, storage=replace(stores, final_energy=final))

    def so_far(self, stand: Stand) -> Case:
        """Return the case that was operated: the actual one, less what had to give way."""
        case = self._until(stand.done)
        if stand.done < self.case.periods:
            return WindowCutter(case).so_far(stand)
        if (stores := case.storage).names and stand.state is not None:
            held = stand.state["initial_energy"].to_numpy()[-len(stores.names) :]
            final = np.where(held < stores.final_energy - CHECK / 2, held, stores.final_energy)
            case = replace(case, storage=replace(stores, final_energy=final))
        return case

    def notes(self, operated: Case) -> Iterator[str]:
        given, names = self._given, np.array(operated.unit_names)
        for what, name in ("Shedding", "unserved_price"), ("Surplus", "surplus_price"):
            if getattr(given.settings, name) != (price := getattr(operated.settings, name)):
                yield f"{what} has no price, so in real time it costs {price:,g} per MWh."
        is_hard = np.isinf(given.reserve_products.shortfall_price).any()
        if is_hard or (given.reserve.any() and np.isinf(given.settings.reserve_shortfall_price)):
            price = _RESERVE_SHARE * operated.settings.unserved_price
            yield f"In real time, reserve without a price of its own may fall short at {price:,g}."
        if (odd := self._surprises[:, : operated.periods].any(axis=1)).any():
            yield (
                f"The actual statuses of {listing(names[odd])} overrode the plan, and with it "
                "their minimum times and the limit on that stop."
            )
        usual, eased = (
            np.hstack([getattr(case.units, name)[:, : operated.periods] for name in _RAMPS])
            for case in (given, operated)
        )
        if (odd := (eased > usual).any(axis=1)).any():
            yield f"The output limits of {listing(names[odd])} jumped, and overrode their ramps."
        stores = operated.storage
        if operated.periods == given.periods:
            for k in np.flatnonzero(stores.final_energy < self._actual.storage.final_energy):
                lacking = self._actual.storage.final_energy[k] - stores.final_energy[k]
                yield f"Store {stores.names[k]} ends {lacking:,.6g} MWh short of its final energy."

    def _slice(self, span: slice) -> Case:
        case = self._until(span.stop)._periods(span)
        units, p_max = case.units, case.units.p_max.copy()
        if span.stop < self.case.periods:  # A planned stop caps the reserve before it too.
            stops = (self.case.units.status[:, span.stop] == 0) & (
                self._statuses[:, span.stop - 1] != 0
            )
            cap = self.case.units.shutdown_limit[:, span.stop - 1].clip(
                units.p_min[:, -1], p_max[:, -1]
            )
            p_max[stops, -1] = cap[stops]
        return replace(case, units=replace(units, status=self._statuses[:, span], p_max=p_max))

    def _until(self, stop: int) -> Case:
        """Drop the minimum times of the units whose statuses have been overridden by then."""
        units, overridden = self._operated.units, self._surprises[:, :stop].any(axis=1)
        if not overridden.any():
            return self._operated
        times = {
            name: np.where(overridden, 1, getattr(units, name)) for name in ("min_up", "min_down")
        }
        return replace(self._operated, units=replace(units, **times))  # type: ignore[arg-type]

    def _for_later(self, limits: Iterator[Limit], window: Case) -> Iterator[Limit]:
        """One on MW or MWh rests on the forecast, and so may have to give way."""
        units, settings = window.units, window.settings
        price = _FORESIGHT_FACTOR * settings.unserved_price * settings.cost_weight
        for limit in limits:
            quantity, element, *_ = limit.terms[0]
            times = units.min_up if quantity == "start" else units.min_down
            if quantity not in EVENTS:
                yield limit._replace(price=price)
            elif times[units.names.index(element)] > 1:
                yield limit


def _fast_starts(case: Case, actual: Case) -> Bools:
    return (case.units.fast_start | actual.units.fast_start) & actual.units.committable


def _priced(actual: Case) -> Case:
    """The statuses are settled, so an error in the forecast must be able to show somewhere."""
    case = with_imbalance_priced(actual)
    settings, products = case.settings, case.reserve_products
    own = np.r_[settings.reserve_shortfall_price, products.shortfall_price]
    plain, *others = np.where(np.isinf(own), _RESERVE_SHARE * settings.unserved_price, own).tolist()
    return replace(
        case,
        settings=replace(settings, reserve_shortfall_price=plain),
        reserve_products=replace(products, shortfall_price=np.array(others)),
    )


def _with_opening(case: Case, planned: Any) -> Case:
    """A cyclic store opens and closes at the plan's level."""
    if not (stores := case.storage).cyclic.any():
        return case
    ends = {
        name: np.where(stores.cyclic, planned[:, -1].clip(0), getattr(stores, name))
        for name in ("initial_energy", "final_energy")
    }
    return replace(case, storage=replace(stores, cyclic=stores.cyclic & False, **ends))  # type: ignore[arg-type]


def _foreseen(actual: Case, forecast: Case, statuses: Any) -> Case:
    """Put the forecast in place of every series that a window's limits on its end rest on."""

    def expected(table: str, *names: str) -> dict[str, Any]:
        each, source = actual.periods // forecast.periods, getattr(forecast, table)
        return {name: getattr(source, name).repeat(each, axis=1) for name in names}

    units, stores = actual.units, actual.storage
    # The steps of a forecast by the hour are nothing that a wind farm has to prepare for.
    ramps: Any = {
        n: np.where(units.committable[:, None], getattr(units, n), np.inf) for n in _RAMPS
    }
    units = replace(units, status=statuses, **expected("units", "p_min", "p_max") | ramps)
    if stores.names:
        stores = replace(stores, **expected("storage", "inflow", "charge_max", "discharge_max"))
    return replace(actual, units=units, storage=stores)


def _yielding(actual: Case, foreseen: Case, surprises: Bools) -> Case:
    """A unit trips from any output, and follows limits that jump in a way that was not forecast."""
    units, expected = actual.units, foreseen.units
    trips = surprises & (units.status == 0)
    stops = np.where(earlier(trips, -1, False), np.inf, units.shutdown_limit)
    before = [np.c_[units.initial_power, limit[:, :-1]] for limit in (units.p_min, units.p_max)]
    rise = np.where(units.p_min > expected.p_min, units.p_min - before[0], 0.0)
    fall = np.where((units.p_max < expected.p_max) & ~trips, before[1] - units.p_max, 0.0)
    yielding = replace(
        units,
        ramp_up=np.fmax(units.ramp_up, rise),
        ramp_down=np.fmax(units.ramp_down, fall),
        shutdown_limit=stops,
        initial_shutdown_limit=np.where(trips[:, 0], np.inf, units._first_stop_limit),
    )
    changes = trips.any() or (rise > units.ramp_up).any() or (fall > units.ramp_down).any()
    return replace(actual, units=yielding) if changes else actual
