"""Multipliers by name, as users give and get them, to and from the rows of a ray."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from scuc_pyomo.case import Case
from scuc_pyomo.case.data import derived, outage_names
from scuc_pyomo.errors import InputError
from scuc_pyomo.model.formulation import ABSENT
from scuc_pyomo.network.flows import INTACT
from scuc_pyomo.network.network import Network
from scuc_pyomo.prefilter.dual import STATED, Ray, Row, filter_model
from scuc_pyomo.prefilter.kernel.data import BALANCE, LINE, RESERVE
from scuc_pyomo.prefilter.proofs import Certificate, Multipliers


def ray_from(network: Network, multipliers: Any, t: int) -> Ray:
    """Read a `Multipliers` or the paper's flat vector. All balance and reserve rows are kept."""
    read = _named if isinstance(multipliers, Multipliers) else _flat
    try:
        balance, reserve, lines = read(network, multipliers, t)
        rows = [Row(BALANCE, t, k, INTACT, 1.0, weight) for k, weight in enumerate(balance)]
        rows += [Row(RESERVE, t, 0, INTACT, 1.0, reserve), *(Row(LINE, t, *row) for row in lines)]
        named = _stated(network.case, multipliers, t) if read is _named else ()
        ray = Ray.of([*rows, *named])
    except (TypeError, ValueError) as error:
        raise InputError(f"multipliers: {error}") from None
    if not np.isfinite(ray.weight).all() or (ray.weight[ray.kind != BALANCE] < 0).any():
        raise InputError("multipliers: all must be finite, and those of reserves at least 0")
    return ray.select((ray.kind != LINE) | (ray.weight != 0))


def _flat(network: Network, multipliers: Any, t: int) -> tuple[Any, float, list[Any]]:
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
    return [vector[0] - vector[1]] * network.grid_in(t).islands, vector[2], lines


def _named(network: Network, multipliers: Multipliers, t: int) -> tuple[Any, float, list[Any]]:
    islands = network.grid_in(t).islands
    balance = np.atleast_1d(multipliers.balance).tolist() or [0.0] * islands
    if len(balance) != islands:
        raise ValueError(f"expected {islands} balance weights, one for each island")
    position = derived(network.case, _line_positions)
    outages: dict[Any, int] = {None: INTACT, **network.enforced(t)} if multipliers.lines else {}
    lines = []
    for (line, outage), weight in multipliers.lines.items():
        if line not in position:
            raise ValueError(f"{line!r} is not a line of this case")
        if outage not in outages:
            raise ValueError(f"{outage!r} is not an outage that this case enforces")
        lines.append((position[line], outages[outage], np.sign(weight), abs(weight)))
    return balance, multipliers.reserve, lines


def _stated(case: Case, multipliers: Multipliers, t: int) -> Iterator[Row]:
    """Yield the rows of the products, constraints and contingencies that have weights."""
    wanted: list[tuple[str, Any, float, float]]
    wanted = [("requirement", (name, t + 1), 1.0, w) for name, w in multipliers.products.items()]
    for name, weight in multipliers.constraints.items():
        wanted.append(
            ("max" if weight > 0 else "min", (name, t + 1), -np.sign(weight), abs(weight))
        )
    for name, weights in multipliers.contingencies.items():
        for island, weight in enumerate(np.atleast_1d(weights).tolist(), 1):
            wanted.append(("made_up", (name, island, t + 1), np.sign(weight), abs(weight)))
    for group, key, sign, weight in (each for each in wanted if each[-1] != 0):
        model = filter_model(case)
        if (row := model.row(group, key)) == ABSENT or not model.alone[row]:
            raise ValueError(f"{key[0]!r} has no such row by which period {t + 1} is judged alone")
        side = (model.row_lower if sign > 0 else model.row_upper)[row]
        yield Row(STATED, t, row, INTACT, sign, weight, -sign * side)


def _line_positions(case: Any) -> dict[str | None, int]:
    return {name: position for position, name in enumerate(case.line_names)}


def row_name(network: Network, line: int, outage: int) -> tuple[str, str | None]:
    names = derived(network.case, outage_names)
    return names[line], None if outage == INTACT else names[outage]


def certificate_of(network: Network, rows: list[Row], value: float) -> Certificate:
    """Name a ray's system rows. The others only bound what devices can do, so they go."""
    by_period: dict[int, list[Row]] = {}
    for row in rows:
        if row.kind <= LINE or filter_model(network.case).coupling[row.subject]:
            by_period.setdefault(row.period + 1, []).append(row)
    return Certificate({t: _multipliers(network, by_period[t]) for t in sorted(by_period)}, value)


def _multipliers(network: Network, rows: list[Row]) -> Multipliers:
    islands = network.grid_in(rows[0].period).islands
    balance, reserve = [0.0] * islands, 0.0
    others: dict[str, dict[str, Any]] = {"product": {}, "constraint": {}, "contingency": {}}
    lines: dict[tuple[str, str | None], float] = {}
    for kind, _, subject, outage, direction, weight, _ in rows:
        if kind == BALANCE:
            balance[subject] += weight
        elif kind == RESERVE:
            reserve += weight
        elif kind == LINE:
            name = row_name(network, subject, outage)
            lines[name] = lines.get(name, 0.0) + direction * weight
        elif (rule := (model := filter_model(network.case)).rule(subject)) in others:
            label, *island, _ = model.key(subject)
            weights = others[rule].setdefault(label, [0.0] * islands)
            weights[island[0] - 1 if island else 0] += direction * weight
    products = {name: weights[0] for name, weights in others["product"].items()}
    constraints = {name: -weights[0] for name, weights in others["constraint"].items()}
    contingencies = {name: tuple(weights) for name, weights in others["contingency"].items()}
    return Multipliers(tuple(balance), reserve, lines, products, constraints, contingencies)
