"""`permutation_test`, beside SciPy's enumeration and exact counts."""

import math
import warnings

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

import rarekit as rk
from exact_pvalues import chance_of_signs, chance_of_sum
from rarekit.testing import check_kernel, check_problem
from rarekit_permutation import (
    Pairings,
    Signs,
    SparseSubsets,
    Subsets,
    permutation_problem,
    permutation_test,
)
from support import Z, assert_counts, assert_coverage, assert_holds, each_splitting

slow = pytest.mark.slow
SIDES = "two-sided", "greater", "less"


def mean_difference(x, y, axis):
    return x.mean(axis) - y.mean(axis)


def signed_ranks(x, y):
    kept = (x - y)[x != y]
    return stats.rankdata(np.abs(kept))[kept > 0].sum()


def product(*samples, axis):
    return np.prod(samples, axis=0).sum(axis)


def rank_sum(x, y, axis):
    return stats.rankdata(np.concatenate([x, y], axis), axis=axis)[..., : x.shape[axis]].sum(axis)


def assert_near(result, truth, rtol=0.1):
    error = result.estimate.relative_error
    assert result.estimate.status == "ok" and error <= rtol
    assert abs(math.log(result.pvalue / truth)) <= Z * error + 1e-9, (result.estimate, truth)


def counts(n, shift, seed=0):
    """Two tied samples of whole numbers, and the exact chance of a larger difference."""
    rng = np.random.default_rng(seed)
    x, y = rng.poisson(4 + shift, n), rng.poisson(4, n)
    return (x, y), chance_of_sum(np.append(x, y), n, x.sum())


CASES = {
    "mean-difference": ("independent", (5, 6), mean_difference),
    "t": ("independent", (4, 7), lambda x, y, axis: stats.ttest_ind(x, y, axis=axis).statistic),
    "rank-sum": ("independent", (6, 5), rank_sum),
    "mean-difference ": ("samples", (9, 9), mean_difference),
    "t ": ("samples", (8,), lambda x, axis: stats.ttest_1samp(x, 0, axis=axis).statistic),
    "rank-sum ": ("samples", (7, 7), signed_ranks),
    "correlation": (
        "pairings",
        (4, 4),
        lambda x, y, axis: stats.pearsonr(x, y, axis=axis).statistic,
    ),
    " groups": ("independent", (3, 2, 3), lambda x, y, z: x.sum() + 3 * y.max() - z.min()),
    " blocks": ("samples", (4, 4, 4), lambda x, y, z: x.sum() + 2 * y.max()),
    " triples": ("pairings", (3, 3, 3), product),
    " trend": ("pairings", (6,), lambda x: x @ np.arange(6)),
    " ordered pairs": ("pairings", (4, 4), lambda x, y: (x * y) @ np.arange(4)),
}


