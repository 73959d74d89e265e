"""Iterated local search: descend, kick the schedule out of its hollow, and descend again.

The walk may pass through schedules that miss a hard limit, at a price, since most good changes need
a unit to leave before others take its place. Its costs only guide: the caller checks what it gets.
"""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.arrays import Bools, Floats, Ints
from scuc_pyomo.case import Case
from scuc_pyomo.case.devices import EVENTS
from scuc_pyomo.case.records import among, positions_in
from scuc_pyomo.case.units import FREE
from scuc_pyomo.highs import seconds_until
from scuc_pyomo.model.costs import merit_order_prices
from scuc_pyomo.model.formulation import ABSENT, Formulation
from scuc_pyomo.model.modes import Modes
from scuc_pyomo.model.transmission import LineKeys
from scuc_pyomo.prefilter.programs.solver import Walker
from scuc_pyomo.solvers.local_search import DECIDED
from scuc_pyomo.solvers.local_search.moves import Focus, MoveRules, draw_moves
from scuc_pyomo.solvers.repair.patterns import nearest_patterns
from scuc_pyomo.tolerances import CHECK, FEASIBILITY

# All are counts, not times, so that runs repeat. Halving or doubling any of them changes little.
_BATCH, _KICKS_RANKED = 24, 6
_AFTER_KICK, _QUICK, _TRIALS_PER_STATUS = 1, 4, 0.5
"""The patience of a descent: two in trials per unit, and that of the thorough one."""
_PATIENCE = 200
"""The kicks without gain that end a search, unless it took longer to get there."""
_WORTH_GOING_ON, _WIDEST_GAP = 0.02, 0.01
"""A gain counts if it is that share of the gap, or of this one if that is less."""
_KICKS_PER_START, _UNITS_PER_START = 15, 14
"""After so many kicks without a clear gain, so many units are rounded anew from the relaxation."""
_KICKS_PER_OFFER, _SHARE_OF_GAP = 25, 0.3
_PARTNERS = 0.35
_TIME_SHARE = 0.9
"""Of the time that is left. The rest is kept for a dispatch."""
_REACH = 3
"""The periods on each side of a kick in which the descent moves."""
_HEAT, _PROMISING = 2e-4, 1.5e-3
"""As shares of the cost: the usual loss that is accepted, and one that is worth more descent."""
_LEAST_GAIN, _CLEAR_GAIN = 1e-6, 2e-5
_MISLED = 1e-3
_MISS_PRICE = 40.0
"""Of a MWh that is short, as a multiple of the highest price in the merit order."""
_LINES_RELIEVED = 10.0

Surcharge = Callable[[Bools], Floats]
"""Takes (N, unit, period) schedules, and returns what each pays by period beside its dispatch."""
Offer = Callable[[Bools], float]
"""Dispatches a schedule, and returns its true cost or `inf`."""


class _Position(NamedTuple):
    on: Bools
    cost: float
    is_feasible: bool
    lacking: Floats
    """By period: above 0 where more capacity would help, and below where less would."""


