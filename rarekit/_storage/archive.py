"""The file: a NumPy .npz archive with one JSON document, "header.json", beside the arrays."""

import contextlib
import errno
import io
import json
import os
import shutil
import uuid
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from rarekit._storage.codec import Unavailable

FORMAT_VERSION = 3


def checked_path(name: str, path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise TypeError(f"{name} must be a path, got {path!r}")
    return Path(path).expanduser().absolute()


def write_archive(path: Path, kind: str, header: dict[str, Any], arrays: list[np.ndarray]) -> None:
    """Replace `path` in one step, or leave it as it was."""
    path = path.resolve()
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.tmp")
    header = {"format": f"rarekit {kind}", "version": FORMAT_VERSION} | header
    with writing(kind, path):
        if path.exists() and not path.is_file():
            raise OSError(0, "it is not an ordinary file")
        try:
            with draft.open("wb") as file:
                share_access(path, draft)
                with zipfile.ZipFile(file, "w") as archive:
                    archive.writestr("header.json", json.dumps(header, allow_nan=False))
                    for number, array in enumerate(arrays):
                        with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                            np.lib.format.write_array(member, array, allow_pickle=False)
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, path)
            sync_folder(path.parent)
        finally:
            with contextlib.suppress(OSError):
                draft.unlink()


def share_access(model: Path, path: Path) -> None:
    """Give `path` the permissions of `model`, if that exists, and its owners if we may."""
    with contextlib.suppress(OSError, AttributeError):
        os.chown(path, -1, model.stat().st_gid)
        os.chown(path, model.stat().st_uid, -1)
    with contextlib.suppress(OSError):
        shutil.copymode(model, path)


def sync_folder(folder: Path) -> None:
    """Make a new name outlast a power cut, where the system can."""
    with contextlib.suppress(PermissionError), contextlib.ExitStack() as stack:  # as on Windows
        stack.callback(os.close, descriptor := os.open(folder, os.O_RDONLY))
        try:
            os.fsync(descriptor)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.EBADF):
                raise


def read_archive(path: Path, kind: str) -> tuple[dict[str, Any], list[np.ndarray]]:
    with path.open("rb") as file, reading(kind, path):
        archive = zipfile.ZipFile(file)
        header = json.loads(archive.read("header.json"))
        found, version = header["format"], header["version"]
        is_known = found == f"rarekit {kind}" and version <= FORMAT_VERSION
        names = [f"{number}.npy" for number in range(len(archive.namelist()) - 1) if is_known]
        members = (io.BytesIO(archive.read(name)) for name in names)  # whole, for the checksum
        arrays = [np.lib.format.read_array(member, allow_pickle=False) for member in members]
    if found != f"rarekit {kind}":
        raise ValueError(f"{path} is a {found}, not a rarekit {kind}")
    if not is_known:
        raise ValueError(
            f"{path} has the format version {version}, and this rarekit reads up to "
            f"{FORMAT_VERSION}; upgrade rarekit"
        )
    return header, arrays


@contextlib.contextmanager
def writing(kind: str, path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, f"can't write the {kind} {path}: {error.strerror}") from None


@contextlib.contextmanager
def reading(kind: str, path: Path) -> Iterator[None]:
    try:
        yield
    except Unavailable as error:
        raise ValueError(f"can't read the {kind} {path}: {error}") from None
    except Exception as error:
        raise ValueError(
            f"{path} is truncated or damaged, or is no rarekit {kind} ({error!r:.100}). "
            "It was left untouched."
        ) from None
