"""The numerical results of Guo (2012), worked out again on the bundled 31-bus system."""

from dataclasses import dataclass
from pathlib import Path
from statistics import median
from timeit import repeat
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import scuc_pyomo as scuc
from scuc_pyomo.arrays import Bools, Floats
from scuc_pyomo.files import write_csv
from scuc_pyomo.report import figure as style
from scuc_pyomo.report import plot_commitment
from scuc_pyomo.report.page import Page
from scuc_pyomo.text import listing
from scuc_validation.reference import Reference
from scuc_validation.state_samplers import numbered_states, passes_capacity_sums

HOUR = 8
"""The hour that the paper's Figure 2 shows."""

_GAP = 1e-4
_STEPS = 200


@dataclass(frozen=True)
class PaperResults:
    verdict: scuc.Verdict
    hours: pd.DataFrame
    microseconds: dict[str, float]
    costs: pd.DataFrame
    traces: dict[tuple[str, str], Floats]
    """c(lambda) by step, for each (state, method)."""
    infeasible_state: str

    @property
    def agrees(self) -> bool:
        by_both = self.hours["feasible"] & self.hours["feasible_in_highs"]
        return bool(self.verdict.feasible and by_both.all())

    def facts(self) -> list[tuple[str, str]]:
        passed, times = self.hours["feasible"].sum(), self.microseconds
        confirmed = (self.hours["feasible"] == self.hours["feasible_in_highs"]).sum()
        return [
            ("Table 6", f"{passed} of 24 hours pass; HiGHS agrees in {confirmed}"),
            ("Whole day", "feasible, ramps included" if self.verdict.feasible else "infeasible"),
            ("Time", f"{times['screen']:,.0f} µs for 24 hours, {times['check']:,.0f} µs exactly"),
            ("The paper", "within 2.3 s, in MATLAB 7 on other hardware, so no ratio follows"),
            ("Figure 2", f"its infeasible state is {self.infeasible_state}"),
        ]


def reproduce() -> PaperResults:
    case = scuc.read_case("guo31")
    table6 = scuc.read_schedule("guo31_table6", case).to_numpy()
    prefilter, reference = scuc.Prefilter(case), Reference(case)
    hours = pd.DataFrame(
        {
            "hour": t,
            "units_on": int(state.sum()),
            "feasible": prefilter.check_states(state, t).feasible[0],
            "feasible_in_highs": reference.state_violation(state, t) <= prefilter.tolerance,
        }
        for t, state in enumerate(table6.T, start=1)
    )
    solutions = {
        "Table 6": scuc.dispatch(case, table6),
        "Lagrangian": scuc.solve(case, method="lagrangian", gap=_GAP),
        "MILP": scuc.solve(case, gap=_GAP),
    }
    costs = pd.DataFrame(
        {"schedule": name, "cost": each.cost, "bound": None if name == "Table 6" else each.bound}
        for name, each in solutions.items()
    )
    start = (solutions["Lagrangian"].multipliers or {}).get(HOUR)
    states = {"Table 6": (given := table6[:, HOUR - 1]), "infeasible": _congested(prefilter, given)}
    subgradient = scuc.Prefilter(case, method="subgradient", steps=_STEPS)
    traces = {}
    for name, state in states.items():
        traces[name, "subgradient"] = subgradient.check_states(state, HOUR, multipliers=start)[
            0
        ].trace
        traces[name, "exact"] = prefilter.check_states(state, HOUR)[0].trace
    times = {
        test.__name__: _microseconds(test, table6) for test in (prefilter.screen, prefilter.check)
    }
    difference = _difference(case, given, states["infeasible"])
    return PaperResults(prefilter.check(table6), hours, times, costs, traces, difference)


def _microseconds(test: Any, schedule: Bools) -> float:
    return 1e6 * median(repeat(lambda: test(schedule), number=1, repeat=201))


def _congested(prefilter: scuc.Prefilter, near: Bools) -> Bools:
    """Return the nearest state that passes the capacity sums and yet fails on its lines."""
    case = prefilter.case
    states = numbered_states(case, HOUR - 1, 0, 2 ** len(near))
    states = states[passes_capacity_sums(case, HOUR - 1, states)]
    states = states[prefilter.check_states(states, HOUR).rejected]
    return states[(states != near).sum(axis=1).argmin()]


def _difference(case: scuc.Case, given: Bools, state: Bools) -> str:
    changed = np.flatnonzero(given != state)
    switches = (f"{case.unit_names[unit]} {'on' if state[unit] else 'off'}" for unit in changed)
    return f"Table 6's hour {HOUR} with {listing(switches)}"


def plot_figure_2(results: PaperResults) -> Figure:
    title = f"c(λ) at hour {HOUR}: below 0 proves a state infeasible"
    figure, axes = style.new_plot(title, "Subgradient step, or pivot", "c(λ) in MW, with Σλ = 1", 4)
    for (state, method), trace in results.traces.items():
        # The exact method proves feasibility by a dispatch, so only its rejection has a curve.
        if method == "subgradient" or state == "infeasible":
            colour = style.BLUE if state == "Table 6" else style.RED
            look = "-" if method == "subgradient" else "o--"
            steps = np.arange(len(trace)) + (method == "exact")
            axes.plot(steps, trace, look, color=colour, label=f"{state} state, {method}")
    axes.axhline(0, color=style.GREY, lw=1)
    axes.set_xscale("symlog", linthresh=10, linscale=1.5)
    axes.set_xticks([0, 2, 4, 6, 8, 10, 20, 50, 100, 200])
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_xlim(-0.3, _STEPS)
    style.add_legend(axes)
    return figure


def write_results(results: PaperResults, folder: Path, page_name: str) -> None:
    figure, page = plot_figure_2(results), Page("Guo (2012), reproduced", results.agrees)
    steps = pd.DataFrame(
        {"state": state, "method": method, "step": step, "c": value}
        for (state, method), trace in results.traces.items()
        for step, value in enumerate(trace, start=method == "exact")
    )
    for name, table in ("hours", results.hours), ("costs", results.costs), ("figure2", steps):
        write_csv(table, folder / f"{name}.csv")
    figure.savefig(folder / "figure2.png", dpi=130)
    page.facts(results.facts())
    page.table("Costs", results.costs)
    page.figure(figure)
    page.figure(plot_commitment(results.verdict))
    page.write(folder / page_name)
