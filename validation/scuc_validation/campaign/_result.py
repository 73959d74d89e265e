"""The result of a campaign, as tables."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from scuc_validation.campaign._state_judge import CATEGORIES
from scuc_validation.campaign._tally import AGREEMENTS, FAULTS, Tally

_TESTS = ("check_states", "subgradient", "screen", "check", "milp")


@dataclass(frozen=True, eq=False)
class CampaignResult:
    """How the pre-filter compared with the reference."""

    agreement: pd.DataFrame
    """A row for each test, sampler and cause, with a count for each outcome."""
    summary: dict[str, Any]
    """The totals, the paper's unit categories and the speed ratios."""
    disagreements: tuple[dict[str, Any], ...]
    """The first few, each with `message`, `case`, `candidate` and, once saved, `file`."""

    @property
    def agrees(self) -> bool:
        """Whether every verdict was right and every proof held."""
        return self.summary["disagreements"] == 0


def result_of(tally: Tally) -> CampaignResult:
    keys = sorted({key[:3] for key in tally.outcomes}, key=lambda k: (_TESTS.index(k[0]), k))
    outcomes = AGREEMENTS + FAULTS
    agreement = pd.DataFrame(
        [[*key, *(tally.outcomes[*key, outcome] for outcome in outcomes)] for key in keys],
        columns=["test", "sampler", "cause", *outcomes],
    )
    return CampaignResult(agreement, _summary(tally), tuple(tally.disagreements))


def _summary(tally: Tally) -> dict[str, Any]:
    def total(tests: tuple[str, ...], outcomes: tuple[str, ...] = AGREEMENTS + FAULTS) -> int:
        return sum(n for k, n in tally.outcomes.items() if k[0] in tests and k[3] in outcomes)

    def ratio(kind: str) -> float | None:
        ours = tally.seconds.get(f"{kind}_filter")
        return tally.seconds[f"{kind}_reference"] / ours if ours else None

    counts = tally.counts
    return {
        "disagreements": total(_TESTS, FAULTS),
        "proofs_checked": counts["proofs_checked"],
        "states": total(("check_states",)),
        "infeasible_states": total(("check_states",), ("infeasible",)),
        "borderline_states": total(("check_states",), ("borderline",)),
        "state_fallbacks": counts["state_fallbacks"],
        "subgradient_misses": counts["subgradient_misses"],
        **{f"units_in_{name}": counts[name] for name in CATEGORIES},
        "state_speed_ratio": ratio("states"),
        "schedules": total(("check",)),
        "infeasible_schedules": total(("check",), ("infeasible",)),
        "borderline_schedules": total(("check",), ("borderline",)),
        "periods_pass_but_infeasible": counts["periods_pass_but_infeasible"],
        "schedule_fallbacks": counts["schedule_fallbacks"],
        "schedule_speed_ratio": ratio("schedules"),
        "milp_schedules": total(("milp",)),
    }
