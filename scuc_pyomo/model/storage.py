"""Stores, which carry energy from one period to the next."""

from functools import partial

import numpy as np
import pandas as pd

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.records import among
from scuc_pyomo.model.formulation import Formulation, Terms, earlier, family, values_at
from scuc_pyomo.model.modes import MODE, add_modes, has_modes
from scuc_pyomo.tolerances import COEFFICIENT

LEAST_RATE = "least_rate"


def _kept(case: Case) -> Floats:
    """Return the (store, 1) share of its energy that a store keeps over one period."""
    return (1.0 - case.storage.standing_loss[:, None]) ** case.settings.period_hours


def _energy_limits(case: Case) -> tuple[Floats, Floats]:
    least = case.storage.energy_min.copy()
    least[:, -1] = np.maximum(least[:, -1], case.storage.final_energy)
    return least, case.storage.energy_max.copy()


def reachable_energy(case: Case, inflow: Floats) -> tuple[Floats, Floats]:
    """Bound each (..., store, period) energy by what its past allows and its future needs.

    A store keeps its plain limits if it is cyclic, or if it cannot keep them at all.
    """
    data, hours, kept = case.storage, case.settings.period_hours, _kept(case)[:, 0]
    gain = hours * (data.charge_efficiency[:, None] * data.charge_max + inflow)
    loss = hours * data.discharge_max / data.discharge_efficiency[:, None]
    least, most = _energy_limits(case)
    low, high, before = least + 0 * gain, most + 0 * gain, (data.initial_energy,) * 2
    for t in range(case.periods):
        low[..., t] = np.maximum(low[..., t], kept * before[0] - loss[:, t])
        high[..., t] = np.minimum(high[..., t], kept * before[1] + gain[..., t])
        before = low[..., t], high[..., t]
    some = kept > COEFFICIENT
    for t in range(case.periods - 1, 0, -1):
        needed, room = np.array([low[..., t] - gain[..., t], high[..., t] + loss[:, t]])[..., some]
        low[..., some, t - 1] = np.maximum(low[..., some, t - 1], needed / kept[some])
        high[..., some, t - 1] = np.minimum(high[..., some, t - 1], room / kept[some])
    plain = (data.cyclic | (low > high).any(axis=-1))[..., None]
    return np.where(plain, least, low), np.where(plain, most, high)


def _held_before(case: Case) -> Floats:
    """Return what is left of each store's initial energy, in the first of the periods."""
    initial = case.storage.initial_energy * ~case.storage.cyclic
    return np.outer(initial, np.arange(case.periods) == 0) * _kept(case)


def _least_stock(case: Case, inflow: Floats) -> Floats:
    """Return the side of `stock`, which must hold too with the least that may have been left."""
    least, given = _energy_limits(case)[0], _held_before(case)
    left = np.roll(least, 1, axis=1)
    left[~case.storage.cyclic, 0] = 0.0
    return np.minimum(least - case.settings.period_hours * inflow - given, _kept(case) * left)


def inflow_limits(case: Case, inflow: Floats) -> dict[str, Floats]:
    """Return the sides of the rows and the bounds that change with the inflows."""
    least, most = reachable_energy(case, inflow)
    level = _held_before(case) + case.settings.period_hours * inflow
    stock = _least_stock(case, inflow)
    spilling = {"spilt": level, "most_spill": inflow} if case.storage.spill_cost.any() else {}
    return {"level": level, "stock": stock, "least_energy": least, "most_energy": most, **spilling}


def _declare(form: Formulation) -> None:
    data, labels = form.case.storage, form.by_period(form.case.storage.names)
    form.inject(form.add_columns("charge", True, labels, upper=data.charge_max), data.bus, -1.0)
    form.inject(form.add_columns("discharge", True, labels, upper=data.discharge_max), data.bus)
    least, most = _energy_limits(form.case)
    form.add_columns("energy", True, labels, lower=least, upper=most, carried=True)


def _gains_nothing_by_both(case: Case) -> Bools:
    """Mark the (store, 1) stores that neither lose nor earn by charging and discharging at once."""
    data = case.storage
    terms, lossless = case.constraint_terms, data.charge_efficiency * data.discharge_efficiency == 1
    summed = np.array(terms.element, dtype=object)[among(terms.quantity, "charge", "discharge")]
    is_plain = (data.charge_cost + data.discharge_cost >= 0) & (
        data.charge_min + data.discharge_min == 0
    )
    return (lossless & is_plain.all(axis=1) & ~among(data.names, *summed))[:, None]


def _net_of_needless(name: str, form: Formulation, x: Floats) -> Floats:
    both = np.minimum(x[form.charge], x[form.discharge])
    return values_at(x, form.columns[name].index) - _gains_nothing_by_both(form.case) * both


def _add_modes(form: Formulation, before: Ints, given: Floats) -> None:
    """`before` holds the columns of the energy a period earlier, and `given` what stands in."""
    case, data, hours = form.case, form.case.storage, form.case.settings.period_hours
    where = has_modes(form, form.charge, form.discharge) & ~data.simultaneous[:, None]
    harmless = _gains_nothing_by_both(case)
    if form.options.modes == "hull":
        where = where & ~harmless
    add_modes(form, "store", ("charge", "discharge"), where, harmless)

    # A charge alone must fit in, and a discharge alone be covered. In the other mode these rows
    # must hold too, with whatever the period before may have left.
    kept, labels, most = _kept(case), form.by_period(data.names), _energy_limits(case)[1]
    most_left = given + kept * values_at(form.bounds()[1], before)
    terms = [(kept, before), (hours * data.charge_efficiency[:, None], form.charge)]
    room = np.maximum(most, most_left) - given
    form.add_rows("room", where, labels, terms=terms, upper=room, rule=MODE)
    terms = [(kept, before), (-hours / data.discharge_efficiency[:, None], form.discharge)]
    needed = _least_stock(case, data.inflow)
    form.add_rows("stock", where, labels, terms=terms, lower=needed, rule=MODE)


