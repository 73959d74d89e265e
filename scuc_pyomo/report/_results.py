"""Read from a `Solution` or a `Verdict` what a plot needs, or say why it is not there."""

from typing import TYPE_CHECKING, Any, TypeAlias

from scuc_pyomo._errors import InputError
from scuc_pyomo.case import Case

if TYPE_CHECKING:
    from scuc_pyomo.prefilter import Verdict
    from scuc_pyomo.solvers._solution import Solution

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
