"""Numbers and missing values, as people and spreadsheets write them."""

import math
import re
import unicodedata

_EXPONENT = r"([eEdD][-+]?[0-9]+)?"
NUMBER = re.compile(rf"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+){_EXPONENT}")
GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}([,. '\u2019])[0-9]{3}(\1[0-9]{3})*((?!\1)[.,][0-9]+)?")
TWO_WHOLE = re.compile(rf"[-+]?[0-9]+,(0|[1-9][0-9]*){_EXPONENT}")  # or one, with a decimal comma
WHOLE = re.compile(r"[-+]?[0-9]{1,18}")
TRUTHS = {"true": 1.0, "false": 0.0}
INFINITE = re.compile(r"[-+]?inf(inity)?", re.I)
MISSING = re.compile(
    r"|[-+]?nan|n/?a|n\.a\.|null|none|missing|<na>|[-–—?.]+|#n/a|#nv|#.*[!?]", re.I
)


def normalised(text: str) -> str:
    """Turn unusual digits, spaces and signs into ordinary ones, and drop invisible characters."""
    if text.isascii():
        return text
    return re.sub("[\u200b\ufeff]", "", unicodedata.normalize("NFKC", text)).replace("−", "-")


def decimal_mark(text: str) -> str:
    """Return "." or ",", or nothing if the text shows neither to be its decimal mark."""
    if NUMBER.fullmatch(text):
        return "," if "," in text else "." * ("." in text)
    grouped = GROUPED.fullmatch(text)
    return (grouped[3] or {",": ".", ".": ","}.get(grouped[1], ""))[:1] if grouped else ""


def to_number(text: str) -> float:
    """Return NaN for a text that is no number."""
    if not NUMBER.fullmatch(text):
        if not (grouped := GROUPED.fullmatch(text)):
            return math.nan
        text = text.replace(grouped[1], "")
    return float(text.replace(",", ".").lower().replace("d", "e"))
