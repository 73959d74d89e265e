import math
from dataclasses import replace

import pytest

import scuc_pyomo as scuc
from scuc_pyomo.results.progress import relative_gap
from scuc_pyomo.solvers.options import SolveOptions


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("gap", value) for value in (-1, 1, math.nan, "0.1", None)),
        *(("time_limit", value) for value in (-1, math.nan, "5", True)),
        *(("threads", value) for value in (0, 1.5, True)),
        ("solver", ""),
        ("progress", True),
    ],
)
def test_bad_option_is_named(name, value):
    with pytest.raises(scuc.InputError, match=f"^{name} must"):
        SolveOptions(**{name: value})


def test_deadline_holds_for_the_whole_call():
    options = SolveOptions(time_limit=5)
    assert replace(options, gap=0.1).deadline == options.started + 5
    assert replace(options, started=options.started - 6).expired
    assert not SolveOptions().expired


def test_report_tells_the_caller_and_hides_infinities():
    seen = []
    step = SolveOptions(progress=seen.append).report("relaxation", math.inf, 90.0)
    assert seen == [step]
    assert (step.cost, step.bound, step.gap) == (None, 90.0, None)


@pytest.mark.parametrize(
    ("cost", "bound", "gap"), [(100, 90, 0.1), (-100, -110, 0.1), (0, 0, 0), (5, 6, 0)]
)
def test_relative_gap(cost, bound, gap):
    assert relative_gap(cost, bound) == pytest.approx(gap)
