"""The static site: the README, the notebooks with their committed outputs, and the manual."""

import json
import re

project = html_title = "acopf_lib"
extensions = ["myst_nb", "sphinx.ext.mathjax", "sphinx-mathjax-offline"]
root_doc = "README"
include_patterns = ["README.md", "notebooks/*.ipynb", "docs/*.md", "data/*/README.md"]
include_patterns += ["tables/README.md", "tables/full/*.md"]
nitpicky = True
# A table's file begins with its title, as a heading of the third level.
suppress_warnings = ["myst.header"]

html_theme = "furo"
html_extra_path = ["index.html"]
html_static_path = html_css_files = ["site.css"]
html_show_copyright = html_show_sphinx = html_copy_source = False

nb_execution_mode = "off"
nb_code_prompt_show, nb_code_prompt_hide = "Show the code", "Hide the code"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4

MANUAL = """command-line python matpower pandapower method solvers cliques dispatch reoptimisation
    periods fleet prices security notebooks benchmarks code"""
CONTENTS = {
    "Notebooks": ["notebooks/*"],
    "Against the paper": ["docs/claims", "tables/README", "data/paper/README"],
    "Manual": [f"docs/{page}" for page in MANUAL.split()],
}


def toctree(caption, pages):
    return "\n".join(
        ["\n```{toctree}", f":caption: {caption}", ":hidden:", ":glob:", *pages, "```"]
    )


def folded(cell):
    """Code that sets up, draws or lays out is folded. The code of a method stays open."""
    tags, source = cell["metadata"].setdefault("tags", []), "".join(cell["source"])
    plumbing = re.search(r"plt\.subplots|plt\.figure|Study\.of|study\.(\w+_table|check)", source)
    if cell["cell_type"] == "code":
        tags += ["hide-input"] if plumbing or {"report", "parameters"} & {*tags} else []
    return cell


def prepare(app, name, source):
    if name.startswith("notebooks/"):
        notebook = json.loads(source[0])
        source[0] = json.dumps(notebook | {"cells": [*map(folded, notebook["cells"])]})
        return
    listed = name == root_doc or any(name in pages for pages in CONTENTS.values())
    # In the manual, a dollar sign is money.
    head = f"---\nmyst:\n  enable_extensions: []\n{'' if listed else 'orphan: true'}\n---\n"
    tail = [toctree(*part) for part in CONTENTS.items()] if name == root_doc else []
    source[0] = "\n".join([head, source[0], *tail])


def setup(app):
    app.connect("source-read", prepare)
