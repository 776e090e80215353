"""The mechanisms of ActiveLearning, of FORM, and of their control-variate correction."""

import functools

import numpy as np
from scipy import integrate, stats
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

import rarekit as rk
from mechanisms import Case, Mechanism, returning
from rarekit._correction import mixture
from rarekit._form import curvatures
from rarekit._surrogates.hyperparameters import _STARTS, Hyperparameters, starting_points


def _axes(n, dim):
    return np.linalg.qr(np.random.default_rng(2).standard_normal((dim, n)))[0]


def fading():
    """The power that four antennas receive together, in watts, is too low."""
    inputs, truth = [stats.expon(scale=2e-9)] * 4, stats.gamma.cdf(0.15, 4)
    return rk.Problem(inputs, lambda x: x.sum(axis=1), 3e-10, event="<", reference=truth)


def overdose(n_factors=5):
    """A drug's concentration in mg/L: a product and quotient of lognormals."""
    sigmas = np.resize([0.2, 0.5, 0.7, 0.3, 0.4], n_factors)
    powers = np.resize([1, 1, -1, -1, 0.75], n_factors)
    inputs = [stats.lognorm(sigma) for sigma in sigmas]
    limit = stats.lognorm.isf(1e-6, np.linalg.norm(sigmas * powers))
    return rk.Problem(inputs, lambda x: (x**powers).prod(axis=1), limit, reference=1e-6)


def misalignment(dim=3):
    """Lenses are displaced too far in any direction, in micrometres."""
    inputs = [stats.norm(2, 4)] + [stats.norm(0, 4)] * (dim - 1)
    limit = 4 * stats.ncx2.isf(1e-5, dim, 0.25) ** 0.5
    return rk.Problem(inputs, lambda x: np.linalg.norm(x, axis=1), limit, reference=1e-5)


def flood():
    """A river, in m³/s, or the tide, in metres, tops a dike."""
    river, tide = stats.gumbel_r(900, 250), stats.weibull_min(2, scale=1.1)
    truth = 1 - river.cdf(3800) * tide.cdf(3.7)
    return rk.Problem(
        [river, tide], lambda x: np.maximum(x[:, 0] - 3800, x[:, 1] - 3.7), 0, reference=truth
    )


def timing():
    """The slower of two paths through six gates, in whole ticks of a clock."""
    paths, truth = _axes(2, 6), 1 - stats.norm.cdf(4) ** 2
    return rk.Problem(
        [stats.norm(0, 5)] * 6, lambda x: np.ceil((x @ paths).max(axis=1) / 4), 5, reference=truth
    )


def options(dim=8, rank=1, has_gradient=False):
    """A book's loss in euros, linear in one mix of the risk factors and quadratic in others."""
    delta, gammas = (axes := _axes(rank + 1, dim))[:, 0], axes[:, 1:]
    truth = integrate.quad(
        lambda s: stats.chi2.pdf(s, rank) * stats.norm.sf(4.5 + 0.15 * s), 0, 200, epsabs=0
    )[0]

    def loss(x):
        return 1e6 * (x @ delta - 0.15 * ((x @ gammas) ** 2).sum(axis=1))

    def gradient(x):
        return 1e6 * (delta - 0.3 * x @ gammas @ gammas.T)

    given = gradient if has_gradient else None
    return rk.Problem(rk.StandardNormal(dim), loss, 4.5e6, gradient=given, reference=truth)


def backlog(n_skewed, n_normal=0, shape=5):
    """The hours that many jobs take together. Some have a gamma distribution, and some a normal."""
    inputs = [stats.gamma(shape)] * n_skewed + [stats.norm(shape)] * n_normal
    skewed, normals = stats.gamma(shape * n_skewed), np.linspace(-9, 9, 1001)
    limit = skewed.isf(1e-6)
    tails = stats.norm.pdf(normals) * skewed.sf(limit - n_normal**0.5 * normals)
    hours, truth = limit + shape * n_normal, np.trapezoid(tails, normals)
    return rk.Problem(
        inputs, lambda x: x.sum(axis=1), hours, gradient=np.ones_like, reference=truth
    )


def resonance():
    """A rotor vibrates more with its imbalance, and abruptly in a rounded region of the rest."""
    rounded = integrate.quad(lambda s: stats.chi2.pdf(s, 2) * stats.norm.sf(4 + 0.15 * s), 0, 99)[0]
    truth = 1 - (1 - rounded) * stats.norm.cdf(4.5)

    def amplitude(x):
        return x[:, 0] + 20 * (x[:, 1] > 4 + 0.15 * (x[:, 2:] ** 2).sum(axis=1))

    return rk.Problem(rk.StandardNormal(4), amplitude, 4.5, reference=truth)


