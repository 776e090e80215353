"""The report, as text and as a page."""

import re
from html.parser import HTMLParser

import pytest
from scipy import stats

import rarekit as rk
from support import ALL, ROOT, plane, random_walk

NASTY = '</td><script>alert(1)</script>$\\frac{$ "&amp;\x1b[2J'


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_page_is_whole_and_users_text_stays_text():
    inputs = {NASTY: stats.norm(), "load": rk.gumbel(0, 1), "depth": 30.0}
    system = rk.series({NASTY: lambda x: 4 - x[:, 0], "sag": lambda x: 8 - x[:, 1]})
    problem = rk.Problem(inputs, system, 0, event="<", name=NASTY)
    summary = ALL["importance"](random_state=3).fit(problem).summary()
    for page in Page(summary.to_html()), Page(summary._repr_html_()):
        assert "script" not in page.tags
        assert page.text.count(NASTY) >= 4
        assert len(page.links) >= 4 and all(link.startswith("data:image") for link in page.links)
        for words in "Reliability index", "gumbel_r(", "Sensitivities", "sag", rk.__version__:
            assert words in page.text
    assert "\x1b" not in str(summary)
    assert len(str(summary).splitlines()) < 50


def test_seed_in_the_report_reproduces_an_unseeded_fit():
    model = ALL["adaptive"]().fit(plane(2, 2))
    summary = model.summary()
    again = eval(
        re.search(r"Estimator +(.*)", str(summary))[1],
        vars(rk) | {"AdaptiveSplitting": rk.AdaptiveSplitting},
    )
    assert again.fit(plane(2, 2)).estimate() == model.estimate()
    before = summary.to_html()
    model.fit(plane(3, 1))
    assert Page(summary.to_html()).text == Page(before).text


@pytest.mark.filterwarnings("ignore::rarekit.EstimateWarning")
@pytest.mark.parametrize(
    ("model", "problem", "words"),
    [
        (rk.CrudeMonteCarlo(n_samples=99), plane(2, 9), "only the upper limit"),
        (ALL["adaptive"](max_evaluations=3000), plane(2, 9), "stopped before its end"),
        (ALL["adaptive"](), plane(60, probability=1e-3), "40 most important of 60"),
        (ALL["adaptive"](), random_walk(4, keep_paths=True), "Mean score"),
        (ALL["importance"](), rk.get_problem("three-of-twenty"), "bernoulli(0.0001)"),
        (rk.FORM(), plane(2, 3), "Second order"),
    ],
)
@pytest.mark.slow
def test_every_kind_of_fit_has_one(model, problem, words):
    summary = model.set_params(random_state=0).fit(problem).summary()
    assert words in str(summary)
    assert words in Page(summary.to_html()).text


@pytest.mark.slow
def test_command_line(cli, tmp_path):
    words = "run", "R-S", "--seed", 5, "--n-particles", 500, "--output", tmp_path / "result"
    assert cli(*words, "--report", tmp_path / "run.html")[0] == 0
    assert cli("show", tmp_path / "result", "--report", tmp_path / "show.html")[0] == 0
    run, show = (Page((tmp_path / f"{name}.html").read_text("utf-8")) for name in ("run", "show"))
    assert run.text == show.text and "random_state=5" in run.text
    old = ROOT / "tests/storage/version_1/importance.result"
    assert cli("show", old, "--report", tmp_path / "old.html")[0] == 0
    assert cli(*words, "--report", tmp_path / "missing" / "run.html")[0] == 2
    assert ".html" in cli(*words, "--report", tmp_path / "result")[2]
