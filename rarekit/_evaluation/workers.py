"""Jobs on joblib's workers or an executor's. A fit's context reaches each worker once."""

import contextlib
import itertools
import math
import multiprocessing
import os
import pickle
import queue
import threading
import time
import uuid
from collections.abc import Callable, Generator, Sequence
from concurrent import futures
from typing import Any, Self

import cloudpickle
from joblib import delayed, effective_n_jobs

from rarekit._evaluation.budget import Budget
from rarekit._parallel import results_of
from rarekit.validation import check_n_jobs

_SMALL_PAYLOAD = 1 << 14  # bytes, which cost less to attach to every task than a retry does
_LEAST_PLANNED = 8  # workers; an adaptive cluster also grows with the tasks that wait
_POLL_SECONDS = 0.2  # between looks at the clock, and at a cluster's size
_GRACE_SECONDS = 0.5  # past `max_time`, for jobs that watch the clock to report
_MAX_KEPT = 4  # contexts in a worker, which other fits may share

local_contexts: dict[str, Any] = {}  # of the fits running in this process, for their threads
_received: dict[str, Any] = {}
_lock = threading.Lock()


class Workers:
    """A pool that runs `function(context, job)`. Set `context`, then use it in a `with` block."""

    def __init__(self, n_jobs: Any = 1, executor: Any = None) -> None:
        n_jobs = check_n_jobs(n_jobs)
        if hasattr(executor, "get_executor"):  # a Dask client
            executor = executor.get_executor()
        if executor is not None and not isinstance(executor, futures.Executor):
            raise TypeError(
                f"executor must be a concurrent.futures.Executor or a Dask client, got {executor!r}"
            )
        self._executor: Any = executor
        self._cluster: Any = getattr(executor, "_client", None)  # Dask's, whose workers come and go
        self._n_threads, self._counted = 0, -math.inf
        self._n_fixed = getattr(executor, "_max_workers", None) or os.cpu_count() or 1
        if executor is None or n_jobs:
            self._n_fixed = max(effective_n_jobs(n_jobs), 1)
        self._is_elastic = self._cluster is not None and not n_jobs
        self.is_serial = executor is None and self._n_fixed == 1
        self.context: Any = None
        self._token, self._nonces = uuid.uuid4().hex, itertools.count()
        self._payload: bytes | None = None

    @property
    def count(self) -> int:
        """How many jobs can run at once."""
        return max(self._cluster_size(), 1) if self._is_elastic else self._n_fixed

    @property
    def n_planned(self) -> int:
        """The workers to cut tasks for: a cluster needs spare tasks for those that join."""
        return max(self.count, _LEAST_PLANNED) if self._is_elastic else self.count

    @property
    def are_remote(self) -> bool:
        """Whether a worker has needed a pickled copy of the context."""
        return self._payload is not None

    def __enter__(self) -> Self:
        local_contexts[self._token] = self.context
        return self

    def __exit__(self, *exception: object) -> None:
        del local_contexts[self._token]

    def map(
        self, function: Callable[..., Any], jobs: Sequence[Any], budget: Budget
    ) -> Generator[tuple[int, Any]]:
        """Yield each job's index and result, as they finish. Closing it drops the rest."""
        waiting, n_with_payload = list(range(len(jobs))), 0
        run = self._on_joblib if self._executor is None else self._on_executor
        while waiting:
            is_small = self._payload is not None and len(self._payload) < _SMALL_PAYLOAD
            payloads = itertools.chain(
                [self._payload] * n_with_payload,
                itertools.repeat(self._payload if is_small else None),
            )
            calls = [
                (self._token, payload, function, index, jobs[index], next(self._nonces))
                for index, payload in zip(waiting, payloads, strict=False)
            ]
            waiting = []
            with contextlib.closing(run(calls, budget)) as results:
                for index, had_context, result in results:
                    if had_context:
                        yield index, result
                    else:
                        waiting.append(index)
            if waiting and self._payload is None:
                self._payload = self._pickled_context()
            waiting, n_with_payload = sorted(waiting), self.count

    def _on_joblib(self, calls: list[tuple], budget: Budget) -> Generator[Any]:
        seconds = max(budget.seconds_left, 0) + _GRACE_SECONDS
        options = {
            "batch_size": 1,
            "max_nbytes": None,
            "timeout": seconds if seconds < math.inf else None,
        }
        try:
            tasks = [delayed(_perform)(*call) for call in calls]
            yield from results_of(tasks, self.count, ordered=False, **options)
        except (multiprocessing.TimeoutError, TimeoutError):
            budget.require(0)
            raise

    def _on_executor(self, calls: list[tuple], budget: Budget) -> Generator[Any]:
        submitted = {self._executor.submit(_perform, *call): call[3] for call in calls}
        finished: queue.SimpleQueue[futures.Future] = queue.SimpleQueue()
        try:
            for future in submitted:
                future.add_done_callback(finished.put)
            for _ in submitted:
                future = self._next(finished, budget)
                yield (submitted[future], False, None) if _was_lost(future) else future.result()
        finally:
            for future in submitted:
                future.cancel()

    def _next(self, finished: Any, budget: Budget) -> futures.Future:
        """Wait for a job while there is time. A fit's first may overrun, if anyone works on it."""
        while True:
            with contextlib.suppress(queue.Empty):
                return finished.get(timeout=_POLL_SECONDS)
            if self._cluster is not None and not self._cluster_size():
                budget.has_worked = True
            if budget.seconds_left < -_GRACE_SECONDS:
                budget.stop()

    def _cluster_size(self) -> int:
        if time.monotonic() > self._counted + _POLL_SECONDS:
            self._n_threads, self._counted = (
                sum(self._cluster.nthreads().values()),
                time.monotonic(),
            )
        return self._n_threads

    def _pickled_context(self) -> bytes:
        try:
            return cloudpickle.dumps(self.context)
        except Exception as error:
            raise TypeError(
                f"the problem can't be sent to other processes: {error}. Leave that object out of "
                "it, or pass a ThreadPoolExecutor as executor."
            ) from error


def _was_lost(future: futures.Future) -> bool:
    """If a worker leaves as its result is fetched, Dask's executor tries to raise that result."""
    error = future.exception()
    return isinstance(error, AttributeError) and error.name == "with_traceback"


def _perform(
    token: str, payload: Any, function: Callable[..., Any], index: int, job: Any, nonce: int
) -> tuple[int, bool, Any]:
    """Return the job's index, whether the context was at hand, and `function(context, job)`.

    The nonce keeps an executor that remembers results from taking a retry for the first try.
    """
    with _lock:
        context = local_contexts.get(token, _received.get(token))
        if context is None and payload is not None:
            context = _received[token] = pickle.loads(payload)
            if len(_received) > _MAX_KEPT:
                del _received[next(iter(_received))]
    if context is None:
        return index, False, None
    return index, True, function(context, job)
