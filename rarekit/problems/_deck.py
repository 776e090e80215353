"""Filling the inputs into templates, and reading numbers back, as solvers write them."""

import codecs
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple, Self

from rarekit._exceptions import suggest

FIELD_WIDTH = 20  # characters of a number that CalculiX and Abaqus read; they drop the rest
_LONG_NUMBER = -1.2345678901234567e-05  # on which a format is tried

_PLACEHOLDER = re.compile(r"\{\{(\w+(?::[^{}\r\n]*)?)\}\}|\{([^{}\r\n]+)\}")
_MEANT_AS_INPUT = re.compile(r"([^\W\d]\w*)(:[-+<>=^#0-9.,_]*[deEfFgG])?")
_KEYWORD = re.compile(r"^[ \t\ufeff]*\*[A-Za-z][A-Za-z -]*(,.*)?\r?$", re.MULTILINE)
_DOT_COMMAND = re.compile(r"^[ \t]*\.[A-Za-z]", re.MULTILINE)  # of SPICE, where * begins a comment
_FORTRAN_LETTER = re.compile(r"(?<=[0-9.])[dDqQ](?=[-+0-9])")
_CUT_EXPONENT = re.compile(r"[eEdD][-+]?[0-9]+\b|(?<=[eEdD][-+][0-9])[0-9]+")
# Fortran drops the letter from an exponent of three digits, after a mantissa below 10.
_BARE_EXPONENT = re.compile(r"([-+]?[0-9]?\.([0-9]+))([-+](?:[12][0-9]{2}|3[0-2][0-9]))(?![0-9.])")
_SURE_DECIMALS = 4  # with fewer, it may as well be a range, such as 2.5-250
_AFTER_OPERAND = re.compile(r"([\w.)\]}]|[=({$].*[\w.)\]}][ \t]+)$")  # where a sign is an operator


class Template(NamedTuple):
    """The text of a solver's input file, with placeholders for the inputs."""

    text: str
    encoding: str = "utf-8"  # which gives a file's other bytes back unchanged
    source: Path | None = None

    @classmethod
    def of(cls, given: Any) -> Self:
        if isinstance(given, str):
            return cls(given)
        data = Path(given).read_bytes()
        marks = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}
        encoding = marks.get(data[:2], "utf-8")
        return cls(data.decode(encoding, "surrogateescape"), encoding, Path(given).resolve())


def is_keyword_deck(texts: Collection[str]) -> bool:
    return any(map(_KEYWORD.search, texts)) and not any(map(_DOT_COMMAND.search, texts))


def used_inputs(texts: Iterable[str], names: Collection[str], in_fields: bool) -> Iterator[str]:
    """Yield the inputs that the texts hold, and refuse a misspelt one or a bad format."""
    for match in (match for text in texts for match in _PLACEHOLDER.finditer(text) if match[2]):
        if name := _name_in(match[2], names):
            _number_for(
                match,
                name,
                -1.0 if re.search(":.*[bdoxX]$", match[2]) else _LONG_NUMBER,
                in_fields,
                False,
            )
            yield name
        elif meant := _MEANT_AS_INPUT.fullmatch(match[2]):
            raise ValueError(
                f"the template's {match[0]} names no input{suggest(meant[1], names)}; "
                f"write {{{match[0]}}} for that very text"
            )


def filled(text: str, values: Mapping[str, float], counts: Collection[str], in_fields: bool) -> str:
    """Put the values in place of the placeholders. `counts` name the discrete inputs."""
    pieces, end = list[str](), 0
    for match in _PLACEHOLDER.finditer(text):
        before, end = text[end : match.start()], match.end()
        if match[1] or not (name := _name_in(match[2], values)):
            pieces += before, f"{{{match[1]}}}" if match[1] else match[0]
            continue
        number = _number_for(match, name, values[name], in_fields, name in counts)
        if before[-1:] in ("-", "+") and before[-2:] != "--" and number.lstrip()[0] in "-+":
            before, number = before[:-1], _with_one_sign(match, number)
        pieces += before, number
    return "".join(pieces) + text[end:]


def _with_one_sign(match: re.Match[str], number: str) -> str:
    """Merge a number's sign with the one that the template has before it."""
    text, place, digits = match.string, match.start() - 1, number.lstrip()[1:]
    is_operator = _AFTER_OPERAND.search(text[text.rfind("\n", 0, place) + 1 : place])
    sign = "-" if text[place] != number.lstrip()[0] else "+" * bool(is_operator)
    has_width = re.search(r":[^.]*[1-9]", match[2])  # so that later columns stay in place
    return (sign + digits).rjust(len(number) + 1 if has_width else 0)


def number_in(text: str, start: int = 0, end: int | None = None) -> float:
    """Read `text[start:end]`, with any exponent that a pattern has cut off."""
    word = text[start:end].strip()
    bare = word and _BARE_EXPONENT.match(text, text.index(word, start))
    if bare and len(word) <= len(bare[0]):
        if len(bare[2]) < _SURE_DECIMALS and bare[0] != text.strip():
            raise ValueError(f"{bare[0]!r} may be a range, or have Fortran's exponent; see parse")
        word = f"{bare[1]}e{bare[3]}"
    elif end is not None and (rest := _CUT_EXPONENT.match(text, end)):
        word += rest[0] * ("." in word or not rest[0][1:].isdigit())  # 3d2 may be a name
    try:
        return float(_FORTRAN_LETTER.sub("e", word))
    except ValueError:
        raise ValueError(f"{word[:80]!r} is not one number; see pattern") from None


def _name_in(content: str, names: Collection[str]) -> str | None:
    return next((name for name in (content, content.rpartition(":")[0]) if name in names), None)


def _number_for(
    match: re.Match[str], name: str, number: float, in_fields: bool, is_count: bool
) -> str:
    is_whole, spec = abs(number) < 1e15 and number == int(number), match[2][len(name) + 1 :]
    room = _room_for(match) if in_fields else None
    if not spec:  # a whole number has no point, so that a program may read it as an integer
        if is_whole and (is_count or room is None):
            return str(int(number))
        return repr(number) if room is None else _fitted(number, room)
    try:
        text = format(int(number) if is_whole and spec[-1] in "bdoxX" else number, spec)
    except ValueError as error:
        raise ValueError(f"the template's {match[0]} can't show {number!r}: {error}") from None
    if room is not None and len(text.strip()) > room:
        raise ValueError(
            f"the template's {match[0]} gives {text}, but a keyword deck's fields hold "
            f"{FIELD_WIDTH} characters. Use a shorter format, or none."
        )
    return text


def _room_for(match: re.Match[str]) -> int:
    """A sign before the placeholder takes room in its field."""
    return FIELD_WIDTH - (match.string[max(match.start() - 1, 0) : match.start()] in ("-", "+"))


def _fitted(number: float, room: int) -> str:
    """Return it with a point, and as many digits as fit."""
    number = float(number)
    texts = [repr(number), *(f"{number:#.{digits}g}" for digits in range(16, 0, -1))]
    return next(text for text in texts if len(text) <= room and ("." in text or number * 0 != 0))
