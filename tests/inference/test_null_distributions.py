"""Classical p-values in small samples, against quasi-random samples of uniform values."""

import math

import numpy as np
import pytest
from scipy import stats

import jssr
from jssr._inference.empirical import TESTS
from jssr._inference.goodness import classical_p


def statistics(u):
    n = u.shape[-1]
    centres = (np.arange(n) + 0.5) / n
    found = {
        "K-S": np.abs(u - centres).max(-1) + 0.5 / n,
        "A-D": -n - 2 * (centres * np.log(u) + (1 - centres) * np.log1p(-u)).sum(-1),
        "C-vM": 1 / (12 * n) + ((u - centres) ** 2).sum(-1),
    }
    return np.stack([found[name] for name in TESTS], -1)


@pytest.mark.parametrize("n", [1, 2, 3, 6])
def test_small_samples(n):
    u = np.sort(stats.qmc.Sobol(n, seed=0).random_base2(19) + 2.0**-32, 1)
    every = statistics(u)
    ranks = (np.array([0.001, 0.02, 0.3, 0.7, 0.95, 0.99, 0.999]) * len(u)).astype(int)
    for row in np.argsort(every[:, -1])[ranks]:
        expected = (every >= every[row]).mean(0)
        assert classical_p(every[row], u[row]) == pytest.approx(expected, abs=7e-4)


@pytest.mark.parametrize("n", [2, 6, 11, 30, 2000])
def test_the_best_and_the_worst_fit(n):
    centres = (np.arange(n) + 0.5) / n
    assert classical_p(statistics(centres), centres) == pytest.approx([1, 1, 1], abs=3e-5)
    for u in (centres, centres * 0.99, centres * 1e-5):
        assert all(0 <= p <= 1 for p in classical_p(statistics(u), u))
    assert max(classical_p(statistics(u), u)) < 1e-5


def test_a_close_fit_to_six_values():
    fit = jssr.fit_distribution(jssr.Weibull(), [512, 498, 530, 476, 521, 505])
    found = jssr.goodness_of_fit(fit, resamples=0).set_index("test").loc["C-vM"]
    # So small a statistic has 6! times the volume of a ball in six dimensions as its probability.
    excess = found.statistic - 1 / 72
    assert excess < 1 / 144
    assert 1 - found.classical_p_value == pytest.approx(720 * (math.pi * excess) ** 3 / 6)
