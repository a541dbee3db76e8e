"""The values of a ranked sample, grouped by rank."""

from collections.abc import Callable

import numpy as np

from jssr._runtime.arrays import Array, namespace
from jssr._samples.terms import Terms


def rank_strata(terms: Terms) -> Array:
    """A number for each rank and set size; infinite for padding."""
    below, above = terms.weight("below"), terms.weight("above")
    if terms.unplaced is not None:
        below, above = below + terms.unplaced, above + terms.density - 1
    return namespace(terms).where(terms.present, below + (below.max() + 1) * above, np.inf)


def runs(ordered: Array) -> tuple[Array, Array]:
    """For each entry of sorted rows, where its run of equal values begins and how long it is."""
    xp, width = namespace(ordered), ordered.shape[1]
    place, edge = np.arange(width)[None], np.ones((len(ordered), 1), bool)
    change = ordered[:, 1:] != ordered[:, :-1]
    first = xp.maximum.accumulate(xp.where(xp.hstack([edge, change]), place, 0), 1)
    ends = xp.where(xp.hstack([change, edge]), place, width)
    return first, xp.minimum.accumulate(ends[:, ::-1], 1)[:, ::-1] - first + 1


def balanced(terms: Terms) -> Array:
    """The rows of a ranked batch that have one set size, and each rank equally often."""
    xp, size = namespace(terms), terms.weight("below") + terms.weight("above") + 1
    strata = xp.sort(rank_strata(terms), 1)
    cycles = terms.present.sum(1, keepdims=True) / size[:, :1]
    one_size = xp.all((size == size[:, :1]) | ~terms.present, 1)
    return one_size & xp.all((runs(strata)[1] == cycles) | xp.isinf(strata), 1)


def unmixed(levels: np.ndarray, mixture: Callable[[float], Array]) -> np.ndarray:
    """``F`` where the values, taken together, have these cumulative probabilities.

    ``mixture`` gives the mean of their distribution functions from ``F``.
    """
    grid = 1 / (1 + np.exp(-np.sinh(np.linspace(-4.0, 4.0, 801))))
    found = np.interp(levels, [mixture(p) for p in grid], grid)
    return np.where(levels > 1 - 1e-12, 1.0, found)
