"""Translate between users' multipliers and weighted rows."""

from typing import Any

import numpy as np

from scuc_pyomo._errors import InputError
from scuc_pyomo.case._derived import derived
from scuc_pyomo.network._flows import INTACT, Network
from scuc_pyomo.prefilter._dual import Ray, system_row
from scuc_pyomo.prefilter._kernel.data import BALANCE, LINE, RESERVE
from scuc_pyomo.prefilter._proofs import Certificate, Multipliers


def ray_from(network: Network, multipliers: Any, t: int) -> Ray:
    """Read a `Multipliers` or the paper's flat vector. All balance and reserve rows are kept."""
    read = _named if isinstance(multipliers, Multipliers) else _flat
    try:
        balance, reserve, lines = read(network, multipliers)
        rows = [system_row(BALANCE, t, weight, island) for island, weight in enumerate(balance)]
        rows += [system_row(RESERVE, t, reserve), *((LINE, t, *row) for row in lines)]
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


def certificate_of(network: Network, ray: Ray, value: float) -> Certificate:
    """Name a ray's system rows. Its ramp rows only bound what the units can do, so they go."""
    multipliers = {}
    for t in np.unique(ray.period[ray.kind <= LINE]).tolist():
        balance, reserve = [0.0] * network.islands, 0.0
        lines: dict[tuple[str, str | None], float] = {}
        rows = zip(*(column.tolist() for column in ray.select(ray.period == t)), strict=True)
        for kind, _, subject, outage, direction, weight in rows:
            if kind == BALANCE:
                balance[subject] += weight
            elif kind == RESERVE:
                reserve += weight
            elif kind == LINE:
                name = row_name(network, subject, outage)
                lines[name] = lines.get(name, 0.0) + direction * weight
        multipliers[t + 1] = Multipliers(tuple(balance), reserve, lines)
    return Certificate(multipliers, value)
