"""From a path to text, whatever the encoding."""

import codecs
import io
import sys
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import IO, Any, TypeAlias

from jssr._errors import InputError

#: A path, ``"-"`` for standard input, or an open file.
Source: TypeAlias = str | PathLike[str] | IO[Any]
MOST_BYTES = 200 * 2**20
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def name_of(source: Source) -> str:
    if isinstance(source, str | PathLike):
        return "standard input" if source == "-" else str(source)
    return str(getattr(source, "name", "the file"))


def too_large(name: str) -> InputError:
    return InputError(
        f"{name} is larger than the limit of {MOST_BYTES >> 20} MB. Load it in Python and pass "
        "arrays."
    )


def file_bytes(source: Source) -> bytes:
    try:
        if isinstance(source, str | PathLike) and source != "-":
            if Path(source).stat().st_size > MOST_BYTES:
                raise too_large(name_of(source))
            with open(source, "rb") as file:
                content = file.read(MOST_BYTES + 1)
        else:
            content = (sys.stdin.buffer if isinstance(source, str | PathLike) else source).read(
                MOST_BYTES + 1
            )
    except OSError as error:
        raise InputError(f"Could not read {name_of(source)}: {error.strerror}.") from None
    if len(content) > MOST_BYTES:
        raise too_large(name_of(source))
    return content.encode() if isinstance(content, str) else content


def rereadable(path: str) -> Callable[[], Source]:
    """What gives the file each time that it is called, even if it is a pipe."""
    if path != "-" and not Path(path).is_fifo():
        return lambda: path
    content = file_bytes(path)

    def copy() -> Source:
        file = io.BytesIO(content)
        file.name = name_of(path)
        return file

    return copy


def _detected(content: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    head = content[:4096]
    if head.count(0) > len(head) / 3:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    for encoding in ("utf-8", "cp1252"):
        try:
            content.decode(encoding)
        except UnicodeDecodeError:
            continue
        return encoding
    from charset_normalizer import from_bytes

    best = from_bytes(content[: 2**20]).best()
    return "latin-1" if best is None else best.encoding


def decoded(content: bytes, name: str, encoding: str | None = None) -> tuple[str, str]:
    """The text, and the encoding used. Digits read alike in every code page; only names differ."""
    encoding = encoding or _detected(content)
    try:
        text = content.decode(encoding)
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Try utf-8, utf-16 or cp1252.") from None
    except UnicodeError:
        raise InputError(
            f"{name} is not {encoding} text. Give its encoding with --encoding."
        ) from None
    if "\0" in text:
        raise InputError(f"{name} is not a text file. Save it as CSV or xlsx.")
    return text.replace("\ufeff", "").rstrip("\x1a"), encoding
