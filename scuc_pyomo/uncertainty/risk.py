"""The indices of a schedule's risk, with their intervals, as figures, text and files."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from scuc_pyomo.arrays import Floats
from scuc_pyomo.case import Case
from scuc_pyomo.files import as_path, atomic_files, write_csv
from scuc_pyomo.results.progress import finite_or_none
from scuc_pyomo.text import counted, printable

_Z = 1.959964
"""The standard errors on each side of a 95% interval."""
_TAIL = 0.05
_WORDS = {
    "expected_cost": ("Expected cost", "{:,.2f}"),
    "tail_cost": ("Cost of the worst 5%", "{:,.2f}"),
    "lolp": ("Chance of shedding", "{:.2%}"),
    "lole": ("Hours of shedding", "{:,.3f}"),
    "eens": ("MWh unserved", "{:,.2f}"),
}


@dataclass(frozen=True, eq=False, repr=False)
class Risk:
    """What `assess` found. Intervals take the futures to be independent draws."""

    case: Case
    cost: Floats
    """(future,), with penalties; `inf` where there is no dispatch at any price."""
    unserved: Floats
    """(future, period) MW; NaN where there is no dispatch."""
    probabilities: Floats
    unserved_price: float
    surplus_price: float
    notes: tuple[str, ...]
    """What was assumed."""
    seconds: float
    _names: tuple[str, ...] = ()

    @property
    def expected_cost(self) -> float:
        return float(self._mean(self.cost)[0])

    @property
    def eens(self) -> float:
        """Expected energy not served, in MWh over the horizon."""
        return self._indices()["eens"][0]

    @property
    def lolp(self) -> float:
        """The chance of any shedding. A future without a dispatch counts as one that sheds."""
        return self._indices()["lolp"][0]

    @property
    def lole(self) -> float:
        """The expected hours with shedding."""
        return self._indices()["lole"][0]

    @property
    def by_period(self) -> pd.DataFrame:
        """Each period's `lolp` and `eens`, with the low and high ends of their 95% intervals."""
        energy = self._mean(self.case.settings.period_hours * self.unserved).clip(0)
        columns = [f"{name}{end}" for name in ("lolp", "eens") for end in ("", "_low", "_high")]
        periods = pd.RangeIndex(1, self.case.periods + 1, name="period")
        return pd.DataFrame(np.r_[self._chance(self.unserved != 0), energy].T, periods, columns)

    def summary(self) -> dict[str, Any]:
        """Return the indices as plain values that `json.dumps` accepts; None where not finite.

        `tail_cost` is the mean of the dearest 5%, which begin at `cost_quantile`. `intervals` has
        each index's 95% interval, and `no_dispatch` counts the futures without one.
        """
        indices = {name: list(map(finite_or_none, own)) for name, own in self._indices().items()}
        return {
            "case": self.case.name,
            "futures": len(self.cost),
            "no_dispatch": int(np.isinf(self.cost).sum()),
            **{name: own[0] for name, own in indices.items()},
            "cost_quantile": finite_or_none(self._quantile(1 - _TAIL)),
            "intervals": {name: own[1:] for name, own in indices.items()},
            "unserved_price": self.unserved_price,
            "surplus_price": self.surplus_price,
            "currency": self.case.settings.currency or None,
            "seconds": self.seconds,
            "notes": list(self.notes),
        }

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write `risk.json`, `risk_by_period.csv` and `risk_by_future.csv`, all or none."""
        self._write(as_path(folder))

    def _write(self, folder: Path, also: Callable[[Path], None] | None = None) -> None:
        energy = self.case.settings.period_hours * self.unserved.sum(axis=1)
        columns = {"probability": self.probabilities, "cost": self.cost, "unserved_mwh": energy}
        labels = pd.Index(self._names or range(1, len(energy) + 1), name="future")
        futures = pd.DataFrame(columns, labels)
        with atomic_files(folder, ()) as scratch:
            write_csv(futures, scratch / "risk_by_future.csv", index=True)
            write_csv(self.by_period, scratch / "risk_by_period.csv", index=True)
            text = json.dumps(self.summary(), indent=2, allow_nan=False)
            (scratch / "risk.json").write_text(text + "\n", encoding="utf-8")
            if also is not None:
                also(scratch)

    def __repr__(self) -> str:
        lines = [f"{name:<22}{value:>16}  {interval}" for name, value, interval in self._figures()]
        return printable("\n  ".join([self._title, *map(str.rstrip, lines), *self.notes]))

    @property
    def _title(self) -> str:
        return f"{self.case.name}: one schedule in {counted(len(self.cost), 'future')}"

    def _figures(self) -> Iterator[tuple[str, str, str]]:
        for name, figures in self._indices().items():
            words, form = _WORDS[name]
            value, low, high = (
                "unknown" if np.isnan(each) else form.format(each) for each in figures
            )
            yield words, value, f"95%: {low} to {high}" if np.isfinite(figures).all() else ""

    def _indices(self) -> dict[str, list[float]]:
        """Return each index with the ends of its interval."""
        hours, edge = self.case.settings.period_hours, self._quantile(1 - _TAIL)
        # The tail's mean is a mean over all futures of this, so it has an interval like the rest.
        in_tail = edge + (self.cost - edge).clip(0) / _TAIL if edge < np.inf else self.cost
        indices = {
            "expected_cost": self._mean(self.cost),
            "tail_cost": self._mean(in_tail),
            "lolp": self._chance((self.unserved != 0).any(axis=1)),
            "lole": self._mean(hours * np.sign(self.unserved).sum(axis=1)).clip(0),
            "eens": self._mean(hours * self.unserved.sum(axis=1)).clip(0),
        }
        return {name: figures.tolist() for name, figures in indices.items()}

    def _quantile(self, share: float) -> float:
        order = np.argsort(self.cost)
        return float(self.cost[order[self.probabilities[order].cumsum().searchsorted(share)]])

    def _mean(self, values: Floats) -> Floats:
        """Return the mean over the futures, and its interval. One future gives none."""
        possible = self.probabilities > 0
        weights, values = self.probabilities[possible], values[possible]
        with np.errstate(invalid="ignore", divide="ignore"):
            mean = weights @ values
            error = np.sqrt(weights**2 @ (values - mean) ** 2 / (1 - 1 / len(weights)))
        return np.array([mean, mean - _Z * error, mean + _Z * error])

    def _chance(self, happens: Any) -> Floats:
        """Wilson's interval has some width even for what never happened."""
        chance = np.clip(self.probabilities @ happens, 0, 1)
        pull = _Z**2 * (self.probabilities**2).sum()
        middle, half = chance + pull / 2, np.sqrt(pull * chance * (1 - chance) + pull**2 / 4)
        return np.array([chance, (middle - half) / (1 + pull), (middle + half) / (1 + pull)]).clip(
            0, 1
        )
