"""For estimators that need more than `Outcome.from_draws`.

The built-in estimators override only the public hooks of `TailEstimator` and `Run`, and reach the
base, the kernels, evaluation, results and storage only through this module. Their own methods also
use private code that is no part of this contract: the maps of the input distributions, the fitted
mixtures, the search for failure modes, and numerical helpers.
"""

from rarekit._base.checks import changed_scores
from rarekit._base.estimator import TailEstimator
from rarekit._base.noise import NoiseCurve, NoiseCurveMixin
from rarekit._base.run import Outcome, Run
from rarekit._distributions.tilt import TiltedBits
from rarekit._evaluation.particles import Particles
from rarekit._evaluation.population import Population
from rarekit._evaluation.scoring import stacked
from rarekit._evaluation.target import PathTarget, Target, target_of, working_on
from rarekit._exceptions import RunStopped, warn_of
from rarekit._fitting import N_RECHECKED, only_problem, planned_limit
from rarekit._isolation import muted
from rarekit._memory import require_memory
from rarekit._modes.review import scout_after
from rarekit._numerics import entropy_from, generator_for
from rarekit._parallel import results_of
from rarekit._progress import ProgressBar
from rarekit._results.curve import Curve
from rarekit._results.estimate import Estimate, format_log, inverse
from rarekit._results.mode import Mode
from rarekit._results.point import Point
from rarekit._results.result import Result
from rarekit._results.sizing import size_for_rtol
from rarekit._results.tail import AnyTail, Tail
from rarekit._results.weighted_tail import WeightedTail
from rarekit._storage.tags import Rebuilt, stored
from rarekit.kernels._base import Kernel
from rarekit.kernels._choice import prepared_kernel
from rarekit.kernels._tilted import move_tilted, tiltable_kernel
from rarekit.problems._goal import Goal, just_below

__all__ = [
    "N_RECHECKED", "AnyTail", "Curve", "Estimate", "Goal", "Kernel", "Mode", "NoiseCurve",
    "NoiseCurveMixin", "Outcome", "Particles", "PathTarget", "Point", "Population", "ProgressBar",
    "Rebuilt", "Result", "Run", "RunStopped", "Tail", "TailEstimator", "Target", "TiltedBits",
    "WeightedTail", "changed_scores", "entropy_from", "format_log", "generator_for", "inverse",
    "just_below", "move_tilted", "muted", "only_problem", "planned_limit", "prepared_kernel",
    "require_memory", "results_of", "scout_after", "size_for_rtol", "stacked", "stored",
    "target_of", "tiltable_kernel", "warn_of", "working_on",
]  # fmt: skip
