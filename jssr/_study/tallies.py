"""Sums over replicates, which add across chunks, and the statistics that follow from them.

With ``e`` an estimate minus the true value, the bias is the mean of ``e`` and the MSE that of
``e**2``. Every mean has the Monte Carlo standard error ``sd / sqrt(n)``; see Morris, White and
Crowther (2019). A replicate with no interval counts as a miss in the coverage.

With ``a`` and ``b`` the squared errors of an estimator and of the study's first, on the ``m``
replicates that both have, the efficiency is a ratio estimator (Cochran, 1977)::

    r = sum(b) / sum(a)
    mcse(r) = sqrt(sum((b - r a)**2) m / (m - 1)) / sum(a)
"""

import numpy as np

from jssr._estimation.status import Status
from jssr._runtime.arrays import Array

#: The columns of a tally. ``e`` is an error; ``a`` and ``b`` are the squared errors of an estimator
#: and of the first one, on the replicates that both have. Stored studies hold them in this order.
SUMS = (
    "replicates",
    "boundary",
    "suspect",
    "n",
    "e",
    "e2",
    "e4",
    "pairs",
    "a",
    "b",
    "a2",
    "b2",
    "ab",
    "hits",
    "intervals",
    "length",
    "length2",
)


def tally(
    errors: np.ndarray,
    first_errors: np.ndarray,
    status: Array,
    bounds: np.ndarray | None,
    truth: float,
    suspect: Array = False,
) -> np.ndarray:
    """The sums for one row of a table, in the order of ``SUMS``."""
    has_estimate = np.isfinite(errors)
    pairs = has_estimate & np.isfinite(first_errors)
    hits, lengths = 0, np.zeros(0)
    if bounds is not None:
        hits = np.sum(has_estimate & (bounds[0] <= truth) & (truth <= bounds[1]))
        lengths = (bounds[1] - bounds[0])[has_estimate & ~np.isnan(bounds).any(0)]
    flags = (
        has_estimate & (status == Status.BOUNDARY),
        has_estimate & ((status == Status.SUSPECT) | suspect),
    )
    with np.errstate(over="ignore", invalid="ignore"):  # a parameter at a boundary can be huge
        e, a, b = errors[has_estimate], errors[pairs] ** 2, first_errors[pairs] ** 2
        parts = [
            *flags,
            has_estimate,
            e,
            e**2,
            e**4,
            pairs,
            a,
            b,
            a**2,
            b**2,
            a * b,
            hits,
            lengths >= -np.inf,
            lengths,
            lengths**2,
        ]
        return np.array([len(errors), *map(np.sum, parts)], float)


def _mean(
    total: np.ndarray, squares: np.ndarray, count: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A mean and its Monte Carlo standard error."""
    mean = total / count
    return mean, np.sqrt(np.maximum(squares / count - mean**2, 0.0) / (count - 1))


def statistics(
    sums: np.ndarray, truth: np.ndarray, has_interval: np.ndarray
) -> dict[str, np.ndarray]:
    """The columns of a table. Where ``truth`` is NaN the errors were taken from zero."""
    s, known = dict(zip(SUMS, sums.T, strict=True)), ~np.isnan(truth)
    with np.errstate(all="ignore"):
        bias, bias_mcse = _mean(s["e"], s["e2"], s["n"])
        ratio = s["b"] / s["a"]
        residual_squares = np.maximum(s["b2"] - 2 * ratio * s["ab"] + ratio**2 * s["a2"], 0.0)
        measures = {
            "mean": (np.where(known, truth, 0.0) + bias, bias_mcse, True),
            "bias": (bias, bias_mcse, known),
            "mse": (*_mean(s["e2"], s["e4"], s["n"]), known),
            "efficiency": (
                ratio,
                np.sqrt(residual_squares * s["pairs"] / (s["pairs"] - 1)) / s["a"],
                known,
            ),
            "coverage": (*_mean(s["hits"], s["hits"], s["replicates"]), known & has_interval),
            "length": (*_mean(s["length"], s["length2"], s["intervals"]), has_interval),
        }
    columns: dict[str, np.ndarray] = {}
    for name, (value, mcse, applies) in measures.items():
        columns |= {
            name: np.where(applies, value, np.nan),
            f"{name}_mcse": np.where(applies, mcse, np.nan),
        }
    counts = {
        "replicates": s["replicates"],
        "failed": s["replicates"] - s["n"],
        "boundary": s["boundary"],
        "suspect": s["suspect"],
        "no_interval": np.where(has_interval, s["replicates"] - s["intervals"], 0),
    }
    return columns | {name: values.astype(int) for name, values in counts.items()}
