"""The samples that make a family of exponential type give a gamma distributed total."""

import numpy as np

from jssr._samples.rows import Rows

#: Those samples in words, for the upper tail and for the lower.
GAMMA_SAMPLES = (
    "a complete, type II or progressive sample, or upper records",
    "a complete sample or lower records",
)


def has_gamma_total(rows: Rows, lower: bool) -> bool:
    """For ``-log S``, or with ``lower`` for ``-log F``, which is ``-log S`` of the negatives."""
    if not lower:
        return rows.has_gamma_time_on_test
    if rows.blocks:
        return all(has_gamma_total(block, lower) for block in rows.blocks)
    terms = rows.terms
    if terms.between is not None or terms.has_unseen or np.any(terms.weight("above")):
        return False
    mirrored = terms._replace(x=-terms.x, below=None, above=terms.below)
    return rows.holding(mirrored).has_gamma_time_on_test


def leaving(rows: Rows, lower: bool) -> np.ndarray:
    """The weight of each value in that total."""
    return rows.terms.density + rows.terms.weight("below" if lower else "above")
