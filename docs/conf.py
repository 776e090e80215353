"""The site's settings. `make docs` builds it, with no network."""

import sys
from pathlib import Path

import rarekit

sys.path.append(str(Path(__file__).parent / "_site"))

project, release, copyright = "rarekit", rarekit.__version__, "the rarekit developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]
extensions += ["sphinx_gallery.gen_gallery", "sphinx_copybutton"]
extensions += ["mathml", "pages", "reference_pages"]  # ours, in _site
exclude_patterns = ["_build", "api.md", "examples.md", "examples"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "literal"  # docstrings put code between single backticks, as Markdown does

autodoc_typehints = "none"  # the docstrings give the types
autosummary_generate = numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"
suppress_warnings = ["ref.citation"]  # a docstring lists its sources without citing them

sphinx_gallery_conf = {
    "examples_dirs": "examples",
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "pages.place_in_gallery",
    "reset_modules": ("matplotlib", "pages.refuse_doubts"),
    "download_all_examples": False,
    "write_computation_times": False,
    "capture_repr": (),
    "image_srcset": ["2x"],
    "abort_on_example_error": True,
}

html_theme = "pydata_sphinx_theme"
html_title = "rarekit"
html_math_renderer = "mathml"
html_static_path, html_css_files = ["_site/static"], ["site.css"]
html_copy_source = False
html_sidebars = dict.fromkeys(["index", "tutorial", "methods", "benchmarks", "glossary"], ())
html_theme_options = {
    "header_links_before_dropdown": 8,
    "navbar_align": "left",
    "secondary_sidebar_items": ["page-toc", "sg_download_links"],
    "footer_start": ["copyright"],
    "footer_end": [],
}
