"""The dual function c(lambda) in NumPy, term by term: for all that is off the hot path."""

from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import derived
from scuc_pyomo.model import thermal
from scuc_pyomo.model.costs import costs_of
from scuc_pyomo.model.dispatch import DispatchModel
from scuc_pyomo.model.families import formulate, system_families, without_prices
from scuc_pyomo.model.formulation import ABSENT, Formulation, values_at
from scuc_pyomo.model.modes import Modes
from scuc_pyomo.model.offers import UNIT_AWARDS, unit_awards
from scuc_pyomo.model.storage import reachable_energy
from scuc_pyomo.model.tightening import TightRows
from scuc_pyomo.model.transmission import LineKeys, coefficients
from scuc_pyomo.network.flows import INTACT
from scuc_pyomo.network.network import network_of
from scuc_pyomo.prefilter.kernel.data import BALANCE, LINE, RESERVE, Windows


def most_earned(windows: Windows, alpha: Floats, mu: Floats) -> Floats:
    """Return the most `alpha * p + mu * r` within windows, for `mu >= 0`."""
    lo, hi, cap, reserve_max = windows
    knee = np.minimum(np.maximum(cap - reserve_max, lo), hi)
    power = np.where(alpha <= 0, lo, np.where(alpha <= mu, knee, hi))
    return alpha * power + mu * np.minimum(reserve_max, cap - power)


def most_earned_net(
    windows: Windows, alpha: Floats, mu: Floats, periods: Ints, case: Case
) -> Floats:
    """As `most_earned`, less the running cost."""
    lo, hi, cap, reserve_max = windows
    knee, hours = np.clip(cap - reserve_max, lo, hi), case.settings.cost_hours
    below, above = (
        costs_of(case).outputs_at(price.T / hours, periods).T for price in (alpha, alpha - mu)
    )
    power = np.where(below > knee, np.clip(above, knee, hi), np.maximum(below, lo))
    earned = alpha * power + mu * np.minimum(reserve_max, cap - power)
    return earned - hours * costs_of(case).hourly(power.T, periods).T


def unit_award_columns(form: Formulation) -> Ints:
    columns = np.concatenate([unit_awards(form, *kind).ravel() for kind in UNIT_AWARDS])
    return columns[columns != ABSENT]


class _Ladder(NamedTuple):
    """Awards that share one room, as (layer, period, unit) by falling price."""

    price: Floats
    limit: Floats

    @classmethod
    def of(cls, price: Floats, limit: Floats) -> "_Ladder":
        order = np.argsort(-price, axis=0, kind="stable")
        return cls(*(np.take_along_axis(x, order, axis=0) for x in (price.clip(0), limit)))

    def earned(self, room: Floats) -> Floats:
        """Fill the room from the best price down."""
        before = self.limit.cumsum(axis=0) - self.limit
        return (self.price * np.clip(room - before, 0.0, self.limit)).sum(axis=0)


class AwardPrices(NamedTuple):
    """What the units' awards earn, by (period touched, unit)."""

    up: _Ladder
    down: _Ladder
    p_min: Floats
    idle: Floats
    """The most that a unit's offline awards earn."""

    @classmethod
    def of(cls, form: Formulation, gains: Floats, periods: Ints) -> "AwardPrices | None":
        if "award" not in form.columns:
            return None
        stacks = (unit_awards(form, *kind)[..., periods].swapaxes(1, 2) for kind in UNIT_AWARDS)
        units, limits = form.case.units, form.bounds()[1]
        up, down, offline = (_Ladder.of(values_at(gains, c), values_at(limits, c)) for c in stacks)
        return cls(up, down, units.p_min[:, periods].T, offline.earned(units.p_max[:, periods].T))

    def most_earned(
        self, windows: Windows, alpha: Floats, mu: Floats, periods: Ints, net_of: Case | None
    ) -> Floats:
        """Maximise `alpha * p + up(cap - p) + down(p - p_min)`, less the cost if there is one.

        That sum is concave, and straight between the outputs at which an award is just full.
        """
        lo, hi, cap, reserve_max, mu = np.broadcast_arrays(*windows, mu)
        up = _Ladder.of(np.r_[[mu], self.up.price], np.r_[[reserve_max], self.up.limit])
        full = cap - up.limit.cumsum(axis=0), self.p_min + self.down.limit.cumsum(axis=0)
        bends = np.sort(np.clip(np.concatenate([[lo, hi], *full]), lo, hi), axis=0)

        def earned(power: Floats) -> Floats:
            return alpha * power + up.earned(cap - power) + self.down.earned(power - self.p_min)

        values = np.array([earned(power) for power in bends])
        if net_of is None:
            return values.max(axis=0)
        lengths, hours = np.diff(bends, axis=0), net_of.settings.cost_hours
        slopes = np.divide(np.diff(values, axis=0), lengths, 0.0 * lengths, where=lengths > 0)
        best = []
        for left, right, slope in zip(bends, bends[1:], slopes, strict=False):
            power = np.clip(costs_of(net_of).outputs_at(slope.T / hours, periods).T, left, right)
            best.append(earned(power) - hours * costs_of(net_of).hourly(power.T, periods).T)
        return np.max(best, axis=0)