@pytest.mark.filterwarnings("ignore:Precision loss")  # of SciPy's t on a constant group
@pytest.mark.parametrize("is_tied", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_small_samples_agree_with_scipy(case, is_tied):
    (kind, sizes, function), rng = CASES[case], np.random.default_rng(len(case))
    data = [
        rng.permutation(n) % 3 + k - 0.5 if is_tied else rng.normal(k / 2, 1, n)
        for k, n in enumerate(sizes)
    ]
    for side in SIDES:
        options = {"permutation_type": kind, "alternative": side}
        expected = stats.permutation_test(data, function, n_resamples=np.inf, **options)
        for statistic in [function, case.strip()][: 1 + (case[0] != " ")]:
            found = permutation_test(data, statistic, **options)
            assert (found.statistic, found.pvalue) == pytest.approx(
                (expected.statistic, expected.pvalue)
            )


@given(
    st.lists(st.integers(0, 9), min_size=4, max_size=11),
    st.sampled_from([1e-9, 0.1, 0.7, 1e8]),
    st.sampled_from([0, 1000]),
)
def test_values_equal_but_for_rounding_tie(values, unit, offset):
    values = np.array(values)
    truth = chance_of_sum(values, 2, values[:2].sum())
    data = np.split((values + offset) * unit, [2])
    assert permutation_test(data, "mean-difference", alternative="greater").pvalue == pytest.approx(
        truth
    )


def test_users_statistic_ties_despite_rounding():
    x, y = np.array([1, 2, 7, 4, 6]), np.array([3, 5, 4, 0, 8])
    for offset in 0, 1000:
        found = permutation_test(
            (x / 10 + offset, y / 10 + offset), mean_difference, alternative="greater"
        )
        assert found.pvalue == pytest.approx(chance_of_sum(np.append(x, y), 5, x.sum()))


@pytest.mark.parametrize(("n", "shift"), [(40, 0.5), (40, 2), (75, 4), (200, 11)])
def test_counts(n, shift):
    (x, y), truth = counts(n, shift)
    assert_near(
        permutation_test((x, y), "t", alternative="greater", rtol=0.2, random_state=0), truth, 0.2
    )
    assert_near(
        permutation_test((y / 10, x / 10), "mean-difference", rtol=0.2, random_state=1),
        2 * truth,
        0.2,
    )


@pytest.mark.parametrize(
    "statistic", ["mean-difference", lambda x, axis: x.sum(axis)], ids=["named", "own"]
)
def test_signs(statistic):
    differences = np.random.default_rng(0).integers(-4, 12, 60)
    options = {
        "permutation_type": "samples",
        "alternative": "greater",
        "rtol": 0.25,
        "random_state": 0,
    }
    assert_near(
        permutation_test((differences,), statistic, **options), chance_of_signs(differences), 0.25
    )


@pytest.mark.parametrize("statistic", ["correlation", product], ids=["named", "own"])
def test_pairings(statistic):
    (x, y), truth = counts(25, 4)
    data = np.repeat([1.0, 0], 25), np.append(x, y)
    options = {
        "permutation_type": "pairings",
        "alternative": "greater",
        "rtol": 0.25,
        "random_state": 0,
    }
    assert_near(permutation_test(data, statistic, **options), truth, 0.25)


def test_users_statistic_far_out():
    data, truth = counts(40, 4)
    assert_near(permutation_test(data, mean_difference, rtol=0.25, random_state=0), 2 * truth, 0.25)


def test_statistic_that_is_itself_a_tiny_pvalue():
    data, truth = counts(20, 6)
    found = permutation_test(
        data,
        lambda x, y, axis: np.exp(-20 * x.mean(axis)),
        alternative="less",
        rtol=0.3,
        random_state=0,
    )
    assert_near(found, truth, 0.3)


@pytest.mark.parametrize(
    "statistic", ["rank-sum", pytest.param(mean_difference, marks=slow)], ids=["named", "own"]
)
def test_samples_wholly_apart_give_one_arrangement(statistic):
    least = 1 / math.comb(50, 25)
    found = permutation_test(
        (np.arange(25.0) + 25, np.arange(25.0)),
        statistic,
        alternative="greater",
        rtol=0.3,
        random_state=0,
    )
    assert found.pvalue >= least >= found.estimate.low
    assert_near(found, least, 0.3)


@pytest.mark.parametrize("case", list(CASES)[:7])
def test_constant_sample(case):
    found = permutation_test(
        (np.full(40, 0.1), np.full(40, 0.1)), case.strip(), permutation_type=CASES[case][0]
    )
    assert found.pvalue == 1


def test_large_pvalue_costs_no_more_than_resampling():
    (data, truth), calls = counts(40, 0.3), []
    found = permutation_test(
        data, lambda x, y: calls.append(1) or x.sum(), alternative="greater", random_state=0
    )
    assert_near(found, truth)
    assert len(calls) < 1.3 / (truth * 0.1**2) + 600


@each_splitting
def test_any_splitting_estimator_fits_the_problem(make):
    data, truth = counts(30, 3)
    assert_holds(make(random_state=0), permutation_problem(data), truth)


def test_problem_works_with_checkpoints_files_and_auto(tmp_path):
    data, truth = counts(30, 3)
    problem, model = (
        rk.get_problem("permutation", data=data),
        rk.AdaptiveSplitting(n_particles=2000, kernel="swap", random_state=0),
    )
    whole = model.fit(problem).estimate()
    with warnings.catch_warnings(action="ignore"):
        model.set_params(checkpoint=tmp_path / "run", max_evaluations=6000).fit(problem)
    assert (
        model.doubts() and model.set_params(max_evaluations=None).fit(problem).estimate() == whole
    )
    rk.save(model, tmp_path / "result")
    assert rk.load(tmp_path / "result").estimate() == whole
    assert_holds(rk.AutoEstimator(max_evaluations=100_000, random_state=0), problem, truth)
    check_problem(problem)


DISTRIBUTIONS = [Subsets([2, 1, 2]), Pairings(3, 2), Signs(5), SparseSubsets(7, 3)]


@pytest.mark.parametrize(
    "distribution", DISTRIBUTIONS, ids=lambda distribution: type(distribution).__name__
)
def test_distribution_is_uniform_and_moves_lead_everywhere(distribution):
    rng, n = np.random.default_rng(0), round(math.exp(distribution.log_count))
    moved = np.tile(distribution.sample(1, rng), (4000, 1))
    for _ in range(150):
        moved = distribution.nearby(moved, 0.3, rng)
    for states in distribution.sample(4000, rng), moved:
        assert_counts(np.unique(states, axis=0, return_counts=True)[1], np.ones(n))


@slow
@pytest.mark.parametrize(
    ("case", "is_named"), [(case, named) for case in ("t", "t ", "correlation") for named in (0, 1)]
)
def test_kernels_keep_the_distribution(case, is_named):
    (kind, sizes, function), rng = CASES[case], np.random.default_rng(0)
    data = [rng.exponential(1, 12) for _ in sizes]
    problem = permutation_problem(
        data, case.strip() if is_named else function, permutation_type=kind
    )
    check_kernel(problem.inputs.default_kernel(), problem)


@slow
@pytest.mark.parametrize(("n", "shift"), [(40, 1), (75, 4), (200, 11)])
def test_intervals_hold(n, shift):
    data, truth = counts(n, shift)
    found = [
        permutation_test(data, "t", rtol=0.3, random_state=seed).estimate for seed in range(150)
    ]
    assert_coverage(found, 2 * truth)


PAIR = np.arange(5.0), np.arange(5.0)


@pytest.mark.parametrize(
    ("data", "statistic", "options", "message"),
    [
        (PAIR[0], "t", {}, "tuple of 1-D samples"),
        (PAIR[:1], "t", {}, "two or more samples"),
        ((*PAIR, PAIR[0]), "t", {}, "needs two samples"),
        (PAIR, "correlation", {}, "permutation_type='pairings'"),
        (PAIR, "ranksum", {}, "did you mean 'rank-sum'"),
        ((PAIR[0], [1, np.nan]), "t", {}, "finite numbers"),
        ((PAIR[0], [1, 2]), "t", {"permutation_type": "samples"}, "one size"),
        (PAIR, lambda x, y: np.nan, {}, "NaN"),
        (PAIR, stats.ttest_ind, {}, r"\.statistic"),
        (PAIR, "t", {"alternative": "both"}, "alternative"),
        (PAIR, "t", {"rtol": 0}, "rtol"),
    ],
)
def test_refusals(data, statistic, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        permutation_test(data, statistic, **options)


def test_kernel_of_another_distribution_is_refused():
    with pytest.raises(ValueError, match="SignFlip does not apply"):
        rk.LastParticle(kernel="sign-flip").fit(permutation_problem(PAIR))


@pytest.mark.parametrize(("unit", "offset"), [(1e-7, 0), (1e-40, 0), (1e7, 0), (1, 1e10)])
def test_a_statistic_that_sees_the_order_of_pairs_in_any_units(unit, offset):
    def lagged(x, y):
        return offset + np.mean(x[:-1] * y[1:])

    data = unit * np.array([[1, 3, 2, 5], [0, 1.2, 3.1, 2.5]])
    found = permutation_test(data, lagged, permutation_type="pairings", alternative="greater")
    reference = stats.permutation_test(
        tuple(data / unit),
        lambda x, y: np.mean(x[:-1] * y[1:]),
        permutation_type="pairings",
        alternative="greater",
    )
    assert found.pvalue == pytest.approx(reference.pvalue)
