"""Redrawing the tables and figures in docs/ from the committed raw results."""

import json
import re
from pathlib import Path

import pandas as pd

from ..suites import SUITES
from .figures import draw_all
from .tables import markdown

RESULTS = Path(__file__).parents[1] / "results"
DOCS = Path(__file__).parents[2] / "docs"
TABLE = re.compile(r"(<!-- table: (\S+) -->\n).*?(<!-- end -->)", re.DOTALL)


def all_tables() -> dict[str, str]:
    tables: dict[str, str] = {}
    suites_by_environment: dict[str, list[str]] = {}
    for name, suite in SUITES.items():
        tables |= suite.tables(pd.read_csv(RESULTS / f"{name}.csv"))
        environment = json.loads((RESULTS / f"{name}.json").read_text())
        described = ", ".join(f"{key} {value}" for key, value in environment.items())
        suites_by_environment.setdefault(described, []).append(name)
    lines = [[", ".join(names), described] for described, names in suites_by_environment.items()]
    return tables | {"environment": markdown(["suites", "hardware and versions"], lines)}


def with_tables(text: str, tables: dict[str, str]) -> str:
    return TABLE.sub(lambda found: f"{found[1]}{tables[found[2]]}\n{found[3]}", text)


def write_report() -> None:
    tables = all_tables()
    for page in DOCS.glob("*.md"):
        page.write_text(with_tables(page.read_text("utf-8"), tables), "utf-8")
    draw_all(RESULTS, DOCS / "figures")
