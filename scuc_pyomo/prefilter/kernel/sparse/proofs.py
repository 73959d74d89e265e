"""Certificates, summed anew from the rows and the bounds, so that none trusts the simplex."""

from scuc_pyomo.compiling import compiled
from scuc_pyomo.prefilter.kernel.data import NONE
from scuc_pyomo.prefilter.kernel.sparse.basis import positions, signed
from scuc_pyomo.prefilter.kernel.sparse.data import PROOF_ROWS, TOUCHED, Scope, Space
from scuc_pyomo.prefilter.kernel.sparse.line_search import can_move, sum_gains
from scuc_pyomo.prefilter.kernel.sparse.violations import share_of
from scuc_pyomo.tolerances import SUM_ROUNDING


@compiled
def side_of(space: Space, position: int) -> float:
    """Return the bound that a tight row's weight bears on, not eased."""
    row, weight = space.tight.row[position], space.tight.weight[position]
    return space.rows.lower[row] if weight > 0.0 else space.rows.upper[row] if weight < 0.0 else 0.0


@compiled
def sum_valid_gains(space: Space) -> None:
    """Rounding may leave a weight on a side that has no bound. Drop those, and sum the rest."""
    for position in positions(space):
        if abs(side_of(space, position)) == float("inf"):
            space.tight.weight[position] = 0.0
    sum_gains(space)


@compiled
def dual_value(space: Space, scope: Scope) -> tuple[float, float, float]:
    """Return c with its rounding allowed for, the sum of the weights, and that of their shares."""
    point, value, magnitude, weights, shares = space.point, 0.0, 0.0, 0.0, 0.0
    for position in positions(space):
        weight = space.tight.weight[position]
        value -= weight * side_of(space, position)
        magnitude += abs(weight * side_of(space, position))
        weights += abs(weight)
        shares += abs(weight) * share_of(space, space.tight.row[position])
    for at in range(space.tally[TOUCHED]):
        column = signed(point.touched[at])
        best = point.upper[column] if point.gain[column] > 0.0 else point.lower[column]
        term = point.gain[column] * (best if can_move(space, scope, column) else point.x[column])
        value += term
        magnitude += abs(term)
    return value + SUM_ROUNDING * magnitude, weights, shares


@compiled
def proves_infeasible(space: Space, scope: Scope) -> bool:
    sum_valid_gains(space)
    value, weights, shares = dual_value(space, scope)
    return value + scope.eased * shares < -scope.depth * weights


@compiled
def keep_proof(space: Space, scale: float) -> None:
    proof, rows, count = space.proof, space.rows, 0
    for position in positions(space):
        row, weight = space.tight.row[position], space.tight.weight[position]
        slot = row - space.model.first_row[-1]
        proof.row[count], proof.period[count] = row if slot < 0 else NONE, rows.period[row]
        proof.line[count], proof.outage[count] = rows.line[max(slot, 0)], rows.outage[max(slot, 0)]
        proof.weight[count], proof.side[count] = scale * weight, side_of(space, position)
        count += weight != 0.0
    space.tally[PROOF_ROWS] = count
