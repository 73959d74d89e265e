import json

import pandas as pd
import pytest

from scuc_validation.cli import main
from tests.support import exit_code

pytestmark = pytest.mark.sweep


def test_the_paper_is_reproduced(tmp_path, capsys):
    code = exit_code(main, "paper", "--out", tmp_path, "--json")
    found = json.loads(capsys.readouterr().out)
    assert code == 0 and [hour["feasible"] for hour in found["hours"]] == [True] * 24
    table6, lagrangian, milp = (row["cost"] for row in found["costs"])
    assert table6 == pytest.approx(1_111_965, abs=1) and lagrangian <= table6
    assert milp == pytest.approx(1_110_676, rel=1e-4)
    least = pd.read_csv(tmp_path / "figure2.csv").groupby(["state", "method"])["c"].min()
    assert least["Table 6", "subgradient"] >= 0 > least["infeasible", "exact"]
    assert (tmp_path / "figure2.png").read_bytes().startswith(b"\x89PNG")
