"""Futures that are drawn as they are needed: forecast errors and forced outages."""

from __future__ import annotations

from numbers import Real
from typing import Any, Self

import numpy as np
from scipy.signal import lfilter

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.case import require_case
from scuc_pyomo.case.data import derived
from scuc_pyomo.case.records import among
from scuc_pyomo.errors import InputError, require_flag, require_whole
from scuc_pyomo.results.energy import follows_profile, fuel_family
from scuc_pyomo.text import listing, quoted
from scuc_pyomo.uncertainty.scenarios import Scenarios

_HOURLY_CORRELATION = 0.9
_MOST_FUTURES = 10_000_000
# Each has its own stream, so that adding one kind leaves the others' draws alone.
_DEMAND, _RENEWABLES, _OUTAGES = range(3)
_BLOCK = 8


def sample_scenarios(
    case: Case,
    count: int,
    *,
    demand_error: float = 0.0,
    renewable_error: float = 0.0,
    forced_outages: bool = False,
    seed: int = 0,
) -> Scenarios:
    """Return equally likely futures. Each depends only on the seed and on its own number.

    Errors are normal, and correlated by 0.9 from one hour to the next. Nothing is drawn until it is
    needed, so reading an attribute of the result draws that for all futures.

    Args:
        demand_error: The standard deviation, as a share, of one error that all buses have.
        renewable_error: Likewise for each wind or solar unit on its own. Its `p_max` stays from 0
            to its highest in the case, and output that must be taken follows.
        forced_outages: Whether units break down and are repaired, by `forced_outage_rate` and
            `repair_hours`. The chain starts in its steady state.
    """
    require_case(case)
    require_whole("count", count, 1, _MOST_FUTURES)
    require_whole("seed", seed, 0, 2**63 - 1)
    for name, share in ("demand_error", demand_error), ("renewable_error", renewable_error):
        if not (isinstance(share, Real) and 0 <= float(share) <= 1):
            raise InputError(
                f"{name} must be a share from 0 to 1, such as 0.03, not {quoted(share)}"
            )
    require_flag("forced_outages", forced_outages)
    if renewable_error and not len(renewables(case)):
        raise InputError("renewable_error would have no effect: no unit has a wind or solar fuel")
    if forced_outages and not case.units.forced_outage_rate.any():
        raise InputError("forced_outages would have no effect: no unit has a forced_outage_rate")
    return _Sample(case, count, float(demand_error), float(renewable_error), forced_outages, seed)


def renewables(case: Case) -> Ints:
    """A unit's fuel says whether it follows the weather. Without one, a profile does."""
    units = case.units
    is_labelled = among([fuel_family(label) or "" for label in units.fuel], "wind", "solar")
    follows = is_labelled | (among(units.fuel, "") & follows_profile(case))
    return np.flatnonzero(follows & ~units.committable & (units.p_min >= 0).all(axis=1))


class _Sample(Scenarios):
    def __init__(
        self, case: Case, count: int, demand: float, renewable: float, outages: bool, seed: int
    ) -> None:
        self._case, self._numbers, self._seed = case, range(count), seed
        self._demand_error, self._renewable_error, self._has_outages = demand, renewable, outages
        self._given, self._probabilities = {}, np.full(count, 1 / count)
        units = case.units
        untimed = np.array(units.names)[
            (units.forced_outage_rate > 0) & np.isnan(units.repair_hours)
        ]
        note = "Without repair_hours, these are out for the whole horizon or not at all"
        self._notes = (f"{note}: {listing(untimed)}.",) if outages and len(untimed) else ()

    def _copy_of(self, name: str) -> Any:
        draws: dict[str, Any] = {"demand": self._demand, "available": self._availability}
        return draws.get(name, self._output_limits)().get(name)

    def _conditions(self) -> dict[str, Any]:
        return self._demand() | self._output_limits() | self._availability()

    def _checked(self, case: Case) -> Self:
        own = self._case
        for what in "unit_names", "bus_names", "periods":
            if getattr(own, what) != getattr(case, what):
                raise InputError(f"the futures were drawn for {own.name}, whose {what} differ")
        return self

    def _part(self, which: slice) -> Self:
        part = super()._part(which)
        part._numbers = self._numbers[which]
        return part

    def _draws(self, kind: int, method: str, *shape: int) -> Floats:
        """Futures share a stream in blocks, since seeding one takes as long as its draws."""
        first, end = self._numbers.start, self._numbers.stop
        blocks = range(first // _BLOCK, -(-end // _BLOCK))
        draws = np.empty((len(blocks), _BLOCK, *shape))
        for block, part in zip(blocks, draws, strict=True):
            getattr(np.random.default_rng([kind, block, self._seed]), method)(out=part)
        return draws.reshape(-1, *shape)[first % _BLOCK :][: end - first]

    def _factors(self, kind: int, rows: int, error: float) -> Floats:
        """Return (future, row, period) factors round 1, with the same spread in every period."""
        kept = _HOURLY_CORRELATION**self._case.settings.period_hours
        shocks = self._draws(kind, "standard_normal", rows, self._case.periods)
        shocks[..., 0] /= np.sqrt(1 - kept**2)
        factors = lfilter([error * np.sqrt(1 - kept**2)], [1.0, -kept], shocks)
        factors += 1.0
        return np.maximum(factors, 0.0, out=factors)

    def _demand(self) -> dict[str, Floats]:
        if not self._demand_error:
            return {}
        return {"demand": self._case.demand * self._factors(_DEMAND, 1, self._demand_error)}

    def _output_limits(self) -> dict[str, Floats]:
        if not self._renewable_error:
            return {}
        units, own = self._case.units, derived(self._case, renewables)
        least, most = units.p_min[own], units.p_max[own]
        drawn = most * self._factors(_RENEWABLES, len(own), self._renewable_error)
        p_min, p_max = (np.tile(limit, (len(self), 1, 1)) for limit in (units.p_min, units.p_max))
        p_max[:, own] = drawn = np.minimum(drawn, most.max(axis=1, keepdims=True))
        p_min[:, own] = np.where(least == most, drawn, np.minimum(least, drawn))
        return {"p_max": p_max} | ({"p_min": p_min} if least.any() else {})

    def _availability(self) -> dict[str, Bools]:
        if not self._has_outages:
            return {}
        case, own = self._case, np.flatnonzero(self._case.units.forced_outage_rate)
        rate, repair = case.units.forced_outage_rate[own], case.units.repair_hours[own]
        # The chain, seen once a period: it keeps its state, or forgets it for the steady one.
        with np.errstate(divide="ignore"):
            memory = np.nan_to_num(
                np.exp(-case.settings.period_hours / (repair * (1 - rate))), nan=1
            )
        chances = self._draws(_OUTAGES, "random", case.periods, len(own))
        available = np.ones((len(self), *case.units.status.shape), dtype=bool)
        is_out = chances[:, 0] < rate
        for t in range(case.periods):
            if t:
                is_out = chances[:, t] < memory * is_out + (1 - memory) * rate
            available[:, own, t] = ~is_out
        return {"available": available}
