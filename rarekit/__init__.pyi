# ruff: noqa: I001
from . import commands as commands, compiling as compiling, extending as extending
from . import reading as reading, testing as testing, validation as validation
from ._annealing import NoiseAnnealing as NoiseAnnealing
from ._auto.estimator import AutoEstimator as AutoEstimator
from ._base.estimator import TailEstimator as TailEstimator
from ._base.run import Outcome as Outcome, Run as Run
from ._base.saving import load as load, save as save
from ._coordinates.learner import LearnCoordinate as LearnCoordinate
from ._crude import CrudeMonteCarlo as CrudeMonteCarlo
from ._evaluation.particles import Particles as Particles
from ._evaluation.target import Target as Target
from ._exact.sampler import PerfectBranchingSampler as PerfectBranchingSampler
from ._exceptions import EstimateWarning as EstimateWarning, SamplingError as SamplingError
from ._exceptions import ScoreError as ScoreError
from ._importance.estimator import SplittingImportanceSampling as SplittingImportanceSampling
from ._form.estimator import FORM as FORM
from ._distributions.bernoulli import Bernoulli as Bernoulli
from ._distributions.copula import GaussianCopula as GaussianCopula, StudentCopula as StudentCopula
from ._distributions.from_normals import FromNormals as FromNormals
from ._distributions.inputs import StandardNormal as StandardNormal
from ._distributions.moments import gumbel as gumbel, lognormal as lognormal, weibull as weibull
from ._rates.estimator import TransitionRate as TransitionRate
from ._registry import get_estimator as get_estimator, get_kernel as get_kernel
from ._registry import get_problem as get_problem, hookimpl as hookimpl
from ._registry import list_plugins as list_plugins
from ._report.summary import Summary as Summary
from ._results.estimate import Estimate as Estimate
from ._results.mode import Mode as Mode
from ._pipeline import ToStandardNormal as ToStandardNormal
from ._search import SplittingSearchCV as SplittingSearchCV
from ._splitting.adaptive import AdaptiveSplitting as AdaptiveSplitting
from ._splitting.discontinuous import DiscontinuousMVUE as DiscontinuousMVUE
from ._splitting.fixed_level import FixedLevelSplitting as FixedLevelSplitting
from ._splitting.last_particle import LastParticle as LastParticle
from ._storage.tags import stored as stored
from ._surrogates.estimator import ActiveLearning as ActiveLearning
from .kernels._base import Kernel as Kernel
from .kernels._branching import PathBranching as PathBranching
from .kernels._coordinates import CoordinateRefresh as CoordinateRefresh, Gibbs as Gibbs
from .kernels._elliptical import EllipticalSlice as EllipticalSlice
from .kernels._exchange import BitExchange as BitExchange
from .kernels._fitted_mixture import FittedMixture as FittedMixture
from .kernels._metropolis import MetropolisHastings as MetropolisHastings
from .kernels._pcn import PCN as PCN
from .kernels._rejection import Rejection as Rejection
from .kernels._traces import TraceMetropolis as TraceMetropolis
from .plots._coordinate import CoordinateDisplay as CoordinateDisplay
from .plots._modes import ModesDisplay as ModesDisplay
from .plots._noise import NoiseDisplay as NoiseDisplay
from .plots._samples import ImportanceDisplay as ImportanceDisplay
from .plots._samples import LevelSamplesDisplay as LevelSamplesDisplay, PathsDisplay as PathsDisplay
from .plots._tail import DiagnosticsDisplay as DiagnosticsDisplay, TailDisplay as TailDisplay
from .problems._command import CommandScore as CommandScore
from .problems._feynman_kac import CompiledModel as CompiledModel
from .problems._feynman_kac import FeynmanKacModel as FeynmanKacModel
from .problems._path import PathProblem as PathProblem
from .problems._problem import Problem as Problem
from .problems._simulation import SimulationProblem as SimulationProblem
from .problems._system import k_of_n as k_of_n, parallel as parallel, series as series

__version__: str
