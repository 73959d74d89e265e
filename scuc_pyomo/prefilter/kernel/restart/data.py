"""What the restarting kernel reads, and where it works.

The *variables* are the columns, then the stated rows, then a pool of line rows for each period.
A row's variable is its activity, so all equations are homogeneous. Each variable has bounds and a
convex cost of straight pieces. A nonbasic one rests on an edge of a piece, and a basic one has a
piece to stay within.
"""

from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.prefilter.kernel.data import Fleet, Indices, Windows

Records = Any
"""An array of one of the record types below, or one such record."""

# How a solve ends. The last four leave it to another attempt, to HiGHS, to the next call, and to a
# larger workspace.
OPTIMAL, INFEASIBLE, CUT_OFF, BREAKS_RULE, UNSURE, GAVE_UP, PAUSED, NEEDS_ROOM = range(8)

# What a unit's status and window give in each period. The floor is p_min while on, and the idle
# room p_max while off. A unit that is out is neither on nor off.
ON, OFF, OUT, START, STOP, FLOOR, IDLE_ROOM, LO, HI, CAP, RESERVE_MAX = range(QUANTITIES := 11)

# Bits of `Space.traits`: nonbasic with room to move; not held to 0; and set for all.
MOVABLE, NONZERO, ANY = 1, 2, 4

PENALTIES = ("unserved", "surplus", "reserve_shortfall", "overload")
"""The columns whose sums are reported by period."""


def _record(**fields: Any) -> Any:
    return np.dtype((np.record, np.dtype(list(fields.items()), align=True)))


VARIABLE = _record(
    lower=float,
    upper=float,
    left=float,  # a basic variable's piece, or the next edges beside a nonbasic one
    right=float,
    below=float,  # the slopes on either side; infinite at a bound
    above=float,
    weight=np.float32,  # of a basic variable's infeasibility, in the choice of the leaving one
    is_basic=bool,
    piece=np.int64,
)
LINE_ROW = _record(
    check=np.int64,
    line=np.int64,
    outage=np.int64,  # the single line that is lost, or NONE
    share=float,
    direction=float,
    last_used=np.int64,
)
ETA = _record(
    start=np.int64,
    end=np.int64,
    leaving=np.int64,
    first_column=np.int64,  # the least and the greatest that it changes
    last_column=np.int64,
    product=float,  # space for `btran`
)
ETA_ENTRY = _record(value=float, variable=np.uint32, eta=np.uint32, earlier=np.int64)
BRANCH = _record(mode=np.int64, closed=np.int64, is_last=bool, bound=float)
PROOF_ROW = _record(
    row=np.int64,  # among the stated rows, or NONE
    period=np.int64,
    line=np.int64,
    outage=np.int64,
    direction=float,
    weight=float,  # positive at a row's lower bound
    side=float,
)
STATE = _record(
    tolerance=float,
    easing=float,  # MW by which the rows are widened, in the last attempt at a borderline candidate
    cutoff=float,
    is_walk=bool,
    precision=float,  # the gap for which the chords and the perturbation are sized
    perturbation=float,
    chord_scale=float,
    has_reference=bool,
    reference_is_optimal=bool,
    reference_cost=float,
    reference_bound=float,
    postpones=bool,  # whether the rows that can wait are still left aside
    refactorised=bool,  # whether the etas follow the candidate's own factors
    etas=np.int64,
    eta_entries=np.int64,
    eta_work=np.int64,
    pivots=np.int64,
    pause_at=np.int64,  # the count of pivots at which Python gets a turn, to heed Ctrl-C; or 0
    clock=np.int64,  # counts the candidates and the factorisations
    candidates=np.int64,
    adoptions=np.int64,
    work=np.int64,  # the variables that candidates have changed since the reference last moved
    objective=float,  # the dual objective, as the pivots have raised it
    cost=float,  # these three are summed anew, for the last solve
    bound=float,
    depth=float,
    proof_rows=np.int64,
)


