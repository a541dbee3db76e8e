"""Whether chains have mixed: rank-normalised split R-hat and effective sample size.

The definitions are those of Vehtari, Gelman, Simpson, Carpenter and Buerkner (2021).
"""

from typing import NamedTuple

import numpy as np

WORST_R_HAT = 1.01
LEAST_SIZE_PER_CHAIN = 100


class Diagnostics(NamedTuple):
    r_hat: np.ndarray  # [row, parameter]
    ess: np.ndarray  # [row, parameter]
    divergences: np.ndarray  # [row]

    def healthy(self, chains: int) -> np.ndarray:
        """False also for a chain that never moved, whose statistics are NaN."""
        mixed = (self.r_hat < WORST_R_HAT) & (self.ess >= LEAST_SIZE_PER_CHAIN * chains)
        return mixed.all(1) & (self.divergences == 0)


def _halves(draws: np.ndarray) -> np.ndarray:
    """``[row, chain, draw]`` as NumPyro's ``[half chain, draw, row]``."""
    half = draws.shape[2] // 2
    return np.moveaxis(np.concatenate([draws[:, :, :half], draws[:, :, -half:]], 1), 0, -1)


def effective_size(draws: np.ndarray) -> np.ndarray:
    """The effective sample size of each row of ``[row, chain, draw]``."""
    from numpyro.diagnostics import effective_sample_size

    size = draws[0].size
    found = effective_sample_size(_halves(draws))
    return np.where(found < 0, size * np.log10(size), np.minimum(found, size * np.log10(size)))


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    from scipy.special import ndtri
    from scipy.stats import rankdata

    flat = draws.reshape(len(draws), -1)
    twice = np.arange(2 * flat.shape[1] + 1)  # a rank among ties may end in a half
    table = ndtri(np.maximum(twice / 2 - 0.375, 0.1) / (flat.shape[1] + 0.25))
    return table[(2 * rankdata(flat, axis=1)).astype(int)].reshape(draws.shape)


def diagnose(u: np.ndarray, diverging: np.ndarray) -> Diagnostics:
    """From draws ``[row, chain, draw, coordinate]``."""
    from numpyro.diagnostics import gelman_rubin

    r_hat, ess = np.zeros((2, len(u), u.shape[3]))
    for first in range(0, len(u), 64):
        rows = slice(first, first + 64)
        for n in range(u.shape[3]):
            draws = u[rows, :, :, n]
            bulk = _normal_scores(draws)
            folded = _normal_scores(np.abs(draws - np.median(draws, (1, 2), keepdims=True)))
            with np.errstate(all="ignore"):
                r_hat[rows, n] = np.maximum(
                    *(gelman_rubin(_halves(scores)) for scores in (bulk, folded))
                )
                ess[rows, n] = effective_size(bulk)
    return Diagnostics(r_hat, ess, diverging.sum((1, 2)))
