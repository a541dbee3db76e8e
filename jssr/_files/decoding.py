"""From a path to text, whatever the encoding."""

import codecs
import re
import sys
from os import PathLike
from pathlib import Path
from typing import IO, Any, TypeAlias

from jssr._errors import InputError

#: A path, ``"-"`` for standard input, or an open file.
Source: TypeAlias = str | PathLike[str] | IO[Any]
#: The largest file that is read. A file is held in memory whole.
MOST_BYTES = 200 * 2**20
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
#: Code pages that keep ASCII's digits and delimiters. An alphabet's letters lie mostly above 0xBF.
_ALPHABETS = [f"cp{n}" for n in (*range(1250, 1258), 866, 874)]
_EAST_ASIAN = ["cp932", "cp949", "cp950", "gbk", "euc_jp"]
_FOREIGN_WORD = re.compile(rb"[\xc0-\xff]{4}")
_NOT_IN_CP1252 = re.compile(rb"[\x81\x8d\x8f\x90\x9d]")
#: How much of a file its code page is guessed from, which bounds the time of the guess.
_CODE_PAGE_BYTES = 2**20
#: How much is searched for zero bytes. In UTF-16, every ASCII character has one.
_UTF16_BYTES = 4096


def is_frame(source: object) -> bool:
    """Whether the source is a DataFrame or a Series, found without importing pandas."""
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(source, pandas.DataFrame | pandas.Series)


def name_of(source: Source) -> str:
    if is_frame(source):
        return "the DataFrame"
    if isinstance(source, str | PathLike):
        return "standard input" if source == "-" else str(source)
    return str(getattr(source, "name", "the file"))


def too_large(name: str) -> InputError:
    return InputError(
        f"{name} is larger than the limit of {MOST_BYTES >> 20} MB. Load it in Python and pass "
        "arrays."
    )


def file_bytes(source: Source) -> bytes:
    if not isinstance(source, str | PathLike) and not hasattr(source, "read"):
        raise InputError(f"Give a path, an open file or a DataFrame, not {type(source).__name__}.")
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


def _code_page(content: bytes) -> str:
    """Guess the code page of text that is not UTF-8.

    It is cp1252 unless it has a byte that cp1252 lacks, or four non-ASCII letters in a row, which
    Western words seldom have. Then charset_normalizer chooses.
    """
    if not (_FOREIGN_WORD.search(content) or _NOT_IN_CP1252.search(content)):
        return "cp1252"
    from charset_normalizer import from_bytes

    text = b"\n".join(
        line for line in content[:_CODE_PAGE_BYTES].splitlines() if not line.isascii()
    )
    pages = _ALPHABETS + _EAST_ASIAN * bool(re.search(rb"[\x80-\xa7\xa9-\xb7\xb9-\xbf]", text))
    for match in from_bytes(text, cp_isolation=pages):
        if _decodes_as(content, match.encoding):
            return match.encoding
    return "latin-1" if _NOT_IN_CP1252.search(content) else "cp1252"


def _decodes_as(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _detected(content: bytes) -> str:
    """The encoding, from a byte order mark, or else from zero bytes, or else by trying UTF-8."""
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    head = content[:_UTF16_BYTES]
    if head.count(0) > len(head) / 3:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8" if _decodes_as(content, "utf-8") else _code_page(content)


def as_utf8(content: bytes, name: str, stated_encoding: str | None) -> tuple[bytes, str]:
    """The text, and the encoding used. Digits read alike in every code page; only names differ."""
    encoding = stated_encoding or _detected(content)
    try:
        content = content.decode(encoding).encode()
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Try utf-8, utf-16 or cp1252.") from None
    except UnicodeError:
        remedy = "Give its encoding with --encoding, or save" if stated_encoding else "Save"
        raise InputError(f"{name} is not {encoding} text. {remedy} it as UTF-8.") from None
    if b"\0" in content:
        raise InputError(f"{name} is not a text file. Save it as CSV or xlsx.")
    return content.replace(codecs.BOM_UTF8, b"").rstrip(b"\x1a"), encoding


def decoded(content: bytes, name: str) -> tuple[str, str]:
    """The text and its encoding, for a file in which names matter. A doubtful guess is refused."""
    text, encoding = as_utf8(content, name, None)
    if not encoding.startswith("utf") and (encoding != "cp1252" or _FOREIGN_WORD.search(content)):
        perhaps = f", perhaps {encoding}" * (encoding not in ("cp1252", "latin-1"))
        raise InputError(f"The encoding of {name} is a code page{perhaps}. Save it as UTF-8.")
    return text.decode(), encoding
