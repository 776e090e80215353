"""Numba's cache files, with checksums. It leans on Numba's private classes, so guard its import."""

import zlib
from pathlib import Path
from typing import Any

from numba.core import caching

_CHECKSUM_BYTES = 4  # of a CRC-32


class CacheFiles(caching.FunctionCache):
    """The files of a function whose name tells all that it was compiled from."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _SummedFile

    def _index_key(self, signature: Any, codegen: Any) -> tuple[Any, ...]:
        return signature, codegen.magic_tuple()  # without a closure's cells, which pickle anew


class _SummedFile(caching.IndexDataCacheFile):
    """Damaged machine code could load and run, so a checksum follows each pickle."""

    def _dump(self, value: Any) -> bytes:
        data = super()._dump(value)
        return data + _checksum(data)

    def _load_data(self, name: str) -> Any:
        data = Path(self._data_path(name)).read_bytes()
        if data[-_CHECKSUM_BYTES:] != _checksum(data[:-_CHECKSUM_BYTES]):
            raise OSError(f"{name} is damaged")  # which Numba takes for a missing entry
        return super()._load_data(name)


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(_CHECKSUM_BYTES)
