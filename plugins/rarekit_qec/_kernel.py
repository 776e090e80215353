"""The move on sets of faults."""

from typing import Any

import numpy as np

import rarekit as rk
from rarekit.validation import check_number
from rarekit_qec._circuits import required
from rarekit_qec._faults import Faults, as_lists, as_matrix, faults_of
from rarekit_qec._sets import new_key

RATES = np.array([1.0, 1.0, 0.1])  # of births, deaths and hops; more hops cost acceptance
_N_STEPS = 30


@rk.stored("rarekit_qec.fault-exchange")
class FaultExchange(rk.Kernel):
    """Let faults appear and vanish, or hop to mechanisms that share a detector with them.

    The default for `qec_problem`. A proposal runs a continuous-time process that is reversible for
    the noise, in compiled code, and then costs one decoding. A hop keeps most of the syndrome, so
    it can reshape the chain of faults that misleads the decoder.

    Parameters
    ----------
    step : float, default=0.2
        The time for which the process runs: about the share of the faults that vanish.
    adaptive : bool, default=True
        Whether to tune `step` by the acceptance.

    See Also
    --------
    FaultAnnealing : The estimator that uses it.
    rarekit.BitExchange : The kernel for rare bits with no known structure.
    """

    target_acceptance, max_step = 0.3, 2.0

    def __init__(self, step: float = 0.2, adaptive: bool = True) -> None:
        self.step = step
        self.adaptive = adaptive

    def prepare(self, target: rk.Target) -> None:
        check_number("step", self.step, 0)
        super().prepare(target)
        self._faults = faults_of(target, "kernel=FaultExchange")
        self.set_probabilities(self._faults.p)

    def set_probabilities(self, p: np.ndarray) -> None:
        """Propose for other probabilities of the mechanisms, as an annealing estimator asks.

        Parameters
        ----------
        p : ndarray of shape (n_mechanisms,)
            The probabilities.
        """
        self._p = p

    def default_n_steps(self) -> int:
        return _N_STEPS

    def example_problem(self) -> rk.Problem:
        from rarekit_qec._problem import qec_problem

        circuit = required("stim").Circuit.generated(
            "repetition_code:memory", distance=3, rounds=3, after_clifford_depolarization=0.4
        )
        return qec_problem(circuit)

    def propose(self, x: Any, rng: np.random.Generator) -> Any:
        n = x.shape[0]
        # At low noise every fault is needed, so no step is accepted, however small. Tuning would
        # shrink it to nothing, and freeze the next population. So about one fault must change.
        if self.adaptive:
            self.min_step = 1 / (x.nnz / n + float(self._p.sum()) + 1)
        rates = np.tile(self.step * RATES, (n, 1))
        return FaultProcess(self._faults, self._p).evolved(x, rates, rng)


class FaultProcess:
    """Births, deaths and hops of faults. If births match deaths, it keeps the noise `p`."""

    def __init__(self, faults: Faults, p: np.ndarray) -> None:
        from rarekit_qec._loops import hop_table

        larger = np.maximum(p, 1 - p)  # past 1/2, faults leave less often, rather than come more
        births, self._graph = p / larger, faults.graph
        self._tables = births.cumsum(), (1 - p) / larger, hop_table(faults.graph, births)

    def evolved(self, sets: Any, rates: np.ndarray, rng: np.random.Generator) -> Any:
        from rarekit_qec._loops import evolved

        lists = evolved(as_lists(sets), self._graph, self._tables, rates, new_key(rng))
        return as_matrix(lists, sets.shape[1])