STATED = LINE + 1
"""The kind of any other row of `filter_model`. Its subject is its number there."""

_ROUNDING = 1e-9
_KINDS = {"demand": BALANCE, "reserve": RESERVE}


class Row(NamedTuple):
    """One row of a `Ray`."""

    kind: int
    period: int
    subject: int
    outage: int
    direction: float
    weight: float
    constant: float = 0.0


class Ray(NamedTuple):
    """Weighted constraint rows `g >= 0`, by the case's own numbering, from 0."""

    kind: Ints
    period: Ints
    subject: Ints
    outage: Ints
    direction: Floats
    """Of a line's flow; for a stated row, 1 at its lower side and -1 at its upper."""
    weight: Floats
    constant: Floats
    """Of a stated row's g, at the candidate's commitment."""

    @classmethod
    def of(cls, rows: list[Row]) -> "Ray":
        columns = np.array(rows, dtype=float).reshape(-1, 7).T.copy()
        return cls._make([*columns[:4].astype(np.int64), *columns[4:]])

    @classmethod
    def of_lines(cls, keys: LineKeys, weights: Floats) -> "Ray":
        kind, direction = np.full(len(weights), LINE), keys.direction.astype(float)
        return cls(kind, keys.period, keys.line, keys.outage, direction, weights, 0.0 * weights)

    def joined(self, other: "Ray") -> "Ray":
        """Return the rows of both that have a weight."""
        both = Ray._make(map(np.concatenate, zip(self, other, strict=True)))
        return both.select(both.weight != 0)

    def rows(self) -> list[Row]:
        return list(map(Row._make, zip(*(column.tolist() for column in self), strict=True)))

    def select(self, which: Any) -> "Ray":
        return Ray._make(column[which] for column in self)

    def scaled_by(self, which: Any) -> "Ray":
        """Scale the weights so that those selected sum to 1."""
        return self._replace(weight=self.weight / np.abs(self.weight[which]).sum())

    def scaled_by_system(self, case: Case) -> "Ray":
        """Scale by the rows that tie devices together, if it has any."""
        system = is_system(case, self)
        return self.scaled_by(system | ~system.any())


class Costed(NamedTuple):
    """A cost and a bound, with the point of `filter_model` and the duals that prove them."""

    cost: float
    bound: float
    point: Floats
    ray: Ray
    branched: float = 0.0
    """How much of the bound is owed to branching on the modes, and not to the duals."""


class Clash(NamedTuple):
    """What branching has proved: no dispatch keeps the modes."""

    shortfall: float
    """The least MW by which one that does misses some row."""
    modes: Modes
    """Those that were branched on."""


def has_only_units(case: Case) -> bool:
    """Tell whether a case is the paper's: units on one grid, with hard limits."""
    return not case._devices and without_prices(case) is case


def filter_model(case: Case) -> DispatchModel:
    """Return the rows that the windows do not stand for. It is built when first needed."""
    return derived(case, _filter_model)


