"""The exceptions and warnings that jssr raises."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

import numpy as np


class JssrError(Exception):
    """Base class of every error that jssr raises on purpose."""


class InputError(JssrError, ValueError):
    """Data, a parameter or an option cannot be used as given."""


class FitError(JssrError, ValueError):
    """The input is well formed, but the quantity asked for cannot be computed from it."""


class JssrWarning(UserWarning):
    """Base class of every warning that jssr gives."""


class ConvergenceWarning(JssrWarning):
    """Some fits, resamples or chains failed; the message says how many, and what became of them."""


class ApproximationWarning(JssrWarning):
    """An approximation has broken down, as when Lindley's puts R outside [0, 1]."""


class ExtrapolationWarning(JssrWarning):
    """R depends on the tails of the families far beyond the data, which cannot check them."""


def suggest(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name and lists them all."""
    by_lower = {option.lower(): option for option in known}
    matches = get_close_matches(str(name).lower(), by_lower, n=1)
    suggestion = f"Did you mean {by_lower[matches[0]]!r}? " if matches else ""
    return f"{suggestion}Choose from: {', '.join(by_lower.values()) or '(none)'}."


def one_of(what: str, name: object, known: Iterable[str]) -> None:
    """Raise unless ``name`` is among ``known``."""
    known = list(known)
    if not isinstance(name, str) or name not in known:
        raise InputError(f"Unknown {what} {name!r}. {suggest(name, known)}")


def is_plain_number(value: object) -> bool:
    """Whether ``value`` is a single Python or NumPy number, and not a bool."""
    return isinstance(value, int | float | np.number) and not isinstance(value, bool)


def whole_number(what: str, value: Any, least: int = 1) -> int:
    """``value`` as an int, provided that it is a whole number and at least ``least``."""
    try:
        number = int(value)
        if number == value and number >= least and not isinstance(value, bool):
            return int(number)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{what} must be a whole number of at least {least}, not {value!r}.")
