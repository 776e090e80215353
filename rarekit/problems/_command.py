"""A score that runs an external program."""

import codecs
import contextlib
import copy
import os
import re
import shlex
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from rarekit._exceptions import ScoreError, show, suggest
from rarekit._laws.inputs import default_names
from rarekit.reading import read_lines
from rarekit.validation import check_callable, check_count, check_number

_PLACEHOLDER = re.compile(r"\{\{(\w+)\}\}|\{([^{}\r\n]+)\}")
_STDERR_SHOWN = 2000  # characters, from the end
_STREAMS = "stdout.txt", "stderr.txt"


class CommandScore:
    """Fill an input template, run a program in a folder of its own, and read its output.

    `{name}` in the template or the command becomes that input, at full precision, and `{{name}}`
    becomes `{name}`. Nothing goes through a shell. A folder is removed unless its run failed.

    Parameters
    ----------
    command : sequence of str, or str
        The program and its arguments; a string is split into words. Words that name a file in
        the present folder are made absolute.
    template : str or Path, optional
        The text of the input file, or the `Path` of a file that holds it.
    input_file : str, default="input.txt"
    output_file : str, optional
        The file that holds the result; by default, standard output.
    pattern : str, optional
        A regular expression; the first group of its last match is the score. Without this or
        `parse`, the output must be one number.
    parse : callable, optional
        Maps the output's text to the score.
    timeout : float, optional
        Seconds, after which the program and its children are killed and the try has failed.
    retries : int, default=0
        Further tries after a failure.
    workdir : path, optional
        Where the folders are made; by default among the temporary files.
    names : sequence of str, optional
        Of the inputs; by default the problem's.
    """

    def __init__(
        self,
        command: str | Sequence[str | os.PathLike[str]],
        template: str | os.PathLike[str] | None = None,
        *,
        input_file: str = "input.txt",
        output_file: str | None = None,
        pattern: str | None = None,
        parse: Callable[[str], float] | None = None,
        timeout: float | None = None,
        retries: int = 0,
        workdir: str | os.PathLike[str] | None = None,
        names: Sequence[str] | None = None,
    ) -> None:
        for name, file in ("input_file", input_file), ("output_file", output_file or "output"):
            if Path(file).is_absolute() or ".." in Path(file).parts:
                raise ValueError(f"{name} must lie in the run's folder, got {file!r}")
        words = shlex.split(command) if isinstance(command, str) else [str(w) for w in command]
        if not words:
            raise ValueError("command must name a program")
        files = {word for word in words if os.path.isfile(word)} - {input_file, output_file}
        self._command = [os.path.abspath(word) if word in files else word for word in words]
        self._template, self._encoding = _read_template(template)
        self._input_file, self._output_file = input_file, output_file or _STREAMS[0]
        if parse is not None:
            check_callable("parse", parse)
            if pattern is not None:
                raise ValueError("give at most one of pattern and parse")
        self._pattern, self._parse = None if pattern is None else _compiled(pattern), parse
        self._timeout = None if timeout is None else check_number("timeout", timeout, 0)
        self._retries = check_count("retries", retries, 0)
        self._workdir = None if workdir is None else Path(workdir).absolute()
        self._names = None if names is None else self._checked(list(names))

    def _for_inputs(self, names: Sequence[str]) -> Self:
        """Return this score for inputs with these names, unless it has its own."""
        bound = copy.copy(self)
        bound._names = self._names or self._checked(list(names))
        return bound

    def __call__(self, x: Any) -> Any:
        """Score one input, or each row of an array."""
        x = np.asarray(x)
        if x.ndim > 1:
            return np.array([self(row) for row in x])
        names = self._names or self._checked(default_names(len(x)))
        if len(names) != len(x):
            raise ValueError(f"names has {len(names)} entries, but there are {len(x)} inputs")
        values = dict(zip(names, map(_as_text, x.tolist()), strict=True))
        if self._workdir is not None:
            self._workdir.mkdir(parents=True, exist_ok=True)
        for retries_left in range(self._retries, -1, -1):
            folder, is_kept = Path(tempfile.mkdtemp(prefix="rarekit-", dir=self._workdir)), False
            try:
                return self._try(folder, values)
            except _Failure as failure:
                is_kept, cause = not retries_left, failure
            finally:
                if not is_kept:
                    shutil.rmtree(folder, ignore_errors=True)
        stderr = (folder / _STREAMS[1]).read_bytes()[-_STDERR_SHOWN:].decode(errors="replace")
        raise ScoreError(
            f"On the input {show(x)}, {self._command[0]} {cause}. Its folder is kept: {folder}. "
            f"Its stderr: {stderr.strip() or '(empty)'}",
            x,
        )

    def _checked(self, names: list[str]) -> list[str]:
        texts = [self._template or "", *self._command]
        used = {match[2] for text in texts for match in _PLACEHOLDER.finditer(text) if match[2]}
        for word in sorted(used - set(names)):
            if word.isidentifier():
                raise ValueError(
                    f"the template's {{{word}}} names no input{suggest(word, names)}; "
                    f"write {{{{{word}}}}} for that very text"
                )
        if not used & set(names):
            raise ValueError(
                f"neither template nor command holds an input, such as {{{names[0]}}}; to read "
                "the template from a file, pass a pathlib.Path"
            )
        return names

    def _try(self, folder: Path, values: dict[str, str]) -> float:
        def fill(text: str) -> str:
            return _PLACEHOLDER.sub(
                lambda m: f"{{{m[1]}}}" if m[1] else values.get(m[2], m[0]), text
            )

        if self._template is not None:
            (folder / self._input_file).parent.mkdir(parents=True, exist_ok=True)
            deck = fill(self._template).encode(self._encoding, "surrogateescape")
            (folder / self._input_file).write_bytes(deck)
        _run(list(map(fill, self._command)), folder, self._timeout)
        try:
            score = self._read(read_lines(folder / self._output_file).read())
        except Exception as error:
            raise _Failure(f"left no score in {self._output_file} ({error})") from None
        if score != score:
            raise _Failure("gave NaN")
        return score

    def _read(self, text: str) -> float:
        if self._parse is not None:
            return float(self._parse(text))
        if self._pattern is not None:
            matches = list(self._pattern.finditer(text))
            if not matches:
                raise ValueError("nothing matches pattern")
            text = matches[-1][1]
        try:
            return float(re.sub(r"(?<=[0-9.])[dD](?=[-+0-9])", "e", text))  # Fortran's exponent
        except ValueError:
            raise ValueError(f"{text.strip()[:80]!r} is not one number; see pattern") from None


