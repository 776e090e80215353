"""The questions that a fitted estimator of a tail answers."""

import html
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

import rarekit
from rarekit._exceptions import warn_of
from rarekit._fitting import CONFIDENCE_LEVEL, settled
from rarekit._numerics import HUGE
from rarekit._results.estimate import Estimate, as_reliability_index
from rarekit._results.event import FEW_FAMILIES, UNAVAILABLE, Event, Mean
from rarekit._results.result import Result
from rarekit._results.shortfall import shortfall_of
from rarekit.problems._arguments import adapted, frame_of
from rarekit.problems._goal import Goal
from rarekit.validation import as_numbers, check_callable, check_count, check_number

_FAILED_SCORE = -1000.0  # below any sound run, yet finite, so that searches can average it
_N_NAMED = 5  # inputs in a warning
_SAMPLES_HINT = "It gets `samples_`, as in lambda x: x[:, 0]; or two or more inputs by name."
_REPLAY_HINT = "It gets all of `samples_`, as in lambda x: problem.replay(x, other_output)."


class Answers(BaseEstimator):
    """The methods that read a fit: estimates, means given the event, and reports."""

    _result: Result
    input_names_: list[str]
    importances_: np.ndarray
    samples_: Any
    _derivatives: Any

    @property
    def result_(self) -> Result:
        """The pooled replicates of the fit, which every answer reads. `finish_fit` may set it."""
        check_is_fitted(self)
        return self._result

    @result_.setter
    def result_(self, result: Result) -> None:
        self._result = result

    def estimate(
        self,
        threshold: Any = None,
        probability: Any = None,
        confidence_level: float = CONFIDENCE_LEVEL,
    ) -> Any:
        """Answer the problem's own question, or another one within the explored range.

        Parameters
        ----------
        threshold : float or list of float, optional
            Ask for the probability of the event at this threshold.
        probability : float or list of float, optional
            Ask for the least extreme threshold that the score passes strictly with at most this
            probability.
        confidence_level : float, default=0.95
            The level of the interval.

        Returns
        -------
        Estimate or list of Estimate
            The answer with its interval; a list, for a list of thresholds or probabilities.
        """
        return self.result_.answer(threshold, probability, confidence_level)

    def doubts(self, threshold: float | None = None) -> list[str]:
        """Return, as text, the warnings that `estimate` gives.

        Parameters
        ----------
        threshold : float, optional
            The threshold to ask about; by default, the problem's own question.

        Returns
        -------
        list of str
            Each reason to doubt the interval, with its remedy.
        """
        goal = self.result_.goal
        goal = goal if threshold is None else Goal.checked(goal.event, threshold, None)
        return self._result.estimate(goal, CONFIDENCE_LEVEL)[1]

    def mean_given_event(
        self, function: Callable[..., Any] | None = None, confidence_level: float = CONFIDENCE_LEVEL
    ) -> Estimate:
        """Estimate the conditional mean E[f(X) | event] from the samples.

        Parameters
        ----------
        function : callable, optional
            Maps `samples_` to an array of shape (n,). Like a score, it may take the inputs by name.
            For a simulator, it gets any output from `SimulationProblem.replay`. By default it is
            the score.
        confidence_level : float, default=0.95
            The level of the interval.

        Returns
        -------
        Estimate
            The mean. After a fit for a quantile, its interval holds the quantile's error too.
        """
        event, goal = self._known_event("mean_given_event"), self._result.goal
        confidence_level = check_number("confidence_level", confidence_level, 0, 1)
        if function is None:
            values = goal.sign * event.scores
        else:
            check_callable("function", function)
            function = adapted("function", function, self._column_names, False)
            hint = _REPLAY_HINT if "_draw_names" in vars(self) else _SAMPLES_HINT
            try:
                returned = function(self.samples_.copy())
            except (IndexError, AttributeError) as error:
                raise TypeError(f"function raised {error!r}. {hint}") from error
            values = as_numbers("function", returned, len(event.scores), lambda: None, hint)
        if np.isnan(values).any():
            raise ValueError(f"function returned NaN on {np.isnan(values).sum():,} of the samples")
        mean = event.mean_of(values)
        infinite = ["Some samples have an infinite value."] * (not math.isfinite(mean.value))
        warn_of(self._doubts_of_means([mean]) + infinite)
        return mean.estimate(self._result, confidence_level)

    def expected_shortfall(
        self, probability: float | None = None, confidence_level: float = CONFIDENCE_LEVEL
    ) -> Estimate:
        """Estimate the mean score over the worst share `probability` of the outcomes.

        For the quantile q, it is q + E[(score − q)⁺] / probability, with the signs turned for "<"
        and "<=". Unlike `mean_given_event`, it splits an atom at the quantile, so it does not
        depend on whether the event is strict.

        Parameters
        ----------
        probability : float, optional
            By default the problem's own. Any other must lie within the explored range.
        confidence_level : float, default=0.95
            The level of the interval.

        Returns
        -------
        Estimate
            The expected shortfall, also known as the conditional value at risk.
        """
        estimate, warnings = self._shortfall(probability, confidence_level)
        warn_of(warnings)
        return estimate

    def _shortfall(self, probability: Any, confidence_level: float) -> tuple[Estimate, list[str]]:
        result, event = self.result_, self._known_event("expected_shortfall", may_be_empty=True)
        if result.ceiling < math.inf or result.dt:
            raise ValueError(
                "expected_shortfall needs a fit for a quantile, as paths end at a threshold"
            )
        if probability is None and result.goal.probability is None:
            raise ValueError("expected_shortfall needs a fit for a quantile, or a probability")
        asked = (
            result.goal
            if probability is None
            else Goal.checked(result.goal.event, None, probability)
        )
        confidence_level = check_number("confidence_level", confidence_level, 0, 1)
        return shortfall_of(result, event, asked, confidence_level)

    def sensitivities(
        self, confidence_level: float = CONFIDENCE_LEVEL
    ) -> dict[str, dict[str, Estimate]]:
        """Estimate the derivatives of log p by each input's mean and standard deviation.

        They come from the samples, by the score-function method: ∂ log p / ∂θ = E[∂ log f(X) / ∂θ |
        event], for the density f. The input's distribution is shifted, or stretched about its mean;
        a conditional one, for every value of the earlier inputs.

        Parameters
        ----------
        confidence_level : float, default=0.95
            The level of the interval.

        Returns
        -------
        dict of dict of Estimate
            By input, and then by "mean" and "std". Where the samples can't give one, it is NaN,
            with the status "unavailable"; unless the input is a constant, that warns.
        """
        found, reasons = self._sensitivities(confidence_level)
        means = [m for pair in settled(self._derivatives) for m in pair if not isinstance(m, str)]
        warnings = self._doubts_of_means(means)
        for reason in dict.fromkeys(reasons.values()):
            names = [repr(name) for name, own in reasons.items() if own == reason]
            more = f" and {len(names) - _N_NAMED:,} more" * (len(names) > _N_NAMED)
            listed = ", ".join(names[:_N_NAMED]) + more
            warnings.append(
                f"The samples can't give a derivative for {listed}, as {reason}, so it is NaN. "
                "Compare fits with two values of the parameter instead."
            )
        warn_of(warnings)
        return found

    def summary(self, confidence_level: float = CONFIDENCE_LEVEL) -> "rarekit.Summary":
        """Return a report of the fit.

        Parameters
        ----------
        confidence_level : float, default=0.95
            The level of the interval.

        Returns
        -------
        Summary
            It prints as text, shows as HTML, and can be saved.
        """
        return rarekit.Summary(self, confidence_level)

    def _sensitivities(
        self, confidence_level: float
    ) -> tuple[dict[str, dict[str, Estimate]], dict[str, str]]:
        """Also return, by input, why one is missing."""
        self._known_event("sensitivities")
        confidence_level = check_number("confidence_level", confidence_level, 0, 1)
        if self._derivatives is None:
            raise ValueError(
                "sensitivities needs inputs of a known distribution, unlike paths, sparse bits or "
                "a simulator's draws"
            )
        found, reasons = {}, dict[str, str]()
        for name, pair in zip(self.input_names_, settled(self._derivatives), strict=True):
            if why := [own for own in pair if isinstance(own, str) and own]:
                reasons[name] = why[0]
            means = (UNAVAILABLE if isinstance(own, str) else own for own in pair)
            estimates = (mean.estimate(self._result, confidence_level) for mean in means)
            found[name] = dict(zip(("mean", "std"), estimates, strict=True))
        return found, reasons

    def reliability_index(
        self, threshold: float | None = None, confidence_level: float = CONFIDENCE_LEVEL
    ) -> Estimate:
        """Return the generalised reliability index, β = -Φ⁻¹(p).

        Parameters
        ----------
        threshold : float, optional
            By default the problem's own. It is required after a fit for a quantile.
        confidence_level : float, default=0.95
            The level of the interval.

        Returns
        -------
        Estimate
            The index, with its interval.
        """
        if self.result_.dt:
            raise ValueError("reliability_index does not apply to a rate")
        if threshold is None and self._result.goal.threshold is None:
            raise ValueError("reliability_index needs a threshold after a fit for a quantile")
        return as_reliability_index(self._result.answer(threshold, None, confidence_level))

    def rank_inputs(self) -> dict[str, float]:
        """Rank the inputs by `importances_`.

        Returns
        -------
        dict of str to float
            Each input's share, the highest first.
        """
        check_is_fitted(self)
        if not hasattr(self, "importances_"):
            raise ValueError("a ranking needs samples in the event, of inputs that rarekit knows")
        shares = self.importances_.tolist()
        return dict(sorted(zip(self.input_names_, shares, strict=True), key=lambda item: -item[1]))

    def samples_frame(self) -> Any:
        """Return `samples_` under the inputs' names.

        Returns
        -------
        pandas.DataFrame of shape (n_samples, n_inputs)
            A copy of the samples.
        """
        check_is_fitted(self)
        return frame_of(self.samples_.copy(), self._column_names)

    def tail_curve(
        self, n_points: int = 300, confidence_level: float = CONFIDENCE_LEVEL
    ) -> dict[str, np.ndarray]:
        """Return the probability of the event over the explored range of thresholds.

        Parameters
        ----------
        n_points : int, default=300
            The most thresholds.
        confidence_level : float, default=0.95
            The level of the interval.

        Returns
        -------
        dict of ndarray of shape (n,)
            The "threshold", and the log probability with its pointwise limits: "log_value",
            "log_low" and "log_high".
        """
        check_is_fitted(self)
        confidence_level = check_number("confidence_level", confidence_level, 0, 1)
        return self._result.curve(check_count("n_points", n_points, 2), confidence_level)

    def score(self, problem: Any = None, y: None = None) -> float:
        """Rate the fit's efficiency, for a search of parameters: higher is better.

        Parameters
        ----------
        problem : object, optional
            Ignored, as the score is that of the fit itself.
        y : None
            Ignored; scikit-learn passes it.

        Returns
        -------
        float
            The value of -log(relative variance × evaluations). A fit that warns scores below -1000,
            and one whose status is not "ok" scores -3000.
        """
        estimate, warnings = self._own_answer()
        if estimate.status != "ok":
            return 3 * _FAILED_SCORE
        n = max(estimate.n_evaluations, 1)
        cost = math.log(min(max(estimate.relative_error, 1 / n), HUGE) ** 2 * n)
        return 2 * _FAILED_SCORE - cost if warnings else -cost

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        bundle = super()._repr_mimebundle_(**options)
        if hasattr(self, "n_evaluations_") and "text/html" in bundle:
            estimate, warnings = self._own_answer()
            lines = [f"Estimate: {estimate}", *(f"Warning: {warning}" for warning in warnings)]
            bundle["text/html"] += "".join(f"<p>{html.escape(line)}</p>" for line in lines)
        return bundle

    @property
    def _column_names(self) -> Any:
        """Those of samples and design points, if any. A simulator has a column for each draw."""
        return vars(self).get("_draw_names", getattr(self, "input_names_", None))

    @property
    def _column_shares(self) -> np.ndarray:
        """The importances of those columns, or zeros."""
        shares = vars(self).get("_draw_importances", getattr(self, "importances_", None))
        return np.zeros(self.samples_.shape[-1]) if shares is None else shares

    def _own_answer(self) -> tuple[Estimate, list[str]]:
        """Return the answer to the problem's own question, and its warnings."""
        return self.result_.estimate(self.result_.goal, CONFIDENCE_LEVEL)

    def _known_event(self, method: str, may_be_empty: bool = False) -> Event:
        check_is_fitted(self)
        if (event := vars(self).get("_event")) is None:
            raise ValueError(f"{method} needs more than this older result holds; fit again")
        if not (may_be_empty or len(event.scores)):
            raise ValueError(f"{method} needs samples in the event, and this fit has none")
        return event

    def _doubts_of_means(self, means: list[Mean]) -> list[str]:
        """Return the fit's own warnings, and those about its samples."""
        warnings = self.doubts()
        if self._result.recount:
            warnings.append(
                "The samples misjudge a failure mode that scores infinity, so their means "
                "may be wrong. Use SplittingImportanceSampling."
            )
        if (fewest := min((mean.n_families for mean in means), default=math.inf)) < FEW_FAMILIES:
            warnings.append(
                f"The samples count as only {fewest:.1f} independent ones, so the interval may not "
                "hold. Use more particles or samples."
            )
        return warnings
