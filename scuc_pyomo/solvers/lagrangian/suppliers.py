"""The columns that no unit plans: penalties, stores, links and deployed reserve."""

import copy
from typing import Any, Self

import numpy as np
from scipy import sparse

from scuc_pyomo.arrays import Floats, Ints
from scuc_pyomo.model.balance import most_surplus
from scuc_pyomo.model.formulation import ABSENT, Formulation


class Suppliers:
    """Each lies anywhere within its bounds, since all of its rows are relaxed.

    A penalty gets the upper bound that no dispatch needs to pass. Its term in the dual function
    then stops a multiplier at its price, and keeps the bound true if one goes beyond.
    """

    def __init__(self, form: Formulation, planned: Ints) -> None:
        self._lower, self._upper = form.bounds()
        spilt = form.surplus != ABSENT
        self._upper[form.surplus[spilt]] = (most_surplus(form) * spilt)[spilt]
        other = self._upper > self._lower
        other[planned[planned != ABSENT]] = False
        self.columns = np.flatnonzero(other)
        self._penalty = form.of_kind("penalty")[self.columns]
        self._unlimited = self._penalty & np.isinf(self._upper[self.columns])
        self._upper[self.columns[self._unlimited]] = 0.0
        self._amount = (self._upper - self._lower)[self.columns]
        self.resting = self._lower.copy()
        """The point with each of them at its lower bound, and the units' columns at 0."""
        self.resting[planned[planned != ABSENT]] = 0.0
        cost = form.cost()
        self._cost, self.resting_cost = cost[self.columns], float(cost @ self.resting)
        self._called = np.zeros(len(self.columns), dtype=bool)

    def copy(self) -> Self:
        other = copy.copy(self)
        other._amount, other._called = self._amount.copy(), self._called.copy()
        return other

    def admit(self, matrix: Any, need: Floats) -> None:
        """Call the devices in new rows, and let each penalty ease as much as those may miss."""
        if not len(self.columns):
            return
        terms = matrix[:, self.columns].tocoo()
        self._called[terms.col[~self._penalty[terms.col]]] = True
        if (eases := self._unlimited[terms.col] & (terms.data > 0)).any():
            least = matrix.maximum(0) @ self._lower + matrix.minimum(0) @ self._upper
            wanted = (need - least)[terms.row[eases]] / terms.data[eases]
            np.maximum.at(self._amount, terms.col[eases], wanted)

    def call(self, prices: Floats) -> None:
        """Let those join the master problem for good that these prices would pay for."""
        self._called |= (prices[self.columns] > self._cost) & (self._amount > 0)

    def value(self, prices: Floats, costs: bool = True) -> float:
        """Return their term in the dual function."""
        gains = np.maximum(prices[self.columns] - costs * self._cost, 0.0)
        return float(costs * self.resting_cost - prices @ self.resting - gains @ self._amount)

    def in_full(self, by_column: Any) -> tuple[Any, Floats]:
        """Return what each called one adds to the rows at its upper bound, and what that costs."""
        amount = self._amount[self._called]
        terms = sparse.csr_array(by_column[self.columns[self._called]])
        terms.data *= amount.repeat(np.diff(terms.indptr))
        return terms, self._cost[self._called] * amount

    def point(self, shares: Floats) -> Floats:
        """Return the point at which each called one is used to a share of its range."""
        x = self.resting.copy()
        x[self.columns[self._called]] += shares * self._amount[self._called]
        return x
