"""Find the line rows that can bind, without forming the N-1 rows."""

from typing import NamedTuple

import numpy as np

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import derived, line_limits
from scuc_pyomo.deadlines import check_time
from scuc_pyomo.errors import InputError
from scuc_pyomo.network.network import Network, StageGrids

MOST_PAIRS = 25_000_000
_MOST_SHIFT_FACTORS = 50_000_000
_PER_BLOCK = 128


class OutagePairs(NamedTuple):
    """N-1 rows as parallel arrays, by line and then by falling effect.

    The row's flow is `flow[line] + share * flow[outage]`; `effect` bounds the second term.
    """

    line: Ints
    outage: Ints
    share: Floats
    effect: Floats


def has_line_limits(case: Case) -> bool:
    return derived(case, _has_line_limits)


def _has_line_limits(case: Case) -> bool:
    limited, limited_after = (bool(np.isfinite(each).any()) for each in line_limits(case))
    return limited or (limited_after and bool(case.lines.outage.any() or case.contingencies.names))


def unit_windows(case: Case) -> tuple[Ints, Floats, Floats]:
    """Return the sources of a case in which only units feed the grid, for `flow_ranges`."""
    return case.units.bus, np.minimum(case.units.p_min, 0.0), np.maximum(case.units.p_max, 0.0)


def flow_ranges(
    network: Network, buses: Ints, least: Floats, most: Floats
) -> tuple[Floats, Floats]:
    """Bound each (line, period) flow over all balanced injections of some sources.

    Each source has a bus, and a least and a most injection by period.
    """
    case, grid = network.case, network.grid
    island_of_source = grid.island_of_bus[buses]
    lowest = -case.demand
    np.add.at(lowest, buses, least)
    low = grid.flows(lowest)
    if len(case.line_names) * len(buses) > _MOST_SHIFT_FACTORS:
        return np.full_like(low, -np.inf), np.full_like(low, np.inf)
    high, room = low.copy(), (most - least).max(axis=1)
    for island in np.unique(island_of_source[room > 0]):
        members = (island_of_source == island) & (room > 0)
        factors, sizes = _shift_factors(network, buses[members]), room[members]
        needed = -lowest[grid.island_of_bus == island].sum(axis=0)
        for first in range(0, len(factors), _PER_BLOCK):
            check_time()
            lines = slice(first, first + _PER_BLOCK)
            # The least flow fills the need from the smallest factors; the most leaves them idle.
            flows = _least_flows(factors[lines], sizes, np.append(needed, sizes.sum() - needed))
            low[lines] += flows[:, : case.periods]
            high[lines] += (factors[lines] @ sizes)[:, None] - flows[:, case.periods :]
    return low, high


def _shift_factors(network: Network, buses: Ints) -> Floats:
    case = network.case
    factors = np.empty((len(case.line_names), len(buses)))
    for first in range(0, len(buses), _PER_BLOCK):
        injections = np.arange(len(case.bus_names))[:, None] == buses[first : first + _PER_BLOCK]
        factors[:, first : first + _PER_BLOCK] = network.grid.flow_changes(injections.astype(float))
    return factors


def _least_flows(factors: Floats, sizes: Floats, amounts: Floats) -> Floats:
    """Return the least (line, amount) flow from spreading each amount over units of these sizes."""
    order = np.argsort(factors, axis=1)
    ranked = np.take_along_axis(factors, order, axis=1)
    filled, flow = np.cumsum(sizes[order], axis=1), np.cumsum(ranked * sizes[order], axis=1)
    # One search serves all lines once each is lifted above the last. As the flow is convex in the
    # amount, a marginal unit that rounding misplaces still gives a true bound.
    line = np.arange(len(factors))[:, None]
    lift = 2 * sizes.sum() * line
    found = np.searchsorted((filled + lift).ravel(), amounts + lift) - line * len(sizes)
    marginal = np.clip(found, 0, len(sizes) - 1)
    filled, flow, slope = (np.take_along_axis(x, marginal, axis=1) for x in (filled, flow, ranked))
    return flow - slope * (filled - amounts)


def outage_pairs(
    network: Network, stage: StageGrids, flow_bound: Floats, every: bool = False
) -> OutagePairs:
    """List the N-1 rows that can bind while flows stay within `flow_bound`, or `every` row."""
    emergency = network.emergency_limit[:, stage.periods].min(axis=1)
    bound = np.minimum(flow_bound, 1e200)  # so that a share of 0 has no effect
    headroom = np.where(np.isfinite(emergency), -1.0 if every else emergency - bound, np.inf)
    found = [OutagePairs(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0), np.empty(0))]
    blocks = stage.grid.outage_shares.pairs(bound, headroom) if len(stage.grid.outages) else ()
    for line, outage, share in blocks:
        found.append(OutagePairs(line, outage, share, np.abs(share) * bound[outage]))
        if sum(len(block.line) for block in found) > MOST_PAIRS:
            raise InputError(
                f"{network.case.name}: lines: more than {MOST_PAIRS:,} pairs of a line and an "
                "outage can bind, which is the limit; mark fewer outages"
            )
    pairs = OutagePairs(*map(np.concatenate, zip(*found, strict=True)))
    del found
    order = np.lexsort((-pairs.effect, pairs.line))
    return OutagePairs._make(column[order] for column in pairs)
