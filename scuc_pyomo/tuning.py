"""The values that steer the searches. None of them can make an answer wrong, only slower or dearer.

Those called measured were chosen by timing the benchmark cases and the rts_gmlc days 05-05, 07-06,
09-20, 10-27 and 12-23. The others are judgement, and no alternative to them has been timed.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class LimitTuning:
    """How far past a time limit a step may run. The rest of the promise is kept for stopping."""

    overrun_share: float = 0.05
    overrun_seconds: float = 0.3


@dataclass(frozen=True)
class MilpTuning:
    """Measured, but for the shares of the time limit and the values for twins."""

    round_share: float = 0.9
    """Of the time left, for a round whose solution may need a redispatch."""
    gap_share: float = 0.9
    """Of the gap, for a round when rows are still to come."""
    good_start: float = 0.02
    """The gap within which a start makes the search near the relaxation needless."""
    near_share: float = 0.5
    """Of the time left, for the search near the relaxation."""
    near_gap_share: float = 0.3
    near_rounds: int = 3
    near_periods: int = 2
    """That search frees this many periods on each side of a fractional status or a switch."""
    near_limit: float = 0.1
    """Lines within this share of a limit get their rows too, as another round costs far more."""
    line_rows: int = 20
    """New ones for each period and round."""
    twins_up_to_share: float = 0.9
    """Identical units are summed if that leaves less than this share of the integers."""
    twins_refinements: int = 400
    """Passes to tell units apart. Two that differ only at the start take one for each period."""
    twins_gap_share: float = 0.01
    """Of the gap, for sharing a summed schedule out among the units."""


@dataclass(frozen=True)
class DispatchTuning:
    """Judgement, but for `narrowing_passes`, the fastest of 1, 3, 6 and 20 on pglib-uc."""

    line_rows: int = 25
    """New ones for each period and round. They are dense, and the worst clear most others."""
    narrowing_passes: int = 3
    """How many periods a start, a stop or an initial output narrows the bounds along a ramp."""
    chords: int = 8
    """For each quadratic cost."""
    refinements: int = 60
    merit_order_from: int = 20_000
    """The columns from which the first LP gets a basis."""


@dataclass(frozen=True)
class BranchingTuning:
    """Judgement. Where a limit ends the search, the result carries the gap that is left."""

    gap: float = 1e-6
    """Within which `dispatch` calls a choice of modes optimal."""
    gap_share: float = 0.1
    """Of a search's gap, for the dispatches on its way."""
    nodes: int = 20_000
    rounds: int = 30


@dataclass(frozen=True)
class LagrangianTuning:
    """Judgement, tried on the benchmark cases. All limits are counts, so that runs repeat."""

    days_at_once: int = 8
    """A longer horizon is solved day by day."""
    days_ahead: float = 0.5
    days_gap_share: float = 0.5
    """Of the gap, for each day. The joins lose some."""
    days_share: float = 0.8
    """Of the time left, for the days; the rest is kept for joining them."""
    iterations: int = 300
    rounded_at: tuple[int, ...] = (12, 24, 48, 96, 192)
    infeasible_growth: float = 30.0
    """The multiple of the first prices from which the multipliers are tried as a certificate."""
    most_growth: float = 1e7
    """Beyond it, sums lose their digits."""
    line_rows: int = 8
    """New ones for each period and step."""
    noticed_overload: float = 1e-3
    """MW"""
    dive_rounds: int = 30
    dive_steps: int = 4
    """Of the multipliers, in each round."""
    dive_rounds_per_rounding: int = 6
    decided_share: float = 0.01
    """How far from 0 or 1 a unit's share on may lie and still count as decided."""
    local_dispatches: int = 120
    local_failures: int = 40
    """In a row."""
    polished_from_rows: int = 300
    """The relaxed rows from which each rounding is followed by a short local search."""
    polish_failures: int = 20
    local_saving: float = 1e-6
    """The least that a move must promise, as a share of the cost."""
    milp_free_units: int = 25
    milp_units: int = 100
    milp_whole_rows: int = 100
    """The units farthest from their plans are freed in every period, up to this many entries."""
    milp_nodes: int = 200


