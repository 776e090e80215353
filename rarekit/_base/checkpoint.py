"""A snapshot of a fit between two steps, and a journal of the evaluations made since.

Resuming restores the snapshot and repeats the steps after it, with the journal's answers in place
of evaluations. An answer is used only for the very same inputs.
"""

import contextlib
import functools
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from rarekit._base.replicates import Replicates
from rarekit._base.run import Run
from rarekit._evaluation.evaluator import Evaluator
from rarekit._evaluation.journal import Journal
from rarekit._evaluation.simulations import DrawsVary, FixedSimulation, TracedSimulation
from rarekit._evaluation.target import Target
from rarekit._exceptions import RunStopped
from rarekit._storage.archive import FORMAT_VERSION, read_archive, reading, write_archive, writing
from rarekit._storage.codec import Decoder, Encoder
from rarekit._storage.tags import Rebuilt, name_of
from rarekit.problems._path import PathProblem

# These change how far a run gets and where it runs, but none of its numbers; the seed is stored.
_FREE = "allow_pickle checkpoint executor max_evaluations max_time n_jobs random_state verbose"
_LONGEST_LIST = 200  # numbers that a message can show; more become a checksum
_N_DRAWS = 20  # enough to tell two distributions apart, and quick in any dimension
_INPUTS_KEY = "law of the inputs"  # as files hold it; messages say "distribution"
_LEAST_INTERVAL = 1.0  # seconds between snapshots
_INTERVAL_PER_WRITE = 20  # so snapshots take at most a twentieth of the time


class Checkpoint:
    """The files of a fit that can be resumed: a snapshot, its journal, and a lock."""

    def __init__(self, path: Path, allow_pickle: bool) -> None:
        self._path, self._allow_pickle, self._due = path, allow_pickle, 0.0
        self.journal = Journal(path.with_name(path.name + ".journal"), allow_pickle)
        self._file: Any = self.journal.file
        self._unlocking = contextlib.ExitStack()

    def is_due(self, run: Run) -> bool:
        is_wanted = run.saves_every_step or time.monotonic() > self._due
        return is_wanted and not self.journal.is_replaying

    def open(
        self,
        fresh: Replicates,
        estimator: Any,
        given: dict[str, Any],
        target: Target,
        evaluator: Evaluator,
    ) -> Replicates:
        """Return the replicates to go on with: the stored ones if there are any, else `fresh`."""
        self._identity = functools.cache(
            lambda v: _identity_of(estimator, given, target.problem, v)
        )
        self._budget, self._growing = evaluator.budget, estimator.growing_parameters
        Encoder(self._allow_pickle).encode(target.draw(1, np.random.default_rng(0)))
        self._take_lock()
        if not self.exists:
            self._snapshot(fresh)
            self._file.open(self._path)
            return fresh
        state = self._read(lambda: estimator.template_runs(target, **given))
        is_seeded = isinstance(estimator.seed_parameter(), int | np.integer)
        if is_seeded and state["campaign"].entropy != fresh.entropy:
            raise self._foreign(f"its random_state is {state['campaign'].entropy}")
        try:
            is_same = self.journal.witness is None or evaluator.confirms(self.journal.witness)
        except RunStopped as stop:
            if self._budget.interrupted:
                raise KeyboardInterrupt from None
            raise ValueError(f"Nothing could be evaluated. {stop.reason}") from None
        if not is_same:
            raise self._foreign("the problem's functions now give other values for the same inputs")
        self._file.open(self._path)
        self._budget.n_evaluations, self._budget.n_failures = state["counts"]
        self._budget.has_worked, self._due = False, time.monotonic() + _LEAST_INTERVAL
        return state["campaign"]

    @property
    def exists(self) -> bool:
        return self._path.is_file()

    def write(self, replicates: Replicates) -> None:
        """Take a snapshot, between two steps."""
        self._snapshot(replicates)
        self._file.clear()

    @contextlib.contextmanager
    def discarded_if_draws_vary(self) -> Iterator[None]:
        """The fit then begins again, on traces."""
        try:
            yield
        except DrawsVary:
            self._path.unlink()
            self._file.clear()
            raise

    def close(self) -> None:
        with self._unlocking:
            self._file.close()

    def _take_lock(self) -> None:
        """The system frees it when its process dies, so it is never stale."""
        import filelock

        path = Path(f"{self._path.resolve()}.lock")
        with writing("checkpoint", self._path):
            path.parent.stat()  # which the lock would create
            with contextlib.suppress(filelock.Timeout):
                self._unlocking.enter_context(filelock.FileLock(path, timeout=0))
                self._unlocking.callback(_remove, path)
                return
        raise ValueError(
            f"The checkpoint {self._path} is in use by another fit. It was left untouched; wait "
            "for that fit, or choose another path."
        )

    def _read(self, fresh_runs: Callable[[], Iterator[Run]]) -> dict[str, Any]:
        def rebuild(name: str | None) -> Rebuilt:
            for run in fresh_runs():
                (encoder := Encoder(self._allow_pickle)).encode(run)
                for part in encoder.rebuilt:
                    if name in (None, name_of(type(part))):
                        return part
            raise KeyError(name)

        header, arrays = read_archive(self._path, "checkpoint")
        with reading("checkpoint", self._path):
            stored = header["identity"]
        for key, value in self._identity(header["version"]).items():
            if stored.get(key, value) != value:
                if (stored[key], value) == (name_of(TracedSimulation), name_of(FixedSimulation)):
                    raise DrawsVary
                if key in self._growing and float(stored[key]) < float(value):
                    continue
                what = "distribution of the inputs" if key == _INPUTS_KEY else key
                raise self._foreign(f"its {what} is {stored[key]}, not {value}")
        with reading("checkpoint", self._path):
            state = Decoder(arrays, self._allow_pickle, rebuild).decode(header["state"])
            self.journal.witness = state["witness"]
            self.journal.follow(header["name"], self._file.read())
        return state

    def _snapshot(self, replicates: Replicates) -> None:
        started, name, encoder = time.monotonic(), uuid.uuid4().hex, Encoder(self._allow_pickle)
        counts = [self._budget.n_evaluations, self._budget.n_failures]
        state = {"campaign": replicates, "counts": counts, "witness": self.journal.witness}
        header = {"name": name, "identity": self._identity(FORMAT_VERSION)}
        header["state"] = encoder.encode(state)
        write_archive(self._path, "checkpoint", header, encoder.arrays)
        self.journal.follow(name)
        now = time.monotonic()
        self._due = now + max(_LEAST_INTERVAL, _INTERVAL_PER_WRITE * (now - started))

    def _foreign(self, difference: str) -> ValueError:
        return ValueError(
            f"The checkpoint {self._path} is of another problem or other settings: {difference}. "
            "It was left untouched; choose another path."
        )


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()


