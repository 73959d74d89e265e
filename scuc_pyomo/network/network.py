"""A case's grids, one for each set of planned outages, and the line rows that can bind in them."""

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import derived, derived_from_grid, line_limits, outage_names
from scuc_pyomo.deadlines import check_time
from scuc_pyomo.errors import InputError, InputWarning
from scuc_pyomo.network.flows import INTACT, FlowMap
from scuc_pyomo.network.topology import Absent, stages_of, why_skipped
from scuc_pyomo.text import listing, printable


def network_of(case: Case) -> "Network":
    """Return the case's network, factorised once."""
    return derived(case, Network)


class StageGrids(NamedTuple):
    """The grid of some periods, and the grids after each of `contingencies` that it withstands."""

    periods: Ints
    grid: FlowMap
    after: dict[int, FlowMap]


class _Shared:
    """What the cases with one grid have factorised and warned of."""

    def __init__(self, _: Case) -> None:
        self.grids: dict[tuple[Absent, bool], FlowMap] = {}
        self.warned: set[str] = set()

    def grid(self, case: Case, absent: Absent, with_outages: bool) -> FlowMap:
        if (key := (absent, with_outages)) not in self.grids:
            self.grids[key] = FlowMap(case, *key)
        return self.grids[key]


class Network:
    """The grids with one case's demand and limits. Islands count by their first bus, by period."""

    def __init__(self, case: Case) -> None:
        self.case, shared = case, derived_from_grid(case, _Shared)
        self.limit, self.emergency_limit = line_limits(case)
        self.stages: list[StageGrids] = []
        self.stage_of = np.zeros(case.periods, dtype=np.int64)
        skipped: set[int] = set()
        for k, stage in enumerate(stages_of(case)):
            grid = shared.grid(case, stage.absent, True)
            after = {
                number: grid if absent == stage.absent else shared.grid(case, absent, False)
                for number, absent in stage.after.items()
            }
            self.stages.append(StageGrids(stage.periods, grid, after))
            self.stage_of[stage.periods] = k
            skipped.update(grid.skipped_outages.tolist(), stage.splitting)
        names = outage_names(case)
        self.skipped = [names[number] for number in sorted(skipped)]
        self._warn_of_skipped(why_skipped(case, skipped), shared.warned)
        self.island_demand = np.zeros((max(s.grid.islands for s in self.stages), case.periods))
        for periods, grid, _ in self.stages:
            at = np.ix_(grid.island_of_bus, periods)
            np.add.at(self.island_demand, at, case.demand[:, periods])

    @property
    def grid(self) -> FlowMap:
        """The grid of a case in which no line has a planned outage."""
        (stage,) = self.stages
        return stage.grid

    def grid_in(self, t: int) -> FlowMap:
        return self.stages[self.stage_of[t]].grid

    def by_period(self, attribute: str) -> Any:
        """Return an array of the grids', by bus or by line, with a last axis of periods."""
        values = np.transpose([getattr(stage.grid, attribute) for stage in self.stages])
        shape = len(values), self.case.periods
        return np.broadcast_to(values, shape) if values.shape[1] == 1 else values[:, self.stage_of]

    def among(self, periods: Ints) -> Iterator[tuple[StageGrids, Ints]]:
        """Yield each stage that some of these periods have, with their positions."""
        for k, stage in enumerate(self.stages):
            if len(at := np.flatnonzero(self.stage_of[periods] == k)):
                yield stage, at

    def row_factors(self, lines: Ints, outages: Ints, periods: Ints) -> tuple[Floats, Floats]:
        """Return (row, bus) shift factors and offsets: flow = factors @ injections + offset."""
        factors, offsets = np.zeros((len(lines), len(self.case.bus_names))), np.zeros(len(lines))
        named = np.where(outages >= len(self.case.line_names), outages, INTACT)
        for stage, rows in self.among(periods):
            for number in np.unique(named[rows]).tolist():
                at = rows[named[rows] == number]
                keys = [lines[at], outages[at] if number == INTACT else np.full(len(at), INTACT)]
                distinct, which = np.unique(keys, axis=1, return_inverse=True)
                grid = stage.grid if number == INTACT else stage.after[number]
                factors[at], offsets[at] = (x[which.ravel()] for x in grid.row_factors(*distinct))
        return factors, offsets

    def row_limits(self, lines: Ints, outages: Ints, periods: Ints) -> Floats:
        at = lines, periods
        return np.where(outages == INTACT, self.limit[at], self.emergency_limit[at])

    def enforced(self, t: int) -> dict[str, int]:
        """Return the outages of a period by name."""
        stage, names = self.stages[self.stage_of[t]], outage_names(self.case)
        return {names[k]: k for k in [*stage.grid.outages.tolist(), *stage.after]}

    def _warn_of_skipped(self, why: str, warned: set[str]) -> None:
        if self.skipped and (names := listing(self.skipped, most=20)) not in warned:
            warned.add(names)
            when = ", in the periods in which it would" if len(self.stages) > 1 else ""
            message = f"{self.case.name}: skipped each outage that would {why}{when}: "
            warnings.warn(printable(message + names), InputWarning, stacklevel=3)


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
