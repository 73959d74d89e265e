"""What the sparse kernel reads and where it works. Columns and rows run in the order of time."""

from typing import NamedTuple

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.prefilter.kernel.data import Days, Fleet, Indices, Windows

# Positions in `Space.tally`.
TIGHT, PIVOTS, QUEUED, FREE_SLOTS, PROOF_ROWS, HEAP, TOUCHED, CLOCK = TALLIES = range(8)

# Positions in `Given.by_unit`. The floor is p_min while on, and the idle room p_max while off.
ON, OFF, START, STOP, FLOOR, IDLE_ROOM, LO, HI, CAP, RESERVE_MAX = BY_UNIT = range(10)


class Given(NamedTuple):
    """All that a candidate decides. The others are views of `values`, whose last entry is 1."""

    values: Floats
    by_unit: Floats  # (quantity, period, unit)
    windows: Windows
    demand: Floats  # (period, bus)
    reserve: Floats
    on: Bools


class Model(NamedTuple):
    """The columns and the stated rows, with bounds that are linear in what is given."""

    first_column: Ints  # by period; each period's carried columns come last
    first_carried: Ints
    column_period: Indices
    previous: Ints  # the same variable one period earlier, or NONE
    unit: Ints  # whose output a column is, or NONE
    cost: Floats
    weight: Floats  # what a move costs in a test of feasibility; uneven, to break ties
    modes: Ints  # (2, mode): the columns of which only one may be above 0
    # A column's bound is `scale * given[at]`, as (lower or upper, column).
    bound_scale: Floats
    bound_at: Indices
    # A period has the rows that judge it alone, and then those that tie it to the one before.
    # All other rows count as one more period.
    first_row: Ints
    end_alone: Ints
    # A row's bounds are `row_bounds`, plus the sum of `shift_factor * given[shift_at]`.
    row_bounds: Floats
    first_shift: Indices
    shift_at: Indices
    shift_factor: Floats


class Grids(NamedTuple):
    """Every grid of the case, each laid out as the thermal kernel's, with a leading axis."""

    # The columns that inject, by period and column. Some do so only after one contingency.
    first_port: Ints
    port_column: Indices
    port_bus: Indices
    port_factor: Floats
    port_outage: Ints
    # A stage's first check is its intact grid, and the others are its contingencies.
    stage: Ints
    first_check: Ints
    check_grid: Ints
    check_outage: Ints
    bus_node: Indices
    first_step: Ints
    step_target: Indices
    step_source: Indices
    step_factor: Floats
    from_node: Indices
    to_node: Indices
    from_gain: Floats
    to_gain: Floats
    shift_flow: Floats
    limit: Floats  # (period, line), like the next
    emergency_limit: Floats
    # By (stage, line), the single outages that can matter, by falling effect.
    first_pair: Indices
    pair_outage: Indices
    pair_share: Floats
    pair_effect: Floats
    amplification: float


class Scope(NamedTuple):
    """What one run judges, and by how many MW it lets rows be missed."""

    first: int
    end: int
    alone: bool  # whether the period is on its own, or else follows those before as they stand
    tolerance: float
    depth: float  # by how much a certificate must show every row to be missed
    aim: float  # how much of the tolerance the simplex may use up
    eased: float  # allowed to each row in proportion to its share


class RowStore(NamedTuple):
    """The stated rows, followed by slots for the line rows in use. Columns rise within a row."""

    start: Indices
    end: Indices
    column: Indices
    value: Floats
    lower: Floats
    upper: Floats
    share: Floats  # of `Scope.eased`; inf drops the row. The last entry is that of all lines.
    period: Ints
    is_tight: Bools
    line: Ints  # by slot, like `outage`
    outage: Ints
    free_slots: Ints


class Point(NamedTuple):
    """The columns' values, and their convex piecewise-linear costs."""

    x: Floats
    lower: Floats
    upper: Floats
    first_edge: Indices
    last_edge: Indices
    edge: Floats
    slope: Floats  # from an edge to the next
    place: Indices  # the edge that a column stands on or, if it is basic, above
    is_basic: Bools
    price: Floats
    gain: Floats  # by how much each MW reduces the weighted violation; 0 unless touched
    is_touched: Bools
    touched: Indices


class ActiveSet(NamedTuple):
    """The rows that stand at a bound, and as many basic columns, which hold them there."""

    row: Ints
    lower: Floats  # as eased
    upper: Floats
    at_upper: Bools
    dual: Floats
    weight: Floats
    column: Ints
    change: Floats
    inverse: Floats  # (row, basic column)


class Scratch(NamedTuple):
    """Space for the line search, the scans and their findings."""

    heap_step: Floats
    heap_item: Ints  # a column, or `-1 - position` of a tight row
    queue_row: Ints
    queue_excess: Floats
    nodes: Floats
    flows: Floats
    free: Floats  # (down or up, column): how far its device's rows let it move
    rows_stale: Bools  # by period: changed since it was checked
    flows_stale: Bools
    moved: Bools  # by period: changed since the tight rows were restored


class Proof(NamedTuple):
    """The last certificate or duals. A weight is positive at a row's lower bound."""

    row: Ints  # or NONE for a line row
    period: Ints
    line: Ints
    outage: Ints
    weight: Floats
    side: Floats


class Starts(NamedTuple):
    """For each period, the last few dispatches that the batch found, with their statuses."""

    x: Floats  # (place, column)
    on: Bools  # (place, period, unit)
    last_used: Ints  # (place, period); 0 for an empty place


class Space(NamedTuple):
    """One case, and all that one thread writes."""

    model: Model
    grids: Grids
    fleet: Fleet
    days: Days
    given: Given
    tally: Ints
    rows: RowStore
    point: Point
    tight: ActiveSet
    search: Scratch
    proof: Proof
    starts: Starts
