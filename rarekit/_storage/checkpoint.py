"""A snapshot of a fit between two steps, and a journal of the evaluations made since.

Resuming restores the snapshot and repeats the steps after it, with the journal's answers in place
of evaluations. An answer is used only for the very same inputs.
"""

import collections
import time
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rarekit._runs.campaign import Campaign
from rarekit._sampling.memory import Memory
from rarekit._sampling.target import Target
from rarekit._storage.archive import read_archive, reading, write_archive
from rarekit._storage.codec import Decoder, Encoder
from rarekit._storage.journal import Journal

_LEAST_INTERVAL = 1.0  # seconds between snapshots
_INTERVAL_PER_WRITE = 20  # so snapshots take at most a twentieth of the time


class Checkpoint(Memory):
    is_kept = True

    def __init__(self, path: Path, identity: dict[str, Any], allow_pickle: bool) -> None:
        self._path, self._identity, self._allow_pickle = path, identity, allow_pickle
        self._journal = Journal(path.with_name(path.name + ".journal"))
        self._remembered: dict[int, list[Any]] = collections.defaultdict(list)  # by batch
        self._witness: Any = None
        self._name, self._batch, self._due = "", 0, 0.0

    def open(
        self, fresh: Campaign, target: Target, new_kernel: Callable[[], Any], any_seed: bool
    ) -> Campaign:
        """Return the campaign to go on with: the stored one if there is one, else `fresh`."""
        Encoder(self._allow_pickle).encode(target._example_states())
        if not self._path.is_file():
            self._write(fresh, target)
            self._journal.open()
            return fresh
        header, arrays = read_archive(self._path, "checkpoint")
        with reading("checkpoint", self._path):
            stored = header["identity"]
        for key, value in self._identity.items():
            if stored.get(key, value) != value:
                raise self._foreign(f"its {key} is {stored[key]}, not {value}")
        with reading("checkpoint", self._path):
            state = Decoder(arrays, self._allow_pickle, new_kernel).decode(header["state"])
            self._name, self._witness = header["name"], state["witness"]
            for (name, batch, node), arrays in self._journal.read():
                if name == self._name:
                    record, witness = Decoder(arrays, self._allow_pickle).decode(node)
                    self._remembered[batch].append(record)
                    self._witness = witness or self._witness
        if not any_seed and state["campaign"].entropy != fresh.entropy:
            raise self._foreign(f"its random_state is {state['campaign'].entropy}")
        if self._witness is not None and not target._confirms(self._witness):
            raise self._foreign("the problem's functions now give other values for the same inputs")
        self._journal.open()
        target._meter.n_evaluations, target._meter.n_failures = state["counts"]
        self._due = time.monotonic() + _LEAST_INTERVAL
        return state["campaign"]

    def close(self) -> None:
        self._journal.close()

    def begin_batch(self) -> list[Any]:
        self._batch += 1
        return self._remembered.pop(self._batch, [])

    def note(self, record: Any, witness: Any) -> None:
        encoder, self._witness = Encoder(self._allow_pickle), witness or self._witness
        self._journal.append(
            [self._name, self._batch, encoder.encode([record, witness])], encoder.arrays
        )

    def offer(self, campaign: Any, target: Any, is_final: bool = False) -> None:
        if is_final or (time.monotonic() > self._due and not self._remembered):
            self._write(campaign, target)
            self._journal.clear()

    def _write(self, campaign: Campaign, target: Target) -> None:
        started, name, encoder = time.monotonic(), uuid.uuid4().hex, Encoder(self._allow_pickle)
        counts = [target._meter.n_evaluations, target._meter.n_failures]
        state = encoder.encode({"campaign": campaign, "counts": counts, "witness": self._witness})
        header = {"name": name, "identity": self._identity, "state": state}
        write_archive(self._path, "checkpoint", header, encoder.arrays)
        self._name, self._batch, now = name, 0, time.monotonic()
        self._remembered.clear()
        self._due = now + max(_LEAST_INTERVAL, _INTERVAL_PER_WRITE * (now - started))

    def _foreign(self, difference: str) -> ValueError:
        return ValueError(
            f"The checkpoint {self._path} is of another problem or other settings: {difference}. "
            "It was left untouched; choose another path."
        )