class LocalSearch:
    """It keeps its workspace and its best schedule from one call to the next."""

    def __init__(self, case: Case, surcharge: Surcharge | None = None, seed: int = 0) -> None:
        self._case, self._surcharge, units = case, surcharge, case.units
        self._random = np.random.default_rng(seed)
        self._rules = MoveRules(
            free=np.flatnonzero((units.status == FREE).any(axis=1)),
            status=units.status.copy(),
            min_up=units.min_up.copy(),
            min_down=units.min_down.copy(),
            initial_status=units.initial_status.copy(),
            size=units.p_max.max(axis=1),
            hour=max(round(1 / case.settings.period_hours), 1),
            random=self._random.integers(1, 2**63, 1, np.uint64),
            row=np.zeros(case.periods, dtype=bool),
        )
        self._trials = np.zeros((_BATCH, *units.status.shape), dtype=bool)
        self._at = self._best = _Position(self._trials[0], np.inf, False, np.zeros(case.periods))
        self._deadline = self._offered = self._kicked = np.inf
        self._modes = False
        self.relaxed: Floats | None = None
        """The (unit, period) statuses of a relaxation, from which the search may start anew."""

    @cached_property
    def _walker(self) -> Walker:
        return Walker(_softened(self._case), FEASIBILITY, _CLEAR_GAIN / 2, _BATCH, self._modes)

    @cached_property
    def _misses(self) -> Ints:
        layout = self._walker.layout
        return layout.position(_misses(layout.model.form, self._case))

    def line_keys(self) -> LineKeys:
        """Return the line rows that some schedule on the way has broken."""
        return self._walker.line_keys() if "_walker" in vars(self) else LineKeys.of([])

    def improve(
        self, on: Bools, offer: Offer, seconds: float, enough: float, kicks: float = 0.0
    ) -> None:
        """Hand each schedule that `improved` yields to `offer`."""
        deadline = time.monotonic() + seconds
        for better in self.improved(on, seconds, enough, kicks):
            if self._is_misled(offer(better)):
                self._modes, self._offered, self._kicked = True, np.inf, np.inf
                self._best = _Position(~better, np.inf, False, self._best.lacking)
                del self._walker, self._misses
                self.improve(better, offer, seconds_until(deadline), enough, kicks)
                return

    def _is_misled(self, true_cost: float) -> bool:
        """Modes slow the walk, so it keeps them only once an offer has proved dearer in truth."""
        is_dearer = true_cost > self._best.cost + _MISLED * abs(self._best.cost)
        may_clash = not self._modes and len(Modes.of(self._walker.layout.model.form).first) > 0
        return is_dearer and may_clash and self._surcharge is None

    def improved(
        self, on: Bools, seconds: float, enough: float = -np.inf, kicks: float = 0.0
    ) -> Iterator[Bools]:
        """Yield ever cheaper schedules from any start, until one costs no more than `enough`.

        `kicks` is the share of the usual patience with which it goes on after the first descent.
        """
        self._deadline = time.monotonic() + _TIME_SHARE * seconds
        free, on = self._rules.free, on.copy()
        if not len(free):
            yield self._rules.status == 1
            return
        if self._best.is_feasible and self._surcharge is not None:  # It may have changed.
            self._best = self._at if self._jump(self._best.on) else self._best
            self._offered = max(self._offered, self._best.cost)
        if not self._jump(on):
            on = np.where(self._rules.status == FREE, on, self._rules.status == 1)
            on[free] = nearest_patterns(self._case, free, on[free]).on
            if not self._jump(on):
                return
        if not np.array_equal(on, self._best.on):
            self._descend(self._everywhere(), _QUICK * len(free), enough)
        self._note_best()
        yield from self._offers(enough, _SHARE_OF_GAP)
        gained = self._best.cost < self._kicked - _CLEAR_GAIN * abs(self._best.cost)
        is_new = gained or self._kicked == np.inf
        if kicks and is_new and (not self._best.is_feasible or self._jump(self._best.on)):
            statuses = np.count_nonzero(self._rules.status == FREE)
            self._descend(self._everywhere(), _TRIALS_PER_STATUS * statuses, enough)
            self._note_best()
            yield from self._kicks(enough, kicks * _PATIENCE)
            self._kicked = self._best.cost
            yield from self._offers(enough, 0.0)

    def _offers(self, enough: float, share: float) -> Iterator[Bools]:
        """The caller's dispatch takes long, so a gain must close some share of what is left."""
        gain, left = self._offered - self._best.cost, max(self._best.cost - enough, 0.0)
        is_last = time.monotonic() >= self._deadline or not left < np.inf
        if self._best.is_feasible and gain > (0.0 if is_last else share * left):
            self._offered = self._best.cost
            yield self._best.on

    def _kicks(self, enough: float, patience: float) -> Iterator[Bools]:
        home, count, last_gain, last_progress = self._at, 0, 0, 0
        while count - last_gain < max(patience, last_gain) and not self._is_over(enough):
            count += 1
            starts_anew = self.relaxed is not None and count > last_progress + _KICKS_PER_START
            if starts_anew:
                self._start_anew()
            else:
                self._kick(home)
            heat, best_cost = _HEAT * abs(home.cost), self._best.cost
            if starts_anew or self._at.cost < home.cost - heat:
                last_progress = count
            allowed = home.cost + heat * self._random.exponential()
            if starts_anew or (self._at.is_feasible, -self._at.cost) > (home.is_feasible, -allowed):
                home = self._at
            left = min(home.cost - enough, _WIDEST_GAP * abs(home.cost))
            if self._note_best() and best_cost - home.cost > _WORTH_GOING_ON * left:
                last_gain = count
            if home is not self._at and not self._jump(home.on):
                break
            if count % _KICKS_PER_OFFER == 0:
                yield from self._offers(enough, _SHARE_OF_GAP)

    def _start_anew(self) -> None:
        """Take units in which the best schedule leaves the relaxation, and round each at random."""
        assert self.relaxed is not None
        on = (self._best if self._best.is_feasible else self._at).on.copy()
        differing = np.flatnonzero((np.abs(on - self.relaxed) > DECIDED).any(axis=1))
        units = np.sort(self._random.permutation(differing)[:_UNITS_PER_START])
        thresholds = self._random.uniform(DECIDED, 1 - DECIDED, (len(units), 1))
        on[units] = nearest_patterns(self._case, units, self.relaxed[units] > thresholds).on
        if self._jump(on):
            self._descend(self._everywhere(), _QUICK * len(self._rules.free))

    def _kick(self, home: _Position) -> None:
        """Of a few moves of larger units, force the one that the duals like best, and descend."""
        sizes = self._rules.size[self._rules.free].clip(CHECK)
        least = self._random.choice(sizes, p=np.sqrt(sizes) / np.sqrt(sizes).sum())
        trials = self._draw(self._everywhere()._replace(least_size=float(least)), _KICKS_RANKED)
        if not len(trials):
            return
        kicked = trials[self._walker.bounds(trials).argmin()].copy()
        changed, reach = kicked != home.on, _REACH * self._rules.hour
        if changed.any() and self._jump(kicked):
            periods = np.flatnonzero(changed.any(axis=0)).tolist()
            end = min(periods[-1] + 1 + reach, self._case.periods)
            focus = self._everywhere()._replace(first=max(periods[0] - reach, 0), end=end)
            failures = len(sizes) * _AFTER_KICK
            # Its largest unit is held at first, or the descent would just undo it.
            held = int((changed.sum(axis=1) * self._rules.size).argmax())
            self._descend(focus._replace(held=held), failures)
            if self._at.cost < home.cost + _PROMISING * abs(home.cost):
                self._descend(focus, 2 * failures)

    def _descend(self, focus: Focus, patience: float, enough: float = -np.inf) -> None:
        """Take every gain, until so many trials in a row have together gained next to nothing."""
        trials, mark = 0, self._at.cost
        while trials < patience and time.monotonic() < self._deadline:
            if self._at.is_feasible and self._at.cost <= enough:
                return
            at = self._at
            has_moved = self._step(self._draw(focus, _BATCH), at.cost - _LEAST_GAIN * abs(at.cost))
            trials += _BATCH // 2 if has_moved else _BATCH
            if self._at.cost < mark - _CLEAR_GAIN * abs(mark) or (has_moved and not at.is_feasible):
                trials, mark = 0, self._at.cost

    def _everywhere(self) -> Focus:
        return Focus(0, self._case.periods, ABSENT, 0.0, _PARTNERS)

    def _draw(self, focus: Focus, count: int) -> Bools:
        at = self._at
        return self._trials[
            : draw_moves(self._rules, at.on, at.lacking, focus, self._trials[:count])
        ]

    def _jump(self, on: Bools) -> bool:
        return self._step(np.array(on[None], dtype=bool, order="C"), np.inf)

    def _step(self, trials: Bools, cutoff: float) -> bool:
        """Move to the first of them that costs no more than the cutoff."""
        more = np.zeros((len(trials), 1)) if self._surcharge is None else self._surcharge(trials)
        taken, cost = self._walker.step(trials, cutoff - more.sum(axis=1))
        if taken == ABSENT:
            return False
        unserved, surplus, shortfall, _ = self._walker.penalties
        lacking = unserved + shortfall - surplus + more[taken]
        self._at = _Position(
            on=trials[taken].copy(),
            cost=cost + more[taken].sum(),
            is_feasible=self._walker.x[self._misses].max(initial=0.0) <= FEASIBILITY,
            lacking=np.where(np.abs(lacking) > FEASIBILITY, lacking, 0.0),
        )
        return True

    def _note_best(self) -> bool:
        if is_better := self._at.is_feasible and self._at.cost < self._best.cost:
            self._best = self._at
        return is_better

    def _is_over(self, enough: float) -> bool:
        return self._best.cost <= enough or time.monotonic() >= self._deadline


