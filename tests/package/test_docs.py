"""The code in the README and the guide runs, and the published tables are the raw results."""

import re
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest

import pysindy_csmio
from benchmarks.harness.report import all_tables, with_tables

from ..helpers import HAS_BARE_PDE_LIBRARY, needs_cplex

ROOT = Path(__file__).parents[2]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize(
    "page",
    ["README.md", "docs/records.md", "docs/forecasts.md", "docs/mechanisms.md", "docs/outputs.md"],
)
def test_a_page_shows_the_true_output_of_its_example(page, capsys, monkeypatch, count=1):
    monkeypatch.setenv("MPLBACKEND", "Agg")
    exec("\n".join(blocks(page, "python")), {})
    assert capsys.readouterr().out == "".join(blocks(page, "text")[:count])


@needs_cplex
def test_the_guide_runs_on_from_the_readme(capsys, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "Agg")
    namespace = {}
    for code in blocks("README.md", "python")[:1] + blocks("docs/guide.md", "python"):
        exec(code, namespace)
    assert blocks("docs/guide.md", "text")[0] in capsys.readouterr().out


def test_every_formula_that_the_guide_offers_is_accepted():
    table = (ROOT / "docs/guide.md").read_text("utf-8").split("| law | formula |")[1]
    rows = [line.split("|")[2:4] for line in table.split("\n\n")[0].splitlines()[2:]]
    points = np.random.default_rng(0).uniform(1, 2, (50, 5))
    assert len(rows) == 10
    for formulas, constants in ([re.findall("`(.*?)`", cell) for cell in row] for row in rows):
        library = pysindy_csmio.FormulaLibrary(formulas, list("SXTvt"), constants)
        assert np.ptp(np.asarray(library.fit_transform(points)), axis=0).min() > 0


@pytest.mark.skipif(HAS_BARE_PDE_LIBRARY, reason="the page is written for PySINDy 2.1")
def test_the_page_on_fields_shows_its_true_output(capsys, monkeypatch):
    test_a_page_shows_the_true_output_of_its_example("docs/fields.md", capsys, monkeypatch, 2)


def test_the_table_of_the_score_matches_its_module():
    text = (ROOT / "docs/method.md").read_text("utf-8").split("## The score")[1].split("\n## ")[0]
    source = (ROOT / "pysindy_csmio/_trajectory/estimate/score.py").read_text("utf-8")
    functions = set(re.findall(r"^def (\w+)", source, re.MULTILINE)) - {"score", "kind_prices"}
    assert set(re.findall(r"^\| `(\w+)`", text, re.MULTILINE)) == functions


def test_links_between_pages_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for file, anchor in re.findall(r"\]\(([\w./-]*)#([\w-]+)\)", page.read_text("utf-8")):
            text = (page.parent / file if file else page).read_text("utf-8")
            titles = re.findall(r"^#+ (.*)", text.lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", own).replace(" ", "-") for own in titles], page


def test_the_reference_names_everything_public():
    text = (ROOT / "docs/reference.md").read_text("utf-8")
    names = [*pysindy_csmio.__all__, *pysindy_csmio.CSMIOOptimizer().get_params()]
    names += [field.name for field in fields(pysindy_csmio.EquationResult)]
    assert [name for name in names if f"`{name}" not in text] == []


@pytest.mark.parametrize("page", ["benchmarks.md", "paper-tables.md"])
def test_tables_match_the_raw_results(page):
    text = (ROOT / "docs" / page).read_text("utf-8")
    assert "<!-- table:" in text
    assert with_tables(text, all_tables()) == text, "run `python -m benchmarks report`"
