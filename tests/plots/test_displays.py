import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import rarekit as rk
from rarekit._cli.main import main
from support import each_estimator, first


def axes(n=1):
    return Figure().subplots(n)


@each_estimator
def test_displays_draw_the_fit(make):
    inputs = {"$^$": stats.norm(), "idle": stats.norm(), "b": stats.expon()}
    model = make(random_state=0).fit(
        rk.Problem(inputs, lambda x: -x[:, 0] - x[:, 2], -5, event="<=")
    )
    x, y = rk.TailDisplay.from_estimator(model, ax=axes()).ax_.lines[0].get_data()
    assert (x[-1], 10 ** y[-1]) == pytest.approx((-5, model.estimate().value))
    shares = rk.DiagnosticsDisplay.from_estimator(model, ax=axes(3)).ax_[0].lines[0].get_ydata()
    assert np.array_equal(shares, model.diagnostics_["survival"])
    bars = rk.ImportanceDisplay.from_estimator(model, ax=axes())
    assert bars.ax_.get_yticklabels()[-1].get_text() == "idle"
    dots = rk.LevelSamplesDisplay.from_estimator(model, ax=axes())
    assert dots.ax_.get_ylabel() == "b"
    dots.figure_.draw_without_rendering()  # the odd name is not read as mathematics


def test_paths_need_to_be_kept():
    def fit(**options):
        problem = rk.PathProblem(
            [0.0], lambda x, rng: x + rng.normal(size=x.shape), first, 4, horizon=5, **options
        )
        return rk.CrudeMonteCarlo(n_samples=2000, random_state=0).fit(problem)

    lines = rk.PathsDisplay.from_estimator(fit(keep_paths=True), ax=axes(), max_paths=7).ax_.lines
    assert [line.get_ydata()[-1] >= 4 for line in lines] == [True] * 7
    with pytest.raises(ValueError, match="keep_paths"):
        rk.PathsDisplay.from_estimator(fit(), ax=axes())


def test_command_line_writes_an_image_or_refuses_at_once(tmp_path):
    assert main(["run", "RP8", "--seed", "0", "--plot", str(tmp_path / "run.png")]) == 0
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")
    assert main(["run", "RP8", "--plot", str(tmp_path / "run.txt")]) == 2
