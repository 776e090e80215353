"""Every sampling method that a simulator sees, against the real one."""

import collections
import random

import numpy as np
import pytest
from scipy import special, stats

import rarekit as rk
from rarekit._simulators.numpy_methods import sampling_methods
from support import FALSE_ALARM

N = 1500
_NORMALS = np.random.default_rng(0).standard_normal(200_000)
_work = [None]
_PROBLEM = rk.SimulationProblem(lambda rng: _work[0](rng), 0)  # one, as each is slow to start


def steered(work, normals=_NORMALS):
    _work[0] = work
    return _PROBLEM.replay(np.asarray(normals, float))


def call(*arguments, **options):
    return arguments, options


GRID, COVARIANCE = np.arange(12).reshape(3, 4), [[2, 1], [1, 1]]
# The arguments of each method; every one is also tried with a size.
SIZED = {
    "beta": [call(2, 5), call(0.3, [0.5, 40])],
    "binomial": [call(20, 0.3), call([5, 10**9], 0.9), call(7, [0, 1]), call(n=0, p=0.5)],
    "chisquare": [call(3), call([0.5, 200])],
    "choice": [call(7), call(["a", "bb", "c"], p=[0.1, 0, 0.9]), call(10**12)],
    "dirichlet": [call([2, 0.5, 7]), call([0.2, 0.3])],
    "exponential": [call(), call(2.5), call(scale=[1, 9]), call(0), call(np.float32(2))],
    "f": [call(3, 7), call([1, 30], 2.5)],
    "gamma": [call(2, 3), call(shape=[0.1, 500], scale=2), call(0)],
    "geometric": [call(0.3), call([1, 1e-6])],
    "gumbel": [call(), call(3, [1, 4])],
    "hypergeometric": [call(7, 12, 9), call([300, 5], 10**6, [10**5, 5])],
    "laplace": [call(), call([1, -1], 2)],
    "logistic": [call(), call(2, [0.1, 3])],
    "lognormal": [call(), call(mean=[1, 2], sigma=0.3)],
    "logseries": [call(0.6), call([0.01, 0.999])],
    "multinomial": [call(9, [0.2, 0, 0.5, 0.3]), call(1000, [0.1, 0.1, 0.1])],
    "multivariate_normal": [call([1, -2], COVARIANCE)],
    "negative_binomial": [call(3, 0.4), call([0.5, 90], [0.1, 1])],
    "noncentral_chisquare": [call(3, 4), call(0.5, [0, 20])],
    "noncentral_f": [call(3, 9, 4), call([1, 8], 5, 0.5)],
    "normal": [call(), call(3, 2), call([0, 50], scale=0.1), call(1, 0)],
    "pareto": [call(3), call([0.5, 10])],
    "poisson": [call(), call(40), call([0, 0.1]), call([1e4, 1e12])],
    "power": [call(3), call([0.2, 50])],
    "random": [call()],
    "rayleigh": [call(), call([2, 0.1])],
    "standard_cauchy": [call()],
    "standard_exponential": [call()],
    "standard_gamma": [call(0.4), call([1, 9])],
    "standard_normal": [call()],
    "standard_t": [call(3), call([0.7, 90])],
    "triangular": [call(0, 1, 5), call(0, [0, 2], 2)],
    "uniform": [call(), call(-3, 8), call([0, 5], 6)],
    "vonmises": [call(1, 2), call(0, [0, 30])],
    "wald": [call(2, 3), call([0.1, 50], 1)],
    "weibull": [call(1.5), call([0.3, 0])],
    "zipf": [call(2), call([1.3, 4])],
}
SHARED = {
    name: [*calls, *(call(*given, **named, size=(3, 2)) for given, named in calls)]
    for name, calls in SIZED.items()
}
SHARED["choice"] += [
    call(9, 4, False),
    call(500, 3, False),
    call(4, 3, False, [0.1, 0.2, 0.3, 0.4]),
]
SHARED["choice"] += [call(60, 2, False, np.arange(60) / 1770), call(5, 0)]
SHARED |= {"bytes": [call(3)], "permutation": [call(4), call([3.5, 1, 2]), call(GRID)]}
SHARED |= {"shuffle": [call([1, 2, 3, 4]), call(GRID), call(collections.deque("abc"))]}
INTEGERS = [call(6), call(-3, 4, 2), call([1, 5], 9), call(2**40), call(0, 2**62, 2)]
INTEGERS += [call(200, dtype=np.uint8), call(2, size=3, dtype=bool), call(2**20, size=2)]
MODERN = SHARED | {
    "integers": [*INTEGERS, call(1, 3, endpoint=True), call(1, [1, 4], endpoint=True)],
    "multivariate_hypergeometric": [call([5, 0, 9, 3], 6), call([5, 9], 6, 2, "count")],
    "permuted": [call(GRID), call(GRID, axis=1)],
}
for _name, _more in {
    "choice": [call(GRID, axis=1), call(GRID, 2, False), call(9, 3, False, shuffle=False)],
    "multinomial": [call([3, 20], [[0.5, 0.5], [0.1, 0.9]])],
    "multivariate_normal": [call([0, 0], COVARIANCE, method="cholesky")],
    "permutation": [call(GRID, axis=1)],
    "random": [call(dtype=np.float32), call(2, np.float32), call(out=np.empty(3))],
    "shuffle": [call(GRID, axis=1)],
    "standard_exponential": [call(2, np.float32, "inv"), call(out=np.empty(2))],
    "standard_gamma": [call(2, dtype=np.float32), call([1, 2], out=np.empty(2))],
    "standard_normal": [call(dtype=np.float32), call(out=np.empty((2, 1)))],
}.items():
    MODERN[_name] = MODERN[_name] + _more
