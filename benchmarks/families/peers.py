"""Samples of the benchmarked families, and their fits by SciPy. Nothing here imports JAX."""

import math
import warnings

import numpy as np
from scipy import integrate, optimize, special

from benchmarks.families.formulas import PEERS

#: Two log-likelihoods this close belong to the same maximum.
SAME = 1e-3
MOST_STARTS = 20


def _quietly(function, *args, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return function(*args, **options)


def sample(name, side, count, size):
    """Samples from one side's truth, by inverting a fine table of its survival function."""
    peer, t = PEERS[name], np.linspace(-25, 25, 50_001)
    lower, upper = peer.support
    x = 4 * t if math.isinf(lower) else lower + (np.exp if math.isinf(upper) else special.expit)(t)
    logits = -special.logit(_quietly(peer.sf, x, *np.array(peer.truths[side], float)))
    known = np.abs(logits) < 25
    draws = np.random.default_rng([side, size]).logistic(size=(count, size))
    return np.interp(draws, logits[known], x[known])


def _starts(peer, side, count):
    """The truth, and then points scattered about it."""
    truth = peer.coordinates(peer.truths[side])
    scatter = 2.0 * np.random.default_rng(0).normal(size=(count - 1, len(truth)))
    return np.vstack([truth, truth + scatter])


def _fall(u, peer, x):
    total = peer.logpdf(x, *peer.natural(u)).sum()
    return -total if np.isfinite(total) else 1e10


def _climbs(peer, side, x, count):
    """A run of BFGS from each start, as in most papers."""
    return (_quietly(optimize.minimize, _fall, u, (peer, x)) for u in _starts(peer, side, count))


def starts_needed(name, side, x, loglik):
    """How many starts reach ``loglik``, or else the best that twenty can."""
    falls = []
    for run in _climbs(PEERS[name], side, x, MOST_STARTS):
        falls.append(run.fun)
        if -run.fun > loglik - SAME:
            return len(falls)
    return 1 + int(np.argmax(np.array(falls) < min(falls) + SAME))


def pair(name, count, x, y):
    """R and the log-likelihood, from ``count`` starts a side and ``quad``."""
    peer = PEERS[name]
    runs = [
        min(_climbs(peer, side, values, count), key=lambda run: run.fun)
        for side, values in enumerate((x, y))
    ]
    strength, stress = (peer.natural(run.x) for run in runs)

    def integrand(at):
        at = np.float64(at)
        value = peer.sf(at, *strength) * np.exp(peer.logpdf(at, *stress))
        return value if 0 < value < math.inf else 0.0  # far out, a formula may be NaN

    return _quietly(integrate.quad, integrand, *peer.support)[0], -runs[0].fun - runs[1].fun


def _fall_and_slope(u, peer, x):
    """By central differences, all in one call."""
    steps = 1e-6 * np.vstack([np.zeros(len(u)), np.eye(len(u)), -np.eye(len(u))])
    falls = -peer.logpdf(x, *peer.natural((u + steps).T[:, :, None])).sum(1)
    if not np.abs(falls).max() < 1e10:
        return 1e10, np.zeros(len(u))
    return falls[0], (falls[1 : len(u) + 1] - falls[len(u) + 1 :]) / 2e-6


def best_of_twenty(name, side, x):
    """The highest log-likelihood that L-BFGS-B reaches from twenty starts."""
    peer = PEERS[name]
    options = {
        "args": (peer, x),
        "method": "L-BFGS-B",
        "jac": True,
        "bounds": [(-25, 25)] * len(peer.links),
        "options": {"maxfun": 150},
    }
    return -min(
        _quietly(optimize.minimize, _fall_and_slope, u, **options).fun
        for u in _starts(peer, side, MOST_STARTS)
    )
