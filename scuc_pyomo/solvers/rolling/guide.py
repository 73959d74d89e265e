"""The guide: one relaxation of the whole horizon, from which each window gets targets and prices.

A window pays a little less than the guide's price on one side of its target, and a little more on
the other. So it follows the guide, unless its own finer view is worth more than the difference.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo import highs
from scuc_pyomo.arrays import Floats
from scuc_pyomo.case import Case
from scuc_pyomo.case.column import LONG
from scuc_pyomo.case.data import derived, fuel_terms
from scuc_pyomo.case.devices import EVENTS, FROM_FUEL, QUANTITIES, BusLimits, ConstraintTerms
from scuc_pyomo.case.records import ElementTable, among, positions_in
from scuc_pyomo.model.constraints import constraints
from scuc_pyomo.model.costs import costs_of, heat_of
from scuc_pyomo.model.families import UNIT_RULES, formulate, without_rules
from scuc_pyomo.model.formulation import Formulation, values_at
from scuc_pyomo.model.storage import reachable_energy, storage
from scuc_pyomo.model.tightening import tight_formulation
from scuc_pyomo.results.checker import Operation, without_noise
from scuc_pyomo.results.device_checks import DeviceDispatch, added_by_period
from scuc_pyomo.results.duals import Duals
from scuc_pyomo.solvers.milp.lazy import lazy_rows
from scuc_pyomo.solvers.milp.program import Program
from scuc_pyomo.solvers.milp.search import Search
from scuc_pyomo.solvers.options import SolveOptions
from scuc_pyomo.solvers.rolling.limits import Limit, WindowTerm, terms_of
from scuc_pyomo.solvers.rolling.sums import OpenSum
from scuc_pyomo.tolerances import CHECK

_MERGES_FROM = 30_000
"""The units and offers, times the periods, above which periods are merged."""
_LONGEST_HOURS = 6.0
"""The longest that they then get, unless they would still exceed `_MOST_SIZE`."""
_MOST_SIZE = 400_000
_HARD_PRICE = 100.0
"""What it pays for missing a hard limit, as a multiple of the dearest unit's cost."""
_CEILING = 10.0
"""The most that it charges a window for a MWh, likewise."""
_SHEDDING_SHARE = 0.9
"""And as a share of `unserved_price`."""
_PRICE_SHARE = 0.75
"""Of its price, on the safe side of a target. The other side lies as far above the price."""
_NUDGE = 0.25
"""The least that missing a target costs, as a share of the usual price."""
_LEAST_PRICE_SHARE = 0.1
"""The least usual price, as a share of the dearest unit's cost."""
_IDLE_VALUE = 0.01
"""Of the nudge, for water that it has no use for."""
_RUNNING_SHARE = 0.01
"""From which a unit counts as on."""


class _Aim(NamedTuple):
    """What the guide asks of one sum in one window."""

    price: float
    """Of each unit that the sum rises by; negative if more is better."""
    band: tuple[float, float]
    """The targets below and above which it costs more; infinite where it does not."""
    reach: tuple[float, float]
    """The least and the most that the window can make of the sum."""
    nudge: float
    """The least that missing a target costs, for each unit."""
    ceiling: float
    """The most that any unit may cost."""
    share: float = _PRICE_SHARE
    """Of the price, which holds between the targets."""

    def limits(self, plain: Limit) -> Iterator[Limit]:
        """A price is a limit at the far end of the reach, so that it adds little to the cost."""
        most = self.share * self.ceiling
        slope = float(np.clip(self.share * self.price, -most, most))
        low, high = self.reach
        if slope > 0 and math.isfinite(low):
            yield plain._replace(name=f"{plain.name}: price", most=low, price=slope)
        elif slope < 0 and math.isfinite(high):
            yield plain._replace(name=f"{plain.name}: price", least=high, price=-slope)
        else:
            slope = 0.0
        for sign, side, target in zip((-1, 1), ("least", "most"), self.band, strict=True):
            beyond = max(2 * sign * (self.price - slope), self.nudge)
            price = min(beyond, self.ceiling - sign * slope)
            if math.isfinite(target) and price > 0:
                limit: dict[str, Any] = {side: float(np.clip(target, low, high))}
                yield plain._replace(name=f"{plain.name}: {side}", price=price, **limit)


