"""Writes a reference page for each public name and command, and links those names in the text."""

import functools
import importlib
import inspect
import re
import subprocess
import sys
import textwrap
from pathlib import Path

from docutils import nodes
from sphinx.addnodes import pending_xref

import rarekit as rk

DOCS = Path(__file__).parents[1]
PLUGINS = sorted(path.parent.name for path in DOCS.parent.glob("plugins/*/__init__.py"))
SUBMODULES = sorted(f"rarekit.{path.stem}" for path in DOCS.parent.glob("rarekit/[a-z]*.py"))
# The hooks of TailEstimator, which only its own page shows.
HOOKS = "check_problem, continued_run, finish_fit, fit_given, fitted_attributes, new_run, review"
HOOKS += ", seed_parameter, template_runs"


@functools.cache
def public_things():
    """Return each public object by its full name. One that two modules offer has the first."""
    found = {}
    for module in map(importlib.import_module, ["rarekit", *PLUGINS, *SUBMODULES]):
        for name in module.__all__:
            thing = getattr(module, name)
            if not any(thing is own for own in found.values()):
                found[f"{module.__name__}.{name}"] = thing
    return found


def _heading(title, mark):
    return f"{title}\n{mark * len(title)}\n\n"


def _page_of(path, thing):
    module, _, name = path.rpartition(".")
    page = f"{_heading(name, '=')}.. currentmodule:: {module}\n\n"
    if inspect.isclass(thing):
        page += f".. autoclass:: {name}\n   :members:\n   :inherited-members:\n"
        return page + f"   :exclude-members: {HOOKS}\n" * (rk.TailEstimator in thing.__mro__[1:])
    if inspect.isroutine(inspect.unwrap(thing)):
        return f"{page}.. autofunction:: {name}\n"
    return f"{page}.. py:data:: {name}\n\n   {_described(name, thing)}\n"


def _described(name, thing):
    if isinstance(thing, dict):
        keys = ", ".join(f"``{key}``" for key in thing)
        return f"A dict of functions that build :doc:`ready-made problems </problems>`: {keys}."
    return {
        "hookimpl": "The decorator that marks a :doc:`plugin's </plugins>` hook.",
        "N_RECHECKED": f"The {thing} evaluations that end every fit, to check the score.",
        "AnyTail": "The protocol of a :doc:`run's </writing-estimators>` tail.",
    }[name]


def _table(module, names):
    """List the names with their summaries, and put their pages in the sidebar."""
    rows = "".join(f"   {name}\n" for name in names)
    return f".. currentmodule:: {module}\n\n.. autosummary::\n   :nosignatures:\n\n{rows}\n"


def _toctree(caption, pages):
    rows = "".join(f"   {page}\n" for page in pages)
    return f".. toctree::\n   :hidden:\n   :caption: {caption}\n\n{rows}\n"


def _sections():
    """Yield each title, module and names. The core's areas are the rows of api.md."""
    paths = public_things()
    for area, row in re.findall(r"^\| \[(.+?)\]\S* \|(.*)", (DOCS / "api.md").read_text(), re.M):
        if names := [name for name in re.findall(r"`(\w+)`", row) if f"rarekit.{name}" in paths]:
            yield area, "rarekit", names
    for module in [*PLUGINS, *SUBMODULES]:
        parts = (path.rpartition(".") for path in paths)
        yield module, module, [name for home, _, name in parts if home == module]


def _output(*words):
    command = [sys.executable, "-m", "rarekit", *words]
    text = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return f".. code-block:: text\n\n{textwrap.indent(text, '   ')}\n"


def _write_pages(app):
    pages = {path: _page_of(path, thing) for path, thing in public_things().items()}
    index = _heading("Reference", "=")
    index += "Names are in ``rarekit``, unless a heading names another module.\n\n"
    for title, module, names in _sections():
        index += _heading(title, "-") + _table(module, names)
        index += _toctree(title, [f"{module}.{name}" for name in names])
    commands = re.findall(r"^ {7}(\w+) ", _output("--help"), re.MULTILINE)
    for name in commands:
        pages[f"command-{name}"] = _heading(f"rarekit {name}", "=") + _output(name, "--help")
    pages["command-list"] += _heading("What it lists", "-") + _output("list")
    index += _heading("Commands", "-") + "".join(f"- :doc:`command-{name}`\n" for name in commands)
    pages["index"] = f"{index}\n{_toctree('Commands', [f'command-{name}' for name in commands])}"
    (folder := DOCS / "reference").mkdir(exist_ok=True)
    for name, text in pages.items():
        (folder / f"{name}.rst").write_text(text)


def _link_names(app, doctree):
    """Link code that is a public class or function of the core or a plugin to its page."""
    paths = [path for path in public_things() if path.count(".") == 1]
    targets = {path.partition(".")[2]: path for path in paths if not path.split(".")[1].islower()}
    targets |= {path.replace("rarekit.", "rk."): path for path in paths}
    for node in list(doctree.findall(nodes.literal)):
        target = targets.get(node.astext().partition("(")[0])
        if target and isinstance(node.parent, nodes.paragraph):
            link = pending_xref(refdomain="py", reftype="obj", reftarget=target)
            node.replace_self(link)
            link += node


def _is_foreign(app, what, name, member, skip, options):
    """Skip the methods that come from scikit-learn or from Python itself."""
    home = getattr(getattr(member, "fget", member), "__module__", None) or ""
    return skip or not home.startswith("rarekit")


def setup(app):
    app.connect("autodoc-skip-member", _is_foreign)
    app.connect("builder-inited", _write_pages)
    app.connect("doctree-read", _link_names)
    return {"parallel_read_safe": True}
