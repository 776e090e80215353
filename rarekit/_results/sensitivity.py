"""What the samples in the event say about the inputs."""

from typing import Any

import numpy as np
from scipy import special

from rarekit.problems._inputs import Bernoulli, KnownInputs, NormalInputs


def describe_inputs(inputs: Any, states: np.ndarray) -> dict[str, Any]:
    """Return the fitted attributes that these inputs allow."""
    if not isinstance(inputs, KnownInputs):
        return {}
    fitted: dict[str, Any] = {"input_names_": inputs.names}
    if len(states) < 2:
        return fitted
    if isinstance(inputs, NormalInputs):
        normals = inputs._marginal_normals(states)
        mean, variance = normals.mean(axis=0), np.maximum(normals.var(axis=0), 1e-300)
        divergences = (mean**2 + variance - 1 - np.log(variance)) / 2
        likeliest = np.einsum("ij,ij->i", states, states).argmin()
    else:
        assert isinstance(inputs, Bernoulli)
        share, p = states.mean(axis=0), inputs.p
        divergences = special.rel_entr(share, p) + special.rel_entr(1 - share, 1 - p)
        likeliest = np.einsum("ij,j->i", states, special.logit(p.clip(1e-300, 1 - 1e-16))).argmax()
    fitted["design_point_"] = inputs._to_user(states[likeliest : likeliest + 1])[0]
    fitted["importances_"] = divergences / max(divergences.sum(), 1e-300)
    return fitted
