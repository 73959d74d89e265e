"""The columns of a dispatch LP, in which each output is split along its cost."""

import numpy as np
from scipy import sparse

from scuc_pyomo.arrays import Floats
from scuc_pyomo.model.costs import cost_segments
from scuc_pyomo.model.dispatch import Bounds, DispatchModel
from scuc_pyomo.tolerances import FEASIBILITY

_CHORDS = 8
"""For each quadratic cost."""
MOST_REFINEMENTS = 60

_GRID = np.r_[-np.inf, np.arange(1, _CHORDS) - _CHORDS // 2, np.inf]


class Pieces:
    """The LP's columns: one for each straight piece of each output's cost, then the model's others.

    Costs are per hour. A quadratic cost is a few chords on a grid, which `focus` draws together
    around the optimum.
    """

    def __init__(self, model: DispatchModel) -> None:
        form = model.form
        self._case, self._power = form.case, form.power
        self._lay_out_pieces()
        needed = ~model.is_commitment
        idle = np.zeros_like(needed)
        idle[model.raisable] = (abs(model.matrix).T @ model.coupling == 0)[model.raisable]
        needed[form.reserve] = ~(idle | (model.upper == 0))[form.reserve]
        needed[form.power] = False
        self._others = np.flatnonzero(needed)
        self._other_costs = form.cost()[needed] / form.case.settings.cost_hours
        stands_for = np.r_[form.power[self._unit].ravel(), self._others]
        entries = np.ones(len(stands_for)), (stands_for, np.arange(len(stands_for)))
        self.to_point = sparse.csr_array(entries, shape=(form.width, len(stands_for)))
        """Maps the LP's columns to the formulation's."""

    @property
    def has_chords(self) -> bool:
        return bool(self._curved.any())

    def spread(self, bounds: Bounds) -> None:
        """Take the bounds of a new schedule, and stretch each grid evenly between them."""
        self._bounds = bounds
        self._low, self._high = bounds.lower[self._power], bounds.upper[self._power]
        self._place((self._low + self._high) / 2, (self._high - self._low) / _CHORDS)

    def focus(self, power: Floats, price_step: float) -> None:
        """Centre each grid on `power`, with chords whose slopes differ by `price_step`."""
        quadratic = np.where(self._curved, self._case.units.cost_quadratic, 1.0)[:, None]
        self._place(power, np.broadcast_to(price_step / (2 * quadratic), power.shape))

    def costs_and_bounds(self) -> Floats:
        unit, others = self._unit, self._others
        left = np.clip(self._low[unit], self._start, self._end)
        right = np.clip(self._high[unit], self._start, self._end)
        slope = self._slope + self._case.units.cost_quadratic[unit, None] * (left + right)
        # A unit's first piece counts from 0 MW, and the others from where they start.
        origin = np.where(np.isfinite(self._start), self._start, 0.0)
        own = np.reshape([slope, left - origin, right - origin], (3, -1))
        rest = self._other_costs, self._bounds.lower[others], self._bounds.upper[others]
        return np.c_[own, np.array(rest)]

    def true_costs(self) -> tuple[Floats, Floats]:
        """Return the LP's costs over a period without the chords, and the squares' in their place.

        The second is by the formulation's columns.
        """
        hours, squares = self._case.settings.cost_hours, np.zeros(self.to_point.shape[0])
        squares[self._power] = self._case.units.cost_quadratic[:, None]
        return hours * np.r_[self._slope.ravel(), self._other_costs], hours * squares

    def price_errors(self, power: Floats, earnings: Floats) -> Floats:
        """Return how far each quadratic unit's marginal cost is from optimal.

        `earnings` is each column's cost less its reduced cost: the price that it sees.
        """
        units, curved = self._case.units, self._curved
        price = earnings[: self._slope.size].reshape(self._slope.shape)[self._first[curved]]
        curvature = 2 * units.cost_quadratic[curved, None]
        wanted = (price - units.cost_linear[curved]) / curvature
        best = np.clip(wanted, self._low[curved], self._high[curved])
        # The LP places no output more finely than this, however steep its cost.
        return curvature * np.where((miss := np.abs(best - power[curved])) > FEASIBILITY, miss, 0.0)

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

    def _place(self, centre: Floats, step: Floats) -> None:
        curved, chords = self._curved, self._curved[self._unit]
        step = np.maximum(step[curved, None], 1e-9)
        breaks = centre[curved, None] + step * _GRID[:, None]
        self._start[chords] = breaks[:, :-1].reshape(-1, self._case.periods)
        self._end[chords] = breaks[:, 1:].reshape(-1, self._case.periods)
