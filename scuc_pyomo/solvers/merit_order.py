"""A first basis for a large dispatch. From none, HiGHS takes time that grows with its square."""

from typing import Any

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints


def merit_order(balances: Any, demand: Floats, columns: Floats) -> tuple[Bools, Ints, Ints]:
    """Fill each balance from its cheapest columns, given as rows of cost, lower and upper bound.

    Return the columns at their upper bound, the marginal ones, and the balances that have one.
    """
    cost, lower, upper = columns
    room = upper - lower
    at_upper, marginal, met = (cost <= 0) & np.isfinite(room), [], []
    # Links and stores draw from a balance, and are left to the simplex.
    supplies = (room > 0) & (abs(balances).sum(axis=0) == 1) & (balances.sum(axis=0) == 1)
    at_upper[balances.indices] = False
    for row, missing in enumerate(demand - balances @ lower):
        own = balances.indices[balances.indptr[row] : balances.indptr[row + 1]]
        if len(own := own[supplies[own]]):
            own = own[np.argsort(cost[own], kind="stable")]
            last = np.searchsorted(room[own[:-1]].cumsum(), missing)
            at_upper[own[:last]] = True
            marginal.append(own[last])
            met.append(row)
    return at_upper, np.array(marginal, dtype=np.int64), np.array(met, dtype=np.int64)
