"""Whether chains have mixed: the rank-normalised split R-hat and the effective sample size.

Each chain is split in halves, and the draws are replaced by the normal scores of their ranks.
R-hat is then ``sqrt(V / W)``, for the pooled variance ``V`` and the variance ``W`` within a half
chain. The larger of two is reported: that of the draws, which detects a difference in location, and
that of their distances from the median, which detects one in scale.

Source: Vehtari, Gelman, Simpson, Carpenter and Buerkner (2021), "Rank-normalization, folding, and
localization: an improved R-hat for assessing convergence of MCMC".
"""

from typing import NamedTuple

import numpy as np

#: The thresholds that the source recommends.
WORST_R_HAT, LEAST_ESS_PER_CHAIN = 1.01, 100
#: Rows are diagnosed so many at a time, to limit the memory that is used.
_ROWS_AT_ONCE = 64


class Diagnostics(NamedTuple):
    r_hat: np.ndarray  # [row, parameter]
    ess: np.ndarray  # [row, parameter]
    divergences: np.ndarray  # [row]

    def healthy(self, chains: int) -> np.ndarray:
        """Whether each row passes. A chain that never moved has NaN statistics, and fails."""
        mixed = (self.r_hat < WORST_R_HAT) & (self.ess >= LEAST_ESS_PER_CHAIN * chains)
        return mixed.all(1) & (self.divergences == 0)


def _split_chains(draws: np.ndarray) -> np.ndarray:
    """``[row, chain, draw]`` as NumPyro's ``[half chain, draw, row]``."""
    half = draws.shape[2] // 2
    return np.moveaxis(np.concatenate([draws[:, :, :half], draws[:, :, -half:]], 1), 0, -1)


def effective_size(draws: np.ndarray) -> np.ndarray:
    """The effective sample size of each row of ``[row, chain, draw]``."""
    from numpyro.diagnostics import effective_sample_size

    count = draws[0].size
    # Antithetic chains can give an estimate that is huge or negative, so it is capped.
    ess, cap = effective_sample_size(_split_chains(draws)), count * np.log10(count)
    return np.where(ess < 0, cap, np.minimum(ess, cap))


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    """The normal quantile at ``(rank - 3/8) / (n + 1/4)``, for each of a row's ``n`` draws."""
    from scipy.special import ndtri
    from scipy.stats import rankdata

    flat = draws.reshape(len(draws), -1)
    # One table serves every row. It is indexed by twice the rank, since ties give half ranks.
    ranks = np.arange(2 * flat.shape[1] + 1) / 2
    table = ndtri(np.maximum(ranks - 0.375, 0.1) / (flat.shape[1] + 0.25))
    return table[(2 * rankdata(flat, axis=1)).astype(int)].reshape(draws.shape)


def diagnose(u: np.ndarray, diverging: np.ndarray) -> Diagnostics:
    """The diagnostics of draws ``[row, chain, draw, coordinate]``."""
    from numpyro.diagnostics import gelman_rubin

    r_hat, ess = np.zeros((2, len(u), u.shape[3]))
    for first in range(0, len(u), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        for n in range(u.shape[3]):
            draws = u[rows, :, :, n]
            bulk = _normal_scores(draws)
            folded = _normal_scores(np.abs(draws - np.median(draws, (1, 2), keepdims=True)))
            with np.errstate(all="ignore"):
                r_hat[rows, n] = np.maximum(
                    *(gelman_rubin(_split_chains(scores)) for scores in (bulk, folded))
                )
                ess[rows, n] = effective_size(bulk)
    return Diagnostics(r_hat, ess, diverging.sum((1, 2)))
