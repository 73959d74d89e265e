"""Change the point in ways that can be undone."""

from scuc_pyomo.compiling import compiled
from scuc_pyomo.prefilter.kernel.data import NONE
from scuc_pyomo.prefilter.kernel.restart.data import Space
from scuc_pyomo.prefilter.kernel.restart.factors import forget_etas
from scuc_pyomo.prefilter.kernel.restart.pieces import (
    cheapest_edge,
    curve_of,
    make_basic,
    make_nonbasic,
    set_traits,
)
from scuc_pyomo.prefilter.kernel.restart.vectors import add, clear, include, member

PRIMAL_SHARE = 1.0 / 64.0
"""The share of the tolerance by which the simplex leaves a variable outside its piece."""


@compiled
def infeasibility(space: Space, variable: int) -> float:
    entry, x = space.point.variables[variable], space.point.x[variable]
    return max(entry.left - x, x - entry.right)


@compiled
def note_move(space: Space, variable: int) -> None:
    include(space.changes.variables, variable)
    if variable < space.program.columns and space.program.flow_period[variable] != NONE:
        note_flows(space, space.program.flow_period[variable])


@compiled
def note_flows(space: Space, t: int) -> None:
    include(space.lines.pool_is_stale, t)
    include(space.lines.flows_are_stale, t)


@compiled
def watch(space: Space, variable: int) -> None:
    """List a basic variable if it is infeasible. The line rows are looked at apart."""
    is_infeasible = infeasibility(space, variable) > PRIMAL_SHARE * space.state.tolerance
    if is_infeasible and variable < space.program.first_line:
        include(space.scratch.infeasible, variable)


@compiled
def move_to(space: Space, variable: int, x: float) -> None:
    """Rest a variable on an edge. The basic ones follow at the next `ftran`."""
    if x != space.point.x[variable]:
        add(space.scratch.moves, variable, x - space.point.x[variable])
        note_move(space, variable)
    make_nonbasic(space, variable, x)


@compiled
def set_bounds(space: Space, variable: int, lower: float, upper: float) -> None:
    """The basis stays dual feasible, since a nonbasic variable goes to its cheapest edge."""
    entry = space.point.variables[variable]
    if entry.lower == lower and entry.upper == upper:
        return
    include(space.changes.variables, variable)
    # Mostly the shedding at a bus, whose demand is new: one piece, of which only the far end moves.
    stays = space.point.x[variable] == entry.lower == lower < min(upper, entry.upper)
    entry.lower, entry.upper = lower, upper
    if entry.is_basic:
        make_basic(space, variable, entry.piece)
        watch(space, variable)
    elif stays and curve_of(space, variable) == NONE:
        entry.right = upper
    else:
        move_to(space, variable, cheapest_edge(space, variable))


@compiled
def give(space: Space, place: int, value: float) -> None:
    if space.point.given[place] != value:
        space.point.given[place] = value
        include(space.changes.given, place)


@compiled
def undo(space: Space) -> None:
    """Go back to the reference."""
    point, reference, changes = space.point, space.reference, space.changes
    space.state.work += changes.variables.size[0] + changes.prices.size[0]
    for at in range(changes.variables.size[0]):
        variable = member(changes.variables, at)
        point.x[variable] = reference.x[variable]
        point.variables[variable] = reference.variables[variable]
        set_traits(space, variable)
    for at in range(changes.prices.size[0]):
        point.price[changes.prices.indices[at]] = reference.price[changes.prices.indices[at]]
    for at in range(changes.given.size[0]):
        point.given[changes.given.indices[at]] = reference.given[changes.given.indices[at]]
    forget_changes(space)


@compiled
def forget_changes(space: Space) -> None:
    """Once the point is the reference, only what the reference leaves open remains to be done."""
    known, changes, lines = space.known, space.changes, space.lines
    clear(changes.variables)
    clear(changes.prices)
    clear(changes.given)
    clear(changes.units)
    clear(space.scratch.moves)
    clear(space.scratch.infeasible)
    clear(lines.pool_is_stale)
    clear(lines.flows_are_stale)
    forget_etas(space)
    space.state.refactorised, space.state.postpones = False, not space.state.reference_is_optimal
    for at in range(known.violated.size[0]):
        include(changes.variables, member(known.violated, at))
        include(space.scratch.infeasible, member(known.violated, at))
    for at in range(known.unchecked_periods.size[0]):
        note_flows(space, member(known.unchecked_periods, at))
