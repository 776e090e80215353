"""Inputs from SciPy."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from scipy import special, stats

import rarekit as rk
from support import Z, assert_counts, assert_holds, each_estimator, each_splitting, first


def quantiles(distribution, normals):
    return rk.GaussianCopula([distribution]).from_normal(np.reshape(normals, (-1, 1)))[:, 0]


class TailOnly(stats.rv_continuous):
    """It has an exact tail, but leaves its quantiles to SciPy's fallback, which caps them."""

    def _cdf(self, x):
        return -np.expm1(-(x**2))

    def _sf(self, x):
        return np.exp(-(x**2))


class Capped(stats.rv_continuous):
    """Its upper tail is 1 less a number, and it has no density to take instead."""

    def _cdf(self, x):
        return -np.expm1(-(x**2))


DISTRIBUTIONS = {
    "normal": stats.norm(3, 2),
    "lognormal": rk.lognormal(5, 2),
    "gumbel": rk.gumbel(5, 2),
    "weibull": rk.weibull(5, 2),
    "exponential": stats.expon(),
    "gamma": stats.gamma(2.5, scale=3),
    "student": stats.t(9),
    "laplace": stats.laplace(1),
    "logistic": stats.logistic(),
}


@pytest.mark.parametrize("distribution", DISTRIBUTIONS.values(), ids=DISTRIBUTIONS)
def test_both_tails_are_exact_down_to_1e_minus_300(distribution):
    depths = np.append(np.linspace(0.01, 9, 400), np.linspace(9, 37, 29))
    tails = special.ndtr(-depths)
    assert distribution.sf(quantiles(distribution, depths)) == pytest.approx(tails, rel=1e-8, abs=0)
    assert distribution.cdf(quantiles(distribution, -depths)) == pytest.approx(
        tails, rel=1e-8, abs=0
    )


def test_a_capped_quantile_function_is_bypassed():
    depths = np.array([1.0, 6, 9, 30])
    assert quantiles(TailOnly(a=0)(), depths) == pytest.approx(
        np.sqrt(-special.log_ndtr(-depths)), rel=1e-9
    )


@pytest.mark.parametrize("distribution", [stats.zipf(3), Capped(a=0)()], ids=["summed", "capped"])
def test_a_tail_that_scipy_cannot_resolve_warns_only_when_reached(distribution):
    assert quantiles(distribution, 3.0) == pytest.approx(distribution.isf(special.ndtr(-3)))
    with pytest.warns(rk.EstimateWarning, match="can't resolve"):
        assert np.isfinite(quantiles(distribution, 20.0))


def test_new_style_distributions():
    normals = np.array([-30, -3.3, 0, 0.7, 12])
    assert quantiles(stats.Normal(mu=1, sigma=2), normals) == pytest.approx(1 + 2 * normals)
    assert quantiles(stats.Uniform(a=0, b=2), normals) == pytest.approx(
        2 * special.ndtr(normals), rel=1e-8, abs=0
    )
    if hasattr(stats, "Binomial"):
        assert (
            quantiles(stats.Binomial(n=9, p=0.3), normals)
            == quantiles(stats.binom(9, 0.3), normals)
        ).all()


@pytest.mark.parametrize(
    "distribution",
    [stats.poisson(3), stats.binom(50, 0.5, loc=-2), stats.geom(1e-5), stats.poisson(1e9)],
)
def test_discrete_quantiles_bracket_the_tail(distribution):
    depths = np.array([0.1, 1, 3, 4.4, *([9, 20] * bool(distribution.mean() < 1e6))])
    upper, lower, tails = (
        quantiles(distribution, depths),
        quantiles(distribution, -depths),
        special.ndtr(-depths),
    )
    assert ((distribution.sf(upper) <= tails) & (tails < distribution.sf(upper - 1))).all()
    assert ((distribution.cdf(lower - 1) < tails) & (tails <= distribution.cdf(lower))).all()


def test_distribution_on_listed_values():
    inputs = rk.GaussianCopula([stats.rv_discrete(values=([0.5, 2, 7], [0.2, 0.7, 0.1]))])
    values, counts = np.unique(inputs.sample(5000, np.random.default_rng(0)), return_counts=True)
    assert values.tolist() == [0.5, 2, 7]
    assert_counts(counts, [0.2, 0.7, 0.1])


@each_splitting
@pytest.mark.parametrize(
    ("distribution", "event", "threshold", "truth"),
    [
        (stats.expon(), ">", 50, 1.929e-22),
        (stats.binom(50, 0.5), ">=", 45, 2.105e-9),
        (stats.binom(50, 0.5), ">", 45, 2.231e-10),
    ],
)
@pytest.mark.slow
def test_far_tail(make, distribution, event, threshold, truth):
    assert_holds(
        make(random_state=0), rk.Problem([distribution], first, threshold, event=event), truth
    )


@each_estimator
def test_samples_are_in_the_users_units_and_names(make):
    inputs = {"strength": rk.lognormal(10, 1), "load": rk.lognormal(5, 1), "idle": stats.uniform()}
    problem = rk.Problem(inputs, lambda x: x[:, 0] - x[:, 1], 1, event="<")
    model = make(random_state=0).fit(problem)
    assert (problem.score(model.samples_) < 1).all()
    assert list(model.samples_frame()) == list(inputs)
    assert list(model.rank_inputs()) == ["load", "strength", "idle"]


def test_what_engineers_read_off_a_plane():
    inputs = {"a": stats.norm(10, 3), "b": stats.norm(0, 4)}
    model = rk.AdaptiveSplitting(random_state=0).fit(rk.Problem(inputs, lambda x: x.sum(1), 35))
    index = model.reliability_index(confidence_level=0.9999)
    assert index.low < 5 < index.high < 5.2
    assert model.design_point_ == pytest.approx([19, 16], abs=0.4)
    assert model.importances_ == pytest.approx([9 / 25, 16 / 25], abs=0.03)


