"""The dual function in NumPy, and users' multipliers: for all that is off the hot path."""

from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import derived
from scuc_pyomo.errors import InputError
from scuc_pyomo.model import thermal
from scuc_pyomo.model.costs import hourly_costs, outputs_at
from scuc_pyomo.model.dispatch import DispatchModel
from scuc_pyomo.model.families import families_of, formulate
from scuc_pyomo.model.formulation import ABSENT
from scuc_pyomo.model.tightening import TightRows
from scuc_pyomo.model.transmission import coefficients
from scuc_pyomo.network.flows import INTACT, Network, network_of
from scuc_pyomo.prefilter.kernel.data import BALANCE, LINE, RESERVE, Windows
from scuc_pyomo.prefilter.proofs import Certificate, Multipliers

STATED = LINE + 1
"""The kind of any other row of `filter_model`. Its subject is its number there."""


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

    def rows(self) -> list[Row]:
        return list(map(Row._make, zip(*(column.tolist() for column in self), strict=True)))

    def select(self, which: Any) -> "Ray":
        return Ray._make(column[which] for column in self)

    def scaled_by(self, which: Any) -> "Ray":
        """Scale the weights so that those selected sum to 1."""
        return self._replace(weight=self.weight / np.abs(self.weight[which]).sum())


class Costed(NamedTuple):
    """A schedule's cost and bound, with the dispatch's tables and the duals that prove them."""

    cost: float
    bound: float
    outputs: dict[str, Floats]
    ray: Ray


def filter_model(case: Case) -> DispatchModel:
    """Return the hard rows that the windows do not stand for. It is built when first needed."""
    return derived(case, _filter_model)


def _filter_model(case: Case) -> DispatchModel:
    system = [each for each in families_of(case) if each.table or each.without]
    form = formulate(case, system, penalties=False)
    form.add(thermal.generation_limits, thermal.add_capacity)
    # These ramp rows know the allowance of a start and a stop, which makes a cut deeper.
    form.add(thermal.ramps, lambda form: TightRows(form).add_ramps(neighbours=False))
    return DispatchModel(form)


def system_terms(case: Case, ray: Ray) -> tuple[Floats, Floats]:
    """Write balance, reserve and line rows as `factors @ supply + reserve held + constant`."""
    factors, constant = np.zeros((len(ray.kind), len(case.bus_names))), np.zeros(len(ray.kind))
    rows = ray.kind == BALANCE
    factors[rows] = network_of(case).island_of_bus == ray.subject[rows, None]
    if (rows := ray.kind == LINE).any():
        own, constant[rows] = coefficients(
            case, ray.subject[rows], ray.outage[rows], ray.direction[rows]
        )
        factors[rows] = -own
    constant -= np.einsum("rb,br->r", factors, case.demand[:, ray.period])
    return factors, constant - (ray.kind == RESERVE) * case.reserve[ray.period]


def most_earned(windows: Windows, alpha: Floats, mu: Floats) -> Floats:
    """Return the most `alpha * p + mu * r` within windows, for `mu >= 0`."""
    lo, hi, cap, reserve_max = windows
    knee = np.minimum(np.maximum(cap - reserve_max, lo), hi)
    power = np.where(alpha <= 0, lo, np.where(alpha <= mu, knee, hi))
    return alpha * power + mu * np.minimum(reserve_max, cap - power)


class Prices(NamedTuple):
    """A ray summed up: the theorem's alpha and mu as (period touched, unit), and the rest of c."""

    periods: Ints
    alpha: Floats
    mu: Floats
    constants: Floats
    """Each row's weighted constant, then the most that each other device's columns earn."""
    net_of: Case | None = None
    """The case whose running costs are taken off, as if every unit were on."""

    def unit_values(self, windows: Windows) -> Floats:
        """Return the most `alpha * p + mu * r` within windows that cover the periods touched."""
        if (case := self.net_of) is None:
            return most_earned(windows, self.alpha, self.mu)
        lo, hi, cap, reserve_max = windows
        knee, hours = np.clip(cap - reserve_max, lo, hi), case.settings.period_hours
        prices = self.alpha.T / hours, (self.alpha - self.mu).T / hours
        below, above = (outputs_at(case, price, self.periods).T for price in prices)
        power = np.where(below > knee, np.clip(above, knee, hi), np.maximum(below, lo))
        earned = self.alpha * power + self.mu * np.minimum(reserve_max, cap - power)
        return earned - hours * hourly_costs(case, power.T, self.periods).T

    def dual_value(self, windows: Windows) -> float:
        """Return c(lambda)."""
        return float(self.unit_values(windows).sum() + self.constants.sum())