@dataclass(frozen=True)
class BundleTuning:
    """Judgement. At a stiffness of 1, doubling all prices is expected to call up every unit."""

    first_stiffness: float = 1.0
    slack_stiffness: float = 1e-2
    least_stiffness: float = 1e-7
    mix_stiffness: float = 1e-6
    ignored_error: float = 0.1
    """In a case with offers, the share of the model's error at a step that new plans may leave."""
    most_idle: int = 6
    """Steps for which an unused plan is kept."""
    steps_per_search: int = 4
    """For overloads that no relaxed row covers."""
    most_merges: int = 3
    """How often the rows of a lost unit's deployment may give way to their sum."""
    least_response: float = 1e-4
    """What any row's own multiplier counts for in the metric, as a share of the fleet's MW."""
    dense_rows: int = 300
    dense_rows_per_plan: float = 2.0
    """With more rows than these two allow, the Newton system is solved by way of the plans."""


@dataclass(frozen=True)
class RepairTuning:
    """Judgement, tried on noisy copies of rts73's best schedule."""

    search_share: float = 0.85
    """Of the time limit; the rest is kept for the dispatch."""
    checks: int = 60
    """Of the switching, before the MILP over the cuts takes over."""
    plain_failures: int = 2
    """Across periods, before their cuts are passed with something to spare."""
    first_spare: float = 1e-3
    """As a share of the peak demand. It doubles with each further failure."""
    most_doublings: int = 4
    failed_undos: int = 10
    near_gap: float = 0.2
    """For that MILP, when the changes need not be the fewest."""
    change_share: float = 0.02
    """What a change of status counts for, as a share of the mean cost at full load."""
    examined: int = 48
    """Units or failures in a diagnosis, each of which takes a dynamic programme."""


@dataclass(frozen=True)
class SimulationTuning:
    """Judgement, tried on a week of RTS-GMLC."""

    search_share: float = 0.98
    """Of the time that is left; the rest is kept for joining and checking the windows."""
    repair_share: float = 0.2
    """Of a window's time, for making its warm start feasible."""
    most_statuses: int = 60_000
    most_windows: int = 4
    """Windows are solved together only while they stay within one of these two."""
    most_wasted: float = 3.0
    """Times the horizon: the periods solved again in vain, after which shedding stands."""
    any_gap: float = 0.99
    """For a search that only asks whether there is a schedule."""


@dataclass(frozen=True)
class GuideTuning:
    """Judgement, tried on the small cases of the tests and a synthetic year."""

    size: int = 30_000
    """The units and offers, times the periods, above which periods are merged."""
    peak_hours: float = 6.0
    """The longest that they then get, unless they would still exceed `most_size`."""
    most_size: int = 400_000
    gap: float = 1e-4
    """For the tangents to its quadratic costs."""
    time_share: float = 0.3
    hard_price: float = 100.0
    """What it pays for missing a hard limit, as a multiple of the dearest unit's cost."""
    ceiling: float = 10.0
    """The most that it charges a window for a MWh, likewise."""
    shedding_share: float = 0.9
    """And as a share of `unserved_price`."""
    price_share: float = 0.75
    """Of its price, on the safe side of a target. The other side lies as far above the price."""
    nudge: float = 0.25
    """The least that missing a target costs, as a share of the usual price."""
    least_price_share: float = 0.1
    """The least usual price, as a share of the dearest unit's cost."""
    idle_value: float = 0.01
    """Of the nudge, for water that it has no use for."""
    running_share: float = 0.01
    """From which a unit counts as on."""


LIMITS, SIMULATION, GUIDE = LimitTuning(), SimulationTuning(), GuideTuning()
MILP, DISPATCH, REPAIR = MilpTuning(), DispatchTuning(), RepairTuning()
LAGRANGIAN, BUNDLE, BRANCHING = LagrangianTuning(), BundleTuning(), BranchingTuning()
