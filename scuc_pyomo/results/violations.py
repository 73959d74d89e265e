"""The limits that a dispatch passes at their price, as one list."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from scuc_pyomo.arrays import Floats
from scuc_pyomo.case.data import outage_names
from scuc_pyomo.results.checker import Operation
from scuc_pyomo.tolerances import CHECK

_TYPES = {"period": int, "rule": str, "element": object, "contingency": object, "amount": float}


class Priced(NamedTuple):
    """By how much each (element, period) passes one kind of limit."""

    rule: str
    amounts: Floats
    names: Sequence[str | None]
    what: str
    place: str


def priced(operation: Operation) -> tuple[Priced, ...]:
    case, products = operation.case, operation.case.reserve_products.names
    constraints = case.constraints.names
    return (
        Priced("unserved", operation.unserved, case.bus_names, "unserved load", "at bus"),
        Priced("surplus", operation.surplus, case.bus_names, "surplus output", "at bus"),
        Priced("reserve", operation.reserve_shortfall[None], [None], "missing reserve", ""),
        Priced("overload", operation.overloads, case.line_names, "overloads", "on line"),
        Priced("reserve", operation.product_shortfall, products, "missing reserve", "of"),
        Priced("constraint", operation.constraint_excess, constraints, "missed constraints", "in"),
    )


def violation_list(operation: Operation) -> pd.DataFrame:
    rows = sorted(_rows(operation), key=lambda row: (row[0], -row[-1]))
    return pd.DataFrame(rows, columns=list(_TYPES), dtype=object).astype(_TYPES)


def _rows(operation: Operation) -> Iterator[tuple[int, str, str | None, str | None, float]]:
    for rule, amounts, names, *_ in priced(operation):
        if rule != "overload":
            for row, t in np.argwhere(amounts > CHECK).tolist():
                yield t + 1, rule, names[row], None, float(amounts[row, t])
    names, tight = [*outage_names(operation.case), None], operation.tight_lines
    excess = np.abs(tight.flow) - tight.limit
    for k in np.flatnonzero(excess > CHECK):
        line, outage = names[tight.line[k]], names[tight.outage[k]]
        yield int(tight.period[k]) + 1, "overload", line, outage, float(excess[k])
