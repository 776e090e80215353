"""Checks for the authors of plugins. Each raises `AssertionError`, and says what is wrong."""

import pickle
from typing import Any

import numpy as np
from scipy import stats
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils import estimator_checks

import rarekit as rk
from rarekit._distributions.bit_lists import is_listed
from rarekit._evaluation.scoring import typical_size
from rarekit._evaluation.target import target_of
from rarekit._isolation import muted
from rarekit.extending import just_below, prepared_kernel

__all__ = ["check_estimator", "check_kernel", "check_problem"]

_ROUNDING = 1e-5  # relative; it allows for a score in single precision
_FALSE_ALARM = 1e-6  # of each statistical comparison
_N_PARTICLES, _N_MOVES = 20_000, 10  # they show a shift of 0.05 standard deviations in seconds


def check_problem(problem: Any) -> None:
    """Check that a problem or model draws only from `rng`, scores each input alone, and runs.

    Parameters
    ----------
    problem : Problem, PathProblem, SimulationProblem or FeynmanKacModel
        If it has a `reference`, a fit must agree with it.

    Raises
    ------
    AssertionError
        With what is wrong.

    See Also
    --------
    check_kernel, check_estimator : The checks of other plugins' classes.
    """
    _require(clone(problem) is problem, "clone(problem) must return the problem itself")
    if isinstance(problem, rk.FeynmanKacModel):
        sampler = rk.PerfectBranchingSampler(n_samples=3, random_state=0)
        first, second = (repr(clone(sampler).fit(problem).samples_.tolist()) for _ in range(2))
        _require(first == second, "the model must take all its randomness from rng")
        return
    target = target_of(problem)
    one, two = (target_of(problem).sample(50, np.random.default_rng(0)) for _ in range(2))
    _require(
        np.array_equal(one.scores, two.scores),
        "one seed gave two results: the score must be deterministic, and all randomness from rng",
    )
    alone = [target.score(one.take(np.array([row])).states)[0] for row in range(5)]
    _require(
        _are_close(alone, one.scores[:5]),
        "the score of an input must not depend on the rest of its batch",
    )
    if problem.reference is not None:
        try:
            prepared_kernel("auto", target)
            estimator: Any = rk.AdaptiveSplitting(random_state=0)
        except ValueError:
            estimator = rk.CrudeMonteCarlo(random_state=0)
        with muted(rk.EstimateWarning):
            _require_truth(estimator.fit(problem), problem.reference, "reference")


def check_kernel(kernel: Any, problem: Any = None) -> None:
    """Check that a kernel moves, stays above the level, and keeps the distribution there.

    Exact draws above a mild level are moved, and compared with other exact draws by
    Kolmogorov-Smirnov tests.

    Parameters
    ----------
    kernel : Kernel
        The kernel to check.
    problem : Problem, PathProblem or SimulationProblem, optional
        By default the kernel's example, or the first that it accepts: on normals, bits, paths or a
        simulator.

    Raises
    ------
    AssertionError
        With what is wrong.

    See Also
    --------
    check_problem, check_estimator : The checks of other plugins' classes.
    """
    _require(isinstance(kernel, rk.Kernel), f"{kernel!r} must be an instance of rarekit.Kernel")
    _check_parameters(kernel)
    problem = kernel.example_problem() if problem is None else problem
    target, working = _accepted(kernel, _mild_problems() if problem is None else [problem])
    rng = np.random.default_rng(0)
    level = just_below(np.quantile(target.sample(1000, rng).scores, 0.7, method="lower"))
    level = min(level, target.ceiling)
    draws = (target.sample(_N_PARTICLES, rng) for _ in range(2))
    start, exact = (draw.above(level) for draw in draws)
    moved = start.take(np.arange(len(start)))
    working.adapt(moved, rng)
    for _ in range(_N_MOVES):
        working.move(moved, np.full(len(moved), level), target, rng)
    _require((moved.scores > level).all(), "the kernel left particles at or below the level")
    _require(_are_close(target.score(moved.states), moved.scores), "scores do not match states")
    features = [_features(particles, target) for particles in (start, moved, exact)]
    _require((features[0] != features[1]).any(), "the kernel never moved a particle")
    for column, (ours, theirs) in enumerate(zip(features[1].T, features[2].T, strict=True)):
        p_value = stats.ks_2samp(ours, theirs, method="asymp").pvalue
        what = f"feature {column} of the states" if column else "the score"
        message = f"the kernel does not keep the distribution: {what} has p = {p_value:.1g}"
        _require(p_value > _FALSE_ALARM, message)


