"""The result of a campaign, as tables."""

from dataclasses import dataclass
from itertools import groupby
from typing import Any

import pandas as pd

from scuc_validation.campaign.state_judge import CATEGORIES
from scuc_validation.campaign.tally import AGREEMENTS, FAULTS, Tally
from scuc_validation.wording import shown

_TESTS = ("check_states", "audit", "subgradient", "screen", "check", "milp", "walk")
_STATE_TESTS = ("check_states", "audit")
_KINDS = ("states", "schedules", "milp_schedules", "walk_schedules", "walk_costs")
_BY_MODES = ("states_failing_by_modes", "schedules_failing_by_modes", "costs_raised_by_modes")


@dataclass(frozen=True, eq=False)
class CampaignResult:
    """How the pre-filter compared with the reference."""

    agreement: pd.DataFrame
    """A row for each test, sampler and cause, with a count for each outcome."""
    summary: dict[str, Any]
    """The totals, how many were distinct, what they covered, and the speed ratios."""
    disagreements: tuple[dict[str, Any], ...]
    """The first few, each with `message`, `case`, `candidate` and, once saved, `file`."""

    @property
    def agrees(self) -> bool:
        """Whether every verdict was right and every proof held."""
        return self.summary["disagreements"] == 0


def result_of(tally: Tally, subgradient: bool = True) -> CampaignResult:
    """Unless the `subgradient` method ran on every state, only its disagreements are shown."""
    rows = {k[:3] for k in tally.outcomes if subgradient or k[0] != "subgradient" or k[3] in FAULTS}
    keys = sorted(rows, key=lambda k: (_TESTS.index(k[0]), k))
    outcomes = AGREEMENTS + FAULTS
    agreement = pd.DataFrame(
        [[*key, *(tally.outcomes[*key, outcome] for outcome in outcomes)] for key in keys],
        columns=["test", "sampler", "cause", *outcomes],
    )
    return CampaignResult(agreement, _summary(tally, subgradient), tuple(tally.disagreements))


def _summary(tally: Tally, subgradient: bool) -> dict[str, Any]:
    def total(tests: tuple[str, ...], outcomes: tuple[str, ...] = AGREEMENTS + FAULTS) -> int:
        return sum(n for k, n in tally.outcomes.items() if k[0] in tests and k[3] in outcomes)

    def speed(kind: str, count: int) -> dict[str, float | None]:
        keys = [f"{kind}_{figure}" for figure in ("filter_us", "reference_us", "speed_ratio")]
        if not count:
            return dict.fromkeys(keys)
        ours, theirs = (tally.seconds[f"{kind}s_{side}"] for side in ("filter", "reference"))
        return dict(
            zip(keys, (1e6 * ours / count, 1e6 * theirs / count, theirs / ours), strict=True)
        )

    counts, audited = tally.counts, total(("audit",))
    distinct = {kind: tally.distinct[kind].count for kind in _KINDS}
    distinct["states"] += len(tally.audited.merged())
    return {
        "disagreements": total(_TESTS, FAULTS),
        "proofs_checked": counts["proofs_checked"],
        "states": total(_STATE_TESTS),
        "infeasible_states": total(_STATE_TESTS, ("infeasible",)),
        "borderline_states": total(("check_states",), ("borderline",)),
        "state_fallbacks": counts["state_fallbacks"],
        "subgradient_misses": counts["subgradient_misses"] if subgradient and not audited else None,
        **{f"units_in_{name}": None if audited else counts[name] for name in CATEGORIES},
        **speed("state", total(("check_states",))),
        "schedules": total(("check",)),
        "infeasible_schedules": total(("check",), ("infeasible",)),
        "borderline_schedules": total(("check",), ("borderline",)),
        "periods_pass_but_infeasible": counts["periods_pass_but_infeasible"],
        "schedule_fallbacks": counts["schedule_fallbacks"],
        "costs_compared": counts["costs_compared"],
        "cost_fallbacks": counts["cost_fallbacks"],
        **speed("schedule", total(("check",))),
        "milp_schedules": total(("milp",)),
        "walk_schedules": total(("walk",)),
        "walk_costs": counts["walk_costs"],
        "walk_fallbacks": counts["walk_fallbacks"],
        **{f"distinct_{kind}": count for kind, count in distinct.items()},
        "distinct_estimated": any(each.estimated for each in tally.distinct.values()),
        "periods_covered": _ranges([t for t, count in tally.periods.items() if count]),
        "periods_missed": _ranges([t for t, count in tally.periods.items() if not count]),
        "judged_by_other_code": counts["judged_by_other_code"],
        **{name: counts[name] for name in _BY_MODES},
    }


