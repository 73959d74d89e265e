"""The columns of the dispatch LP, and the sparse maps from them to the quantities they stand for.

Output is the sum of one column per straight piece of cost, so a unit needs no row of its own.
Quantities are flattened as `name * periods + period`. Costs are per hour.
"""

from typing import Any

import numpy as np
from scipy import sparse

from scuc_pyomo._arrays import Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.solvers._costs import cost_segments
from scuc_pyomo.solvers._dispatch._windows import Windows
from scuc_pyomo.solvers._verify import without_noise

_FINEST_OUTPUT = 1e-6
"""MW. The LP places no output more finely, however steep its cost."""

_CHORDS = 8
_GRID = np.r_[-np.inf, np.arange(1, _CHORDS) - _CHORDS // 2, np.inf]


class Columns:
    """The pieces of output come first, then the reserves, then the priced slacks.

    A quadratic cost is a few chords on a grid, which `focus` draws together around the optimum.
    """

    def __init__(self, case: Case) -> None:
        self._case = case
        self._lay_out_pieces()
        units, settings, periods = case.units, case.settings, case.periods
        holds_reserve = (units.reserve_max[:, None] > 0) & (case.reserve > 0)
        self._reserve_cells = np.flatnonzero(holds_reserve)
        buses = np.ones_like(case.demand)
        slacks = [
            np.where(case.demand > 0, settings.unserved_price, np.inf),
            buses * settings.surplus_price,
            np.full(periods, settings.reserve_shortfall_price),
            np.repeat(case.lines.overload_price, periods),
        ]
        priced = [np.flatnonzero(np.isfinite(prices)) for prices in slacks]
        groups = [self._piece_cells, self._reserve_cells, *priced]
        sizes = [units.p_min.size] * 2 + [prices.size for prices in slacks]
        self.count = sum(map(len, groups))
        maps = _maps(groups, sizes)
        self.power, self.reserve, self.unserved, self.surplus, self.shortfall, self.overload = maps
        self._slack_cost = np.concatenate(
            [prices.ravel()[cells] for prices, cells in zip(slacks, priced, strict=True)]
        )
        self._slack_upper = np.full(len(self._slack_cost), np.inf)
        self._slack_upper[: len(priced[0])] = case.demand.ravel()[priced[0]]

    @property
    def has_chords(self) -> bool:
        return bool(self._curved.any())

    def spread(self, windows: Windows) -> None:
        """Stretch each grid evenly over its unit's window."""
        self._place((windows.low + windows.high) / 2, (windows.high - windows.low) / _CHORDS)

    def focus(self, power: Floats, price_step: float) -> None:
        """Centre each grid on `power`, with chords whose slopes differ by `price_step`."""
        quadratic = np.where(self._curved, self._case.units.cost_quadratic, 1.0)[:, None]
        self._place(power, np.broadcast_to(price_step / (2 * quadratic), power.shape))

    def costs_and_bounds(self, windows: Windows) -> tuple[Floats, Floats, Floats]:
        unit, units = self._unit, self._case.units
        left = np.clip(windows.low[unit], self._start, self._end)
        right = np.clip(windows.high[unit], self._start, self._end)
        slope = self._slope + units.cost_quadratic[unit, None] * (left + right)
        # A unit's first piece counts from 0 MW, and the others from where they start.
        origin = np.where(np.isfinite(self._start), self._start, 0.0)
        reserve = windows.reserve.ravel()[self._reserve_cells]
        free = np.zeros_like(reserve)
        return (
            np.concatenate([slope.ravel(), free, self._slack_cost]),
            np.concatenate([(left - origin).ravel(), free, np.zeros_like(self._slack_cost)]),
            np.concatenate([(right - origin).ravel(), reserve, self._slack_upper]),
        )

    def price_errors(self, windows: Windows, power: Floats, earnings: Floats) -> Floats:
        """Return how far each quadratic unit's marginal cost is from optimal.

        `earnings` is each column's cost less its reduced cost: the price that it sees.
        """
        units, curved = self._case.units, self._curved
        price = earnings[: self._slope.size].reshape(self._slope.shape)[self._first[curved]]
        curvature = 2 * units.cost_quadratic[curved, None]
        wanted = (price - units.cost_linear[curved]) / curvature
        best = np.clip(wanted, windows.low[curved], windows.high[curved])
        return curvature * without_noise(np.abs(best - power[curved]), _FINEST_OUTPUT)

    def _lay_out_pieces(self) -> None:
        units, periods = self._case.units, self._case.periods
        segments = cost_segments(self._case)
        self._curved = units.cost_quadratic > 0
        copies = np.where(self._curved, _CHORDS, 1)[segments.unit]
        self._unit = np.repeat(segments.unit, copies)
        self._first = np.searchsorted(self._unit, np.arange(len(units.names)))
        self._start, self._end, slope = (
            np.repeat(values, copies)[:, None] * np.ones(periods)
            for values in (segments.start, segments.end, segments.slope)
        )
        self._slope = slope + units.cost_linear[self._unit]
        self._piece_cells = (self._unit[:, None] * periods + np.arange(periods)).ravel()

    def _place(self, centre: Floats, step: Floats) -> None:
        curved, chords = self._curved, self._curved[self._unit]
        step = np.maximum(step[curved, None], 1e-9)
        breaks = centre[curved, None] + step * _GRID[:, None]
        self._start[chords] = breaks[:, :-1].reshape(-1, self._case.periods)
        self._end[chords] = breaks[:, 1:].reshape(-1, self._case.periods)


def _maps(groups: list[Ints], sizes: list[int]) -> list[Any]:
    """Give each group consecutive columns, and return its (quantity, column) matrix."""
    ends = np.cumsum([len(cells) for cells in groups])
    return [
        sparse.csr_array(
            (np.ones(len(cells)), (cells, np.arange(end - len(cells), end))), shape=(size, ends[-1])
        )
        for cells, size, end in zip(groups, sizes, ends, strict=True)
    ]
