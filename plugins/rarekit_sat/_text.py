"""A file's text, however it was compressed and encoded."""

import bz2
import codecs
import gzip
import io
import lzma
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

MAX_BYTES = 32_000_000  # after decompression

_OPENERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    b"BZh": bz2.open,
}
_MARKS = {  # UTF-32's marks begin like UTF-16's, so they come first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_lines(path: Path) -> io.TextIOWrapper:
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    opener = next((opener for magic, opener in _OPENERS.items() if data.startswith(magic)), None)
    if opener is not None and len(data) <= MAX_BYTES:
        try:
            data = opener(io.BytesIO(data)).read(MAX_BYTES + 1)
        except (OSError, EOFError, lzma.LZMAError, zlib.error) as error:
            raise ValueError(f"{path}: the compressed file is damaged: {error}") from None
    if len(data) > MAX_BYTES:
        raise ValueError(f"{path}: the file is past the limit of {MAX_BYTES:,} bytes of text")
    if data.startswith(b"PK\x03\x04"):
        raise ValueError(f"{path}: this is a zip archive; extract the formula first")
    # Only comments may hold other characters than ASCII, so their code page does not matter.
    return io.TextIOWrapper(io.BytesIO(data), _encoding(data), errors="replace")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    if b"\0" in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"
