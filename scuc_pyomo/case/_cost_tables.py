"""Cost curves and start-up tiers, gathered by unit and checked for their shape."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from scuc_pyomo.case._columns import Rows
from scuc_pyomo.case._limits import MOST_COST

_FLOAT_NOISE = 1e-9


class _Point(NamedTuple):
    at: float
    cost: float
    row: int


def read_curves(rows: Rows, names: Sequence[str]) -> tuple[tuple[tuple[float, float], ...], ...]:
    return tuple(
        tuple((point.at, point.cost) for point in _convex(points, name, rows))
        for name, points in _points(rows, names, "power")
    )


def read_tiers(rows: Rows, names: Sequence[str]) -> tuple[tuple[tuple[int, float], ...], ...]:
    tiers = []
    for name, points in _points(rows, names, "periods_off"):
        for warmer, colder in pairwise(points):
            if colder.cost < warmer.cost:
                rows.problems.error(
                    rows.table.place(colder.row, "cost"),
                    f"the start-up cost of {name} falls from {warmer.cost:g} to {colder.cost:g}; "
                    "it must not fall as the time off grows",
                )
        # No start follows less than one period off, so a tier at 0 begins at 1.
        tiers.append(tuple({max(int(point.at), 1): point.cost for point in points}.items()))
    return tuple(tiers)


def _points(rows: Rows, names: Sequence[str], axis: str) -> Iterator[tuple[str, list[_Point]]]:
    """Yield each unit's points in rising order, once each."""
    units, at, cost = rows.positions("unit", names), rows[axis].tolist(), rows["cost"].tolist()
    found: list[dict[float, _Point]] = [{} for _ in names]
    usable = (units >= 0) & ~np.isnan(at) & ~np.isnan(cost)
    for row in np.flatnonzero(usable).tolist():
        point = found[units[row]].setdefault(at[row], _Point(at[row], cost[row], row))
        if point.cost != cost[row]:
            cause = f"{names[units[row]]} has two costs at {at[row]:g}"
            rows.problems.error(rows.table.place(row, axis), cause)
    for name, points in zip(names, found, strict=True):
        yield name, sorted(points.values())


def _convex(points: list[_Point], name: str, rows: Rows) -> list[_Point]:
    """Return the lower hull, which may leave out only points that rounding has lifted."""
    hull: list[_Point] = []
    for point in points:
        while len(hull) > 1 and _slope(hull[-1], point) < _slope(hull[-2], hull[-1]):
            hull.pop()
        hull.append(point)
    for left, right in pairwise(hull):
        if abs(_slope(left, right)) > MOST_COST:
            cause = f"the cost curve of {name} is too steep to solve at {right.at:g} MW"
            rows.problems.error(rows.table.place(right.row, "cost"), cause)
    if len(hull) < len(points):
        _judge_bulge(points, hull, name, rows)
    return hull


def _judge_bulge(points: list[_Point], hull: list[_Point], name: str, rows: Rows) -> None:
    power, cost, _ = np.array(points).T
    above = cost - np.interp(power, [p.at for p in hull], [p.cost for p in hull])
    scale, worst = np.abs(cost).max(), points[above.argmax()]
    rounding = max(1e-6 * scale, min(0.01, 1e-4 * scale))
    if above.max() > rounding:
        rows.problems.error(
            rows.table.place(worst.row, "cost"),
            f"the cost curve of {name} is concave at {worst.at:g} MW; its slopes must not fall",
        )
    elif above.max() > _FLOAT_NOISE * scale:
        rows.problems.warn("left out cost points that are concave only by rounding", [name])


def _slope(left: _Point, right: _Point) -> float:
    return (right.cost - left.cost) / (right.at - left.at)