def _filter_model(case: Case) -> DispatchModel:
    form = formulate(case, system_families(case), modes="hull")
    form.add(thermal.generation_limits, thermal.add_capacity)
    # These ramp rows know the allowance of a start and a stop, which makes a cut deeper.
    form.add(thermal.ramps, lambda form: TightRows(form).add_ramps(neighbours=False))
    if case.storage.names:
        # They follow from the rows, and are what a period that is judged alone knows of the others.
        energy = form.columns["energy"]
        energy.lower, energy.upper = map(energy.pick, reachable_energy(case, case.storage.inflow))
    return DispatchModel(form)


def system_terms(case: Case, ray: Ray) -> tuple[Floats, Floats]:
    """Write balance, reserve and line rows as `factors @ supply + reserve held + constant`."""
    factors, constant = np.zeros((len(ray.kind), len(case.bus_names))), np.zeros(len(ray.kind))
    rows = ray.kind == BALANCE
    island = network_of(case).by_period("island_of_bus")
    factors[rows] = ray.subject[rows, None] == island[:, ray.period[rows]].T
    if (rows := ray.kind == LINE).any():
        keys = LineKeys(ray.subject, ray.outage, ray.direction, ray.period)  # type: ignore[arg-type]
        own, constant[rows] = coefficients(case, keys.select(rows))
        factors[rows] = -own
    constant -= np.einsum("rb,br->r", factors, case.demand[:, ray.period])
    return factors, constant - (ray.kind == RESERVE) * case.reserve[ray.period]


class Prices(NamedTuple):
    """A ray summed up: the theorem's alpha and mu as (period touched, unit), and the rest of c."""

    periods: Ints
    alpha: Floats
    mu: Floats
    constants: Floats
    """Each row's weighted constant, then the most that each other device's columns earn."""
    net_of: Case | None = None
    """The case whose running costs are taken off, as if every unit were on."""
    awards: AwardPrices | None = None

    def unit_values(self, windows: Windows) -> Floats:
        """Return the most that units earn while on, in windows that cover the periods touched."""
        if self.awards is not None:
            return self.awards.most_earned(windows, self.alpha, self.mu, self.periods, self.net_of)
        if self.net_of is None:
            return most_earned(windows, self.alpha, self.mu)
        return most_earned_net(windows, self.alpha, self.mu, self.periods, self.net_of)

    @property
    def idle_values(self) -> Floats:
        """What each unit earns while off."""
        return np.zeros(self.alpha.shape) if self.awards is None else self.awards.idle

    def terms(self, windows: Windows, on: Bools) -> Floats:
        """Return all that c(lambda) sums, for the windows and statuses of the periods touched."""
        by_unit = np.where(on, self.unit_values(windows), self.idle_values)
        return np.concatenate([by_unit.ravel(), self.constants])


def prices_of(case: Case, ray: Ray, costed: Ints | None = None) -> Prices:
    """The running costs of the `costed` periods are taken off, so that -c bounds them."""
    periods = np.unique(ray.period) if costed is None else costed
    if costed is None and has_only_units(case) and not (ray.kind == STATED).any():
        factors, constants = system_terms(case, ray)
        weights = ray.weight * (periods[:, None] == ray.period)
        alpha, mu = (weights @ factors)[:, case.units.bus], weights @ (ray.kind == RESERVE)[:, None]
        return Prices(periods, alpha, mu.clip(0), ray.weight * constants)

    model, form = filter_model(case), filter_model(case).form
    gains, constants = gains_of(case, ray)
    if costed is not None:
        gains -= form.cost() * np.isin(model.column_period, periods)
    unit_columns = np.concatenate(
        [form.power.ravel(), form.reserve.ravel(), unit_award_columns(form)]
    )
    touched = np.union1d(periods, model.column_period[unit_columns[gains[unit_columns] != 0]])
    alpha, mu = gains[form.power[:, touched]].T, gains[form.reserve[:, touched]].T
    awards = AwardPrices.of(form, gains, touched)
    gains[unit_columns] = 0.0
    # A penalty has no bound, and may earn its own price to within rounding.
    gains[np.isinf(model.upper) & (gains < _ROUNDING * np.abs(ray.weight).max(initial=0))] = 0.0
    others = np.flatnonzero(gains)
    earned = gains[others] * np.where(gains > 0, model.upper, model.lower)[others]
    # Where reserve is worth less than nothing, a unit holds none.
    net_of = None if costed is None else case
    return Prices(
        periods=touched,
        alpha=alpha,
        mu=mu.clip(0),
        constants=np.r_[constants, earned],
        net_of=net_of,
        awards=awards,
    )


