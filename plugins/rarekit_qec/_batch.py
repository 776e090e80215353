"""The fits of many files, for `rarekit qec`."""

import contextlib
import pkgutil
import re
import sys
import warnings
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from joblib import delayed, effective_n_jobs

from rarekit.extending import ProgressBar, results_of
from rarekit.validation import check_n_jobs
from rarekit_qec._decoding import chosen_decoder
from rarekit_qec._estimator import FaultAnnealing
from rarekit_qec._problem import qec_problem

_SETTINGS = "rtol", "max_time", "max_evaluations", "least_scale"


class FileFit(NamedTuple):
    """The fit of one file, and what it warned of."""

    model: FaultAnnealing
    warnings: list[str]
    is_interrupted: bool


def fit_files(arguments: Any) -> tuple[dict[str, FileFit], dict[str, str], bool]:
    """Return the fits and the errors by file, and whether Ctrl-C cut the work short.

    Workers take whole files if there are enough, and else share each file's decoding.
    """
    files, decoder = list(dict.fromkeys(arguments.files)), _named_decoder(arguments.decoder)
    n_jobs = effective_n_jobs(check_n_jobs(arguments.n_jobs))
    by_file = 1 < n_jobs <= len(files)
    settings = {name: getattr(arguments, name) for name in _SETTINGS}
    settings |= {"random_state": arguments.seed, "n_jobs": None if by_file else n_jobs}
    settings["verbose"] = arguments.progress and not by_file
    if arguments.checkpoint:
        arguments.checkpoint.mkdir(exist_ok=True)
    jobs = [
        (path, decoder, FaultAnnealing(checkpoint=_checkpoint_of(path, arguments), **settings))
        for path in files
    ]
    found, is_interrupted = dict[Path, Any](), False
    with ProgressBar("files", arguments.progress and by_file) as bar:
        calls = [delayed(_fit_file)(*job) for job in jobs]
        results = results_of(calls, n_jobs if by_file else 1, ordered=False)
        if arguments.progress and by_file:
            bar.show(0, f"0 of {len(files)}")
        try:
            with contextlib.closing(results):
                for path, fit in results:
                    found[path] = fit
                    if is_interrupted := isinstance(fit, FileFit) and fit.is_interrupted:
                        break
                    if bar.is_due:
                        bar.show(len(found) / len(files), f"{len(found)} of {len(files)}")
        except KeyboardInterrupt:
            is_interrupted = True
    ordered = {str(path): found[path] for path in files if path in found}
    fits = {name: own for name, own in ordered.items() if isinstance(own, FileFit)}
    return fits, {name: own for name, own in ordered.items() if name not in fits}, is_interrupted


def _fit_file(path: Path, decoder: Any, model: FaultAnnealing) -> tuple[Path, FileFit | str]:
    """Return the fit, or the message of its error, so that one file does not lose the others."""
    is_interrupted = False
    with warnings.catch_warnings(record=True) as caught, contextlib.redirect_stdout(sys.stderr):
        warnings.simplefilter("default")
        warnings.simplefilter("ignore", DeprecationWarning)
        try:
            model.fit(qec_problem(path, decoder))
        except KeyboardInterrupt:
            if not (is_interrupted := hasattr(model, "lightest_failures_")):
                raise
        except (ValueError, OSError) as error:
            return path, str(error) if str(error).startswith(str(path)) else f"{path}: {error}"
    messages = [*(str(warning.message) for warning in caught), *model.doubts()]
    return path, FileFit(model, list(dict.fromkeys(messages)), is_interrupted)


def _named_decoder(name: str) -> Any:
    if ":" not in name:
        return chosen_decoder(name)
    sys.path.append(str(Path.cwd()))
    module, attribute, key, *_ = *name.split(":", 2), ""
    try:
        found = pkgutil.resolve_name(path := f"{module}:{attribute}")
    except (AttributeError, ImportError, ValueError) as error:
        raise ValueError(f"--decoder {name} can't be imported: {error}") from None
    found = found() if callable(found) else found
    if isinstance(found, Mapping):  # as sinter's --custom_decoders_module_function returns
        if key not in found and (key or len(found) != 1):
            raise ValueError(f"--decoder {path} has {list(found)}; choose one, as {path}:NAME")
        found = found[key or next(iter(found))]
    return chosen_decoder(found)


def _checkpoint_of(path: Path, arguments: Any) -> Path | None:
    """Files of one name in two folders, or with two decoders, get different checkpoints."""
    key = zlib.crc32(repr((str(path), arguments.decoder)).encode())
    stem = re.sub(r"[^\w.=,-]", "_", path.stem, flags=re.ASCII)[:100]
    return arguments.checkpoint and arguments.checkpoint / f"{stem}-{key:08x}.checkpoint"
