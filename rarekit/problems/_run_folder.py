"""What goes into the folder of one run, so that the program never writes the user's own files."""

import os
import re
import shutil
import stat
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

FOLDER_PREFIX = "rarekit-"
_SCRIPTS = ".py .pyz .sh .bash .pl .rb .js .mjs .r .jl .m .lua .tcl .jar .php .ps1 .bat".split()  # noqa: SIM905
_MAX_SCANNED = 1 << 20  # bytes of a deck, in which to look for the files that it includes


def checked_name(what: str, name: Any) -> str:
    """Return the plain spelling of a file's place in the run's folder."""
    plain = Path(os.path.normpath(name))
    if plain.is_absolute() or plain.parts[:1] in ((), ("..",)):
        raise ValueError(f"{what} must lie in the run's folder, got {name!r}")
    return plain.as_posix()


def listed_files(files: Any) -> dict[str, Path]:
    """Return the sources of `files`, by their names in the run's folder."""
    files = [files] if isinstance(files, str | os.PathLike) else files
    if isinstance(files, Mapping):
        found = {checked_name("each name in files", k): Path(v) for k, v in files.items()}
    else:
        sources = [Path(file) for file in files]
        found = {path.as_posix(): path for path in sources if _stays_inside(path) and path.name}
        for path in sources:
            name = Path(os.path.abspath(path)).name
            if found.setdefault(name, path).resolve() != path.resolve() and not _stays_inside(path):
                raise ValueError(f"files holds two named {name!r}; give a dict from name to path")
    for path in found.values():
        if not path.exists():
            raise FileNotFoundError(f"files: there is no {str(path)!r}")
    return {name: Path(os.path.abspath(path)) for name, path in found.items()}


def placed_words(
    words: list[str], own: Mapping[str, Path | None]
) -> tuple[list[str], dict[str, Path]]:
    """Return the command for a run's folder, and further files to copy there.

    `own` has that folder's files, with their sources. Of the other files that relative words name,
    programs stay where they are, and the rest is copied, as any of them may be an output.
    """
    places = {source.resolve(): name for name, source in own.items() if source}
    places |= {Path(name).resolve(): name for name in own}
    # Solvers such as CalculiX take the deck's name without its suffix.
    stems = {path.with_suffix(""): os.path.splitext(name)[0] for path, name in places.items()}
    placed, copies = [], dict[str, Path]()
    for index, word in enumerate(words):
        flag, text = re.fullmatch(r"(-[\w-]+=|-[a-zA-Z](?=\.?/)|)(.*)", word, re.DOTALL).groups()  # type: ignore[union-attr]
        is_file, path = os.path.isfile(text), Path(os.path.realpath(text.replace("\0", "")))
        name = places.get(path) or (
            stems.get(path) if os.path.dirname(text) and not is_file else None
        )
        if name and (index or os.path.dirname(text) or is_file):
            text = name if index else os.path.join(os.curdir, name)
        elif is_file and (
            not index or (_is_program(path) and not re.match("--?o", flag or words[index - 1]))
        ):
            text = os.path.abspath(text)
        elif is_file and not os.path.isabs(text):
            inside = _stays_inside(Path(text))
            text = Path(
                os.path.normpath(text) if inside else f"given-{index}/{path.name}"
            ).as_posix()
            copies |= dict(_with_included(text, path, own))
        placed.append(flag + text)
    return placed, copies


def copy_files(files: Mapping[str, Path], folder: Path) -> None:
    for name, source in files.items():
        (target := folder / name).parent.mkdir(parents=True, exist_ok=True)
        if source.is_dir():
            ignored = shutil.ignore_patterns(f"{FOLDER_PREFIX}*")
            shutil.copytree(source, target, ignore=ignored, copy_function=_copy, dirs_exist_ok=True)
            for inner, _, _ in os.walk(target):
                os.chmod(inner, stat.S_IRWXU)
        else:
            _copy(source, target)


def _copy(source: Any, target: Any) -> None:
    shutil.copyfile(source, target)
    os.chmod(target, stat.S_IMODE(os.stat(source).st_mode) | stat.S_IWUSR)


def _stays_inside(path: Path) -> bool:
    return not path.is_absolute() and Path(os.path.normpath(path)).parts[:1] != ("..",)


def _is_program(path: Path) -> bool:
    """It may load its neighbours, so it must run where it is."""
    with path.open("rb") as file:
        return path.suffix.lower() in _SCRIPTS or file.read(4).startswith((b"#!", b"\x7fELF"))


def _with_included(name: str, source: Path, own: Collection[str]) -> Iterator[tuple[str, Path]]:
    """Yield a file, and its neighbours that it names, as a deck does its includes."""
    waiting, seen = [(name, source)], {name, *own}
    while waiting:
        yield (pair := waiting.pop())
        with pair[1].open("rb") as file:
            words = set(re.findall(r"[\w./-]+\.\w+", file.read(_MAX_SCANNED).decode("latin-1")))
        for word in filter(lambda word: re.search("[a-zA-Z]{2}", word), words):
            place, path = os.path.normpath(Path(pair[0]).parent / word), pair[1].parent / word
            if place not in seen and _stays_inside(Path(place)) and os.path.isfile(path):
                seen.add(place)
                waiting.append((place, path))
