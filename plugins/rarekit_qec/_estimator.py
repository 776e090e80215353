"""The estimator of logical error rates."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

import rarekit as rk
from rarekit.extending import (
    N_RECHECKED,
    Goal,
    NoiseCurveMixin,
    only_problem,
    planned_limit,
    prepared_kernel,
)
from rarekit.validation import check_count, check_flag, check_number
from rarekit_qec._circuits import required, usual_noise
from rarekit_qec._explanation import explained
from rarekit_qec._faults import faults_of
from rarekit_qec._light_sets import lightest_of
from rarekit_qec._plain import PlainSampling
from rarekit_qec._problem import qec_problem
from rarekit_qec._run import FaultAnnealingRun, QecExtras
from rarekit_qec._strata import StrataSearch

_N_PARTICLES = 1000.0  # which give an error of about 10% on a surface code


@rk.stored("rarekit_qec.fault-annealing")
@dataclass(kw_only=True, eq=False, repr=False)
class FaultAnnealing(NoiseCurveMixin, rk.TailEstimator):
    """Population annealing of a circuit's noise, with the decoder held fixed.

    It raises the odds of all faults until about 1% of the shots fail, and lowers them again with a
    population of failing shots. Observables that become common at different noise are annealed
    apart. A search then looks for failing sets of fewer faults than the population has, and those
    are sampled directly. Where failures are common enough, it samples plainly instead. One
    evaluation is one decoding.

    Parameters
    ----------
    n_particles : int, optional
        The size of the population, or the failures that plain sampling collects. By default what
        `rtol` needs; else what the budget affords; else 1,000. A budget may lower it.
    n_steps : int, default=40
        Moves of each particle, while the log of the factor on the odds changes by one over the
        standard deviation of the number of faults.
    least_scale : float, default=1.0
        The factor on the odds at which the curve against noise ends; at most 1.
    kernel : Kernel or str, default="auto"
        `FaultExchange`, or its name.
    scout : bool, default=True
        Whether to search for light failing sets that the population lacks.
    n_lightest : int, default=10
        The most failing sets to report. 0 saves the time to find and explain them.
    {parameters}

    Attributes
    ----------
    lightest_failures_ : list of FailingSet
        Minimal failing sets: those of fewest faults that were found, the likeliest first.
    noise_ : float
        The error probability that the circuit applies most often; for a detector error model, the
        median one of its mechanisms.
    noise_range_ : tuple of float
        The least and the greatest factor on the odds that `at_noise` answers for. No
        mechanism's probability is raised past 1/2.
    {samples_}
    {importances_}
    {n_evaluations_}

    See Also
    --------
    logical_error_rate : The same in one call.
    plot_error_rates : Draw the curves of several fits.
    rarekit.NoiseAnnealing : The method for any bits.

    References
    ----------
    .. [1] W. Wang, J. Machta and H. G. Katzgraber, "Population annealing: theory and application in
       spin glasses", arXiv:1508.05647.

    Examples
    --------
    >>> import stim
    >>> from rarekit_qec import FaultAnnealing, qec_problem
    >>> circuit = stim.Circuit.generated(
    ...     "repetition_code:memory", distance=5, rounds=2, before_round_data_depolarization=1.5e-4
    ... )
    >>> model = FaultAnnealing(random_state=0).fit(qec_problem(circuit))
    >>> f"{model.estimate().value:.0e}, {model.at_noise(10).value:.0e}"
    '2e-11, 2e-08'
    >>> len(model.lightest_failures_[0].faults)
    3
    """

    n_particles: int | None = None
    n_steps: int = 40
    least_scale: float = 1.0
    kernel: rk.Kernel | str = "auto"
    scout: bool = True
    n_lightest: int = 10

    noise_remedy = "For less noise, refit with least_scale; for more, sample a noisier circuit."

    def fit(self, problem: Any, y: None = None) -> Self:
        problem = only_problem(problem, rk.Problem)
        # A checkpoint then knows the decoder and the detectors, beside the probabilities.
        return self.fit_given(problem, decoding=getattr(problem.score, "fingerprint", None))

    def new_run(self, target: rk.Target, rng: np.random.Generator, **given: Any) -> rk.Run:
        faults = faults_of(target, "FaultAnnealing")
        if target.goal != Goal(">", 0.5, None):
            raise ValueError("FaultAnnealing needs the event and threshold that qec_problem sets")
        if check_number("least_scale", self.least_scale, 0) > 1:
            raise ValueError(f"least_scale must be at most 1, got {self.least_scale}")
        if not hasattr(kernel := prepared_kernel(self.kernel, target), "set_probabilities"):
            raise ValueError(f"kernel={self.kernel!r} lacks set_probabilities; use FaultExchange")
        rtol, n_most = self.rtol and self.rtol * math.sqrt(self.n_replicates), planned_limit(self)
        n_particles = _N_PARTICLES if min(n_most, target.limits[1]) == math.inf else math.inf
        if self.n_particles is not None:
            if rtol:
                raise ValueError("n_particles does not apply with rtol, which sets it")
            n_particles = check_count("n_particles", self.n_particles, 2)
        return FaultAnnealingRun(
            rng=rng,
            kernel=kernel,
            plain=PlainSampling.sized(rtol**-2 if rtol else n_particles, n_most),
            search=StrataSearch.of(faults),
            n_particles=n_particles,
            n_steps=check_count("n_steps", self.n_steps),
            end=math.log(self.least_scale),
            scout=check_flag("scout", self.scout),
            n_lightest=check_count("n_lightest", self.n_lightest, 0),
            rtol=rtol,
            max_evaluations=n_most - N_RECHECKED,
            n_replicates=self.n_replicates,
        )

    def finish_fit(self, outcomes: list[rk.Outcome[QecExtras]], target: rk.Target) -> None:
        faults, circuit = target.problem.inputs, target.problem.score.circuit
        found = [sets for outcome in outcomes for sets in outcome.extras["lightest"]]
        lightest = lightest_of(found, faults.p, self.n_lightest)
        self.lightest_failures_ = explained(lightest, faults, circuit) if lightest.shape[0] else []
        self.noise_ = (circuit and usual_noise(circuit)) or float(np.median(faults.p))

    def example_problem(self) -> rk.Problem:
        """Return a problem with a known answer, for `rarekit.testing.check_estimator`.

        Returns
        -------
        Problem
            One round of a repetition code of three bits.
        """
        p = 1e-3
        text = f"error({p}) D0 L0\nerror({p}) D0 D1\nerror({p}) D1"
        problem = qec_problem(required("stim").DetectorErrorModel(text))
        problem.reference = 3 * p**2 - 2 * p**3
        return problem


def logical_error_rate(
    circuit: Any,
    decoder: Any = "pymatching",
    *,
    rtol: float = 0.1,
    max_time: float | None = None,
    n_jobs: int | None = None,
    random_state: Any = None,
) -> rk.Estimate:
    """Estimate the probability that a shot has any observable decoded wrongly.

    Parameters
    ----------
    circuit : stim.Circuit, stim.DetectorErrorModel or path
        As in `qec_problem`.
    decoder : str or sinter.Decoder, default="pymatching"
        As in `qec_problem`.
    rtol : float, default=0.1
        The relative standard error to reach.
    max_time : float, optional
        Seconds after which to answer with a larger error, the status "budget" and a warning.
    n_jobs : int, optional
        Processes that decode; -1 for one a core.
    random_state : int or Generator, optional
        The seed. Under `max_time` it does not fix the result.

    Returns
    -------
    Estimate
        The rate for each shot, with its 95% interval.

    See Also
    --------
    FaultAnnealing : The estimator, which also gives the curve against noise and the failing sets.

    Examples
    --------
    >>> import stim
    >>> from rarekit_qec import logical_error_rate
    >>> circuit = stim.Circuit.generated(
    ...     "repetition_code:memory", distance=5, rounds=2, before_round_data_depolarization=1.5e-4
    ... )
    >>> f"{logical_error_rate(circuit, rtol=0.05, random_state=0).value:.0e}"
    '2e-11'
    """
    model = FaultAnnealing(
        n_lightest=0, rtol=rtol, max_time=max_time, n_jobs=n_jobs, random_state=random_state
    )
    return model.fit(qec_problem(circuit, decoder)).estimate()
