"""Probabilities too small to simulate directly, with error bars that hold."""

from rarekit._exceptions import EstimateWarning, SamplingError, ScoreError
from rarekit._registry import get_estimator, get_kernel, get_problem, hookimpl, list_plugins
from rarekit._results.estimate import Estimate
from rarekit._sampling.particles import Particles
from rarekit._sampling.target import Target
from rarekit.estimators._adaptive import AdaptiveSplitting
from rarekit.estimators._crude import CrudeMonteCarlo
from rarekit.estimators._discontinuous import DiscontinuousMVUE
from rarekit.estimators._fixed_level import FixedLevelSplitting
from rarekit.estimators._last_particle import LastParticle
from rarekit.estimators._perfect import PerfectBranchingSampler
from rarekit.kernels._base import Kernel
from rarekit.kernels._branching import PathBranching
from rarekit.kernels._coordinates import CoordinateRefresh, Gibbs
from rarekit.kernels._elliptical import EllipticalSlice
from rarekit.kernels._fitted_mixture import FittedMixture
from rarekit.kernels._metropolis import MetropolisHastings
from rarekit.kernels._pcn import PCN
from rarekit.kernels._rejection import Rejection
from rarekit.problems._feynman_kac import CompiledModel, FeynmanKacModel
from rarekit.problems._inputs import Bernoulli, StandardNormal
from rarekit.problems._path import PathProblem
from rarekit.problems._problem import Problem

__version__ = "0.1.0"

__all__ = [
    "PCN",
    "AdaptiveSplitting",
    "Bernoulli",
    "CompiledModel",
    "CoordinateRefresh",
    "CrudeMonteCarlo",
    "DiscontinuousMVUE",
    "EllipticalSlice",
    "Estimate",
    "EstimateWarning",
    "FeynmanKacModel",
    "FittedMixture",
    "FixedLevelSplitting",
    "Gibbs",
    "Kernel",
    "LastParticle",
    "MetropolisHastings",
    "Particles",
    "PathBranching",
    "PathProblem",
    "PerfectBranchingSampler",
    "Problem",
    "Rejection",
    "SamplingError",
    "ScoreError",
    "StandardNormal",
    "Target",
    "get_estimator",
    "get_kernel",
    "get_problem",
    "hookimpl",
    "list_plugins",
]
