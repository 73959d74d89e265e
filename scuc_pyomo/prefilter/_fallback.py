"""When rounding defeats the kernel, HiGHS looks for the proof, which is then checked here."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from scuc_pyomo._arrays import Bools, Floats
from scuc_pyomo.network._flows import INTACT, Network
from scuc_pyomo.prefilter._dual import Ray, prices_of, slopes_of, system_row, windows_in
from scuc_pyomo.prefilter._kernel import data
from scuc_pyomo.prefilter._windows import most_reserve

_ROWS_PER_ROUND = 500


class Span(NamedTuple):
    """Consecutive periods to judge together. Ramps bind where a unit stays on within them."""

    first: int
    windows: data.Windows
    on: Bools


def find_proof(network: Network, span: Span, tolerance: float) -> Floats | Ray | None:
    """Minimise the largest violation. Return a dispatch, a certificate, or None for neither."""
    highs, shape = _units_alone(span.windows), span.windows.lo.shape
    own_rows = highs.getNumRow()
    rows: list[tuple[Any, ...]] = []
    while True:
        highs.run()
        solution = highs.getSolution()
        if not solution.value_valid:
            return None
        power, reserve = np.reshape(solution.col_value[:-1], (2, *shape))
        power = np.clip(power, span.windows.lo, span.windows.hi)
        best_reserve = most_reserve(network.case, span.windows, span.on, power)
        if np.isfinite(power).all() and not any(
            _violated(network, span, power, best_reserve, tolerance)
        ):
            return power
        ray = Ray.of(rows)
        ray = ray._replace(weight=ray.weight * np.maximum(solution.row_dual[own_rows:], 0.0))
        if _proves(network, span, ray := ray.select(ray.weight != 0), tolerance):
            return ray
        known = set(rows)
        new = [r for r in _violated(network, span, power, reserve, tolerance / 4) if r not in known]
        if not new:
            return None
        rows += new[:_ROWS_PER_ROUND]
        _add_rows(highs, network, span, Ray.of(new[:_ROWS_PER_ROUND]))


def _units_alone(windows: data.Windows) -> Any:
    """Start an LP with columns (outputs, reserves, violation) and the rows `p + r <= cap`."""
    import highspy

    highs, size = highspy.Highs(), windows.lo.size
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("small_matrix_value", 1e-12)
    highs.setOptionValue("primal_feasibility_tolerance", 1e-9)
    highs.setOptionValue("dual_feasibility_tolerance", 1e-10)
    lower = np.concatenate([windows.lo.ravel(), np.zeros(size + 1)])
    upper = np.concatenate([windows.hi.ravel(), windows.reserve_max.ravel(), [np.inf]])
    highs.addVars(len(lower), lower, upper)
    highs.changeColCost(2 * size, 1.0)
    _pass_rows(highs, -sparse.hstack([sparse.eye_array(size)] * 2), -windows.cap.ravel())
    return highs


def _add_rows(highs: Any, network: Network, span: Span, ray: Ray) -> None:
    """Add `sign * g + violation >= 0`, where a row's weight holds the sign."""
    slopes, (periods, units) = slopes_of(network, ray), span.on.shape
    offset = (ray.period - span.first) * units
    shifts = 0, periods * units, -units
    count, width = len(offset), 2 * periods * units + 1
    entries = [(np.ones(count), np.arange(count), np.full(count, width - 1))]
    for block, shift in zip(slopes[:3], shifts, strict=True):
        row, unit = np.nonzero(block)
        entries.append((ray.weight[row] * block[row, unit], row, offset[row] + shift + unit))
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    _pass_rows(highs, sparse.coo_array((values, (rows, columns))), -ray.weight * slopes.constant)


def _pass_rows(highs: Any, matrix: Any, lower: Floats) -> None:
    matrix, upper = matrix.tocsr(), np.full(len(lower), np.inf)
    highs.addRows(len(lower), lower, upper, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)


def _violated(
    network: Network, span: Span, power: Floats, reserve: Floats, allowed: float
) -> Iterator[tuple[Any, ...]]:
    case, units = network.case, network.case.units
    periods = span.first + np.arange(len(power))
    injections = -case.demand[:, periods]
    np.add.at(injections, units.bus, power.T)
    surplus = np.zeros((network.islands, len(periods)))
    np.add.at(surplus, network.island_of_bus, injections)
    for island, k in np.argwhere(np.abs(surplus) > allowed):
        yield system_row(data.BALANCE, periods[k], -np.sign(surplus[island, k]), island)
    for t in periods[case.reserve[periods] - reserve.sum(axis=1) > allowed]:
        yield system_row(data.RESERVE, t, 1.0)
    rise = np.diff(power, axis=0)
    excess = {data.RAMP_UP: rise - units.ramp_up, data.RAMP_DOWN: -rise - units.ramp_down}
    if case.settings.reserve_within_ramp:
        excess[data.RAMP_RESERVE] = excess[data.RAMP_UP] + reserve[1:]
    for kind, beyond in excess.items():
        for k, unit in np.argwhere((beyond > allowed) & span.on[1:] & span.on[:-1]):
            yield kind, periods[k + 1], unit, INTACT, 1.0, 1.0
    overloads = network.overloads(network.flows(injections), allowed)
    for line, outage, k, flow, _ in zip(*overloads, strict=True):
        yield data.LINE, periods[k], line, outage, np.sign(flow), 1.0


def _proves(network: Network, span: Span, ray: Ray, tolerance: float) -> bool:
    prices = prices_of(network, ray)
    values = prices.unit_values(windows_in(span.windows, prices.periods - span.first))
    terms = np.append(values, prices.constants)
    rounding = data.ROUNDING * np.abs(terms).sum()
    return bool(terms.sum() < -(0.25 * tolerance * np.abs(ray.weight).sum() + rounding))