LEGACY = SHARED | {
    "rand": [call(), call(2, 3)],
    "randint": INTEGERS,
    "randn": [call(), call(2)],
    "random_integers": [call(4), call(2, 5, 2)],
    "random_sample": [call(), call(2)],
    "tomaxint": [call(), call(2)],
}
PYTHON = {
    "betavariate": [call(2, 0.5)],
    "binomialvariate": [call(), call(40, 0.2)],
    "choice": [call("abc"), call(range(10**10))],
    "choices": [call("abc", k=2), call([1, 2, 3], [5, 0, 1]), call("ab", cum_weights=[1, 4])],
    "expovariate": [call(3), call(-2)],
    "gammavariate": [call(0.4, 2), call(5, 1)],
    "gauss": [call(), call(2, 3)],
    "getrandbits": [call(3), call(0), call(50)],
    "lognormvariate": [call(1, 0.5)],
    "normalvariate": [call(), call(mu=2, sigma=3)],
    "paretovariate": [call(2)],
    "randbytes": [call(2)],
    "randint": [call(1, 6)],
    "random": [call()],
    "randrange": [call(5), call(10, 0, -3), call(10**15)],
    "sample": [call(range(5), 3), call(range(1000), 2), call("ab", 3, counts=[2, 3])],
    "shuffle": [call([1, 2, 3, 4]), call(bytearray(b"abc"))],
    "triangular": [call(), call(1, 9, 2)],
    "uniform": [call(2, -1)],
    "vonmisesvariate": [call(1, 3)],
    "weibullvariate": [call(2, 0.7)],
}
# For each family: its calls, the real generator, and how a simulator reaches ours.
FAMILIES = {
    "Generator": (MODERN, lambda: np.random.default_rng(1), lambda rng: rng),
    "numpy.random": (LEGACY, lambda: np.random.RandomState(1), lambda _: np.random.mtrand._rand),
    "random": (PYTHON, lambda: random.Random(1), lambda _: random),
}
METHODS = [
    (family, name)
    for family, (calls, real, _) in FAMILIES.items()
    for name in calls
    if hasattr(real(), name)
]
each_method = pytest.mark.parametrize("family, name", METHODS)
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def results(source, name, arguments, options, n):
    source = (
        np.random
        if isinstance(source, np.random.RandomState) and _is_ours(source, name)
        else source
    )
    method, found = getattr(source, name), []
    for _ in range(n):
        if name == "shuffle":
            found.append(arguments[0].copy())
            assert method(found[-1], **options) is None
        else:
            result = method(*arguments, **options)
            assert result is options.get("out", result)
            found.append(result.copy() if "out" in options else result)
    return found


def _is_ours(source, name):
    return source is np.random.mtrand._rand and hasattr(np.random, name)


def as_columns(found):
    """Each element is a column; so are the differences of neighbours, which show dependence."""
    table = np.array([np.ravel(list(r) if isinstance(r, bytes | bytearray) else r) for r in found])
    if table.dtype.kind == "U":
        table = np.char.encode(table).astype("S8").view(np.uint64)
    table = table.astype(float)
    return np.hstack([table, np.diff(table[:, :4])]).T


def test_no_method_is_left_out():
    assert set(MODERN) == set(sampling_methods(np.random.Generator))
    assert set(LEGACY) == set(sampling_methods(np.random.RandomState))
    assert {name for name in random.__all__ if name.islower()} - set(PYTHON) == {
        "seed",
        "getstate",
        "setstate",
    }


@pytest.mark.slow
@each_method
def test_types_and_distribution(family, name):
    calls, real, reach = FAMILIES[family]
    pairs = []
    for given in calls[name]:
        expected = results(real(), name, *given, N)
        found = steered(lambda rng, given=given: results(reach(rng), name, *given, N))
        assert type(found[0]) is type(expected[0]), given
        assert np.shape(found[0]) == np.shape(expected[0]), given
        assert getattr(found[0], "dtype", 0) == getattr(expected[0], "dtype", 0), given
        pairs += zip(as_columns(found), as_columns(expected), strict=True)
    p_values = [stats.ks_2samp(*pair, method="asymp").pvalue for pair in pairs]
    assert min(p_values) > FALSE_ALARM / len(p_values)


