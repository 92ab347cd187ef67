"""The site is built from the repository's root, so that the pages' links hold in both places."""

import inspect
import re
from pathlib import Path
from typing import Any

import pysindy_csmio
from pysindy_csmio._estimators.views import view

project, release = "pysindy-csmio", pysindy_csmio.__version__
html_show_copyright = False

extensions = ["myst_nb", "numpydoc", "sphinx.ext.autodoc"]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/*.rst", "notebooks/*.ipynb"]
html_theme = "sphinx_rtd_theme"
html_theme_options = {"navigation_depth": 2}
html_static_path, html_css_files = ["site/static"], ["tables.css"]
templates_path, html_additional_pages = ["site"], {"index": "index.html"}

myst_heading_anchors = 3
nb_execution_mode = "off"  # `make notebooks` runs them.
default_role = "code"
autodoc_typehints = "none"  # The docstrings have the types, in words.
autodoc_member_order = "bysource"
numpydoc_show_class_members = False

CONTENTS = {
    "Start": ["docs/tutorial", "docs/results", "docs/stlsq"],
    "Jobs": [
        f"docs/{page}"
        for page in "records outputs formulas mechanisms constraints forecasts fields modes".split()
    ],
    "Notebooks": ["notebooks/*"],
    "Reference": ["docs/api", "docs/warnings", "docs/reference"],
    "Background": ["docs/method", "docs/benchmarks", "docs/paper-tables"],
    "Development": ["docs/contributing", "docs/architecture"],
}
LINK = re.compile(r"(?<!!)\[([^][]+)\]\(([\w./-]+)\)")


def _for_the_site(app: Any, page: str, source: list[str]) -> None:
    """A link to a folder of the repository leads nowhere here. The front page gets the menu."""
    folder = Path(app.srcdir, page).parent
    source[0] = LINK.sub(
        lambda link: link[1] if (folder / link[2]).is_dir() else link[0], source[0]
    )
    for caption, pages in CONTENTS.items() if page == root_doc else ():
        lines = ["```{toctree}", ":hidden:", ":glob:", f":caption: {caption}", "", *pages, "```"]
        source[0] += "\n" + "\n".join(lines) + "\n"


def _is_hidden(app: Any, what: str, name: str, member: Any, skip: bool, options: Any) -> bool:
    """All but our own methods and properties. The attributes are in each class's docstring."""
    function = member.fget if isinstance(member, property) else member
    is_code = isinstance(member, property | view) or inspect.isroutine(member)
    is_ours = str(getattr(function, "__module__", "")).startswith("pysindy_csmio")
    return skip or not (is_code and is_ours)


def setup(app: Any) -> None:
    app.connect("source-read", _for_the_site)
    app.connect("autodoc-skip-member", _is_hidden)
