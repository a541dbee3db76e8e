"""The papers' likelihoods and integrals in NumPy and SciPy. Nothing here imports JAX.

Each ``*_replicate`` does for one data set what the paper's study does, in the way that a careful
author would write it: closed forms where the paper has them, else ``minimize`` and ``quad``.
"""

import math
import warnings

import numpy as np
from scipy import integrate, optimize, special


def tpgl_fall(u, x, y):
    alpha, total = np.exp(u[0]), 0.0
    for data, (log_beta, log_lam) in ((x, u[1:3]), (y, u[3:5] if len(u) == 5 else (0.0, u[3]))):
        power = data**alpha
        terms = (
            np.log(np.exp(log_beta) + power) + (alpha - 1) * np.log(data) - np.exp(log_lam) * power
        )
        total += terms.sum() + len(data) * (
            u[0] + 2 * log_lam - np.logaddexp(0, log_beta + log_lam)
        )
    return -total if np.isfinite(total) else 1e10


def _ngp(u, x):
    """log f, F and S, written with expm1 so that they hold near gamma = 1."""
    alpha, log_gamma, theta = np.exp(u[0]), u[1] or 1e-12, np.exp(u[2])
    w, delta = x**-alpha, np.expm1(-log_gamma)
    big_l = (
        np.log1p(w * delta)
        if log_gamma < 1
        else np.log(w * np.exp(-log_gamma) - np.expm1(-alpha * np.log(x)))
    )
    norm = -np.expm1(theta * log_gamma)
    logpdf = np.log(alpha * theta * delta / norm) - (alpha + 1) * np.log(x) - (theta + 1) * big_l
    survival = -np.expm1(-theta * big_l) / norm
    return logpdf, 1 - survival, survival


def ngp_fall(u, x, below, above):
    logpdf, cdf, survival = _ngp(u, x)
    total = logpdf.sum() + (special.xlogy(below, cdf) + special.xlogy(above, survival)).sum()
    return -total if np.isfinite(total) else 1e10