@dataclass(frozen=True)
class Guide:
    """Its arrays are by the case's own periods, and its prices in units of the case's cost."""

    case: Case
    levels: Floats
    """(store, period): the energy at the end of each period."""
    water_values: Floats
    """(store, period): what one more MWh there would save."""
    sums: Floats
    """(constraint, period): what has been added to each sum by the end of each period."""
    prices: Floats
    """(constraint, period): what raising a sum's limit saves; above 0 at `max`, below at `min`."""
    on: Floats
    """(unit, period): the share that runs."""
    usual_price: float
    """Of a MWh, which sets the scale of the steering."""
    period_hours: float

    def limits(self, window: Case, stop: int, sums: Iterable[OpenSum]) -> Iterator[Limit]:
        """Steer a window that ends before the period `stop`, and leaves some sums open."""
        if window.storage.names:
            reach = np.array(reachable_energy(window, window.storage.inflow))[..., -1].T
            for k, name in enumerate(window.storage.names):
                plain = Limit(
                    f"the guide for store {name}", [WindowTerm.last(window, "energy", name)]
                )
                yield from self._for_store(k, stop, tuple(reach[k])).limits(plain)
        for each in sums:
            k, since = each.constraint, max(each.first - (stop - window.periods), 0)
            counts = np.arange(window.periods) >= since
            terms = [t._replace(by_period=t.by_period * counts) for t in terms_of(window, k)]
            if terms:
                owed = self._starts_owed(window, each, terms, stop)
                off = [
                    WindowTerm.last(window, "on", unit, -weight) for unit, weight in owed.items()
                ]
                debt = sum(owed.values())
                each = each._replace(used=each.used + debt, reach=each.reach - [debt, 0.0])
                name = f"the guide for constraint {window.constraints.names[k]}"
                plain = Limit(name, [*terms, *off], part_of=k, since=since)
                yield from self._for_sum(each, terms, stop).limits(plain)

    def _for_store(self, k: int, stop: int, reach: tuple[float, float]) -> _Aim:
        stores, level = self.case.storage, self.levels[k, stop - 1]
        value, nudge = self.water_values[k, stop - 1], _NUDGE * self.usual_price
        ceiling = self._ceiling * stores.discharge_efficiency[k]
        if stores.charge_max[k].any():  # It may need its room as much as its energy.
            return _Aim(-value, (level, level), reach, nudge, ceiling)
        # Water that has no use in the guide is still better kept than spilt.
        return _Aim(-max(value, _IDLE_VALUE * nudge), (level, np.inf), reach, nudge, ceiling)

    def _for_sum(self, open_sum: OpenSum, terms: list[WindowTerm], stop: int) -> _Aim:
        """What the guide leaves of a limit is shared out evenly, as a margin for its errors."""
        (k, first, last, before, reach), data = open_sum, self.case.constraints
        sums, price = (
            self.sums[k] - (self.sums[k, first - 1] if first else 0.0),
            self.prices[k, stop - 1],
        )
        spare = np.array(
            [min(data.min[k, last] - sums[last], 0), max(data.max[k, last] - sums[last], 0)]
        )
        low, high = sums[stop - 1] + spare * (stop - first) / (last + 1 - first)
        if all(term.quantity in EVENTS for term in terms):
            # Part of a start would forbid a whole one, or force it.
            step = max(abs(term.weight) for term in terms) or 1.0
            low, high = step * np.floor(low / step + CHECK), step * np.ceil(high / step - CHECK)
        energy = min(_energy_behind(self.case, term) for term in terms)
        ceiling = min(self._ceiling * energy, data.price[k])
        is_paid = abs(price) >= (1 - CHECK) * data.price[k]
        nudge = _NUDGE * self.usual_price * energy
        share = 1.0 if is_paid else _PRICE_SHARE
        return _Aim(
            price, (low - before, high - before), (reach[0], reach[1]), nudge, ceiling, share
        )

    def _starts_owed(
        self, window: Case, open_sum: OpenSum, terms: list[WindowTerm], stop: int
    ) -> dict[str, float]:
        """A unit that the window leaves off, where the guide runs on, will need one more start."""
        if np.isinf(self.case.constraints.max[open_sum.constraint, open_sum.last]):
            return {}
        runs_on = self.on[:, stop - 1 : stop + 1].min(axis=1) > _RUNNING_SHARE
        starts = (term for term in terms if term.quantity == "start" and term.weight > 0)
        return {t.element: t.weight for t in starts if runs_on[window.unit_names.index(t.element)]}

    @property
    def _ceiling(self) -> float:
        """The most that steering may charge for a MWh: less than shedding it costs."""
        settings = self.case.settings
        shedding = _SHEDDING_SHARE * settings.cost_weight * settings.unserved_price
        return min(shedding, _CEILING * _dearest_price(self.case) * settings.cost_weight)


