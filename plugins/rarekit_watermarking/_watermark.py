"""Zero-bit watermarking: a detector that fires inside a double cone."""

import math

import numpy as np
from scipy import special

import rarekit as rk
from rarekit.validation import check_count


def watermark(
    dim: int = 20, threshold: float | None = None, probability: float | None = None
) -> rk.Problem:
    """False alarm of a detector of normalised correlation, with its exact answer.

    Parameters
    ----------
    dim : int, default=20
        The length of the signal.
    threshold : float, optional
        The correlation above which the detector fires; 0.95 unless `probability` is given.
    probability : float, optional
        Asks instead for the threshold with this rate of false alarms.

    Returns
    -------
    Problem
        On standard normals x, with the score `|x_0| / ‖x‖`.

    See Also
    --------
    tardos : Errors of a fingerprinting code.

    References
    ----------
    .. [1] F. Cérou, P. Del Moral, T. Furon and A. Guyader, "Sequential Monte Carlo for rare event
       estimation", Statistics and Computing 22(3), 2012.
    .. [2] A. Guyader, N. Hengartner and E. Matzner-Løber, "Simulation and estimation of extreme
       quantiles and extreme probabilities", 2011.
    """
    inputs = rk.StandardNormal(check_count("dim", dim, 2))
    if threshold is None and probability is None:
        threshold = 0.95
    problem = rk.Problem(inputs, _correlation, threshold, probability=probability, name="watermark")
    # One minus the squared correlation follows a beta distribution.
    shape = (inputs.dim - 1) / 2
    if problem.threshold is None:
        problem.reference = math.sqrt(1 - special.betaincinv(shape, 0.5, probability))
    else:
        cosine = min(max(problem.threshold, 0.0), 1.0)
        problem.reference = float(special.betainc(shape, 0.5, (1 - cosine) * (1 + cosine)))
    return problem


def _correlation(x: np.ndarray) -> np.ndarray:
    return np.abs(x[:, 0]) / np.sqrt(np.einsum("ij,ij->i", x, x))
