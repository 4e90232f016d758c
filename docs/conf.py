"""Builds the manual and runs the demos: sphinx-build -W docs build/site"""

import logging
import re

import qipm_pl

# The theme turns on every logger, and Qiskit then reports each pass of each circuit.
logging.getLogger("qiskit").setLevel(logging.WARNING)

project = "qipm_pl"
author = "The qipm_pl developers"
release = qipm_pl.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_gallery.gen_gallery"]
html_theme = "furo"
html_static_path, html_css_files = ["static"], ["manual.css"]
html_show_copyright = False
myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_digits = myst_dmath_allow_space = False  # A price such as $5 is not a formula.

# Docstrings put code in single backticks, and describe arguments that belong together in one entry.
default_role = "literal"
napoleon_use_param = False
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False
add_module_names = False

sphinx_gallery_conf = {
    "examples_dirs": "../demos",
    "gallery_dirs": "demos",
    "filename_pattern": r"\.py",
    "within_subsection_order": "FileNameSortKey",
    "notebook_extensions": {".py"},
    "abort_on_example_error": True,
    "download_all_examples": False,
    "write_computation_times": False,
}


def escape_bars(app, kind, name, value, options, lines):
    """Docstrings write norms and kets with bars, which reStructuredText would take for markup."""
    lines[:] = [re.sub(r"(`[^`]*`)|\|", lambda found: found[1] or r"\|", line) for line in lines]


def setup(app):
    app.connect("autodoc-process-docstring", escape_bars)
