"""Problems on each kind of input, at any probability, with answers in closed form or quadrature."""

import numpy as np
from scipy import integrate, optimize, stats

import rarekit as rk


def _quad(function, low, high):
    points = np.linspace(low, high, 40)[1:-1]
    return integrate.quad(function, low, high, points=points, epsabs=0, limit=400)[0]


def _at(p, inputs, score, tail, low, high):
    threshold = optimize.brentq(lambda c: np.log(tail(c) / p + 1e-300), low, high)
    return rk.Problem(inputs, score, threshold, reference=p)


def constant(p):
    inputs = {"load": stats.lognorm(0.3, scale=2e3), "area": 0.02, "factor": stats.lognorm(0.4)}
    threshold = stats.lognorm.isf(p, 0.5, scale=1e5)
    return rk.Problem(
        inputs, lambda load, area, factor: factor * load / area, threshold, reference=p
    )


def conditional(p):
    height = rk.weibull(2.5, 1.4)

    def tail(c):
        return _quad(
            lambda h: height.pdf(h) * stats.lognorm.sf(c / h, 0.2, 0, 4 + h**0.6), 0.01, 25
        )

    inputs = {"height": height, "period": lambda height: stats.lognorm(0.2, 0, 4 + height**0.6)}
    return _at(p, inputs, lambda height, period: height * period, tail, 20, 900)


def conditional_shape(p):
    def tail(c):
        return _quad(lambda w: stats.norm.pdf(w) * stats.gamma.sf(c, 2 + w * w), -10, 10)

    inputs = {"wind": stats.norm(), "gust": lambda wind: stats.gamma(2 + wind**2)}
    return _at(p, inputs, lambda x: x[:, 1], tail, 5, 200)


def multivariate_t(p):
    inputs = stats.multivariate_t([1, -1], [[1, 0.6], [0.6, 4]], df=4)
    return rk.Problem(inputs, lambda x: x.sum(axis=1), 6.2**0.5 * stats.t.isf(p, 4), reference=p)


def student_copula(p):
    """Two exponential inputs are both large."""

    def tail(c):
        edge = stats.t.isf(np.exp(-c), 5)

        def both(u):  # in the log of the first Student variable over its edge
            t = edge * np.exp(u)
            scale = np.sqrt(0.75 * (5 + t * t) / 6)
            return t * stats.t.pdf(t, 5) * stats.t.sf(edge, 6, 0.5 * t, scale)

        return _quad(both, 0, 8)

    inputs = rk.StudentCopula([stats.expon()] * 2, 0.5, df=5)
    return _at(p, inputs, lambda x: x.min(axis=1), tail, 3, 40)


def singular_field(p):
    places = np.linspace(0, 1, 60)
    covariance = 9 * np.exp(-((np.subtract.outer(places, places) / 0.3) ** 2))
    inputs = stats.multivariate_normal(50 + places, covariance, allow_singular=True)
    threshold = stats.norm.ppf(p, (50 + places) @ places, np.sqrt(places @ covariance @ places))
    return rk.Problem(inputs, lambda x: x @ places, threshold, event="<", reference=p)


def from_normals(p):
    """The geometric mean of a random walk's exponential."""
    inputs = rk.FromNormals(12, lambda z: np.exp(0.1 * z.cumsum(axis=1)))
    threshold = stats.lognorm.isf(p, 0.1 * np.linalg.norm(np.arange(1, 13)) / 12)
    return rk.Problem(inputs, lambda x: x.prod(axis=1) ** (1 / 12), threshold, reference=p)


KINDS = constant, conditional, conditional_shape, multivariate_t, student_copula
KINDS += singular_field, from_normals


def normal_means(z=5.0):
    """These return a problem, and its exact means: None names the score's."""
    hazard = stats.norm.pdf(z) / stats.norm.sf(z)
    problem = rk.Problem({"x": stats.norm()}, lambda x: x[:, 0], z)
    return problem, {None: hazard, ("x", "mean"): hazard, ("x", "std"): z * hazard}


