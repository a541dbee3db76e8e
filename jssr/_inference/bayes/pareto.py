"""Pareto's k: how heavy the upper tail of importance weights is.

A generalised Pareto distribution is fitted to the excesses of the largest weights. Its shape ``k``
says that the weights have fewer than ``1 / k`` moments. With ``theta = k / scale`` the profile
likelihood is explicit, since the best ``k`` is the mean of ``log(1 + theta x)``; ``theta`` is
estimated by its mean over a grid, weighted by that likelihood.

Sources: Zhang and Stephens (2009), "A new and efficient estimation method for the generalized
Pareto distribution"; Vehtari, Simpson, Gelman, Yao and Gabry (2024), "Pareto smoothed importance
sampling". The size of the tail, the grid and the prior are theirs.
"""

import numpy as np

#: Above 1 - 1 / log10(n), a mean of n weighted points is unreliable. This is for n near 1,000.
WORST_PARETO_K = 0.67
#: The estimate is drawn toward 1/2 by a prior that is worth so many weights.
_PRIOR_SIZE = 10


def pareto_k(weights: np.ndarray) -> np.ndarray:
    """The shape for each row of ``[row, point]``; infinite if too few of them are above 0."""
    size = int(np.ceil(3 * np.sqrt(weights.shape[1])))
    largest = np.sort(weights, 1)[:, -size - 1 :]
    excess, grid_size = largest[:, 1:] - largest[:, :1], 30 + int(np.sqrt(size))
    with np.errstate(all="ignore"):
        quartile = excess[:, round(size / 4) - 1, None]
        steps = np.sqrt(grid_size / (np.arange(grid_size) + 0.5)) - 1
        theta = steps / (3 * quartile) - 1 / excess[:, -1:]
        k = np.stack([np.log1p(column[:, None] * excess).mean(1) for column in theta.T], 1)
        profile = size * (np.log(theta / k) - k - 1)
        likelihood = np.exp(profile - profile.max(1, keepdims=True))
        mean_theta = np.sum(likelihood * theta, 1) / likelihood.sum(1)
        shape = np.log1p(mean_theta[:, None] * excess).mean(1)
    shape = np.where(quartile[:, 0] == 0, np.inf, shape)
    return (size * shape + _PRIOR_SIZE / 2) / (size + _PRIOR_SIZE)
