"""The built-in kernels and estimators, registered as any plugin's are."""

from rarekit._registry import hookimpl
from rarekit.estimators._adaptive import AdaptiveSplitting
from rarekit.estimators._crude import CrudeMonteCarlo
from rarekit.estimators._discontinuous import DiscontinuousMVUE
from rarekit.estimators._fixed_level import FixedLevelSplitting
from rarekit.estimators._importance import SplittingImportanceSampling
from rarekit.estimators._last_particle import LastParticle
from rarekit.estimators._perfect import PerfectBranchingSampler
from rarekit.kernels._branching import PathBranching
from rarekit.kernels._coordinates import CoordinateRefresh, Gibbs
from rarekit.kernels._elliptical import EllipticalSlice
from rarekit.kernels._fitted_mixture import FittedMixture
from rarekit.kernels._metropolis import MetropolisHastings
from rarekit.kernels._pcn import PCN
from rarekit.kernels._rejection import Rejection


@hookimpl
def rarekit_kernels() -> dict[str, type]:
    return {
        "coordinate-refresh": CoordinateRefresh,
        "gibbs": Gibbs,
        "elliptical-slice": EllipticalSlice,
        "fitted-mixture": FittedMixture,
        "metropolis-hastings": MetropolisHastings,
        "path-branching": PathBranching,
        "pcn": PCN,
        "rejection": Rejection,
    }


@hookimpl
def rarekit_estimators() -> dict[str, type]:
    return {
        "adaptive-splitting": AdaptiveSplitting,
        "crude-monte-carlo": CrudeMonteCarlo,
        "discontinuous-mvue": DiscontinuousMVUE,
        "fixed-level-splitting": FixedLevelSplitting,
        "last-particle": LastParticle,
        "perfect-branching-sampler": PerfectBranchingSampler,
        "splitting-importance-sampling": SplittingImportanceSampling,
    }
