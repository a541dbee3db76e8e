"""One entry as people write it: a number with any sign of a bound and any unit, or a name."""

import re
from typing import NamedTuple

#: Text, or a number that a spreadsheet stored as one.
Content = str | float

MARKS = {".": "point", ",": "comma"}
#: The thousands separators that are never a decimal mark: spaces and apostrophes.
_SPACES = " \u00a0\u202f\u2009'\u2019"
_BOUNDS = {">": "right", "\u2265": "right", "<": "left", "\u2264": "left"}
#: Units that are taken for such without brackets, as in ``strength_MPa`` or ``512 kN``.
_UNIT = (
    r"[kmg]?pa|[km]?n(?:/m?m[2²]?|[·.]?m)?|psi|ksi|lbf?|kgf?|kips?|bar|[cm]m|kv(?:/mm)?|"
    r"cycles|hours"
)
_IN_BRACKETS = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]")
_AFTER_A_NAME = re.compile(rf"(?:(.*?)[\s_/,]+(?:in )?)??({_UNIT})", re.IGNORECASE)
_AFTER_A_NUMBER = re.compile(rf"(.*?[\d.])\s*({_UNIT})", re.IGNORECASE)
#: Longer text is not searched for a unit, since the patterns backtrack and would be slow.
_LONGEST_NAME = 200


def _pattern(mark: str) -> re.Pattern[str]:
    """The pattern of a number with this decimal mark. Its group 1 is any thousands separator."""
    separators = _SPACES + ",.".replace(mark, "")
    grouped = rf"[1-9]\d{{0,2}}([{separators}])\d{{3}}(?:\1\d{{3}})*"
    return re.compile(
        rf"[+-]?(?:(?:{grouped}|\d+)(?:\{mark}\d*)?|\{mark}\d+)(?:[eE][+-]?\d+)?", re.ASCII
    )


_PATTERNS = {mark: _pattern(mark) for mark in MARKS}


def number(content: Content, mark: str) -> float | None:
    """The value under one decimal mark, with any thousands separators, or ``None``."""
    if isinstance(content, float):
        return content
    match = _PATTERNS[mark].fullmatch(content.replace("\u2212", "-"))
    if match is None:
        return None
    return float((match[0].replace(match[1], "") if match[1] else match[0]).replace(mark, "."))


class ParsedCell(NamedTuple):
    """``>500 MPa`` has the bound ``"right"``, the figure ``"500"`` and the unit ``"MPa"``."""

    bound: str
    figure: Content
    unit: str


def entry(content: Content) -> ParsedCell:
    """Split a cell into its bound, figure and unit. The figure need not be a number."""
    if isinstance(content, float):
        return ParsedCell("", content, "")
    if bound := _BOUNDS.get(content[:1], ""):
        content = content[1:].removeprefix("=").lstrip()
    match = _AFTER_A_NUMBER.fullmatch(content) if len(content) < _LONGEST_NAME else None
    return ParsedCell(bound, match[1], match[2]) if match else ParsedCell(bound, content, "")


def size_of(content: Content) -> float | None:
    """A cell's number under either decimal mark, the point first. It serves only for guesses."""
    figure = entry(content).figure
    value = number(figure, ".")
    return number(figure, ",") if value is None else value


def is_number(content: Content) -> bool:
    """Whether an entry is a number or a bound on one, with or without a unit."""
    return size_of(content) is not None


def plain(text: Content) -> str:
    """A name normalised for comparison: in lower case, with one space between its words."""
    if isinstance(text, float):
        return f"{text:.15g}"
    return " ".join(re.sub(r"(?<=\w)[_-](?=\w)", " ", text).casefold().split())


def unit_in(name: Content) -> tuple[str, str]:
    """A name without the unit that may end it, and that unit."""
    text = str(name)
    match = len(text) < _LONGEST_NAME and (
        _IN_BRACKETS.fullmatch(text) or _AFTER_A_NAME.fullmatch(text)
    )
    return (match[1] or "", match[2].strip()) if match else (text, "")


def words_of(name: Content) -> list[str]:
    """The words of a name, also where only capitals part them, without its unit."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unit_in(name)[0] or str(name))
    return re.findall(r"[^\W_]+", spaced.casefold())
