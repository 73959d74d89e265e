"""Find the line rows that can bind, without forming the N-1 rows."""

from typing import NamedTuple

import numpy as np

from scuc_pyomo._arrays import Floats, Ints
from scuc_pyomo._errors import InputError
from scuc_pyomo.network._flows import INTACT, Network

MOST_PAIRS = 25_000_000
_LINES_PER_BLOCK = 256


class OutagePairs(NamedTuple):
    """N-1 rows as parallel arrays, by line and then by falling effect.

    The row's flow is `flow[line] + share * flow[outage]`; `effect` bounds the second term.
    """

    line: Ints
    outage: Ints
    share: Floats
    effect: Floats


def flow_ranges(network: Network) -> tuple[Floats, Floats]:
    """Bound each (line, period) flow over all balanced dispatches of all commitments."""
    case, units = network.case, network.case.units
    lowest, highest = np.minimum(units.p_min, 0.0), np.maximum(units.p_max, 0.0)
    low = network.flows(network.injections(lowest))
    high = low.copy()
    for island in np.unique(network.island_of_unit):
        members = np.flatnonzero(network.island_of_unit == island)
        room = (highest - lowest)[members]
        needed = np.maximum(network.island_demand[island] - lowest[members].sum(axis=0), 0.0)
        inside = np.flatnonzero(network.island_of_bus[case.lines.from_bus] == island)
        for first in range(0, len(inside), _LINES_PER_BLOCK):
            lines = inside[first : first + _LINES_PER_BLOCK]
            factors = network.row_factors(lines, np.full(len(lines), INTACT))[0]
            factors = factors[:, units.bus[members]]
            low[lines] += _least_flow(factors, room, needed)
            high[lines] -= _least_flow(-factors, room, needed)
    return low, high


def _least_flow(factors: Floats, room: Floats, needed: Floats) -> Floats:
    """Fill each period's need from the units with the smallest factors first."""
    order = np.argsort(factors, axis=1)
    ranked = np.take_along_axis(factors, order, axis=1)
    least = np.empty((len(factors), len(needed)))
    for period, need in enumerate(needed):
        sizes = room[:, period][order]
        taken = np.clip(need - (np.cumsum(sizes, axis=1) - sizes), 0.0, sizes)
        least[:, period] = (ranked * taken).sum(axis=1)
    return least


def outage_pairs(network: Network, flow_bound: Floats) -> OutagePairs:
    """List the N-1 rows that can bind while every line's flow stays within `flow_bound`."""
    emergency = network.case.lines.emergency_limit
    limited = np.flatnonzero(np.isfinite(emergency))
    headroom = (emergency[limited] - flow_bound[limited])[:, None]
    bound = np.minimum(flow_bound, 1e200)  # so that a share of 0 has no effect
    found = [OutagePairs(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0), np.empty(0))]
    for outages, all_shares in network.outage_factors():
        shares = all_shares[limited]
        effect = np.abs(shares) * bound[outages]
        rows, columns = np.nonzero((effect > headroom) & (limited[:, None] != outages))
        at = rows, columns
        found.append(OutagePairs(limited[rows], outages[columns], shares[at], effect[at]))
        if sum(len(block.line) for block in found) > MOST_PAIRS:
            raise InputError(
                f"{network.case.name}: lines: more than {MOST_PAIRS:,} pairs of a line and an "
                "outage can bind, which is the limit; mark fewer outages"
            )
    pairs = OutagePairs(*map(np.concatenate, zip(*found, strict=True)))
    del found
    order = np.lexsort((-pairs.effect, pairs.line))
    return OutagePairs(*(column[order] for column in pairs))
