"""MILP, dispatch, repair and Lagrangian relaxation; `scuc_pyomo` exports their entry points."""
