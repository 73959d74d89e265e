"""A sparse dual simplex that restarts each candidate from a reference basis.

`docs/method.md` explains it. `simplex.py` has one iteration, and `candidates.py` the entry point.
"""
