"""The error mechanisms of a detector error model, as independent bits."""

import re
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

import rarekit as rk

N_CLASSES = 52  # observables are told apart modulo this, so that a mask of them fits in a float
_ERROR = re.compile(r"^error.*\((?P<p>.*)\)(?P<targets>.*)", re.MULTILINE)  # it may have a tag


class Faults(rk.Bernoulli):
    """One bit for each distinct effect of an error.

    Row `i` of `detectors` and of `observables` marks what mechanism `i` flips.
    """

    def __init__(self, p: Any, detectors: sparse.csr_array, observables: sparse.csr_array) -> None:
        super().__init__(p, np.uint8, sparse=True)
        self.detectors, self.observables = detectors, observables

    def __repr__(self) -> str:
        return f"<{self.dim:,} error mechanisms on {self.detectors.shape[1]:,} detectors>"

    @classmethod
    def of(cls, model: Any) -> Self:
        """Errors with one effect are merged: their mechanism fires if an odd number of them do."""
        n_detectors, chances = model.num_detectors, dict[tuple[int, ...], float]()
        for error in _ERROR.finditer(str(model.flattened())):  # faster than stim's objects
            if effect := _effect_of(error["targets"], n_detectors):
                new, old = float(error["p"]), chances.get(effect, 0.0)
                chances[effect] = old + new - 2 * old * new
        chances = {effect: p for effect, p in chances.items() if p} or {(): 0.0}
        offsets = np.cumsum([0, *map(len, chances)])
        columns = np.array([column for effect in chances for column in effect], np.int32)
        effects = as_matrix((offsets, columns), n_detectors + model.num_observables)
        return cls(list(chances.values()), effects[:, :n_detectors], effects[:, n_detectors:])

    def default_kernel(self) -> rk.Kernel:
        from rarekit_qec._kernel import FaultExchange

        return FaultExchange()

    def default_estimator(self) -> rk.TailEstimator:
        from rarekit_qec._estimator import FaultAnnealing

        return FaultAnnealing()

    @cached_property
    def graph(self) -> tuple[np.ndarray, ...]:
        """The Tanner graph in the CSR format: by mechanism, and then by detector."""
        sides = self.detectors, self.detectors.T.tocsr()
        return tuple(array for side in sides for array in as_lists(side))

    @property
    def classes(self) -> np.ndarray:
        """The classes of the observables that some mechanism flips."""
        return np.unique(self.observables.indices % N_CLASSES)

    def connected_to(self, classes: np.ndarray) -> np.ndarray:
        """Mark the mechanisms that share a component of the Tanner graph with these observables."""
        graph = sparse.block_array([[None, self.detectors], [self.detectors.T, None]])
        components = csgraph.connected_components(graph, directed=False)[1][: self.dim]
        is_asked = np.isin(np.arange(self.observables.shape[1]) % N_CLASSES, classes)
        return np.isin(components, components[self.observables @ is_asked.astype(float) > 0])


def faults_of(target: rk.Target, user: str) -> Faults:
    if not isinstance(faults := getattr(target.problem, "inputs", None), Faults):
        raise ValueError(f"{user} needs a problem from qec_problem, unlike {target.problem!r}")
    return faults


def as_lists(matrix: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Return the offsets and the columns, in the types that the compiled loops take."""
    return np.asarray(matrix.indptr, np.int64), np.require(matrix.indices, np.int32, ["C", "W"])


def as_matrix(lists: Any, width: int) -> sparse.csr_array:
    offsets, columns = lists
    ones = np.ones(len(columns), np.uint8)
    return sparse.csr_array((ones, columns, offsets.astype(np.int32)), (len(offsets) - 1, width))


def _effect_of(targets: str, n_detectors: int) -> tuple[int, ...]:
    """Return the detectors that it flips, and then the observables, numbered on from those."""
    flipped: set[int] = set()
    for target in targets.replace("^", "").split():
        flipped ^= {int(target[1:]) + n_detectors * target.startswith("L")}
    return tuple(sorted(flipped))
