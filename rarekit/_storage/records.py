"""An append-only file of records. A record that a crash cut short is dropped."""

import io
import json
import os
import struct
import time
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from rarekit._storage.archive import writing

_FRAME = struct.Struct("<QI")  # a record's length and checksum
_SYNC_SECONDS = 1.0  # a killed process loses nothing written; a power cut loses at most this


class RecordFile:
    """A record is one line of JSON, with its arrays' types and shapes, and then their bytes."""

    def __init__(self, path: Path) -> None:
        self._path, self._n_sound, self._synced = path, 0, 0.0
        self._file: Any = None

    def read(self) -> list[tuple[Any, list[np.ndarray]]]:
        data = io.BytesIO(self._path.read_bytes() if self._path.exists() else b"")
        records = []
        while len(frame := data.read(_FRAME.size)) == _FRAME.size:
            length, checksum = _FRAME.unpack(frame)
            body = data.read(min(length, 1 << 60))
            if not body or len(body) < length or zlib.crc32(body) != checksum:
                break
            records.append(_unpack(body))
            self._n_sound = data.tell()
        return records

    def open(self) -> None:
        """Go on after the sound records that `read` found."""
        with writing("checkpoint", self._path):
            self._file = self._path.open("ab", buffering=0)
            self._file.truncate(self._n_sound)

    def append(self, node: Any, arrays: list[np.ndarray]) -> None:
        line = json.dumps([node, [(array.dtype.str, array.shape) for array in arrays]])
        body = b"".join([line.encode(), b"\n", *(array.tobytes() for array in arrays)])
        rest = memoryview(_FRAME.pack(len(body), zlib.crc32(body)) + body)
        with writing("checkpoint", self._path):
            while rest:
                rest = rest[self._file.write(rest) :]
            if time.monotonic() - self._synced > _SYNC_SECONDS:
                os.fsync(self._file.fileno())
                self._synced = time.monotonic()

    def clear(self) -> None:
        self._file.truncate(0)

    def close(self) -> None:
        if self._file is not None:
            is_empty = os.fstat(self._file.fileno()).st_size == 0
            self._file.close()
            if is_empty:
                self._path.unlink(missing_ok=True)


def _unpack(body: bytes) -> tuple[Any, list[np.ndarray]]:
    stream = io.BytesIO(body)
    node, layouts = json.loads(stream.readline())
    arrays = []
    for dtype, shape in layouts:
        size = np.dtype(dtype).itemsize * int(np.prod(shape))
        arrays.append(np.frombuffer(stream.read(size), dtype).reshape(shape).copy())
    return node, arrays
