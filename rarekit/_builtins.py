"""The built-in kernels and estimators, registered as any plugin's are."""

import rarekit as rk


@rk.hookimpl
def rarekit_kernels() -> dict[str, type]:
    return {
        "coordinate-refresh": rk.CoordinateRefresh,
        "gibbs": rk.Gibbs,
        "elliptical-slice": rk.EllipticalSlice,
        "fitted-mixture": rk.FittedMixture,
        "metropolis-hastings": rk.MetropolisHastings,
        "path-branching": rk.PathBranching,
        "pcn": rk.PCN,
        "rejection": rk.Rejection,
    }


@rk.hookimpl
def rarekit_estimators() -> dict[str, type]:
    return {
        "adaptive-splitting": rk.AdaptiveSplitting,
        "crude-monte-carlo": rk.CrudeMonteCarlo,
        "discontinuous-mvue": rk.DiscontinuousMVUE,
        "fixed-level-splitting": rk.FixedLevelSplitting,
        "last-particle": rk.LastParticle,
        "perfect-branching-sampler": rk.PerfectBranchingSampler,
    }
