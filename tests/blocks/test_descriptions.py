"""The model explains itself."""

import pydoc

import pyomo.environ as pyo
import pytest

import scuc_pyomo as scuc
from scuc_validation import random_case


@pytest.mark.filterwarnings("ignore:.*split the grid")
@pytest.mark.parametrize("seed", range(4))
def test_every_variable_parameter_and_row_has_a_doc(seed):
    case = random_case(
        seed,
        penalties=True,
        devices=["storage", "links", "products", "constraints", "contingencies"],
    )
    model = scuc.build_model({"a": case, "b": case}, mutable=seed > 1)
    components = list(model.component_objects((pyo.Var, pyo.Param, pyo.Constraint)))
    assert len(components) > 80 and [one.name for one in components if not one.doc] == []
    rows = model.component_objects(pyo.Constraint)
    assert [one.name for one in rows if "=" not in one.doc and "the same" not in one.doc] == []


def test_a_rows_doc_is_its_equation_and_help_opens_with_the_family(guo31):
    block = scuc.build_model(guo31.slice(1, 2)).uc
    assert block.ramps.up.doc == "power[t] - power[t-1] <= ramp_up + M * (1 - on[t] + start[t])"
    assert "Equation (9)" in "".join(pydoc.render_doc(block.ramps).splitlines()[:8])
