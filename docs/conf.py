"""Sphinx's settings. The source is the repository's root, so links work on the site as on disk."""

import re
from pathlib import Path
from typing import Any

_ROOT = Path(__file__).resolve().parents[1]
_PARTS = {
    "tutorials": "Tutorials",
    "how-to": "How-to guides",
    "reference": "Reference",
    "how-it-works": "How it works",
}

project = html_title = "distlm"
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**.md"]
exclude_patterns = [".*", "build"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinxarg.ext"]

myst_heading_anchors = 3
default_role = "literal"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_use_param = False
highlight_language = "text"
# They would turn --flag into a dash and a word.
smartquotes = False

html_theme = "furo"
html_show_copyright = html_copy_source = False


def _add_sidebar(app: Any, name: str, source: list[str]) -> None:
    """List each part's pages, in the order of the README's table of them."""
    if name != root_doc:
        return
    linked = re.findall(r"\((docs/[\w/-]+)\.md\)", source[0].partition("## Documentation")[2])
    order = {page: place for place, page in enumerate(linked)}
    lists = {"Development": ["CONTRIBUTING"]}
    for folder, caption in reversed(_PARTS.items()):
        pages = [f"docs/{folder}/{file.stem}" for file in _ROOT.glob(f"docs/{folder}/*.md")]
        lists[caption] = sorted(pages, key=lambda page: (order.get(page, len(order)), page))
    for caption, pages in reversed(lists.items()):
        source[0] += "\n".join(
            ["\n```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```"]
        )


def setup(app: Any) -> None:
    app.connect("source-read", _add_sidebar)
