"""The line limits that a mix has broken in some period; they are cheap to check in all."""

from typing import NamedTuple, Self

import numpy as np

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.model.line_rows import LineKeys, coefficients, violated
from scuc_pyomo.network.network import network_of

NEW_LINE_ROWS = 8
"""For each period and step."""
NOTICED_OVERLOAD_MW = 1e-3


class LineKinds(NamedTuple):
    """A *kind* is one direction of a line, intact or after an outage, in one stage's grid."""

    keys: Ints
    """(kind, 4): line, outage, direction and stage."""
    factors: Floats
    """(kind, bus)"""
    room: Floats
    """(kind, period), and `inf` in the periods of another stage."""

    @classmethod
    def none(cls, case: Case) -> Self:
        buses, periods = case.demand.shape
        return cls(np.empty((0, 4), np.int64), np.empty((0, buses)), np.empty((0, periods)))

    def at(self, kind: Ints, period: Ints) -> LineKeys:
        return LineKeys._make([*self.keys[kind, :3].T, period])

    def excess(self, net: Floats, changes: dict[int, Floats]) -> Floats:
        """Return the (kind, period) overloads of some injections and their changes after losses."""
        flows = self.factors @ net
        for number, change in changes.items():
            own = self.keys[:, 1] == number
            flows[own] += self.factors[own] @ change
        return flows - self.room

    def with_worst(self, case: Case, net: Floats, changes: dict[int, Floats]) -> "LineKinds":
        """Search all lines and outages, and add each period's worst few."""
        network = network_of(case)
        keys = violated(case, net, NOTICED_OVERLOAD_MW, changes, every=False)[0]
        kinds = np.transpose([*keys[:3], network.stage_of[keys.period]])
        known, chosen = set(map(tuple, self.keys.tolist())), []
        left = [NEW_LINE_ROWS] * case.periods
        for at, (kind, t) in enumerate(zip(map(tuple, kinds.tolist()), keys.period, strict=True)):
            if left[t] and kind not in known:
                known.add(kind)
                chosen.append(at)
                left[t] -= 1
        if not chosen:
            return self
        keys, kinds = keys.select(chosen), kinds[chosen]
        factors, room = coefficients(case, keys)
        limits = network.row_limits(kinds[:, :1], kinds[:, 1:2], np.arange(case.periods))
        room = limits + (room - limits[np.arange(len(room)), keys.period])[:, None]
        room[kinds[:, 3:] != network.stage_of] = np.inf
        return LineKinds._make(map(np.vstack, zip(self, (kinds, factors, room), strict=True)))
