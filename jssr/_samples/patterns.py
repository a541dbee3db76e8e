"""How a test was stopped, read from the pattern of censoring in each row of a batch."""

import numpy as np

from jssr._errors import InputError
from jssr._samples.schemes.base import Timed
from jssr._samples.terms import Terms

RESAMPLE_INSTEAD = 'An interval with bootstrap="nonparametric" needs no design.'


def censored_only_at_failures(terms: Terms) -> np.ndarray:
    """Rows in which each censored value is on the right, and equals a failure."""
    order = np.lexsort((-terms.density, terms.x))
    x, exact, right = (
        np.take_along_axis(a, order, 1) for a in (terms.x, terms.density, terms.weight("above"))
    )
    latest = np.maximum.accumulate(np.where(exact > 0, x, -np.inf), 1)
    other = terms.weight("below") + terms.weight("between")
    return np.all((right == 0) | (x == latest), 1) & ~other.any(1)


def inferred_censoring(label: str, terms: Terms) -> Timed:
    """Type II if all censoring is at the last failure; else Kaplan-Meier's times."""
    x, present, right, left = (
        terms.x,
        terms.present,
        terms.weight("above") > 0,
        terms.weight("below") > 0,
    )
    floor = None
    if left.any():
        floor = np.max(x, 1, where=left, initial=-np.inf)
        if np.any(present & (x < floor[:, None])):
            raise InputError(
                f"{label}: the left-censored values are not all at one detection limit below the "
                f"rest, so the experiment cannot be repeated. {RESAMPLE_INSTEAD}"
            )
    last = np.max(x, 1, where=terms.density > 0, initial=-np.inf)
    type_two = right.any(1) & np.all(~right | (x == last[:, None]), 1)
    order = np.lexsort((right, np.where(present, x, np.inf)))
    times, ends = (
        np.take_along_axis(x, order, 1),
        np.take_along_axis(right & ~type_two[:, None], order, 1),
    )
    at_risk = np.maximum(present.sum(1, keepdims=True) - np.arange(x.shape[1]), 1)
    chances = 1 - np.cumprod(1 - ends / at_risk, 1)
    times, chances = (
        np.pad(a, ((0, 0), (0, 1)), constant_values=v) for a, v in ((times, np.inf), (chances, 1.0))
    )
    failures = np.where(type_two, (present & ~right).sum(1), np.inf)
    return Timed(present * 1.0, times, chances, failures, np.zeros(len(x), bool), floor)
