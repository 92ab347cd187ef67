"""Imports go one way, and enter a stage by its front door."""

import ast
from pathlib import Path

import pytest

import pysindy_csmio

PACKAGE = Path(pysindy_csmio.__file__).parent
STAGES = [
    "_common",
    "_formulas",
    "_search",
    "_inputs",
    "_data",
    "_libraries",
    "_result",
    "_structure",
    "_regression",
    "_trajectory",
    "_forecast",
    "_fields",
    "_refine",
    "_posing",
    "_report",
    "_differentiation",
    "_estimators",
    "__init__",
]
USE_PYSINDY = ["_libraries", "_posing", "_differentiation", "_estimators"]
LAYERS = ["data", "model", "estimate", "search", "result", "__init__"]
FILES = sorted(path.relative_to(PACKAGE) for path in PACKAGE.rglob("*.py"))


def before(part, order):
    return order[: order.index(Path(part).stem)]


@pytest.mark.parametrize("file", FILES, ids=str)
def test_imports_go_one_way(file):
    own = Path(file.parts[0]).stem
    for node in ast.walk(ast.parse((PACKAGE / file).read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level == len(file.parts):
            assert (node.module or node.names[0].name) in before(own, STAGES)
        elif isinstance(node, ast.ImportFrom) and node.level == len(file.parts) - 1:
            assert own != "_trajectory" or node.module in before(file.parts[1], LAYERS)
        elif isinstance(node, ast.Import | ast.ImportFrom):
            name = getattr(node, "module", None) or node.names[0].name
            assert own in USE_PYSINDY or not name.startswith("pysindy")
