"""Draw on/off vectors for one period, which counts from 0."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.arrays import Bools, Floats
from scuc_pyomo.case import Case
from scuc_validation.reference.grid import grid_of
from scuc_validation.reference.products import market_of

_TRIES = 40
_MOST_HALVINGS = 30
"""Enough to bring some hundred MW down to the default tolerance."""


class States(NamedTuple):
    """(candidate, unit) arrays, as `Prefilter.check_states` takes them."""

    on: Bools
    previous: Floats | None = None
    first: Bools | None = None
    last: Bools | None = None

    def context(self, rows: Any = slice(None)) -> dict[str, Any]:
        """The keyword arguments that go with some of the states."""
        given = zip(self._fields[1:], self[1:], strict=True)
        return {name: values[rows] for name, values in given if values is not None}


def peak_period(case: Case) -> int:
    return int(case.demand.sum(axis=0).argmax())


def random_states(case: Case, t: int, rng: np.random.Generator, shares: Floats) -> Bools:
    """Draw a state for each share, which is the chance that a free unit is on."""
    status = case.units.status[:, t]
    return np.where(
        status < 0, rng.random((len(shares), len(status))) < shares[:, None], status > 0
    )


def uniform_states(case: Case, t: int, rng: np.random.Generator, count: int) -> Bools:
    """Toss a coin for each free unit. One state in fifty then has any one unit switched."""
    on = random_states(case, t, rng, np.full(count, 0.5))
    on[np.arange(count), rng.integers(on.shape[1], size=count)] ^= rng.random(count) < 0.02
    return on


def numbered_states(case: Case, t: int, start: int, count: int) -> Bools:
    """Return part of the list of all states of the units that are free."""
    status = case.units.status[:, t]
    on = np.tile(status > 0, (count, 1))
    bits = np.arange(np.count_nonzero(status < 0))
    on[:, status < 0] = np.arange(start, start + count)[:, None] >> bits & 1
    return on


def passes_capacity_sums(case: Case, t: int, on: Bools) -> Bools:
    """Apply the plain tests: enough capacity and reserve, and not too much minimum output.

    Stores and links count with their whole range, and so does every offer of reserve.
    """
    units, grid = case.units, grid_of(case, t)
    low, high = units.p_min[:, t], units.p_max[:, t]
    member = grid.island[units.bus][:, None] == np.arange(len(grid.first_buses))
    demand, running = grid.by_island(case.demand[:, t]), on.astype(float)
    taken, given = map(grid.by_island, _device_range(case, t))
    least = running @ (low[:, None] * member) + taken
    most = running @ (high[:, None] * member) + given
    spare = np.minimum(
        running @ np.minimum(units.reserve_max[:, t], high - low), most.sum(axis=1) - demand.sum()
    )
    market = market_of(case)
    counted = market.meets[0, market.product] > 0
    swing = (case.storage.charge_max + case.storage.discharge_max)[:, t : t + 1]
    sizes = np.append(high - np.minimum(low, 0), swing)
    offered = np.minimum(case.reserve_offers.limit.max(axis=1), sizes[market.provider])[
        counted
    ].sum()
    balanced = ((least <= demand) & (demand <= most)).all(axis=1)
    return balanced & (spare + offered >= case.reserve[t])


def _device_range(case: Case, t: int) -> Floats:
    """Return the least and the most that stores and links can feed each bus."""
    stores, links, fed = case.storage, case.links, np.zeros((len(case.bus_names), 2))
    if stores.names:
        both = np.column_stack([-stores.charge_max[:, t], stores.discharge_max[:, t]])
        np.add.at(fed, stores.bus, both)
    if links.names:
        sent, island = (
            np.column_stack([links.p_min[:, t], links.p_max[:, t]]),
            grid_of(case, t).island,
        )
        # Within an island, only a link's losses count.
        within = (island[links.from_bus] == island[links.to_bus])[:, None]
        efficiency = links.efficiency[:, None]
        np.add.at(fed, links.from_bus, (within * efficiency - 1) * sent[:, ::-1])
        np.add.at(fed, links.to_bus, ~within * efficiency * sent)
    return fed.T


def capacity_states(case: Case, t: int, rng: np.random.Generator, count: int) -> Bools:
    """Draw distinct states that pass the capacity sums; fewer, where they are scarce."""
    found: dict[bytes, Bools] = {}
    for _ in range(_TRIES):
        on = random_states(case, t, rng, rng.uniform(0.1, 1.0, max(count, 100)))
        found |= {state.tobytes(): state for state in on[passes_capacity_sums(case, t, on)]}
        if len(found) >= count:
            break
    return np.array(list(found.values())[:count], dtype=bool).reshape(-1, len(case.unit_names))


def boundary_states(
    pool: Bools, accepts: Callable[[Bools], Bools], rng: np.random.Generator, count: int
) -> Bools:
    """Find pairs one switch apart, of which `accepts` takes just one; none if it splits no pool.

    With the filter as `accepts`, these are the states that it would get wrong first.
    """
    accepted = accepts(pool)
    if not count or accepted.all() or not accepted.any():
        return pool[:0]
    good, bad = (rng.choice(pool[side], (count + 1) // 2) for side in (accepted, ~accepted))
    while (distance := (good != bad).sum(axis=1)).max() > 1:
        order = np.where(good != bad, rng.random(good.shape), 2).argsort(axis=1).argsort(axis=1)
        middle = good ^ (order < distance[:, None] // 2)
        taken = accepts(middle)[:, None]
        good, bad = np.where(taken, middle, good), np.where(taken, bad, middle)
    return np.concatenate([good, bad])[:count]


def mixed_states(
    case: Case, t: int, accepts: Callable[[Bools], Bools], rng: np.random.Generator, count: int
) -> dict[str, States]:
    """Draw `count` states, a quarter from each sampler. Uniform ones fill any gap."""
    quarter = count // 4
    capacity = capacity_states(case, t, rng, quarter)
    pool = np.concatenate([capacity, random_states(case, t, rng, np.linspace(0, 1, 20))])
    boundary = boundary_states(pool, accepts, rng, quarter)
    running = rng.choice(capacity if len(capacity) else pool, quarter)
    rest = count - len(capacity) - len(boundary) - quarter
    return {
        "uniform": States(uniform_states(case, t, rng, rest)),
        "capacity": States(capacity),
        "boundary": States(boundary),
        "ramp": with_history(case, t, rng, running),
    }


def ramp_boundary_states(
    case: Case, t: int, easy: States, accepts: Callable[..., Bools], rng: np.random.Generator
) -> States:
    """Find pairs that differ only in their previous dispatch, of which `accepts` takes just one.

    Each starts from an `easy` history and a random one, and halves the way up to 30 times.
    """
    assert easy.previous is not None
    low, high = case.units.p_min[:, t], case.units.p_max[:, t]
    loading = rng.random((len(easy.on), 1)) + rng.uniform(-0.5, 0.5, easy.on.shape)
    hard = low + np.clip(loading, 0, 1) * (high - low)

    def passes(on: Bools, previous: Floats) -> Bools:
        return accepts(on, previous=previous, first=np.zeros(on.shape[1], dtype=bool))

    split = passes(easy.on, easy.previous) & ~passes(easy.on, hard)
    on, good, bad = easy.on[split], easy.previous[split], hard[split]
    for going in np.sort(rng.integers(len(on) + 1, size=_MOST_HALVINGS))[::-1]:
        middle = (good[:going] + bad[:going]) / 2
        taken = passes(on[:going], middle)[:, None]
        np.copyto(good[:going], middle, where=taken)
        np.copyto(bad[:going], middle, where=~taken)
    on = np.concatenate([on, on])
    return States(on, np.concatenate([good, bad]), np.zeros_like(on))


def with_history(case: Case, t: int, rng: np.random.Generator, on: Bools) -> States:
    """Give states a previous dispatch near the demand, and units in their first or last period."""
    units = case.units
    low, high = units.p_min[:, t], units.p_max[:, t]
    rate = rng.uniform(0, 0.25, (len(on), 1))
    first, last = on & units.committable & (rng.random((2, *on.shape)) < rate)
    level = (case.demand[:, t].sum() - on @ low) / np.maximum(on @ (high - low), 1e-9)
    spread = rng.choice([0.1, 0.3, 1.0], (len(on), 1))
    loading = np.clip(level[:, None] + spread * rng.normal(size=on.shape), 0, 1)
    previous = low + loading * (high - low)
    # Most units that are about to stop can come down in time, or little else would be tested.
    in_time = last & (rng.random((len(on), 1)) < 0.9)
    from_above = units.shutdown_limit[:, t] + units.ramp_down[:, t]
    previous = np.minimum(previous, np.where(in_time, from_above, high))
    previous[first | (~on & (rng.random(on.shape) < 0.8))] = 0
    # Where a unit can run at 0 MW, only the mask could tell whether it was off.
    clear = np.where((previous == 0) & (units.p_min[:, max(t - 1, 0)] <= 0), 1e-3, previous)
    forms = (previous, first, last), (clear, None, last), (None, first, last)
    return States(on, *forms[rng.choice(3, p=[0.7, 0.2, 0.1])])
