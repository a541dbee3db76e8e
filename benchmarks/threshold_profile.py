"""Three-parameter fits without jssr: SciPy's two-parameter fits on a grid of thresholds."""

import numpy as np
from scipy import optimize, special, stats

#: Gaps below the least value, in standard deviations.
_LOG_GAPS = np.linspace(np.log(1e-9), np.log(2e3), 115)


def _fitted(law, x, **known):
    return law.logpdf(x, *law.fit(x, **known)).sum()


def _in_logs(law):
    """The profile of a family whose logs have a location and a scale, and its limit."""

    def profile(excess, gap):
        logs = np.log1p(excess / gap)
        return _fitted(law, logs / logs.std()) - np.sum(logs + np.log(gap * logs.std()))

    return profile, law


def _exponentiated_exponential(excess, gap):
    """For a given rate the power has a closed form, and the rate is found by Brent's method."""

    def fall(log_rate):
        z = np.exp(log_rate) * (excess + gap)
        tail = np.exp(-np.minimum(z, 30.0))
        log_hazards = np.log(-np.log1p(-tail) / tail) - z
        log_power = np.log(len(z)) - special.logsumexp(log_hazards)
        return len(z) * (1 - log_power - log_rate) + z.sum() - np.exp(log_hazards).sum()

    return -optimize.minimize_scalar(fall, bounds=(-5, 5), options={"xatol": 1e-9}).fun


FAMILIES = {
    "ExponentiatedExponential": (_exponentiated_exponential, stats.gumbel_r),
    "Weibull": _in_logs(stats.gumbel_l),
    "LogNormal": _in_logs(stats.norm),
    "LogLogistic": _in_logs(stats.logistic),
    "InverseWeibull": _in_logs(stats.gumbel_r),
    "Gamma": (lambda excess, gap: _fitted(stats.gamma, excess + gap, floc=0), stats.norm),
}


def best(family, x):
    """The status and log-likelihood of the highest local maximum or limit."""
    profile, limit = FAMILIES[family]
    excess = (x - x.min()) / x.std()
    heights = np.array([profile(excess, gap) for gap in np.exp(_LOG_GAPS)])
    found = [(-np.inf, "unbounded")]
    level = np.flatnonzero((np.abs(np.diff(heights)) < 1e-9) & (_LOG_GAPS[1:] > 0))
    heights = heights[: level[0] + 1] if len(level) else heights  # the rest is rounding
    if heights[-1] > heights[-2]:
        found.append((_fitted(limit, excess), "boundary"))
    for n in np.flatnonzero((heights[1:-1] > heights[:-2]) & (heights[1:-1] > heights[2:])):
        peak = optimize.minimize_scalar(
            lambda t: -profile(excess, np.exp(t)), bounds=_LOG_GAPS[[n, n + 2]], method="bounded"
        )
        found.append((-peak.fun, "converged"))
    loglik, status = max(found)
    return status, loglik - len(x) * np.log(x.std())
