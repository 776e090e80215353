"""The built site: its links, its pages and its search. `make docs` builds it, and runs these."""

import functools
import http.server
import importlib
import os
import shutil
import subprocess
import threading
from html.parser import HTMLParser
from urllib.parse import unquote, urlsplit

import pytest

import docstring_rules as rules
import rarekit as rk
from support import ROOT

SITE = ROOT / "docs" / "_build"


class Page(HTMLParser):
    """The anchors of a page, its links, and the files that it loads."""

    def __init__(self, text):
        super().__init__()
        self.anchors, self.links, self.loaded = {""}, set(), set()
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        given = dict(attributes)
        self.anchors.add(given.get("id"))
        if address := given.get("href") or given.get("src"):
            (self.links if tag == "a" else self.loaded).add(address)


@pytest.fixture(scope="module")
def pages():
    paths = [path for path in SITE.rglob("*.html") if "_static" not in path.parts]
    return {path.resolve(): Page(path.read_text()) for path in paths}


def test_links_lead_somewhere(pages):
    broken = []
    for path, page in pages.items():
        for address in map(urlsplit, page.links | page.loaded):
            target = (path.parent / unquote(address.path)).resolve() if address.path else path
            is_there = (
                address.fragment in pages[target].anchors if target in pages else target.exists()
            )
            broken += [(path.name, address.geturl())] * (not address.scheme and not is_there)
    assert pages and not broken


def test_nothing_is_loaded_from_the_network(pages):
    assert not {own for page in pages.values() for own in page.loaded if urlsplit(own).netloc}


def test_equations_need_no_script():
    text = (SITE / "methods.html").read_text()
    assert "<mfrac>" in text and "\\frac" not in text


def test_each_public_name_and_command_has_a_page():
    for module in map(importlib.import_module, rules.PUBLIC_MODULES):
        for name in module.__all__:
            assert any(SITE.glob(f"reference/*.{name}.html")), name
    for name in "run", "show", *rk.list_plugins()["commands"]:
        assert (SITE / "reference" / f"command-{name}.html").exists()


def test_each_example_has_a_plot():
    for path in (ROOT / "docs" / "examples").glob("*.py"):
        assert f"sphx_glr_{path.stem}_001.png" in (SITE / f"gallery/{path.stem}.html").read_text()


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not installed")
@pytest.mark.parametrize(
    "words, page",
    [
        ("committor", "coordinates.html"),
        ("SRAM", "gallery/memory_cell.html"),
        ("FORM", "reference/rarekit.FORM.html"),
    ],
)
def test_search_in_a_browser(words, page, tmp_path):
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=SITE)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        command = ["chromium", "--headless", "--disable-gpu", "--no-first-run", "--disable-sync"]
        command += ["--disable-background-networking", "--disable-component-update"]
        command += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
        command += [f"--user-data-dir={tmp_path}", "--virtual-time-budget=10000", "--dump-dom"]
        address = f"http://127.0.0.1:{server.server_port}/search.html?q={words}"
        shown = subprocess.run([*command, address], capture_output=True, text=True, timeout=120)
        server.shutdown()
    results = shown.stdout.partition('id="search-results"')[2].partition("</main>")[0]
    assert any(link.startswith(page) for link in Page(results).links)
