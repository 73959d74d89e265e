"""Dispatch, repair, the MILP and Lagrangian relaxation, all derived from the model."""
