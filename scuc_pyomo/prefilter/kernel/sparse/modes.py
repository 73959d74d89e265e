"""Notice a dispatch that uses both ways of a mode. The simplex knows nothing of them."""

from scuc_pyomo.compiling import compiled
from scuc_pyomo.prefilter.kernel.sparse.basis import signed
from scuc_pyomo.prefilter.kernel.sparse.data import Space


@compiled
def close_clashes(space: Space, first: int, end: int, tolerance: float) -> bool:
    """Net each clash in some periods, and close the column used less. Tell if there was any."""
    model, point, found = space.model, space.point, False
    for mode in range(model.modes.shape[1]):
        one, other = model.modes[0, mode], model.modes[1, mode]
        both, t = min(point.x[one], point.x[other]), signed(model.column_period[one])
        if both > tolerance and first <= t < end:
            point.upper[other if point.x[one] > point.x[other] else one] = 0.0
            point.x[one] -= both
            point.x[other] -= both
            space.search.rows_stale[t] = space.search.flows_stale[t] = found = True
    return found
