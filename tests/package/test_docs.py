"""The code in the README and the manual runs, and the published tables are the raw results."""

import re
from pathlib import Path

import numpy as np
import pytest

import pysindy_csmio
from benchmarks.harness.report import all_tables, with_tables

from ..helpers import HAS_BARE_PDE_LIBRARY, needs_cplex

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MARKS = {
    "constraints.md": needs_cplex,
    "modes.md": needs_cplex,
    "fields.md": pytest.mark.skipif(HAS_BARE_PDE_LIBRARY, reason="it is written for PySINDy 2.1"),
}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=MARKS.get(page.name, ()))
        for page in PAGES
        if blocks(page, "python")
    ],
)
def test_a_page_shows_the_true_output_of_its_examples(page, capsys, monkeypatch, tmp_path):
    monkeypatch.setenv("MPLBACKEND", "Agg")
    monkeypatch.chdir(tmp_path)  # The tutorial saves its figure.
    exec("\n".join(blocks(page, "python")), {})
    assert capsys.readouterr().out == "".join(blocks(page, "text"))


def test_every_formula_that_the_manual_offers_is_accepted():
    table = (ROOT / "docs/formulas.md").read_text("utf-8").split("| law | formula |")[1]
    rows = [line.split("|")[2:4] for line in table.split("\n\n")[0].splitlines()[2:]]
    points = np.random.default_rng(0).uniform(1, 2, (50, 5))
    assert len(rows) == 10
    for formulas, constants in ([re.findall("`(.*?)`", cell) for cell in row] for row in rows):
        library = pysindy_csmio.FormulaLibrary(formulas, list("SXTvt"), constants)
        assert np.ptp(np.asarray(library.fit_transform(points)), axis=0).min() > 0


def test_the_table_of_the_score_matches_its_module():
    text = (ROOT / "docs/method.md").read_text("utf-8").split("## The score")[1].split("\n## ")[0]
    source = (ROOT / "pysindy_csmio/_trajectory/estimate/score.py").read_text("utf-8")
    functions = set(re.findall(r"^def (\w+)", source, re.MULTILINE)) - {"score", "kind_prices"}
    assert set(re.findall(r"^\| `(\w+)`", text, re.MULTILINE)) == functions


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_between_pages_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", prose(page)):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            titles = re.findall(r"^#+ (.*)", prose(target).lower(), re.MULTILINE)
            anchors = [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
            assert anchor in anchors, f"{file}#{anchor}"


@pytest.mark.parametrize("page", ["benchmarks.md", "paper-tables.md"])
def test_tables_match_the_raw_results(page):
    text = (ROOT / "docs" / page).read_text("utf-8")
    assert "<!-- table:" in text
    assert with_tables(text, all_tables()) == text, "run `python -m benchmarks report`"
