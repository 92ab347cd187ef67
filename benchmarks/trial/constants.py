"""Giving one named constant of the package another value, wherever that one is used."""

import ast
import inspect
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache
from importlib.util import resolve_name
from unittest.mock import patch

PACKAGE = "pysindy_csmio."


@cache
def _home(module: str, name: str) -> str:
    """The module that defines what `module` knows as `name`."""
    for node in ast.parse(inspect.getsource(sys.modules[module])).body:
        if isinstance(node, ast.ImportFrom) and name in [alias.name for alias in node.names]:
            source = "." * node.level + (node.module or "")
            return _home(resolve_name(source, sys.modules[module].__package__), name)
    return module


def _users(qualified: str) -> list[str]:
    """The modules that hold a constant, which is named alone or with the end of its module."""
    ending, _, name = qualified.rpartition(".")
    homes = {
        module: _home(module, name)
        for module in list(sys.modules)
        if module.startswith(PACKAGE) and name in vars(sys.modules[module])
    }
    meant = sorted({home for home in homes.values() if not ending or home.endswith(f".{ending}")})
    if not meant:
        raise SystemExit(f"The package has no constant named {qualified}.")
    if len(meant) > 1:
        choices = ", ".join(f"{home.removeprefix(PACKAGE)}.{name}" for home in meant)
        raise SystemExit(f"Several constants are named {qualified}. Choose one of {choices}.")
    return [module for module, home in homes.items() if home == meant[0]]


@contextmanager
def overridden(settings: Sequence[str]) -> Iterator[None]:
    """Each setting is `NAME=value`, or `module.NAME=value`."""
    with ExitStack() as stack:
        for setting in settings:
            qualified, _, value = setting.partition("=")
            name = qualified.rpartition(".")[2]
            for module in _users(qualified):
                stack.enter_context(
                    patch.object(sys.modules[module], name, ast.literal_eval(value))
                )
        yield