def _quietly(function, *args, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return function(*args, **options)


def best_of_twenty(fall, start, *data):
    """The highest log-likelihood that L-BFGS-B reaches from the truth and 19 starts around it."""
    rng, bounds = np.random.default_rng(0), [(-25, 25)] * len(start)
    starts = [
        start,
        *(
            start + rng.normal(size=len(start)) * np.append(0.7, np.full(len(start) - 1, 2.5))
            for _ in range(19)
        ),
    ]
    return -min(
        _quietly(optimize.minimize, fall, u, data, "L-BFGS-B", bounds=bounds).fun for u in starts
    )


def _holds(survival, s, k):
    return sum(math.comb(k, n) * survival**n * (1 - survival) ** (k - n) for n in range(s, k + 1))


def _differences(function, u, step=1e-4):
    return np.array(
        [(function(u + d) - function(u - d)) / (2 * step) for d in step * np.eye(len(u))]
    )


def deepthi_replicate(seed):
    rng, truth = np.random.default_rng(seed), np.log([3, 5.5, 1.25, 0.5, 2.5])
    x, y = (
        (rng.gamma(1 + (rng.random(25) > b * lam / (1 + b * lam))) / lam) ** (1 / 3)
        for b, lam in ((5.5, 1.25), (0.5, 2.5))
    )
    fit = _quietly(optimize.minimize, tpgl_fall, truth, (x, y))

    def reliability(u, s, k):
        _, b1, l1, b2, l2 = np.exp(u)

        def integrand(t):
            return (
                _holds((1 + l1 * t / (1 + b1 * l1)) * math.exp(-l1 * t), s, k)
                * (b2 + t)
                * math.exp(-l2 * t)
            )

        return l2**2 / (1 + l2 * b2) * _quietly(integrate.quad, integrand, 0, math.inf)[0]

    found = []
    for system in ((1, 1), (1, 3), (2, 4)):
        gradient = _differences(lambda u, system=system: reliability(u, *system), fit.x)
        found += [reliability(fit.x, *system), gradient @ fit.hess_inv @ gradient]
    return found


def rehana_replicate(seed):
    """With sets of 4 and 10 cycles, a middling cell; one in three is a simple random sample."""
    rng, fits = np.random.default_rng(seed), []
    below = np.tile(np.arange(4), 10) * (seed % 3 > 0)
    above = (3 - below) * (seed % 3 > 0)
    for alpha in (2.0, 1.0):
        x = (0.5 + 0.5 / rng.beta(above + 1, below + 1)) ** (1 / alpha)  # gamma = 2, theta = 1
        fits.append(
            _quietly(optimize.minimize, ngp_fall, np.log([alpha, 2, 1]), (x, below, above)).x
        )
    return _quietly(
        integrate.quad, lambda y: _ngp(fits[0], y)[2] * np.exp(_ngp(fits[1], y)[0]), 1, math.inf
    )[0]


def basheikh_replicate(seed):
    rng, p, each = np.random.default_rng(seed), np.arange(1, 31) / 31, []
    for theta, lam in ((1.5, 3), (0.5, 5)):
        logs = np.sort(np.log(rng.random(30))) / theta
        mean = np.mean((-np.expm1(logs)) ** (-1 / lam))
        moments = optimize.brentq(
            lambda t, lam=lam, mean=mean: t * special.beta(t, 1 - 1 / lam) - mean, 1e-4, 1e4
        )
        squares = [
            optimize.minimize_scalar(
                lambda t, w=w, logs=logs: np.sum(w * (np.exp(t * logs) - p) ** 2), bounds=(0.01, 30)
            ).x
            for w in (1, 1 / (p * (1 - p)))
        ]
        each.append(
            [
                -30 / logs.sum(),
                moments,
                np.log(p) @ logs / (logs @ logs),
                *squares,
                -29 / logs.sum(),
            ]
        )

    def reliability(t, s, k):
        return integrate.quad(
            lambda u: _holds(1 - (1 - (1 - u ** (1 / t[1])) ** 0.6) ** t[0], s, k), 0, 1
        )[0]

    # Lindley's approximation needs R at four more points about the mode, for its derivatives.
    points = [
        *np.transpose(each),
        *(np.transpose(each)[-1] + 1e-3 * np.vstack([np.eye(2), -np.eye(2)])),
    ]
    return [
        _quietly(reliability, t.tolist(), *system)
        for system in ((1, 3), (2, 3), (3, 3), (1, 1))
        for t in points
    ]


def sharma_replicate(seed):
    rng, gap = np.random.default_rng(seed), 12.5**0.5 - 6.5**0.5
    v, u = rng.gamma(30, 4.5), rng.gamma(30, 2)

    def reliability(a, b):
        return 1 - math.exp(-gap / b) * b / (a + b)

    def inverse_gamma(t, total):
        return math.exp(33 * math.log(total) - math.lgamma(33) - 34 * math.log(t) - total / t)

    def unbiased(z):
        return 29 / u * (1 - z / u) ** 28 * min(1.0, max(1 - (z - gap) / v, 0.0)) ** 29

    bayes = integrate.dblquad(
        lambda b, a: reliability(a, b) * inverse_gamma(a, v + 9) * inverse_gamma(b, u + 4),
        0.5,
        30,
        0.2,
        15,
    )[0]
    return reliability(v / 30, u / 30), integrate.quad(unbiased, 0, u, points=[gap])[0], bayes


def standby_replicate(seed):
    rng, at_risk = np.random.default_rng(seed), np.arange(30, 0, -3)

    def estimates(shapes):
        found = []
        for shape in shapes:
            logs = np.log(-np.expm1(-np.cumsum(rng.exponential(size=10) / at_risk))) / shape
            found.append(
                optimize.brentq(
                    lambda a, z=logs: 10 / a + np.sum(z + 2 * z * np.exp(a * z) / np.expm1(a * z)),
                    0.01,
                    100,
                )
            )
        return found

    def reliability(a):
        return 1 - a[2] / (a[0] + a[2]) * a[3] / (a[1] + a[3])

    fitted = estimates([1, 2, 2, 3])
    return reliability(fitted), *np.quantile(
        [reliability(estimates(fitted)) for _ in range(199)], [0.025, 0.975]
    )