class Matrix(NamedTuple):
    """Compressed rows or columns."""

    start: Indices
    indices: Indices
    value: Floats


class Sparse(NamedTuple):
    """A vector with the list of its nonzeros. Without values, it is a set."""

    value: Floats
    indices: Indices
    is_listed: Bools
    size: Ints  # as its one entry


class Costs(NamedTuple):
    """Each column's cost in its period, and what a unit pays beside that."""

    linear: Floats  # by column, like the next two
    perturbation: Floats  # uneven, so that no ratio test ends in a tie
    curve: Ints  # the number of its curve or square, or NONE
    quadratic: Floats  # by curve, like the next two
    chord: Floats  # its length at a precision of 1
    first_piece: Ints
    piece_end: Floats
    piece_slope: Floats
    piece_intercept: Floats
    no_load: Floats  # (unit, period), like `shutdown`
    tier_from: Floats  # (tier, unit): the periods off from which a start costs `tier_cost`
    tier_cost: Floats  # (tier, unit, period)
    shutdown: Floats


class Places(NamedTuple):
    """Where each part begins among the given values. Those by (unit, period, quantity) lead."""

    p_min: int  # (period, unit), like the next two
    p_max: int
    available: int
    demand: int  # (period, bus)
    fixed_cost: int  # by unit
    is_open: int  # (mode, way)


class DispatchLP(NamedTuple):
    """A dispatch LP whose bounds are linear in the values that a candidate gives."""

    columns: int
    first_line: int
    entries: Matrix  # of each column its rows, and of each stated row its columns
    constants: Floats  # (variable, lower or upper)
    sides: Matrix  # what the given values add to those, by `2 * variable + side`
    dependents: Matrix  # of each given value, the variables that it bounds
    places: Places
    costs: Costs
    modes: Ints  # (mode, way): the columns of which only one may be above 0
    penalty: Ints  # by column: its place among the (penalty, period) sums, or NONE
    easing: Floats  # by variable: its share of the state's
    can_wait: Bools  # by variable: the rows that a poor start leaves until all others hold
    flow_period: Ints  # by column: the period whose line rows it enters, or NONE


class Grids(NamedTuple):
    """Every grid of a case, each laid out as the dense kernel's, with a leading axis."""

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
    from_bus: Indices
    to_bus: Indices
    # A stage's first check is its intact grid, and the others are its contingencies.
    first_check: Ints
    check_grid: Ints
    check_outage: Ints
    check_ports: Ints  # the group of ports that inject only after that contingency, or 0
    # By (stage, line): the single outages that move much flow onto it, by falling effect.
    first_pair: Indices
    pair_outage: Indices
    pair_share: Floats
    pair_effect: Floats  # while the lost line's loading is 1, like `far_effect`
    far_effect: Floats  # of any other outage
    loading: Floats  # per MW; 0 unless the line may be lost, like the next
    amplification: Floats  # from a line's share of a transfer to its share of an outage


class Ports(NamedTuple):
    """How a program's columns meet the grids. A period's group 0 injects in all of them."""

    stage: Ints  # by period; empty if no line has a limit
    first: Ints  # (period, group)
    column: Indices
    bus: Indices
    factor: Floats
    spans: Ints  # (period, group, first or end): the columns that first inject in that group
    limit: Floats  # (period, line), like the next two
    emergency_limit: Floats
    overload: Ints  # the column that eases the line's rows, or NONE


class LinePool(NamedTuple):
    """The pool of line rows. Each is dense over three spans: its ports, and its overload."""

    counts: Ints  # by period
    rows: Records  # by slot, like the next two
    spans: Ints
    values: Floats
    pool_is_stale: Sparse  # the periods that have moved since their rows were evaluated
    flows_are_stale: Sparse
    demand_is_new: Sparse
    # Space for a scan.
    injections: Floats
    nodes: Floats
    flows: Floats
    excess: Floats  # by line, like the next three
    outage: Ints
    share: Floats
    overloaded: Sparse


