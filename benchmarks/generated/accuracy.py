"""The reference's own errors: ``python -m benchmarks.generated.accuracy``.

Each must be at least a hundred times smaller than the tolerance that jssr is held to.
"""

import inspect
import sys
from collections.abc import Callable, Iterator
from itertools import pairwise
from types import SimpleNamespace
from unittest import mock

import mpmath as mp
import numpy as np
from scipy import special, stats

from benchmarks.generated import printed
from benchmarks.generated.cases import TAILS, Side, draw_side, landmarks
from benchmarks.generated.catalogue import FAMILIES
from benchmarks.generated.checks import RELATIVE, STANDARD_ERROR
from benchmarks.generated.reference import estimation, laws, samples, targets

MARGIN = 100
#: What the printed formulas take from ``jax.numpy`` and ``jax.scipy.special``.
_IN_MPMATH = SimpleNamespace(
    **{name: getattr(mp, name) for name in ("exp", "log", "sqrt", "pi", "erf", "gamma")},
    arctan=mp.atan,
    abs=abs,
    minimum=min,
    maximum=max,
    clip=lambda x, low, high: min(max(x, low), high),
    where=lambda condition, a, b: a if condition else b,
)


def _error(value: object, exact: object) -> float:
    return float(np.max(np.abs(np.array(value, float) / np.array(exact, float) - 1)))


def _exact(form: str, formula: Callable, law: laws.Law, x: np.ndarray) -> list[tuple]:
    """F, S and f at increasing values, from a formula of any form but ``ppf``."""
    if form in ("pdf", "logpdf", "hazard"):
        rate = (lambda t: mp.exp(formula(t))) if form == "logpdf" else formula
        cuts = sorted({*x, *(t for t in law.breaks if law.lower < t < law.upper)})
        pieces = [_integral(rate, *ends) for ends in pairwise([law.lower, *cuts])]
        below = [mp.fsum(pieces[: cuts.index(t) + 1]) for t in x]
        if form == "hazard":
            return [(1 - mp.exp(-h), mp.exp(-h), rate(mp.mpf(t)) * mp.exp(-h))
                    for t, h in zip(x, below, strict=True)]  # fmt: skip
        return [(p, 1 - p, rate(mp.mpf(t))) for t, p in zip(x, below, strict=True)]
    cdf = {
        "cdf": formula,
        "sf": lambda t: 1 - formula(t),
        "logcdf": lambda t: mp.exp(formula(t)),
        "logsf": lambda t: 1 - mp.exp(formula(t)),
        "cumulative_hazard": lambda t: 1 - mp.exp(-formula(t)),
    }[form]
    return [(cdf(t), 1 - cdf(t), mp.diff(cdf, t, h=abs(t) * 1e-15)) for t in map(mp.mpf, x)]


def _integral(function: Callable, a: float, b: float) -> mp.mpf:
    """In the log of the distance from 0, or from b, since mpmath's rule has no sense of scale."""
    a, b = mp.mpf(a), mp.mpf(b)
    if a == -mp.inf:
        return mp.quad(lambda t: abs(b) * function(b - abs(b) * t), [0, 0.01, 1, mp.inf])
    if a == 0:  # x = b t^20 removes a singularity up to x^-0.95
        return mp.quad(lambda t: 20 * b * t**19 * function(b * t**20), [0, 0.9, 1])
    if a > 0:
        return mp.quad(lambda t: mp.exp(t) * function(mp.exp(t)), [mp.log(a), mp.log(b)])
    return mp.quad(function, [a, b])


def printed_error(side: Side) -> float:
    """The reference's F, S, f and quantiles, against the printed formula in 40 digits."""
    law, family = side.law(), side.family.build
    form = next(name for name, member in vars(family).items() if inspect.isfunction(member))
    with mp.workdps(40), mock.patch.multiple(printed, jnp=_IN_MPMATH, special=_IN_MPMATH):
        params = SimpleNamespace(**{name: mp.mpf(value) for name, value in side.params.items()})

        def formula(x: mp.mpf) -> mp.mpf:
            return getattr(family, form)(params, x)

        if form != "ppf":
            x = landmarks(law)
            return _error(np.c_[law.cdf(x), law.sf(x), law.pdf(x)], _exact(form, formula, law, x))
        p = [*map(mp.mpf, TAILS), *(1 - mp.mpf(q) for q in TAILS)]
        x = np.r_[law.ppf(TAILS), law.isf(TAILS)]
        exact = [(formula(q), 1 / mp.diff(formula, q, h=mp.mpf(1e-28))) for q in p]
        return _error(np.c_[x, law.pdf(x)], exact)


def scipy_errors() -> Iterator[tuple[str, float]]:
    """The distributions that have no printed formula here."""
    pairs = {
        "normal": (laws.normal(30, 2), stats.norm(30, 2)),
        "Weibull": (laws.weibull(0.3, 1e9), stats.weibull_min(0.3, scale=1e9)),
        "gamma": (laws.gamma(90, 1e-9), stats.gamma(90, scale=1e-9)),
        "Burr": (laws.burr(3, 0.5, 2), stats.burr12(3, 0.5, scale=2)),
        "shifted": (laws.shifted(laws.weibull(0.7, 2), 5), stats.weibull_min(0.7, 5, 2)),
        "truncated": (laws.truncated(laws.normal(9, 1), 8, 12), stats.truncnorm(-1, 3, 9)),
        "power": (laws.exponentiated(laws.frechet(2, 1), 0.25), stats.invweibull(2, scale=0.5)),
    }
    for name, (law, peer) in pairs.items():
        x = landmarks(law)
        methods = ("cdf", "sf", "pdf")
        yield name, max(_error(getattr(law, m)(x), getattr(peer, m)(x)) for m in methods)


