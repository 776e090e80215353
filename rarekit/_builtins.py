"""The built-in kernels, estimators and commands, registered as any plugin's are."""

from typing import Any

import rarekit as rk
from rarekit._cli import listing, run, sample, show
from rarekit._storage.tags import tag_of


@rk.hookimpl
def rarekit_kernels() -> dict[str, type]:
    on_normals = rk.FittedMixture, rk.PCN, rk.EllipticalSlice, rk.MetropolisHastings
    on_bits = rk.BitExchange, rk.CoordinateRefresh, rk.Gibbs
    return _by_tag(*on_normals, *on_bits, rk.PathBranching, rk.TraceMetropolis, rk.Rejection)


@rk.hookimpl
def rarekit_estimators() -> dict[str, type]:
    splitting = rk.AdaptiveSplitting, rk.DiscontinuousMVUE, rk.FixedLevelSplitting, rk.LastParticle
    others = rk.CrudeMonteCarlo, rk.SplittingImportanceSampling, rk.PerfectBranchingSampler
    special = rk.ActiveLearning, rk.FORM, rk.NoiseAnnealing, rk.TransitionRate
    return _by_tag(*splitting, *others, *special, rk.AutoEstimator)


@rk.hookimpl
def rarekit_commands() -> dict[str, Any]:
    return {"run": run.run, "sample": sample.sample, "show": show.show, "list": listing.listing}


def _by_tag(*kinds: type) -> dict[str, type]:
    return {tag_of(kind): kind for kind in kinds}
