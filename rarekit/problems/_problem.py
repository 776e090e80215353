"""Problems about a random vector."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

from rarekit._distributions.given import as_inputs
from rarekit._distributions.inputs import NormalInputs
from rarekit.problems._arguments import adapted, named_parameters
from rarekit.problems._command import CommandScore
from rarekit.problems._goal import Goal
from rarekit.problems._system import System
from rarekit.validation import check_callable, check_choice, check_flag, check_number

ON_ERROR = "raise", "event", "safe"


class BaseProblem:
    """What all problems about the tail of a score share."""

    def __init__(
        self,
        score: Callable[..., Any],
        goal: Goal,
        vectorized: bool,
        name: str | None,
        reference: float | None,
    ) -> None:
        check_callable("score", score)
        if name is not None and not isinstance(name, str):
            raise TypeError(f"name must be a string or None, got {name!r}")
        self.score = score
        self.event, self.threshold, self.probability = goal.event, goal.threshold, goal.probability
        self.vectorized = check_flag("vectorized", vectorized)
        self.name = name
        self.reference = None if reference is None else check_number("reference", reference)

    def __sklearn_clone__(self) -> Self:
        return self

    def __repr__(self) -> str:
        name = "" if self.name is None else f"{self.name!r}: "
        if self.probability is None:
            return f"<{type(self).__name__} {name}P(score {self.event} {self.threshold:g})>"
        return f"<{type(self).__name__} {name}P(score {self.event} q) = {self.probability:g}>"


class Problem(BaseProblem):
    """The event that a score of random inputs passes a threshold.

    For a limit state function g, which fails below 0, pass `threshold=0` and `event="<"`.

    Parameters
    ----------
    inputs : object
        `StandardNormal(d)`; `Bernoulli(p)`; a list or dict of SciPy distributions, which are
        independent, with numbers for constants and functions of earlier inputs for conditional
        distributions; a `GaussianCopula` or `StudentCopula`; a SciPy multivariate normal or t;
        `FromNormals`; or any object with `sample(n, rng)`, which needs a kernel.
    score : callable
        Maps an (n, d) array in the user's units to (n,). It must be deterministic. If it requires
        two or more arguments, it gets the columns of the inputs with their names.
    threshold : float, optional
        Asks for the probability of `score <event> threshold`.
    probability : float, optional
        Asks instead for the threshold that has this probability.
    event : {">", ">=", "<", "<="}, default=">"
        How the score compares with the threshold in the event.
    vectorized : bool, default=True
        If False, `score` maps one row to one number.
    on_error : {"raise", "event", "safe"}, default="raise"
        What a NaN or an exception from `score` means: an error, an input in the event, or an input
        outside it.
    gradient : callable, optional
        Maps inputs, as `score` takes them, to the score's (n, d) gradient in the user's units. For
        inputs that map to normals. `FORM` uses it, and counts a row as one evaluation.
    as_frame : bool, default=False
        Whether `score` gets a DataFrame. It may then also be a fitted model with `predict`.
    name : str, optional
        A title for reports.
    reference : float, optional
        A known answer, for tests and reports. No estimator reads it.

    See Also
    --------
    PathProblem : An event about the path of a Markov process.
    AutoEstimator : Estimate its probability, with a method that suits it.

    Examples
    --------
    >>> import rarekit as rk
    >>> rk.Problem(rk.StandardNormal(2), lambda x: x.sum(axis=1), threshold=7)
    <Problem P(score > 7)>
    """

    gradient: Callable[..., Any] | None = None
    as_frame = False

    def __init__(
        self,
        inputs: Any,
        score: Callable[..., Any],
        threshold: float | None = None,
        *,
        probability: float | None = None,
        event: str = ">",
        vectorized: bool = True,
        on_error: str = "raise",
        gradient: Callable[..., Any] | None = None,
        as_frame: bool = False,
        name: str | None = None,
        reference: float | None = None,
    ) -> None:
        self.inputs = as_inputs(inputs)
        goal = Goal.checked(event, threshold, probability)
        if isinstance(score, CommandScore) and score._part_names:
            raise ValueError(
                f"pattern gives the parts {score._part_names}; say how they fail together, as in "
                "rarekit.series(score) with threshold=0, event='<'"
            )
        self.as_frame = check_flag("as_frame", as_frame)
        score, runs_programs = _bound("score", score, self.inputs, as_frame)
        vectorized = check_flag("vectorized", vectorized) and not runs_programs
        super().__init__(score, goal, vectorized, name, reference)
        self.on_error = check_choice("on_error", on_error, ON_ERROR)
        self.gradient = gradient and _bound("gradient", gradient, self.inputs, as_frame)[0]
        if gradient is not None:
            check_callable("gradient", gradient)
            if not isinstance(self.inputs, NormalInputs):
                raise ValueError(
                    f"gradient needs inputs that map to normals, unlike {self.inputs!r}"
                )


def _bound(what: str, score: Any, inputs: Any, as_frame: bool) -> tuple[Any, bool]:
    """Return it as a function of an array of these inputs, and whether it only runs programs."""
    if isinstance(score, CommandScore):
        return score._for_inputs(inputs), True
    if not isinstance(score, System):
        wants_names = as_frame or (callable(score) and named_parameters(score) is not None)
        return adapted(
            what, score, getattr(inputs, "names", None) if wants_names else None, as_frame
        ), False
    parts = [_bound("a limit state", part, inputs, as_frame) for part in score.functions]
    functions, are_programs = zip(*parts, strict=True)
    is_same = functions == score.functions
    return score if is_same else replace(score, functions=functions), all(are_programs)
