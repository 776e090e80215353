"""Any kernel on bits, as a move for those bits with their odds scaled."""

import numpy as np

from rarekit._distributions.tilt import TiltedBits
from rarekit._evaluation.particles import Particles
from rarekit._evaluation.target import Target
from rarekit.kernels._base import Changes, Kernel
from rarekit.kernels._choice import prepared_kernel
from rarekit.kernels._coordinates import CoordinateRefresh, Gibbs, compiled_sweep
from rarekit.kernels._exchange import BitExchange


def tiltable_kernel(kernel: Kernel | str, target: Target) -> Kernel:
    """Return a prepared copy of a kernel on bits, for `move_tilted` to use.

    Parameters
    ----------
    kernel : Kernel or str
        An instance, a registered name or "auto". It must be `Gibbs`, or define `propose`.
    target : Target
        The problem, as runs and kernels see it.

    Returns
    -------
    Kernel
        The run's own copy.

    See Also
    --------
    prepared_kernel : The same, for the inputs as they are.
    """
    has_own = hasattr(target.problem.inputs, "default_kernel")
    if isinstance(kernel, str) and kernel == "auto" and not has_own:
        kernel = Gibbs() if compiled_sweep(target) else BitExchange()
    working = prepared_kernel(kernel, target)
    if type(working).move not in (Kernel.move, Gibbs.move):
        raise ValueError(
            f"kernel={type(working).__name__} can't follow a change in the odds, as it replaces "
            "move. Use kernel='auto', or a kernel that defines propose."
        )
    return working


def move_tilted(
    kernel: Kernel,
    particles: Particles,
    target: Target,
    family: TiltedBits,
    tilts: tuple[float, float],
    adapts: bool,
    rng: np.random.Generator,
) -> None:
    """Move particles once within the event, keeping a tilted distribution of bits invariant.

    Built-in kernels, and any with a method `set_probabilities(p)`, propose for the second of
    `tilts`. Others propose for the bits as they are. A Metropolis step corrects for the difference,
    at no evaluation.

    Parameters
    ----------
    kernel : Kernel
        From `tiltable_kernel`.
    particles : Particles
        States in the event, which are changed in place.
    target : Target
        The problem, as runs and kernels see it.
    family : TiltedBits
        The tilted distributions.
    tilts : pair of float
        The tilt to keep invariant, and one near it to propose for. The second should change seldom,
        as each change takes a pass over all the bits.
    adapts : bool
        Whether the kernel first learns from the particles.
    rng : Generator
        The source of all randomness.

    See Also
    --------
    rarekit.NoiseAnnealing : The estimator that moves its particles in this way.
    """
    (tilt, proposed), levels = tilts, np.full(len(particles), target.goal.level)
    if isinstance(kernel, Gibbs):  # a sweep is not reversible, so it can't be corrected
        kernel._use(family.at(tilt))
        kernel.move(particles, levels, target, rng)
        return
    if isinstance(kernel, BitExchange | CoordinateRefresh):
        kernel._use(family.at(proposed))
    elif hasattr(kernel, "set_probabilities"):
        kernel.set_probabilities(family.at(proposed).p)
    else:
        proposed = 0.0
    if adapts:
        kernel.adapt(particles, rng)

    def metropolis(rows: np.ndarray, proposals: np.ndarray) -> Changes:
        gains = family.counts(proposals) - family.counts(particles.states)[rows]
        kept = np.flatnonzero(rng.standard_exponential(len(rows)) >= (proposed - tilt) * gains)
        return rows[kept], proposals.take(kept, axis=0)

    kernel._screened_move(particles, levels, target, rng, metropolis)