def gains_of(case: Case, ray: Ray) -> tuple[Floats, Floats]:
    """Sum a ray's rows into a slope on each column of `filter_model`, and each row's constant."""
    model, form, stated = filter_model(case), filter_model(case).form, ray.kind == STATED
    factors, constants = system_terms(case, ray)
    gains = (ray.weight * ray.direction)[stated] @ model.matrix[ray.subject[stated]]
    every = np.ones(len(ray.kind), dtype=bool)
    lost = ((changes, ray.outage == number) for number, changes in form.after_loss.items())
    for injections, rows in [(form.injections, every), *lost]:
        bus_prices = np.zeros(case.demand.shape)
        np.add.at(bus_prices.T, ray.period[rows], ray.weight[rows, None] * factors[rows])
        for columns, buses, coefficient in injections:
            _add_at(gains, columns, coefficient * bus_prices[buses])
    lines = ray.select(ray.kind == LINE)
    overloads = form.overload[lines.subject, lines.period]
    np.add.at(gains, overloads[overloads != ABSENT], lines.weight[overloads != ABSENT])
    mu = np.bincount(ray.period, ray.weight * (ray.kind == RESERVE), case.periods)
    for columns in form.providers["reserve"]:
        _add_at(gains, columns, mu)
    _add_at(gains, form.shortfall, mu)
    return gains, ray.weight * np.where(stated, ray.constant, constants)


def ray_of_rows(model: DispatchModel, rows: Ints, duals: Floats, side: Floats) -> Ray:
    """Name stated rows `dual * (terms - side) >= 0`.

    The windows stand for a unit's rows on its output in a certificate, so those get no weight.
    """
    kinds = np.array([_KINDS.get(g.rule if g.coupling else "", STATED) for g in model.groups])
    kind, sign = kinds[model.group[rows]], np.sign(duals)
    subject = np.where(kind == STATED, rows, model.subject[rows])
    direction, outage = np.where(kind == STATED, sign, 1.0), np.full(len(rows), INTACT)
    weight = ~model.having("output")[rows] * duals * direction
    return Ray(kind, model.period[rows], subject, outage, direction, weight, -sign * side)


def commitment_terms(case: Case, ray: Ray) -> Floats:
    """Return the (3, unit, period) slopes of a ray's stated rows in on, start and stop."""
    if not (stated := ray.kind == STATED).any():
        return np.zeros((3, *case.units.status.shape))
    model, weights = filter_model(case), (ray.weight * ray.direction)[stated]
    terms = np.bincount(ray.subject[stated], weights, model.form.height) @ model.on_commitment
    return terms.reshape(3, *case.units.status.shape)


def is_system(case: Case, ray: Ray) -> Bools:
    """Mark the rows that tie devices together."""
    system = ray.kind != STATED
    if not system.all():
        system[~system] = filter_model(case).coupling[ray.subject[~system]]
    return system


def rows_within(case: Case, ray: Ray, t: int) -> Ray:
    """Keep the rows of a ray by which one period is judged alone."""
    ray, model = ray.select(ray.period == t), filter_model(case)
    stated, kept = ray.kind == STATED, np.ones(len(ray.kind), dtype=bool)
    kept[stated] = model.alone[ray.subject[stated]]
    return ray.select(kept)


def _add_at(gains: Floats, columns: Ints, values: Any) -> None:
    gains[columns[columns != ABSENT]] += np.broadcast_to(values, columns.shape)[columns != ABSENT]


def windows_in(windows: Windows, periods: Any) -> Windows:
    """Pick some periods' rows from the windows of a whole schedule."""
    return Windows._make(array[periods] for array in windows)
