"""A balanced first dispatch, from which most periods need few pivots or none."""

from scuc_pyomo._compile import compiled
from scuc_pyomo.prefilter._kernel.data import Grid, Windows, Workspace
from scuc_pyomo.prefilter._kernel.dual import knee
from scuc_pyomo.prefilter._kernel.violations import imbalance


@compiled
def start_dispatch(grid: Grid, windows: Windows, work: Workspace, t: int, follow: bool) -> None:
    """Start from the period before if `follow`, else from each unit's lowest output."""
    for unit in range(windows.lo.shape[1]):
        lo, hi = windows.lo[t, unit], windows.hi[t, unit]
        work.power[t, unit] = min(max(work.power[t - 1, unit], lo), hi) if follow else lo
    for island in range(grid.demand.shape[1]):
        _spread(grid, windows, work, t, island)


@compiled
def _spread(grid: Grid, windows: Windows, work: Workspace, t: int, island: int) -> None:
    """Share the imbalance by each unit's room, up to the knees first, which spares reserve."""
    missing = -imbalance(grid, work, t, island)
    near_room = far_room = 0.0
    for unit in range(windows.lo.shape[1]):
        near, far = _room(grid, windows, work, t, unit, island, missing > 0.0)
        near_room += near
        far_room += far
    near_share = _share(missing, near_room)
    far_share = _share(missing - near_share * near_room, far_room)
    for unit in range(windows.lo.shape[1]):
        near, far = _room(grid, windows, work, t, unit, island, missing > 0.0)
        work.power[t, unit] += near_share * near + far_share * far


@compiled
def _room(
    grid: Grid, windows: Windows, work: Workspace, t: int, unit: int, island: int, upward: bool
) -> tuple[float, float]:
    """Return the signed distance to the knee, if it lies ahead, and from there to the limit."""
    power, bend = work.power[t, unit], knee(windows, t, unit)
    lo, hi = windows.lo[t, unit], windows.hi[t, unit]
    stop, limit = (max(power, bend), hi) if upward else (min(power, bend), lo)
    inside = 1.0 if grid.unit_island[unit] == island else 0.0
    return inside * (stop - power), inside * (limit - stop)


@compiled
def _share(missing: float, room: float) -> float:
    return min(max(missing / room, 0.0), 1.0) if room != 0.0 else 0.0
