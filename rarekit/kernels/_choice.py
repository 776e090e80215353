"""The kernel that a run works with."""

import numpy as np
from sklearn.base import clone

from rarekit._distributions.bernoulli import Bernoulli
from rarekit._evaluation.target import PathTarget, Target
from rarekit._registry import get_kernel
from rarekit.kernels._base import Kernel
from rarekit.kernels._branching import PathBranching
from rarekit.kernels._coordinates import CoordinateRefresh, Gibbs, compiled_sweep
from rarekit.kernels._exchange import BitExchange
from rarekit.kernels._fitted_mixture import FittedMixture
from rarekit.kernels._metropolis import MetropolisHastings
from rarekit.kernels._traces import TraceMetropolis

_RARE_BIT = 0.12  # below it, refreshing enough bits to change one mends too many of the failed


def prepared_kernel(kernel: Kernel | str, target: Target) -> Kernel:
    """Return a prepared copy of the kernel, which a run is free to tune.

    Parameters
    ----------
    kernel : Kernel or str
        An instance, a registered name, or "auto" for the default on these inputs.
    target : Target
        The problem, as runs and kernels see it.

    Returns
    -------
    Kernel
        The copy. It raises a ValueError if the kernel does not suit the problem.

    See Also
    --------
    Kernel.prepare : The check that it calls.
    """
    if isinstance(kernel, str):
        kernel = _automatic_kernel(target) if kernel == "auto" else get_kernel(kernel)
    if not isinstance(kernel, Kernel):
        raise TypeError(f"kernel must be a Kernel instance, a name or 'auto', got {kernel!r}")
    if isinstance(target, PathTarget) and type(kernel).move is Kernel.move:
        raise ValueError(f"kernel={kernel!r} does not apply to paths; use PathBranching")
    moves_vectors = type(kernel).move is Kernel.move or isinstance(kernel, MetropolisHastings)
    if target.has_traces and moves_vectors:
        raise ValueError(
            f"kernel={kernel!r} does not apply to a simulator whose draws are many or vary in "
            "number; use TraceMetropolis"
        )
    working = clone(kernel)
    working.prepare(target)
    return working


def _automatic_kernel(target: Target) -> Kernel:
    if isinstance(target, PathTarget):
        return PathBranching()
    if target.is_normal:
        return FittedMixture()
    if target.has_traces:
        return TraceMetropolis()
    if hasattr(target.problem.inputs, "default_kernel"):
        return target.problem.inputs.default_kernel()
    if isinstance(target.problem.inputs, Bernoulli):
        if compiled_sweep(target):
            return Gibbs()
        if target.problem.inputs._is_listed:
            return BitExchange()
        chances = np.minimum(target.problem.inputs.p, 1 - target.problem.inputs.p)
        is_rare = chances.any() and np.median(chances[chances > 0]) <= _RARE_BIT
        return BitExchange() if is_rare else CoordinateRefresh()
    raise ValueError(
        f"kernel='auto' knows no move for the inputs {target.problem.inputs!r}. Pass a kernel, "
        "such as MetropolisHastings(log_density=...)."
    )
