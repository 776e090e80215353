"""The worker's side: a fit's context arrives once, and later tasks only name it."""

import pickle
import threading
from collections.abc import Callable
from typing import Any

_MAX_KEPT = 4  # contexts in a worker, which other fits may share

local_contexts: dict[str, Any] = {}  # of the fits running in this process, for their threads
_received: dict[str, Any] = {}
_lock = threading.Lock()


def perform(
    token: str,
    payload: bytes | None,
    function: Callable[..., Any],
    index: int,
    job: Any,
    nonce: int,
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
