"""With each feature and with mixes, every route agrees with the reference on every schedule."""

import numpy as np
import pyomo.environ as pyo
import pytest

import scuc_pyomo as scuc
from scuc_validation import Reference, random_case
from scuc_validation.random_devices.features import FEATURES, OFFERS
from scuc_validation.reference import rules
from scuc_validation.reference.audit import Auditor
from scuc_validation.reference.extent import Extent
from tests.blocks.test_enumeration import check_case

pytestmark = pytest.mark.filterwarnings("ignore::scuc_pyomo.InputWarning")


DRAWS = [
    *((1, [feature]) for feature in FEATURES),
    *((seed, ["links"]) for seed in (0, 2)),
    *((seed, ["unit_profiles"]) for seed in (1, 2, 3)),
    *((seed, True) for seed in (0, 2, 5)),
    *((seed, FEATURES) for seed in (0, 1, 12)),
    *((1, ["storage", feature]) for feature in OFFERS),
    *((seed, [*FEATURES, *OFFERS]) for seed in (0, 1)),
]


@pytest.mark.parametrize(("seed", "devices"), DRAWS, ids=str)
def test_all_routes_agree_with_the_reference_on_every_schedule(seed, devices):
    units, periods = (2, 3) if seed == 2 else (3, 2)
    options = {"buses": 3, "quadratic": False, "penalties": seed % 2 == 1, "devices": devices}
    case = random_case(seed, units=units, periods=periods, **options)
    schedules, has_cost = check_case(case)
    reference, prefilter = Reference(case), scuc.Prefilter(case)
    feasible = np.array([reference.feasible(on) for on in schedules])
    assert feasible.any() and not feasible.all()

    verdicts = prefilter.check_many(schedules)
    assert (verdicts.feasible == feasible).all() and (verdicts.rejected != feasible).all()
    each_period_passes = [
        rules.unit_rule_excess(case, on) < 1e-6 and max(reference._violations(on)) < 1e-6
        for on in schedules
    ]
    assert prefilter.screen(schedules).passed.tolist() == each_period_passes

    auditor, extent = Auditor(case, 1e-6), Extent.horizon(case)
    for on, verdict in zip(schedules, verdicts, strict=True):
        limits = rules.schedule_limits(case, on)
        if verdict.feasible:
            assert auditor.dispatch_fault(limits, extent, verdict) is None
        for certificate in verdict.certificates:
            assert auditor.certificate_fault(limits, extent, certificate) is None
        assert bool(verdict.cuts) == verdict.rejected
        for cut in verdict.cuts:
            assert cut.value(case, on) < 0
            assert (cut.value(case, schedules[feasible]) > -1e-6).all()

    (report,) = pyo.TransformationFactory("scuc.prefilter").apply_to(
        scuc.build_model(case), candidates=schedules
    )
    assert (report.rejected != has_cost).all()
