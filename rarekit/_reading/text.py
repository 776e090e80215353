"""A file's text, however it was compressed and encoded."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import warnings
import zlib
from typing import Any

MAX_BYTES = 32_000_000  # after decompression, so that a small archive can't fill the memory
_BLOCK = 1 << 20  # bytes read at once
_NOT_UNICODE = re.compile("[\udc80-\udcff]+")
_WITHIN_WORDS = "\u2019\u2013\u2014\xa0\xb7"  # an apostrophe, dashes, a space and a dot

_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ\x00": lzma.open, b"BZh": bz2.open}
_MARKS = {  # UTF-32's marks begin like UTF-16's, so they come first
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_lines(
    path: str | os.PathLike[str], max_bytes: int = MAX_BYTES, fallback: str | None = None
) -> io.TextIOWrapper:
    """Return the lines of a text file, whatever its compression and Unicode encoding.

    Parameters
    ----------
    path : path
        A plain, gzip, xz or bzip2 file, in UTF-8, UTF-16 or UTF-32.
    max_bytes : int, default=32_000_000
        The most text to accept, after decompression.
    fallback : str, optional
        The encoding of bytes that are not UTF-8. By default they become U+FFFD, which suits formats
        that hold other characters than ASCII only in comments and titles.

    Returns
    -------
    io.TextIOWrapper
        The decoded text, which iterates by line.

    See Also
    --------
    read_table : Split such a file into a header and fields.
    """
    with open(path, "rb") as file:
        data = _read(file, max_bytes)
    opener = next((opener for magic, opener in _OPENERS.items() if data.startswith(magic)), None)
    if opener is not None and len(data) <= max_bytes:
        try:
            data = _read(opener(io.BytesIO(data)), max_bytes)
        except (OSError, EOFError, lzma.LZMAError, zlib.error) as error:
            raise ValueError(f"{path}: the compressed file is damaged: {error}") from None
    if len(data) > max_bytes:
        raise ValueError(f"{path}: the file is past the limit of {max_bytes:,} bytes of text")
    if data.startswith(b"PK\x03\x04"):
        raise ValueError(f"{path}: this is a zip archive; extract the file first")
    if (encoding := _encoding(data)) == "utf-8-sig" and fallback:
        text = data.decode(encoding, errors="surrogateescape")
        if not all(_looks_western(run, fallback) for run in _NOT_UNICODE.finditer(text)):
            warnings.warn(
                f"{path} is not UTF-8, and was read as {fallback}. If its text looks wrong, "
                "save it as UTF-8.",
                stacklevel=2,
            )
        data = _NOT_UNICODE.sub(lambda run: _decoded(run, fallback), text).encode()
    return io.TextIOWrapper(io.BytesIO(data), encoding, errors="replace")


def _decoded(run: re.Match[str], encoding: str) -> str:
    return run[0].encode(errors="surrogateescape").decode(encoding, "replace")


def _looks_western(run: re.Match[str], encoding: str) -> bool:
    """Whether these bytes are a sign beside a word, or an accent or two in the word's own case."""
    own, text = _decoded(run, encoding), run.string
    before, after = text[max(run.start() - 1, 0) : run.start()], text[run.end() : run.end() + 1]
    if not own.isalpha():
        return len(own) == 1 and (own in _WITHIN_WORDS or not (before + after).isalpha())
    word = "".join(filter(str.isalpha, before + own + after))
    return len(own) == 1 or (len(own) == 2 < len(word) and (word[1:].islower() or word.isupper()))


def _read(file: Any, max_bytes: int) -> bytes:
    """Stop just past the limit. One large read would take all its memory first."""
    data = io.BytesIO()
    while data.tell() <= max_bytes and data.write(file.read(_BLOCK)):
        pass
    return data.getvalue()


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    if b"\0" in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8-sig"
