"""The devices that a certificate involves, from the tags of its rows, and words for them."""

from scuc_pyomo.case import Case
from scuc_pyomo.case.data import losses, outage_names
from scuc_pyomo.model.modes import MODE
from scuc_pyomo.model.storage import storage
from scuc_pyomo.prefilter.dual import STATED, Row, filter_model
from scuc_pyomo.prefilter.kernel.data import BALANCE, LINE, RESERVE
from scuc_pyomo.text import listing, megawatts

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
        whole = " over the horizon" if data._over_horizon[at] else ""
        miss = f"at least {shortfall:,.6g} {side} of {limit[at, row.period]:,.6g}"
        return f"constraint {names[0]}{whole} is {miss}"

    def _product_text(self, missing: str) -> str:
        (name, row), *others = self.products.items()
        if others or RESERVE in self._kinds:
            names = [*self.products, *["reserve"] * (RESERVE in self._kinds)]
            return f"one of the products {listing(names)} falls at least {missing} short"
        data = self._case.reserve_products
        required = megawatts(data.requirement[data.names.index(name), row.period])
        return f"product {name} falls {missing} short of the {required} required"
