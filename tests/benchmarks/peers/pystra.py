"""Pystra 2: subset simulation and active learning."""

import numpy as np
import pystra
from pystra.active_learning import BetaBounds, SubsetSimulationEstimator

from peers import CountedMargin, Result

N_REPLICATES = 4  # its subset simulation's default
MAX_LEVELS = 30  # enough for every problem here
SURROGATE_SAMPLES = 5000  # a level; they cost no evaluations


def subset(problem, n, seed, step):
    """`n` samples a level in all, with pCN moves, of a score of normals above its threshold."""
    algorithm = SubsetSimulationEstimator(
        n_samples=n // N_REPLICATES, proposal_scale=step, max_levels=MAX_LEVELS
    )
    result = algorithm.estimate(
        lambda u: (problem.threshold - problem.score(u), np.zeros(len(u))),
        dimension=problem.inputs.dim,
        rng=np.random.default_rng(seed),
    )
    value = result.failure_probability
    error = value * result.sampling_cov if result.converged else np.nan
    return Result.from_error(value, result.n_samples, error)


def active_learning(problem, budget, seed):
    """PC-Kriging with subset simulation and bounds on beta, on a reliability case.

    The interval is that of sampling the surrogate; Pystra says that it omits the surrogate's error.
    """
    margin, model = CountedMargin(problem), pystra.StochasticModel()
    first_design = max(30, 5 * problem.inputs.dim)  # its default, which can exceed the budget
    names = [f"u{i}" for i in range(problem.inputs.dim)]
    for name in names:
        model.add_variable(pystra.Normal(name, 0, 1))
    result = pystra.ActiveLearning(
        model,
        pystra.LimitState(lambda **u: margin(np.column_stack([np.ravel(u[n]) for n in names]))),
        surrogate="pc_kriging",
        estimator=SubsetSimulationEstimator(n_samples=SURROGATE_SAMPLES),
        stopping_criterion=BetaBounds(),
        max_iterations=max(budget - first_design, 1),
        rng=seed,
    ).run()
    value = result.failure_probability
    return Result.from_error(value, margin.n_evaluations, value * result.sampling_cov)
