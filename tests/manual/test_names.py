"""A name of a class or of a type has one meaning in the package."""

import ast
from collections import Counter
from pathlib import Path

import pymc_zerocens as zc


def names_in(path):
    for node in ast.parse(path.read_text("utf-8")).body:
        if isinstance(node, ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            name = getattr(getattr(node, "target", None) or node.targets[0], "id", "")
            if name.lstrip("_")[:1].isupper() and not name.isupper():
                yield name


def test_no_two_types_share_a_name():
    paths = Path(zc.__file__).parent.rglob("*.py")
    counts = Counter(name for path in paths for name in names_in(path))
    assert counts["Fit"] == 1
    assert [name for name, count in counts.items() if count > 1] == []
