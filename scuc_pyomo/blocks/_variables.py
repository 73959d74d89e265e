"""The variables that the constraint families share."""

from collections.abc import Iterable
from typing import Any

from pyomo.common.gc_manager import PauseGC
from pyomo.core import RangeSet, Set, Var

from scuc_pyomo._errors import InputError
from scuc_pyomo._text import listing
from scuc_pyomo.blocks._components import add_variable
from scuc_pyomo.blocks._formulation import Formulation
from scuc_pyomo.case import Case
from scuc_pyomo.case._data import require_case

UNIT_VARIABLES = ("on", "start", "stop", "power", "reserve")


def add_variables(block: Any, case: Case, *, injection_buses: Iterable[str] = ()) -> None:
    """Give a block the sets `units` and `periods` and the variables that the families share.

    | Variable | Meaning |
    |---|---|
    | `on`, `start`, `stop` [unit, period] | binary; `stop` is 1 in the first period off |
    | `power` [unit, period] | MW, from `min(p_min, 0)` to `p_max` |
    | `reserve` [unit, period] | MW, from 0 to `reserve_max` |
    | `injection` [bus, period] | MW into each of `injection_buses`; free, for you to constrain |
    | `unserved`, `surplus` [bus, period] | MW; they have members only under a penalty price |
    """
    require_case(case)
    form = Formulation(case, checked_buses(case, injection_buses))
    block.units = Set(initialize=case.unit_names, dimen=1)
    block.periods = RangeSet(case.periods)
    with PauseGC():
        for name, columns in form.columns.items():
            index = (block.units, block.periods) if name in UNIT_VARIABLES else ()
            add_variable(block, name, columns, index)


def injection_buses_of(block: Any) -> tuple[str, ...]:
    """Return the buses at which a block has an `injection` variable."""
    injection = block.component("injection")
    if injection is None or injection.ctype is not Var or injection.dim() != 2:
        return ()
    return tuple(dict.fromkeys(bus for bus, _ in injection))


def checked_buses(case: Case, buses: Any) -> list[str]:
    one = isinstance(buses, str) or not isinstance(buses, Iterable)
    names = [str(bus) for bus in ([buses] if one else buses)]
    if unknown := [name for name in names if name not in case.bus_names]:
        raise InputError(
            f"injection_buses: not buses of {case.name}: {listing(unknown)}; "
            f"its buses are {listing(case.bus_names)}"
        )
    return names