def needs_guide(case: Case) -> bool:
    return bool(case.storage.names or case.constraints._lasts.any())


def guide_of(case: Case, options: SolveOptions) -> Guide | None:
    """Return None if time runs out, or if the stores or units cannot keep their own limits."""
    steps = _Steps(case.periods, _coarse_periods(case))
    coarse = _with_every_limit_priced(_coarse(case, steps))
    form = tight_formulation(coarse, options.gap, modes="hull")
    program = Program.of(form)
    relaxed, model = Search(program, lazy_rows(form), options).relax(program)
    if relaxed.outcome != "optimal" or (x := relaxed.x) is None:
        return None
    duals = np.array(model.getSolution().row_dual)
    levels, values = _levels_and_values(form, x, duals, steps)
    added, prices = _sums_and_prices(form, x, duals)
    sums, balance = case.constraints, duals[form.rows_of("demand").span]
    # A coarse period at the edge of a sum may belong to the next one.
    closing = sums._closing
    middles = np.array([(np.searchsorted(own, own) + own) // 2 for own in closing], dtype=np.int64)
    prices = np.take_along_axis(prices, steps.holding(middles.reshape(closing.shape)), axis=1)
    return Guide(
        case,
        levels=levels,
        water_values=values,
        sums=steps.at_ends(np.pad(added.cumsum(axis=1), ((0, 0), (1, 0)))),
        prices=without_noise(prices) * sums._lasts[:, None],
        on=x[form.on][:, steps.holding(np.arange(case.periods))],
        usual_price=_usual_price(coarse, np.abs(balance) / coarse.settings.period_hours),
        period_hours=coarse.settings.period_hours,
    )


def guide_along(plan: Operation, duals: Duals | None, case: Case) -> Guide:
    """Steer a case toward a plan for the same time, whose periods may be longer."""
    planned, sums = plan.case, case.constraints
    steps, hours = _Steps(case.periods, planned.periods), planned.settings.period_hours
    prices = planned.settings.cost_weight * (
        0.0 * planned.demand if duals is None else duals.prices
    )
    # A last row of zeros serves the constraints that the plan lacks.
    own = [(*planned.constraints.names, name).index(name) for name in sums.names]
    added = np.pad(plan.constraint_values.cumsum(axis=1), ((0, 1), (1, 0)))[own]
    paid = 0.0 * plan.constraint_values if duals is None else duals.constraint_prices
    holding = steps.holding(np.arange(case.periods))
    levels, values = _as_price_takers(plan, hours * prices, steps)
    return Guide(
        case,
        levels=levels,
        water_values=values,
        sums=steps.at_ends(added),
        prices=np.pad(paid, ((0, 1), (0, 0)))[own][:, holding] * sums._lasts[:, None],
        on=plan.on[:, holding].astype(float),
        usual_price=_usual_price(planned, np.abs(prices)),
        period_hours=hours,
    )


def _as_price_takers(plan: Operation, prices: Floats, steps: "_Steps") -> tuple[Floats, Floats]:
    """Return the plan's levels, and what a MWh is worth to a store that trades at its prices."""
    form, stores = formulate(plan.case, [storage], modes="hull"), plan.case.storage
    x, duals = np.zeros(form.width), np.zeros(form.height)
    if stores.names:
        x[form.energy], cost = plan.by_device.energy, form.cost(storage)
        cost[form.charge] += prices[stores.bus]
        cost[form.discharge] -= prices[stores.bus]
        model = highs.make_model(cost, *form.bounds(), *form.stated_rows())
        if highs.run(model) == "optimal":
            duals = np.array(model.getSolution().row_dual)
    return _levels_and_values(form, x, duals, steps)


def _sums_and_prices(form: Formulation, x: Floats, duals: Floats) -> tuple[Floats, Floats]:
    """Return what each (constraint, coarse period) adds to its sum, and that sum's price."""
    case, outputs, on = form.case, form.outputs(x), x[form.on]
    if not case.constraints.names:
        return np.empty((0, case.periods)), np.empty((0, case.periods))
    heat, power, start = heat_of(case), outputs["power"], x[form.start]
    burnt = on * heat.hourly(np.divide(power, on, out=np.zeros_like(on), where=on > CHECK))
    burnt += heat.tier_costs[0] * start / case.settings.period_hours
    devices = DeviceDispatch(case, on, power, outputs["reserve"], outputs)
    flows = Operation.of(case, on, **outputs).flows
    values = devices.term_values(flows, start=start, stop=x[form.stop], heat=burnt)
    paid: Any = sum(
        values_at(duals, form.rows[constraints.name, side].index) for side in ("min", "max")
    )
    return added_by_period(case, values), -np.take_along_axis(paid, case.constraints._closing, 1)


def _levels_and_values(
    form: Formulation, x: Floats, duals: Floats, steps: "_Steps"
) -> tuple[Floats, Floats]:
    stores = form.case.storage
    if not stores.names:
        return np.empty((0, steps.periods)), np.empty((0, steps.periods))
    energy = x[form.energy].clip(stores.energy_min, stores.energy_max)
    opening = np.where(stores.cyclic, energy[:, -1], stores.initial_energy)
    # What is left at the end of a period is worth what it is in the next.
    following = steps.holding(np.minimum(np.arange(steps.periods) + 1, steps.periods - 1))
    values = -duals[form.rows[storage.name, "level"].index][:, following]
    return steps.at_ends(np.c_[opening, energy]), values + 0.0


def _usual_price(case: Case, prices: Floats) -> float:
    """Return the median price, or where energy is mostly free a share of the dearest unit's."""
    dearest = _dearest_price(case) * case.settings.cost_weight
    usual = np.median(prices) if prices.size else 0.0
    return float(np.clip(usual, _LEAST_PRICE_SHARE * dearest, dearest))


def _dearest_price(case: Case) -> float:
    size = case.units.p_max
    average = np.divide(
        costs_of(case).hourly(size), size, out=np.zeros(size.shape), where=size >= 1
    )
    return float(np.abs(average).max()) or 1.0


def _energy_behind(case: Case, term: WindowTerm) -> float:
    """Return the MWh that one unit of a sum stands for in a term."""
    energy = 1.0
    if QUANTITIES[term.quantity] == "unit":
        unit = case.unit_names.index(term.element)
        size = max(case.units.p_max[unit].max(), 1.0)
        if term.quantity in ("on", *EVENTS):
            energy = size * (case.settings.period_hours if term.quantity in EVENTS else 1.0)
        elif term.quantity in FROM_FUEL:
            burnt = derived(case, _at_full_load)[FROM_FUEL.index(term.quantity), unit]
            energy = size / (burnt or 1.0)
    return energy / (abs(term.weight) * np.abs(term.by_period).max() or 1.0)


def _at_full_load(case: Case) -> Floats:
    """Return the most heat, and the most CO2, of each unit in an hour."""
    heat = heat_of(case).hourly(case.units.p_max).max(axis=1)
    return np.abs([heat, heat * fuel_terms(case)[1][:, 0]])


class _Steps:
    """Equal coarse periods, which need not end where the case's do."""

    def __init__(self, periods: int, count: int) -> None:
        self.periods, self.count, self.length = periods, count, periods / count
        self._edges = np.linspace(0, periods, count + 1)
        self.middles = ((self._edges[:-1] + self._edges[1:]) / 2).astype(np.int64)
        self.lasts = np.ceil(self._edges[1:] - 1e-9).astype(np.int64) - 1

    def mean(self, values: Floats) -> Floats:
        if self.count == self.periods:
            return 1.0 * values
        sums = np.pad(np.cumsum(values - values[:, :1], axis=1), ((0, 0), (1, 0)))
        means = values[:, :1] + np.diff(_between(sums, self._edges)) / self.length
        return means.clip(values.min(axis=1, keepdims=True), values.max(axis=1, keepdims=True))

    def at_ends(self, at_edges: Floats) -> Floats:
        """Take values at the edges of the coarse periods to the ends of the case's."""
        return _between(at_edges, np.arange(1, self.periods + 1) / self.length)

    def holding(self, periods: Any) -> Any:
        return ((periods + 0.5) / self.length).astype(np.int64)


def _between(values: Floats, positions: Floats) -> Floats:
    """Interpolate each row at fractional column numbers."""
    left = np.minimum(positions.astype(np.int64), values.shape[1] - 2)
    share = (positions - left).clip(0, 1)
    return values[:, left] * (1 - share) + values[:, left + 1] * share


def _coarse_periods(case: Case) -> int:
    """Merge periods to keep the program small, but lose the daily peaks only if it is huge."""
    size = (len(case.unit_names) + len(case.reserve_offers.names)) * case.periods
    with_peaks = min(size / _MERGES_FROM, _LONGEST_HOURS / case.settings.period_hours)
    merged = math.ceil(max(with_peaks, size / _MOST_SIZE))
    return math.ceil(case.periods / merged)


def _coarse(case: Case, steps: _Steps) -> Case:
    """Average the series, and drop the units' ramps, minimum times and start-up tiers."""
    units = without_rules(case, [rule for rule in UNIT_RULES if rule != "status"]).units
    may_run = units.status != 0
    available, fixed_on = steps.mean(1.0 * may_run), steps.mean(1.0 * (units.status == 1))
    most = steps.mean(units.p_max * may_run)
    units = replace(
        _coarse_table(units._with_points_of(steps.middles.tolist()), steps),
        status=np.select([available < CHECK, fixed_on > 1 - CHECK], [0, 1], -1),
        p_min=np.minimum(steps.mean(units.p_min * may_run), most),
        p_max=most,
        initial_status=np.where(units.initial_status > 0, LONG, -LONG),
    )
    first_tiers = {
        name: [[tiers[:1] for tiers in own] for own in units._points(name)]
        for name in ("startup_costs", "startup_heats")
    }
    units = units._with_points(**first_tiers)
    tables: Any = {name: _coarse_table(table, steps) for name, table in case._tables.items()}
    if case.constraints.names and steps.length > 1:
        tables |= _coarse_sums(case, tables["constraint_terms"], steps)
    return replace(
        case,
        units=units,
        demand=steps.mean(case.demand),
        reserve=steps.mean(case.reserve[None])[0],
        settings=replace(case.settings, period_hours=case.settings.period_hours * steps.length),
        **tables,
    )


def _coarse_sums(case: Case, terms: ConstraintTerms, steps: _Steps) -> dict[str, Any]:
    """A sum in each period becomes their mean, and one that lasts gets the limit for its length."""
    sums = case.constraints
    closing, coarse = sums._closing[:, steps.middles], _coarse_table(sums, steps)
    breaks = np.diff(closing, axis=1, prepend=closing[:, :1]) > 0
    coarse = replace(coarse, _breaks=breaks & sums._lasts[:, None])
    lengths, fine = (
        np.take_along_axis(each._totals(np.ones(each.min.shape)), each._closing, axis=1)
        for each in (coarse, sums)
    )
    share = steps.length * lengths / fine[:, steps.middles]
    least, most = (
        np.where(
            sums._lasts[:, None],
            share * getattr(sums, side)[:, steps.middles],
            getattr(coarse, side),
        )
        for side in ("min", "max")
    )
    is_mean = among(terms.quantity, *EVENTS) & ~sums._lasts[positions_in(sums.names, terms.names)]
    weight, lag = (
        terms.weight / np.where(is_mean, steps.length, 1),
        np.round(terms.lag / steps.length),
    )
    return {
        "constraints": replace(coarse, min=least, max=most),
        "constraint_terms": replace(terms, weight=weight, lag=lag.astype(np.int64)),
    }


def _coarse_table(table: ElementTable, steps: _Steps) -> Any:
    series: Any = {}
    for name in table._series:
        values = getattr(table, name)
        if name in ("energy_min", "energy_max"):
            series[name] = values[:, steps.lasts]
        elif values.dtype == float and np.isfinite(values).all():
            series[name] = steps.mean(values)
        else:
            series[name] = values[:, steps.middles]
    return type(table)(**table._values() | series)


def _with_every_limit_priced(case: Case) -> Case:
    """Averaging can turn a hard limit into one that cannot be met, and some guide beats none."""
    dear = _HARD_PRICE * _dearest_price(case)

    def priced(prices: Any, otherwise: Any = dear) -> Any:
        return np.where(np.isinf(prices), otherwise, prices)

    names = "unserved_price", "surplus_price", "reserve_shortfall_price"
    settings: Any = {name: float(priced(getattr(case.settings, name))) for name in names}
    products, sums = case.reserve_products, case.constraints
    energies = [
        max((_energy_behind(case, term) for term in terms_of(case, k)), default=1.0)
        for k in range(len(sums.names))
    ]
    return replace(
        case,
        settings=replace(case.settings, **settings),
        bus_limits=BusLimits(),
        lines=replace(case.lines, overload_price=priced(case.lines.overload_price)),
        reserve_products=replace(products, shortfall_price=priced(products.shortfall_price)),
        constraints=replace(sums, price=priced(sums.price, 2 * dear * np.array(energies))),
    )