def _add_least_rates(form: Formulation) -> None:
    """A rate is 0, or else nothing is missing of its least value: another pair of modes."""
    data, labels = form.case.storage, form.by_period(form.case.storage.names)
    for way in "charge", "discharge":
        least, most = getattr(data, f"{way}_min"), getattr(data, f"{way}_max")
        if not (where := (least > 0) & (most > 0)).any():
            continue
        # No column may be in two pairs, so this one has a copy of the rate.
        rate = form.add_columns(f"{way}_rate", where, labels, upper=most)
        gap = form.add_columns(f"{way}_gap", where, labels, upper=least)
        terms = [(1, form.columns[way].index), (-1, rate)]
        form.add_rows(f"{way}_copy", where, labels, terms=terms, lower=0, upper=0, rule=LEAST_RATE)
        terms = [(1, rate), (1, gap)]
        form.add_rows(f"least_{way}", where, labels, terms=terms, lower=least, rule=LEAST_RATE)
        add_modes(form, "store", (f"{way}_rate", f"{way}_gap"), where, binary=f"{way}_mode")


def _add_costs(form: Formulation, gained: Terms, most: Floats) -> None:
    """`gained` is what the level's row sums, and `most` its side if nothing is spilt."""
    data, settings = form.case.storage, form.case.settings
    labels = form.by_period(data.names)
    form.add_cost(settings.cost_hours * data.charge_cost, form.charge)
    form.add_cost(settings.cost_hours * data.discharge_cost, form.discharge)
    if (paid := data.spill_cost > 0).any():
        spill = form.add_columns("spill", paid, labels, upper=data.inflow)
        terms = [*gained, (settings.period_hours, spill)]
        form.add_rows("spilt", paid, labels, terms=terms, lower=most, rule="storage")
        form.add_cost(settings.cost_hours * data.spill_cost, spill)
    if (value := settings.cost_weight * (data.final_value * ~data.cyclic)[:, None]).any():
        initial, is_first = data.initial_energy[:, None], (value != 0) & (form.periods == 1)
        form.add_cost(
            value, form.add_columns("opening", is_first, labels, lower=initial, upper=initial)
        )
        form.add_cost(-value, form.energy[:, -1:])


@family(
    "StorageBlock",
    declare=_declare,
    tables=("storage",),
    has_cost=True,
    outputs={
        "storage_charge": partial(_net_of_needless, "charge"),
        "storage_discharge": partial(_net_of_needless, "discharge"),
        "stored_energy": "energy",
    },
    index=lambda case: pd.Index(case.storage.names, name="store"),
    words="the limits of the stores",
)
def storage(form: Formulation) -> None:
    """The stores, over the shared variables `charge`, `discharge` and `energy` [store, period].

        level:  0 <= energy[t] - kept * energy[t-1]
                     - h * (charge_efficiency * charge - discharge / discharge_efficiency)
                  <= h * inflow
        may_charge:     charge <= charge_max * store_mode
        may_discharge:  discharge <= discharge_max * (1 - store_mode)
        room:   kept * energy[t-1] + h * charge_efficiency * charge <= energy_max
        stock:  kept * energy[t-1] + h * (inflow - discharge / discharge_efficiency) >= energy_min
        spilt:  the sum in `level` + h * spill >= h * inflow
        charge_copy:      charge = charge_rate
        least_charge:     charge_rate + charge_gap >= charge_min
        may_charge_rate:  charge_rate <= charge_max * charge_mode
        may_charge_gap:   charge_gap <= charge_min * (1 - charge_mode)
        discharge_copy:      discharge = discharge_rate
        least_discharge:     discharge_rate + discharge_gap >= discharge_min
        may_discharge_rate:  discharge_rate <= discharge_max * discharge_mode
        may_discharge_gap:   discharge_gap <= discharge_min * (1 - discharge_mode)
        cost:   cost_hours * (charge_cost * charge + discharge_cost * discharge
                              + spill_cost * spill)
                + cost_weight * final_value * (opening - the last energy)

    Here h is `period_hours` and `kept` is (1 - standing_loss)^h. What the row leaves of the inflow
    is spilt. `energy[0]` is `initial_energy`, or the last period's energy if the store is cyclic.
    The limits and `final_energy` are the variables' bounds.

    The binary `store_mode` is 1 while a store may charge. `room` and `stock` follow from it and
    tighten the relaxation; they give way where the limits change faster than the energy. A store
    that is `simultaneous`, or can only go one way, has none of these. `spilt` and the rows below it
    are there only for a store with a `spill_cost` or a least rate.
    """
    case, data, hours = form.case, form.case.storage, form.case.settings.period_hours
    before, cyclic = earlier(form.energy, 1), data.cyclic
    before[cyclic, 0] = form.energy[cyclic, -1]
    given = _held_before(case)
    terms = [
        *((1, form.energy), (-_kept(case), before)),
        (-hours * data.charge_efficiency[:, None], form.charge),
        (hours / data.discharge_efficiency[:, None], form.discharge),
    ]
    labels, most = form.by_period(data.names), given + hours * data.inflow
    form.add_rows("level", True, labels, terms=terms, lower=given, upper=most, rule="storage")
    _add_modes(form, before, given)
    _add_least_rates(form)
    _add_costs(form, terms, most)