def _softened(case: Case) -> Case:
    """Price the balance, reserves and constraints where they are hard. Reserve is the cheapest."""
    settings, products = case.settings, case.reserve_products
    highest = np.abs(merit_order_prices(case, slice(None), case.demand.sum(axis=0))).max()
    price = _MISS_PRICE * max(float(highest), 1.0)
    # Or the walk would rather miss the balance than pay for overloads.
    overloads = case.lines.overload_price[np.isfinite(case.lines.overload_price)]
    balance = max(price, _LINES_RELIEVED * overloads.max(initial=0.0))
    prices = dict.fromkeys(("unserved_price", "surplus_price"), balance)
    prices["reserve_shortfall_price"] = price / 2
    prices = {name: new for name, new in prices.items() if np.isinf(getattr(settings, name))}
    of_products = np.where(np.isinf(products.shortfall_price), price / 2, products.shortfall_price)
    terms, sums = case.constraint_terms, case.constraints
    # A status stands for all of a unit's MW.
    megawatts = np.where(among(terms.quantity, "on", *EVENTS), case.units.p_max.max(initial=1), 1.0)
    per_mw = np.full(len(sums.names), FEASIBILITY)
    sizes = np.abs(terms._weights).max(axis=1, initial=0.0) / megawatts
    np.maximum.at(per_mw, positions_in(sums.names, terms.names), sizes)
    return replace(
        case,
        constraints=replace(sums, price=np.where(np.isinf(sums.price), price / per_mw, sums.price)),
        settings=replace(settings, **prices),  # type: ignore[arg-type]
        reserve_products=replace(products, shortfall_price=of_products),
    )


def _misses(softened: Formulation, case: Case) -> Ints:
    """Return the columns that ease a limit which is hard in the case."""
    prices: dict[str, Any] = {
        "unserved": case.settings.unserved_price,
        "surplus": case.settings.surplus_price,
        "shortfall": case.settings.reserve_shortfall_price,
        "product_shortfall": case.reserve_products.shortfall_price[:, None],
        **dict.fromkeys(("below_min", "above_max"), case.constraints.price[:, None]),
    }
    groups = ((softened.columns[name], prices[name]) for name in prices if name in softened.columns)
    return np.concatenate([group.pick(group.index)[group.pick(np.isinf(p))] for group, p in groups])
