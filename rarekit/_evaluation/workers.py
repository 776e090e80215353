"""Jobs on joblib's workers or an executor's. A fit's context reaches each worker once."""

import itertools
import os
import pickle
import threading
import uuid
import warnings
from collections.abc import Callable, Generator, Sequence
from concurrent import futures
from typing import Any, Self

import cloudpickle
from joblib import Parallel, delayed, effective_n_jobs

from rarekit.validation import check_n_jobs

_SMALL_PAYLOAD = 1 << 14  # bytes, which cost less to attach to every task than a retry does
_MAX_KEPT = 4  # contexts in a worker, which other fits may share

local_contexts: dict[str, Any] = {}  # of the fits running in this process, for their threads
_received: dict[str, Any] = {}
_lock = threading.Lock()


class Workers:
    """Runs `function(context, job)`. Use it in a `with` block, after setting `context`."""

    def __init__(self, n_jobs: Any = None, executor: Any = None) -> None:
        n_jobs = check_n_jobs(n_jobs)
        if hasattr(executor, "get_executor"):  # a Dask client
            executor = executor.get_executor()
        if executor is not None and not isinstance(executor, futures.Executor):
            raise TypeError(
                f"executor must be a concurrent.futures.Executor or a Dask client, got {executor!r}"
            )
        self._executor: Any = executor
        self.count = effective_n_jobs(n_jobs) if executor is None or n_jobs else _size_of(executor)
        self.is_serial = executor is None and self.count == 1
        self.context: Any = None
        self._token, self._nonces = uuid.uuid4().hex, itertools.count()
        self._payload: bytes | None = None

    def __enter__(self) -> Self:
        local_contexts[self._token] = self.context
        return self

    def __exit__(self, *exception: object) -> None:
        del local_contexts[self._token]

    def map(self, function: Callable[..., Any], jobs: Sequence[Any]) -> Generator[tuple[int, Any]]:
        """Yield each job's index and result, as they finish. Closing it drops the rest."""
        waiting, n_with_payload = list(range(len(jobs))), 0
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
            waiting, n_with_payload = [], self.count
            results = self._on_joblib(calls) if self._executor is None else self._on_executor(calls)
            try:
                for index, had_context, result in results:
                    if had_context:
                        yield index, result
                    else:
                        waiting.append(index)
            finally:
                with warnings.catch_warnings(action="ignore"):  # joblib's, on dropped tasks
                    results.close()
            if waiting and self._payload is None:
                self._payload = self._pickled_context()
            waiting.sort()

    def _on_joblib(self, calls: list[tuple]) -> Generator[Any]:
        options = {"batch_size": 1, "max_nbytes": None, "return_as": "generator_unordered"}
        yield from Parallel(self.count, **options)(delayed(_perform)(*call) for call in calls)

    def _on_executor(self, calls: list[tuple]) -> Generator[Any]:
        submitted = [self._executor.submit(_perform, *call) for call in calls]
        try:
            for future in futures.as_completed(submitted):
                yield future.result()
        finally:
            for future in submitted:
                future.cancel()

    def _pickled_context(self) -> bytes:
        try:
            return cloudpickle.dumps(self.context)
        except Exception as error:
            raise TypeError(
                f"the problem can't be sent to other processes: {error}. Leave that object out of "
                "it, or pass a ThreadPoolExecutor as executor."
            ) from error


def _size_of(executor: Any) -> int:
    if hasattr(executor, "_client"):  # Dask's
        return max(sum(executor._client.nthreads().values()), 1)
    return getattr(executor, "_max_workers", None) or os.cpu_count() or 1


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