class LU(NamedTuple):
    """`L U D` of the basic columns in the nonbasic rows. Both triangles have unit diagonals."""

    size: Ints  # as its one entry
    step: Ints  # by variable: at which step it was eliminated, or NONE
    column: Ints  # by step, like the next two
    row: Ints
    pivot: Floats
    lower: Matrix
    upper: Matrix
    lower_by_row: Matrix
    upper_by_row: Matrix


class Elimination(NamedTuple):
    """Space for a factorisation, whose rows and columns count from 0."""

    by_column: Matrix
    by_row: Matrix
    variables: Ints  # (columns or rows, number)
    partner: Ints  # (columns or rows, number): the other half of its pivot, or NONE
    counts: Ints
    stack: Ints
    order: Ints
    step_of_row: Ints


class Queue(NamedTuple):
    """Small numbers as bits, to be taken in rising order. `summary` marks the words in use."""

    words: Any
    summary: Any


class Etas(NamedTuple):
    """The pivots since the last factorisation, in product form."""

    pivots: Records
    entries: Records
    latest: Ints  # by variable: its last entry, or NONE


class Point(NamedTuple):
    """A basic solution, with the inputs that it belongs to."""

    x: Floats
    price: Floats  # what the rows' duals pay for a variable; a row's own is minus its dual
    variables: Records
    given: Floats
    schedule: Bools
    factors: LU


class Changes(NamedTuple):
    """What differs from the reference, and must be undone."""

    variables: Sparse
    prices: Sparse
    given: Sparse
    units: Sparse


class Known(NamedTuple):
    """What is known of the reference, so that only a candidate's changes need checking."""

    terms: Floats  # by variable: its part of the bound
    penalties: Floats
    violated: Sparse
    unchecked_periods: Sparse
    # By unit: the other row that the last candidates had, how many of them, and the latest one.
    digest: Ints
    streak: Ints
    last_seen: Ints


class Scratch(NamedTuple):
    """The vectors of one iteration, and other space."""

    moves: Sparse  # of nonbasic variables, which the basic ones have yet to follow
    direction: Sparse
    row_weights: Sparse
    pivot_row: Sparse
    steps: Sparse
    marked: Sparse
    infeasible: Sparse
    queue: Queue
    heap_ratio: Floats
    heap_variable: Ints
    elimination: Elimination
    branches: Records
    on: Bools  # (period, unit), like `windows`
    windows: Windows


class Space(NamedTuple):
    """One program, and all that one thread writes."""

    program: DispatchLP
    grids: Grids
    ports: Ports
    fleet: Fleet  # whose limits by period are views of the given values
    state: Records
    point: Point
    reference: Point
    changes: Changes
    known: Known
    traits: Any
    etas: Etas
    lines: LinePool
    scratch: Scratch


class Candidates(NamedTuple):
    """Schedules, or one period's statuses from 0 to 1, or else conditions that give everything."""

    schedules: Bools
    shares: Floats
    if_on: Windows  # a row for all states, or one for each
    places: Ints  # of the given values that `conditions` replace
    conditions: Floats  # a row for all candidates, or one for each
    cutoffs: Floats  # in a walk, each one's own; the first that stays below becomes the reference


class Request(NamedTuple):
    """What is asked of each candidate."""

    gap: float  # infinite if any dispatch will do
    least_gap: float  # in money, where the first is a share
    cutoff: float
    precision: float  # to begin with
    adopts: bool  # whether each candidate becomes the reference


class Answers(NamedTuple):
    """By candidate. From `penalties` on, an array is empty unless it is wanted."""

    results: Ints  # the outcome, the pivots, and whether it took branching
    figures: Floats  # the cost, the bound, and the bound without branching
    penalties: Floats
    columns: Ints
    values: Floats  # of those columns
    slopes: Floats  # of the bound, in the values given by unit
    proof: Records  # the last candidate's duals or certificate
    branched: Bools  # by mode
