"""A random file gives Egret's objective, or a warning that explains the gap, or a refusal."""

import json
import os
import random
import warnings
from collections import Counter
from math import inf

import pytest

import scuc_pyomo as scuc
from tests.formats.egret_files import egret_cost, random_file

FILES = int(os.environ.get("SCUC_EGRET_FILES", "30"))
EITHER_WAY = ("holds that limit", "another start-up tier", "if load must be shed")
CHEAPER = ("greatest value", "keeps the quadratic", "only the worst outage", "shunts inject")
DEARER = ("spills nothing",)


def outcome(path):
    theirs = egret_cost(path)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", scuc.InputWarning)
        try:
            case = scuc.read_case(path)
        except scuc.InputError as error:
            named = ("'time_variation'", "'planned_outages'", "fixed_commitment: it breaks")
            assert theirs is None or any(name in str(error) for name in named), error
            return "refused"
    if theirs is None:
        return "Egret has no answer"
    solution = scuc.solve(case, gap=1e-8)
    ours = inf if solution.cost is None else solution.cost
    if ours == pytest.approx(theirs, rel=1e-6, abs=1e-3):
        return "same"
    reasons = EITHER_WAY + (CHEAPER if ours < theirs else DEARER)
    if ours < theirs and solution.surplus.to_numpy().any():
        reasons += ("spills at any bus",)
    told = " ".join(str(warning.message) for warning in caught)
    assert any(reason in told for reason in reasons), f"{path}: {ours}, but Egret has {theirs}"
    return "warned"


def test_random_files(tmp_path):
    pytest.importorskip("egret")
    outcomes = Counter()
    for seed in range(FILES):
        path = tmp_path / f"{seed}.json"
        path.write_text(json.dumps(random_file(seed)))
        outcomes[outcome(path)] += 1
    print(outcomes)
    assert outcomes["same"] > FILES / 2


def test_random_files_with_a_dc_branch(tmp_path):
    pytest.importorskip("egret")
    outcomes = Counter()
    for seed in range(FILES // 2):
        data, draw = random_file(seed), random.Random(seed)
        if len(buses := list(data["elements"]["bus"])) > 1:
            link = dict(zip(("from_bus", "to_bus"), draw.sample(buses, 2), strict=True))
            data["elements"]["dc_branch"] = {"D": link | {"rating_long_term": draw.randint(0, 60)}}
            (tmp_path / f"{seed}.json").write_text(json.dumps(data))
            outcomes[outcome(tmp_path / f"{seed}.json")] += 1
    print(outcomes)
    assert outcomes["same"] > outcomes.total() / 2
