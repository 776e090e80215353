"""The problems that the benchmarks share: a score of standard normals is above a threshold."""

import numpy as np
from scipy import stats

import rarekit as rk


def _sum(term, indices):
    return "(" + "+".join(term.format(i) for i in indices) + ")"


def _linear(dim, beta):
    return rk.get_problem("linear", dim=dim, beta=beta), f"{_sum('x{}', range(dim))}/{dim**0.5!r}"


def _four_branch(shift):
    formula = "max(abs(x0+x1)/sqrt(2)-3-0.1*(x0-x1)^2, abs(x0-x1)-7/sqrt(2))"
    return rk.get_problem("shifted-four-branch", shift=shift), formula


def _upward(name, score, threshold):
    """A reliability case, stated as a score that rises to the event."""
    case = rk.get_problem(name)
    return rk.Problem(case.inputs, score, threshold, reference=case.reference)


def _paraboloid(x):
    return x[:, 0] - 0.1 * np.einsum("ij,ij->i", x[:, 1:], x[:, 1:])


# Each with its score as a formula, for the peers that compile one.
_STANDARD = {
    "watermark": (rk.get_problem("watermark"), f"abs(x0)/sqrt({_sum('x{0}*x{0}', range(20))})"),
    "linear100": _linear(100, 6.0),
    "linear2": _linear(2, 5.0),
    "fourbranch": _four_branch(0.0),
    "fourbranch_rare": _four_branch(3.2),
    "rp63": (_upward("RP63", _paraboloid, -4.5), f"x0-0.1*{_sum('x{0}*x{0}', range(1, 100))}"),
    "rp107": _linear(10, 5.0),
    "rp111": (_upward("RP111", lambda x: np.abs(x[:, 0] * x[:, 1]), 12.5), "abs(x0*x1)"),
}
NAMES = list(_STANDARD)
HEADLINE = ["watermark", "linear100", "linear2", "fourbranch_rare", "rp111"]

RARE_LOAD = rk.Problem(
    [stats.norm(), stats.bernoulli(1e-6), stats.norm(5)],
    lambda x: x[:, 0] + x[:, 1] * x[:, 2],
    5.5,
    reference=(1 - 1e-6) * stats.norm.sf(5.5) + 1e-6 * stats.norm.sf(0.5 / 2**0.5),
)


def rotated(score, dim, seed):
    rotation = stats.ortho_group.rvs(dim, random_state=seed)
    return lambda x: score(x @ rotation)


def standard(name, rotation_seed=None):
    problem, _ = _STANDARD[name]
    if rotation_seed is None:
        return problem
    score = rotated(problem.score, problem.inputs.dim, rotation_seed)
    return rk.Problem(problem.inputs, score, problem.threshold, reference=problem.reference)


def formula(name):
    return _STANDARD[name][1]


def small_sum():
    """RP54, whose inputs are exponential, and its formula."""
    return _upward("RP54", lambda x: -x.sum(axis=1), -8.951), f"-{_sum('x{}', range(20))}"