def test_multivariate_normal():
    distribution = stats.multivariate_normal([1, 2], [[4, -1], [-1, 1]])
    problem = rk.Problem(distribution, lambda x: x.sum(1), 3 + 5 * 3**0.5)
    assert_holds(rk.AdaptiveSplitting(random_state=0), pickle_inputs(problem), stats.norm.sf(5))


def pickle_inputs(problem):
    problem.inputs = pickle.loads(pickle.dumps(problem.inputs))
    return problem


def test_each_kind_of_correlation():
    marginals, n = {"a": stats.lognorm(0.8), "b": stats.lognorm(0.5)}, 100_000
    spread = np.sqrt(np.expm1(0.64) * np.expm1(0.25))
    pearson = rk.GaussianCopula.from_pearson(marginals, [[1, 0.6], [0.6, 1]])
    assert pearson.correlation[0, 1] == pytest.approx(np.log1p(0.6 * spread) / 0.4, rel=1e-6)
    draws = rk.GaussianCopula.from_spearman(marginals, 0.6).sample(n, np.random.default_rng(0))
    assert stats.spearmanr(draws).statistic == pytest.approx(0.6, abs=Z * 0.7 / n**0.5)
    draws = rk.GaussianCopula(marginals, 0.6).sample(n, np.random.default_rng(0))
    assert np.corrcoef(np.log(draws).T)[0, 1] == pytest.approx(0.6, abs=Z * 0.64 / n**0.5)


def test_labelled_correlation_is_aligned():
    table = pd.DataFrame([[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]], list("cab"), list("cab"))
    assert rk.GaussianCopula(dict.fromkeys("abc", stats.norm()), table).correlation[0, 2] == 0.5


TWO = [stats.lognorm(2), stats.norm()]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: rk.GaussianCopula(TWO, 1.2), "correlation is not positive definite"),
        (lambda: rk.GaussianCopula(TWO, [[1, 0.1], [0.2, 1]]), "correlation must be a symmetric"),
        (lambda: rk.GaussianCopula(TWO, np.eye(3)), "correlation must have the shape"),
        (lambda: rk.GaussianCopula.from_pearson(TWO, 0.9), "must lie in"),
        (lambda: rk.GaussianCopula.from_pearson([stats.cauchy(), stats.norm()], 0.1), "variances"),
        (
            lambda: rk.GaussianCopula.from_spearman([stats.poisson(1), stats.norm()], 0.1),
            "continuous",
        ),
        (lambda: rk.Problem({"load": stats.norm(0, -1)}, first, 0), "'load'"),
        (lambda: rk.Problem({"load": stats.norm([0, 1])}, first, 0), "'load'"),
        (lambda: rk.Problem({"load": stats.gamma}, first, 0), "'load'"),
        (lambda: rk.Problem([3.0], first, 0), "nothing random"),
        (lambda: rk.Problem([], first, 0), "inputs"),
        (lambda: rk.lognormal(-1, 1), "mean"),
        (lambda: rk.k_of_n(3, first, first), "k must"),
    ],
)
def test_refusals(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


@given(
    st.sampled_from([rk.lognormal, rk.gumbel, rk.weibull]), st.floats(0.1, 1e4), st.floats(0.01, 3)
)
def test_distributions_have_their_mean_and_std(family, mean, variation):
    distribution = family(mean, variation * mean)
    assert (distribution.mean(), distribution.std()) == pytest.approx(
        (mean, variation * mean), rel=1e-7
    )


@given(st.lists(st.floats(-1, 1), min_size=3, max_size=3))
def test_systems_fail_when_enough_parts_do(margins):
    x, parts = np.array([margins]), [lambda x, k=k: x[..., k] for k in range(3)]
    systems = rk.series(*parts), rk.k_of_n(2, parts), rk.parallel(parts)
    assert sum(system(x)[0] < 0 for system in systems) == (x < 0).sum()
    assert rk.series(parts)(x[0]) == min(margins)
    assert np.isnan(rk.series(first, lambda x: x[:, 0] * np.nan)(x))


class Lumpy(stats.rv_continuous):
    """A standard normal, but for a millionth of its mass in a narrow peak."""

    def _pdf(self, x, place, width):
        return (1 - 1e-6) * stats.norm.pdf(x) + 1e-6 * stats.norm.pdf(x, place, width)

    def _argcheck(self, place, width):
        return width > 0


class LumpyWithTails(Lumpy):
    def _cdf(self, x, place, width):
        return (1 - 1e-6) * stats.norm.cdf(x) + 1e-6 * stats.norm.cdf(x, place, width)

    def _sf(self, x, place, width):
        return self._cdf(-x, -place, width)


@pytest.mark.parametrize(
    ("given", "place"),
    [
        (
            stats.Mixture(
                [stats.Normal(), stats.Normal(mu=50, sigma=0.01)], weights=[1 - 1e-6, 1e-6]
            ),
            50,
        ),
        (Lumpy()(50, 0.01), 50),
        (LumpyWithTails()(-3000, 1e-4), -3000),
        (LumpyWithTails()(5.5, 1e-6), 5.5),
    ],
)
def test_a_narrow_far_peak_keeps_its_mass(given, place):
    normals = np.sign(place) * stats.norm.isf([[9e-7], [1e-7], [2e-6]])
    *inside, outside = rk.GaussianCopula([given]).from_normal(normals)[:, 0]
    assert inside == pytest.approx([place] * 2, abs=0.02)
    assert abs(outside) == pytest.approx(stats.norm.isf(1e-6), abs=1e-3)