class _Failure(Exception):
    pass


def _run(command: list[str], folder: Path, timeout: float | None) -> None:
    with (folder / _STREAMS[0]).open("wb") as stdout, (folder / _STREAMS[1]).open("wb") as stderr:
        try:
            streams: Any = {"stdin": subprocess.DEVNULL, "stdout": stdout, "stderr": stderr}
            process = subprocess.Popen(command, cwd=folder, start_new_session=True, **streams)
        except OSError as error:
            raise _Failure(f"could not be started ({error.strerror})") from None
        try:
            code = process.wait(timeout)
        except subprocess.TimeoutExpired:
            raise _Failure(f"timed out after {timeout:g} s") from None
        finally:
            with contextlib.suppress(OSError):
                os.killpg(process.pid, signal.SIGKILL) if hasattr(os, "killpg") else process.kill()
            process.wait()
    if code:
        raise _Failure(f"exited with the code {code}")


def _read_template(template: Any) -> tuple[str | None, str]:
    """Return the text, and an encoding that gives a file's other bytes back unchanged."""
    if template is None or isinstance(template, str):
        return template, "utf-8"
    data = Path(template).read_bytes()
    marks = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}
    encoding = marks.get(data[:2], "utf-8")
    return data.decode(encoding, "surrogateescape"), encoding


def _compiled(pattern: str) -> re.Pattern[str]:
    try:
        compiled = re.compile(pattern, re.MULTILINE)
    except re.error as error:
        raise ValueError(f"pattern is not a regular expression: {error}") from None
    if not compiled.groups:
        raise ValueError(f"pattern needs a group around the number, got {pattern!r}")
    return compiled


def _as_text(number: float) -> str:
    """Whole numbers have no point, so that a program may read a count as an integer."""
    return str(int(number)) if abs(number) < 1e15 and number == int(number) else repr(number)
