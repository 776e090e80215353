"""A ranking's genes and scores, from what the user gives."""

import math
import os
import re
import unicodedata
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from rarekit.validation import check_choice
from rarekit_permutation._files import listed, ranked_lines


def read_rnk(path: str | os.PathLike[str], nonfinite: str = "raise") -> dict[str, float]:
    """Read the ranking in a .rnk file.

    Parameters
    ----------
    path : path
        A line holds a gene and its score, parted by a tab, a semicolon, a comma or spaces. A
        header, comments after "#" and empty lines are skipped.
    nonfinite : {"raise", "drop", "cap"}, default="raise"
        What to do with missing and infinite scores, as in `enrichment_test`.

    Returns
    -------
    dict of str to float
        The score of each gene, in the file's order.

    See Also
    --------
    read_gmt : Read gene sets.
    enrichment_test : Test them against the ranking.
    """
    lines, scores = ranked_lines(path)

    def blame(what: str, genes: list[str]) -> str:
        return f"{path}, line {lines[genes[0]]}: the score of {genes[0]!r} is {what}"

    genes, scores = _finite(list(lines), scores, nonfinite, blame)
    if len(genes) < 2:
        raise ValueError(f"{path}: found no ranking; each line should hold a gene and its score")
    return dict(zip(genes, scores.tolist(), strict=True))


def genes_and_scores(ranking: Any, nonfinite: str) -> tuple[list[Any], np.ndarray]:
    if isinstance(ranking, str | os.PathLike):
        ranking = read_rnk(ranking, nonfinite)
    if hasattr(ranking, "columns") and hasattr(ranking, "iloc"):
        ranking = _as_series(ranking)
    if isinstance(ranking, Mapping):
        genes, values = list(ranking), list(ranking.values())
    elif getattr(ranking, "ndim", 0) == 1 and hasattr(ranking, "index"):
        genes, values = (
            ranking.index.tolist(),
            ranking.astype(object).where(ranking.notna()).tolist(),
        )
    else:
        raise TypeError(
            f"ranking must be a Series, a DataFrame, a dict or a .rnk file, got {ranking!r:.200}"
        )
    try:
        scores = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"the ranking's scores must be numbers: {error}") from None
    if scores.ndim == 1:
        blame = "the ranking's score is {} for {}".format
        genes, scores = _finite(
            genes, scores, nonfinite, lambda what, bad: blame(what, listed(bad))
        )
    if scores.ndim != 1 or len(scores) < 2:
        raise ValueError("the ranking needs two or more genes, with one score each")
    return genes, scores


def identifier(gene: Any) -> str:
    """A whole number names one gene, whether it is written as 7 or 7.0, and as text or not."""
    if isinstance(gene, float | np.floating) and math.isfinite(gene) and gene == int(gene):
        return str(int(gene))
    text = unicodedata.normalize("NFC", str(gene).strip())
    return re.sub(r"^(\d+)\.0+$", r"\1", text) if "." in text else text


def _as_series(frame: Any) -> Any:
    """One column holds the scores of its index. Of two, the first that can be genes are those."""
    if frame.shape[1] == 1:
        return frame.iloc[:, 0]
    if frame.shape[1] != 2:
        raise ValueError(
            f"a ranking has one or two columns, but this has {listed(list(frame.columns))}; pass "
            "the scores as a Series, as in frame.set_index('gene')['score']"
        )
    first, second = frame.iloc[:, 0], frame.iloc[:, 1]
    if _is_numeric(first) and (not _is_numeric(second) or (first.dropna() % 1).any()):
        first, second = second, first
    if _is_numeric(first) and (first.dropna() % 1).any():
        raise ValueError(f"the ranking has two columns of scores, {listed(list(frame.columns))}")
    return second.set_axis(first)


def _is_numeric(column: Any) -> bool:
    return column.dtype.kind in "fiu"


def _finite(
    genes: list[Any], scores: np.ndarray, nonfinite: str, blame: Callable[[str, list[Any]], str]
) -> tuple[list[Any], np.ndarray]:
    """Refuse, drop or cap the scores that are not finite. `blame` words the first kind of them."""
    check_choice("nonfinite", nonfinite, ("raise", "drop", "cap"))
    is_missing, is_infinite = np.isnan(scores), np.isinf(scores)
    if nonfinite == "raise" and (is_bad := is_missing | is_infinite).any():
        what, rows = ("missing", is_missing) if is_missing[is_bad][0] else ("infinite", is_infinite)
        raise ValueError(
            f"{blame(what, [genes[row] for row in np.flatnonzero(rows)])}. In all, the infinite "
            f"scores are {is_infinite.sum():,}, and the missing ones {is_missing.sum():,}. Pass "
            "nonfinite='drop' (--nonfinite drop) to leave those genes out, or 'cap' to keep the "
            "infinite ones at the ends."
        )
    if nonfinite == "cap":
        largest = np.nextafter(np.abs(scores[np.isfinite(scores)]).max(initial=0), np.inf)
        scores = scores.clip(-largest, largest)
    rows = np.flatnonzero(np.isfinite(scores))
    return [genes[row] for row in rows], scores[rows]
