"""One name means one thing."""

import ast
from collections import Counter

from tests.support import ROOT


def test_no_two_classes_of_the_library_share_a_name():
    trees = (ast.parse(path.read_text("utf-8")) for path in ROOT.glob("scuc_pyomo/**/*.py"))
    nodes = (node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ClassDef))
    counts = Counter(node.name.lstrip("_") for node in nodes)
    assert len(counts) > 100
    assert [name for name, count in counts.items() if count > 1] == []
