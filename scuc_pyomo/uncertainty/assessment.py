"""Dispatch one schedule in every future, with the filter's restarting kernel."""

import pickle
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from scuc_pyomo.arrays import Bools, Floats
from scuc_pyomo.case import Case
from scuc_pyomo.case.case import require_case
from scuc_pyomo.case.column import UNLIMITED_FROM
from scuc_pyomo.case.commitments import as_schedule
from scuc_pyomo.case.conditions import own_values, with_values
from scuc_pyomo.case.data import derived
from scuc_pyomo.case.devices import ReserveOffers, ReserveProducts
from scuc_pyomo.errors import InputError, InputWarning, require_flag
from scuc_pyomo.prefilter import Prefilter
from scuc_pyomo.prefilter.batches import judge_elsewhere, run_chunks, schedules_per_chunk
from scuc_pyomo.results.checker import without_noise
from scuc_pyomo.results.notes import notes_on_input
from scuc_pyomo.text import printable, quoted
from scuc_pyomo.uncertainty.risk import Risk
from scuc_pyomo.uncertainty.scenarios import Scenarios, require_scenarios

_USUAL_PRICE = 10_000.0
_MOST_IN_CHUNK = 500


def assess(
    case: Case,
    schedule: Any,
    futures: Scenarios,
    *,
    unserved_price: float | None = None,
    keep_reserve: bool = False,
    gap: float = 1e-4,
    executor: Executor | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> Risk:
    """Dispatch a schedule in each future, which is known from its start, and sum up the risk.

    Args:
        unserved_price: The price of shedding and of surplus. Otherwise each has the case's price,
            or else 10,000.
        keep_reserve: Whether the reserve requirements still hold. By default they are released,
            since reserve is there to be used. Contingencies hold either way.
        gap: The share within which each future's cost is proved.
        executor: Runs chunks of futures in other threads or processes, or on a Dask cluster.
        progress: Is called with the number of futures that are done, and their total.
    """
    started = time.monotonic()
    require_case(case)
    require_scenarios("futures", futures)
    require_flag("keep_reserve", keep_reserve)
    on, futures = as_schedule(case, schedule), futures._checked(case)
    priced = priced_for_risk(case, unserved_price, keep_reserve)
    if (forecast := derived(priced, Prefilter).evaluate(on, gap=gap)).broken_rules[0]:
        raise InputError(f"the schedule breaks a unit's own rule: {forecast[0].reasons[0]}")

    task: Any = partial(_dispatch_futures, priced, on, gap)
    if executor is not None:
        task = partial(judge_elsewhere, pickle.dumps(task))
    size = min(schedules_per_chunk(case), _MOST_IN_CHUNK)
    firsts, found = range(0, len(futures), size), np.empty((len(futures), 1 + case.periods))
    chunks = (futures._part(slice(first, first + size)) for first in firsts)
    for first, part in zip(firsts, run_chunks(task, chunks, executor), strict=True):
        found[first : first + size] = part
        if progress is not None:
            progress(first + len(part), len(futures))

    notes = [*_assumptions(case, priced, unserved_price, keep_reserve), *futures._notes]
    if lost := np.isinf(found[:, 0]).sum():
        notes.insert(0, f"{lost:,} of the futures have no dispatch, as a hard limit cannot be met.")
        warnings.warn(printable(f"{case.name}: {notes[0]}"), InputWarning, stacklevel=2)
    return Risk(
        case=case,
        cost=found[:, 0],
        unserved=without_noise(found[:, 1:]),
        probabilities=futures.probabilities,
        unserved_price=priced.settings.unserved_price,
        surplus_price=priced.settings.surplus_price,
        notes=(*notes, *notes_on_input(case)),
        seconds=time.monotonic() - started,
        _names=futures._names,
    )


def _dispatch_futures(case: Case, on: Bools, gap: float, futures: Scenarios) -> Floats:
    """Return a row for each future: its cost, and then what it sheds in each period."""
    schedules = np.broadcast_to(on, (len(futures), *on.shape))
    found = derived(case, Prefilter).evaluate(schedules, gap=gap, **futures._conditions())
    return np.c_[found.cost, found.unserved]


def _without_reserve(case: Case) -> Case:
    """Offers that then serve nothing are dropped, as a smaller program restarts faster."""
    has_use = case._counts_on_reserve or "award" in case.constraint_terms.quantity
    if not (has_use or (case.reserve_offers.price < 0).any()):
        case = replace(case, reserve_products=ReserveProducts(), reserve_offers=ReserveOffers())
    names = ["reserve", "requirements"] if case.reserve_products.names else ["reserve"]
    return with_values(case, {name: np.zeros_like(own_values(case, name)) for name in names})


def priced_for_risk(case: Case, price: Any, keep_reserve: bool) -> Case:
    """Return the case in which the futures are dispatched."""
    case = case if keep_reserve else _without_reserve(case)
    if not (price is None or (isinstance(price, Real) and 0 < float(price) < UNLIMITED_FROM)):
        raise InputError(f"unserved_price must be a finite number above 0, not {quoted(price)}")
    return with_imbalance_priced(case, price)


def with_imbalance_priced(case: Case, price: Any = None) -> Case:
    """Give shedding and surplus this price, else the case's, else the usual one."""
    own = {name: getattr(case.settings, name) for name in ("unserved_price", "surplus_price")}
    prices: Any = {n: float(price or (v if v < np.inf else _USUAL_PRICE)) for n, v in own.items()}
    return replace(case, settings=replace(case.settings, **prices))


def _assumptions(case: Case, priced: Case, price: Any, keep_reserve: bool) -> Iterator[str]:
    yield "Each future is dispatched with foresight of the whole horizon, and no unit is started."
    for what, name in ("Shedding", "unserved_price"), ("Surplus", "surplus_price"):
        is_own = getattr(case.settings, name) < np.inf
        why = "as asked" if price else "as in the case" if is_own else "as the case has no price"
        yield f"{what} costs {getattr(priced.settings, name):,g} per MWh, {why}."
    yield f"The reserve requirements {'still hold' if keep_reserve else 'are released'}."
