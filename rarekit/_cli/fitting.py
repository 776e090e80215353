"""Fitting as the commands do it: on a cluster if asked, and to a partial result if stopped."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rarekit._cli.options import check_output
from rarekit._results.estimate import Estimate
from rarekit._saving import save


def fit_and_estimate(estimator: Any, problem: Any, arguments: Any) -> Estimate:
    if arguments.output is not None:
        check_output(arguments.output)
        if (
            estimator.checkpoint
            and arguments.output.resolve() == Path(estimator.checkpoint).resolve()
        ):
            raise ValueError("--output and --checkpoint must be different files")
    with contextlib.ExitStack() as stack:
        if arguments.dask is not None:
            from dask.distributed import Client

            estimator.set_params(executor=stack.enter_context(Client(arguments.dask)))
        try:
            estimator.fit(problem)
        except KeyboardInterrupt:
            if not hasattr(estimator, "n_evaluations_"):
                raise
    if arguments.output is not None:
        save(estimator, arguments.output, allow_pickle=estimator.allow_pickle)
    return estimator.estimate(confidence_level=arguments.confidence_level)


@contextlib.contextmanager
def terminating_gently() -> Iterator[None]:
    """Make SIGTERM act as Ctrl-C does."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    on_interrupt = signal.signal(signal.SIGINT, signal.default_int_handler)
    on_terminate = signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, on_interrupt)
        signal.signal(signal.SIGTERM, on_terminate)
