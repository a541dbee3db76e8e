"""The samples for which a family of exponential type has a gamma distributed total time on test.

The total is ``sum(w[i] * -log S(x[i]))``, where ``w[i]`` units leave the test at ``x[i]``. With a
fixed number ``n`` of failures it is ``Gamma(n, 1)`` (Epstein and Sobel, 1953).
"""

import numpy as np

from jssr._samples.rows import Rows

#: Those samples in words, for the upper tail and for the lower.
GAMMA_SAMPLES = (
    "a complete, type II or progressive sample, or upper records",
    "a complete sample or lower records",
)


def has_gamma_total(rows: Rows, lower: bool) -> bool:
    """Whether the total of ``-log S``, or with ``lower`` of ``-log F``, is gamma distributed."""
    if not lower:
        return rows.has_gamma_time_on_test
    if rows.blocks:
        return all(has_gamma_total(block, lower) for block in rows.blocks)
    terms = rows.terms
    if terms.between is not None or terms.has_unseen or np.any(terms.weight("above")):
        return False
    mirrored = terms._replace(x=-terms.x, below=None, above=terms.below)
    return rows.with_terms(mirrored).has_gamma_time_on_test


def leaving(rows: Rows, lower: bool) -> np.ndarray:
    """How many units leave the test at each value: its weight in the total time on test."""
    return rows.terms.density + rows.terms.weight("below" if lower else "above")