def _ranges(numbers: list[int]) -> str:
    """Write "1 to 3, 7". A spreadsheet would take "1-3" for a date."""
    groups = groupby(enumerate(sorted(numbers)), lambda pair: pair[1] - pair[0])
    runs = ([number for _, number in group] for _, group in groups)
    return ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def summary_lines(summary: dict[str, Any]) -> list[str]:
    prefix = "units_in_"
    figures = {key: shown(value) for key, value in summary.items()}
    categories = (f"{k.removeprefix(prefix)} {v}" for k, v in figures.items() if prefix in k)
    missed = [name for name in CATEGORIES if summary[prefix + name] == 0]
    if summary["periods_missed"]:
        missed.append(f"periods {summary['periods_missed']}")
    if summary["distinct_estimated"]:
        figures |= {f"distinct_{kind}": f"about {figures[f'distinct_{kind}']}" for kind in _KINDS}
    lines = []
    coverage = f"  Periods covered: {summary['periods_covered'] or 'none'}"
    gaps = [f"  Never reached: {', '.join(missed)}"] if missed else []
    if summary["units_in_E1"] is None:
        lines += [
            "States audited: {states} ({distinct_states} distinct), with {infeasible_states} "
            "proved infeasible and {state_fallbacks} fallbacks",
            coverage,
            *gaps,
        ]
    elif summary["states"]:
        misses = "  Subgradient steps missed {subgradient_misses} of {infeasible_states} infeasible"
        if summary["subgradient_misses"] is None:
            misses = "  The subgradient method is left out, as it knows only units and lines"
        lines += [
            "States: {states} ({distinct_states} distinct), with {borderline_states} borderline "
            "and {state_fallbacks} fallbacks",
            misses,
            coverage,
            f"  Running units by category: {', '.join(categories)}",
            *gaps,
            "  The filter was {state_speed_ratio}x as fast as the reference LP",
        ]
    if summary["schedules"]:
        lines += [
            "Schedules: {schedules} ({distinct_schedules} distinct), with {borderline_schedules} "
            "borderline and {schedule_fallbacks} fallbacks",
            "  Every period passed in {periods_pass_but_infeasible} of {infeasible_schedules} "
            "infeasible",
            "  The filter was {schedule_speed_ratio}x as fast as the reference LP",
        ]
    if summary["milp_schedules"]:
        lines.append(
            "Schedules fixed in the Pyomo model: {milp_schedules} "
            "({distinct_milp_schedules} distinct)"
        )
    if summary["walk_schedules"]:
        lines.append(
            "Schedules on walks: {walk_schedules} ({distinct_walk_schedules} distinct), with "
            "{walk_costs} costs ({distinct_walk_costs} distinct) and {walk_fallbacks} fallbacks"
        )
    if any(summary[name] for name in _BY_MODES):
        lines.append(
            "Without modes, {states_failing_by_modes} more states and {schedules_failing_by_modes} "
            "more schedules would pass, and {costs_raised_by_modes} of {costs_compared} costs fall"
        )
    if summary["judged_by_other_code"]:
        lines.append(
            "Judged by another version of the code: {judged_by_other_code}, which add nothing to "
            "the distinct counts or the periods covered"
        )
    lines += ["Proofs checked: {proofs_checked}", "Disagreements: {disagreements}"]
    return [line.format(**figures) for line in lines]