def check_estimator(estimator: Any) -> None:
    """Check scikit-learn's conventions, seeding, pickling, and a known answer.

    Parameters
    ----------
    estimator : estimator
        An unfitted one, of a size that suits a probability near 0.006. If it takes only problems of
        its own, give it a method `example_problem()`, which returns one with a `reference`.

    Raises
    ------
    AssertionError
        With what is wrong.

    See Also
    --------
    check_problem, check_kernel : The checks of other plugins' classes.
    """
    _check_parameters(estimator)
    is_sampler = isinstance(estimator, rk.PerfectBranchingSampler)
    problem: Any = _WeightedCoin() if is_sampler else _mild_problems()[0]
    truth = 0.75 if is_sampler else stats.norm.sf(2.5)
    if isinstance(estimator, rk.TransitionRate):
        problem = rk.PathProblem([0.0], _queue_step, _first_state, 12, stop=lambda x: x[:, 0] <= 0)
        steps_up = ((7 / 3) ** np.arange(1, 13) - 1) / 0.4  # from each length to the next
        truth = 1 / (steps_up.sum() * estimator.dt)
    if isinstance(estimator, rk.NoiseAnnealing):
        problem, truth = rk.Problem(rk.Bernoulli([0.05] * 4), _diagonal, 1.75), 0.05**4
    if hasattr(estimator, "example_problem"):
        truth = (problem := estimator.example_problem()).reference
    question = [_first_state] if is_sampler else []
    try:
        clone(estimator).estimate(*question)
        raise AssertionError("estimate before fit must raise NotFittedError")
    except NotFittedError:
        pass
    model = clone(estimator).set_params(random_state=0)
    before = repr(model.get_params())
    _require(model.fit(problem) is model, "fit must return self")
    _require(repr(model.get_params()) == before, "fit must not change the parameters")
    estimate = model.estimate(*question)
    _require(isinstance(estimate, rk.Estimate), "estimate must return an Estimate")
    again = clone(model).fit([problem])
    _require(again.estimate(*question) == estimate, "a seed must give one result")
    _require(pickle.loads(pickle.dumps(model)).estimate(*question) == estimate, "a fit must pickle")
    _require_truth(model, truth, "known answer", *question)


def _queue_step(states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.where(rng.random(states.shape) < 0.3, states + 1, np.maximum(states - 1, 0))


def _check_parameters(instance: Any) -> None:
    """The checks of scikit-learn that need no array to fit."""
    for check in (
        estimator_checks.check_no_attributes_set_in_init,
        estimator_checks.check_get_params_invariance,
        estimator_checks.check_set_params,
    ):
        check(type(instance).__name__, clone(instance))


def _accepted(kernel: Any, problems: list[Any]) -> tuple[rk.Target, rk.Kernel]:
    for problem in problems:
        target = target_of(problem)
        try:
            return target, prepared_kernel(kernel, target)
        except ValueError as error:
            refusal = error
    raise AssertionError(f"the kernel accepts none of the problems; pass one: {refusal}")


def _mild_problems() -> list[Any]:
    return [
        rk.Problem(rk.StandardNormal(3), _diagonal, 2.5),
        rk.Problem(rk.Bernoulli(np.linspace(0.2, 0.7, 8)), _diagonal, 2.5),
        rk.PathProblem([0.0], _random_step, _diagonal, 9, horizon=5),
        rk.SimulationProblem(_random_sum, 9),
    ]


def _diagonal(x: np.ndarray) -> np.ndarray:
    return x.sum(axis=1) / x.shape[1] ** 0.5


def _random_step(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return x + rng.standard_normal(x.shape)


def _random_sum(rng: np.random.Generator) -> float:
    return sum(rng.exponential() for _ in range(rng.poisson(4)))


def _first_state(paths: np.ndarray) -> np.ndarray:
    return paths[:, 0]


class _WeightedCoin(rk.FeynmanKacModel):
    """A fair coin that stays as it fell, with heads weighted 3 to 1, so that their share is 3/4."""

    length = 2

    def initial(self, rng: np.random.Generator) -> int:
        return int(rng.random() < 0.5)

    def transition(self, t: int, state: int, rng: np.random.Generator) -> int:
        return state

    def potential(self, t: int, state: int) -> float:
        return 1.0 + 2 * state

    def max_potential(self, t: int) -> float:
        return 3.0


def _features(particles: rk.Particles, target: rk.Target) -> np.ndarray:
    if not isinstance(particles.states, np.ndarray):
        return particles.scores[:, None]
    if target.has_traces:  # the number of draws, the first, and two sums
        normals = target.to_user(particles.states)
        sums = (np.nansum(normals**power, axis=1) for power in (1, 2))
        n_draws = np.isfinite(normals).sum(axis=1)
        return np.column_stack([particles.scores, n_draws, normals[:, 0], *sums])
    if is_listed(particles.states):  # the number of ones, and the sum of their columns
        bits = target.to_user(particles.states)
        sums = bits @ np.vander(np.arange(bits.shape[1]), 2)
        return np.column_stack([particles.scores, bits[:, :20].toarray(), sums])
    states = particles.states.reshape(len(particles), -1).astype(float)
    return np.column_stack([particles.scores, states[:, :20], (states**2).sum(axis=1)])


def _require_truth(model: Any, truth: float, what: str, *question: Any) -> None:
    with muted(rk.EstimateWarning):
        estimate = model.estimate(*question, confidence_level=1 - _FALSE_ALARM)
    holds = estimate.low <= truth <= estimate.high
    _require(holds, f"the {what} {truth:.6g} is outside {estimate}")


def _are_close(found: Any, scores: np.ndarray) -> bool:
    return np.allclose(found, scores, _ROUNDING, _ROUNDING * typical_size(scores))


def _require(condition: Any, message: str) -> None:
    if not condition:
        raise AssertionError(message)
