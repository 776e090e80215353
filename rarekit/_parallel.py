"""Jobs on joblib's workers, under any of its backends."""

from collections.abc import Generator, Iterable
from typing import Any

from joblib import Parallel

from rarekit._isolation import muted


def results_of(
    calls: Iterable[Any], n_jobs: int | None, ordered: bool, **options: Any
) -> Generator[Any]:
    """Yield the results of `delayed` calls. Closing it drops the rest."""
    try:
        parallel = Parallel(n_jobs, return_as="generator" + "_unordered" * (not ordered), **options)
    except ValueError:  # the backend, such as "multiprocessing", can only return all at once
        yield from Parallel(n_jobs, **options)(calls)
        return
    results = parallel(calls)
    try:
        for result in results:  # noqa: UP028, as `yield from` would close it with a warning
            yield result
    finally:
        with muted(UserWarning):
            results.close()