def conditional_means(z=7.03):
    inputs = {"x": stats.norm(1, 2), "y": lambda x: stats.norm(x, 1.5)}
    slope = stats.norm.pdf(z) / stats.norm.sf(z) / 2.5
    means = {None: 1 + 6.25 * slope, ("x", "mean"): slope, ("y", "mean"): slope}
    means |= {("x", "std"): slope * z * 2 / 2.5, ("y", "std"): slope * z * 1.5 / 2.5}
    return rk.Problem(inputs, lambda x, y: y, 1 + 2.5 * z), means


def skewed_means(p=1e-6):
    """The second input is idle, but correlated with the first."""
    distribution = rk.gumbel(10, 3)
    inputs, c = (
        rk.GaussianCopula({"x": distribution, "idle": rk.lognormal(5, 2)}, 0.6),
        distribution.isf(p),
    )
    hazard = distribution.pdf(c) / p
    means = {
        None: c + _quad(distribution.sf, c, c + 99) / p,
        ("x", "mean"): hazard,
        ("idle", "mean"): 0,
    }
    return rk.Problem(inputs, lambda x: x[:, 0], c), means | {("x", "std"): hazard * (c - 10) / 3}


def _shortfall(p, df=4):
    t = stats.t.isf(p, df)
    return 6.2**0.5 * stats.t.pdf(t, df) * (df + t * t) / (df - 1) / p


def student_means(p=1e-6):
    hazard = stats.t.pdf(stats.t.isf(p, 4), 4) / p / 6.2**0.5
    return multivariate_t(p), {None: _shortfall(p), ("x0", "mean"): hazard}


def quantile_means(p=1e-6):
    known = multivariate_t(p)
    return rk.Problem(known.inputs, known.score, probability=p), {None: _shortfall(p)}


def two_mode_means():
    z = np.array([4.5, 4.7])
    tails, densities = stats.norm.sf(z), stats.norm.pdf(z)
    problem = rk.Problem(rk.StandardNormal(2), lambda x: (x - z).max(axis=1), 0)
    return problem, {(f"x{k}", "mean"): densities[k] / tails.sum() for k in (0, 1)}


MEANS = normal_means, conditional_means, skewed_means, student_means, quantile_means, two_mode_means


def means_of(model, keys, confidence_level=0.95):
    derivatives = model.sensitivities(confidence_level) if any(keys) else {}
    return [
        derivatives[key[0]][key[1]] if key else model.mean_given_event(None, confidence_level)
        for key in keys
    ]


def normal_shortfall(p):
    return stats.norm.pdf(stats.norm.isf(p)) / p


def gamma_losses(p=1e-5):
    """Three exponential losses, in millions."""
    problem = rk.Problem([stats.expon(0, 1e6)] * 3, lambda x: x.sum(axis=1), probability=p)
    return problem, 3e6 * stats.gamma.sf(stats.gamma.isf(p, 3), 4) / p


def loan_defaults(event=">", p=1e-3, n=50, chance=0.005, correlation=0.15):
    """The number of loans that default, under one common factor."""
    limit, common, own = stats.norm.isf(chance), correlation**0.5, (1 - correlation) ** 0.5
    factor, counts = np.linspace(-9, 9, 2001), np.arange(n + 1)
    tails = stats.binom.sf(counts[:, None], n, stats.norm.sf((limit - common * factor) / own))
    tails = np.trapezoid(tails * stats.norm.pdf(factor), factor)

    def defaults(x):
        return (common * x[:, :1] + own * x[:, 1:] > limit).sum(axis=1)

    problem = rk.Problem(rk.StandardNormal(n + 1), defaults, probability=p, event=event)
    return problem, np.argmax(tails <= p) + tails[tails <= p].sum() / p


def student_losses(p=1e-4):
    known = multivariate_t(p)
    return rk.Problem(known.inputs, known.score, probability=p), _shortfall(p)


SHORTFALLS = gamma_losses, loan_defaults, student_losses
