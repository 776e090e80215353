"""A score that runs an external program."""

import collections
import contextlib
import copy
import math
import os
import re
import shlex
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from rarekit._distributions.bit_lists import as_dense
from rarekit._distributions.inputs import default_names
from rarekit._exceptions import ScoreError, show
from rarekit._isolation import in_turn
from rarekit.problems._deck import Template, filled, is_keyword_deck, number_in, used_inputs
from rarekit.problems._run_folder import (
    FOLDER_PREFIX,
    checked_name,
    copy_files,
    listed_files,
    placed_words,
)
from rarekit.reading import read_lines
from rarekit.validation import check_callable, check_count, check_flag, check_number

_STDERR_SHOWN = 2000  # bytes, from the end
_STREAMS = "stdout.txt", "stderr.txt"
_MAX_OUTPUT = 2_000_000_000  # bytes

_Path = str | os.PathLike[str]


class CommandScore:
    """Fill an input template, run a program in a folder of its own, and read its output.

    `{name}` in a template or the command becomes that input, at full precision; `{name:.8e}` takes
    any format of Python's, and `{{name}}` becomes `{name}`. In a keyword deck, as for CalculiX or
    Abaqus, a number has a point and fits a field of 20 characters. Nothing goes through a shell. A
    folder is removed unless its run failed.

    Parameters
    ----------
    command : sequence of str, or str
        The program and its arguments; a string is split into words. A word that names a file of the
        run means that file. Other files that relative words name are copied to the run's folder,
        except programs and scripts.
    template : str or Path, optional
        The text of the input file, or the `Path` of a file that holds it.
    input_file : str, default="input.txt"
        The name of the filled `template` in that folder.
    output_file : str, optional
        The file that holds the result; by default, standard output.
    pattern : str or dict of str, optional
        A regular expression; the first group of its last match is the score. Without this or
        `parse`, the output must be one number. A dict gives named parts, for `rarekit.series`.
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
    files : sequence of paths, or dict, optional
        Files and folders to copy to each run's folder, such as a mesh. A dict gives their names.
    templates : dict, optional
        Further templates, each under the name of its file.
    stdin : bool, default=False
        Whether the filled `template` is also the program's standard input.
    exit_codes : collection of int, default=(0,)
        Those that mean success.

    See Also
    --------
    Problem : It takes this as its score.
    series : Combine the parts that a dict of patterns gives.
    """

    def __init__(
        self,
        command: str | Sequence[_Path],
        template: _Path | None = None,
        *,
        input_file: str = "input.txt",
        output_file: str | None = None,
        pattern: str | Mapping[str, str] | None = None,
        parse: Callable[[str], Any] | None = None,
        timeout: float | None = None,
        retries: int = 0,
        workdir: _Path | None = None,
        names: Sequence[str] | None = None,
        files: _Path | Sequence[_Path] | Mapping[str, _Path] | None = None,
        templates: Mapping[str, _Path] | None = None,
        stdin: bool = False,
        exit_codes: int | Collection[int] = (0,),
    ) -> None:
        words = shlex.split(command) if isinstance(command, str) else [str(w) for w in command]
        if not words:
            raise ValueError("command must name a program")
        input_file = checked_name("input_file", input_file)
        self._output_file = checked_name("output_file", output_file or _STREAMS[0])
        self._templates = _checked_templates(templates, input_file, template)
        if check_flag("stdin", stdin) and template is None:
            raise ValueError("stdin=True needs a template to send there")
        self._stdin, files = input_file if stdin else None, listed_files(files or ())
        sources = {name: own.source for name, own in self._templates.items()}
        outputs = dict.fromkeys([self._output_file] * bool(output_file))
        self._command, copies = placed_words(words, {**outputs, **files, **sources})
        self._files = copies | files
        is_calculix = Path(words[0]).name.lower().startswith(("ccx", "abaqus"))
        self._in_fields = is_calculix or is_keyword_deck([t.text for t in self._templates.values()])
        if parse is not None:
            check_callable("parse", parse)
            if pattern is not None:
                raise ValueError("give at most one of pattern and parse")
        self._patterns, self._parse = _checked_patterns(pattern), parse
        self._timeout = None if timeout is None else check_number("timeout", timeout, 0)
        self._retries = check_count("retries", retries, 0)
        codes = exit_codes if isinstance(exit_codes, Collection) else [exit_codes]
        self._exit_codes = {check_count("each of exit_codes", code, 0) for code in codes}
        if not self._exit_codes:
            raise ValueError("exit_codes must hold at least one code")
        self._workdir = None if workdir is None else Path(workdir).absolute()
        self._names = None if names is None else self._checked(list(names))
        self._counts: list[int] = []  # the columns that take only whole numbers

    @property
    def _part_names(self) -> list[str]:
        return [name for name in self._patterns if name is not None]

    def _for_inputs(self, inputs: Any) -> Self:
        """Return this score for those inputs, under their names unless it has its own."""
        bound = copy.copy(self)
        if hasattr(inputs, "names"):
            bound._names = self._names or self._checked(list(inputs.names))
        bound._counts = getattr(inputs, "_discrete_columns", [])
        return bound

    def __call__(self, x: Any) -> Any:
        """Score one input, or each row of an array."""
        x = np.asarray(as_dense(x))
        if x.ndim > 1:
            found = [self(row) for row in x]
            if found and isinstance(found[0], Mapping):
                return {name: np.array([parts[name] for parts in found]) for name in found[0]}
            return np.array(found)
        names = self._names or self._checked(default_names(len(x)))
        if len(names) != len(x):
            raise ValueError(f"names has {len(names)} entries, but there are {len(x)} inputs")
        values = dict(zip(names, x.tolist(), strict=True))
        if self._workdir is not None:
            self._workdir.mkdir(parents=True, exist_ok=True)
        for retries_left in range(self._retries, -1, -1):
            folder, is_kept = Path(tempfile.mkdtemp(prefix=FOLDER_PREFIX, dir=self._workdir)), False
            try:
                return self._try(folder, values, [names[column] for column in self._counts])
            except _Failure as failure:
                is_kept, cause = not retries_left, failure
            finally:
                if not is_kept:
                    shutil.rmtree(folder, ignore_errors=True)
        raise ScoreError(
            f"On the input {show(x)}, {self._command[0]} {cause}. Its folder is kept: {folder}. "
            f"Its stderr: {_end_of(folder / _STREAMS[1]) or '(empty)'}",
            x,
        )

    def _checked(self, names: list[str]) -> list[str]:
        texts = [template.text for template in self._templates.values()]
        used = [
            *used_inputs(texts, names, self._in_fields),
            *used_inputs(self._command, names, False),
        ]
        if not used:
            raise ValueError(
                f"neither template nor command holds an input, such as {{{names[0]}}}; to read "
                "the template from a file, pass a pathlib.Path"
            )
        return names

    def _try(self, folder: Path, values: dict[str, float], counts: list[str]) -> Any:
        copy_files(self._files, folder)
        (output := folder / self._output_file).unlink(missing_ok=True)  # an earlier run's, copied
        for name, template in self._templates.items():
            (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
            deck = filled(template.text, values, counts, self._in_fields)
            path.write_bytes(deck.encode(template.encoding, "surrogateescape"))
            if deck.startswith("#!"):
                path.chmod(0o700)
        command = [filled(word, values, counts, False) for word in self._command]
        code = _run(command, folder, folder / self._stdin if self._stdin else None, self._timeout)
        if code not in self._exit_codes:
            raise _Failure(f"exited with the code {code}")
        try:
            found = self._read(read_lines(output, _MAX_OUTPUT).read())
        except Exception as error:
            raise _Failure(f"left no score in {self._output_file} ({error})") from None
        if any(map(math.isnan, found.values() if isinstance(found, dict) else [found])):
            raise _Failure("gave NaN")
        return found

    def _read(self, text: str) -> Any:
        if self._parse is not None:
            found = self._parse(text)
            return (
                {k: float(v) for k, v in found.items()}
                if isinstance(found, Mapping)
                else float(found)
            )
        if not self._patterns:
            return number_in(text)
        parts = {}
        for name, pattern in self._patterns.items():
            if not (last := collections.deque(pattern.finditer(text), maxlen=1)):
                raise ValueError("nothing matches pattern" + (f" {name!r}" if name else ""))
            parts[name] = number_in(text, *last[0].span(1))
        return parts.get(None, parts)


class _Failure(Exception):
    """One try of the program failed. The message says how, after the program's name."""


def _run(command: list[str], folder: Path, stdin: Path | None, timeout: float | None) -> int:
    with contextlib.ExitStack() as stack:
        out, err = (stack.enter_context((folder / name).open("wb")) for name in _STREAMS)
        given = stack.enter_context(stdin.open("rb")) if stdin else subprocess.DEVNULL
        try:
            streams: Any = {"stdin": given, "stdout": out, "stderr": err}
            # A process that another thread is starting holds our open files until it runs, and
            # a script that is open for writing can't be run.
            with in_turn():
                process = subprocess.Popen(command, cwd=folder, start_new_session=True, **streams)
        except OSError as error:
            raise _Failure(f"could not be started ({error.strerror})") from None
        try:
            return process.wait(timeout)
        except subprocess.TimeoutExpired:
            raise _Failure(f"timed out after {timeout:g} s") from None
        finally:
            with contextlib.suppress(OSError):
                os.killpg(process.pid, signal.SIGKILL) if hasattr(os, "killpg") else process.kill()
            process.wait()


def _end_of(path: Path) -> str:
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - _STDERR_SHOWN, 0))
        return file.read().decode(errors="replace").strip()


