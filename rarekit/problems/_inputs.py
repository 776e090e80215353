"""Laws of the inputs."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from rarekit._numerics import standard_normal
from rarekit._validation import check_count


class NormalInputs(ABC):
    """Inputs that are a function of `dim` independent standard normals, on which kernels move."""

    dim: int

    @abstractmethod
    def from_normal(self, normals: np.ndarray) -> np.ndarray:
        """Map an (n, dim) array of standard normals to a new array in the user's units."""

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Draw `n` independent inputs, one row each."""
        return self.from_normal(standard_normal(rng, (n, self.dim)))


@dataclass(frozen=True)
class StandardNormal(NormalInputs):
    """Independent standard normal inputs.

    Parameters
    ----------
    dim : int
        The number of inputs.
    """

    dim: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "dim", check_count("dim", self.dim))

    def from_normal(self, normals: np.ndarray) -> np.ndarray:
        return np.array(normals, dtype=float)


def as_inputs(inputs: Any) -> Any:
    """Return what the user gave as an object with `sample(n, rng)`."""
    if isinstance(inputs, type) or not callable(getattr(inputs, "sample", None)):
        raise TypeError(
            "inputs must be StandardNormal(d) or an object with a method sample(n, rng), "
            f"got {inputs!r}"
        )
    return inputs