def beat():
    """Five oscillators drift to nearly the same offset, in Hz: a small ball off the medians."""
    inputs, truth = [stats.norm(0, 50)] * 5, stats.ncx2.cdf(0.1, 5, 5)
    return rk.Problem(inputs, lambda x: ((x - 50) ** 2).sum(1), 250, event="<", reference=truth)


def trip():
    """A feeder's current in amperes rises with one mix of 16 loads, and jumps with another."""
    gradual, abrupt = _axes(2, 16).T
    truth = 1 - stats.norm.cdf(5.5) * stats.norm.cdf(4.8)
    return rk.Problem(
        [stats.norm(0, 10)] * 16,
        lambda x: x @ gradual + 200 * (x @ abrupt > 48),
        55,
        reference=truth,
    )


def anchors():
    """Either of two anchor lines is overloaded, in kN. Their loads have the correlation 0.85."""
    loads = _axes(2, 6) @ np.linalg.cholesky([[1, 0.85], [0.85, 1]]).T
    second = stats.norm(scale=(1 - 0.85**2) ** 0.5)
    both = integrate.quad(lambda u: stats.norm.pdf(u) * second.sf(5 - 0.85 * u), 5, 12, epsabs=0)[0]
    truth = 2 * stats.norm.sf(5) - both
    return rk.Problem(
        [stats.norm(0, 80)] * 6, lambda x: (x @ loads).max(axis=1), 400, reference=truth
    )


NEW = fading, overdose, misalignment, flood, timing, options, resonance, beat, trip, anchors
NEW = {problem.__name__: problem for problem in NEW}
SIZED = {
    "overdose-30": functools.partial(overdose, 30),
    "misalignment-10": functools.partial(misalignment, 10),
    "options-8": functools.partial(options, 8, 5),
    "options-20": functools.partial(options, 20),
    "options-1000": functools.partial(options, 1000, 3, has_gradient=True),
    "backlog-400": functools.partial(backlog, 400),
    "backlog-mixed": functools.partial(backlog, 200, 200),
    "backlog-5000": functools.partial(backlog, 5000, shape=1.2),
}


def _learning(problem, n_samples, share_of_runs=1.0, **params):
    def estimator(seed):
        return rk.ActiveLearning(n_samples=n_samples, random_state=seed, **params)

    return Case(_named(problem), estimator, share_of_runs)


def _form(problem, share_of_runs=1.0, **params):
    return Case(_named(problem), lambda seed: rk.FORM(random_state=seed, **params), share_of_runs)


def _named(name):
    return (NEW | SIZED).get(name) or functools.partial(rk.get_problem, name)


_QUADRATIC = make_pipeline(PolynomialFeatures(2), LinearRegression())
_MANY = "options-1000", "backlog-400", "backlog-mixed", "backlog-5000"
_SMALL = "RP22", "RP53", "four-branch", "flood", "timing", "options"
CASES = {f"kriging:{name}": _learning(name, 120) for name in _SMALL}
CASES |= {
    f"kriging:{name}": _learning(name, 200)
    for name in ("RP54", "beat", "overdose-30", "misalignment-10")
}
CASES |= {
    "kriging:book-8": _learning("options-8", 160),
    "kriging:book-20": _learning("options-20", 160),
    "kriging:RP55": _learning("RP55", 200),
    "kriging:linear": _learning("linear", 300, 0.5),
    "kriging:resonance": _learning("resonance", 300, 0.5),
    "kriging:trip": _learning("trip", 400),
    "regressor:RP22": _learning("RP22", 120, regressor=_QUADRATIC),
}
CASES |= {f"FORM:{name}": _form(name) for name in ["RP22", "RP25", "RP107", "RP110", *NEW, *_MANY]}
CASES |= {"FORM:RP53": _form("RP53", 4), "unexplored:anchors": _form("anchors", 2, scout=False)}


def _fixed(**values):
    """Replace hyperparameters by functions of the tuned ones."""
    unpack = Hyperparameters.of

    def of(vector, dim):
        own = unpack(vector, dim)
        return own._replace(**{name: value(own) for name, value in values.items()})

    return {"_surrogates.hyperparameters.Hyperparameters.of": of}


def _without_trend(k):
    return _fixed(trends=lambda own: own.trends * (np.arange(len(own.trends)) != k))


def _turned_at_random(n, dim, rng):
    return _sobol_normals(n, dim, rng) @ stats.ortho_group.rvs(dim, random_state=rng)


def _unshifted(event, limit_state):
    """Keep the test for a plane, but leave a curved paraboloid where it is."""
    return _shifted(event, limit_state) if event.are_planes else event


def _on(kind, names):
    return " ".join(f"{kind}:{name}" for name in names.split())


