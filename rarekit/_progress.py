"""A progress bar on standard error, which appears once a run has proved long."""

import time
from typing import Any, Self

_DELAY_SECONDS = 0.5  # a shorter run would only make it flicker


class ProgressBar:
    def __init__(self, title: str, enabled: bool) -> None:
        self._title, self._enabled = title, enabled
        self._started = time.monotonic()
        self._bar: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.stop()

    @property
    def is_due(self) -> bool:
        return self._enabled and time.monotonic() - self._started > _DELAY_SECONDS

    def show(self, share: float, note: str) -> None:
        if self._bar is None:
            from rich import console, progress

            title = progress.TextColumn("{task.description}", markup=False)
            text = progress.TextColumn("{task.fields[note]}", markup=False)
            columns = title, progress.BarColumn(), text, progress.TimeElapsedColumn()
            self._bar = progress.Progress(*columns, console=console.Console(stderr=True))
            self._task = self._bar.add_task(self._title, total=1.0, note=note)
            self._bar.start()
        self._bar.update(self._task, completed=share, note=note)
