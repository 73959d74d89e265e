"""The multipliers of a long horizon's days, joined. Any multipliers give a true bound."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.model.constraints import constraints
from scuc_pyomo.model.formulation import values_at
from scuc_pyomo.model.line_rows import LineKeys
from scuc_pyomo.solvers.lagrangian.relaxation import Relaxation


class DayPrices(NamedTuple):
    """The multipliers of one window."""

    stated: dict[Any, Floats]
    """For each group of rows, by (..., period)."""
    line_keys: Ints
    line_weights: Floats

    @classmethod
    def of(cls, relaxation: Relaxation, multipliers: Floats) -> "DayPrices":
        duals, (at, keys) = relaxation.stated_duals(multipliers), relaxation.line_keys()
        stated = {
            key: values_at(duals, rows.index)
            for key, rows in relaxation.form.rows.items()
            if rows.index.shape[-1:] == (relaxation.case.periods,)
        }
        priced = multipliers[at] > 0
        return cls(stated, np.array(keys)[:, priced], multipliers[at][priced])

    def committed(self, first: int, end: int) -> "DayPrices":
        """Keep the periods up to `end` of a window that starts at `first` of the horizon."""
        keys = LineKeys(*self.line_keys)
        kept = keys.period < end - first
        return DayPrices(
            {key: values[..., : end - first] for key, values in self.stated.items()},
            np.array(keys._replace(period=keys.period + first))[:, kept],
            self.line_weights[kept],
        )


def joined(
    relaxation: Relaxation, days: Sequence[DayPrices], limit_prices: Floats
) -> tuple[Floats, LineKeys, Floats]:
    """Take the prices of the limits over the horizon from the guide, and the rest from the days.

    Any other group of rows whose shape differs between the days gets no multipliers.
    """
    duals, sums = np.zeros(len(relaxation.stated.whole.lower)), relaxation.case.constraints
    for key, rows in relaxation.form.rows.items():
        parts = [day.stated[key] for day in days if key in day.stated]
        if rows.family is constraints:
            parts = [part[: len(sums.names)] for part in parts]  # A window has more.
        if len(parts) == len(days) and all(p.shape[:-1] == rows.index.shape[:-1] for p in parts):
            values = np.concatenate(parts, axis=-1)
            if rows.family is constraints:
                values = np.where(sums._over_horizon[:, None], -limit_prices[:, None], values)
            duals[rows.span] = rows.pick(values)
    keys = LineKeys(*np.hstack([day.line_keys for day in days]))
    return duals, keys, np.concatenate([day.line_weights for day in days])
