"""How `make docs` builds the manual as a site. Its sources are the README and this folder."""

from pathlib import Path
from typing import Any

project = html_title = "thoi-fast"
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]
root_doc = "index"
html_theme = "furo"
html_static_path = html_css_files = ["site.css"]
html_show_copyright = False
smartquotes = False  # so that a value in quotes can be copied into code
myst_heading_anchors = 3
default_role = "literal"
autodoc_typehints = "none"
autosummary_generate = False
numpydoc_show_class_members = False


def _name_the_readme(app: Any, page: str, source: list[str]) -> None:
    """The README is the site's first page, so links to it and from it have other paths there."""
    if page == root_doc:
        readme = (Path(app.srcdir).parent / "README.md").read_text(encoding="utf-8")
        readme = readme.replace("](docs/", "](").replace("](LICENSE", "](../LICENSE")
        source[0] = f"{readme}\n{source[0]}"
    source[0] = source[0].replace("../README.md", "index.md")


def setup(app: Any) -> None:
    app.connect("source-read", _name_the_readme)
