"""Problems about what a Monte Carlo simulator returns."""

import functools
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np

from rarekit.problems._goal import Goal
from rarekit.problems._problem import ON_ERROR, BaseProblem
from rarekit.problems._system import System
from rarekit.validation import check_callable, check_choice


class SimulationProblem(BaseProblem):
    """The event that a Monte Carlo simulator returns a value past a threshold.

    The simulator is taken as it is: a function that draws random numbers as it goes. Each draw is
    made the quantile of a standard normal, which keeps its distribution, and lets estimators steer
    it. One call is one evaluation, and may make up to 1,000,000 draws.

    Parameters
    ----------
    simulate : callable
        It returns a number. If it has a parameter, that gets a `numpy.random.Generator`. It may
        also draw from `random`, from `numpy.random` and from SciPy's default, but from no other
        source. It may return a dict of a system's parts instead: the event is then that any of them
        passes the threshold. For other systems, wrap it in `parallel` or `k_of_n`.
    threshold : float, optional
        Asks for the probability of `simulate() <event> threshold`.
    probability : float, optional
        Asks instead for the threshold that has this probability.
    event : {">", ">=", "<", "<="}, default=">"
        How the value compares with the threshold in the event.
    on_error : {"raise", "event", "safe"}, default="raise"
        What a NaN or an exception from `simulate` means: an error, a call in the event, or a call
        outside it.
    name : str, optional
        A title for reports.
    reference : float, optional
        A known answer, for tests and reports. No estimator reads it.

    See Also
    --------
    Problem : An event about a score of fixed inputs.
    PathProblem : An event about a Markov process whose state can be copied.
    AutoEstimator : Estimate its probability, with a method that suits it.

    Examples
    --------
    >>> import rarekit as rk
    >>> def simulate(rng):
    ...     return rng.gamma(2.0, size=rng.poisson(5)).sum()
    >>> rk.SimulationProblem(simulate, threshold=75)
    <SimulationProblem P(score > 75)>
    """

    def __init__(
        self,
        simulate: Callable[..., Any],
        threshold: float | None = None,
        *,
        probability: float | None = None,
        event: str = ">",
        on_error: str = "raise",
        name: str | None = None,
        reference: float | None = None,
    ) -> None:
        check_callable("simulate", simulate)
        goal = Goal.checked(event, threshold, probability)
        self._system = None
        if isinstance(simulate, System):
            if len(simulate.functions) > 1:
                raise ValueError("simulate must be one function, which returns a dict of the parts")
            self._system, [simulate] = System(simulate.k, (), ()), simulate.functions
        self._simulator = _simulator_of(simulate)
        super().__init__(simulate, goal, False, name, reference)
        del self.score  # the simulator holds it, and knows how to pickle it
        self.on_error = check_choice("on_error", on_error, ON_ERROR)

    @property
    def simulate(self) -> Callable[..., Any]:
        """The user's function."""
        return self._simulator.simulate

    def replay(self, sample: Any, simulate: Callable[..., Any] | None = None) -> Any:
        """Call the simulator again on the draws of a sample.

        Parameters
        ----------
        sample : ndarray of shape (n_draws,) or (n_samples, n_draws)
            A row of a fit's `samples_`, or several rows; or a `design_point_`, or the `input` of a
            `ScoreError`. It holds a standard normal for each draw, and NaN after the last.
        simulate : callable, optional
            A function to call in place of the problem's. It must make the same draws, and may
            return or record anything.

        Returns
        -------
        object
            What the call returns. For several rows, an array of that; or a dict of arrays, if it is
            a dict.
        """
        rows = np.asarray(sample)
        if rows.dtype.kind != "f" or rows.ndim not in (1, 2):
            raise TypeError(f"sample must be a row of a fit's samples_, got {sample!r:.200}")
        simulator = self._simulator
        if simulate is not None:
            check_callable("simulate", simulate)
            build = _last_simulator_of if isinstance(simulate, Hashable) else _simulator_of
            simulator = build(simulate)
        outputs = [simulator.replay(row[~np.isnan(row)]) for row in np.atleast_2d(1.0 * rows)]
        if rows.ndim == 1:
            return outputs[0]
        if outputs and isinstance(outputs[0], Mapping):
            return {key: _as_array([output[key] for output in outputs]) for key in outputs[0]}
        return _as_array(outputs)


def _simulator_of(simulate: Callable[..., Any]) -> Any:
    from rarekit._simulators.simulator import Simulator  # here, as it loads Numba

    return Simulator(simulate)


_last_simulator_of = functools.lru_cache(maxsize=1)(_simulator_of)  # a new one is slow to start


def _as_array(outputs: list[Any]) -> np.ndarray:
    try:
        return np.array(outputs)
    except ValueError:  # of different lengths
        return np.fromiter(outputs, object, len(outputs))