@each_method
def test_errors(family, name):
    """Each argument in turn is spoilt. The outcome must be the real one's: its error, or none."""
    calls, real, reach = FAMILIES[family]
    arguments, options = calls[name][0]

    def outcome(source, given):
        try:
            return type(results(source, name, *given, 1)[0])
        except Exception as error:
            return type(error), str(error) if family != "random" else ""

    spoilt = [call(*arguments, **options, unknown=1), call(*arguments, size=-1), call()]
    spoilt += [call(-1), call(1, -1)] * (not arguments)
    for k in range(len(arguments)):
        for bad in -1, 0, "x", None, []:
            spoilt.append(call(*arguments[:k], bad, *arguments[k + 1 :], **options))
    for given in spoilt:
        expected, found = outcome(real(), given), steered(lambda r, g=given: outcome(reach(r), g))
        if isinstance(expected, tuple) and expected[0] is TypeError:  # its text names the function
            expected, found = expected[:1], found[:1]
        assert found == expected, given


TAILS = {
    "beta": ((2, 5), stats.beta(2, 5)),
    "chisquare": ((3,), stats.chi2(3)),
    "exponential": ((2.0,), stats.expon(scale=2)),
    "f": ((3, 7), stats.f(3, 7)),
    "gamma": ((2, 3), stats.gamma(2, scale=3)),
    "gumbel": ((), stats.gumbel_r()),
    "laplace": ((), stats.laplace()),
    "logistic": ((), stats.logistic()),
    "lognormal": ((), stats.lognorm(1)),
    "normal": ((1, 2), stats.norm(1, 2)),
    "pareto": ((3,), stats.lomax(3)),
    "rayleigh": ((), stats.rayleigh()),
    "standard_cauchy": ((), stats.cauchy()),
    "standard_t": ((4,), stats.t(4)),
    "weibull": ((1.5,), stats.weibull_min(1.5)),
    "binomial": ((2000, 0.3), stats.binom(2000, 0.3)),
    "geometric": ((0.01,), stats.geom(0.01)),
    "hypergeometric": ((900, 2100, 1000), stats.hypergeom(3000, 900, 1000)),
    "poisson": ((300,), stats.poisson(300)),
}


@pytest.mark.parametrize("name", TAILS)
@pytest.mark.parametrize("size", [None, 1])
@pytest.mark.parametrize("z", [-12.0, -7.0, -0.5, 0.5, 7.0, 12.0])
def test_tails(name, size, z):
    """A draw is the quantile at its normal's probability, out to 1e-33."""
    arguments, exact = TAILS[name]
    x = np.squeeze(steered(lambda rng: getattr(rng, name)(*arguments, size=size), [z]))
    tail, chance = exact.cdf if z < 0 else exact.sf, special.ndtr(-abs(z))
    if hasattr(exact.dist, "pmf"):
        assert min(tail(x - 1), tail(x)) < chance < max(tail(x - 1), tail(x))
    else:
        assert tail(x) == pytest.approx(chance, rel=1e-6, abs=0)


def test_a_tiny_chance_in_choice_is_reached_at_either_end():
    def pick(rng):
        return rng.choice(3, p=[1e-25, 1, 1e-25])

    assert [steered(pick, [z]) for z in (-11, -10, 10, 11)] == [0, 1, 1, 2]


def test_children_and_scipy_draw_from_the_sample():
    def simulate(rng):
        first, second = rng.spawn(2)
        return [
            first.normal(),
            second.spawn(1)[0].normal(),
            np.random.default_rng(rng).normal(),
            stats.norm.rvs(random_state=rng),
            stats.norm.rvs(),
            stats.multivariate_normal([0.0], [[1.0]]).rvs(),
        ]

    assert np.abs(steered(simulate, np.arange(6))) == pytest.approx(np.arange(6))


def test_a_saved_state_repeats_its_draws():
    def simulate(rng):
        state, legacy, python = rng.bit_generator.state, np.random.get_state(), random.getstate()
        first = rng.random(), np.random.rand(), random.random()
        rng.bit_generator.state = state
        np.random.set_state(legacy)
        random.setstate(python)
        return first, (rng.random(), np.random.rand(), random.random())

    first, second = steered(simulate)
    assert first == second != steered(simulate, -_NORMALS)[0]


def test_a_fixed_seed_gives_its_usual_draws():
    def simulate(_):
        random.seed(5)
        np.random.seed(5)
        return random.random(), np.random.rand()

    assert steered(simulate) == (random.Random(5).random(), np.random.RandomState(5).rand())
    assert steered(lambda _: (random.gauss(), np.random.randn()), [1, 2]) == (1, 2)
