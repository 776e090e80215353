"""The one rule that sizes the next run for a wanted relative error."""

import math

MAX_GROWTH = 4.0  # at a time, as the error that asks for more is itself rough


def size_for_rtol(
    n: float,
    error: float,
    rtol: float,
    *,
    power: float = 2,
    spare: float = 1,
    least: float = 1,
    most: float = MAX_GROWTH,
) -> float:
    """Return the size of run that should reach a relative error: `spare n (error / rtol)^power`.

    Parameters
    ----------
    n : float
        The size of the last run, in any unit of effort.
    error : float
        Its relative error. If that is within `rtol` the size stays, and if infinite it is doubled.
    rtol : float
        The relative error that is wanted.
    power : float, default=2
        The error is taken to fall as `n ** (-1 / power)`.
    spare : float, default=1
        A factor of safety, so that the next run is likely to be the last.
    least, most : float, default=1 and 4
        Finite limits on the growth, as factors.

    Returns
    -------
    float
        The next size, in the same unit.

    See Also
    --------
    TailEstimator.continued_run : The hook by which an estimator grows a replicate.
    """
    if error <= rtol:
        return n
    growth = spare * min(error / rtol, most ** (1 / power)) ** power if error < math.inf else 2
    return n * min(max(growth, least), most)
