"""Probabilities too small to simulate directly, with error bars that hold."""

from rarekit._exceptions import EstimateWarning, SamplingError, ScoreError
from rarekit._registry import get_estimator, get_kernel, get_problem, hookimpl, list_plugins
from rarekit._results.estimate import Estimate
from rarekit._sampling.particles import Particles
from rarekit._sampling.target import Target
from rarekit._saving import load, save
from rarekit.estimators._adaptive import AdaptiveSplitting
from rarekit.estimators._crude import CrudeMonteCarlo
from rarekit.estimators._discontinuous import DiscontinuousMVUE
from rarekit.estimators._fixed_level import FixedLevelSplitting
from rarekit.estimators._importance import SplittingImportanceSampling
from rarekit.estimators._last_particle import LastParticle
from rarekit.estimators._perfect import PerfectBranchingSampler
from rarekit.estimators._search import SplittingSearchCV, ToStandardNormal
from rarekit.kernels._base import Kernel
from rarekit.kernels._branching import PathBranching
from rarekit.kernels._coordinates import CoordinateRefresh, Gibbs
from rarekit.kernels._elliptical import EllipticalSlice
from rarekit.kernels._fitted_mixture import FittedMixture
from rarekit.kernels._metropolis import MetropolisHastings
from rarekit.kernels._pcn import PCN
from rarekit.kernels._rejection import Rejection
from rarekit.plots._samples import ImportanceDisplay, LevelSamplesDisplay, PathsDisplay
from rarekit.plots._tail import DiagnosticsDisplay, TailDisplay
from rarekit.problems._command import CommandScore
from rarekit.problems._distributions import GaussianCopula
from rarekit.problems._engineering import gumbel, k_of_n, lognormal, parallel, series, weibull
from rarekit.problems._feynman_kac import CompiledModel, FeynmanKacModel
from rarekit.problems._inputs import Bernoulli, StandardNormal
from rarekit.problems._path import PathProblem
from rarekit.problems._problem import Problem

__version__ = "0.1.0"

__all__ = [
    "PCN",
    "AdaptiveSplitting",
    "Bernoulli",
    "CommandScore",
    "CompiledModel",
    "CoordinateRefresh",
    "CrudeMonteCarlo",
    "DiagnosticsDisplay",
    "DiscontinuousMVUE",
    "EllipticalSlice",
    "Estimate",
    "EstimateWarning",
    "FeynmanKacModel",
    "FittedMixture",
    "FixedLevelSplitting",
    "GaussianCopula",
    "Gibbs",
    "ImportanceDisplay",
    "Kernel",
    "LastParticle",
    "LevelSamplesDisplay",
    "MetropolisHastings",
    "Particles",
    "PathBranching",
    "PathProblem",
    "PathsDisplay",
    "PerfectBranchingSampler",
    "Problem",
    "Rejection",
    "SamplingError",
    "ScoreError",
    "SplittingImportanceSampling",
    "SplittingSearchCV",
    "StandardNormal",
    "TailDisplay",
    "Target",
    "ToStandardNormal",
    "get_estimator",
    "get_kernel",
    "get_problem",
    "gumbel",
    "hookimpl",
    "k_of_n",
    "list_plugins",
    "load",
    "lognormal",
    "parallel",
    "save",
    "series",
    "weibull",
]
