"""A part of the horizon as a case of its own, which is what `start` and `end` ask for."""

import warnings
from dataclasses import replace

import numpy as np

from scuc_pyomo.case.case import Case
from scuc_pyomo.case.column import LONG
from scuc_pyomo.case.commitments import periods_held
from scuc_pyomo.case.devices import EVENTS, Constraints, Storage
from scuc_pyomo.case.records import among
from scuc_pyomo.case.units import FREE, Units
from scuc_pyomo.errors import InputWarning
from scuc_pyomo.text import listing, printable


def part_of(case: Case, span: slice, unread: int = 0) -> Case:
    """Slice a case, and carry to the slice what was stated for the ends of the whole horizon.

    `unread` counts the periods that a reader left out between the initial state and the case.
    """
    part, notes = case.slice(span.start + 1, span.stop), list(case._notes)
    if span.start + unread:
        part = replace(part, units=_units_later(case, part.units, span.start, unread))
        notes.append(
            "each unit is taken to have kept its status until the start, unless the case fixed "
            "another, and its output before the start is unknown"
        )
    if part.periods == case.periods:
        return replace(part, _notes=tuple(notes))

    limits, stores = _shared_limits(case, part), _moved_levels(case, part, span)
    bounds = np.c_[limits.min, limits.max], np.c_[part.constraints.min, part.constraints.max]
    shared = np.array(limits.names)[(bounds[0] != bounds[1]).any(axis=1)]
    moved = stores.initial_energy != case.storage.initial_energy
    moved |= stores.final_energy != case.storage.final_energy
    levels = zip(stores.names, stores.initial_energy, stores.final_energy, strict=True)
    changes = {
        f"{part.periods:,} of {case.periods:,} periods get that share of the limit": shared,
        "this part of the horizon has its own initial_energy and final_energy": np.array(
            [f"{name} ({first:,g} and {last:,g} MWh)" for name, first, last in levels]
        )[moved],
    }
    for change, names in changes.items():
        if len(names):
            notes.append(printable(f"{change}: {listing(names)}"))
            warnings.warn(f"{printable(case.name)}: {notes[-1]}", InputWarning, stacklevel=3)
    return replace(part, constraints=limits, storage=stores, _notes=tuple(notes))


def _units_later(case: Case, units: Units, skipped: int, unread: int) -> Units:
    """Let time pass, in which a unit switches only where the case fixes its status."""
    was_on = case.units.initial_status > 0
    on, status = was_on, case.units.status
    history = np.zeros(status.shape, dtype=bool)
    for t in range(skipped):
        on = history[:, t] = np.where(status[:, t] == FREE, on, status[:, t] == 1)
    lasted = periods_held(case, history)[:, skipped]
    lasted = np.where(lasted > skipped, lasted + unread, lasted).clip(max=LONG)
    return replace(
        units,
        initial_status=np.where(on, lasted, -lasted),
        initial_power=np.full(len(on), np.nan),
        initial_reserve=np.zeros(len(on)),
    )


def _shared_limits(case: Case, part: Case) -> Constraints:
    """Give the part its share, by length, of each limit over the horizon."""
    limits, terms = part.constraints, case.constraint_terms
    over_horizon = limits._over_horizon[:, None]
    least, most = (
        np.where(over_horizon, limit * part.periods / case.periods, limit)
        for limit in (limits.min, limits.max)
    )
    # A third of a start would forbid every start, or force a whole one.
    weighing_others = np.array(terms.names)[~among(terms.quantity, *EVENTS)]
    counts_starts = over_horizon & ~among(limits.names, *weighing_others)[:, None]
    return replace(
        limits,
        min=np.where(counts_starts, np.floor(least), least),
        max=np.where(counts_starts, np.ceil(most), most),
    )


def _moved_levels(case: Case, part: Case, span: slice) -> Storage:
    """Move a reservoir's level evenly from `initial_energy` to `final_energy` over the horizon.

    Its energy is a budget for the whole horizon. A store that the grid can fill within the part
    has no such budget, and keeps both levels.
    """
    whole, stores, hours = case.storage, part.storage, case.settings.period_hours
    if not stores.names:
        return stores
    charges = hours * stores.charge_efficiency[:, None] * stores.charge_max
    is_reservoir = ~stores.cyclic & (charges.sum(axis=1) < stores.energy_max.max(axis=1))
    rise = np.where(is_reservoir, whole.final_energy - whole.initial_energy, 0)
    first = whole.initial_energy + rise * span.start / case.periods
    last = whole.final_energy - rise * (case.periods - span.stop) / case.periods
    if span.start:
        before = span.start - 1
        within = first.clip(whole.energy_min[:, before], whole.energy_max[:, before])
        first = np.where(stores.cyclic, first, within)
    reach, kept = first, (1 - stores.standing_loss) ** hours
    for gain, most in zip((charges + hours * stores.inflow).T, stores.energy_max.T, strict=True):
        reach = np.minimum(kept * reach + gain, most)
    last = np.where(is_reservoir, np.minimum(last, reach), stores.final_energy)
    return replace(stores, initial_energy=first, final_energy=last)
