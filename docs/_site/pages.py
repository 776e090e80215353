"""Turns pages that read well in the repository into a site, so that they hold no Sphinx markup."""

import re
import warnings
from pathlib import Path

import rarekit as rk

DOCS = Path(__file__).parents[1]
CONTENTS = "index", "guide", "extending"  # pages whose tables list the pages beneath them
SITE_PAGES = {"api.md": "reference/index.rst", "examples.md": "gallery/index.rst"}


def place_in_gallery(filename):
    """The gallery follows the order of the page that lists it in the repository."""
    return (DOCS / "examples.md").read_text().index(f"(examples/{Path(filename).name})")


def refuse_doubts(*_):
    warnings.simplefilter("error", rk.EstimateWarning)


def _rewrite(app, name, source):
    text = re.sub(r"\]\(examples/(\w+)\.py\)", r"](gallery/\1.rst)", source[0])
    for page, built in SITE_PAGES.items():
        text = text.replace(f"]({page})", f"]({built})")
    if name in CONTENTS:
        text = "".join(map(_with_toctree, re.split(r"^(?=## )", text, flags=re.MULTILINE)))
    source[0] = text if name != "index" else re.sub(":caption:.*\n", "", text)


def _with_toctree(section):
    """Each table row that begins with a link to a whole page gives an entry."""
    entries = re.findall(r"^\| \[(.+?)\]\(([\w/-]+)\.(?:md|rst)\)", section, re.MULTILINE)
    if not entries:
        return section
    caption = section.partition("\n")[0].lstrip("# ")
    lines = "".join(f"{title} <{page}>\n" for title, page in entries)
    return f"{section}\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{lines}```\n\n"


def setup(app):
    app.connect("source-read", _rewrite)
    return {"parallel_read_safe": True}
