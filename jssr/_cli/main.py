"""The ``jssr`` command: its verbs, and how errors reach the terminal."""

import atexit
import gc
import os
import sys
import warnings
from collections.abc import Sequence

from jssr._cli import fit, output, plan, rank, reliability, reproduce, study
from jssr._cli.parsing import Parser, is_given
from jssr._errors import JssrError
from jssr._version import __version__

#: The flags with which memory grows.
_COUNTS = ("resamples", "draws", "replicates")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status: 0, or 2 for a mistake in the input."""
    atexit.register(gc.freeze)  # Python's last collection would be a tenth of a short command
    with output.tolerant_streams():
        return _run(arguments)


def _run(arguments: Sequence[str] | None) -> int:
    parser = Parser(
        prog="jssr",
        description="Stress-strength reliability: R = P(strength > stress).",
        epilog="Each verb has its own --help.",
    )
    parser.add_argument("--version", action="version", version=f"jssr {__version__}")
    verbs = parser.add_subparsers(required=True, metavar="VERB")
    for verb in (fit, rank, reliability, plan, study, reproduce):
        verb.add_to(verbs)
    options = parser.parse_args(arguments)
    sys.path.append(os.getcwd())  # last, so that a user's family is found and shadows nothing
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: output.print_error(f"warning: {message}")
        try:
            options.run(options)
        except output.ClosedPipe:
            return 0
        except (JssrError, OSError) as error:
            output.print_error(f"error: {error}")
            return 2
        except MemoryError:
            count_flags = [f"--{name}" for name in _COUNTS if is_given(options, name)]
            advice = f" A smaller {' or '.join(count_flags)} may help." * bool(count_flags)
            output.print_error(f"error: out of memory.{advice}")
            return 2
        except KeyboardInterrupt:
            output.print_error("interrupted")
            return 130
    return 0
