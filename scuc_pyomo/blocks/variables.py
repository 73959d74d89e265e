"""The variables that the families share, and what a block's user has made of their bounds."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import RangeSet, Reference, Set

from scuc_pyomo.arrays import Floats
from scuc_pyomo.blocks.hooks import add_variable, current_bounds, survey, variable_of
from scuc_pyomo.case import Case
from scuc_pyomo.case.case import require_case
from scuc_pyomo.errors import InputError
from scuc_pyomo.model.commitment import COMMITMENT
from scuc_pyomo.model.families import formulate
from scuc_pyomo.model.formulation import Columns, Formulation
from scuc_pyomo.text import listing
from scuc_pyomo.tolerances import SOLVER

_UNIT_VARIABLES = (*COMMITMENT, "power", "reserve")


def add_variables(block: Any, case: Case, *, injection_buses: Iterable[str] = ()) -> None:
    """Give a block the sets `units` and `periods` and the variables that the families share.

    A case with devices gets their variables too.
    `injection_buses` may map each bus to its `(least, most)` MW: numbers, or arrays by period.
    """
    declare_variables(block, require_case(case), injection_buses)


def declare_variables(block: Any, case: Case, injection_buses: Any, commitment: Any = None) -> None:
    """With `commitment`, `on`, `start` and `stop` are references to that block's."""
    buses, limits = checked_injections(case, injection_buses)
    form = formulate(case, injection_buses=buses, injection_limits=limits)
    block.units = Set(initialize=case.unit_names, dimen=1)
    block.periods = RangeSet(case.periods)
    block._injection_limits = limits
    with PauseGC():
        for name, columns in form.columns.items():
            if commitment is not None and name in COMMITMENT:
                shared = variable_of(commitment, name)
                block.add_component(name, reference := Reference(shared))
                reference.doc = shared.doc
            else:
                index = (block.units, block.periods) if name in _UNIT_VARIABLES else ()
                add_variable(block, name, columns, index)


def injection_buses_of(block: Any) -> tuple[str, ...]:
    """Return the buses at which a block has an `injection` variable."""
    if (injection := variable_of(block, "injection")) is None or injection.dim() != 2:
        return ()
    return tuple(dict.fromkeys(bus for bus, _ in injection))


def injection_windows(block: Any, case: Case) -> Floats:
    """Return the present bounds of a block's injections, as (2, bus, period)."""
    windows = np.zeros((2, *case.demand.shape))
    if buses := injection_buses_of(block):
        columns = formulate(case, injection_buses=buses).columns["injection"]
        windows[:, columns.where] = current_bounds(find_variables([block], "injection", columns))
    return windows


def checked_injections(case: Case, given: Any) -> tuple[list[str], Floats | None]:
    """Return the buses and, if they come with windows, those as (2, bus, period)."""
    one = isinstance(given, str) or not isinstance(given, Iterable)
    names = [str(bus) for bus in ([given] if one else given)]
    if unknown := [name for name in names if name not in case.bus_names]:
        raise InputError(
            f"injection_buses: not buses of {case.name}: {listing(unknown)}; "
            f"its buses are {listing(case.bus_names)}"
        )
    windows = given.items() if isinstance(given, Mapping) else ()
    pairs = {str(bus): pair for bus, pair in windows if isinstance(pair, tuple | list)}
    if not pairs:
        return names, None
    limits = np.reshape([-np.inf, np.inf], (2, 1, 1)) + np.zeros(case.demand.shape)
    for bus, window in pairs.items():
        limits[:, case.bus_names.index(bus)] = _window(case, bus, window)
    return names, limits


def _window(case: Case, bus: str, window: Any) -> Any:
    try:
        least, most = (np.broadcast_to(np.asarray(end, float), case.periods) for end in window)
        if (least <= most).all() and (least < np.inf).all() and (most > -np.inf).all():
            return least, most
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"injection_buses: bus {bus}: expected (least, most) MW in that order, each a number or "
        f"{case.periods} of them"
    )


def find_variables(sources: Iterable[Any], name: str, columns: Columns) -> Any:
    """Return the Pyomo variables behind columns, from the first block that has their name."""
    *_, last = sources = list(sources)
    found = (variable_of(source, name) for source in sources)
    if (variable := next((one for one in found if one is not None), None)) is None:
        raise InputError(f"block {last.name!r} needs a Var named {name!r}")
    try:
        return np.fromiter(map(variable.__getitem__, columns.keys()), object, columns.size)
    except KeyError as error:
        raise InputError(f"Var {variable.name!r} does not fit the case: {error.args[0]}") from None


def widened_variable(
    block: Any, form: Formulation, own_order: bool, tolerance: float = SOLVER
) -> Any:
    """Return a shared variable that is wider than its column, if there is one.

    `own_order` says that the variables were made from such columns, which spares a look-up.
    """
    for name, columns in form.columns.items():
        # The rows hold the other binaries between 0 and 1.
        fixed = (columns.lower == columns.upper) & (name != "on")
        if not (chosen := fixed | (columns.kind != "commitment")).any():
            continue
        if own_order:
            lower, upper, _ = survey(variable_of(block, name))
        else:
            lower, upper = current_bounds(find_variables([block], name, columns))
        wider = chosen & ((lower < columns.lower - tolerance) | (upper > columns.upper + tolerance))
        if wider.any():
            return find_variables([block], name, columns)[wider.argmax()]
    return None