def _identity_of(
    estimator: Any, given: dict[str, Any], problem: Any, version: int
) -> dict[str, str]:
    """Return, as text, what must be the same for a checkpoint to be resumed."""
    name = name_of if version > 1 else lambda kind: kind.__name__  # all public, so they last too
    params = (estimator.get_params() | given).items()
    facts = [(key, value) for key, value in params if key.rpartition("__")[2] not in _FREE.split()]
    texts = {key: _text(value, name) for key, value in [*facts, *_problem_facts(problem)]}
    return {"estimator": name(type(estimator)), "kind of problem": name(type(problem))} | texts


def _problem_facts(problem: Any) -> Iterator[tuple[str, Any]]:
    names = ["event", "threshold", "probability"]
    if isinstance(problem, PathProblem):
        names += ["start", "args", "horizon", "keep_paths", "block_size", "vectorized"]
        names += ["when", "coordinate", "clock"]
    else:
        names.append("on_error")
        draws = problem.inputs.sample(_N_DRAWS, np.random.default_rng(0))
        draws = draws.indices if sparse.issparse(draws) else np.asarray(draws)
        yield _INPUTS_KEY, [draws, getattr(problem.inputs, "p", None)]
    if isinstance(problem, TracedSimulation):  # its densities are lost if those lines move
        yield "list of the places that draw", problem.inputs.first_labels
    for name in names:
        yield name, getattr(problem, name)


def _text(value: Any, name: Callable[[type], str]) -> str:
    """Numbers are rounded, so that another machine's rounding does not matter."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiub":
        if value.size <= _LONGEST_LIST and value.ndim == 1:
            return _text(value.tolist(), name)
        weights = np.cos(np.arange(value.size))
        return f"{value.shape} numbers with the checksum {(value.ravel() * weights).sum():.7g}"
    if isinstance(value, list | tuple | range):
        return f"[{', '.join(_text(item, name) for item in value)}]"
    if isinstance(value, bool | str | None):
        return repr(value)
    if isinstance(value, int | float | np.number):
        return f"{value:.12g}"
    return "a function" if callable(value) else name(type(value))
