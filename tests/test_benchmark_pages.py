"""The command that writes the manual's measurements."""

import re

import matplotlib.image
import pytest

from benchmarks.pages import blocks, figures
from support import ROOT

OUTPUT = """
| Case | Held | Runs |
| --- | --- | --- |
| a | 95% | 10 |

| Budget | Held |
| --- | --- |
| 200 | 90% |

| Case | Runs | Held |
| --- | --- | --- |
| b | 20 |  |
"""
BENCHMARKS = (ROOT / "docs" / "benchmarks.md").read_text(encoding="utf-8")


def test_a_block_is_rewritten_and_the_rest_is_kept():
    page = "Before.\n\n<!-- bench: x.py --runs 2 -->\nold\n<!-- end -->\n\nAfter.\n"
    new = blocks.filled(page, {"x.py --runs 2": OUTPUT})
    assert new.startswith("Before.\n\n") and new.endswith("<!-- end -->\n\nAfter.\n")
    assert OUTPUT in new and "old" not in new and "Measured by `x.py --runs 2`." in new
    assert blocks.filled(new, {"x.py --runs 2": OUTPUT}) == new


def test_columns_are_chosen_and_renamed():
    page = "<!-- bench: x.py\ncolumns: Case as Problem; Held -->\n<!-- end -->"
    assert blocks.rows_of(blocks.filled(page, {"x.py": OUTPUT})) == [
        {"Problem": "a", "Held": "95%"},
        {"Problem": "b", "Held": ""},
    ]
    with pytest.raises(ValueError, match="no table has the columns"):
        blocks.filled(page.replace("Held", "Warned"), {"x.py": OUTPUT})


def test_every_block_is_filled_by_a_script_that_exists():
    for path in (ROOT / "docs").glob("*.md"):
        page = path.read_text(encoding="utf-8")
        assert page.count("<!-- bench:") == len(blocks.commands_in(page))
        for block in blocks.BLOCK.finditer(page):
            assert (ROOT / "tests" / "benchmarks" / block["command"].split()[0]).exists()
            assert f"Measured by `{block['command']}`" in block[0]


def test_each_figure_can_be_drawn_from_its_table(tmp_path):
    for block in blocks.BLOCK.finditer(BENCHMARKS):
        figures.draw(block["command"], block[0], tmp_path)
    shown = re.findall(r"\((benchmark-\w+\.png)\)", BENCHMARKS)
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted(shown)
    assert all(matplotlib.image.imread(tmp_path / name).std() > 0 for name in shown)


def test_the_readme_repeats_only_measured_figures():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    quoted = re.findall(r"\*\*(.+?)\*\*", readme.split("## Figures")[1].split("\n## ")[0])
    measured = "".join(block[0] for block in blocks.BLOCK.finditer(BENCHMARKS))
    assert quoted and [own for own in quoted if own not in measured] == []
