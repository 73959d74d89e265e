"""Other tools' files give those tools' own optima."""

import pandas as pd
import pytest

import scuc_pyomo as scuc
from tests.support import DATA

HOME = DATA / "sources"
ROWS = pd.read_csv(HOME / "expected.csv", dtype=str, index_col="input")["right"]
REFUSED = "egret_emergency_price/case.json"

pytestmark = pytest.mark.filterwarnings("ignore::scuc_pyomo.InputWarning")


@pytest.mark.parametrize("source", ROWS.index.drop(REFUSED))
def test_a_file_has_its_own_tools_cost_and_survives_being_written(source, tmp_path):
    case = scuc.read_case(HOME / source)
    right = float(ROWS[source].removesuffix(" or refused"))
    assert scuc.solve(case, gap=0).cost == pytest.approx(right, abs=0.01)
    scuc.write_case(case, tmp_path / "case")
    assert scuc.read_case(tmp_path / "case") == case


def test_a_price_for_each_outage_is_refused_by_name():
    with pytest.raises(scuc.InputError, match="'contingency_price'"):
        scuc.read_case(HOME / REFUSED)
