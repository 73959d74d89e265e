"""Pyomo blocks: one for each constraint family, and `SCUCBlock`, which composes them."""

from scuc_pyomo.blocks._balance import BalanceBlock
from scuc_pyomo.blocks._fixed_status import FixedStatusBlock
from scuc_pyomo.blocks._generation_limits import GenerationLimitsBlock
from scuc_pyomo.blocks._logic import LogicBlock
from scuc_pyomo.blocks._minimum_times import MinimumTimesBlock
from scuc_pyomo.blocks._ramps import RampsBlock
from scuc_pyomo.blocks._reserve import ReserveBlock
from scuc_pyomo.blocks._running_cost import RunningCostBlock
from scuc_pyomo.blocks._scuc import SCUCBlock, build_model
from scuc_pyomo.blocks._start_stop_cost import StartStopCostBlock
from scuc_pyomo.blocks._start_stop_limits import StartStopLimitsBlock
from scuc_pyomo.blocks._transmission import TransmissionBlock
from scuc_pyomo.blocks._variables import add_variables

__all__ = [
    "BalanceBlock",
    "FixedStatusBlock",
    "GenerationLimitsBlock",
    "LogicBlock",
    "MinimumTimesBlock",
    "RampsBlock",
    "ReserveBlock",
    "RunningCostBlock",
    "SCUCBlock",
    "StartStopCostBlock",
    "StartStopLimitsBlock",
    "TransmissionBlock",
    "add_variables",
    "build_model",
]
