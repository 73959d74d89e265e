"""What plots and pages take, and how they get at its numbers."""

from typing import TYPE_CHECKING, Any, TypeAlias

from scuc_pyomo.case import Case
from scuc_pyomo.errors import InputError
from scuc_pyomo.model.families import DEVICE_OUTPUTS
from scuc_pyomo.results.checker import Operation
from scuc_pyomo.results.solution import Solution

if TYPE_CHECKING:
    from scuc_pyomo.prefilter import Verdict

Result: TypeAlias = "Solution | Verdict"


def require_result(result: Any) -> None:
    if not isinstance(getattr(result, "case", None), Case) or not hasattr(result, "commitment"):
        raise InputError(f"expected a Solution or a Verdict, not {type(result).__name__}")


def table_of(result: Result, name: str) -> Any:
    require_result(result)
    table = getattr(result, name, None)
    if table is None or not len(table):
        raise InputError(f"this {type(result).__name__} has no {name} to plot")
    return table


def operation_of(result: Result) -> Operation:
    power = table_of(result, "dispatch")
    if isinstance(result, Solution) and result._operation is not None:
        return result._operation
    devices = {output: getattr(result, output) for output in DEVICE_OUTPUTS}
    return Operation.of(result.case, result.commitment, power, result.reserve, **devices)