def _checked_templates(templates: Any, input_file: str, template: Any) -> dict[str, Template]:
    if not isinstance(templates, Mapping | None):
        raise TypeError(f"templates must be a dict from file name to template, got {templates!r}")
    found = {checked_name("each name in templates", k): v for k, v in (templates or {}).items()}
    if template is not None and found.setdefault(input_file, template) is not template:
        raise ValueError(f"template and templates both give the file {input_file!r}")
    for name in found.keys() & _STREAMS:
        raise ValueError(f"a template can't be named {name!r}, which holds the program's output")
    return {name: Template.of(given) for name, given in found.items()}


def _checked_patterns(pattern: Any) -> dict[str | None, re.Pattern[str]]:
    if isinstance(pattern, Mapping):
        if not pattern:
            raise ValueError("pattern must hold at least one part")
        return {str(name): _compiled(text) for name, text in pattern.items()}
    return {} if pattern is None else {None: _compiled(pattern)}


def _compiled(pattern: str) -> re.Pattern[str]:
    try:
        compiled = re.compile(pattern, re.MULTILINE)
    except re.error as error:
        raise ValueError(f"pattern is not a regular expression: {error}") from None
    if not compiled.groups:
        raise ValueError(f"pattern needs a group around the number, got {pattern!r}")
    return compiled
