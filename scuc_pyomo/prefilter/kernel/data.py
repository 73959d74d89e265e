"""What the dense kernel reads and where it works. Axes run (period, unit), from 0."""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from scuc_pyomo.arrays import Bools, Floats, Ints

# Unsigned, so that compiled code need not test for negative indices.
Indices = NDArray[Any]

# How a test ends.
UNDECIDED, FEASIBLE, BREAKS_UNIT_RULE, PERIOD_FAILS, HORIZON_FAILS, HORIZON_FEASIBLE = range(6)
CUT_OFF = 6

# Kinds of row. The first three span all units of a period; the others one unit in two periods.
BALANCE, RESERVE, LINE, RAMP_UP, RAMP_DOWN, RAMP_RESERVE = range(6)

# Positions in `Workspace.tally`.
ROWS, PIVOTS, OVERLOADS, CACHED_LINES, RAY_BLOCKS = TALLIES = range(5)

NONE = -1

# The most columns that a unit has in a period, in a test of feasibility.
STRIPS = 6
# Added to a bound that does not apply: sums vectorise where branches do not.
FAR = 1e100

# In tolerances. A dispatch this good has no certificate, and a certificate this deep no dispatch.
CLEARLY_FEASIBLE, CLEARLY_INFEASIBLE = 0.125, 2.0


class Grid(NamedTuple):
    """Demand, reserve and the network. Lines are only those whose flow a limit depends on."""

    demand: Floats  # (period, island)
    requirement: Floats
    unit_island: Indices
    # The sparse LU solve, flattened: node[target] -= factor * node[source], step by step.
    unit_node: Indices
    step_target: Indices
    step_source: Indices
    step_factor: Floats
    # flow = idle_flow + from_gain * node[from_node] - to_gain * node[to_node]
    from_node: Indices
    to_node: Indices
    from_gain: Floats
    to_gain: Floats
    idle_flow: Floats  # (period, line), with every unit at 0 MW
    # What it takes to work out `demand` and `idle_flow` for a candidate's own day.
    bus_island: Indices
    bus_node: Indices
    shift_flow: Floats  # with no injection at all
    limit: Floats
    emergency_limit: Floats
    safe_flow: Floats  # up to this flow, none of the line's rows can be violated
    # Each line's outages that can matter, by falling effect.
    first_pair: Indices
    pair_outage: Indices
    pair_share: Floats
    pair_effect: Floats
    amplification: float  # by how much the largest share exceeds 1, as negative reactances allow


class Fleet(NamedTuple):
    """The units' own rules: by (period, unit) up to `min_up`, and by unit from there."""

    p_min: Floats
    p_max: Floats
    available: Floats  # 0 where a unit gives nothing, and no rule ties it; else 1
    status: Ints
    reserve_max: Floats
    ramp_up: Floats
    ramp_down: Floats
    startup_limit: Floats
    shutdown_limit: Floats
    min_up: Ints
    min_down: Ints
    initial_status: Ints
    initial_power: Floats  # NaN unless it is known and the unit was on
    first_stop_excess: Floats  # MW by which a stop in period 1 breaks the shut-down limit
    reserve_within_ramp: bool


class Days(NamedTuple):
    """Conditions that replace the case's, from period `first` on. Each has 0, 1 or N days."""

    first: int
    day: Ints  # of each candidate; empty where all have the case's own
    demand: Floats  # (day, bus, period)
    reserve: Floats
    p_min: Floats  # (day, unit, period)
    p_max: Floats
    nodes: Floats  # (node, period): space for the solve


class Windows(NamedTuple):
    """`lo <= p <= hi` and `r <= min(reserve_max, cap - p)`; all zero for a unit that is off."""

    lo: Floats
    hi: Floats
    cap: Floats
    reserve_max: Floats


class Margins(NamedTuple):
    """By how many MW rows may be missed."""

    tolerance: float
    lines: float  # added to every line limit
    eased: float  # allowed to every balance, reserve and line row
    aim: float  # how much the simplex may use up, of that and of the tolerance


class RowPool(NamedTuple):
    """The constraints in play, each as `g(p, r) >= 0`; a balance row is `g = 0`."""

    kind: Ints
    period: Ints
    subject: Ints  # the island, line or unit
    outage: Ints
    direction: Floats  # of the flow that a line row limits
    constant: Floats
    weight: Floats  # the multipliers
    residual: Floats
    coefficients: Floats  # (row, unit), on the output


class Moves(NamedTuple):
    """Straight moves away from the present point: a block for each period, then the slacks."""

    stride: int  # from one block to the next
    strips: Ints  # by period: 0 until a row touches it
    unit_cost: Floats  # uneven, to break ties
    d_power: Floats
    d_reserve: Floats
    room: Floats  # how far it can move; 0 while it is basic
    cost: Floats
    gain: Floats  # by how much each MW reduces the weighted violation
    relief: Floats
    key: Ints


class Basis(NamedTuple):
    """The columns that keep the rows satisfied, one per row."""

    block: Ints
    slot: Ints
    column: Ints
    value: Floats
    room: Floats
    slack: Floats  # by row
    entering: Floats
    response: Floats  # by position, to a change of some rows
    inverse: Floats


class Scan(NamedTuple):
    """Space for flows, the rows a scan found violated, and shift factors met so far."""

    nodes: Floats
    flows: Floats
    overload_period: Ints
    overload_line: Ints
    overload_pair: Ints
    overload_excess: Floats
    cache_slot: Ints
    cache: Floats


class Workspace(NamedTuple):
    """All that one thread writes. No verdict depends on what an earlier test left here."""

    tally: Ints
    on: Bools
    power: Floats  # (period, unit), like the next three
    reserve: Floats
    alpha: Floats
    mu: Floats
    ray_blocks: Ints  # the blocks in which alpha and mu are set
    in_ray: Bools
    sums_stale: Bools  # by period: changed since balance, reserve and ramps were checked
    flows_stale: Bools
    trace: Floats  # c by step, as far as there is room; empty unless a trace is asked for
    rows: RowPool
    columns: Moves
    basis: Basis
    scan: Scan


class ProofPool(NamedTuple):
    """What a batch of states learns as it goes. Without `usual`, it learns nothing."""

    # The start is the usual outputs, plus a shift for each large unit that is off.
    usual: Floats
    large: Ints
    shift: Floats  # (large unit, unit)
    # A stored certificate rejects a state if `constant + gains @ state < 0`.
    gains: Floats
    constant: Floats
    last_used: Ints  # 0 for an empty place
    state: Floats
    start: Floats


class FailingRows(NamedTuple):
    """Certificates of single periods, row by row. Each goes by the place of its first row."""

    rows: Ints  # how many, as its one entry
    keys: Ints  # the certificate, then the row's kind, period, subject and outage
    figures: Floats  # the row's direction and weight, then the certificate's shortfall
    alpha: Floats  # (certificate, unit), like `mu`
    mu: Floats
