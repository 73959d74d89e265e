"""The least-cost dispatch of a fixed schedule, from one LP that stays warm between schedules."""

from scuc_pyomo.solvers._dispatch._dispatcher import Dispatcher, dispatch

__all__ = ["Dispatcher", "dispatch"]
