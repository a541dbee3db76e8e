"""The values of a ranked sample, grouped by rank."""

import numpy as np

from jssr._samples.terms import Terms


def rank_strata(terms: Terms) -> np.ndarray:
    """A number for each rank and set size; infinite for padding."""
    below, above = terms.weight("below"), terms.weight("above")
    return np.where(terms.present, below + (below.max() + 1) * above, np.inf)


def runs(ordered: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each entry of sorted rows, where its run of equal values begins and how long it is."""
    width = ordered.shape[1]
    place = np.arange(width)
    change = ordered[:, 1:] != ordered[:, :-1]
    edge = np.ones((len(ordered), 1), bool)
    first = np.maximum.accumulate(np.where(np.hstack([edge, change]), place, 0), 1)
    last = np.minimum.accumulate(np.where(np.hstack([change, edge]), place, width)[:, ::-1], 1)[
        :, ::-1
    ]
    return first, last - first + 1


def is_balanced(terms: Terms) -> bool:
    """Whether every row of a ranked batch has one set size, and each rank equally often."""
    size = terms.weight("below") + terms.weight("above") + 1
    strata = np.sort(rank_strata(terms), 1)
    cycles = terms.present.sum(1, keepdims=True) / size[:, :1]
    one_size = np.all((size == size[:, :1]) | ~terms.present)
    return bool(one_size and np.all((runs(strata)[1] == cycles) | np.isinf(strata)))
