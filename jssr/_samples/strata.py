"""The values of a ranked sample, grouped by rank."""

from collections.abc import Callable

import numpy as np

from jssr._runtime.arrays import Array, namespace
from jssr._samples.terms import Terms

#: A level this close to 1 is 1 but for rounding.
_ROUNDING = 1e-12


def rank_strata(terms: Terms) -> Array:
    """A label for each value, equal where rank and set size are equal; infinite for padding."""
    below, above = terms.weight("below"), terms.weight("above")
    if terms.unplaced is not None:
        below, above = below + terms.unplaced, above + terms.density - 1
    return namespace(terms).where(terms.present, below + (below.max() + 1) * above, np.inf)


def runs(ordered: Array) -> tuple[Array, Array]:
    """For each entry of sorted rows, where its run of equal values begins and how long it is."""
    xp, width = namespace(ordered), ordered.shape[1]
    index, edge = np.arange(width)[None], np.ones((len(ordered), 1), bool)
    change = ordered[:, 1:] != ordered[:, :-1]
    first = xp.maximum.accumulate(xp.where(xp.hstack([edge, change]), index, 0), 1)
    ends = xp.where(xp.hstack([change, edge]), index, width)
    return first, xp.minimum.accumulate(ends[:, ::-1], 1)[:, ::-1] - first + 1


def balanced(terms: Terms) -> Array:
    """The rows of a ranked batch that have one set size, and each rank equally often."""
    xp, size = namespace(terms), terms.weight("below") + terms.weight("above") + 1
    strata = xp.sort(rank_strata(terms), 1)
    cycles = terms.present.sum(1, keepdims=True) / size[:, :1]
    one_size = xp.all((size == size[:, :1]) | ~terms.present, 1)
    return one_size & xp.all((runs(strata)[1] == cycles) | xp.isinf(strata), 1)


def invert_mixture(levels: np.ndarray, mixture: Callable[[float], Array]) -> np.ndarray:
    """Solve ``mixture(F) = levels`` for ``F``, by linear interpolation.

    Values of different ranks, taken together, follow a mixture. ``mixture(p)`` is its distribution
    function at the ``p`` quantile of the population.
    """
    # The sinh spacing of the logits reaches about 1e-12 from either end.
    grid = 1 / (1 + np.exp(-np.sinh(np.linspace(-4.0, 4.0, 801))))
    cdf = np.interp(levels, [mixture(p) for p in grid], grid)
    return np.where(levels > 1 - _ROUNDING, 1.0, cdf)
