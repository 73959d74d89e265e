"""Cut a campaign into chunks, each of which follows from the settings and its own number."""

import pickle
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from scuc_pyomo.arrays import Bools
from scuc_pyomo.case import Case
from scuc_pyomo.errors import InputWarning
from scuc_pyomo.network.network import network_of
from scuc_validation.campaign.audit_judge import audit_judge_for
from scuc_validation.campaign.schedule_judge import ScheduleJudge
from scuc_validation.campaign.state_judge import StateJudge
from scuc_validation.campaign.tally import Tally
from scuc_validation.campaign.walk_judge import WalkJudge
from scuc_validation.random_cases import planted_case
from scuc_validation.random_devices.features import OFFERS, chosen_features
from scuc_validation.random_devices.plant import stream
from scuc_validation.state_samplers import States, numbered_states, peak_period

_CHUNK_SIZES = {"states": 400, "schedules": 25, "milp": 25, "walks": 400}
_CHUNKS_PER_ROUND = 5
"""So many chunks of states, which is 2,000 states, go once through all periods."""
_SAMPLERS = 4
_AUDIT_CHUNK, _AUDIT_WORK = 8000, 4_000_000
"""The most states in a chunk of an audit, and the most states times units and lines."""


class Chunk(NamedTuple):
    kind: str
    number: int
    size: int

    @property
    def name(self) -> str:
        return f"{self.kind}-{self.number:07d}"


@dataclass(frozen=True)
class Plan:
    """Everything on which the result of a chunk depends."""

    pickled_case: bytes | None
    """None for random cases. As bytes, a worker can tell that it has set the case up already."""
    base: Bools | None
    seed: int
    period: int | None
    exhaustive: bool
    tolerance: float
    devices: bool = False
    """Whether random cases have them."""
    audit: bool = False
    modes: bool = False
    """Whether random cases have that feature."""

    def chunk_size(self, kind: str) -> int:
        if kind != "states" or not self.audit:
            return _CHUNK_SIZES[kind]
        case = None if self.pickled_case is None else _unpickled(self.pickled_case)
        if self.devices or self.modes or (case is not None and case._devices):
            return _CHUNK_SIZES[kind]
        if case is None:
            return _AUDIT_CHUNK
        fitting = _AUDIT_WORK // (len(case.unit_names) + len(case.line_names))
        return min(max(fitting, _CHUNK_SIZES[kind]), _AUDIT_CHUNK)

    def case_of(self, kind: str, number: int) -> tuple[Case, Any]:
        """Return a chunk's case, and the schedule near which to draw."""
        if self.pickled_case is not None:
            return _unpickled(self.pickled_case), self.base
        rng = self.generator(kind, number).spawn(1)[0]
        most = [16, 5, 13] if kind == "states" else [9, 9, 8]
        # A walk needs room, or it would only go round.
        least, most = ([7, 4, 1], [15, 9, 7]) if kind == "walks" else ([3, 2, 1], most)
        units, periods, buses = rng.integers(least, most).tolist()
        seed = int(rng.integers(2**31))
        features = chosen_features([seed, units, periods, buses], self.devices)
        if self.modes:
            features.add("modes")
        if "contingencies" in features:
            features.add("lost_links")
        if "profiles" in features:
            features.add("unit_profiles")
        if self.devices:
            taken = stream([seed], "offers").random(len(OFFERS)) < 0.5
            features.update(name for name, is_taken in zip(OFFERS, taken, strict=True) if is_taken)
        # Squares take the reference many rounds, so a long walk has them only now and then.
        quadratic, penalties = rng.random(2) < (0.2, 0.6) if kind == "walks" else (True, False)
        case, planted = planted_case(
            seed, units, periods, buses, quadratic, penalties, devices=features
        )
        if kind != "states" and rng.random() < 0.5:
            # Ramps that the planted dispatch no longer fits make the periods depend on each other.
            up, down = (np.ceil(0.7 * ramp) for ramp in (case.units.ramp_up, case.units.ramp_down))
            case = replace(case, units=replace(case.units, ramp_up=up, ramp_down=down))
        return _with_network(case), planted

    def generator(self, kind: str, number: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, list(_CHUNK_SIZES).index(kind), number])


def chunks(plan: Plan, totals: dict[str, int]) -> Iterator[Chunk]:
    for kind, total in totals.items():
        size = plan.chunk_size(kind)
        for number, start in enumerate(range(0, total, size)):
            yield Chunk(kind, number, min(size, total - start))


def run_chunk(plan: Plan, chunk: Chunk) -> Tally:
    case, base = plan.case_of(chunk.kind, chunk.number)
    rng = plan.generator(chunk.kind, chunk.number)
    if chunk.kind == "states":
        tally = _run_states(plan, chunk, case, rng)
    elif chunk.kind == "walks":
        walker = WalkJudge(case, plan.tolerance)
        walker.sample(base, rng, chunk.size)
        tally = walker.tally
    else:
        judge = ScheduleJudge(case, plan.tolerance)
        judge.sample(base, rng, chunk.size, milp=chunk.kind == "milp")
        tally = judge.tally
    for disagreement in tally.disagreements:
        disagreement["chunk"] = [chunk.kind, chunk.number]
    return tally


def _run_states(plan: Plan, chunk: Chunk, case: Case, rng: np.random.Generator) -> Tally:
    judge = (audit_judge_for if plan.audit else StateJudge)(case, plan.tolerance)
    periods = _periods(plan, chunk, case)
    for k, t in enumerate(periods):
        judge.turn_to(t)
        if plan.exhaustive:
            start = chunk.number * plan.chunk_size("states")
            judge.judge("exhaustive", States(numbered_states(case, t, start, chunk.size)))
        else:
            judge.sample(rng, len(range(k, chunk.size, len(periods))))
    return judge.tally


def _periods(plan: Plan, chunk: Chunk, case: Case) -> list[int]:
    """Return the periods among which a chunk shares its states. A random case gets one chunk."""
    if plan.period is not None:
        return [plan.period - 1]
    share = case.periods if plan.pickled_case is None else -(-case.periods // _CHUNKS_PER_ROUND)
    share = min(share, _CHUNK_SIZES["states"] // _SAMPLERS)
    if plan.audit and plan.pickled_case is not None:
        share = 1  # Long batches are the fast ones, and those in which the filter learns most.
    turns = chunk.number * share + np.arange(np.clip(chunk.size // _SAMPLERS, 1, share))
    # From the peak on, in strides that spread a short campaign over the day.
    stride = next(step for step in (7, 11, 13, 1) if np.gcd(step, case.periods) == 1)
    return ((peak_period(case) + stride * turns) % case.periods).tolist()


@lru_cache(maxsize=1)
def _unpickled(data: bytes) -> Case:
    return _with_network(pickle.loads(data))


def _with_network(case: Case) -> Case:
    """The caller has seen a given case's warnings, and a random one is odd on purpose."""
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        network_of(case)
    return case
