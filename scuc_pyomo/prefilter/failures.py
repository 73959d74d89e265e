"""The most telling certificate of each failure, and the devices that it involves."""

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scuc_pyomo.arrays import Bools, Floats
from scuc_pyomo.case import Case
from scuc_pyomo.case.data import losses, outage_names
from scuc_pyomo.deadlines import check_time
from scuc_pyomo.model.modes import MODE
from scuc_pyomo.model.storage import storage
from scuc_pyomo.prefilter.dual import (
    STATED,
    Prices,
    Ray,
    Row,
    filter_model,
    has_only_units,
    prices_of,
)
from scuc_pyomo.prefilter.engine import Engine
from scuc_pyomo.prefilter.kernel import data
from scuc_pyomo.prefilter.kernel.data import BALANCE, LINE, RESERVE
from scuc_pyomo.prefilter.kernel.explaining import explain_periods
from scuc_pyomo.prefilter.thermal import ThermalEngine
from scuc_pyomo.prefilter.windows import STAGES, Span
from scuc_pyomo.text import listing, megawatts


class Failure(NamedTuple):
    """A certificate, scaled so that -c(lambda) is the shortfall in MW."""

    rows: list[Row]
    shortfall: float
    periods: list[int]
    alpha: Floats
    """(period touched, unit), like `mu`."""
    mu: Floats
    prices: Prices | None = None
    """All that a unit earns, in a case with devices."""


def failures_in(
    engine: Engine, span: Span, skipped: set[int], rejection: Callable[[], Ray | None]
) -> list[Failure]:
    """Look at each period of the span but the `skipped`. If none fails, use the `rejection`."""
    check_time()
    wanted = np.zeros(engine.case.periods, dtype=bool)
    wanted[span.periods] = True
    wanted[list(skipped)] = False
    if isinstance(engine, ThermalEngine):
        failures = _by_dense_test(engine, span, wanted)
    else:
        periods = (span.part(t, t + 1) for t in np.flatnonzero(wanted).tolist())
        found = (_by_stages(engine, one) for one in periods if not engine.passes(one))
        failures = [failure for failure in found if failure is not None]
    if not failures and (ray := rejection()) is not None:
        return [_of_horizon(engine, span, ray)]
    return failures


def _by_dense_test(engine: ThermalEngine, span: Span, wanted: Bools) -> list[Failure]:
    outcomes, windows = np.empty(len(wanted), np.int64), span.windows
    with engine.buffers() as buffers:
        if len(span.on) < len(wanted):
            windows = buffers.windows
            for whole, part in zip(windows, span.windows, strict=True):
                whole[span.periods] = part
        failing, arguments = (
            buffers.failing,
            (engine.grid, engine.fleet, windows, buffers.work, wanted),
        )
        explain_periods(*arguments, engine.tolerance, failing, outcomes)
        by_period = _read_failing_rows(engine, failing)
    for t in np.flatnonzero(outcomes == data.UNDECIDED).tolist():
        if (failure := _by_stages(engine, span.part(t, t + 1))) is not None:
            by_period[t] = [failure]
    return [failure for t in sorted(by_period) for failure in by_period[t]]


def _read_failing_rows(
    engine: ThermalEngine, failing: data.FailingRows
) -> dict[int, list[Failure]]:
    count, watched = failing.rows[0], engine.watched
    noted = zip(failing.keys[:count].tolist(), failing.figures[:count].tolist(), strict=True)
    by_period: dict[int, list[Failure]] = defaultdict(list)
    for at, ((first, kind, t, subject, outage), (direction, weight, shortfall)) in enumerate(noted):
        if at == first:
            prices = failing.alpha[at : at + 1].copy(), failing.mu[at : at + 1].copy()
            by_period[t].append(Failure([], shortfall, [t], *prices))
        if kind == data.LINE:
            subject = watched.item(subject)
            outage = outage if outage == data.NONE else watched.item(outage)
        by_period[t][-1].rows.append(Row(kind, t, subject, outage, direction, weight))
    return dict(by_period)


def _failure(engine: Engine, span: Span, ray: Ray) -> Failure:
    prices = prices_of(engine.case, ray)
    shortfall, mu = -float(span.terms(prices).sum()), np.broadcast_to(prices.mu, prices.alpha.shape)
    whole = None if has_only_units(engine.case) else prices
    return Failure(
        rows=ray.rows(),
        shortfall=shortfall,
        periods=prices.periods.tolist(),
        alpha=prices.alpha,
        mu=mu,
        prices=whole,
    )


def _least_miss(engine: Engine, span: Span, easing: str) -> Failure | None:
    violation, ray = engine.least_violation(span, easing)
    failure = _failure(engine, span, ray) if 0 < violation < np.inf and len(ray.kind) else None
    return failure if failure and failure.shortfall > engine.tolerance / 4 else None


def _by_stages(engine: Engine, span: Span) -> Failure | None:
    """Explain a period by the first kind of row that cannot be met once those before it are."""
    check_time()
    model = filter_model(engine.case)
    groups = np.unique(model.group[model.alone & (model.period == span.first)])
    rules = {model.groups[group].rule for group in groups}
    stages = (name for name, stage_rules in STAGES.items() if rules.intersection(stage_rules))
    for easing in (*stages, "lines"):
        if failure := _least_miss(engine, span, easing):
            return failure
    ray = engine.prove_window(span).ray
    return None if ray is None else _failure(engine, span, ray.scaled_by_system(engine.case))


