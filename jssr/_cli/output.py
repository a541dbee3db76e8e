"""Printing to streams that may lack a character, or whose reader may go away."""

import contextlib
import errno
import io
import os
import sys
from collections.abc import Iterator
from typing import TextIO


class ClosedPipe(Exception):
    """Nobody reads the standard output any more, as after ``| head``."""


def _written(text: str, stream: TextIO) -> bool:
    """Write the text, and return False if the pipe has been closed."""
    try:
        print(text, end="", file=stream, flush=True)
    except OSError as error:
        if error.errno != errno.EPIPE and (os.name, error.errno) != ("nt", errno.EINVAL):
            raise
        # What is left in the buffer would fail again when Python exits.
        with contextlib.suppress(OSError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        return False
    return True


def print_text(text: str, end: str = "\n") -> None:
    if not _written(text + end, sys.stdout):
        raise ClosedPipe


def print_error(text: str) -> None:
    _written(f"jssr: {text}\n", sys.stderr)


@contextlib.contextmanager
def tolerant_streams() -> Iterator[None]:
    """Print a character that the output's encoding lacks as an escape, such as ``\\u03c3``."""
    streams = {s: s.errors for s in (sys.stdout, sys.stderr) if isinstance(s, io.TextIOWrapper)}
    for stream in streams:
        stream.reconfigure(errors="backslashreplace")
    try:
        yield
    finally:
        for stream, errors in streams.items():
            with contextlib.suppress(OSError):  # a full disk has been reported already
                _written("", stream)
                stream.reconfigure(errors=errors)
