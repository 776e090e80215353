"""Checkpoints of formats 1 and 2, as the attributes of today's classes."""

import math
from typing import Any

import numpy as np

from rarekit._importance.budget import Allocation
from rarekit._importance.densities.multiple import MultipleDensity
from rarekit._importance.densities.student import StudentDensity
from rarekit._importance.exploration import Exploration
from rarekit._importance.known_modes import KnownModes
from rarekit.extending import stored

_SURVIVAL = 0.5  # that earlier formats assumed of a roulette; it only sizes batches


@stored("sampling")
@stored("substitution", renamed={"run": "substitute"})
class _FormerPhase:
    """In format 2 it holds attributes that format 1 has on the run itself."""


def sample_state(old: dict[str, Any]) -> dict[str, Any]:
    if "log_likeliest" in old:  # format 1
        old["density"] = StudentDensity(old["density"], old.pop("log_likeliest"))
    if isinstance(old["density"], StudentDensity):
        old["density"] = MultipleDensity([old["density"]], np.ones(1), _SURVIVAL)
    if "scores" in old:
        old["batches"] = [np.array([old.pop("scores"), old.pop("log_weights")])]
    return old


def run_state(old: dict[str, Any]) -> dict[str, Any]:
    if isinstance(old["budget"], Allocation):
        return old
    if exploration := old.get("exploration"):
        old |= vars(old["phase"]) if old["phase"] else {}
        old["n_spent"] += exploration.cost
    else:  # format 1
        exploration = Exploration(old["explorer"], old["may_shrink"], outcome=old["explored"])
        exploration.cost = old["explored_cost"] if old["explored"] else old["n_spent"]
        vars(exploration).update({key: old[key] for key in ("cost_per_particle", "pool", "scored")})
    total, ceiling = old["budget"], old.get("ceiling", math.inf)
    kept = "rng reserve done log_failed log_undefined gradients substitute fault"
    new = {key: old[key] for key in kept.split() if key in old}
    new["budget"] = Allocation(old.get("plan") or total, total, ceiling, n_spent=old["n_spent"])
    new |= {"exploration": exploration, "known": old.get("guide") or KnownModes()}
    new["seeks_modes"] = old.get("scouts", False)
    new["has_searched"] = old.get("guide") is not None
    if new.get("substitute") or new.get("fault"):
        new["phase"] = "fall back"
    elif sample := old.get("draws"):
        new |= {"sample": sample, "floor": sample.floor, "n_pilots": old["n_trials"] + 1}
        new["phase"] = "sample" if old["is_final"] else "pilot"
    return new