def target_errors() -> Iterator[tuple[str, float]]:
    """Integrals over each kind of awkward distribution, against closed forms."""
    for unit in (1e-9, 1e9):
        for shape, ratio in ((0.3, 1e-30), (40, 0.5)):
            odds = ratio**shape
            pair = laws.weibull(shape, unit), laws.weibull(shape, unit * ratio)
            yield "Weibulls", _error(targets.s_out_of_k(*pair), np.array([1, odds]) / (1 + odds))
        modes = [(unit, 0.002 * unit), (10 * unit, 0.3 * unit)]
        both = laws.mixture([0.02, 0.98], *(laws.narrow(laws.normal(*m), *m) for m in modes))
        for load in (-unit, 4 * unit):
            z = np.array([(load - mean) / np.hypot(sd, 0.1 * unit) for mean, sd in modes])
            exact, stress = special.ndtr(z) @ [0.02, 0.98], laws.normal(load, 0.1 * unit)
            yield "two modes", _error(targets.s_out_of_k(both, stress)[1], exact)
            yield "two modes as the stress", _error(targets.s_out_of_k(stress, both)[0], exact)
        yield "mean of two modes", _error(targets.mean(both), 9.82 * unit)
        # Against an exponential of mean 1, R is the Laplace transform of the stress at 1.
        transforms = {
            "steps": (
                laws.piecewise_exponential([0.5 / unit, 40 / unit], [unit]),
                (1 - np.exp(-1.5)) / 3 + np.exp(-1.5) * 40 / 41,
            ),
            "triangle": (laws.triangle(unit, 2 * unit), np.expm1(-1) ** 2),
            "no mean": (laws.levy(3 * unit), np.exp(-np.sqrt(6))),
            "infinite at 0": (laws.gamma(0.1, unit), 2**-0.1),
            "infinite at both ends": (laws.beta(0.3, 0.5, unit), special.hyp1f1(0.3, 0.8, -1)),
        }
        for name, (law, exact) in transforms.items():
            yield name, _error(targets.s_out_of_k(laws.weibull(1, unit), law), (exact, 1 - exact))
        yield "mean of a Burr", _error(targets.mean(laws.burr(1, 1.5, unit)), 2 * unit)
        cauchy = laws.student(1, 1e9 * unit, unit), laws.student(1, 0.0, 2 * unit)
        yield "Cauchys", _error(targets.s_out_of_k(*cauchy)[1], np.arctan(3e-9) / np.pi)
        # For like distributions every order of the values is equally likely.
        law = laws.burr(0.8, 0.5, unit)
        yield "s out of k", _error(targets.s_out_of_k(law, law, 3, 8), (6 / 9, 3 / 9))
        yield "between", _error(targets.between(law, law, law), (1 / 6, 5 / 6))
        yield "loads", _error(targets.repeated_load(law, law, count=999_999), (1e-6, 1 - 1e-6))
        yield "Poisson loads", _error(targets.repeated_load(law, law, mean=1e5), (1e-5, 1 - 1e-5))


def fit_errors() -> Iterator[tuple[str, float]]:
    """For a normal sample: the maximum, and the standard error of a far tail."""
    data = samples.complete(laws.normal(50, 2), np.random.default_rng(0))
    x = data.arguments["values"]

    def minus_loglik(u: np.ndarray) -> float:
        return -data.loglik(laws.normal(u[0], np.exp(u[1])))

    least = estimation.minimum(minus_loglik, [np.array([49.0, 0.0])], step=0.2)[1]
    yield "maximum", abs(least - len(x) / 2 * np.log(2 * np.pi * np.e * x.var())) / 1e-6
    stderr = estimation.delta_method(
        minus_loglik,
        lambda u: laws.normal(u[0], np.exp(u[1])).cdf(34.0),
        np.array([x.mean(), np.log(x.std())]),
    )
    z = (34 - x.mean()) / x.std()
    exact = stats.norm.pdf(z) * np.sqrt((1 + z**2 / 2) / len(x))
    yield "standard error", _error(stderr, exact) / STANDARD_ERROR


def quick_errors() -> Iterator[tuple[str, float]]:
    """All but mpmath's, each as a share of the tolerance."""
    for name, error in (*scipy_errors(), *target_errors()):
        yield name, error / RELATIVE
    yield from fit_errors()


def main() -> int:
    errors, rng = list(quick_errors()), np.random.default_rng(0)
    for family in FAMILIES:
        if family.build.__module__ == printed.__name__:
            errors.append((family.name, printed_error(draw_side(family, rng)) / RELATIVE))
    for name, share in errors:
        print(f"{name:28}{share:9.1e} of the tolerance")
    return 0 if all(share * MARGIN <= 1 for _, share in errors) else 1


if __name__ == "__main__":
    sys.exit(main())
