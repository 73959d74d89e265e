"""The master problem's Newton system: a sparse matrix plus one outer product for each plan."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from scuc_pyomo.arrays import Floats

Solve = Callable[[Floats], Floats]

_DAMPING = 1e-13
_REFINEMENTS = 2


def by_rows(base: Floats, more: Any, diagonal: Floats, plans: Floats) -> Solve:
    """Factorise `base + more + diagonal + plans.T @ plans` as one dense matrix."""
    matrix = plans.T @ plans
    matrix += base
    if more is not None:
        matrix += more.toarray()
    on_diagonal = matrix.reshape(-1)[:: len(matrix) + 1]
    on_diagonal += diagonal
    on_diagonal *= 1.0 + _DAMPING
    factors = linalg.cho_factor(matrix.T, overwrite_a=True)
    return partial(linalg.cho_solve, factors, check_finite=False)


def by_plans(base: Any, more: Any, diagonal: Floats, plans: Floats) -> Solve:
    """Factorise the same by Woodbury's identity, in time that is linear in the rows."""
    matrix = base if more is None else base + more
    whole = matrix.diagonal() + diagonal + np.einsum("pr,pr->r", plans, plans)
    matrix = sparse.csc_array(matrix + sparse.diags_array(diagonal + _DAMPING * whole))
    try:
        near = splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve
    except RuntimeError as error:
        raise linalg.LinAlgError from error
    spread = near(plans.T)
    small = linalg.cho_factor(np.eye(len(plans)) + plans @ spread)

    def roughly(right: Floats) -> Floats:
        move = near(right)
        return move - spread @ linalg.cho_solve(small, plans @ move, check_finite=False)

    def solve(right: Floats) -> Floats:
        # The identity subtracts large and nearly equal terms, so it loses digits.
        move = roughly(right)
        for _ in range(_REFINEMENTS):
            move += roughly(right - matrix @ move - (plans @ move) @ plans)
        return move

    return solve
