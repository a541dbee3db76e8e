"""Warnings about assumptions that an estimate makes and its data do not bear out."""

import warnings
from collections.abc import Sequence

import numpy as np

from jssr._errors import ExtrapolationWarning, JssrWarning
from jssr._inference.extrapolation import Evidence, extrapolation
from jssr._model.factors.pairs import pair_faults
from jssr._model.functional import Functional
from jssr._model.targets import Target
from jssr._runtime.lazy import Memo
from jssr._samples.rows import Rows

#: Under independence, Spearman's correlation times ``sqrt(n - 1)`` is about standard normal, and so
#: exceeds this in size less than once in a thousand times.
_CRITICAL_SCORE = 3.3
#: The data sets of a batch that are examined, so that the check stays quick for any batch.
_MOST_ROWS = 25
_SEE_RANK = (
    "The interval assumes the families are right there; jssr.rank shows how much they matter."
)


def warn_of_extrapolation(
    result: object,
    evidence: Evidence,
    target: Target,
    functional: Functional,
    stacklevel: int,
    advice: str = _SEE_RANK,
) -> None:
    """Warn if a target rests on tails beyond the data.

    ``result`` is a single fit, posterior or ranking. The verdict on each target is cached on it.
    """
    verdicts = vars(result).setdefault("_extrapolations", Memo())
    if (key := (repr(target), functional)) not in verdicts:
        verdicts[key] = extrapolation(evidence, target)
    if (sentence := verdicts[key]) is not None:
        warnings.warn(f"{sentence} {advice}", ExtrapolationWarning, stacklevel=stacklevel + 1)


def _centred_ranks(values: np.ndarray) -> np.ndarray:
    """The ranks minus their mean. Ties share their mean rank."""
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((np.cumsum(counts) - (counts + len(values)) / 2)[places])


def _rank_correlation(x: np.ndarray, y: np.ndarray) -> float:
    """Spearman's correlation; 0 if both samples are sorted, as their order then says nothing."""
    if all((np.diff(v) >= 0).all() or (np.diff(v) <= 0).all() for v in (x, y)):
        return 0.0
    a, b = _centred_ranks(x), _centred_ranks(y)
    return float(a @ b / np.sqrt((a @ a) * (b @ b))) if a.any() and b.any() else 0.0


def warn_if_paired(data: Sequence[Rows], what: str, remedy: str) -> None:
    """Warn if samples that are taken as independent have a significant rank correlation."""
    if len(data) != 2 or data[0].width != data[1].width:
        return
    data = [rows[:_MOST_ROWS] for rows in data]
    unpairable = np.any([fault.rows for _, fault in pair_faults(data)], 0)
    if not len(rows := np.flatnonzero(~unpairable)):
        return
    values = ([side.terms.x[row, side.terms.present[row]] for side in data] for row in rows)
    correlations = np.array([_rank_correlation(x, y) for x, y in values])
    scores = correlations * np.sqrt(np.maximum(data[0].sizes[rows] - 1, 0))
    if abs(np.median(scores)) > _CRITICAL_SCORE:
        warnings.warn(
            f"{what} takes the strengths and the stresses as independent, but in the order given "
            f"their rank correlation is {np.median(correlations):.2f}. If they are pairs, its R "
            f"and its interval are wrong. {remedy}",
            JssrWarning,
            stacklevel=3,
        )