_sobol_normals, _shifted = mixture.sobol_normals, curvatures._shifted
_PRIOR, _TRAINING = "_surrogates.hyperparameters", "_surrogates.training"
MECHANISMS = {
    "Trend in the normals": Mechanism(_on("kriging", "overdose"), _without_trend(1)),
    "Trend in the user's units": Mechanism(_on("kriging", "RP54"), _without_trend(2)),
    "Trend in the radius": Mechanism(_on("kriging", "misalignment"), _without_trend(3)),
    "Quadratic trend": Mechanism(_on("kriging", "book-8"), _without_trend(4)),
    "Learnt axes": Mechanism(
        _on("kriging", "book-20 four"), {f"{_PRIOR}._POINTS_PER_ENTRY": np.inf}
    ),
    "Their start along the modes": Mechanism(
        _on("kriging", "RP55"),
        {"_surrogates.training.starting_points": lambda *args: starting_points(*args[:3])},
    ),
    "Blend of units": Mechanism(_on("kriging", "RP55 flood"), _fixed(blend=returning(0.0))),
    "Compression": Mechanism(_on("kriging", "overdose flood"), _fixed(width=returning(1e3))),
    "Prior of the lengths": Mechanism(
        _on("kriging", "book-20 overdose"), {f"{_PRIOR}._RATE_STD": np.inf}
    ),
    "Penalty for an axis": Mechanism(
        _on("kriging", "timing options"), {f"{_PRIOR}.Hyperparameters.axis_penalty": returning(0.0)}
    ),
    "Restarts of tuning": Mechanism(_on("kriging", "RP55 options"), {f"{_TRAINING}._RESTART": 1e9}),
    "Further starts": Mechanism(_on("kriging", "RP53 RP55"), {f"{_PRIOR}._STARTS": _STARTS[:1]}),
    "Classifier": Mechanism(_on("kriging", "flood"), {f"{_TRAINING}._HANDICAP": np.inf}),
    "Level between atoms": Mechanism(
        _on("kriging", "timing"), {f"{_TRAINING}._between_atoms": lambda scores, level: level}
    ),
    "Calibration of a regressor": Mechanism(
        "regressor", {"_surrogates.models._N_HELD_OUT": np.inf}
    ),
    "HL-RF steps on the surrogate": Mechanism(
        _on("kriging", "linear"),
        {"_surrogates.failure_domain.FailureDomain._step_inward": lambda self, model, hits: hits},
    ),
    "Subset simulation on the surrogate": Mechanism(
        _on("kriging", "beat"), {"_surrogates.failure_domain._LEAST_EFFECTIVE": 0}
    ),
    "Search for failure modes": Mechanism(
        _on("kriging", "resonance"), {"_surrogates.enrichment._SEARCH_SHARE": 0}
    ),
    "Candidate modes": Mechanism(
        _on("kriging", "trip"), {"_surrogates.candidate_modes._N_TRIED": 0}
    ),
    "Stopping criterion": Mechanism(
        _on("kriging", "RP22"), {"_surrogates.enrichment._CONVERGED": -np.inf}
    ),
    "Ring inside the design point": Mechanism("FORM:RP53", {"_form.search._MAX_RING_DIM": 0}),
    "Following the check's hits": Mechanism(
        "unexplored", {"_form.run.FormRun._follow_hits": returning(None)}
    ),
    "Point fitting at a corner": Mechanism(
        "FORM:RP25", {"_form.curvatures._from_points": lambda point, axes, plane, _: plane}
    ),
    "Lanczos": Mechanism("FORM:options-1000", {"_form.lanczos._MAX_PRODUCTS": 0}),
    "Groups of squares": Mechanism("FORM:backlog-mixed", {"_form.subspace._N_GROUPS": 1}),
    "Shift to the mean height": Mechanism(
        _on("FORM", "backlog-400 backlog-5000"), {"_form.curvatures._shifted": _unshifted}
    ),
    "Refits of SORM's mixture": Mechanism(
        _on("FORM", "fading misalignment"), {"_form.sorm._N_REFITS": 0}
    ),
    "Scales of the mixture": Mechanism(
        _on("FORM", "fading misalignment"), {"_correction.mixture._SCALES": (1, 1)}
    ),
    "Flattened shares": Mechanism("FORM:RP110", {"_correction.mixture._FLATTENING": 1}),
    "Sobol points along the normal": Mechanism(
        "FORM:RP107", {"_correction.mixture.sobol_normals": _turned_at_random}
    ),
    "Draws where U is small": Mechanism(
        "FORM:RP25 kriging:flood kriging:timing",
        {"_correction.control_variate._UNCERTAIN_SHARES": (1e-6, 1e-6)},
    ),
    "Taper around the event": Mechanism(
        _on("FORM", "RP22 RP25"),
        {"_correction.pool.CandidatePool.log_taper": lambda pool, slack: 0 * pool.scores},
    ),
}
