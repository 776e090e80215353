"""The code in the README, the manual and the docstrings runs."""

import doctest
import re

import matplotlib
import pytest

import rarekit as rk
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = {
    f"{page.stem}-{number}": code
    for page in PAGES
    for number, code in enumerate(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))
}


@pytest.mark.parametrize(
    "code",
    [
        pytest.param(code, id=name, marks=[pytest.mark.slow] * (not name.startswith("README")))
        for name, code in EXAMPLES.items()
    ],
)
def test_example_runs_without_a_doubt(code, tmp_path, monkeypatch, capsys):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    exec(code, {"__name__": "example"})
    printed = capsys.readouterr().out
    assert bool(printed) == ("print(" in code)
    assert "False" not in printed


def test_docstrings():
    runner = doctest.DocTestRunner()
    for name in rk.__all__:
        for test in doctest.DocTestFinder(recurse=False).find(getattr(rk, name), name):
            runner.run(test)
    assert runner.failures == 0 < runner.tries


def test_links_lead_somewhere_and_every_name_is_listed():
    for page in PAGES:
        for file, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", page.read_text()):
            assert (page.parent / file).exists(), (page.name, file)
            if anchor:
                headings = re.findall(r"^#+ (.*)", (page.parent / file).read_text(), re.MULTILINE)
                assert anchor in [
                    re.sub("[?,]", "", heading.lower()).replace(" ", "-") for heading in headings
                ]
    listed = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in rk.__all__ if f"`{name}`" not in listed] == []