def prices_of(case: Case, ray: Ray, costed: Ints | None = None) -> Prices:
    """The running costs of the `costed` periods are taken off, so that -c bounds them."""
    net = costed is not None
    factors, constants = system_terms(case, ray)
    stated = ray.kind == STATED
    constants = ray.weight * np.where(stated, ray.constant, constants)
    periods = np.unique(ray.period) if costed is None else costed
    weights = ray.weight * (periods[:, None] == ray.period)
    bus_prices, mu = weights @ factors, weights @ (ray.kind == RESERVE)[:, None]
    if not (net or stated.any() or case._devices):
        return Prices(periods, bus_prices[:, case.units.bus], mu.clip(0), constants)

    model, form = filter_model(case), filter_model(case).form
    gains = (ray.weight * ray.direction)[stated] @ model.matrix[ray.subject[stated]]
    gains = gains - form.cost() * np.isin(model.column_period, periods) if net else gains
    touched = np.union1d(periods, model.column_period[gains != 0])
    for columns, buses, coefficient in form.injections:
        _add_at(gains, columns[:, periods], coefficient * bus_prices[:, buses].T)
    for columns in form.providers["reserve"]:
        _add_at(gains, columns[:, periods], mu.T)
    alpha, mu = gains[form.power[:, touched]].T, gains[form.reserve[:, touched]].T
    gains[form.power] = gains[form.reserve] = 0.0
    others = np.flatnonzero(gains)
    earned = gains[others] * np.where(gains > 0, model.upper, model.lower)[others]
    # Where reserve is worth less than nothing, a unit holds none.
    return Prices(touched, alpha, mu.clip(0), np.r_[constants, earned], case if net else None)


def rows_within(case: Case, ray: Ray, t: int) -> Ray:
    """Keep the rows of a ray whose columns all lie in one period."""
    ray, model = ray.select(ray.period == t), filter_model(case)
    stated, kept = ray.kind == STATED, np.ones(len(ray.kind), dtype=bool)
    kept[stated] = abs(model.matrix[ray.subject[stated]]) @ (model.column_period != t) == 0
    return ray.select(kept)


def _add_at(gains: Floats, columns: Ints, values: Floats) -> None:
    gains[columns[columns != ABSENT]] += np.broadcast_to(values, columns.shape)[columns != ABSENT]


def windows_in(windows: Windows, periods: Any) -> Windows:
    """Pick some periods' rows from the windows of a whole schedule."""
    return Windows._make(array[periods] for array in windows)


def ray_from(network: Network, multipliers: Any, t: int) -> Ray:
    """Read a `Multipliers` or the paper's flat vector. All balance and reserve rows are kept."""
    read = _named if isinstance(multipliers, Multipliers) else _flat
    try:
        balance, reserve, lines = read(network, multipliers)
        rows = [Row(BALANCE, t, k, INTACT, 1.0, weight) for k, weight in enumerate(balance)]
        rows += [Row(RESERVE, t, 0, INTACT, 1.0, reserve), *(Row(LINE, t, *row) for row in lines)]
        ray = Ray.of(rows)
    except (TypeError, ValueError) as error:
        raise InputError(f"multipliers: {error}") from None
    if not np.isfinite(ray.weight).all() or (ray.weight[ray.kind != BALANCE] < 0).any():
        raise InputError("multipliers: all must be finite, and the reserve's at least 0")
    return ray.select((ray.kind != LINE) | (ray.weight != 0))


def _flat(network: Network, multipliers: Any) -> tuple[Any, float, list[Any]]:
    vector, count = np.asarray(multipliers, dtype=float), len(network.case.line_names)
    if vector.shape != (2 * count + 3,):
        raise ValueError(
            f"expected a Multipliers or 2 * {count} lines + 3 = {2 * count + 3} values, "
            f"got shape {vector.shape}"
        )
    if not (vector >= 0).all():
        raise ValueError(f"value {np.argmin(vector >= 0) + 1} is not a number of at least 0")
    lines = [
        (at % count, INTACT, 1.0 if at < count else -1.0, vector[3 + at])
        for at in np.flatnonzero(vector[3:])
    ]
    return [vector[0] - vector[1]] * network.islands, vector[2], lines


def _named(network: Network, multipliers: Multipliers) -> tuple[Any, float, list[Any]]:
    balance = np.atleast_1d(multipliers.balance).tolist() or [0.0] * network.islands
    if len(balance) != network.islands:
        raise ValueError(f"expected {network.islands} balance weights, one for each island")
    position = derived(network.case, _line_positions)
    lines = []
    for (line, outage), weight in multipliers.lines.items():
        if line not in position:
            raise ValueError(f"{line!r} is not a line of this case")
        if outage is not None and position.get(outage, INTACT) not in network.outages:
            raise ValueError(f"{outage!r} is not an outage that this case enforces")
        lines.append((position[line], position.get(outage, INTACT), np.sign(weight), abs(weight)))
    return balance, multipliers.reserve, lines


def _line_positions(case: Any) -> dict[str | None, int]:
    return {name: position for position, name in enumerate(case.line_names)}


def row_name(network: Network, line: int, outage: int) -> tuple[str, str | None]:
    names = network.case.line_names
    return names[line], None if outage == INTACT else names[outage]


def certificate_of(network: Network, rows: list[Row], value: float) -> Certificate:
    """Name a ray's system rows. Its stated rows only bound what devices can do, so they go."""
    by_period: dict[int, list[Row]] = {}
    for row in rows:
        if row.kind <= LINE:
            by_period.setdefault(row.period + 1, []).append(row)
    return Certificate({t: _multipliers(network, by_period[t]) for t in sorted(by_period)}, value)


def _multipliers(network: Network, rows: list[Row]) -> Multipliers:
    balance, reserve = [0.0] * network.islands, 0.0
    lines: dict[tuple[str, str | None], float] = {}
    for kind, _, subject, outage, direction, weight, _ in rows:
        if kind == BALANCE:
            balance[subject] += weight
        elif kind == RESERVE:
            reserve += weight
        else:
            name = row_name(network, subject, outage)
            lines[name] = lines.get(name, 0.0) + direction * weight
    return Multipliers(tuple(balance), reserve, lines)
