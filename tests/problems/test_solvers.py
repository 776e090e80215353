"""Real solvers, which are skipped where they are not installed."""

import runpy
import shutil

import matplotlib
import pytest

import rarekit as rk
from support import ROOT, assert_holds


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


@needs("ngspice")
@pytest.mark.slow
def test_filter_example_agrees_with_its_closed_form(tmp_path):
    matplotlib.use("agg")
    example = runpy.run_path(ROOT / "docs" / "examples" / "filter_yield.py")
    model = rk.ActiveLearning(random_state=0)
    estimate = assert_holds(model, example["problem"], example["exact"](example["LIMIT"]))
    assert estimate.relative_error < 0.05
    assert len(example["draw"](model).axes) == 2
