"""Numba's cache on disk, such that no fault of it stops a fit: the code is compiled again."""

import contextlib
import zlib
from pathlib import Path
from typing import Any

from numba.core import caching


class ForgivingCache(caching.FunctionCache):
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _SummedFile

    def load_overload(self, *arguments: Any) -> Any:
        try:
            return super().load_overload(*arguments)
        except Exception:
            with contextlib.suppress(OSError):
                self.flush()  # or a damaged index would keep the new code out
            return None

    def save_overload(self, *arguments: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(*arguments)


class _SummedFile(caching.IndexDataCacheFile):
    """Damaged machine code could load and run, so a checksum follows each pickle."""

    def _dump(self, value: Any) -> bytes:
        data = super()._dump(value)
        return data + _checksum(data)

    def _load_data(self, name: str) -> Any:
        data = Path(self._data_path(name)).read_bytes()
        if data[-4:] != _checksum(data[:-4]):
            raise OSError(f"{name} is damaged")  # which Numba takes for a missing entry
        return super()._load_data(name)


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(4)
