"""The figures in the README are those of the published tables."""

from pathlib import Path

import pytest

from benchmarks.harness.report import DOCS, TABLE

README = " ".join((Path(__file__).parents[2] / "README.md").read_text("utf-8").split())
TABLES = {
    found[2]: found[0] for found in TABLE.finditer((DOCS / "benchmarks.md").read_text("utf-8"))
}
DIRECT, OURS = "TrajectorySINDy()", "CSMIOOptimizer()"
WITHIN, SNAPSHOTS = "within 1.5 times the law", "all, from 5 to 8 snapshots"

# A phrase, and for its figure: the table, how the row starts, the column, and which word there.
FIGURES = [
    ("kinds of noise, {} are exact", "lab", DIRECT, 1, 0),
    ("and {} are wrong with no warning. An oracle", "lab", DIRECT, 2, 0),
    ("Of {} that it dropped", "unsettled", "all", 1, 2),
    ("dropped, {} are exact", "unsettled", "all", 1, 0),
    ("and {} are wrong with no warning. A 95%", "unsettled", "all", 2, 0),
    ("holds {} of their truth", "unsettled-bands", "forecast()", 2, 0),
    ("On {} of 11 measured", "measured", WITHIN, 3, 0),
    ("STLSQ at its best setting gets {}.", "measured", WITHIN, 5, 0),
    ("{} of its 63 systems", "odebench", f"{DIRECT}, cubic and common", 1, 0),
    ("STLSQ gets {},", "odebench", "STLSQ", 1, 0),
    ("by Operon {}.", "odebench", "Operon", 1, 0),
    ("right in {} of seeds", "published", "Lorenz 400 | 20%", 2, 0),
    ("is quoted at {}.", "published", "Lorenz 400 | 20%", 5, 0),
    ("recovers {} of 79", "chaotic", OURS, 6, 0),
    ("for each, gets {}.", "chaotic", "weak-form", 6, 0),
    ("50% noise, {}% of fits", "fields", "all of those", 1, 6),
    ("STLSQ at its best gets {}%. At", "fields", "all of those", 3, 6),
    ("snapshots in {}%", "fields-snapshots", SNAPSHOTS, 1, 6),
    ("gets {}% and", "fields-coupled", "all, on fine grids", 2, 6),
    ("% and {}%.", "fields-snapshots", SNAPSHOTS, 2, 6),
]


@pytest.mark.parametrize(("phrase", "table", "row", "column", "word"), FIGURES)
def test_a_figure_is_that_of_its_table(phrase, table, row, column, word):
    line = next(line for line in TABLES[table].splitlines() if line.startswith(f"| {row}"))
    assert phrase.format(line.split("|")[1 + column].split()[word]) in README
