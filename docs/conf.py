"""The docs site. Its pages are the repository's Markdown files, with the README at the front."""

import re
from pathlib import Path

import bagsim

project, release = "bagsim", bagsim.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["*.md", "docs/**.md", "results/**.md", "tools/README.md", "tests/*/README.md"]
myst_heading_anchors = 4
autodoc_typehints = "none"  # the docstrings say what each option takes
napoleon_use_param = smartquotes = False
default_role = "literal"
html_theme, html_title = "furo", "bagsim"
html_show_copyright = html_copy_source = False


def _menu(section):
    """The part of the menu for one of the README's tables, under that table's heading."""
    caption, pages = section.partition("\n")[0], re.findall(r"\]\(([\w/-]+)\.md\)", section)
    lines = ["```{toctree}", ":hidden:", f":caption: {caption}", "", *dict.fromkeys(pages), "```"]
    return "\n\n" + "\n".join(lines) + "\n"


def _reference():
    kinds = {name: "class" if name[0].isupper() else "function" for name in bagsim.__all__}
    entries = (
        f".. auto{kind}:: bagsim.{name}" + "\n   :members:" * (kind == "class")
        for name, kind in sorted(kinds.items(), key=lambda item: item[1], reverse=True)
    )
    return "\n\n```{eval-rst}\n" + "\n\n".join(entries) + "\n```\n"


def _add_directives(app, page, source):
    """They are added here, so that the pages stay readable as plain files."""
    if page == root_doc:
        sections = source[0].partition("## Documentation")[2].split("\n### ")[1:]
        source[0] += "".join(map(_menu, sections))
    elif page == "docs/api":
        source[0] += _reference()
    elif page.startswith(("results/", "tools/", "tests/")) and page != "results/README":
        source[0] = "---\norphan: true\n---\n" + source[0]  # reached by links, not by the menu


def _write_index(app, error):
    if not error:
        Path(app.outdir, "index.html").write_bytes(Path(app.outdir, "README.html").read_bytes())


def setup(app):
    app.connect("source-read", _add_directives)
    app.connect("build-finished", _write_index)