def _of_horizon(engine: Engine, span: Span, found: Ray) -> Failure:
    """If only the constraints over several periods stand in the way, say by how much."""
    has_lasting = span.whole and filter_model(engine.case).lasting.any()
    failure = _least_miss(engine, span, "lasting") if has_lasting else None
    return failure or _failure(engine, span, found.scaled_by_system(engine.case))


_WORDED = ("ramp", "storage", "product", "constraint", "contingency")


class Involved:
    """Each kind holds its elements by name, with the weightiest row of each."""

    def __init__(self, case: Case, rows: list[Row]) -> None:
        self._case, self._kinds = case, {row.kind for row in rows}
        found: dict[str, dict[str, Row]] = {rule: {} for rule in _WORDED}
        self._other_words: list[str] = []
        self.modes: dict[str, str] = {}
        """The devices that would have to run both ways, by name, each in words."""
        self.ties_periods, self.lasting, lasting_weight = False, list[str](), 0.0
        for row in (row for row in rows if row.kind == STATED):
            model = filter_model(case)
            rule, family = model.rule(row.subject), model.groups[model.group[row.subject]].family
            if model.groups[model.group[row.subject]].name == "stock":
                # It is a row of the modes, but running both ways would not fill the store.
                rule, row = "storage", row._replace(direction=-1.0)
            self.ties_periods |= not model.alone[row.subject]
            if rule in found:
                found[rule].setdefault(name := str(model.key(row.subject)[0]), row)
            elif rule == MODE:
                name = str(model.key(row.subject)[0])
                self.modes[name] = f"{'store' if family is storage else 'link'} {name}"
            elif model.coupling[row.subject] or not model.alone[row.subject]:
                self._other_words.append(family.words)
            if model.lasting[row.subject]:
                self.lasting.append(name)
                lasting_weight += row.weight
        self.weighs_only_lasting = abs(lasting_weight - 1.0) < 1e-6
        """Whether the shortfall is in the units of the constraints over several periods."""
        ramps, self.stores, self.products, self.constraints, self.contingencies = found.values()
        self.ramped = tuple(sorted(ramps, key=case.unit_names.index))
        for row in (row for row in rows if row.kind == LINE and row.outage in losses(case)):
            if len(losses(case)[row.outage].units):
                self.contingencies.setdefault(outage_names(case)[row.outage], row)

    @property
    def names(self) -> tuple[str, ...]:
        devices = dict.fromkeys([*self.stores, *self.modes])
        return *devices, *self.products, *self.constraints, *self.contingencies

    @property
    def needs(self) -> list[str]:
        return [
            *(f"the requirement of {name}" for name in self.products),
            *(f"constraint {name}" for name in self.constraints),
            *(f"the reserve for {name}" for name in self.contingencies),
        ]

    @property
    def own_limits(self) -> list[str]:
        ramps = [f"the ramps of {listing(self.ramped)}"] if self.ramped else []
        return [*ramps, *dict.fromkeys(self._other_words)]

    @property
    def store_states(self) -> str:
        """Tell from the side of its row whether a store lacks energy or room."""
        model, states = filter_model(self._case), []
        for name, row in self.stores.items():
            for_room = model.groups[model.group[row.subject]].name == "energy_down"
            states.append(
                f"store {name} {'is full' if for_room or row.direction > 0 else 'runs dry'}"
            )
        return listing(states)

    @property
    def undelivered(self) -> str:
        return f"the reserve for contingency {listing(self.contingencies)} cannot be delivered"

    def in_one_period(self, shortfall: float) -> tuple[str, str] | None:
        """Word a failure without lines by its most particular rows, if those are the devices'."""
        missing = megawatts(shortfall)
        if self.contingencies:
            lost = f"the output that contingency {listing(self.contingencies)} loses"
            return "contingency", f"the upward reserve cannot make up {lost}, by {missing}"
        if self.constraints:
            return "constraint", self.constraint_text(shortfall)
        if self.products:
            return "reserve", self._product_text(missing)
        if self._other_words:
            return "constraint", f"{listing(self.own_limits)} are missed by at least {missing}"
        if self.stores and not self._kinds & {BALANCE, RESERVE}:
            return "storage", f"{self.store_states}, and misses its own limits by {missing}h"
        return None

    def constraint_text(self, shortfall: float) -> str:
        names = list(dict.fromkeys(self.lasting or self.constraints))
        if len(names) > 1:
            return f"one of the constraints {listing(names)} is missed by at least {shortfall:,.6g}"
        data, row = self._case.constraints, self.constraints[names[0]]
        at, too_low = data.names.index(names[0]), row.direction > 0
        side, limit = ("below its min", data.min) if too_low else ("above its max", data.max)
        whole = f" over the {'horizon' if data._over_horizon[at] else data.span[at]}" * int(
            data._lasts[at]
        )
        miss = f"at least {shortfall:,.6g} {side} of {limit[at, row.period]:,.6g}"
        return f"constraint {names[0]}{whole} is {miss}"

    def _product_text(self, missing: str) -> str:
        (name, row), *others = self.products.items()
        if others or RESERVE in self._kinds:
            names = [*self.products, "reserve"] if RESERVE in self._kinds else [*self.products]
            return f"one of the products {listing(names)} falls at least {missing} short"
        data = self._case.reserve_products
        required = megawatts(data.requirement[data.names.index(name), row.period])
        return f"product {name} falls {missing} short of the {required} required"
